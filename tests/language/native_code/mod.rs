//! Native code gives what the interpreter gives, and keeps every promise that the interpreter keeps.

mod generator;

use crate::common::project::assert_has;
use crate::common::{Run, command, finish};

/// `mode` is a value of `JASPR_JIT`.
fn run(mode: &str, options: &[&str], program: &str) -> Run {
    let subcommand = if program.contains("$main:") { "run" } else { "eval" };
    finish(
        command().env("JASPR_JIT", mode).args([subcommand, "--no-warnings"]).args(options).arg("-"),
        program,
    )
}

/// Runs `program` interpreted, compiled at first calls and compiled when hot. All must give the same.
#[track_caller]
fn run_each_way(options: &[&str], program: &str) -> Run {
    let interpreted = run("off", options, program);
    for (mode, threads) in [("eager", "1"), ("on", "1"), ("on", "2")] {
        let compiled = run(mode, &[options, &["--threads", threads]].concat(), program);
        assert_eq!(
            (compiled.status, &compiled.output, &compiled.errors),
            (interpreted.status, &interpreted.output, &interpreted.errors),
            "JASPR_JIT={mode} on {threads}"
        );
    }
    interpreted
}

#[track_caller]
fn assert_gives(program: &str, expected: &str) {
    let run = run_each_way(&[], program);
    assert_eq!(run.output.trim_end(), expected, "{}", run.errors);
}

/// `NATIVE_CODE_SEEDS` asks for more.
#[test]
fn generated_programs_give_the_same_both_ways() {
    let count = std::env::var("NATIVE_CODE_SEEDS").map_or(12, |count| count.parse().unwrap());
    for seed in 0..count {
        let program = generator::program(seed);
        let [interpreted, compiled] = ["off", "eager"].map(|mode| run(mode, &[], &program));
        assert_eq!((interpreted.status, compiled.status), (0, 0), "seed {seed}: {}", compiled.errors);
        assert_eq!(compiled.output, interpreted.output, "seed {seed}:\n{program}");
    }
}

#[test]
fn generated_programs_have_the_same_seeded_runs_both_ways() {
    let folder = tempfile::tempdir().unwrap();
    for seed in 0..4 {
        let [interpreted, compiled] = ["off", "eager"].map(|mode| {
            let trace = folder.path().join(format!("{mode}.json"));
            let options = ["--seed", &seed.to_string(), "--trace", trace.to_str().unwrap()];
            (run(mode, &options, &generator::program(seed)).output, std::fs::read_to_string(trace).unwrap())
        });
        assert!(interpreted.0.lines().count() > 100 && compiled == interpreted, "seed {seed}");
    }
}

#[test]
fn a_hot_sum_that_overflows_goes_on_as_a_double() {
    let program = "(loop-as next {i: 0, total: 9223372036854000000}
                     (if (= i 1000000) total (next {i: (+ i 1), total: (+ total 1)})))";
    assert_gives(program, "9223372036854776000");
}

#[test]
fn whole_numbers_stay_exact_in_a_loop_that_was_compiled_for_doubles() {
    let program = "(let {triple: (fn x (+ (* x 3) 1))}
                     (seq (reduce (fn _ i (triple (/ i 2))) 0 (range 300000))
                          (map triple ([] 3002399751580331 0.5 9007199254740993 1e300))))";
    assert_gives(program, "[9007199254740994,2.5,27021597764222980,3e+300]");
}

#[test]
fn a_zero_has_no_sign() {
    assert_gives(
        "(reduce (fn _ i (str (/ 1 (* (- (/ i 2) (/ i 2)) -0.5)))) 0 (range 200000))",
        "\"Infinity\"",
    );
}

