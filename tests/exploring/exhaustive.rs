//! `--exhaustive`: what it proves, what it finds, and when it owns up to neither. Its reduction is checked against
//! brute force in src/tools/explore/exhaustive/tests.rs.

use crate::common::jaspr;
use crate::common::project::{Project, assert_has};
use crate::explore::assert_replays;

#[test]
fn each_planted_bug_is_found_and_replays_and_each_fix_is_proved() {
    for race in ["lost-update", "lock-order", "timeout"] {
        assert_replays(&jaspr(&["test", "--exhaustive", &format!("examples/races/bugs/{race}.jaspr")], ""));
    }
    let run = jaspr(&["test", "--exhaustive", "examples/races/fixed"], "");
    assert_eq!((run.status, run.output.lines().filter(|line| line.starts_with("proved ")).count()), (0, 3));
}

#[test]
fn a_failure_that_needs_one_order_of_any_kind_of_conflict_is_found() {
    let tests = [
        "(select (send! 1 (chan! 1)) _ true (send! 1 (chan! 1)) _ true (send! 1 (chan! 1)) _ false)",
        "(select (sleep 5) _ true (sleep 5) _ false)",
        "(not (= ([] (jaspr.random.integer! 30) (jaspr.random.pick! '[a b c])) '[17 b]))",
        "(not (= (jaspr.random.shuffle! '[1 2 3 4]) '[3 1 4 2]))",
        "(let {r: (ref! 0)} (seq (try (do (set! 1 r) null) _ null) (= (get! r) 0)))",
        "(let {r: (ref! 0)} (seq (try (do (set! 1 r) null) _ null) (= (get! r) 1)))",
        "(let {r: (ref! 0)} (seq (choice (finally (never) (set! 1 r)) 1) (= (get! r) 1)))",
        "(try (par (throw true) (throw false)) thrown thrown)",
        "(do (seq (get! (ref! 0)) (get! (ref! 0)) (throw 'late)) true)",
        "(let {a: (jaspr.time.monotonic!), b: (jaspr.time.monotonic!)} (< a b))",
        "(seq-let a (jaspr.actor.start! 0 (fn s m {state: m, reply: s}))
           (do (jaspr.actor.cast! 1 a) (= (jaspr.actor.state! a) 0)))",
        "(timeout 0 (send! 1 defined))",
    ];
    for test in tests {
        let project = Project::new(&[]);
        let path = project.file("it.jaspr", &format!("defined: (chan! 1)\ntest.it: {test}"));
        let run = jaspr(&["test", "--no-warnings", "--exhaustive", &path], "");
        assert_eq!(run.status, 1, "{test}\n{}", run.output);
        assert_replays(&run);
    }
}

#[test]
fn functions_that_a_test_does_not_use_add_no_schedules() {
    let unused: String = (0..12).map(|number| format!("f{number}: (fn x x)\n")).collect();
    let run = jaspr(&["test", "--exhaustive", "-"], unused + "test.it: (par (print! 1) (print! 2) true)");
    assert_has(&run.output, &["proved ", "test.it for 2 schedules\n"]);
}

#[test]
fn a_search_that_is_no_proof_says_how_far_it_got_and_why() {
    let many = "(seq (for-each print! (range 9)) true)";
    for (test, phrases) in [
        (many, &["it passed ", " schedules\n", "--exhaustive=N"][..]),
        ("(< (jaspr.random.float!) 2)", &["draws a fraction"]),
        ("(jaspr.random.uuid!)", &["a UUID"]),
        ("(<= 0 (jaspr.random.integer! 1000000))", &["too many values"]),
        ("(not (jaspr.file.exists?! \"no such file\"))", &["real I/O"]),
        ("(let {r: (ref! 0), f: (fn 0 true . n (seq (get! r) (f (dec n))))} (f 2500))", &["over 2000 steps"]),
    ] {
        let run = jaspr(&["test", "--exhaustive=20", "-"], format!("test.it: {test}"));
        assert!(
            run.status == 0 && run.output.starts_with("not proved "),
            "{test}\n{}{}",
            run.output,
            run.errors
        );
        assert_has(&run.output, phrases);
    }
}
