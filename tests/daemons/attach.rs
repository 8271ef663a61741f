//! `jaspr run --control` and `jaspr attach`.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use crate::common::daemon::{Daemon, wait_until};
use crate::common::project::{Project, assert_has};
use crate::common::{Run, command, jaspr};

const SERVICE: &str = r#"jobs: (chan! "jobs")
spare: (chan! 4)
spin: (fn (spin))
double: (fn n (* 2 n))
work: (fn (seq-let job (recv! jobs) (if (= job 'quit) (exit! 5) (seq (print! "did " (double job)) (work)))))
$main: (finally (do (work) (seq (print! "ready") (sleep 1e9))) (print! "tidy"))"#;

struct Service {
    daemon: Daemon,
    socket: String,
    project: Project,
    /// Not in the project's folder, whose path may be too long for a socket.
    _folder: tempfile::TempDir,
}

fn launch(project: &Project, socket: &str, options: &[&str]) -> Daemon {
    Daemon::of(
        command().current_dir(&project.0).args(["--control", socket]).args(options).arg("service.jaspr"),
    )
}

impl Service {
    fn start(options: &[&str]) -> Service {
        let (project, folder) = (Project::new(&[("service.jaspr", SERVICE)]), tempfile::tempdir().unwrap());
        let socket = folder.path().join("control").to_str().unwrap().to_owned();
        let daemon = launch(&project, &socket, options);
        daemon.line_with("ready");
        Service { daemon, socket, project, _folder: folder }
    }

    fn eval(&self, input: &str) -> Run {
        jaspr(&["attach", &self.socket, "--eval", input], "")
    }

    #[track_caller]
    fn output(&self, input: &str) -> String {
        let run = self.eval(input);
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{input}");
        run.output
    }

    /// Asserts that it still does its work, has no fiber of a visitor's, and stops cleanly.
    #[track_caller]
    fn assert_unharmed(self) {
        wait_until("the visitors' fibers were gone", || !self.output(":fibers").contains("<input"));
        assert_eq!(self.output("(send! 21 jobs)"), "true\n");
        assert_eq!(self.daemon.line(), "did 42");
        self.daemon.signal("TERM");
        let run = self.daemon.finish();
        assert_eq!((run.status, run.output.as_str(), run.errors.as_str()), (0, "tidy\n", ""));
        assert!(!std::fs::exists(&self.socket).unwrap());
    }
}

#[test]
fn inputs_see_the_names_of_the_program_and_cannot_change_them() {
    let service = Service::start(&[]);
    assert_eq!(service.output(r#"(seq (print! "here") {n: (double 4)})"#), "here\n{\"n\":8}\n");
    let inputs = "double: (fn n 0)\n(double\n 4)\n(oops)\n:doc inc\n:quit\n(send! 1 jobs)\n";
    let run = jaspr(&["attach", &service.socket], inputs);
    assert!(run.status == 0 && run.output.starts_with("0\n"), "{}", run.output);
    assert_has(&run.output, &["(inc "]);
    assert_has(&run.errors, &["`oops` is not bound"]);
    assert_eq!(service.output("(double 4)"), "8\n");
    service.assert_unharmed();
}

#[test]
fn the_reports_say_where_fibers_wait_and_what_channels_hold() {
    let service = Service::start(&[]);
    service.output("(send! 1 spare)");
    let fibers = service.output(":fibers");
    assert_has(
        &fibers,
        &["waiting at service.jaspr:5:24 to receive from the channel \"jobs\" (", "for a timer", "begun at"],
    );
    let channels = service.output(":channels");
    assert_has(
        &channels,
        &["`jobs`, the channel \"jobs\": 0 of 0 buffered, 0 waiting to send, 1 waiting to receive"],
    );
    assert_has(&channels, &["`spare`, the channel made at service.jaspr:2:8: 1 of 4 buffered"]);
    assert_has(&service.output(":stats"), &["uptime", "fibers", &service.daemon.id().to_string()]);
    service.assert_unharmed();
}

#[test]
fn mistakes_fail_the_input_and_not_the_program() {
    let service = Service::start(&[]);
    for (input, status, phrase) in [
        ("(throw {err: 'Mine})", 1, "Mine"),
        ("(double 'x)", 1, "service.jaspr:4"),
        ("(exit! 0)", 1, "SIGTERM"),
        ("(oops", 2, "error"),
        (":fibres", 1, ":fibers"),
        ("(let {go: (fn (do (sleep 1e9) (go)))} (go))", 1, "more than 100000 fibers"),
    ] {
        let run = service.eval(input);
        assert_eq!(run.status, status, "{input}\n{}", run.errors);
        assert_has(&run.errors, &[phrase]);
    }
    assert_eq!(service.output("(do (seq (sleep 1e6) (throw 'late)) (spin) 1)"), "1\n");
    service.assert_unharmed();
}

#[test]
fn a_client_that_vanishes_has_its_fibers_cancelled_and_cleaned_up() {
    let service = Service::start(&["--threads", "1"]);
    for stuck in ["(spin)", "(recv! (chan!))"] {
        let input = format!(r#"(finally (seq (print! "begun") {stuck}) (seq (sleep 10) (send! 1 jobs)))"#);
        let client = Daemon::start(&["attach", &service.socket, "--eval", &input]);
        client.line_with("begun");
        assert_has(&service.output(":fibers"), &["<input 1>"]);
        assert_eq!(service.output("(double 2)"), "4\n");
        drop(client);
        assert_eq!(service.daemon.line(), "did 2");
    }
    service.assert_unharmed();
}

#[test]
fn a_client_that_does_not_read_holds_up_nothing() {
    let service = Service::start(&["--threads", "1"]);
    let input = "(let {line: (to-json (range 9000)), go: (fn (seq (print! line) (go)))} (finally (go) (send! 1 jobs)))";
    let arguments = ["attach", &service.socket, "--eval", input];
    let mut client = command().args(arguments).stdout(Stdio::piped()).spawn().unwrap();
    assert_eq!(service.daemon.line(), "did 2");
    service.assert_unharmed();
    client.kill().unwrap();
    client.wait().unwrap();
}

#[test]
fn what_is_not_the_protocol_closes_only_that_connection() {
    let service = Service::start(&[]);
    for bytes in [&b"(+ 1 2)\n"[..], b"\xff\xfe\n", b"[\"input\",3]\n"] {
        let mut socket = UnixStream::connect(&service.socket).unwrap();
        socket.write_all(bytes).unwrap();
        assert_eq!(socket.read(&mut [0]).unwrap(), 0);
    }
    service.assert_unharmed();
}

#[test]
fn the_socket_is_its_owners_and_is_replaced_only_when_stale() {
    let Service { daemon, socket, project, _folder } = Service::start(&[]);
    assert_eq!(std::fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o600);
    for (path, phrase) in [
        (&*socket, "a running program"),
        ("service.jaspr", "something else"),
        ("no/folder", "could not open"),
    ] {
        let run = launch(&project, path, &[]).finish();
        assert_eq!(run.status, 2);
        assert_has(&run.errors, &[phrase]);
    }
    drop(daemon);
    assert!(std::fs::exists(&socket).unwrap());
    assert_eq!(jaspr(&["attach", &socket], "").status, 2);
    let daemon = launch(&project, &socket, &[]);
    daemon.line_with("ready");
    Service { daemon, socket, project, _folder }.assert_unharmed();
}

#[test]
fn the_program_can_end_while_someone_is_attached() {
    let service = Service::start(&[]);
    let client =
        Daemon::start(&["attach", &service.socket, "--eval", r#"(seq (print! "begun") (sleep 1e9))"#]);
    client.line_with("begun");
    service.eval("(send! 'quit jobs)");
    assert_eq!(service.daemon.finish().status, 5);
    let run = client.finish();
    assert_eq!(run.status, 1);
    assert_has(&run.errors, &["the program has"]);
    assert!(!std::fs::exists(&service.socket).unwrap());
}

#[test]
fn the_socket_leads_to_the_latest_version_of_a_watched_program() {
    let service = Service::start(&["--watch"]);
    service.project.write("service.jaspr", format!("{SERVICE}\nversion: 2"));
    service.daemon.error_with("restarting");
    service.daemon.line_with("ready");
    assert_eq!(service.output("version"), "2\n");
    service.assert_unharmed();
}

#[test]
fn at_a_terminal_names_are_completed_and_ctrl_c_cancels_the_input() {
    let service = Service::start(&[]);
    let mut attach = command();
    attach.args(["attach", &service.socket]).env("TERM", "xterm").env("XDG_STATE_HOME", &service.project.0);
    let mut terminal = rexpect::session::spawn_command(attach, Some(60_000)).unwrap();
    terminal.exp_string("jaspr>").unwrap();
    terminal.send_line("(seq (print! (doub\t 617)) (spin))").unwrap();
    terminal.exp_string("1234").unwrap();
    terminal.send_control('c').unwrap();
    terminal.exp_string("interrupted").unwrap();
    terminal.exp_string("jaspr>").unwrap();
    terminal.send_line(":quit").unwrap();
    terminal.exp_eof().unwrap();
    service.assert_unharmed();
}
