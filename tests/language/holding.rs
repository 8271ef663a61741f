//! A loop with no way out is held back while a value that it passed to itself is pending, and is never starved.

use crate::common::jaspr;
use crate::common::project::{Project, assert_has};
use crate::common::seeded::assert_value;

/// Each defines `actor`, which takes a state and a channel. None waits for its receive.
const ACTORS: &[&str] = &[
    "actor: (fn s c (actor (+ s (recv! c)) c))",
    "actor: (fn- s c ($self (+ s (recv! c)) c))",
    "actor: (fn s c (actor (step s (recv! c)) c)), step: (fn s m (case m 0 s _ (+ s m)))",
    "actor: (fn s c (let {m: (recv! c)} (actor (+ s m) c)))",
    "actor: (fn s c (other (+ s (recv! c)) c)), other: (fn s c (actor (- s (recv! c)) c))",
    "actor: (fn s c (pass (+ s (recv! c)) c)), pass: (fn s c (actor s c))",
    "actor: (fn s c (receive actor s c)), receive: (fn next s c (next (+ s (recv! c)) c))",
    "actor: (fn s c (let {m: (recv! c), next: (fn (actor (+ s m) c))} (next)))",
    "actor: (fn s c (apply actor ([] (+ s (recv! c)) c)))",
    "actor: (fn s c (actor (try (+ s (recv! c)) _ s) c))",
    "actor: (fn s c (loop-as again {s} (again {s: (+ s (recv! c))})))",
    "actor: (fn s c (count 0 s c)), count: (fn n s c (count (inc n) (+ s (recv! c)) c))",
    "actor: (fn s c (keep {total: s} c)), keep: (fn s c (keep (add s c) c)), add: (fn {total} c {total: (+ total (recv! c))})",
    "actor: (fn s c (log (range 1000) c)), log: (fn seen c (log (snoc seen (recv! c)) c))",
    "actor: (fn s c (if (closed? c) (actor 0 c) (actor (+ s (recv! c)) c)))",
    "actor: (fn s c (select (sleep 0) _ (actor (+ s (recv! c)) c) (recv! (chan!)) _ (actor s c)))",
    "actor: (fn s c (seq (swap! inc turns) (actor (+ s (recv! c)) c))), turns: (ref! 0)",
    "actor: (fn s c (actor (seq (sleep 60000) (inc s)) c))",
];

#[test]
fn an_idle_loop_does_not_run_ahead() {
    for (actor, scheduler) in
        ACTORS.iter().flat_map(|it| ["--threads=2", "--seed=0", "--seed=1"].map(|by| (it, by)))
    {
        let wait = if scheduler.starts_with("--seed") { 100_000 } else { 100 };
        let module = format!("{actor}, inbox: (chan!), $main: (choice (actor 0 inbox) (sleep {wait}))");
        let run =
            Project::new(&[("a.jaspr", &module)]).jaspr(&["run", "--max-fibers=2000", scheduler, "a.jaspr"]);
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{scheduler}: {actor}");
    }
}

#[test]
fn a_busy_loop_keeps_up_in_constant_memory() {
    for handle in ["(+ s m)", "(seq (sleep 0) (+ s m))", "(seq s (sleep 1) (+ s m))"] {
        let program = format!(
            "(let {{c: (chan!), handle: (fn s m {handle}), actor: (fn s (actor (seq-let m (recv! c) (handle s m))))}}
               (choice (actor 0) (send-all! (range 30000) c)))"
        );
        let run = jaspr(&["eval", "--seed=0", "--max-fibers=20000", "-"], &program);
        assert_eq!((run.output.as_str(), run.errors.as_str()), ("true\n", ""), "{handle}");
    }
}

#[test]
fn a_program_ends_though_a_loop_is_held() {
    assert_value(
        "(let {c: (chan!), actor: (fn s (actor (+ s (recv! c))))} (do (actor 0) (send! 1 c)))",
        "true",
    );
    let counting = "(let {c: (chan!), actor: (fn n s (actor (inc n) (+ s (recv! c))))} (do (actor 0 0) 1))";
    assert_eq!(jaspr(&["eval", "-"], counting).output, "1\n");
}

