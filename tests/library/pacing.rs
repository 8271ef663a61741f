//! Rate limits, debouncing and batches. Under a seed the clock is virtual, so their times are exact.

use crate::common::seeded::{assert_fails, assert_value};
use crate::common::{explore, jaspr};

/// Each message of `stage` with the time at which it came, where `c` gives each of `times` at that time.
#[track_caller]
fn assert_timed(stage: &str, times: &str, expected: &str) {
    let program = format!(
        "(let {{now!: (fn (round (jaspr.time.monotonic!))),
                c: (map! (fn time (seq (sleep (- time (now!))) time)) (stream! '{times}))}}
           (collect! (map! (fn x ([] x (now!))) {stage})))"
    );
    let outcomes: Vec<_> = explore(20, &program).into_iter().map(|mut run| run["value"].take()).collect();
    assert_eq!(outcomes, [serde_json::from_str::<serde_json::Value>(expected).unwrap()], "{stage}");
}

#[test]
fn a_rate_limit_holds_in_every_window_and_saves_nothing_up() {
    assert_timed(
        "(rate-limit! 2 100 c)",
        "[0 90 91 92 1000 1001 1002]",
        "[[0,0],[90,90],[91,100],[92,190],[1000,1000],[1001,1001],[1002,1100]]",
    );
}

#[test]
fn a_rate_limit_counts_from_when_a_slow_reader_received() {
    let program = "(let {permits: (rate-limit! 2 100 (forever! true))}
                     (seq (sleep 500) (sort (map (fn _ (seq (recv! permits) (round (jaspr.time.monotonic!)))) (range 5)))))";
    assert_eq!(jaspr(&["eval", "--seed", "1", program], "").output, "[500,500,600,600,700]\n");
}

#[test]
fn a_debounce_gives_the_last_of_each_burst() {
    assert_timed("(debounce! 50 c)", "[0 10 59 200 300 310]", "[[59,109],[200,250],[310,310]]");
}

#[test]
fn a_batch_goes_on_when_it_is_full_or_old() {
    assert_timed(
        "(batch! 3 50 c)",
        "[0 1 2 3 40 60 200]",
        "[[[0,1,2],2],[[3,40],53],[[60],110],[[200],200]]",
    );
}

#[test]
fn nulls_are_messages_and_an_empty_stream_gives_none() {
    assert_value("(collect! (batch! 5 60000 (stream-of! null false)))", "[[null,false]]");
    assert_value("(collect! (debounce! 60000 (stream-of! 1 null)))", "[null]");
    assert_value("(collect! (rate-limit! 2 60000 (stream-of! null false)))", "[null,false]");
    assert_value("(collect! (batch! 5 1 (debounce! 1 (rate-limit! 1 1 (empty-stream!)))))", "[]");
}

#[test]
fn closing_the_output_closes_the_input_even_in_a_wait() {
    for stage in ["rate-limit! 1 1e9", "debounce! 1e9", "batch! 9 1e9"] {
        let program = format!(
            "(seq-let c (chan! 2) _ (send! 1 c) _ (send! 2 c) out ({stage} c)
               (seq (choice (take! 2 out) (sleep 1)) (close! out) (loop-as wait {{}} (if (closed? c) true (seq (sleep 1) (wait {{}}))))))"
        );
        assert_value(&program, "true");
    }
}

#[test]
fn mistakes_are_explained() {
    assert_fails("(rate-limit! 0 10 (upto! 1))", 1, &["`rate-limit!` expected a whole number from 1 as `n`"]);
    assert_fails("(debounce! (upto! 1) 10)", 1, &["takes a channel last"]);
    assert_fails("(batch! 2 0 (upto! 1))", 1, &["a positive number of milliseconds"]);
}
