//! Fibers, channels and cancellation. Channels give the order, and a timer that must lose is a minute long.

use crate::common::jaspr;
use crate::common::seeded::{assert_fails, assert_prints, assert_throws, assert_value};

/// `body`, with the channels `c` and `ready` and the endless computation `spin` in scope.
fn program(body: &str) -> String {
    format!("(let {{c: (chan!), ready: (chan!), spin: (fn (spin))}} {body})")
}

#[test]
fn arguments_elements_and_bindings_run_at_once() {
    for body in [
        "((fn a _ a) (recv! c) (send! 1 c))",
        "(0 ([] (recv! c) (send! 1 c)))",
        "('a {a: (recv! c), b: (send! 1 c)})",
        "(let {a: (recv! c), b: (send! 1 c)} a)",
        "((seq (recv! c) id) (seq (send! 0 c) 1))",
        "(* (recv! c) (seq (send! 1 c) 1))",
    ] {
        assert_value(&program(body), "1");
    }
}

#[test]
fn a_function_starts_before_its_arguments_finish() {
    assert_value(&program("((fn x (seq (send! 1 c) x)) (inc (recv! c)))"), "2");
}

#[test]
fn a_structure_is_usable_before_its_elements_finish() {
    assert_value("(len (cons (never) (map (fn _ (never)) '[1 2])))", "3");
}

#[test]
fn an_unused_argument_runs_to_its_end() {
    assert_prints("((fn _ 1) (seq (sleep 2) (print! 'ran)))", &["ran"], "1");
}

#[test]
fn a_busy_fiber_starves_no_other() {
    assert_value(&program("(choice (spin) (spin) (spin) (spin) (spin) (seq (sleep 1) 1))"), "1");
    assert_value(&program("(try (do (spin) (throw 2)) n n)"), "2");
}

#[test]
fn a_fiber_keeps_the_handler_and_dynamic_variables_of_its_start() {
    assert_value(
        &program(
            "(let {d: (dynamic! 0),
                   late: (catch inc (let-dynamic d 10 ([] (seq (recv! c) (throw (get-dynamic d))))))}
               (catch dec (let-dynamic d 20 (seq late (send! null c) (0 late)))))",
        ),
        "11",
    );
}

#[test]
fn seq_waits_for_the_top_level_of_each_step() {
    assert_prints("(seq (seq (sleep 2) (print! 1)) ([] (never)) (print! 2) 3)", &["1", "2"], "3");
}

#[test]
fn par_waits_for_all_and_do_for_none() {
    assert_prints("(seq (par (seq (sleep 2) (print! 1)) null) (print! 2) 3)", &["1", "2"], "3");
    assert_value(&program("(seq (do (send! 4 c) null) (recv! c))"), "4");
}

#[test]
fn par_waits_for_an_operation_that_is_written_directly_in_it() {
    for (waiting, releasing) in
        [("(recv! c)", "(send! 0 c)"), ("(next! c)", "(close! c)"), ("(send! 0 c)", "(recv! c)")]
    {
        let body =
            format!("(do (seq (sleep 2) (print! 1) {releasing}) (seq (par {waiting} 0) (print! 2) 3))");
        assert_prints(&program(&body), &["1", "2"], "3");
    }
    assert_value(
        "(seq-let start (jaspr.time.monotonic!) _ (par (sleep 20) 0) (> (- (jaspr.time.monotonic!) start) 19))",
        "true",
    );
}

#[test]
fn resolve_waits_for_everything_within() {
    assert_prints("(seq (resolve {a: ([] (seq (sleep 2) (print! 1)))}) (print! 2) 3)", &["1", "2"], "3");
}

#[test]
fn choice_cancels_the_losers_with_all_that_they_started() {
    assert_value(
        &program("(choice (do (spin) (sleep 60000) (seq (send! 1 ready) (never))) (inc (recv! ready)))"),
        "2",
    );
}

