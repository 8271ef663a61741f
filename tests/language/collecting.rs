//! Cycles, and fibers that nothing can wake, are freed, and no program can tell.

use crate::common::project::{Project, assert_has};
use crate::common::{Run, jaspr};

const SCHEDULERS: [&str; 3] = ["--threads=1", "--threads=4", "--seed=1"];

/// `litter` makes enough garbage for the collector to run many times.
fn run(options: &[&str], body: &str) -> Run {
    let program = format!(
        "(let {{times: (fn 0 _ null . n f (seq (f) (times (dec n) f))),
                litter: (fn (times 20000 (fn (do (recv! (chan!)) null))))}}\n{body})"
    );
    jaspr(&[&["eval"], options, &["-"]].concat(), program)
}

/// Each turn holds 8 kB or more, so the whole would take over 64 MB.
#[track_caller]
fn assert_freed(turn: &str) {
    for scheduler in SCHEDULERS {
        let body = format!("(times 8000 (fn (seq-let load (range 500) {turn})))");
        let run = run(&["--max-memory=20M", scheduler], &body);
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{scheduler}: {turn}");
    }
}

#[track_caller]
fn assert_outlasts_collecting(body: &str, output: &str) {
    for scheduler in SCHEDULERS {
        let run = run(&[scheduler], body);
        assert_eq!((run.status, run.output.trim()), (0, output), "{scheduler}: {body}\n{}", run.errors);
    }
}

#[test]
fn cycles_of_every_kind_are_freed() {
    for turn in [
        "(let {o: {load, size: (fn (len ('load o)))}} (('size o)))",
        "(let {ring: ([] load ring)} (len ring))",
        "(seq-let r (ref! 0) (set! ([] load r) r))",
        "(seq-let r (ref! 0) (set! (fn ([] load (get! r))) r))",
        "(seq-let c (chan! 1) (send! {load, c} c))",
        "(seq-let c (chan! 1) (seq (send! {load, c} c) (close! c)))",
        "(let {c: (chan!), p: (recv! c)} (send! (fn ([] load p)) c))",
        "(seq-let r (ref! 0) d (dynamic! ([] r load)) (set! d r))",
    ] {
        assert_freed(turn);
    }
}

#[test]
fn a_cycle_through_a_collection_that_shares_with_a_live_one_is_freed() {
    for (base, derived) in [
        ("(make-array (fn i (fn i)) 300)", "(snoc base (fn ([] load o)))"),
        (
            "(from-entries (map (fn i ([] (str i) (fn i))) (range 100)))",
            "(with-key 'own (fn ([] load o)) base)",
        ),
    ] {
        let turn = format!("(fn (let {{load: (range 500), o: {derived}}} (array? o)))");
        let run = run(
            &["--max-memory=40M"],
            &format!("(seq-let base (resolve {base}) (seq (times 20000 {turn}) (array? base)))"),
        );
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{derived}");
    }
}

#[test]
fn fibers_that_nothing_can_wake_are_freed() {
    for turn in [
        "(do (send! load (chan!)) null)",
        "(do (seq (never) load) null)",
        "(do (let {x: (+ x (len load))} ([] x load)) null)",
        "(do (select (recv! (chan!)) _ load (send! 1 (chan!)) _ load) null)",
        "(resolve (take! 2 (map! id (filter! id (forever! load)))))",
        "(timeout 60000 (take! 2 (forever! load)))",
        "(do (try (send! load (chan!)) _ null) null)",
        "(do (choice (seq (recv! (chan!)) load) (inc (recv! (chan!)))) null)",
        "(seq-let a (chan!) b (chan!) (do (send! (recv! a) b) (send! ([] load (recv! b)) a) null))",
        "(seq-let c (chan!) (do (catch (fn _ ([] load c)) (recv! c)) null))",
        "(seq-let c (chan!) d (dynamic! 0) (do (let-dynamic d ([] load c) (recv! c)) null))",
        "(let {c: (chan!), actor: (fn s (actor (+ s (recv! c) (len load))))} (do (actor 0) (send! 1 c)))",
    ] {
        assert_freed(turn);
    }
}

#[test]
fn garbage_is_freed_though_it_was_in_use_for_long_or_is_all_of_a_piece() {
    let window = "(seq-let kept (chan! 2000)
                    (seq (send-all! (range 2000) kept)
                         (times 20000 (fn (seq-let c (chan!) load (range 500)
                                            (do (seq (recv! c) load) (seq (recv! kept) (send! c kept))))))))";
    let crowds = "(times 10 (fn (seq-let c (chan!) (times 2000 (fn (do (send! (range 500) c) null))))))";
    for (scheduler, body) in SCHEDULERS.into_iter().flat_map(|it| [(it, window), (it, crowds)]) {
        let run = run(&["--max-memory=80M", scheduler], body);
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{scheduler}: {body}");
    }
}

