//! A `try`, `attempt`, `timeout` or `finally` means the same whether or not its body ever gets a fiber.

use crate::common::seeded::{assert_prints, assert_value};
use crate::common::{assert_fails, jaspr};

/// `(busy n)` computes for long enough to meet several heartbeats, and gives `n`.
fn with_busy(body: &str) -> String {
    format!("(let {{count: (fn 0 n n . i n (count (- i 1) n)), busy: (fn n (count 20000 n))}} {body})")
}

#[test]
fn bodies_that_only_compute_need_no_fibers() {
    let program = "(reduce (fn total i (+ total (try (attempt (timeout 60000 (finally (inc i) (dec i)))) _ 0)
                                               (try (try (throw i) 'other 0) n n)))
                           0 (range 100))";
    let run = jaspr(&["eval", "--max-fibers", "3", "-"], program);
    assert_eq!(run.output, "10000\n", "{}", run.errors);
}

#[test]
fn a_body_goes_on_from_where_it_was_when_it_gets_a_fiber() {
    assert_value(
        &with_busy("(try (+ 1 (attempt (* 2 (timeout 60000 (finally (busy 20) (busy 0)))))))"),
        "41",
    );
    assert_value("(try (+ 1 (attempt (* 2 (timeout 60000 (finally (seq (sleep 1) 20) null))))))", "41");
}

#[test]
fn a_throw_passes_through_tasks_that_do_not_trap_it() {
    assert_prints("(try (timeout 60000 (finally (throw 'x) (print! 'cleaned))) e e)", &["cleaned"], "\"x\"");
    assert_value("(catch (fn _ 2) (+ 1 (timeout 60000 (finally (* 10 ('missing {})) null))))", "21");
    assert_value("(try (finally (try (throw 'x) 'y 0) null) e e)", "\"x\"");
    assert_value("(try (finally 1 (throw 'from-cleanup)) e e)", "\"from-cleanup\"");
}

#[test]
fn a_cleanup_that_gets_a_fiber_is_shielded() {
    let program = "(let {began: (chan!)}
                     (choice (finally 1 (seq (send! 0 began) (sleep 20) (print! 'cleaned))) (seq (recv! began) 'other)))";
    assert_prints(program, &["cleaned"], "\"other\"");
}

#[test]
fn what_a_body_starts_after_computing_is_cancelled_with_it() {
    let program = "(let {c: (chan!)}
                     (seq (try (seq (+ 1 2) (do (seq (recv! c) (print! 'survived)) 1)))
                          (choice (send! 1 c) (seq (sleep 20) 'nobody))))";
    assert_prints(program, &[], "\"nobody\"");
}

#[test]
fn a_body_waits_for_a_value_from_outside() {
    assert_value("(let {x: (seq (sleep 1) 2)} (try (try (throw ([] x)) [n] (+ n x))))", "4");
}

#[test]
fn the_time_of_a_timeout_includes_what_its_body_did_before_it_had_a_fiber() {
    // The first call takes far more than 20 ms, and is one step.
    let program = "(seq-let xs (range 3000000)
                     (try (timeout 20 (seq (sort (reverse xs)) (to-json xs) (sleep 10) 'in-time)) {err} err))";
    assert_eq!(jaspr(&["eval", "--threads", "1", "-"], program).output, "\"Timeout\"\n");
}

#[test]
fn a_timeout_refuses_a_bad_limit_though_its_body_is_done() {
    assert_fails("(timeout 'soon 1)", 1, &["expected a number"]);
}

#[test]
fn an_error_that_no_pattern_takes_keeps_its_place() {
    assert_fails("(try\n  (inc null) 'other 0)", 1, &["`inc` expected a number", ":2:3"]);
}

#[test]
fn a_value_that_is_a_handle_is_not_taken_for_a_task() {
    assert_value("(get! (try (finally (timeout 60000 (ref! 5)) null)))", "5");
    assert_value("(seq-let r (ref! 5) (get! (try (finally (timeout 60000 r) null))))", "5");
}

#[test]
fn a_request_under_a_timeout_needs_no_fiber() {
    let program = "(let {inbox: (chan! 1),
                         serve!: (fn (seq-let {n, reply} (recv! inbox) (seq (send! (* 2 n) reply) (serve!)))),
                         ask!: (fn n (let {reply: (chan! 1)} (timeout 60000 (seq (send! {n, reply} inbox) (recv! reply)))))}
                     (do (serve!) (reduce (fn total n (+ total (ask! n))) 0 (range 1000))))";
    let run = jaspr(&["eval", "--threads", "1", "--max-fibers", "3", "-"], program);
    assert_eq!(run.output, "999000\n", "{}", run.errors);
}

#[test]
fn an_exchange_that_times_out_has_no_effect() {
    let late = |body: &str, after: &str| {
        format!(
            "(let {{c: (chan!)}} (seq-let how (catch (fn e ('err e)) (timeout 5 {body})) ([] how {after})))"
        )
    };
    let nobody = |operation: &str| format!("(choice {operation} (seq (sleep 5) 'nobody))");
    assert_value(&late("(send! 1 c)", &nobody("(recv! c)")), r#"["Timeout","nobody"]"#);
    assert_value(&late("(+ 1 (recv! c))", &nobody("(send! 1 c)")), r#"["Timeout","nobody"]"#);
}

#[test]
fn a_wait_under_a_timeout_holds_up_no_other_argument() {
    assert_value("(let {c: (chan!)} ([] (timeout 60000 (+ 1 (recv! c))) (send! 1 c)))", "[2,true]");
    assert_value("(let {c: (chan!)} (timeout 60000 ([] (recv! c) (send! 1 c))))", "[1,true]");
    assert_value("(let {c: (chan!)} (catch (fn _ 0) ([] (timeout 5 (recv! c)) (seq (sleep 1) 1))))", "[0,1]");
}

#[test]
fn a_body_that_keeps_exchanging_runs_out_of_time() {
    let program =
        "(let {c: (chan!), feed!: (fn (seq (send! 1 c) (feed!))), eat!: (fn (seq (recv! c) (eat!)))}
                     (do (feed!) (catch (fn {err} (seq (print! err) (exit! 0))) (timeout 5 (eat!)))))";
    assert_eq!(jaspr(&["eval", "-"], program).output, "Timeout\n");
}

#[test]
fn a_body_that_has_exchanged_can_still_throw_resume_and_be_cancelled() {
    let closed = "(let {c: (chan!)} (do (seq (sleep 1) (close! c)) (catch (fn _ 2) (timeout 60000 (* 10 (recv! c))))))";
    assert_value(closed, "20");
    assert_value(
        "(let {c: (chan!)} (try (do (timeout 60000 (recv! c)) (seq (sleep 1) (throw 'x))) e e))",
        "\"x\"",
    );
}

#[test]
fn no_message_is_lost_to_a_deadline_that_falls_as_it_comes() {
    let program = "(let {c: (chan!),
                         feed!: (fn 0 (close! c) . n (seq (sleep 1) (send! n c) (feed! (- n 1)))),
                         take!: (fn total (case (catch (fn _ {value: 0, done: false}) (timeout 1 (next! c)))
                                            {done: true} total {value} (take! (+ total value))))}
                     (do (feed! 200) (take! 0)))";
    assert_eq!(jaspr(&["eval", "-"], program).output, "20100\n");
}
