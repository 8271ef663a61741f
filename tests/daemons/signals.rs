//! How a real process prints, stops and tells its service manager.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::process::{Child, Command, Stdio};

use crate::common::command;
use crate::common::daemon::{Daemon, PATIENCE, wait_until};
use crate::common::project::{Project, assert_has};

/// Prints `ready`, waits for ever, and has this cleanup.
fn with_cleanup(cleanup: &str) -> String {
    format!(r#"(finally (seq (print! "ready") (sleep 1e9)) {cleanup})"#)
}

fn start(options: &[&str], program: &str) -> Daemon {
    let daemon = Daemon::of(command().arg("eval").args(options).arg(program));
    daemon.line_with("ready");
    daemon
}

fn shell(script: &str, program: &str) -> String {
    let arguments = ["-c", script, env!("CARGO_BIN_EXE_jaspr"), program];
    String::from_utf8(Command::new("sh").args(arguments).output().unwrap().stdout).unwrap()
}

const ENDLESS_PRINTING: &str = r#"(let {go: (fn n (seq (print! "line " n) (go (inc n))))} (go 0))"#;

#[test]
fn a_signal_runs_the_cleanups_and_sets_the_status() {
    for (signal, status) in [("TERM", 0), ("INT", 130)] {
        for threads in ["1", "4"] {
            let daemon = start(&["--threads", threads], &with_cleanup(r#"(seq (sleep 20) (print! "tidy"))"#));
            daemon.signal(signal);
            let run = daemon.finish();
            assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (status, "tidy\n", ""));
        }
    }
}

#[test]
fn a_signal_stops_a_busy_loop_on_either_scheduler() {
    for options in [["--threads", "1"], ["--seed", "3"]] {
        let program = r#"(let {spin: (fn (spin))} (finally (seq (print! "ready") (spin)) (print! "tidy")))"#;
        let daemon = start(&options, program);
        daemon.signal("TERM");
        let run = daemon.finish();
        assert_eq!((run.status, run.output.as_str()), (0, "tidy\n"));
    }
}

#[test]
fn a_cleanup_that_outlasts_the_grace_period_is_cut_short() {
    let daemon = start(&["--grace", "100ms"], &with_cleanup("(sleep 1e9)"));
    daemon.signal("TERM");
    let run = daemon.finish();
    assert_eq!(run.status, 143);
    assert_has(&run.errors, &["the grace period"]);
}

#[test]
fn a_cleanup_can_throw_or_choose_the_status() {
    for (cleanup, status) in [("(throw {err: 'Untidy})", 1), ("(exit! 7)", 7)] {
        let daemon = start(&[], &with_cleanup(cleanup));
        daemon.signal("TERM");
        assert_eq!(daemon.finish().status, status, "{cleanup}");
    }
}

#[test]
fn a_second_signal_ends_the_process_at_once() {
    for (second, status) in [("TERM", 143), ("INT", 130)] {
        let daemon = start(&["--grace", "1000"], &with_cleanup(r#"(seq (print! "tidying") (sleep 1e9))"#));
        daemon.signal("TERM");
        daemon.line_with("tidying");
        daemon.signal(second);
        assert_eq!(daemon.finish().status, status);
    }
}

#[cfg(feature = "http")]
fn request(port: u16) -> TcpStream {
    let mut connection = TcpStream::connect(("127.0.0.1", port)).unwrap();
    connection.write_all(b"GET / HTTP/1.1\r\nhost: test\r\n\r\n").unwrap();
    connection
}

/// A server that has been sent SIGTERM while its handler evaluates `wait`, and the connection of that request.
#[cfg(feature = "http")]
fn stopped_in_mid_request(grace: &str, wait: &str) -> (Daemon, u16, TcpStream) {
    use crate::common::daemon::STOPPING;

    let program = format!(
        r#"$import: {{http: "jaspr.http"}}
        stopping: {STOPPING}
        handle: (fn request (seq stopping (print! "handling") {wait} (print! "handled") {{body: "done"}}))
        $main: (finally (seq-let {{port}} (http.serve! {{}} handle) (seq (print! port) (sleep 1e9))) (print! "tidy"))"#
    );
    let mut daemon = Daemon::start(&["run", "--grace", grace, "-"]);
    daemon.write(program);
    daemon.close_input();
    let port = daemon.port();
    let connection = request(port);
    daemon.line_with("handling");
    daemon.signal("TERM");
    (daemon, port, connection)
}

#[test]
#[cfg(feature = "http")]
fn a_request_in_flight_is_answered_before_the_cleanups() {
    let (daemon, _, mut connection) = stopped_in_mid_request("1000", "(seq (next! stopping) (sleep 100))");
    let mut response = String::new();
    connection.read_to_string(&mut response).unwrap();
    assert!(response.starts_with("HTTP/1.1 200") && response.ends_with("done"), "{response}");
    let run = daemon.finish();
    assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (0, "handled\ntidy\n", ""));
}

#[test]
#[cfg(feature = "http")]
fn an_endless_response_does_not_spoil_a_stop() {
    for (kind, grace, is_whole) in [("text/event-stream", "1000", true), ("text/plain", "4", false)] {
        let program = format!(
            r#"(let {{feed: (fn c (seq (send! 'x c) (print! "fed") (sleep 20) (feed c))),
                     handle: (fn _ (let {{body: (chan!)}} (do (feed body) {{body, headers: {{content-type: "{kind}"}}}})))}}
                 (seq-let {{port}} (jaspr.http.serve! {{}} handle) (print! port)))"#
        );
        let daemon = Daemon::start(&["eval", "--grace", grace, &program]);
        let (mut connection, mut response) = (request(daemon.port()), String::new());
        daemon.line_with("fed");
        daemon.signal("TERM");
        connection.read_to_string(&mut response).unwrap();
        let run = daemon.finish();
        assert_eq!((run.status, response.ends_with("0\r\n\r\n")), (0, is_whole), "{}", run.errors);
        assert_eq!(run.errors.contains("broken off"), !is_whole);
    }
}

