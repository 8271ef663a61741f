//! A daemon says when a fiber that somebody waits for can never be woken.

use crate::common::daemon::{Daemon, wait_until};
use crate::common::http::{Client, get};
use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

const SERVER: &str = r#"
held: (ref! null)
handler: (fn {path, body}
  (case path
    "/itself" (let {body: (from-json body)} {json: body})
    "/alone"  (try (recv! (chan! "reply")) _ null)
    "/later"  (seq-let c (chan! "dropped") (seq (set! c held) (print! 'waiting) (recv! c)))
    "/never"  (never)
    _         (seq (set! null held) (send! 1 litter) {body: "ok"})))
litter: (chan!)
$main: (do (for-each! (fn _ (take! 1 (upto! 5))) litter)
           (print! ('port (jaspr.http.serve! {port: 0} handler))))
"#;

#[test]
fn handlers_that_hang_are_logged_once_for_each_place_and_counted() {
    let project = Project::new(&[]);
    let (program, socket) = (project.file("server.jaspr", SERVER), project.0.join("control"));
    let daemon = Daemon::start(&["run", "--control", socket.to_str().unwrap(), "--grace=0", &program]);
    let port = daemon.port();
    let ask = |path: &str| {
        let mut client = Client::connect(port);
        client.send(&format!("POST {path}"), "{}");
        client
    };
    let mut waiting = vec![ask("/never"), ask("/later")];
    daemon.line_with("waiting");
    for (path, place, wait) in
        [("/itself", "server.jaspr:5:", "for a value"), ("/alone", "server.jaspr:6:", "reply")]
    {
        waiting.extend([ask(path), ask(path)]);
        assert_has(&daemon.error_with("stuck"), &[place, wait]);
    }
    assert_eq!(get(port, "/").status, 200);
    assert_has(&daemon.error_with("stuck"), &["server.jaspr:7:", "dropped"]);

    wait_until("the statistics counted them", || {
        let statistics = jaspr(&["attach", socket.to_str().unwrap(), "--eval", ":stats"], "").output;
        let lines: Vec<_> =
            statistics.lines().map(|line| line.split_whitespace().collect::<Vec<_>>()).collect();
        lines.contains(&vec!["fibers", "stuck", "5"]) && lines.contains(&vec!["fibers", "freed", "1"])
    });
    drop(waiting);
    daemon.signal("TERM");
    assert!(!daemon.finish().errors.contains("stuck"));
}

const STREAMS: &str = r#"
feed: (chan!)
handler: (fn {path}
  (case path
    "/unclosed" (let {c: (chan!)} (do (send! "one" c) {body: c}))
    "/starved"  (let {c: (chan!)} (do (send! (recv! (chan!)) c) {body: c}))
    "/shared"   {body: feed}
    "/slow"     (let {c: (chan!)} (do (seq (sleep 600000) (close! c)) {body: c}))))
$main: (print! ('port (jaspr.http.serve! {port: 0} handler)))
"#;

#[test]
fn a_streamed_body_that_can_never_end_is_logged_once_for_each_place() {
    let project = Project::new(&[]);
    let daemon = Daemon::start(&["run", "--grace=0", &project.file("server.jaspr", STREAMS)]);
    let port = daemon.port();
    let ask = |path: &str| {
        let mut client = Client::connect(port);
        client.send(&format!("GET {path}"), "");
        client
    };
    let mut waiting = vec![ask("/shared"), ask("/slow")];
    for (path, place) in [("/unclosed", "server.jaspr:5:"), ("/starved", "server.jaspr:6:")] {
        waiting.extend([ask(path), ask(path)]);
        assert_has(&daemon.error_with("response is stuck"), &[path, place, "close!"]);
    }
    drop(waiting);
    daemon.signal("TERM");
    assert!(!daemon.finish().errors.contains("response is stuck"));
}
