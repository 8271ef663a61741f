//! The server's WebSockets, with frames written by hand.

use std::io::{Read, Write};
use std::time::Duration;

use super::{Site, head};
use crate::common::daemon::wait_until;
use crate::common::http::Client;
use crate::common::project::assert_has;

pub const TEXT: u8 = 0x81;
const BINARY: u8 = 0x82;
pub const CLOSE: u8 = 0x88;
const PING: u8 = 0x89;
const PONG: u8 = 0x8A;

const ECHO: &str = "(fn {in, out} (drain! in out))";

/// The key is the one that RFC 6455 works through.
const HANDSHAKE: [&str; 4] = [
    "connection: keep-alive, Upgrade",
    "upgrade: WebSocket",
    "sec-websocket-version: 13",
    "sec-websocket-key: dGhlIHNhbXBsZSBub25jZQ==",
];

fn serve(options: &str, function: &str) -> Site {
    let handler = format!(
        r#"(fn {{path: "/stop"}} {{json: (('stop server))}}
             . {{path: "/open"}} {{json: (send! null gate)}}
             . {{path: "/count"}} {{json: (get! count)}}
             . _ {{headers: {{sec-websocket-protocol: "chat"}}, websocket: {function}}})"#
    );
    Site::start(options, &handler)
}

/// Its mask is all zeros.
fn frame(first: u8, payload: &[u8]) -> Vec<u8> {
    let length = match payload.len() {
        length @ ..126 => vec![0x80 | length as u8],
        length => [&[0xFF][..], &(length as u64).to_be_bytes()].concat(),
    };
    [&[first], &length[..], &[0; 4], payload].concat()
}

pub struct Socket(pub Client);

impl Socket {
    fn open(site: &Site) -> Socket {
        let mut client = site.begin("GET /", &HANDSHAKE);
        assert_eq!(head(&mut client).status, 101);
        Socket(client)
    }

    fn send(&mut self, first: u8, payload: &[u8]) -> &mut Socket {
        self.0.write(frame(first, payload));
        self
    }

    fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// The first byte of the next frame, and its payload.
    pub fn next(&mut self) -> (u8, Vec<u8>) {
        let header = self.bytes(2);
        let length = match header[1] & 0x7F {
            126 => self.bytes(2),
            127 => self.bytes(8),
            length => vec![length],
        };
        let mask = if header[1] < 0x80 { vec![0] } else { self.bytes(4) };
        let payload = self.bytes(length.iter().fold(0, |sum, byte| sum << 8 | usize::from(*byte)));
        (header[0], payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask).collect())
    }

    #[track_caller]
    pub fn code(&mut self) -> u16 {
        let (first, payload) = self.next();
        assert_eq!(first, CLOSE, "{}", payload.escape_ascii());
        u16::from_be_bytes([payload[0], payload[1]])
    }
}

#[test]
fn the_handshake_is_answered_and_a_frame_right_behind_it_is_kept() {
    let site = serve("{}", ECHO);
    let mut client = Client::connect(site.port);
    let request = format!("GET / HTTP/1.1\r\nhost: a\r\n{}\r\n\r\n", HANDSHAKE.join("\r\n"));
    let response = head(client.write([request.as_bytes(), &frame(TEXT, b"early")].concat()));
    assert_eq!(response.header("sec-websocket-accept"), Some("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="));
    assert_eq!(response.header("sec-websocket-protocol"), Some("chat"));
    assert_eq!(Socket(client).next(), (TEXT, b"early".into()));
    for (missing, status) in [(0, 426), (1, 426), (2, 426), (3, 400)] {
        let headers = [&HANDSHAKE[..missing], &HANDSHAKE[missing + 1..]].concat();
        assert_eq!(site.begin("GET /", &headers).response().status, status);
    }
}

