//! `CallCycle`: at once where there is a circle, and nowhere else.

use serde_json::{Value, json};

use super::{assert_always, assert_gives, assert_under_seeds, run};

/// Actors named `a`, `b` and `c`, whose message is a function that gives the reply.
fn with_three(body: &str) -> String {
    format!(
        "(seq-let _ (for-each (fn name (start! 0 (fn _ f {{reply: (f)}}) {{name}})) '[a b c])
                  ask! (fn name f (try (call! f name Infinity) {{err: 'CallCycle, circle}} circle))
                  ok (fn 'ok)
           {body})"
    )
}

#[track_caller]
fn assert_with_three(body: &str, expected: Value) {
    assert_always(&with_three(body), expected);
}

#[test]
fn the_error_has_the_circle_and_nothing_that_only_leads_to_it() {
    assert_with_three("(ask! 'a (fn (ask! 'a ok)))", json!(["a", "a"]));
    assert_with_three(
        "(ask! 'a (fn (ask! 'b (fn (ask! 'c (fn (ask! 'a ok)))))))",
        json!(["c", "a", "b", "c"]),
    );
    assert_with_three("(ask! 'a (fn (ask! 'b (fn (ask! 'c (fn (ask! 'b ok)))))))", json!(["c", "b", "c"]));
}

#[test]
fn a_long_circle_is_found() {
    let body = "(seq (for-each (fn n (start! 0 (fn _ _ {reply: (try (call! 1 (str (mod (inc n) 2000)) Infinity) {circle} (len circle))})
                                        {name: (str n)})) (range 2000))
                     (call! 1 \"0\" Infinity))";
    assert_gives(&run(&[], body), &json!(2001));
}

#[test]
fn of_two_actors_that_call_each_other_at_once_exactly_one_is_refused() {
    assert_with_three(
        "(seq-let met (chan!)
           (sort (map (fn reply (if (= reply 'ok) 'ok 'circle))
                      ([] (ask! 'a (fn (seq (send! 1 met) (ask! 'b ok)))) (ask! 'b (fn (seq (recv! met) (ask! 'a ok))))))))",
        json!(["circle", "ok"]),
    );
}

#[test]
fn calls_from_fibers_that_the_handler_started_count() {
    assert_with_three(
        "(ask! 'a (fn (collect! (map! (fn name (timeout 60000 (ask! name (fn (ask! 'a ok))))) (stream! '[b c])))))",
        json!([["b", "a", "b"], ["c", "a", "c"]]),
    );
}

#[test]
fn many_calls_to_one_actor_are_no_circle() {
    assert_with_three(
        "(ask! 'a (fn ([] (ask! 'b (fn (ask! 'c ok))) (ask! 'c ok) (ask! 'b ok))))",
        json!(["ok", "ok", "ok"]),
    );
}

#[test]
fn a_call_that_was_answered_timed_out_or_was_cancelled_closes_no_circle() {
    for give_up in ["(call! late 'b 5)", "(timeout 5 (call! late 'b))", "(seq (call! ok 'b) (cast! late 'b))"]
    {
        let body = format!(
            "(seq-let out (chan! 1) late (fn (seq (sleep 10) (send! (ask! 'a ok) out)))
               (seq (ask! 'a (fn (seq (failure! (fn {give_up})) (sleep 20)))) (recv! out)))"
        );
        assert_under_seeds(&with_three(&body), json!("ok"));
    }
    assert_with_three(
        "(seq-let out (chan! 1) (seq (ask! 'a (fn (ask! 'b (fn (cast! (fn (send! (ask! 'a ok) out)) 'b))))) (recv! out)))",
        json!("ok"),
    );
}

#[test]
fn a_fiber_whose_handler_has_finished_holds_its_actor_up_no_more() {
    // Each is left running by the first message to `a`, and makes its call while `a` handles a second.
    for call in ["(ask! 'a ok)", "(ask! 'b (fn (ask! 'a ok)))"] {
        let body = format!(
            "(seq-let go (chan!) out (chan! 1)
               (seq (ask! 'a (fn (do (seq (recv! go) (send! {call} out)) null)))
                    (ask! 'a (fn (seq (send! 1 go) (sleep 2))))
                    (recv! out)))"
        );
        assert_with_three(&body, json!("ok"));
    }
    assert_with_three(
        "(seq-let begun (chan!) go (chan!) out (chan! 1)
           (seq (ask! 'a (fn (do (send! (ask! 'b (fn (seq (send! 1 begun) (recv! go) (ask! 'a ok)))) out) (recv! begun))))
                (send! 1 go) (recv! out)))",
        json!("ok"),
    );
}

#[test]
fn a_cast_to_its_own_full_mailbox_is_a_circle() {
    assert_always(
        "(seq (start! 0 (fn _ 'fill {reply: (seq (cast! 1 'me) (failure! (fn (cast! 2 'me))))} . _ _ {}) {name: 'me, mailbox: 1})
              (call! 'fill 'me))",
        json!("CallCycle"),
    );
}
