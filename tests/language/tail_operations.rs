//! A channel operation whose result is the value of a whole branch takes effect only if that branch wins.

use crate::common::seeded::assert_value;
use crate::common::{assert_value as assert_value_on_threads, jaspr};

const HELPERS: &str = "take!: (fn c (recv! c)), give!: (fn x c (send! x c)), via!: (fn f c (f c)),
                       either!: (fn a b (choice (recv! a) (recv! b)))";

/// Ways to receive from `c` that give up at about the time that its message comes.
const RECEIVES: &[&str] = &[
    "(timeout 1 (take! c))",
    "(timeout 1 (via! recv! c))",
    "(timeout 1 (seq (closed? c) (if c (take! c) null)))",
    "(timeout 1 (seq-let x (take! c) x))",
    "(timeout 1 (either! c (chan!)))",
    "(timeout 1 (timeout 1 (take! c)))",
    "(timeout 1 (select (recv! c) x x (recv! (chan!)) _ 'other))",
    "(choice (take! c) (seq (sleep 1) 0))",
];

#[test]
fn a_message_is_received_or_stays_in_its_channel() {
    for receive in RECEIVES {
        assert_value(
            &format!(
                "(let {{{HELPERS}, c: (chan! 1), got: (try {receive} _ 0)}}
                   (seq (sleep 1) (send! 1 c) got (close! c) (+ got (count! c))))"
            ),
            "1",
        );
    }
}

#[test]
fn a_send_that_timed_out_is_not_delivered() {
    assert_value(
        &format!(
            "(let {{{HELPERS}, c: (chan!), sent: (try (timeout 1 (give! true c)) _ false)}}
               (= sent (seq (sleep 1) (choice (recv! c) (seq (sleep 50) false)))))"
        ),
        "true",
    );
}

#[test]
fn of_branches_that_end_in_operations_one_takes_effect() {
    for branches in ["(take! a) (take! b)", "(take! a) (recv! b)", "(via! take! a) (either! b (chan!))"] {
        assert_value(
            &format!(
                "(let {{{HELPERS}, a: (chan! 1), b: (chan! 1)}}
                   (seq (par (send! 1 a) (send! 1 b) (choice {branches})) (close! a) (close! b) (+ (count! a) (count! b))))"
            ),
            "1",
        );
    }
}

#[test]
fn two_branches_of_one_choice_can_still_meet() {
    assert_value(&format!("(let {{{HELPERS}, c: (chan!)}} (choice (take! c) (give! true c)))"), "true");
}

#[test]
fn an_operation_with_work_after_it_can_still_time_out() {
    assert_value(
        "(let {c: (chan! 1)} (seq (send! 1 c) (try (timeout 5 (seq (recv! c) (never))) {err} err)))",
        r#""Timeout""#,
    );
    assert_value(
        "(let {c: (chan! 1)} (seq (send! 1 c) (try (timeout 5 (select (recv! c) _ (never))) {err} err)))",
        r#""Timeout""#,
    );
}

#[test]
fn many_timeouts_lose_no_message_on_threads() {
    assert_value_on_threads(
        &format!(
            "(let {{{HELPERS},
                    feed!: (fn 0 c (close! c) . n c (seq (sleep 1) (send! 1 c) (feed! (dec n) c))),
                    tally!: (fn n c (case (try (timeout 1 (take! c)) {{err}} err)
                                      'ChanClosed n, 'Timeout (tally! n c), _ (tally! (inc n) c)))}}
               (sum (make-array (fn _ (seq-let c (chan!) (do (feed! 200 c) (tally! 0 c)))) 100)))"
        ),
        "20000",
    );
}

#[test]
fn an_outside_operation_that_is_cancelled_is_no_deadlock() {
    let folder = tempfile::tempdir().unwrap();
    let program = format!(
        r#"(for-each-seq (fn _ (try (timeout 0 (jaspr.file.write! "1" {:?})) {{err}} err)) (range 2000))"#,
        folder.path().join("written")
    );
    for scheduler in ["--threads=1", "--threads=4", "--seed=1"] {
        let run = jaspr(&["eval", scheduler, "-"], &program);
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{scheduler}");
    }
}
