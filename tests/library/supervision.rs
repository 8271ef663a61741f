//! `jaspr.supervisor`. Under a seed the clock is virtual, so delays are exact and cost nothing.

use serde_json::{Value, json};

use crate::common::{Run, assert_fails, eval_on_each_thread_count, jaspr};

fn program(body: &str) -> String {
    format!(
        "(let {{supervise!: jaspr.supervisor.supervise!, retry!: jaspr.supervisor.retry!,
                tries: (ref! 0), fail-until!: (fn n (if (< (swap! inc tries) n) (throw 'again) 'done))}} {body})"
    )
}

fn seeded(body: &str, seed: u32) -> Run {
    jaspr(&["eval", "--seed", &seed.to_string(), &program(body)], "")
}

#[track_caller]
fn assert_always(body: &str, expected: Value) {
    for run in (0..8).map(|seed| seeded(body, seed)).chain(eval_on_each_thread_count(&program(body))) {
        assert_eq!(
            serde_json::from_str::<Value>(&run.output).ok().as_ref(),
            Some(&expected),
            "{}",
            run.errors
        );
    }
}

fn logged(run: &Run, key: &str) -> Value {
    run.errors.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()[key].take()).collect()
}

#[test]
fn each_restart_is_logged_and_waits_twice_as_long_up_to_the_cap() {
    let run = seeded(
        "(seq (supervise! {backoff-ms: 100, max-backoff-ms: 300} {a: (fn (fail-until! 5))}) (round (jaspr.time.monotonic!)))",
        0,
    );
    assert_eq!(logged(&run, "delay-ms"), json!([100, 200, 300, 300]));
    assert_eq!(logged(&run, "child"), json!(["a", "a", "a", "a"]));
    assert_eq!(logged(&run, "error")[0], "again");
    assert_eq!(logged(&run, "place")[0], "<expression>:2:81");
    assert_eq!(run.output, "900\n");
}

#[test]
fn failures_that_are_far_apart_never_reach_the_limit() {
    let run = seeded("(supervise! {max-restarts: 1} {a: (fn (seq (sleep 61000) (fail-until! 4)))})", 0);
    assert_eq!((run.status, logged(&run, "delay-ms")), (0, json!([100, 100, 100])));
}

#[test]
fn at_the_limit_the_others_are_cleaned_up_and_the_parent_gets_the_throw() {
    assert_always(
        "(let {up: (chan!), cleaned: (ref! false)}
           (try (supervise! {max-restarts: 2, backoff-ms: 1}
                  {bad: (fn (seq (next! up) (fail-until! 99))),
                   good: (fn (finally (seq (close! up) (never)) (set! true cleaned)))})
             {err, child, cause} ([] err child cause (get! tries) (get! cleaned))))",
        json!(["LimitExceeded", "bad", "again", 3, true]),
    );
}

#[test]
fn only_one_for_all_restarts_the_siblings() {
    for (strategy, starts) in [("one-for-one", 1), ("one-for-all", 2)] {
        let body = format!(
            "(let {{starts: (ref! 0), up: (chan!), over: (chan!)}}
               (seq (supervise! {{strategy: '{strategy}, backoff-ms: 1}}
                      {{a: (fn (seq (next! up) (fail-until! 2) (close! over))),
                        b: (fn (seq (swap! inc starts) (close! up) (next! over)))}})
                    (get! starts)))"
        );
        assert_always(&body, json!(starts));
    }
}

#[test]
fn supervisors_nest() {
    assert_always(
        "(supervise! {backoff-ms: 1} {inner: (fn (supervise! {max-restarts: 1, backoff-ms: 1} {a: (fn (fail-until! 5))}))})",
        json!({"inner": {"a": "done"}}),
    );
}

#[test]
fn what_a_child_leaves_running_stays_supervised() {
    assert_always(
        "(let {results: (chan!)}
           (seq (supervise! {backoff-ms: 1} {a: (fn (do (seq (sleep 1) (send! (fail-until! 3) results)) 'up))})
                (recv! results)))",
        json!("done"),
    );
}

#[test]
fn cancelling_a_supervisor_stops_its_restarts() {
    let run = seeded(
        "(seq (choice (supervise! {} {a: (fn (fail-until! 99))}) (sleep 150)) (sleep 9000) (get! tries))",
        1,
    );
    assert_eq!(run.output, "2\n");
}

#[test]
fn retry_throws_the_last_error_and_keeps_what_a_success_opened() {
    assert_always("(try (retry! {backoff-ms: 1} (fn (throw (swap! inc tries)))) n n)", json!(3));
    assert_always(
        "(collect! (retry! {backoff-ms: 1} (fn (seq (fail-until! 2) (upto! 3)))))",
        json!([0, 1, 2]),
    );
}

#[test]
fn mistakes_are_explained() {
    assert_fails(&program("(supervise! {} {a: 1})"), 1, &["an object of functions", "as `a`"]);
    assert_fails(&program("(supervise! {strategy: 'all} {})"), 1, &["\"one-for-one\" or \"one-for-all\""]);
    assert_fails(&program("(retry! {tries: 2} (fn 1))"), 1, &["no option `tries`", "attempts"]);
}
