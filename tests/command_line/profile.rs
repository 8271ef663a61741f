//! `--profile`, and `:profile` in an attached session.

use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};
use crate::common::{Run, command};

/// `(for-ms n f)` calls `f` for so long, so that each part has a known share on any machine.
const PARTS: &str = r#"for-ms: (fn ms f (seq-let began (now!) (until (+ began ms) f)))
until: (fn end f (if (< (now!) end) (seq (f) (until end f)) null))
count: (fn n (if (= n 0) 0 (count (dec n))))
spin: (fn (count 2000))
"#;

fn project(main: &str) -> Project {
    Project::new(&[("app.jaspr", &format!("{PARTS}{main}").replace("now!", "jaspr.time.monotonic!"))])
}

fn profile(project: &Project) -> (Run, String) {
    let run = project.jaspr(&["--threads=1", "--profile", "out.folded", "app.jaspr"]);
    (run, written(project, "out.folded"))
}

fn written(project: &Project, file: &str) -> String {
    std::fs::read_to_string(project.0.join(file)).unwrap()
}

/// The microseconds of the stacks whose innermost frame begins with `name`.
fn own_time(folded: &str, name: &str) -> u64 {
    let stacks = folded.lines().map(|line| line.rsplit_once(' ').unwrap());
    let own = stacks.filter(|(stack, _)| stack.rsplit(';').next().unwrap().starts_with(name));
    own.map(|(_, time)| time.parse::<u64>().unwrap()).sum()
}

#[test]
fn the_graph_is_sound_svg_that_names_functions_and_their_places() {
    let project = project("$main: (print! (seq (for-ms 200 (fn (inc (spin)))) 1))");
    std::fs::rename(project.0.join("app.jaspr"), project.0.join("a<&;\x1b.jaspr")).unwrap();
    let run = project.jaspr(&["--profile", "out.svg", "a<&;\x1b.jaspr"]);
    assert_eq!((run.status, run.output.as_str()), (0, "1\n"), "{}", run.errors);
    let svg = written(&project, "out.svg");
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    let document = roxmltree::Document::parse_with_options(&svg, options).unwrap();
    let titles = document.descendants().filter(|node| node.has_tag_name("title"));
    let titles: String = titles.filter_map(|node| node.text()).collect();
    assert_has(&titles, &["count (a<&\u{FFFD}\u{FFFD}.jaspr)", "until (a<&", "fn (a<&"]);
}

#[test]
fn a_slow_native_gets_its_time_though_it_uses_little_fuel() {
    let main = r#"text: (join "" (repeat "é " 20000))
search: (fn (jaspr.regex.find-all "(\\w+\\s+){1,40}$" text))
$main: (seq (for-ms 400 spin) (for-ms 400 search))"#;
    let (run, folded) = profile(&project(main));
    assert_eq!(run.status, 0, "{}", run.errors);
    let (code, native) = (own_time(&folded, "count"), own_time(&folded, "jaspr.regex.find-all (built in)"));
    assert!(code > 200_000 && native > 200_000, "{folded}");
}

#[test]
fn short_turns_are_blamed_on_their_work_and_not_on_the_wait_or_the_native_after_it() {
    let main = "pings: (chan!)
answer: (fn (seq (recv! pings) (count 600) (to-json 1) (answer)))
$main: (choice (answer) (for-ms 1000 (fn (send! 1 pings))))";
    let (_, folded) = profile(&project(main));
    assert!(
        own_time(&folded, "count") > own_time(&folded, "answer") + own_time(&folded, "to-json"),
        "{folded}"
    );
}

#[test]
fn a_fiber_that_sleeps_takes_no_time() {
    let (_, folded) =
        profile(&project("nap: (fn (seq (sleep 20) 1))\n$main: (seq (for-ms 500 nap) (for-ms 200 spin))"));
    assert!(own_time(&folded, "nap") + own_time(&folded, "until") < own_time(&folded, "count"), "{folded}");
}

#[test]
fn a_fiber_stands_on_the_definition_that_started_it() {
    let (_, folded) = profile(&project(
        "guard: (fn (inc (try (seq (sleep 1) (for-ms 200 spin) 0) _ 0)))\n$main: (inc (guard))",
    ));
    assert_has(&folded, &["$main (app.jaspr);guard (app.jaspr);until (app.jaspr);count (app.jaspr) "]);
}

