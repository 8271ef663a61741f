//! Calls, casts and stopping, and how actors sit among other fibers.

use serde_json::json;

use super::{assert_always, assert_gives, assert_under_seeds, program, run};
use crate::common::assert_fails;
use crate::common::project::{Project, assert_has};

#[test]
fn a_result_is_fully_resolved_before_the_next_message() {
    assert_always(
        "(seq-let busy (ref! 0)
                  a (start! 0 (fn n _ {state: (inc n), reply: ([] (seq-let k (swap! inc busy) (seq (sleep 0) (swap! dec busy) k)))}))
                  replies (resolve (map (fn _ (call! 1 a)) (range 4)))
           ([] replies (state! a)))",
        json!([[[1], [1], [1], [1]], 4]),
    );
}

#[test]
fn both_keys_of_a_result_are_optional_and_null_is_a_state() {
    assert_always(
        "(seq-let a (start! 1 (fn _ result result)) none (call! {} a) kept (state! a) _ (call! {state: null} a)
           ([] none kept (state! a) (call! {reply: false} a)))",
        json!([null, 1, null, false]),
    );
}

#[test]
fn a_call_times_out_after_five_seconds_and_the_late_reply_reaches_nobody() {
    assert_under_seeds(
        "(seq-let a (start! 0 (fn n ms (seq (sleep ms) {state: (inc n), reply: ms})))
                  late (failure! (fn (call! 6000 a)))
                  waited (floor (/ (jaspr.time.monotonic!) 100))
                  short (failure! (fn (call! 1 a 10)))
           ([] late waited short (call! 7000 a Infinity) (ended (seq (sleep 9000) (stop! a) a))))",
        json!(["Timeout", 50, "Timeout", 7000, null]),
    );
}

