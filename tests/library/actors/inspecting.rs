//! What an attached session sees of actors.

use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};
use crate::common::{command, jaspr};

const SERVICE: &str = r#"taken: (chan!)
stuck: (jaspr.actor.start! 0 (fn _ 'hang (seq (send! 1 taken) (never)) . _ state {state}) {name: "stuck"})
idle: (jaspr.actor.start! 'fresh (fn _ _ {}) {mailbox: 8})
$main: (seq (jaspr.actor.stop! (jaspr.actor.start! 0 (fn _ _ {}) {name: "gone"}))
            (jaspr.actor.call! 42 stuck) (jaspr.actor.cast! 'hang stuck) (recv! taken)
            (for-each (fn n (jaspr.actor.cast! n stuck)) (range 3))
            idle (print! "ready") (sleep 1e9))"#;

#[test]
fn a_session_lists_the_live_actors_and_reads_the_state_of_a_stuck_one() {
    let (project, folder) = (Project::new(&[("service.jaspr", SERVICE)]), tempfile::tempdir().unwrap());
    let socket = folder.path().join("control").to_str().unwrap().to_owned();
    let daemon = Daemon::of(command().current_dir(&project.0).args(["--control", &socket, "service.jaspr"]));
    daemon.line_with("ready");
    let output = |input| jaspr(&["attach", &socket, "--eval", input], "").output;

    let list = output(":actors");
    let lines: Vec<_> = list.lines().collect();
    assert_eq!(lines[0], "2 actors");
    assert_has(
        lines[1],
        &["\"stuck\" started at service.jaspr:2:8: 3 of 1024 in its mailbox, busy for ", "1 handled"],
    );
    assert_eq!(lines[2], "an actor started at service.jaspr:3:7: 0 of 8 in its mailbox, idle, 0 handled");
    assert_eq!(output("([] (jaspr.actor.state! \"stuck\") (jaspr.actor.state! idle))"), "[42,\"fresh\"]\n");
    assert_has(&output(":fibers"), &["to receive from the channel \"mailbox of an actor\""]);
}
