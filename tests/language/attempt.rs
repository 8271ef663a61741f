//! `attempt`: a `try` whose body's work goes on once the body has succeeded.

use crate::common::jaspr;
use crate::common::seeded::{assert_fails, assert_prints, assert_throws, assert_value};

#[test]
fn a_failure_cancels_the_body_and_waits_for_its_cleanups() {
    assert_prints(
        r#"(let {c: (chan!)}
             (attempt (do (finally (seq (send! 1 c) (never)) (print! "cleanup")) (seq (recv! c) (throw 'no)))
               'other 0
               'no (seq (print! "handler") 1)))"#,
        &["cleanup", "handler"],
        "1",
    );
    assert_value("(attempt ([] 1 (seq (sleep 1) (throw 'late))) error error)", r#""late""#);
    assert_throws("(attempt (inc null) 'other 0)", "BadArgs");
    assert_fails("(attempt 1 _)", 1, &["write (attempt body pattern handler …)"]);
}

/// It gives a channel, and throws what is sent there.
const THROWER: &str = "(attempt (let {c: (chan!)} (do (send! (throw (recv! c)) c) c)) _ 'inner)";

#[test]
fn a_later_throw_goes_to_the_handler_outside() {
    assert_value(&format!("(try (seq (send! 'late {THROWER}) (never)) error error)"), r#""late""#);
    assert_value(
        &format!("(attempt (seq (send! 'late (attempt {THROWER})) (never)) error error)"),
        r#""late""#,
    );
    assert_value(&format!("(seq-let c (catch inc {THROWER}) (seq (send! 1 c) (recv! c)))"), "2");
    assert_value(&format!("(try (seq (send! 1 (catch (fn n (throw (inc n))) {THROWER})) (never)) n n)"), "2");
    assert_throws(&format!("(seq (send! {{err: 'Late}} {THROWER}) (never))"), "Late");
}

#[test]
fn what_is_left_running_ends_with_the_scope_outside() {
    assert_prints(
        r#"(let {c: (chan!), work: (fn (finally (seq (send! 1 c) (never)) (print! "cleanup")))}
             (seq (try (seq (attempt (do (attempt (do (work) 1)) 1)) (recv! c) (print! "kept")) _ null)
                  (print! "over")))"#,
        &["kept", "cleanup", "over"],
        "null",
    );
}

#[test]
fn exit_ends_the_program_from_inside_and_from_what_is_left() {
    assert_fails("(attempt (exit! 4) _ 0)", 4, &[]);
    assert_fails("(seq (attempt (do (seq (sleep 1) (exit! 4)) 1) _ 0) (never))", 4, &[]);
}

#[test]
fn a_long_loop_of_attempts_needs_constant_memory() {
    for turn in [
        "(seq (attempt n) (go (dec n)))",
        "(attempt (throw n) _ (go (dec n)))",
        "(seq (take! 1 (attempt (iterate! inc n))) (go (dec n)))",
        "(attempt (do (go (dec n)) null))",
        "(seq-let c (chan!) (seq (attempt (do (seq (recv! c) (go (dec n))) null)) (send! 1 c)))",
    ] {
        let program = format!(
            "(let {{over: (chan!), go: (fn 0 (close! over) . n {turn})}} (do (go 60000) (next! over)))"
        );
        for scheduler in ["--threads=1", "--threads=4"] {
            let run = jaspr(&["eval", "--max-memory=12M", scheduler, "-"], &program);
            assert_eq!((run.status, run.errors.as_str()), (0, ""), "{scheduler}: {turn}");
        }
    }
}
