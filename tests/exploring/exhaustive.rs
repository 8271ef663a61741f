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

/// The sweep crosses the length at which a seed can first make the timer win.
#[test]
fn nothing_that_a_seed_fails_is_proved_where_computing_ends_near_a_timer() {
    let burn = "burn: (fn n (if (= n 0) 0 (burn (dec n))))";
    for (shape, lengths) in [
        (
            "(do (seq (sleep 1) (set! 1 r)) (seq (burn N) (= 0 (get! r))))",
            [9800, 9880, 9888, 9894, 9900, 9910],
        ),
        (
            "(do (seq (burn N) (sleep 1) (set! 1 r)) (seq (sleep 2) (= 1 (get! r))))",
            [9800, 9860, 9870, 9880, 9890, 9910],
        ),
        // Each element may have to wait for the function, or for the value.
        (
            "(do (seq (sleep 1) (set! 1 r)) (seq (resolve (map (fn x (burn 0)) (range N))) (= 0 (get! r))))",
            [1, 300, 500, 600, 700, 900],
        ),
        (
            "(let {s: (get! r)} (do (seq (sleep 1) (set! 1 r)) (seq (resolve (map (fn x (+ x s)) (range N))) (= 0 (get! r)))))",
            [1, 300, 500, 600, 700, 900],
        ),
    ] {
        let test = |length: &i32| {
            format!("test.n{length}: (let {{r: (ref! 0)}} {})\n", shape.replace('N', &length.to_string()))
        };
        let module = format!("{burn}\n{}", lengths.iter().map(test).collect::<String>());
        let proofs = jaspr(&["test", "--exhaustive=100", "-"], &module).output;
        for proof in proofs.lines().filter(|line| line.starts_with("proved ")) {
            let name = proof.split(' ').nth(2).unwrap();
            let run = jaspr(&["test", "--explore", "300", "--filter", name, "-"], &module);
            assert_eq!(run.status, 0, "{proof}\n{shape}\n{}", run.output);
        }
    }
    let close =
        "test.it: (let {r: (ref! 0)} (do (seq (sleep 1) (set! 1 r)) (seq (burn 9888) (= 0 (get! r)))))";
    assert_eq!(jaspr(&["test", "--exhaustive", "-"], format!("{burn}\n{close}")).status, 1);
}

#[test]
fn computing_that_cannot_reach_a_timer_adds_no_schedules() {
    let module = "burn: (fn n (if (= n 0) 0 (burn (dec n))))
                  test.it: (par (seq (sleep 50) (burn 900)) (seq (sleep 100) (burn 900)) true)";
    assert_has(&jaspr(&["test", "--exhaustive=20", "-"], module).output, &["test.it for 1 schedule\n"]);
}

#[test]
fn a_count_after_a_space_gets_a_hint() {
    let run = jaspr(&["test", "--exhaustive", "100", "examples/races/fixed"], "");
    assert_eq!(run.status, 2);
    assert_has(&run.errors, &["--exhaustive=100"]);
}
