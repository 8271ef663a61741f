//! Handlers that throw, and actors that are cancelled.

use serde_json::json;

use super::{assert_always, assert_under_seeds, run};
use crate::common::project::assert_has;

#[test]
fn a_throw_fails_every_caller_ends_the_actor_and_is_thrown_where_it_was_started() {
    assert_always(
        "(seq-let gate (chan!) thrown (chan! 1)
                  a (catch (fn error (send! error thrown)) (start! 0 (fn _ _ (seq (recv! gate) (throw 'bad))) {mailbox: 2}))
                  [calls _] (resolve ([] (map (fn _ (failure! (fn (call! 1 a Infinity)))) (range 4)) (send! 1 gate)))
           ([] calls (recv! thrown) (ended a) (cast! 1 a)))",
        json!([[["Threw", "bad"], ["Threw", "bad"], ["Threw", "bad"], ["Threw", "bad"]], "bad", "bad", false]),
    );
}

#[test]
fn an_error_that_nothing_handles_ends_the_program_at_the_place_of_the_throw() {
    let run = run(&[], "(cast! 1 (start! 0 (fn _ _ (len 5))))");
    assert_eq!(run.status, 1);
    assert_has(&run.errors, &["error[BadArgs]", "^^^^^^^\n"]);
}

#[test]
fn the_caller_does_not_wait_for_the_handlers_cleanups() {
    assert_always(
        "(seq-let gate (chan!)
                  a (ignoring! (fn (start! 0 (fn _ _ (finally (throw 'bad) (recv! gate))))))
                  failed (failure! (fn (call! 1 a Infinity)))
           (seq (send! 1 gate) failed))",
        json!(["Threw", "bad"]),
    );
}

#[test]
fn a_result_of_another_shape_is_an_error() {
    assert_always(
        "(seq-let a (start! 1 (fn _ result result) {on-error: 'resume})
                  errors (resolve (map (fn result (try (call! result a) {error: {err}} err)) ([] 5 null [] {stat: 2} {state: 2, replay: 1} inc)))
           ([] errors (state! a)))",
        json!([["BadArgs", "BadArgs", "BadArgs", "BadArgs", "BadArgs", "BadArgs"], 1]),
    );
}

#[test]
fn resuming_keeps_the_state_the_mailbox_and_what_earlier_messages_started() {
    assert_always(
        "(seq-let b (start! null (fn _ 'spawn {state: (start! 0 counter)} . _ 'boom {state: null, reply: (throw 'bad)}
                                   . child by {reply: (call! by child)}) {on-error: 'resume})
                  _ (call! 'spawn b)
                  [failed _ _] (resolve ([] (failure! (fn (call! 'boom b))) (call! 1 b) (call! 1 b)))
           ([] failed (call! 'read b)))",
        json!([["Threw", "bad"], 2]),
    );
}

#[test]
fn a_resumed_error_is_logged_if_no_caller_hears_of_it() {
    let run = run(
        &[],
        "(seq-let a (start! 0 counter {name: 'sum, on-error: 'resume}) (seq (failure! (fn (call! 'boom a))) (cast! 'boom a)))",
    );
    assert_eq!((run.status, run.errors.lines().count()), (0, 1));
    assert_has(&run.errors, &["warn", "sum", "bad"]);
}

#[test]
fn a_throw_in_what_a_handler_left_running_ends_the_actor() {
    assert_always(
        "(seq-let gate (chan!) a (ignoring! (fn (start! 0 (fn _ _ (do (seq (recv! gate) (throw 'later)) {reply: 1})))))
           (seq (call! 1 a) (send! 1 gate) (ended a)))",
        json!("later"),
    );
}

#[test]
fn cancelling_its_scope_fails_its_callers_at_once() {
    assert_under_seeds(
        "(seq-let out (chan!)
           (do (choice (seq (send! (start! 0 (fn _ _ (never)) {mailbox: 1}) out) (never)) (sleep 10))
               (seq-let a (recv! out)
                        calls (resolve (map (fn _ (failure! (fn (call! 1 a)))) (range 3)))
                 ([] calls (< (jaspr.time.monotonic!) 20) ('err (ended a)) (cast! 1 a)))))",
        json!([["Cancelled", "Cancelled", "Cancelled"], true, "Cancelled", false]),
    );
}

#[test]
fn a_caller_that_is_cancelled_does_not_disturb_the_handler() {
    assert_always(
        "(seq-let gate (chan!) a (start! 0 (fn n 'wait (seq (send! 1 gate) (send! 1 gate) {state: 9}) . n m (counter n m)))
           (seq (choice (call! 'wait a) (recv! gate)) (recv! gate) (call! 'read a)))",
        json!(9),
    );
}
