//! `--explore`, `--switches`, `--leaks` and `--junit`, and the races among the examples.

use serde_json::json;

use crate::common::project::Project;
use crate::common::{Run, explore, jaspr};

const RACES: [&str; 3] = ["lost-update", "lock-order", "timeout"];

/// The commands that a report prints, each as the arguments that a shell would give to `jaspr`.
fn replay_commands(report: &Run) -> Vec<Vec<String>> {
    let commands =
        report.errors.lines().chain(report.output.lines()).filter_map(|line| line.split_once(": jaspr "));
    commands.map(|(_, words)| shlex::split(words).unwrap()).collect()
}

/// Asserts that the seed and the switches of the one failure in `report` both fail again.
#[track_caller]
pub fn assert_replays(report: &Run) {
    let commands = replay_commands(report);
    assert_eq!((report.status, commands.len()), (1, 2), "{}{}", report.output, report.errors);
    for command in commands {
        let run = jaspr(&command.iter().map(String::as_str).collect::<Vec<_>>(), "");
        assert_eq!(run.output.lines().last(), Some("0 passed, 1 failed"), "{command:?}\n{}", run.errors);
    }
}

#[test]
fn each_planted_bug_hides_from_seed_0_is_found_within_300_seeds_and_replays() {
    for race in RACES {
        let path = format!("examples/races/bugs/{race}.jaspr");
        assert_eq!(jaspr(&["test", &path], "").status, 0, "{race}");
        let report = jaspr(&["test", "--explore", "300", &path], "");
        assert_replays(&report);
        let shrunk = &replay_commands(&report)[1];
        let switches = &shrunk[shrunk.iter().position(|word| word == "--switches").unwrap() + 1];
        assert!(switches.split(',').count() <= 2, "{race}: {switches}");
    }
}

#[test]
fn each_fix_survives_10000_seeds() {
    let run = jaspr(&["test", "--explore", "10000", "examples/races/fixed"], "");
    assert_eq!(run.output.lines().last(), Some("3 passed, 0 failed"), "{}", run.errors);
}

#[test]
fn the_report_is_the_same_on_any_number_of_threads() {
    let report = |threads| {
        let run = jaspr(&["test", "--explore", "300", "--threads", threads, "examples/races/bugs"], "");
        (run.output, run.errors)
    };
    assert_eq!(report("1"), report("7"));
}

