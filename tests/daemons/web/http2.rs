//! HTTP/2, with curl, and with frames written by hand for what curl would never do.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use super::{Site, noise};
use crate::common::daemon::PATIENCE;
use crate::common::project::assert_has;

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RESET: u8 = 3;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const GO_AWAY: u8 = 7;

const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;

const HANDLER: &str = r#"
  (fn {path: "/wait"} (finally (seq (print! "began") {body: (recv! gate)}) (print! "left"))
    . {path: "/open"} {json: (send! "opened" gate)}
    . {path: "/endless"} (do (finally (never) (print! "left")) {body: (forever! "some text ")})
    . {path: "/large"} {body: (collect-string! (map! (fn _ "0123456789") (upto! 10000)))}
    . {path: "/file"} {file: "file.txt"}
    . {path: "/empty"} {status: 204, body: "unsent"}
    . {path: "/broken"} {body: (map! (fn n (if (= n 0) "first" (throw 'oops))) (upto! 2))}
    . _ {body: "fine"})"#;

struct Frame {
    kind: u8,
    flags: u8,
    stream: u8,
    payload: Vec<u8>,
}

/// A connection through `openssl s_client`. It never widens a window.
struct Peer {
    child: Child,
    frames: Receiver<Frame>,
}

impl Peer {
    fn silent(site: &Site) -> Peer {
        let mut child = Command::new("openssl")
            .args(["s_client", "-quiet", "-alpn", "h2", "-connect", &format!("127.0.0.1:{}", site.port)])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (mut output, (sender, frames)) = (child.stdout.take().unwrap(), channel());
        std::thread::spawn(move || -> Option<()> {
            loop {
                let mut header = [0; 9];
                output.read_exact(&mut header).ok()?;
                let mut payload = vec![0; usize::from(u16::from_be_bytes([header[1], header[2]]))];
                output.read_exact(&mut payload).ok()?;
                sender.send(Frame { kind: header[3], flags: header[4], stream: header[8], payload }).ok()?;
            }
        });
        Peer { child, frames }
    }

    fn connect(site: &Site) -> Peer {
        let mut peer = Peer::silent(site);
        peer.child.stdin.as_mut().unwrap().write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").unwrap();
        peer.send(SETTINGS, 0, 0, &[]);
        peer
    }

    fn send(&mut self, kind: u8, flags: u8, stream: u8, payload: &[u8]) {
        let header = [0, 0, payload.len() as u8, kind, flags, 0, 0, 0, stream];
        self.child.stdin.as_mut().unwrap().write_all(&[&header, payload].concat()).unwrap();
    }

    /// A GET over https, to the authority `x`.
    fn request(&mut self, stream: u8, path: &str, flags: u8) {
        self.send(
            HEADERS,
            flags,
            stream,
            &[&[0x82, 0x87, 1, 1, b'x', 4, path.len() as u8], path.as_bytes()].concat(),
        );
    }

    fn get(&mut self, stream: u8, path: &str) {
        self.request(stream, path, END_HEADERS | END_STREAM);
    }

    /// The next frame of this kind. None if the connection ends first.
    fn next(&self, kind: u8) -> Option<Frame> {
        let next = || match self.frames.recv_timeout(PATIENCE) {
            Err(std::sync::mpsc::RecvTimeoutError::Timeout) => panic!("no frame of kind {kind}, and no end"),
            received => received.ok(),
        };
        std::iter::from_fn(next).find(|frame| frame.kind == kind)
    }

    fn body(&self, stream: u8) -> String {
        let frames = std::iter::from_fn(|| self.next(DATA)).filter(|frame| frame.stream == stream);
        String::from_utf8(
            frames.take_while(|it| it.flags & END_STREAM == 0).flat_map(|it| it.payload).collect(),
        )
        .unwrap()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
#[ignore = "needs curl and openssl"]
fn files_ranges_heads_and_compression_work_with_curl() {
    let site = Site::secure("compress: true", HANDLER);
    let text = "0123456789".repeat(300_000);
    site.project.write("file.txt", &text);
    for flags in [&[][..], &["--compressed"]] {
        assert!(site.curl("/file", flags) == format!("{text} 2 200"));
    }
    assert_eq!(site.curl("/file", &["-r", "2-4"]), "234 2 206");
    assert_has(&site.curl("/file", &["-I"]), &["content-length: 3000000", "\r\n\r\n 2 200"]);
    assert_has(&site.curl("/", &["-I"]), &["content-length: 4", "\r\n\r\n 2 200"]);
    assert_eq!(site.curl("/file", &["-H", "if-none-match: *"]), " 2 304");
    assert_eq!(site.curl("/empty", &[]), " 2 204");
}

#[test]
#[ignore = "needs curl and openssl"]
fn an_upload_from_curl_arrives_whole() {
    for options in ["binary: true", "binary: true, stream: true"] {
        let site = Site::secure(options, "(fn request {bytes: ('bytes ('f (jaspr.http.form request)))})");
        site.project.write("up", noise(1_500_000));
        assert_eq!(site.curl("/", &["-F", "f=@up", "-o", "down"]), " 2 200");
        assert!(std::fs::read(site.project.0.join("down")).unwrap() == noise(1_500_000));
    }
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_request_past_a_limit_gets_its_status() {
    let site = Site::secure("max-body-bytes: 3, max-header-bytes: 9000", HANDLER);
    assert!(site.curl("/", &["-d", "four"]).ends_with(" 2 413"));
    assert!(site.curl("/", &["-H", &format!("a: {}", "a".repeat(9000))]).ends_with(" 2 431"));
    assert!(site.curl("/", &["-H", "a: b"].repeat(101)).ends_with(" 2 431"));
    assert_eq!(site.curl("/", &["-H", "cookie: b"].repeat(101)), "fine 2 200");
}

#[test]
#[ignore = "needs curl and openssl"]
fn streams_run_at_once_up_to_their_limit() {
    let site = Site::secure("max-streams: 2", HANDLER);
    let mut peer = Peer::connect(&site);
    peer.get(1, "/wait");
    peer.get(3, "/");
    assert_eq!(peer.body(3), "fine");
    peer.get(5, "/wait");
    peer.get(7, "/");
    assert_eq!(peer.next(RESET).unwrap().stream, 7);
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_reset_or_a_lost_connection_cancels_the_handler() {
    let site = Site::secure("", HANDLER);
    let mut peer = Peer::connect(&site);
    peer.get(1, "/wait");
    site.daemon.line_with("began");
    peer.send(RESET, 0, 1, &[0, 0, 0, 8]);
    assert_eq!(site.daemon.line(), "left");
    peer.get(3, "/wait");
    assert_eq!(site.daemon.line(), "began");
    drop(peer);
    assert_eq!(site.daemon.line(), "left");
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_stream_that_stalls_or_throws_is_reset_alone() {
    let site = Site::secure("body-timeout-ms: 300", HANDLER);
    for path in ["/large", "/broken", "/endless"] {
        let mut peer = Peer::connect(&site);
        peer.get(1, path);
        assert_eq!(peer.next(RESET).unwrap().stream, 1, "{path}");
        peer.get(3, "/empty");
        assert_eq!(peer.next(HEADERS).unwrap().stream, 3, "{path}");
    }
    site.daemon.line_with("left");
    let mut peer = Peer::connect(&site);
    peer.request(1, "/", END_HEADERS);
    assert_eq!(peer.body(1), "Request Timeout\n");
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_head_or_a_preface_that_never_ends_closes_the_connection_and_a_ping_does_not() {
    let site = Site::secure("header-timeout-ms: 1500", HANDLER);
    let mut idle = Peer::connect(&site);
    idle.send(PING, 0, 0, &[0; 8]);
    idle.next(PING).unwrap();
    let (silent, mut slow) = (Peer::silent(&site), Peer::connect(&site));
    slow.request(1, "/", END_STREAM);
    assert!(slow.next(HEADERS).is_none() && silent.next(HEADERS).is_none());
    idle.get(1, "/");
    assert_eq!(idle.body(1), "fine");
}

#[test]
#[ignore = "needs curl and openssl"]
fn an_idle_connection_is_told_to_go_and_is_closed() {
    let site = Site::secure("idle-timeout-ms: 300", HANDLER);
    let peer = Peer::connect(&site);
    assert!(peer.next(GO_AWAY).is_some() && peer.next(HEADERS).is_none());
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_signal_lets_a_request_in_flight_send_all_of_its_response() {
    let site = Site::secure("", r#"(fn _ (seq (print! "began") {body: (recv! (jaspr.os.stdin!))}))"#);
    let (mut peer, _idle) = (Peer::connect(&site), Peer::connect(&site));
    let mut daemon = site.daemon;
    peer.get(1, "/");
    daemon.line_with("began");
    daemon.signal("TERM");
    peer.next(GO_AWAY).unwrap();
    daemon.write("last\n");
    assert_eq!(peer.next(DATA).unwrap().payload, b"last");
    assert_eq!(peer.next(DATA).unwrap().flags, END_STREAM);
    assert_eq!(daemon.finish().errors, "");
}
