//! The examples that talk to the world outside, as real processes.

use crate::common::client::Client;
use crate::common::daemon::Daemon;
use crate::common::jaspr;
use crate::common::project::assert_has;

#[test]
fn chat_members_hear_each_other_come_talk_and_go() {
    let server = Daemon::start(&["examples/chat-server.jaspr", "0"]);
    let port = server.port();
    let [mut ada, mut bo, silent] = [(); 3].map(|()| Client::connect(port));
    assert_eq!([ada.line(), bo.line()], ["What is your name?"; 2]);
    assert_eq!(ada.ask("ada\r"), "* ada joined");
    assert_eq!(bo.ask("ada"), "What is your name?");
    assert_eq!([bo.ask("bo"), ada.line()], ["* bo joined"; 2]);
    drop(silent);
    assert_eq!([bo.ask("ça va?"), ada.line()], ["bo: ça va?"; 2]);
    drop(bo);
    assert_eq!(ada.line(), "* bo left");
    server.signal("TERM");
    assert_eq!(ada.rest(), "");
}

#[test]
fn the_job_runner_outlives_bad_failing_and_stuck_jobs() {
    let mut runner = Daemon::start(&["examples/job-runner.jaspr"]);
    runner.write("not a job\n\n");
    assert_has(&runner.error_with("restarting"), &["ParseFailed"]);
    for (job, report) in [
        (r#""argv": ["false"]"#, r#""ok":false,"why":"the exit status was 1""#),
        (
            r#""argv": ["sleep", "600"], "timeout-ms": 10"#,
            r#""ok":false,"why":"the body of `timeout` did not finish within 10 ms""#,
        ),
        (r#""argv": ["echo", "hello"]"#, r#""ok":true,"output":"hello\n""#),
    ] {
        runner.write(format!("{{\"name\": \"a\", {job}}}\n"));
        assert_eq!(runner.line(), format!("{{\"name\":\"a\",{report}}}"));
    }
    runner.close_input();
    assert_eq!(runner.finish().status, 0);
}

#[test]
fn the_filter_answers_each_line_as_it_comes() {
    let mut filter = Daemon::start(&["examples/jsonl-filter.jaspr", "level", "error", "id"]);
    filter
        .write("{\"level\": \"info\", \"id\": 1}\n[]\n\n{\"level\": \"error\", \"id\": 9007199254740993}\n");
    assert_eq!(filter.line(), r#"{"id":9007199254740993}"#);
    filter.close_input();
    let run = filter.finish();
    assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (0, "", ""));
}

#[test]
fn the_filter_reports_a_bad_line_and_goes_on() {
    let run =
        jaspr(&["examples/jsonl-filter.jaspr", "n", "1"], "\u{FEFF}{\"n\":1}\r\n{oops\r\n{\"n\":1,\"b\":2}");
    assert_eq!((run.status, run.output.as_str()), (1, "{\"n\":1}\n{\"n\":1,\"b\":2}\n"));
    assert_has(&run.errors, &["line 2, column 2"]);
    assert_eq!(jaspr(&["examples/jsonl-filter.jaspr"], "").status, 2);
}

#[test]
fn the_json_lines_filter_goes_on_after_a_line_that_is_not_text() {
    let run =
        jaspr(&["examples/jsonl-filter.jaspr", "k", "1"], b"{\"k\":1}\nb\xE9\noops\n{\"k\":1,\"n\":4}\n");
    assert_eq!((run.status, run.output.as_str()), (1, "{\"k\":1}\n{\"k\":1,\"n\":4}\n"), "{}", run.errors);
    assert_has(&run.errors, &["line 2: ", "not valid UTF-8", "line 3, column 1: not JSON"]);
}