#[test]
fn deep_recursion_makes_a_short_stack() {
    let main = "ping: (fn n (if (= n 0) (seq (for-ms 200 spin) 0) (inc (pong (dec n)))))\npong: (fn n (inc (ping n)))
$main: (ping 20000)";
    let (_, folded) = profile(&project(main));
    assert!(own_time(&folded, "count") > 0, "{folded}");
    assert!(folded.lines().all(|line| line.split(';').count() <= 136), "{folded}");
}

#[test]
fn it_is_written_after_a_throw_an_exit_or_a_deadlock() {
    for (ending, status) in [("(0 1)", 1), ("(exit! 7)", 7), ("(recv! (chan!))", 3)] {
        let (run, folded) = profile(&project(&format!("$main: (seq (for-ms 100 spin) {ending})")));
        assert_eq!(run.status, status);
        assert!(own_time(&folded, "count") > 0, "{ending}\n{folded}");
    }
}

#[test]
fn it_is_written_after_a_signal() {
    let project = project(
        "$main: (finally (seq (for-ms 100 spin) (print! 'ready) (for-ms 1e9 spin)) (seq (print! 'tidying) (sleep 1e9)))",
    );
    for (signals, status) in [(&["HUP"][..], 129), (&["TERM", "INT"], 130)] {
        let daemon =
            Daemon::of(command().current_dir(&project.0).args(["--profile", "out.folded", "app.jaspr"]));
        daemon.line_with("ready");
        daemon.signal(signals[0]);
        if let Some(second) = signals.get(1) {
            daemon.line_with("tidying");
            daemon.signal(second);
        }
        assert_eq!(daemon.finish().status, status);
        assert!(own_time(&written(&project, "out.folded"), "count") > 0, "{signals:?}");
        std::fs::remove_file(project.0.join("out.folded")).unwrap();
    }
}

#[test]
fn a_seeded_run_goes_the_same_way_with_it() {
    let project = project(
        "c: (chan!)\n$main: (print! (map (fn i (choice (seq (spin) (send! i c) i) (recv! c))) (range 40)))",
    );
    let plain = project.jaspr(&["--seed=5", "app.jaspr"]);
    assert_eq!(project.jaspr(&["--seed=5", "--profile", "out.svg", "app.jaspr"]).output, plain.output);
    assert_eq!(plain.status, 0, "{}", plain.errors);
}

#[test]
fn a_file_that_is_no_profile_is_not_overwritten() {
    let project = Project::new(&[("script", "(print! 1)")]);
    for file in ["script", "absent/out.svg"] {
        let run = project.jaspr(&["--profile", file, "eval", "(print! 2)"]);
        assert_eq!((run.status, run.output.as_str()), (2, ""), "{}", run.errors);
    }
    assert_eq!(written(&project, "script"), "(print! 1)");
}

#[test]
fn an_attached_session_profiles_the_program_into_a_file_of_its_own() {
    let (program, folder) =
        (project("$main: (seq (print! 'ready) (for-ms 1e9 spin))"), tempfile::tempdir().unwrap());
    let socket = folder.path().join("control").to_str().unwrap().to_owned();
    let daemon = Daemon::of(command().current_dir(&program.0).args(["--control", &socket, "app.jaspr"]));
    daemon.line_with("ready");
    let visitor = Project::new(&[]);
    for _ in 0..2 {
        let run = visitor.jaspr(&["attach", &socket, "--eval", ":profile 0.3 my file.folded"]);
        assert_eq!((run.status, run.errors.as_str()), (0, ""));
        assert!(own_time(&written(&visitor, "my file.folded"), "count (app.jaspr)") > 0);
    }
    for misuse in [":profile", ":profile 1", ":profile soon a.svg"] {
        let run = visitor.jaspr(&["attach", &socket, "--eval", misuse]);
        assert_eq!(run.status, 1);
        assert_has(&run.errors, &[":profile 10 profile.svg"]);
    }
}

#[test]
fn a_short_function_is_not_blamed_for_the_long_one_before_it() {
    let body = (0..20).fold("x".to_owned(), |inner, step| format!("(mod (* {inner} 31) {})", 1009 + step));
    let main = format!(
        "heavy: (fn x {body})
         light: (fn x (+ x 1))
         go: (fn 0 x x . n x (go (- n 1) (light (heavy (+ n x)))))
         $main: (for-ms 1500 (fn (go 20000 1)))"
    );
    let project = project(&main);
    for option in ["--no-jit", "--no-warnings"] {
        project.jaspr(&["--threads=1", option, "--profile", "out.folded", "app.jaspr"]);
        let folded = written(&project, "out.folded");
        assert!(own_time(&folded, "heavy") > 3 * own_time(&folded, "light"), "{option}\n{folded}");
    }
}