#[test]
#[cfg(feature = "http")]
fn a_stopping_server_accepts_no_more() {
    let (mut daemon, port, _connection) = stopped_in_mid_request("1000", "(sleep 1e9)");
    wait_until("the port was closed", || TcpStream::connect(("127.0.0.1", port)).is_err());
    assert!(daemon.is_running());
}

#[test]
#[cfg(feature = "http")]
fn a_request_that_never_ends_leaves_time_for_the_cleanups() {
    let (daemon, _, _connection) = stopped_in_mid_request("1", "(sleep 1e9)");
    let run = daemon.finish();
    assert_eq!((run.status, run.output.as_str()), (143, "tidy\n"));
    assert_has(&run.errors, &["the requests in flight (1)"]);
}

#[test]
#[cfg(feature = "http")]
fn cleanups_run_though_a_handler_outlives_its_server() {
    let program = r#"(let {handle: (fn request (finally (seq (print! "handling") (never)) (seq (print! "left") (sleep 500))))}
        (finally (seq-let {port} (jaspr.http.serve! {} handle) (seq (print! port) (never))) (print! "tidy")))"#;
    let daemon = Daemon::start(&["eval", "--threads", "1", program]);
    let connection = request(daemon.port());
    daemon.line_with("handling");
    drop(connection);
    daemon.line_with("left");
    daemon.signal("TERM");
    let run = daemon.finish();
    assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (0, "tidy\n", ""));
}

#[test]
fn a_signal_that_the_program_listens_for_does_not_stop_it_or_count_as_the_first() {
    let program = r#"(seq-let signals (jaspr.os.signals! 'SIGINT)
        (finally (seq (print! "ready") (for-each! print! signals)) (print! "tidy")))"#;
    let daemon = start(&[], program);
    for _ in 0..2 {
        daemon.signal("INT");
        assert_eq!(daemon.line(), "SIGINT");
    }
    daemon.signal("TERM");
    let run = daemon.finish();
    assert_eq!((run.status, run.output.as_str()), (0, "tidy\n"));
}