#[test]
fn an_error_in_inlined_code_has_every_place() {
    let program = "
        half: (fn x (/ x 2))
        pass-on: (fn x (half x))
        step: (fn total x (+ total (pass-on x)))
        $main: (print! (reduce step 0 (snoc (range 300000) 'oops)))";
    let run = run_each_way(&[], program);
    assert_has(&run.errors, &["`/` expected a number", ":2:21", ":3:24", ":4:36"]);
}

#[test]
fn a_handler_resumes_inside_a_hot_loop() {
    let program = "(catch (fn _ 1)
                     (reduce (fn total i (+ total ('n (if (= 0 (mod i 1000)) {} {n: 2})))) 0 (range 300000)))";
    assert_gives(program, "599700");
}

#[test]
fn a_hot_loop_is_preempted_and_can_be_cancelled() {
    let program = "(let {spin: (fn n (spin (mod (+ n 1) 7)))} (choice (spin 0) (seq (sleep 300) 'woke)))";
    assert_gives(program, "\"woke\"");
}

#[test]
fn an_endless_argument_does_not_hold_up_the_rest() {
    let program = "(let {spin: (fn n (if (< n 0) n (spin (+ n 1)))), first: (fn a _ a)}
                     (try (reduce (fn total i (+ total (first i (if (= i 200000) (spin 0) 0)))) 0 (range 300000))))";
    assert_gives(program, "44999850000");
}

#[test]
fn recursion_goes_deeper_than_the_native_stack() {
    assert_gives(
        "(let {down: (fn 0 0 . n (+ 1 (down (- n 1))))} (sum (map down (repeat 1000000 3))))",
        "3000000",
    );
}

#[test]
fn tail_calls_between_functions_use_no_stack() {
    let program =
        "(let {even: (fn 0 true . n (odd (- n 1))), odd: (fn 0 false . n (even (- n 1)))} (even 12000001))";
    assert_gives(program, "false");
}

#[test]
fn the_limit_on_depth_holds() {
    let program = "(let {down: (fn n (+ 1 (down (+ n 1))))} (try (down 0) {err} err))";
    assert_eq!(run("on", &["--threads", "1"], program).output, "\"LimitExceeded\"\n");
}

#[test]
fn limits_on_time_and_memory_hold() {
    let spin = "(let {spin: (fn n (spin (mod (+ n 1) 7)))} (spin 0))";
    let grow = "(let {grow: (fn xs (grow ([] xs xs)))} (grow null))";
    for (options, program) in [(["--time-limit", "300"], spin), (["--max-memory", "60M"], grow)] {
        for mode in ["on", "eager"] {
            assert_has(&run(mode, &options, program).errors, &["LimitExceeded"]);
        }
    }
}

/// Each turn makes about a kilobyte, in each of the ways that native code holds a value.
#[test]
fn native_code_frees_what_it_makes() {
    let program = "
        (let {wrap: (fn xs {items: xs, first: (hd xs), again: (fn (tl xs))}),
              count: (fn [] n n . [_ ... rest] n (count rest (+ n 1))),
              turn: (fn {total} i
                      (let* {items again} (wrap (if (odd? i) (range 60) (map str (range 8))))
                        {total: (+ total (try (count (again) 0) _ 0)), kept: (put i 0 items)}))}
          ('total (reduce turn {total: 0, kept: []} (range 100000))))";
    assert_eq!(run_each_way(&["--max-memory", "40M"], program).output, "3300000\n");
}

#[test]
fn a_change_in_place_never_shows_through_an_older_version() {
    let program = "(let {step: (fn [xs old] i ([] (put i (mod i 300) xs) (if (= i 250000) xs old)))}
                     (map sum (reduce step ([] (range 300) []) (range 300000))))";
    assert_gives(program, "[89954850,74954850]");
}

#[test]
fn a_closure_that_was_never_made_is_still_one_function() {
    let program = "(reduce (fn n i (let {f: (fn i), pair: ([] f f)} (if (= (0 pair) (1 pair)) (+ n 1) n))) 0 (range 200000))";
    assert_gives(program, "200000");
}

#[test]
fn a_deeply_nested_literal_is_compiled() {
    let nested = format!("{}i{}", "([] ".repeat(900), ")".repeat(900));
    assert_gives(
        &format!("(reduce (fn total i (+ total (chars (to-json {nested})))) 0 (range 300))"),
        "540790",
    );
}

#[test]
fn no_jit_is_a_flag() {
    assert_eq!(run("on", &["--no-jit"], "(sum (map inc (range 200000)))").output, "20000100000\n");
}

/// What `/proc/PID/maps` shows of native code, once a program has been hot for long enough to have any.
#[cfg(all(target_os = "linux", target_arch = "x86_64", feature = "jit"))]
mod memory {
    use crate::common::daemon::{Daemon, wait_until};
    use crate::common::project::Project;
    use crate::common::{command, jaspr};

    const SERVICE: &str = "
        step: (fn n (mod (+ n 1) 7))
        spin: (fn 0 n n . i n (spin (- i 1) (step n)))
        serve!: (fn (seq (print! (spin 300000 0)) (sleep 5) (serve!)))
        $main: (serve!)";

    /// The addresses of the executable mappings that belong to no file.
    fn code_of(daemon: &Daemon) -> Vec<String> {
        let maps = std::fs::read_to_string(format!("/proc/{}/maps", daemon.id())).unwrap();
        let fields = maps.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        let anonymous = fields.filter(|fields| fields.len() == 5 && fields[1].contains('x'));
        anonymous
            .inspect(|fields| assert!(!fields[1].contains('w')))
            .map(|fields| fields[0].to_owned())
            .collect()
    }

    fn start(project: &Project, options: &[&str]) -> Daemon {
        let file = project.file("main.jaspr", SERVICE);
        Daemon::of(command().env_remove("JASPR_JIT").arg("run").args(options).arg(file))
    }

    #[test]
    fn a_hot_program_has_code_unless_it_is_told_not_to() {
        let project = Project::new(&[]);
        let (compiled, interpreted) = (start(&project, &[]), start(&project, &["--no-jit"]));
        wait_until("there is native code", || !code_of(&compiled).is_empty());
        (0..5).for_each(|_| assert_eq!(interpreted.line(), "1"));
        assert_eq!(code_of(&interpreted), [""; 0]);
    }

    #[test]
    fn a_reload_reaches_inlined_code_and_frees_it() {
        let project = Project::new(&[]);
        let socket = project.0.join("control").to_str().unwrap().to_owned();
        let daemon = start(&project, &["--control", &socket]);
        wait_until("there is native code", || !code_of(&daemon).is_empty());
        project.write("main.jaspr", SERVICE.replace("(mod (+ n 1) 7)", "(+ n 2)"));
        assert_eq!(jaspr(&["reload", &socket], "").status, 0);
        daemon.line_with("600000");

        project
            .write("main.jaspr", SERVICE.replace("(spin 300000 0)", "(seq (print! 'idle) (sleep 600000))"));
        assert_eq!(jaspr(&["reload", &socket], "").status, 0);
        daemon.line_with("idle");
        // The call that was in progress may have been compiled anew.
        assert_eq!(jaspr(&["reload", &socket], "").status, 0);
        wait_until("the code is freed", || code_of(&daemon).is_empty());
    }

    /// The kernel refuses executable memory after `PR_SET_MDWE`, which Linux has had since 6.3.
    #[test]
    #[ignore = "needs Python"]
    fn a_program_runs_where_executable_memory_is_refused() {
        let refuse = "import ctypes, os, sys
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0): print('unsupported', flush=True)
os.execv(sys.argv[1], sys.argv[1:])";
        let project = Project::new(&[]);
        let mut python = std::process::Command::new(crate::common::python());
        python
            .args(["-c", refuse])
            .arg(command().get_program())
            .arg("run")
            .arg(project.file("main.jaspr", SERVICE));
        let daemon = Daemon::of(python.env("JASPR_JIT", "eager"));
        let is_refused = daemon.line() != "unsupported";
        (0..5).for_each(|_| assert_eq!(daemon.line(), "1"));
        assert_eq!(code_of(&daemon).is_empty(), is_refused);
    }
}