#[test]
fn messages_keep_their_kind_and_pings_and_a_close_are_answered() {
    for options in ["{}", "{stream: true, binary: true, compress: true}"] {
        let site = serve(options, ECHO);
        let mut socket = Socket::open(&site);
        for (first, payload) in
            [(TEXT, "é".as_bytes()), (TEXT, b""), (BINARY, b"\xFF\0"), (BINARY, &[7; 70_000])]
        {
            assert!(socket.send(first, payload).next() == (first, payload.into()));
        }
        assert_eq!(socket.send(0x01, b"a").send(PING, b"p").next(), (PONG, b"p".into()));
        assert_eq!(socket.send(0x80, b"b").next(), (TEXT, b"ab".into()));
        assert_eq!(socket.send(CLOSE, &4000_u16.to_be_bytes()).code(), 4000);
        assert!(socket.0.is_closed());
    }
}

#[test]
fn other_values_are_json_and_a_function_that_is_done_with_its_channels_closes_the_socket() {
    let site = serve("{}", "(fn {out} (send-all! '[{a: 1} [256] null] out))");
    let mut socket = Socket::open(&site);
    for text in [r#"{"a":1}"#, "[256]", "null"] {
        assert_eq!(socket.next(), (TEXT, text.into()));
    }
    assert_eq!(socket.code(), 1000);
}

#[test]
fn channels_that_are_passed_on_outlive_the_function() {
    let site = Site::start(
        "{}",
        r#"(fn {path: "/say"} {json: (send! "news" ('out (get! count)))}
             . _ {websocket: (fn socket (seq (set! socket count) (print! "kept")))})"#,
    );
    let mut socket = Socket::open(&site);
    site.daemon.line_with("kept");
    // Long enough for the server to have looked at the channels.
    std::thread::sleep(Duration::from_millis(200));
    assert_eq!(site.get("/say", &[]).1, "true");
    assert_eq!(socket.next(), (TEXT, b"news".into()));
    drop(socket);
    wait_until("`send!` gave false", || site.get("/say", &[]).1 == "false");
}

