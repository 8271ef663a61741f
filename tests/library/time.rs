//! `jaspr.time` and `jaspr.random`: what must hold whatever the clock and the generator give.

use crate::common::{assert_fails, assert_value};

#[test]
fn a_date_survives_being_written_and_read() {
    let times = "'[0 -1 951782400000 253402300799999 -62198755200000]";
    assert_value(&format!("(= {times} (map (comp jaspr.time.from-iso jaspr.time.to-iso) {times}))"), "true");
    assert_value(
        "(map jaspr.time.to-iso '[-0.5 253402300799999])",
        r#"["1969-12-31T23:59:59.999Z","9999-12-31T23:59:59.999Z"]"#,
    );
}

#[test]
fn the_usual_spellings_of_a_time_are_read() {
    for text in [
        "2000-02-29",
        "2000-02-29 00:00",
        "2000-02-28T19:00:00-05:00",
        "20000229T000000Z",
        "2000-02-29T00:00:00.0009999999Z",
        "2000-02-29t23:59:00,000999999999999999999999+23:59",
        "2000-02-29T01:00:00.0009+01:00[Europe/Paris]",
    ] {
        assert_value(&format!(r#"(jaspr.time.from-iso "{text}")"#), "951782400000");
    }
}

#[test]
fn what_is_not_a_time_is_refused() {
    for text in [
        "",
        "2023-02-29",
        "17/05/2024",
        "2024-05-17T25:00Z",
        "2024-05-17T09:30[Europe/Paris]",
        "2024-05-17T09:30+25:00",
        "2024-05-17T09:30-24:00",
        "2024-05-17T09:30+2400",
        "2024-05-17T09:30+01:60",
        "2024-05-17T09:30Z[+25:00]",
        "2024-05-17T09:30:00.Z",
    ] {
        assert_fails(
            &format!(r#"(jaspr.time.from-iso "{text}")"#),
            1,
            &["error[ParseFailed]", "expected an ISO 8601 date"],
        );
    }
    for time in ["NaN", "1e300", "9223372036854775807", "253402300800000"] {
        assert_fails(&format!("(jaspr.time.to-iso {time})"), 1, &["error[BadArgs]", "within the years"]);
    }
}

#[test]
fn ticks_that_a_slow_reader_misses_are_skipped() {
    let program = "
        (seq-let ticks (jaspr.time.ticks! 2) _ (sleep 41) first (recv! ticks) second (recv! ticks)
          ([] first (> second 20) (close! ticks)))";
    assert_value(program, "[1,true,true]");
}

#[test]
fn no_tick_comes_early() {
    let program = "
        (seq-let start (jaspr.time.monotonic!) ticks (jaspr.time.ticks! 3) _ (recv! ticks) n (recv! ticks)
          ([] (>= (- (jaspr.time.monotonic!) start) (- (* 3 n) 0.001)) (close! ticks)))";
    assert_value(program, "[true,true]");
}

#[test]
fn closing_a_ticker_lets_the_program_end_without_waiting_for_a_tick() {
    assert_value("(seq-let ticks (jaspr.time.ticks! 1e9) _ (sleep 1) (close! ticks))", "true");
}

#[test]
fn a_cancelled_ticker_closes_its_stream() {
    assert_value("(closed? (try (jaspr.time.ticks! 1e9) _ null))", "true");
    let lost = "(choice (seq (send! (jaspr.time.ticks! 1e9) c) (never)) (recv! c))";
    assert_value(&format!("(let {{c: (chan!)}} ('done (next! {lost})))"), "true");
}

#[test]
fn a_period_must_be_positive() {
    for period in ["0", "-1", "NaN", "Infinity", "'soon"] {
        assert_fails(
            &format!("(jaspr.time.ticks! {period})"),
            1,
            &["error[BadArgs]", "`jaspr.time.ticks!` expected a positive"],
        );
    }
}

#[test]
fn every_possible_choice_is_made_and_no_other() {
    let outcomes = |draw: &str| format!("(sort (uniq (make-array (fn _ {draw}) 2000)))");
    assert_value(&outcomes("(jaspr.random.integer! 3)"), "[0,1,2]");
    assert_value(&outcomes("(floor (* 4 (jaspr.random.float!)))"), "[0,1,2,3]");
    assert_value(&outcomes("(jaspr.random.pick! '[a b])"), r#"["a","b"]"#);
    assert_value(
        &outcomes("(jaspr.random.shuffle! '[1 2 3])"),
        "[[1,2,3],[1,3,2],[2,1,3],[2,3,1],[3,1,2],[3,2,1]]",
    );
}

#[test]
fn there_is_no_choice_among_nothing() {
    assert_fails("(jaspr.random.integer! 0)", 1, &["error[BadArgs]", "from 1 up"]);
    assert_fails("(jaspr.random.pick! [])", 1, &["error[BadArgs]", "not empty"]);
    assert_value("(jaspr.random.shuffle! [])", "[]");
}

#[test]
fn uuids_differ_and_are_of_version_4() {
    let program = r#"
        (let {ids: (make-array (fn _ (jaspr.random.uuid!)) 1000),
              form: "^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$"}
          ([] (uniq? ids) (all? (partial jaspr.regex.match? form) ids)))"#;
    assert_value(program, "[true,true]");
}
