//! The release's programs and commands give what they gave.

use std::process::Command;

use crate::FILES;
use crate::common::cases::assert_cases_hold;
use crate::common::daemon::Daemon;
use crate::common::nats::Server;
use crate::common::project::Project;
use crate::common::{command, jaspr};

/// Some commands write files, so they get a copy.
fn files() -> Project {
    let project = Project::new(&[]);
    assert!(
        Command::new("cp").args(["-R", &format!("{FILES}/.")]).arg(&project.0).status().unwrap().success()
    );
    project
}

#[test]
fn programs() {
    assert_cases_hold(include_str!("06c1e17/programs.cases"), &files().0, &[]);
}

#[test]
fn commands() {
    assert_cases_hold(include_str!("06c1e17/commands.cases"), &files().0, &[]);
}

#[test]
fn a_daemon_is_attached_to_and_stopped() {
    // The path of a socket must be short.
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("control");
    let socket = socket.to_str().unwrap();
    for (signal, status) in [("TERM", 0), ("INT", 130)] {
        let daemon = Daemon::of(command().current_dir(FILES).args([
            "run",
            "--control",
            socket,
            "programs/counter.jaspr",
        ]));
        assert_eq!(daemon.line(), "ready");
        let attach = |input| jaspr(&["attach", socket, "--eval", input], "");
        assert_eq!(attach("(swap! inc hits)").output, "42\n");
        let statuses =
            [":fibers", ":channels", ":stats", "(throw 1)", "(1"].map(|input| attach(input).status);
        assert_eq!(statuses, [0, 0, 0, 1, 2]);
        daemon.signal(signal);
        let run = daemon.finish();
        assert_eq!((run.status, run.output.as_str()), (status, "hits: 42\n"), "{}", run.errors);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn programs_that_use_nats() {
    for (page, count) in [("manual", 3), ("reference", 8)] {
        let server = Server::start();
        let run = server.jaspr(&["test", "--timeout=50", &format!("{FILES}/nats/{page}.md")]).finish();
        assert_eq!(run.output, format!("{count} passed, 0 failed\n"), "{}", run.errors);
    }
}
