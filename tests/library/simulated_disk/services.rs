//! Whole services on a simulated disk and network.

use super::program;
use crate::common::project::{Project, assert_has};

const EXAMPLE: &str = include_str!("../../../examples/key-value.jaspr");
const TEST: &str = include_str!("../../../benches/simulation/key-value.jaspr");

/// The report of the benchmark's test of `example`, which must be the same on one thread and on two.
#[track_caller]
fn report(example: &str, status: i32) -> String {
    let path = "benches/simulation/key-value.jaspr";
    let project = Project::new(&[("examples/key-value.jaspr", example), (path, TEST)]);
    let [one, two] = ["--threads=1", "--threads=2"]
        .map(|threads| project.jaspr(&["test", "--simulate", "--explore=100", threads, path]));
    assert_eq!((one.status, &one.output, &one.errors), (status, &two.output, &two.errors));
    assert!(!project.0.join("store.json.db").exists());
    one.output
}

#[test]
fn the_key_value_example_loses_no_acknowledged_write() {
    assert_has(&report(EXAMPLE, 0), &["1 passed"]);
}

#[test]
fn a_store_that_answers_before_it_has_saved_is_caught() {
    let hasty = "(if (= method 'PUT) (seq (jaspr.actor.cast! ([] method (slice-chars 1 path) (from-json body)) \"data\") {status: 204})
                   (answer! {method, path, body})))
                 answer!: (fn {method, path, body}";
    let start = "respond!: (fn {method, path, body}";
    assert_has(&report(&EXAMPLE.replace(start, &format!("{start} {hasty}")), 1), &["crashed", "0 passed"]);
}

#[test]
fn files_are_served_and_uploaded_as_they_really_are() {
    let project =
        Project::new(&[("site/real.txt", "real"), ("site/docs/index.html", "index"), ("secret", "s")]);
    for (target, link) in
        [("real.txt".into(), "in"), ("../secret".into(), "out"), (project.0.join("site/real.txt"), "whole")]
    {
        std::os::unix::fs::symlink::<std::path::PathBuf, _>(target, project.0.join("site").join(link))
            .unwrap();
    }
    let body = r#"(seq-let files (jaspr.http.files "site")
                           {port} (jaspr.http.serve! {port: 0}
                                    (fn {method: 'PUT, body} (seq (write! body 'site/new.txt) {status: 204}) . request (files request)))
                           ask! (fn path more (jaspr.http.request! (merge {url: (str "http://127.0.0.1:" port path)} more)))
                           _ (ask! "/" {method: 'PUT, bytes: (jaspr.file.chunks! 'secret)})
                           {headers: {etag}} (ask! "/new.txt" {})
                    ([] (map (fn path (case (ask! path {}) {status: 200, body} body {status} status))
                             '["/real.txt" "/new.txt" "/docs" "/in" "/out" "/whole" "/none" "/real.txt/x"])
                        ('body (ask! "/real.txt" {headers: {range: "bytes=1-2"}}))
                        ('status (ask! "/new.txt" {headers: {if-none-match: etag}}))))"#;
    // The end of a `try` stops the server.
    let run = project.eval_in_both_worlds(&program(&format!("(try {body} error error)")));
    assert_eq!(
        run.output.trim_end(),
        r#"[["real","s","index","real",404,"real",404,404],"ea",304]"#,
        "{}",
        run.errors
    );
}
