//! Refs: writes are atomic and fair, whatever becomes of the writers.

use crate::common::seeded::assert_value;

#[test]
fn concurrent_swaps_lose_nothing_and_call_each_function_once() {
    let program = |count: u32| {
        format!(
            "(let {{r: (ref! 0), calls: (ref! 0)}}
               (seq (for-each (fn i (swap! (fn n (seq (swap! inc calls) (if (= 0 (mod i 5000)) (sleep 1) null) (inc n))) r))
                              (range {count}))
                    ([] (get! r) (get! calls))))"
        )
    };
    crate::common::assert_value(&program(20000), "[20000,20000]");
    assert_value(&program(50), "[50,50]");
}

#[test]
fn a_reader_does_not_wait_for_a_writer() {
    assert_value("(let {r: (ref! 1)} (do (swap! (fn _ (never)) r) (seq (sleep 1) (get! r))))", "1");
}

#[test]
fn a_set_waits_for_the_swap_under_way() {
    assert_value(
        "(let {r: (ref! 1), began: (chan!)}
           (seq (par (swap! (fn n (seq (close! began) (sleep 5) (inc n))) r) (seq (next! began) (set! 10 r)))
                (get! r)))",
        "10",
    );
}

#[test]
fn a_writer_that_throws_or_is_cancelled_changes_nothing_and_gives_way() {
    for writer in [
        "(swap! (fn _ (throw 'no)) r)",
        "(timeout 2 (swap! (fn _ (never)) r))",
        "(timeout 2 (swap! (fn _ ([] (never))) r))",
        "(timeout 2 (set! ([] (never)) r))",
    ] {
        assert_value(&format!("(let {{r: (ref! 1)}} (seq (try {writer} _ null) (swap! inc r)))"), "2");
    }
}

#[test]
fn writers_cancelled_in_the_queue_let_nobody_past_the_holder() {
    assert_value(
        "(let {r: (ref! 1), began: (chan!), go: (chan!)}
           (par (swap! (fn n (seq (close! began) (next! go) (* n 10))) r)
                (seq (next! began)
                     (choice (for-each (fn _ (swap! (const 0) r)) (range 5000)) (sleep 20))
                     (par (seq (sleep 5) (close! go)) (swap! inc r)))))",
        "11",
    );
}

#[test]
fn a_cleanup_can_write_the_ref_that_its_cancelled_body_held() {
    assert_value(
        "(let {r: (ref! 1), began: (chan!)}
           (seq (choice (finally (swap! (fn _ (seq (close! began) (never))) r) (swap! inc r)) (next! began)) (get! r)))",
        "2",
    );
}

#[test]
fn a_collection_grows_in_a_ref() {
    crate::common::assert_value(
        "(let {xs: (ref! []), o: (ref! {})}
           (seq (for-each (fn i (par (swap! (\\ snoc _ ([] i)) xs) (swap! (\\ with-key (str i) ([] i) _) o))) (range 50000))
                ([] (len (get! xs)) (size (get! o)))))",
        "[50000,50000]",
    );
}

#[test]
fn arguments_the_wrong_way_round_get_a_hint() {
    assert_value("(try (swap! (ref! 1) inc) {hint} hint)", r#""`swap!` takes a ref last""#);
    assert_value("(try (set! (ref! 1) 2) {err} err)", r#""BadArgs""#);
}
