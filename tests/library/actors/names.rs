//! Names, and supervisors.

use serde_json::json;

use super::{assert_always, assert_under_seeds};

#[test]
fn of_several_actors_that_want_one_name_exactly_one_gets_it() {
    assert_always(
        "(sort (map (fn _ (attempt (seq (start! 0 counter {name: 'sum}) 'started) {cause} cause)) (range 3)))",
        json!(["NameTaken", "NameTaken", "started"]),
    );
}

#[test]
fn a_name_is_free_once_its_actor_has_ended() {
    assert_always(
        "(seq (start! 1 counter {name: 'sum}) (stop! 'sum)
              (try (start! 2 counter {name: 'sum}) _ null)
              (ignoring! (fn (start! 3 counter {name: 'sum}))) (cast! 'boom 'sum)
              (seq-let error (ended 'sum) _ (start! 4 counter {name: 'sum}) ([] error (call! 'read 'sum) (state! 'sum))))",
        json!(["bad", 4, 4]),
    );
}

#[test]
fn a_call_by_name_waits_out_a_start_and_a_restart() {
    assert_always(
        "(do (jaspr.supervisor.supervise! {backoff-ms: 5} {sum: (fn (start! 0 counter {name: 'sum}))})
             (seq-let before (call! 5 'sum) failed (failure! (fn (call! 'boom 'sum))) ([] before failed (call! 1 'sum))))",
        json!([5, ["Threw", "bad"], 1]),
    );
}

#[test]
fn a_call_by_name_that_found_no_room_goes_to_the_next_actor() {
    assert_under_seeds(
        "(do (jaspr.supervisor.supervise! {}
               {sum: (fn (start! 0 (fn n 'slow (seq (sleep 10) (throw 'bad)) . n m (counter n m)) {name: 'sum, mailbox: 1}))})
             (seq (call! 5 'sum) (cast! 'slow 'sum) (cast! 100 'sum) (call! 1 'sum)))",
        json!(1),
    );
}

#[test]
fn a_name_that_nobody_has_is_told_apart_from_a_slow_actor() {
    assert_always(
        "([] (try (call! 1 'nobody 5) {err, why} ([] err why)) (cast! 1 'nobody) (stop! 'nobody) (failure! (fn (state! 'nobody))))",
        json!([["Timeout", "no actor was named \"nobody\" for 5 ms"], false, null, "NotFound"]),
    );
}