#[test]
fn freed_fibers_do_not_count_towards_the_limit() {
    assert_eq!(run(&["--max-fibers=100"], "(litter)").status, 0);
}

#[test]
fn what_can_still_be_used_is_not_freed() {
    assert_outlasts_collecting("(let {o: {n: 7, get: (fn ('n o))}} (seq (litter) (('get o))))", "7");
    assert_outlasts_collecting("(seq-let c (upto! 3) (seq (litter) (collect! c)))", "[0,1,2]");
    assert_outlasts_collecting(
        "(seq-let box (chan! 1)
           (seq (seq-let c (chan!) (do (print! (recv! c)) (send! c box))) (litter) (send! 'woken (recv! box)) (sleep 20)))",
        "woken\nnull",
    );
}

#[test]
fn a_fiber_stays_if_a_cancellation_could_show_it() {
    // A throw by a third fiber wakes the one that waits for the `try`.
    assert_outlasts_collecting(
        "(seq-let go (chan!) done (chan!)
           (do (try (do (throw (recv! go)) (recv! (chan!))) thrown (send! thrown done))
               (seq (litter) (send! 'caught go) (recv! done))))",
        "\"caught\"",
    );
    assert_outlasts_collecting(
        "(try (do (finally (recv! (chan!)) (print! 'cleaned)) (seq (litter) (throw 1))) _ 2)",
        "cleaned\n2",
    );
    // The cleanup wakes a fiber that nothing else could.
    assert_outlasts_collecting(
        "(seq-let done (chan!)
           (seq (seq-let c (chan!) go (chan!)
                  (do (send! (recv! c) done) (choice (finally (never) (send! 'told c)) (seq (litter) 0))))
                (recv! done)))",
        "\"told\"",
    );
    assert_outlasts_collecting(
        "(seq-let kept (ref! 0)
           (seq (try (let {late: (recv! (chan!))} (seq (set! (fn late) kept) (litter))) _ null)
                (try (inc ((get! kept))) {err} err)))",
        "\"Cancelled\"",
    );
}

#[test]
fn a_deadlock_report_counts_the_freed_fibers_that_were_not_cancelled() {
    for scheduler in SCHEDULERS {
        let run = run(
            &[scheduler],
            "(seq (litter) (try (litter) _ null) (timeout 1e6 (litter)) (recv! (chan! \"last\")))",
        );
        assert_eq!(run.status, 3, "{scheduler}");
        assert_has(
            &run.errors,
            &["40001 fibers wait", "40000 fibers wait to receive", "the channel \"last\""],
        );
    }
}

#[test]
fn a_leak_report_counts_freed_fibers() {
    let module = "leak: (fn 0 true . n (do (recv! (chan!)) (leak (dec n))))\ntest.leaks: (leak 20000)";
    let run = Project::new(&[("leaky.jaspr", module)]).jaspr(&["test", "--leaks", "leaky.jaspr"]);
    assert_eq!(run.status, 1);
    assert_has(&(run.output + &run.errors), &["the test left 20000 fibers waiting", "like 19999 more"]);
}

#[test]
fn a_seed_replays_a_run_that_collects() {
    let body = "(seq (try (litter) _ null)
                     (par (times 20 (fn (print! 'a))) (litter) (times 20 (fn (print! 'b))))
                     (jaspr.time.monotonic!))";
    for seed in ["--seed=1", "--seed=2", "--seed=3"] {
        let [first, second] = [(); 2].map(|()| run(&[seed], body).output);
        assert!(first.lines().count() == 41 && first == second, "{seed}");
    }
}

#[test]
fn a_stuck_fiber_is_logged_once_for_its_place() {
    for (stuck, wait) in [
        ("(finally (recv! (chan! \"lost\")) null)", r#"to receive from the channel \"lost\""#),
        ("(finally (let {x: (inc x)} x) null)", "for a value"),
        ("(swap! (fn _ (set! 1 r)) r)", "for a value"),
    ] {
        let body = format!("(seq (times 3 (fn (seq-let r (ref! 0) (do {stuck} null)))) (sleep 10000))");
        let run = run(&["--seed=0"], &body);
        assert_eq!((run.status, run.errors.lines().count()), (0, 1), "{stuck}\n{}", run.errors);
        assert_has(&run.errors, &["stuck", r#""level":"warn""#, "<stdin>:3:", wait]);
    }
}

#[test]
fn a_fiber_that_nobody_waits_for_or_that_means_to_wait_is_not_stuck() {
    for waits in [
        "(recv! (chan!))",
        "(finally (never) null)",
        "(finally (inc (try (never) _ 0)) null)",
        "(try (timeout 9000 (inc (recv! (chan!)))) _ null)",
        "(finally (recv! held) null)",
    ] {
        let run = run(
            &["--seed=0"],
            &format!("(seq-let held (chan!) (do {waits} (seq (sleep 10000) (closed? held))))"),
        );
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{waits}");
    }
}
