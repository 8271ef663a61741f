//! examples/log-percentiles.jaspr.

use std::fs;
use std::io::Write;

use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};

fn lines(minute: u32, times: impl IntoIterator<Item = u32>) -> String {
    times
        .into_iter()
        .map(|ms| format!("{{\"time\":\"2025-03-01T09:{minute}:30Z\",\"ms\":{ms}}}\r\n"))
        .collect()
}

fn append(path: &str, text: &str) {
    fs::File::options().append(true).create(true).open(path).unwrap().write_all(text.as_bytes()).unwrap();
}

#[test]
fn each_minute_is_summed_up_through_bad_lines_rotation_and_truncation() {
    let project = Project::new(&[]);
    let log = project.file("access.log", &lines(30, (1..=100).rev()));
    let follower = Daemon::start(&["examples/log-percentiles.jaspr", "--from-start", &log]);
    append(&log, &format!("oops\n{{\"ms\":1}}\n{}", lines(31, [7])));
    assert_eq!(follower.line(), r#"{"minute":"2025-03-01 09:30","count":100,"p50":50,"p90":90,"p99":99}"#);
    assert_has(&follower.error_with("skipped a line"), &["oops"]);

    append(&log, &lines(31, [9]));
    fs::rename(&log, format!("{log}.1")).unwrap();
    append(&log, &(lines(31, [8]) + &lines(32, [5])));
    assert_eq!(follower.line(), r#"{"minute":"2025-03-01 09:31","count":3,"p50":8,"p90":9,"p99":9}"#);

    fs::write(&log, lines(33, [1])).unwrap();
    assert_eq!(follower.line(), r#"{"minute":"2025-03-01 09:32","count":1,"p50":5,"p90":5,"p99":5}"#);
}