#[test]
fn a_full_mailbox_holds_senders_up_and_one_that_gives_up_delivers_nothing() {
    assert_always(
        "(seq-let gate (chan!)
                  a (start! [] (fn seen 'wait (seq (recv! gate) (recv! gate) {}) . seen x {state: (snoc seen x)}) {mailbox: 2})
                  _ (seq (cast! 'wait a) (send! 1 gate) (cast! 1 a) (cast! 2 a))
                  cast (failure! (fn (timeout 5 (cast! 3 a))))
                  call (failure! (fn (call! 4 a 5)))
                  _ (par (cast! 5 a) (send! 1 gate))
                  _ (stop! a)
           ([] cast call (state! a)))",
        json!(["Timeout", "Timeout", [1, 2, 5]]),
    );
}

#[test]
fn stopping_handles_every_message_that_was_accepted_and_no_other() {
    assert_always(
        "(seq-let a (start! 0 counter {mailbox: 2})
                  [accepted stopped] (resolve ([] (map (fn _ (cast! 1 a)) (range 6)) (stop! a)))
           ([] (= (state! a) (len (filter (fn it it) accepted))) stopped (ended a) (stop! a)
               (cast! 1 a) (failure! (fn (call! 1 a)))))",
        json!([true, null, null, null, false, "Stopped"]),
    );
}

#[test]
fn a_handler_can_stop_its_own_actor() {
    assert_always(
        r#"(seq-let a (start! 0 (fn _ _ (seq (stop! "me") {reply: 'bye})) {name: "me"}) ([] (call! 1 a) (ended a)))"#,
        json!(["bye", null]),
    );
}

#[test]
fn the_state_of_a_stuck_actor_can_be_read() {
    assert_always(
        "(seq-let a (start! 0 (fn _ 'hang (never) . n by (counter n by))) _ (call! 3 a) _ (cast! 'hang a)
           ([] (failure! (fn (call! 1 a 5))) (state! a)))",
        json!(["Timeout", 3]),
    );
}

#[test]
fn a_loop_of_quick_calls_starves_no_other_argument() {
    assert_always(
        "(let {a: (start! 0 counter), poll: (fn (if (= 0 (call! 'read a)) (poll) 'seen))} ([] (poll) (cast! 1 a)))",
        json!(["seen", true]),
    );
}

#[test]
fn wrong_arguments_are_named() {
    for (body, phrase) in [
        ("(start! counter 0)", "expected a function as `handler`"),
        ("(start! 0 counter {nmae: 1})", "no option `nmae`"),
        ("(start! 0 counter {mailbox: 0})", "`mailbox`"),
        ("(start! 0 counter {on-error: 'retry})", "\"resume\""),
        ("(start! 0 counter {store: (jaspr.sqlite.open! \":memory:\")})", "`store` without `name`"),
        ("(start! 0 counter {name: 'a, store: \"a.db\"})", "expected a database"),
        ("(call! (start! 0 counter) 1)", "the message comes first"),
        ("(call! 1 (start! 0 counter) 'soon)", "milliseconds"),
        ("(stop! 5)", "`jaspr.actor.stop!` expected an actor"),
    ] {
        assert_fails(&program(body), 1, &["error[BadArgs]", phrase]);
    }
    assert_always(
        "(catch (fn {err} err) ([] (call! 1 2) (cast! 1 2) (start! 1 2)))",
        json!(["BadArgs", "BadArgs", "BadArgs"]),
    );
}

#[test]
fn waiting_for_an_end_that_cannot_come_is_a_deadlock() {
    assert_has(
        &run(&[], "(ended (start! 0 counter {name: 'idle}))").errors,
        &["Deadlock", "mailbox of idle"],
    );
}

#[test]
fn memory_is_flat_over_many_messages_and_many_actors() {
    for (count, turn) in [
        (300_000, "(seq (cast! 1 a) (call! 1 a))"),
        (50_000, "(call! 1 resuming)"),
        (50_000, "(call! 1 relay)"),
        (20_000, "(call! 1 (start! (range 100) (fn _ _ {})))"),
        (20_000, "(call! 1 spawner)"),
        (20_000, "(stop! (start! (range 100) counter {name: (str n)}))"),
    ] {
        let body = format!(
            "(let {{a: (start! 0 counter), resuming: (start! 0 counter {{on-error: 'resume}}),
                    relay: (start! 0 (fn _ by {{reply: (call! by a)}})),
                    spawner: (start! 0 (fn _ _ {{reply: (start! (range 100) counter)}})),
                    go: (fn 0 'done . n (seq {turn} (go (dec n))))}} (go {count}))"
        );
        let run = run(&["--max-memory=12M"], &body);
        assert_eq!((run.output.as_str(), run.errors.as_str()), ("\"done\"\n", ""), "{turn}");
    }
}

#[test]
fn the_collector_spares_an_actor_that_only_its_name_or_a_message_leads_to() {
    let body = "(seq-let held (start! null (fn _ 'keep {state: (start! 5 counter)} . inner _ {reply: (call! 1 inner)}))
                         _ (seq (start! 7 counter {name: 'named}) (call! 'keep held))
                  (let {litter: (fn 0 null . n (seq (start! 0 counter) (litter (dec n))))}
                    (seq (litter 5000) ([] (call! 1 'named) (call! 1 held)))))";
    for scheduler in ["--threads=4", "--seed=1"] {
        assert_gives(&run(&[scheduler], body), &json!([8, 6]));
    }
}

#[test]
fn a_trace_shows_the_message_and_the_reply() {
    let project = Project::new(&[]);
    project.jaspr(&["eval", "--trace", "run.mmd", &program("(call! 41 (start! 1 counter {name: 'sum}))")]);
    let diagram = std::fs::read_to_string(project.0.join("run.mmd")).unwrap();
    let arrows: Vec<_> = diagram.lines().filter(|line| line.contains("->>")).collect();
    assert_has(arrows[0], &["41", "mailbox of sum"]);
    assert_has(arrows[1], &["42", "replies of sum"]);
}
