//! `jaspr.metrics`.

use crate::common::project::assert_has;
use crate::common::{Run, assert_fails, jaspr};

fn run(options: &[&str], steps: &str) -> Run {
    let program = format!(
        "(let {{add!: jaspr.metrics.add!, set!: jaspr.metrics.set!, observe!: jaspr.metrics.observe!,
                describe!: jaspr.metrics.describe!}}
           (seq {steps} (jaspr.metrics.report!)))"
    );
    jaspr(&[&["eval"], options, &["-"]].concat(), program)
}

fn report(options: &[&str], steps: &str) -> String {
    let run = run(options, steps);
    serde_json::from_str(&run.output).unwrap_or_else(|_| panic!("{}", run.errors))
}

#[test]
fn each_kind_is_written_as_prometheus_reads_it() {
    let text = report(
        &[],
        r#"(add! "hits" {b: 2, a: "x", c: null} 1) (add! "hits" {a: "x", b: "2", d: ""} 0.5)
           (set! "depth" {} 3) (set! "depth" {} -Infinity)
           (describe! "size" {help: "a\\b\nc", buckets: '[1 10]})
           (for-each (fn n (observe! "size" {ok: true} n)) '[1 2 10 11])"#,
    );
    let expected = r#"# TYPE depth gauge
depth -Inf
# TYPE hits counter
hits{a="x",b="2"} 1.5
# HELP size a\\b\nc
# TYPE size histogram
size_bucket{ok="true",le="1"} 1
size_bucket{ok="true",le="10"} 3
size_bucket{ok="true",le="+Inf"} 4
size_sum{ok="true"} 24
size_count{ok="true"} 4
# TYPE jaspr_fibers gauge
"#;
    assert!(text.starts_with(expected), "{text}");
    assert_has(&text, &["\nprocess_cpu_seconds_total "]);
}

#[test]
fn a_label_stays_text() {
    let text = report(&[], r#"(add! "hits" {path: "\"} 9\nforged{a=\"\\"} 1)"#);
    assert_has(&text, &[r#"hits{path="\"} 9\nforged{a=\"\\"} 1"#]);
}

#[test]
fn no_count_is_lost_between_threads() {
    let text =
        report(&["--threads", "4"], r#"(for-each (fn _ (seq (sleep 0) (add! "hits" {} 1))) (range 20000))"#);
    assert_has(&text, &["\nhits 20000\n"]);
}

#[test]
fn series_past_the_limit_are_counted_together_with_one_warning() {
    let run = run(&[], r#"(for-each (fn id (add! "hits" {id} 1)) (range 10050))"#);
    assert_has(&run.output, &[r#"hits{overflow=\"true\"} 50"#]);
    assert_eq!(run.errors.matches("\"metric\":\"hits\"").count(), 1, "{}", run.errors);
}

#[test]
fn a_sandbox_and_a_seed_show_nothing_of_the_process() {
    for option in ["--sandbox", "--seed=1"] {
        let text = report(&[option], "null");
        assert!(text.contains("jaspr_fibers ") && !text.contains("process_"), "{text}");
    }
}

#[test]
fn what_would_spoil_the_report_is_refused() {
    for (steps, phrase) in [
        (r#"(add! "my-hits" {} 1)"#, "a metric's name"),
        (r#"(add! "hits" {"a b": 1} 1)"#, "no name for a label"),
        (r#"(observe! "size" {le: 1} 1)"#, "no name for a label"),
        (r#"(add! "hits" {a: {}} 1)"#, "a string, a number or a boolean"),
        (r#"(add! "hits" {} -1)"#, "a counter only rises"),
        (r#"(observe! "size" {} NaN)"#, "a finite number"),
        (r#"(add! "hits" {} 1) (set! "hits" {} 1)"#, "is a counter, and not a gauge"),
        (r#"(observe! "size" {} 1) (add! "size_count" {} 1)"#, "a line of the histogram `size`"),
        (r#"(add! "size_sum" {} 1) (observe! "size" {} 1)"#, "a line of the histogram `size`"),
        (r#"(set! "jaspr_fibers" {} 1)"#, "the runtime's own"),
        (r#"(describe! "size" {buckets: '[2 1]})"#, "that rise"),
        (r#"(observe! "size" {} 1) (describe! "size" {buckets: '[1]})"#, "other buckets"),
    ] {
        assert_has(&run(&[], steps).errors, &["BadArgs", phrase]);
    }
    assert_fails(
        r#"(for-each (fn n (jaspr.metrics.set! (str "m" n) {} 1)) (range 10001))"#,
        1,
        &["LimitExceeded"],
    );
}