#[test]
fn the_replay_command_selects_one_test_whatever_its_name_and_path() {
    let project = Project::new(&[]);
    let racy = "(choice true false)";
    let module = format!(r#"{{"test.-it's-$x*": {racy}, "test.-it's-$x*-too": true}}"#);
    let path = project.file("a file's $name.jaspr", &module);
    assert_replays(&jaspr(&["test", "--explore", "50", &path], ""));
    let path = project.file("examples.md", &format!(">     {racy}\n\ntext\n\n>     true\n>     true\n"));
    assert_replays(&jaspr(&["test", "--explore", "50", &path], ""));
}

#[test]
fn a_long_timeline_is_cut_short() {
    let project = Project::new(&[]);
    let module = "{test.long: (seq (collect! (upto! 500)) (choice true false))}";
    let run = jaspr(&["test", "--explore", "50", &project.file("long.jaspr", module)], "");
    let report = run.output + &run.errors;
    assert!(report.contains(" more; --trace") && report.lines().count() < 80, "{report}");
}

#[test]
fn a_test_that_never_ends_meets_its_real_time_limit() {
    let project = Project::new(&[]);
    let path = project.file("endless.jaspr", "{spin: (fn- (spin)), test.spins: (spin)}");
    let run = jaspr(&["test", "--explore", "1000", "--timeout", "0.2", &path], "");
    assert_eq!(run.output.lines().last(), Some("0 passed, 1 failed"), "{}", run.errors);
}

#[test]
fn tests_run_on_the_virtual_clock_unless_told_otherwise() {
    let project = Project::new(&[]);
    let path = project.file("clock.jaspr", "{test.in-2000: (< (jaspr.time.now!) 946684900000)}");
    assert_eq!(jaspr(&["test", &path], "").status, 0);
    assert_eq!(jaspr(&["test", "--real-time", &path], "").status, 1);
}

#[test]
fn each_outcome_is_listed_once_with_a_seed_that_reproduces_it() {
    let program = "(choice (seq (print! 'a) 1) (throw 'b))";
    let outcomes = explore(100, program);
    assert_eq!(outcomes.iter().map(|line| line["runs"].as_u64().unwrap()).sum::<u64>(), 100);
    assert!(outcomes.len() >= 3 && outcomes.is_sorted_by_key(|line| line["seed"].as_u64()));
    for line in outcomes {
        let run = jaspr(&["eval", "--seed", &line["seed"].to_string(), program], "");
        let output = line["output"].as_str().unwrap();
        if line["outcome"] == "value" {
            assert_eq!((run.status, run.output), (0, format!("{output}{}\n", line["value"])));
        } else {
            assert_eq!((run.status, run.output.as_str(), &line["value"]), (1, output, &json!("b")));
        }
    }
}

#[test]
fn every_kind_of_ending_is_a_line_of_json() {
    let line =
        |outcome, value| json!({"outcome": outcome, "value": value, "output": "", "runs": 3, "seed": 0});
    assert_eq!(explore(3, "(recv! (chan!))"), [line("deadlock", json!(null))]);
    assert_eq!(explore(3, "(throw {a: 1})"), [line("throw", json!({"a": 1}))]);
    assert_eq!(explore(3, "(seq (eprint! 'aside) ([] NaN))"), [line("value", json!("[NaN]"))]);
    assert_eq!(explore(3, "(exit! 7)")[0]["status"], 7);
    for endless in ["(let {f: (fn- (f))} (f))", "(let {f: (fn- (seq (sleep 9) (f)))} (do (f) 1))"] {
        let run = jaspr(&["eval", "--explore", "3", "--max-calls", "9000", endless], "");
        assert_eq!((run.status, run.output), (0, format!("{}\n", line("limit", json!(null)))));
    }
}

#[test]
fn many_endless_runs_are_one_outcome_and_hide_no_run_that_ends() {
    let outcomes = explore(500, "(let {f: (fn- (seq (print! 'again) (f)))} (f))");
    assert_eq!(
        (outcomes.len(), &outcomes[0]["outcome"], &outcomes[0]["runs"]),
        (1, &json!("limit"), &json!(500))
    );

    let program =
        |endless| format!("(let {{f: (fn- (f))}} (if (choice true false) (sum (range 9000)) {endless}))");
    let tallies =
        |endless| explore(200, &program(endless)).iter().map(|line| line["runs"].clone()).collect::<Vec<_>>();
    assert_eq!(tallies("(f)"), tallies("0"));
}

#[test]
fn a_timeline_ends_at_the_failure_unless_a_cleanup_throws() {
    let report = |cleanup: &str| {
        let module = format!("test.it: (do (finally (never) (seq (close! (chan!)) {cleanup})) (print! 1))");
        Project::new(&[("t.jaspr", &module)]).jaspr(&["test", "--seed", "0"]).output
    };
    let (quiet, throwing) = (report("null"), report("(throw 'late)"));
    assert!(quiet.contains("printed \"1\"") && !quiet.contains("closed channel"), "{quiet}");
    assert!(throwing.contains("closed channel") && throwing.contains("threw late"), "{throwing}");
}

#[test]
fn exploring_starts_at_the_seed_that_is_given() {
    let run = jaspr(&["eval", "--explore", "5", "--seed", "40", "1"], "");
    assert!(run.output.ends_with("\"runs\":5,\"seed\":40}\n"), "{}", run.output);
}

#[test]
fn flags_that_conflict_are_bad_usage() {
    let path = "examples/races/fixed/timeout.jaspr";
    for arguments in [
        &["test", "--real-time", "--seed", "1", path][..],
        &["--seed", "1", "test", "--real-time", path],
        &["test", "--real-time", "--explore", "2", path],
        &["test", "--real-time", "--switches", "none", path],
        &["test", "--explore", "2", "--switches", "1:1", path],
        &["test", "--explore", "0", path],
        &["eval", "--explore", "2", "--seed", "18446744073709551615", "1"],
        &["eval", "--explore", "2", "--trace", "unwritten.json", "1"],
        &["eval", "--explore", "2", "(1"],
        &["eval", "--max-calls", "9", "1"],
        &["eval", "--switches", "3", "1"],
        &["eval", "--switches", "q1:1", "1"],
        &["eval", "--jitter", "1", "1"],
        &["eval", "--seed", "1", "--jitter", "0", "1"],
        &["test", "--jitter", "1", path],
        &["test", "--real-time", "--jitter", "1", path],
        &["test", "--exhaustive", "--jitter", "1", path],
        &["test", "--exhaustive", "--explore", "2", path],
        &["test", "--exhaustive", "--real-time", path],
        &["test", "--exhaustive", "--switches", "none", path],
        &["test", "--exhaustive=0", path],
        &["eval", "--switches", "3:1,3:2", "1"],
    ] {
        let run = jaspr(arguments, "");
        assert_eq!((run.status, run.output.as_str()), (2, ""), "{arguments:?}");
    }
}

#[test]
fn leaks_fail_a_test_that_leaves_fibers_waiting_and_say_where() {
    let project = Project::new(&[]);
    let module = "{wait: (fn c\n(recv! c))
                   test.receiver: (do\n(wait (chan! \"idle\")) true)
                   test.sleeper: (do (sleep 60000) true)
                   test.settles: (let {c: (chan!)} (do (seq (recv! c) (recv! c)) (seq (send! 1 c) (send! 2 c)) true))
                   test.cancels: (choice (never) true)}";
    let path = project.file("leaks.jaspr", module);
    assert_eq!(jaspr(&["test", &path], "").status, 0);
    for flags in [&["--seed", "0"][..], &["--real-time"], &["--explore", "20"]] {
        let run = jaspr(&[&["test", "--leaks", &path], flags].concat(), "");
        assert_eq!(run.output.lines().last(), Some("2 passed, 2 failed"), "{flags:?}\n{}", run.errors);
        let report = run.output + &run.errors;
        for phrase in ["\"idle\"", "leaks.jaspr:2:1", "leaks.jaspr:4:1", "for a timer"] {
            assert!(report.contains(phrase), "wanted {phrase} in:\n{report}");
        }
    }
}

#[test]
fn junit_is_well_formed_whatever_tests_are_named_or_print() {
    let project = Project::new(&[]);
    let module =
        r#"{"test.a<&>b": (seq (print! "]]> \u0000\u001b\uffff <é>") (throw "\"&")), test.fine: true}"#;
    let (path, xml) = (project.file("junit & co.jaspr", module), project.file("junit.xml", ""));
    assert_eq!(jaspr(&["test", "--junit", &xml, &path], "").status, 1);
    let text = std::fs::read_to_string(xml).unwrap();
    let document = roxmltree::Document::parse(&text).unwrap();
    let all = |tag| document.descendants().filter(|node| node.has_tag_name(tag)).collect::<Vec<_>>();
    let suite = all("testsuite")[0];
    assert_eq!((suite.attribute("tests"), suite.attribute("failures")), (Some("2"), Some("1")));
    assert_eq!(all("failure")[0].parent().unwrap().attribute("name"), Some("a<&>b"));
    assert!(all("system-out")[0].text().unwrap().ends_with("<é>\n"));
}