#[test]
fn the_winner_of_a_choice_keeps_its_fibers() {
    assert_value(&program("(seq-let xs (choice ([] (recv! c)) (never)) _ (send! 1 c) xs)"), "[1]");
}

#[test]
fn a_loser_that_only_waited_for_a_value_does_not_cancel_it() {
    assert_value(&program("(let {x: (recv! c)} (seq (choice x (sleep 1)) (send! 1 c) x))"), "1");
}

#[test]
fn waiting_on_a_cancelled_value_throws_cancelled() {
    assert_value(
        &program(
            "(seq-let get-x (choice (let {x: (never)} (seq (send! (fn x) c) (never)))
                                    (recv! c))
               (try (inc (get-x)) {err} err))",
        ),
        r#""Cancelled""#,
    );
}

#[test]
fn exactly_one_operation_of_a_select_or_choice_takes_effect() {
    for race in ["(select (recv! a) n n (recv! b) n n)", "(choice (recv! a) (recv! b))"] {
        assert_value(
            &format!(
                "(let {{a: (chan!), b: (chan!)}}
                   (do (for-each (fn n (choice (send! n a) (send! n b))) (range 500))
                       (= (range 500) (sort (make-array (fn _ {race}) 500)))))"
            ),
            "true",
        );
    }
}

#[test]
fn no_ready_operation_of_a_select_is_starved() {
    assert_value(
        "(let {a: (chan!), b: (chan!)}
           (seq (close! a) (close! b)
                (sort (uniq (make-array (fn _ (select (next! a) _ 1 (next! b) _ 2)) 200)))))",
        "[1, 2]",
    );
}

#[test]
fn a_select_does_not_meet_itself() {
    assert_value(&program("(select (send! 1 c) _ 1 (recv! c) _ 2 (sleep 2) _ 3)"), "3");
}

#[test]
fn an_operation_with_a_pending_operand_holds_up_no_other() {
    assert_value("(select (send! (never) (chan! 1)) _ 1 (recv! (never)) _ 2 (sleep 1) _ 3)", "3");
    assert_value("(select (send! (seq (sleep 1) 0) (chan! 1)) sent sent (sleep 60000) _ 3)", "true");
}

#[test]
fn select_takes_only_operations() {
    assert_throws("(select (inc 1) n n)", "BadArgs");
}

#[test]
fn a_cancelled_send_is_never_delivered() {
    assert_value(&program("(seq (choice (seq (send! 1 c) 0) (sleep 1)) (do (send! 2 c) (recv! c)))"), "2");
}

#[test]
fn a_cancelled_receive_takes_nothing() {
    assert_value(
        "(let {c: (chan! 1)} (seq (try (timeout 1 (inc (recv! c))) _ null) (send! 2 c) (recv! c)))",
        "2",
    );
}

#[test]
fn waiters_are_served_in_order() {
    // On the virtual clock each sleep ends only once all earlier fibers are waiting.
    let body = "(let {got: (make-array (fn n (seq (sleep (* n 1000)) (recv! c))) 4)}
                  (seq (sleep 9000) (send-all! '[0 1 2 3] c) got))";
    for seed in ["0", "1", "2"] {
        assert_eq!(jaspr(&["eval", "--seed", seed, &program(body)], "").output, "[0,1,2,3]\n");
    }
}

#[test]
fn a_send_waits_for_a_receiver_or_for_room() {
    assert_value(
        "(let {offer: (fn c (choice (send! 0 c) (sleep 2))), c: (chan! 2)}
           (seq (send! 1 c) (send! 2 c) ([] (offer (chan!)) (offer c))))",
        "[null, null]",
    );
}

#[test]
fn a_message_is_fully_resolved_before_it_is_sent() {
    assert_prints("(seq (send! ([] (seq (sleep 2) (print! 1))) (chan! 1)) (print! 2) 3)", &["1", "2"], "3");
}

#[test]
fn closing_keeps_buffered_messages_and_refuses_new_ones() {
    assert_value(
        "(let {c: (chan! 2)}
           (seq-let _ (send! 1 c) first (close! c) again (close! c) sent (send! 2 c) kept (next! c) end (next! c)
             ([] first again sent (closed? c) kept end (try (recv! c) {err} err))))",
        r#"[true, false, false, true, {"value": 1, "done": false}, {"value": null, "done": true}, "ChanClosed"]"#,
    );
}

