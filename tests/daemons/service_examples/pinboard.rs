//! examples/pinboard.

use std::process::Command;

use crate::common::daemon::Daemon;
use crate::common::http::{Client, ask, get};
use crate::common::{command, python};

fn start() -> (Daemon, u16) {
    let server = Daemon::of(command().current_dir("examples/pinboard").args(["server.jaspr", "--port", "0"]));
    let port = server.port();
    (server, port)
}

#[test]
fn it_serves_its_page_and_nothing_else() {
    let (_server, port) = start();
    assert!(get(port, "/").body.contains("<title>Pinboard"));
    for path in ["/../server.jaspr", "/%2e%2e/server.jaspr", "/pictures/../../etc/passwd", "/pictures/"] {
        assert_eq!(get(port, path).status, 404, "{path}");
    }
    assert_eq!(ask(port, "POST /pictures", "picture=none").status / 100, 4);
    let foreign = "GET /live HTTP/1.1\r\nHost: here\r\nOrigin: http://elsewhere\r\n\r\n";
    assert_eq!(Client::connect(port).write(foreign).response().status, 403);
}

#[test]
#[ignore = "needs chromium, and playwright in the Python that TEST_PYTHON names"]
fn visitors_in_a_browser_see_each_others_notes_and_pictures() {
    let (server, port) = start();
    let screenshot = concat!(env!("CARGO_TARGET_TMPDIR"), "/pinboard.png");
    let mut browser = Command::new(python());
    let visit = browser.args(["tests/daemons/service_examples/pinboard.py", &port.to_string(), screenshot]);
    assert!(visit.status().unwrap().success());
    server.signal("TERM");
    assert_eq!(server.finish().errors, "");
}
