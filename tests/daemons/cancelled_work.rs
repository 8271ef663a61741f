//! A server says when a `try` or the end of a request has cancelled work that was not done.

use crate::common::daemon::Daemon;
use crate::common::http::{Client, get};
use crate::common::project::{Project, assert_has};

const SERVER: &str = r#"
silent: (jaspr.net.listen! {port: 0})
url: (str "http://127.0.0.1:" ('port silent))
handler: (fn {path}
  (case path
    "/request" (do (jaspr.http.get! url) {})
    "/child"   (seq (jaspr.os.spawn! '[sleep "600"]) {})
    "/stream"  (do (jaspr.os.run! '[sleep "600"]) {body: (upto! 2)})
    "/cut"     {body: (try (upto! 2))}
    "/actor"   (seq-let c (try (seq-let c (chan!) (do (recv! c) c))) {json: (send! 1 c)})
    "/awaited" {body: (jaspr.file.read! (0 jaspr.os.args))}
    "/part"    {json: (take! 1 (map! str (jaspr.file.lines! (0 jaspr.os.args))))}
    "/output"  {json: (collect! ('stdout (jaspr.os.spawn! '[echo a])))}
    "/lost"    (choice (jaspr.http.get! url) (seq (sleep 1) {}))
    "/timer"   (do (sleep 600000) {})))
; A request that had to wait for these definitions would be cancelled before it had begun any I/O.
$main: (seq url jaspr.http.get! jaspr.http.request! (print! ('port (jaspr.http.serve! {port: 0} handler))))
"#;

fn start(project: &Project) -> (Daemon, u16) {
    let program = project.file("server.jaspr", SERVER);
    let daemon = Daemon::start(&["run", "--grace=0", &program, &program]);
    let port = daemon.port();
    (daemon, port)
}

#[test]
fn io_that_the_end_of_a_request_cancels_is_logged_once_for_each_place() {
    let project = Project::new(&[]);
    let (daemon, port) = start(&project);
    for (path, place) in [("/request", "jaspr:6:20"), ("/child", "jaspr:7:21"), ("/stream", "jaspr:8:20")] {
        assert_eq!([get(port, path).status, get(port, path).status], [200; 2]);
        assert_has(&daemon.error_with("cancelled I/O"), &[place, "\"path\":\"/", "outside the handler"]);
    }
    for path in ["/awaited", "/part", "/output", "/lost", "/timer"].repeat(20) {
        assert_eq!(get(port, path).status, 200);
    }
    daemon.signal("TERM");
    let errors = daemon.finish().errors;
    assert!(!errors.contains("cancelled I/O"), "{errors}");
}

#[test]
fn a_body_or_an_actor_that_a_try_ended_is_logged() {
    let project = Project::new(&[]);
    let (daemon, port) = start(&project);
    let [mut cut, mut actor] = [(); 2].map(|()| Client::connect(port));
    cut.send("GET /cut", "");
    assert_has(&daemon.error_with("broken off"), &["cut short by the `try` at", "jaspr:9:23", "attempt"]);
    actor.send("GET /actor", "");
    assert_has(&daemon.error_with("stuck"), &["the `try` at", "jaspr:10:27", "attempt"]);
}