#[test]
fn closing_wakes_those_who_wait() {
    assert_value(
        &program("(do (seq (sleep 2) (close! c) (close! ready)) ([] (send! 1 c) ('done (next! ready))))"),
        "[false, true]",
    );
}

#[test]
fn timeout_gives_a_value_that_is_in_time() {
    assert_value("(timeout 60000 ([] (seq (sleep 1) 1)))", "[1]");
}

#[test]
fn timeout_cancels_a_body_that_is_not_fully_resolved() {
    assert_throws(&program("(timeout 1 ([] (spin)))"), "Timeout");
    assert_value(&program("(catch (fn _ 0) (timeout 1 (spin)))"), "0");
}

#[test]
fn try_catches_a_throw_from_any_fiber_of_its_body() {
    assert_value("(try ([] (sleep 60000) {a: (seq (sleep 1) (throw 2))}) 1 10 2 20)", "20");
}

#[test]
fn try_throws_again_what_no_pattern_matches() {
    assert_value("(try (try (throw 1) 2 20) n (inc n))", "2");
}

#[test]
fn try_cancels_what_its_body_leaves_running() {
    assert_value(&program("(try (do (spin) (sleep 60000) 1) _ 0)"), "1");
}

#[test]
fn finally_gives_the_value_of_its_body_after_the_cleanup() {
    assert_prints(
        "(seq-let [x] (finally ([] (seq (sleep 1) (print! 1) 4)) (seq (sleep 1) (print! 2))) (seq (print! 3) x))",
        &["1", "2", "3"],
        "4",
    );
}

#[test]
fn whatever_cancels_a_body_waits_for_its_cleanups_from_the_inside_out() {
    let guarded = "(finally (finally (seq (send! 0 ready) (never)) (seq (sleep 2) (print! 1))) (print! 2))";
    for canceller in [
        format!("(choice {guarded} (recv! ready))"),
        format!("(try (par {guarded} (throw (recv! ready))) _ 0)"),
    ] {
        assert_prints(&program(&format!("(seq {canceller} (print! 3) 4)")), &["1", "2", "3"], "4");
    }
}

#[test]
fn a_cleanup_is_not_cancelled_and_can_use_timeouts() {
    assert_prints(
        &program(
            "(choice (seq (finally 0 (seq (send! 1 ready) (try (timeout 5 (never)) {err} (print! err)))) (never))
                     (recv! ready))",
        ),
        &["Timeout"],
        "1",
    );
}

#[test]
fn a_throw_from_a_cleanup_is_caught_unless_one_came_first() {
    assert_value("(try (finally 0 (throw 2)) n n)", "2");
    assert_value("(try (finally (throw 1) (throw 2)) n n)", "1");
}

#[test]
fn fibers_that_wait_for_ever_are_cancelled_at_the_end() {
    assert_prints(&program("(do (recv! c) (finally (never) (print! 'cleaned)) 1)"), &["cleaned"], "1");
}

#[test]
fn a_main_value_that_can_never_resolve_is_a_deadlock() {
    for body in ["(recv! c)", "([] (never))", "(seq (sleep 1) (send! 1 c) (recv! c))", "(let {n: (inc n)} n)"]
    {
        assert_fails(&program(body), 3, &["error[Deadlock]"]);
    }
}

#[test]
fn an_uncaught_throw_in_any_fiber_ends_the_program_after_its_cleanups() {
    let body = "(do (spin) (finally (seq (send! 0 ready) (sleep 60000)) (eprint! 'cleaned))
                    (throw {err: 'Stray, n: (recv! ready)})
                    1)";
    assert_fails(&program(body), 1, &["cleaned\nerror[Stray]"]);
}