#[test]
fn a_function_that_never_reads_still_answers_pings_and_is_cancelled_in_the_end() {
    let site = serve("{}", r#"(fn {out} (finally (drain! gate out) (print! "left")))"#);
    let mut socket = Socket::open(&site);
    socket.0.write(frame(TEXT, b"unread").repeat(100));
    assert_eq!(socket.send(PING, b"").next().0, PONG);
    drop(socket);
    site.daemon.line_with("left");
}

#[test]
fn the_last_messages_are_handled_after_the_peer_has_gone() {
    let handle =
        r#"(seq (for-each! (fn _ (seq (sleep 5) (swap! inc count))) in) (print! "handled " (get! count)))"#;
    for function in [format!("(fn {{in}} {handle})"), format!("(fn {{in}} (do {handle} null))")] {
        let site = serve("{}", &function);
        Socket::open(&site).0.write([frame(TEXT, b"a").repeat(40), frame(CLOSE, b"")].concat());
        assert_eq!(site.daemon.line_with("handled"), "handled 40");
    }
}

#[test]
fn messages_that_the_function_never_got_to_are_logged() {
    let site = serve("{}", "(fn {in} (seq (recv! in) (recv! gate) (collect! in)))");
    let mut socket = Socket::open(&site);
    socket.send(TEXT, b"a").send(TEXT, b"b").send(TEXT, b"c").send(CLOSE, b"");
    assert_has(&site.daemon.error_with("messages of a closed WebSocket were dropped"), &["the last 2"]);
}

#[test]
fn a_fault_of_the_peers_gets_its_code() {
    let site = serve("{max-message-bytes: 200}", ECHO);
    let announced = [&[BINARY, 0xFF][..], &(1_u64 << 40).to_be_bytes(), &[0; 4]].concat();
    for (bytes, code) in [
        (announced, 1009),
        (frame(TEXT, &[b'a'; 100_000]), 1009),
        ([frame(0x02, &[0; 101]), frame(0x00, &[0; 101])].concat(), 1009),
        (frame(TEXT, b"\xFF"), 1007),
        (vec![TEXT, 0], 1002),
        (frame(0x83, b""), 1002),
    ] {
        let mut socket = Socket::open(&site);
        socket.0.write(bytes);
        assert_eq!(socket.code(), code);
        assert!(socket.0.is_closed());
    }
}

#[test]
fn a_throw_closes_with_1011_and_is_logged() {
    for (function, phrase) in [
        ("(fn {in, out} (drain! (map! (fn _ (throw 'oops)) in) out))", "oops"),
        ("(fn {in, out} (finally (seq (recv! in) (throw 'oops)) (close! out)))", "oops"),
        ("(fn {in, out} (seq (recv! in) (send! gate out)))", "NotJSON"),
    ] {
        let site = serve("{}", function);
        let mut socket = Socket::open(&site);
        assert_eq!(socket.send(TEXT, b"").code(), 1011);
        drop(socket);
        assert_has(&site.daemon.error_with("WebSocket"), &[phrase, r#""path":"/""#]);
    }
}

#[test]
fn a_stop_or_a_signal_closes_with_1001_even_if_the_peer_does_not_answer() {
    for is_signal in [false, true] {
        let site = serve("{}", r#"(fn {in, out} (seq (drain! in out) (print! "cleaned up")))"#);
        let mut socket = Socket::open(&site);
        socket.send(TEXT, b"").next();
        if is_signal {
            site.daemon.signal("TERM")
        } else {
            drop(site.get("/stop", &[]))
        }
        assert_eq!(socket.code(), 1001);
        let run = site.daemon.finish();
        assert_eq!(run.errors, "");
        assert_has(&run.output, &["cleaned up"]);
    }
}

#[test]
fn a_peer_that_answers_no_ping_or_reads_nothing_is_dropped() {
    let site = serve("{ping-interval-ms: 50}", r#"(fn {in, out} (seq (count! in) (print! "gone")))"#);
    let mut socket = Socket::open(&site);
    assert_eq!(socket.next().0, PING);
    site.daemon.line_with("gone");

    let flood = r#"(fn {out} (seq (drain! (forever! (str (range 1000))) out) (print! "gone")))"#;
    let site = serve("{ping-interval-ms: 50}", flood);
    let _socket = Socket::open(&site);
    site.daemon.line_with("gone");
}

#[test]
fn a_slow_side_holds_the_other_back_and_loses_nothing() {
    let site = serve("{}", "(fn {in, out} (drain! in out))");
    let (mut socket, message) = (Socket::open(&site), frame(TEXT, &[b'a'; 60_000]));
    socket.0.0.get_ref().set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    let sent = (0..5000).take_while(|_| socket.0.0.get_mut().write_all(&message).is_ok()).count();
    assert!(sent < 5000, "the server took 300 MB that it could not pass on");
    assert!((0..sent).all(|_| socket.next().1.len() == 60_000));
}

#[cfg(target_os = "linux")]
#[test]
fn ten_thousand_sockets_leave_nothing_behind() {
    let site =
        serve("{}", "(fn {in, out} (seq (swap! inc count) (finally (drain! in out) (swap! dec count))))");
    let idle = site.descriptors();
    let churn = |sockets: usize| {
        for index in 0..sockets {
            let mut socket = Socket::open(&site);
            assert_eq!(socket.send(TEXT, b"a").next().0, TEXT);
            if index % 2 == 0 {
                assert_eq!(socket.send(CLOSE, &1000_u16.to_be_bytes()).code(), 1000);
            }
        }
        wait_until("every function ended", || site.get("/count", &[]).1 == "0");
        wait_until("every socket was closed", || site.descriptors() <= idle);
        site.mebibytes("VmRSS")
    };
    let (warm, end) = (churn(1000), churn(10_000));
    assert!(end < warm + 12, "from {warm} MiB to {end} MiB");
}
