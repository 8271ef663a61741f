//! `--max-memory`, `--max-fibers`, `--time-limit` and `--sandbox`.

use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

const SCHEDULERS: [[&str; 2]; 2] = [["--threads", "2"], ["--seed", "1"]];

/// Asserts that the engine itself ends each program, with the place. Gives all that they printed.
#[track_caller]
fn assert_ended(limit: [&str; 2], phrase: &str, programs: &[&str]) -> String {
    let mut printed = String::new();
    for (program, scheduler) in programs.iter().flat_map(|program| SCHEDULERS.map(|each| (program, each))) {
        let run = jaspr(&[&["eval", "--grace", "1000", program], &limit[..], &scheduler[..]].concat(), "");
        assert_eq!(run.status, 1, "{program} {scheduler:?}\n{}", run.errors);
        assert_has(&run.errors, &["error[LimitExceeded]", phrase, "<expression>:1:", program]);
        printed += &run.output;
    }
    printed
}

#[test]
fn growth_without_end_is_ended_by_the_memory_limit() {
    let programs = [
        "(let {f: (fn a (f (cat a (range 1000))))} (f []))",
        "(let {f: (fn n o (f (inc n) (put (range 99) (str n) o)))} (f 0 {}))",
        "(let {f: (fn s (f (str s s)))} (f \"x\"))",
        "(let {f: (fn n (inc (f n)))} (f 0))",
        "(let {f: (fn (do (sleep 1e9) (f)))} (f))",
        "(let {c: (chan! 1e12), f: (fn (seq (send! (range 99) c) (f)))} (f))",
        "(let {f: (fn a (f ([] a ($eval '(range 999)))))} (f 0))",
    ];
    assert_ended(["--max-memory", "8M"], "limit of 8 MiB", &programs);
}

#[test]
fn one_value_past_the_memory_limit_is_refused_and_no_handler_sees_it() {
    let shared = "(let {f: (fn 0 a a . n a (f (dec n) ([] a a)))} (to-json (f 26 1)))";
    let programs = [
        "(try (range 2e8) _ 'caught)",
        "(catch (fn _ 0) (repeat 0 2e8))",
        "(flat (repeat (range 1e4) 1e4))",
        "(apply str (repeat (str (range 1e4)) 1e4))",
        "(jaspr.file.read! \"/dev/zero\")",
        "(collect! (jaspr.file.lines! \"/dev/zero\"))",
        shared,
        "(let {f: (fn 0 a a . n a (f (dec n) ([] a a)))} ($eval (f 60 1)))",
    ];
    assert_ended(["--max-memory", "8M"], "limit of 8 MiB", &programs);
}

#[test]
fn memory_that_is_freed_does_not_count() {
    let program = "(let {f: (fn 0 'done . n (seq (len (range 1e5)) (f (dec n))))} (f 40))";
    assert_eq!(jaspr(&["eval", "--max-memory", "8M", program], "").output, "\"done\"\n");
}

#[test]
fn the_limit_on_fibers_counts_those_alive_at_once() {
    let programs = [
        "(let {f: (fn (do (sleep 1e9) (f))), g: (fn (seq (try (f) _ 0) (g)))} (g))",
        "(len (resolve (map (fn _ (sleep 1000)) (range 200))))",
    ];
    assert_ended(["--max-fibers", "50"], "more than 50 fibers", &programs);
    let program = "(let {f: (fn 0 (fib 25) . n (seq (choice (sleep 0) (sleep 9)) (f (dec n)))),
                         fib: (fn n (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))} (f 100))";
    assert_eq!(jaspr(&["eval", "--max-fibers", "10", program], "").output, "75025\n");
}

#[test]
fn the_time_limit_is_neither_caught_nor_outlived() {
    let programs = [
        "(let {f: (fn (f)), g: (fn (seq (try (f) _ 0) (g)))} (g))",
        "(let {f: (fn (f))} (finally (f) (f)))",
        "(let {f: (fn (seq (sleep 1) (f)))} (finally 1 (f)))",
    ];
    assert_ended(["--time-limit", "300"], "time limit of 300 ms", &programs);
}

#[test]
fn the_time_limit_ends_a_wait_and_cleanups_run() {
    let waiting = "(finally (recv! (jaspr.os.signals! 'SIGUSR1)) (print! 'tidy))";
    assert_eq!(assert_ended(["--time-limit", "1s"], "1000 ms", &[waiting]), "tidy\ntidy\n");
    assert_eq!(jaspr(&["eval", "--time-limit", "1000000", "(seq (sleep 1) 2)"], "").output, "2\n");
}