#[test]
fn a_held_loop_that_is_awaited_is_a_deadlock_at_its_receive() {
    let run = jaspr(
        &["eval", "-"],
        "(let {c: (chan! \"inbox\"), actor: (fn s (actor (+ s (recv! c))))} (actor 0))",
    );
    assert_eq!(run.status, 3);
    assert_has(&run.errors, &["to receive from the channel \"inbox\""]);
}

#[test]
fn a_loop_goes_on_while_others_get_something_from_its_turns() {
    for (turn, partner) in [
        ("(seq (send! n out) (loop (inc n) (+ s (recv! late))))", "(len (take! 50000 out))"),
        ("(loop (inc n) (seq (send! n out) (recv! late)))", "(len (take! 50000 out))"),
        ("(loop (inc n) (seq (recv! out) (recv! late)))", "(seq (send-all! (range 50000) out) 50000)"),
    ] {
        let program = format!(
            "(let {{out: (chan!), late: (chan!), loop: (fn n s {turn})}} (timeout 60000 (choice (loop 0 0) {partner})))"
        );
        for scheduler in ["--threads=1", "--threads=4", "--seed=0"] {
            assert_eq!(jaspr(&["eval", scheduler, "-"], &program).output, "50000\n", "{scheduler}: {turn}");
        }
    }
}

#[test]
fn silent_turns_come_if_a_later_one_is_what_others_wait_for() {
    let program = |turns: usize, beside: &str| {
        format!(
            "(let {{out: (chan!), late: (chan!),
                    loop: (fn n s (seq (if (= n {turns}) (send! n out) null) (loop (inc n) (+ s (recv! late)))))}}
               (choice (loop 0 0) (recv! out) {beside}))"
        )
    };
    assert_value(&program(10, "(sleep 60000)"), "10");
    for scheduler in ["--threads=1", "--threads=4", "--seed=1"] {
        assert_eq!(jaspr(&["eval", scheduler, "-"], program(20000, "")).output, "20000\n", "{scheduler}");
    }
    assert_value(
        "(let {r: (ref! 0), late: (chan!), loop: (fn s (loop (seq (sleep 1) (swap! inc r) (recv! late)))),
               poll: (fn (if (< (get! r) 9) (seq (sleep 5) (poll)) 'counted))}
           (choice (loop 0) (poll)))",
        r#""counted""#,
    );
}

#[test]
fn a_loop_is_not_held_for_a_value_that_it_only_passes_on_or_drops() {
    let program = "(let {turns: (ref! 0),
                         loop: (fn kept (seq (sleep 1) (swap! inc turns) (do (inc (never)) (loop kept))))}
                     (choice (loop (never)) (seq (sleep 5000) (< 4000 (get! turns)))))";
    assert_eq!(jaspr(&["eval", "--seed=0", "-"], program).output, "true\n");
}

#[test]
fn a_loop_that_can_end_and_runs_into_a_limit_is_told_of_seq_let() {
    let program = "(let {c: (chan!), add: (fn s (if (closed? c) s (add (+ s (recv! c)))))} (add 0))";
    for limit in ["--max-fibers=5000", "--max-memory=20M"] {
        let run = jaspr(&["eval", limit, "-"], program);
        assert_eq!(run.status, 1);
        assert_has(&run.errors, &["LimitExceeded", "runs ahead", "`seq-let`"]);
    }
}

#[test]
fn a_loop_that_sleeps_keeps_its_pace_while_its_values_overlap() {
    let program = "(let {ticks: (ref! 0), tick: (fn _ (seq (sleep 5) (swap! inc ticks) (tick (sleep 400))))}
                     (choice (tick 0) (seq (sleep 400000) (< 79000 (get! ticks)))))";
    assert_eq!(jaspr(&["eval", "--seed=0", "-"], program).output, "true\n");
}
