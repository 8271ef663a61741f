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
fn retry_gives_up_at_once_on_an_error_that_its_predicate_refuses() {
    assert_always(
        "(try (retry! {attempts: 9, backoff-ms: 1, retry-if: (fn n (< n 2))} (fn (throw (swap! inc tries)))) n n)",
        json!(2),
    );
}

#[test]
fn jitter_shortens_each_delay_by_chance_and_the_doubling_goes_on() {
    let delays = |seed| {
        let run = seeded("(supervise! {backoff-ms: 100, jitter: 0.25} {a: (fn (fail-until! 5))})", seed);
        serde_json::from_value::<Vec<f64>>(logged(&run, "delay-ms")).unwrap()
    };
    for (delay, full) in delays(1).into_iter().zip([100.0, 200.0, 400.0, 800.0]) {
        assert!(delay > 0.75 * full && delay < full, "{delay} of {full}");
    }
    assert!(delays(1) == delays(1) && delays(1) != delays(2) && delays(1).len() == 4);
    let run = seeded("(seq (retry! {jitter: 0.25} (fn (fail-until! 3))) (jaspr.time.monotonic!))", 1);
    assert!((225.0..300.0).contains(&run.output.trim().parse::<f64>().unwrap()), "{}", run.output);
}

#[test]
fn rest_for_one_restarts_the_later_children_once_they_have_cleaned_up() {
    let run = seeded(
        "(let {child: (fn name ms (fn (finally (seq (print! name) (sleep ms)) (seq (sleep 500) (print! (str \"-\" name))))))}
           (supervise! {strategy: 'rest-for-one}
             {a: (child 'a 5000), b: (fn (seq (sleep 1) (print! 'b) (sleep 9) (fail-until! 2))), c: (fn (seq (sleep 2) ((child 'c 50))))}))",
        3,
    );
    assert_eq!(
        run.output.split('\n').take(8).collect::<Vec<_>>(),
        ["a", "b", "c", "-c", "b", "c", "-c", "-a"]
    );
}

/// `body` has a supervisor `s` that runs.
fn with_supervisor(options: &str, body: &str) -> String {
    format!(
        "(seq-let add! jaspr.supervisor.add! remove! jaspr.supervisor.remove! children! jaspr.supervisor.children!
                  s (jaspr.supervisor.start! {options}) {body})"
    )
}

#[test]
fn an_added_child_is_restarted_and_outlives_the_try_that_added_it() {
    let body = "(seq-let c (chan!) work (fn (seq (recv! c) (send! (fail-until! 2) c) (never)))
                  (seq (try (add! 'a work s) _ null) (send! 1 c) (send! 2 c) ([] (recv! c) (add! 'a work s) (children! s))))";
    assert_always(&with_supervisor("{backoff-ms: 1}", body), json!(["done", false, ["a"]]));
}

#[test]
fn a_removed_child_has_cleaned_up_and_is_not_restarted() {
    let body = "(seq-let up (chan!)
                         _ (add! 'a (fn (finally (seq (close! up) (never)) (seq (children! s) (swap! inc tries)))) s)
                         _ (next! up) removed (remove! 'a s)
                  ([] removed (get! tries) (remove! 'a s) (children! s)))";
    assert_always(&with_supervisor("{}", body), json!([true, 1, false, []]));
    let waiting =
        "(seq (add! 'a (fn (fail-until! 9)) s) (sleep 50) (remove! 'a s) (sleep 9000) (get! tries))";
    assert_eq!(seeded(&with_supervisor("{}", waiting), 1).output, "1\n");
}

#[test]
fn a_stopped_supervisor_has_ended_its_children_and_takes_no_more() {
    let body = "(seq-let up (chan!)
                         _ (add! 'a (fn (finally (seq (close! up) (never)) (seq (remove! 'a s) (swap! inc tries)))) s)
                         _ (next! up) _ (jaspr.supervisor.stop! s)
                  ([] (get! tries) (try (add! 'b (fn 1) s) {err} err) (children! s) (jaspr.supervisor.stop! s)))";
    assert_always(&with_supervisor("{}", body), json!([1, "ChanClosed", [], null]));
}

#[test]
fn a_cleanup_may_ask_a_supervisor_that_is_being_cancelled() {
    let body = "(seq-let up (chan!)
                  (seq (add! 'a (fn (finally (seq (close! up) (never)) (set! (children! s) tries))) s) (next! up)))";
    assert_always(&format!("(seq (try {} _ null) (get! tries))", with_supervisor("{}", body)), json!([]));
}

#[test]
fn a_running_supervisor_gives_up_where_it_was_started() {
    let body = with_supervisor("{max-restarts: 0}", "(seq (add! 'a (fn (throw 'no)) s) (never))");
    assert_always(&format!("(try {body} {{err, child}} ([] err child))"), json!(["LimitExceeded", "a"]));
}

#[test]
fn children_that_come_and_go_leave_nothing_behind() {
    let body = "(loop-as next {n: 0}
                  (if (< n 30000)
                    (seq (add! (str n) (fn n) s) (add! 'idle (fn (never)) s) (remove! 'idle s) (next {n: (inc n)}))
                    n))";
    let run = jaspr(&["eval", "--max-memory", "8M", &program(&with_supervisor("{}", body))], "");
    assert_eq!(run.output, "30000\n", "{}", run.errors);
}

#[test]
fn mistakes_are_explained() {
    assert_fails(&program("(supervise! {} {a: 1})"), 1, &["an object of functions", "as `a`"]);
    assert_fails(
        &program("(supervise! {strategy: 'all} {})"),
        1,
        &["\"one-for-one\", \"rest-for-one\" or \"one-for-all\""],
    );
    assert_fails(&program("(retry! {jitter: 2} (fn 1))"), 1, &["a number from 0 to 1"]);
    assert_fails(
        "(jaspr.supervisor.add! 'a (fn 1) {})",
        1,
        &["`jaspr.supervisor.add!` expected a supervisor"],
    );
    assert_fails(&program("(retry! {tries: 2} (fn 1))"), 1, &["no option `tries`", "attempts"]);
}