#[test]
fn sigquit_prints_the_fibers_and_the_program_goes_on() {
    let program = r#"(let {jobs: (chan! "jobs"), spin: (fn (spin))} [(recv! jobs) (seq (sleep 50) (print! "ready") (spin))])"#;
    let daemon = start(&[], program);
    daemon.signal("QUIT");
    assert_has(&daemon.error_with("the channel \"jobs\""), &["waiting at <expression>:1:49 to receive"]);
    daemon.signal("TERM");
    assert_eq!(daemon.finish().status, 0);
}

#[test]
fn every_line_arrives_in_order_and_without_waiting_for_more() {
    let program = r#"(let {go: (fn n (if (< n 50000) (seq (print! n) (go (inc n))) (sleep 1e9)))} (go 0))"#;
    let daemon = Daemon::start(&["eval", program]);
    (0..50000).for_each(|number| assert_eq!(daemon.line(), number.to_string()));
}

#[test]
fn both_streams_keep_their_order_in_one_pipe_and_are_flushed_before_a_report() {
    let program = "(let {go: (fn n (if (< n 9000) (seq (print! n) (eprint! (inc n)) (go (+ n 2))) (throw 'over)))} (go 0))";
    let text = shell(r#""$0" eval "$1" 2>&1"#, program);
    let numbers: String = (0..9000).map(|number| format!("{number}\n")).collect();
    assert!(text.strip_prefix(&numbers).is_some_and(|rest| rest.starts_with("error")), "{text}");
}

#[test]
fn a_closed_output_ends_a_script_quietly_after_its_cleanups() {
    let program = format!(r#"(finally {ENDLESS_PRINTING} (eprint! "tidy"))"#);
    let text = shell(
        r#"exec 3>&1; { "$0" eval "$1" 2>&3; echo "status $?" >&3; } | head -n 1 >/dev/null"#,
        &program,
    );
    assert_eq!(text, "tidy\nstatus 0\n");
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_is_a_failure_even_at_the_very_end() {
    let text = shell(r#"echo "$1" | "$0" run - 2>&1 >/dev/full; echo "status $?""#, "(print! (range 5000))");
    assert_has(&text, &["WriteFailed", "status 1"]);
}

/// A process that has more output than a pipe holds, of which nothing is read. Its cleanup has run.
fn stopped_while_stalled(grace: &str) -> Child {
    let program = format!(
        r#"(finally (seq (print! (range 50000)) (eprint! "ready") {ENDLESS_PRINTING}) (seq (print! "last") (eprint! "tidy")))"#
    );
    let arguments = ["eval", "--threads", "1", "--grace", grace, &program];
    let mut child = command().args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    stop_when_ready(&mut child);
    child
}

fn stop_when_ready(child: &mut Child) {
    let mut errors = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(errors.next().unwrap(), "ready");
    shell(r#"sleep 0.2; kill -s TERM "$1""#, &child.id().to_string());
    assert_eq!(errors.next().unwrap(), "tidy");
}

#[test]
fn a_reader_that_never_reads_does_not_keep_a_stopped_process_alive() {
    let mut child = stopped_while_stalled("1");
    wait_until("it ended", || child.try_wait().unwrap().is_some());
    assert_eq!(child.wait().unwrap().code(), Some(143));
}

#[test]
fn a_pipe_that_is_full_from_the_start_does_not_keep_cleanups_from_running() {
    let (_reader, mut writer) = std::io::pipe().unwrap();
    let (output, unread) = (writer.try_clone().unwrap(), writer.try_clone().unwrap());
    std::thread::spawn(move || writer.write_all(&vec![0; 4 << 20]));
    wait_until("the pipe filled", || rustix::io::ioctl_fionread(&unread).unwrap() > 0);
    let program = r#"(finally (seq (print! "lost") (eprint! "ready") (sleep 1e9)) (eprint! "tidy"))"#;
    let arguments = ["eval", "--grace", "1", program];
    let mut child = command().args(arguments).stdout(output).stderr(Stdio::piped()).spawn().unwrap();
    stop_when_ready(&mut child);
    assert_eq!(child.wait().unwrap().code(), Some(143));
}

#[test]
fn a_reader_that_is_late_gets_all_the_output_of_a_stopped_process() {
    let (mut child, mut output) = (stopped_while_stalled("1000"), String::new());
    child.stdout.take().unwrap().read_to_string(&mut output).unwrap();
    assert!(output.ends_with("\nlast\n"));
    assert_eq!(child.wait().unwrap().code(), Some(0));
}

#[test]
fn the_service_manager_hears_of_readiness_and_of_stopping() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = || {
        let mut message = [0; 64];
        let length = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let daemon = Daemon::of(command().env("NOTIFY_SOCKET", &path).args(["eval", "(sleep 1e9)"]));
    assert_eq!(hear(), "READY=1");
    daemon.signal("TERM");
    assert_eq!(hear(), "STOPPING=1");
    assert_eq!(daemon.finish().status, 0);

    let daemon =
        Daemon::of(command().env("NOTIFY_SOCKET", folder.path().join("gone")).args(["eval", "(sleep 1e9)"]));
    daemon.error_with("could not send READY=1");
    daemon.signal("TERM");
    assert_eq!(daemon.finish().status, 0);
}

fn watch(project: &Project) -> Daemon {
    Daemon::of(command().current_dir(&project.0).args(["--watch", "main.jaspr", "mended"]))
}

#[test]
fn watching_restarts_gracefully_and_keeps_the_old_program_if_the_new_one_does_not_load() {
    let main = r#"$import: {w: "./word.jaspr"}
        $main: (finally (seq (print! "up " w.word) (sleep 1e9)) (print! "down " w.word))"#;
    let project = Project::new(&[("main.jaspr", main), ("word.jaspr", "word: 'one")]);
    let daemon = watch(&project);
    assert_eq!(daemon.line(), "up one");
    project.write("word.jaspr", "word: 'two");
    assert_eq!([daemon.line(), daemon.line()], ["down one", "up two"]);

    project.write("word.jaspr", "word: (str unbound)");
    daemon.error_with("NoBinding");
    daemon.error_with("the old one goes on");
    project.write("word.jaspr", "word: (oops");
    daemon.error_with("the old one goes on");
    project.write("word.jaspr", "$import: {n: \"./new.jaspr\"}\nword: n.word");
    daemon.error_with("could not read `./new.jaspr`");
    std::fs::rename(Project::new(&[("new", "word: 'three")]).0.join("new"), project.0.join("new.jaspr"))
        .unwrap();
    assert_eq!([daemon.line(), daemon.line()], ["down two", "up three"]);

    daemon.signal("TERM");
    let run = daemon.finish();
    assert_eq!((run.status, run.output.as_str()), (0, "down three\n"));
}

#[test]
fn watching_outlives_a_program_that_does_not_load_throws_or_ends() {
    let project = Project::new(&[("main.jaspr", "(oops")]);
    let daemon = watch(&project);
    daemon.error_with("waiting for a change");
    project.write("main.jaspr", "(throw {err: 'Early})");
    daemon.error_with("Early");
    daemon.error_with("waiting for a change");
    project.write("main.jaspr", "(print! (0 jaspr.os.args))");
    assert_eq!(daemon.line(), "mended");
    daemon.signal("INT");
    assert_eq!(daemon.finish().status, 130);
}

#[test]
fn watching_needs_a_file() {
    for file in ["-", "no-such-file.jaspr"] {
        assert_eq!(crate::common::jaspr(&["run", "--watch", file], "1").status, 2);
    }
}