#[test]
fn the_time_limit_holds_during_one_long_call() {
    let program =
        "(jaspr.regex.match? \"(?:\\\\b|[aé]){1,900}[^aé]\" (join \"\" (repeat \"aéaaéaaaéaaaaééa\" 1e6)))";
    let run = jaspr(&["eval", "--threads", "1", "--time-limit", "100", program], "");
    assert_eq!(run.status, 1, "{}", run.errors);
    assert_has(&run.errors, &["LimitExceeded", "time limit"]);
}

#[test]
fn each_test_has_the_limits_to_itself() {
    let tests =
        "f: (fn (f))\ng: (fn s (g (str s s)))\ntest.spins: (f)\ntest.grows: (g 'x)\ntest.fine: (range 1e5)";
    let run = jaspr(&["test", "--time-limit", "2000", "--max-memory", "8M", "-"], tests);
    assert_has(&run.output, &["time limit of 2000 ms", "limit of 8 MiB", "1 passed, 2 failed"]);
    assert_eq!(run.status, 1);
}

#[test]
fn a_limit_that_makes_no_sense_is_bad_usage() {
    for option in
        ["--max-memory=lots", "--max-memory=0", "--max-memory=-1M", "--max-fibers=0", "--time-limit=0"]
    {
        assert_eq!(jaspr(&["eval", option, "1"], "").status, 2, "{option}");
    }
}

#[test]
fn a_sandbox_refuses_every_way_to_the_world_outside() {
    let project = Project::new(&[]);
    let programs = [
        "(jaspr.file.write! 'x 'out)",
        "(collect! (jaspr.file.lines! 'out))",
        "(jaspr.file.watch! 'out)",
        "(jaspr.os.env! 'HOME)",
        "(jaspr.os.run! '[touch out])",
        "(jaspr.os.spawn! '[touch out])",
        "(jaspr.net.listen! {path: 'out})",
        "(jaspr.net.connect! {path: 'out})",
        #[cfg(feature = "http")]
        "(jaspr.http.serve! {port: 0} id)",
        #[cfg(feature = "nats")]
        "(jaspr.nats.connect! \"127.0.0.1:0\")",
        "($eval ([] (str 'jaspr.file. 'write!) \"\" ''out))",
        "($eval `(jaspr.file.write! 'x 'out))",
        "$import: {f: \"jaspr.file\"}\n$main: (f.write! 'x 'out)",
        "macro.m: (fn (jaspr.file.write! 'x 'out))\n$main: (m)",
    ];
    for program in programs {
        let run = project.jaspr(&["run", "--sandbox", &project.file("main.jaspr", program)]);
        assert_eq!(run.status, 1, "{program}\n{}", run.errors);
        assert_has(&run.errors, &["error[NotAllowed]", "`jaspr."]);
        assert!(!project.0.join("out").exists(), "{program}");
    }
}

#[test]
fn a_sandbox_leaves_the_standard_streams_and_a_refusal_can_be_caught() {
    let program = "([] (collect! (jaspr.os.stdin!)) (try (jaspr.os.spawn! '[true]) {name} name))";
    assert_eq!(jaspr(&["eval", "--sandbox", program], "a\n").output, "[[\"a\"],\"jaspr.os.spawn!\"]\n");
}

#[test]
fn a_sandbox_imports_only_from_the_folder_of_the_program() {
    let project = Project::new(&[("secret.json", r#"{"key": 1}"#), ("app/lib/own.jaspr", "key: 2")]);
    std::os::unix::fs::symlink("../secret.json", project.0.join("app/link.json")).unwrap();
    let run = |head: &str| {
        project.write("app/main.jaspr", format!("{head}\n$main: (print! key)"));
        project.jaspr(&["--sandbox", "app/main.jaspr"])
    };
    assert_eq!(run("$import: [\"./lib/own.jaspr\"]").output, "2\n");
    for path in ["../secret.json", "./link.json", "../missing.json"] {
        for key in ["$import", "$include"] {
            let run = run(&format!("{key}: [\"{path}\"]"));
            assert_eq!((run.status, run.output.as_str()), (2, ""));
            assert_has(&run.errors, &["NotAllowed", path]);
        }
    }
}
