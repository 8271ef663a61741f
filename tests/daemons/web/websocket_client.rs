//! `jaspr.http.websocket!`.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;

use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

use super::websocket_server::{CLOSE, Socket, TEXT};
use super::with_server;
use crate::common::daemon::{Daemon, PATIENCE};
use crate::common::http::Client;
use crate::common::project::assert_has;
use crate::common::{assert_fails, assert_value, jaspr};

const ECHO: &str = "(fn _ {websocket: (fn {in, out} (drain! in out))})";

/// Runs `program`, in which `ws` is a URL, and gives the server's end of the socket that it opens.
fn accept(program: &str) -> (Daemon, Socket) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let program = format!("(let {{ws: \"ws://{}\"}} {program})", listener.local_addr().unwrap());
    let (daemon, (stream, _)) = (Daemon::start(&["eval", &program]), listener.accept().unwrap());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut client = Client(BufReader::new(stream));
    let lines: Vec<_> =
        (&mut client.0).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let key = lines.iter().find_map(|line| line.strip_prefix("sec-websocket-key: ")).unwrap();
    let proof = derive_accept_key(key.as_bytes());
    client.write(format!(
        "HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: websocket\r\nsec-websocket-accept: {proof}\r\n\r\n"
    ));
    (daemon, Socket(client))
}

#[test]
fn each_kind_of_message_comes_back_under_any_schedule() {
    let body = r#"(seq-let {in, out} (jaspr.http.websocket! ws)
                    (seq (send! "é" out) (send! '[255 0] out) (send! {a: 1} out) (take! 3 in)))"#;
    let (program, expected) = (with_server("{}", ECHO, body), r#"["é",[255,0],"{\"a\":1}"]"#);
    assert_value(&program, expected);
    assert_eq!(jaspr(&["eval", "--seed=1", &program], "").output.trim(), expected);
}

#[test]
fn a_flood_in_both_directions_arrives_in_order() {
    let body = "(seq-let {in, out} (jaspr.http.websocket! ws)
                  (do (for-each! (fn n (send! n out)) (upto! 20000)) (= (range 20000) (map from-json (take! 20000 in)))))";
    assert_value(&with_server("{}", ECHO, body), "true");
}

#[test]
fn headers_cross_the_handshake_both_ways() {
    let handler =
        "(fn {path, headers: {token}} {headers: {token: (str path token)}, websocket: (fn _ null)})";
    let body = r#"('token ('headers (jaspr.http.websocket! (str ws "/a") {headers: {token: "b"}})))"#;
    assert_value(&with_server("{}", handler, body), r#""/ab""#);
}

#[test]
fn a_socket_that_cannot_be_opened_throws_with_the_reason() {
    let opening = |handler, call: &str| {
        with_server("{}", handler, &format!("(try {call} {{err, status}} status {{err}} err)"))
    };
    assert_value(&opening("(fn _ {status: 403})", "(jaspr.http.websocket! ws)"), "403");
    assert_value(&opening("(fn _ (never))", "(jaspr.http.websocket! ws {timeout-ms: 50})"), r#""Timeout""#);
    assert_value(&opening(ECHO, "(jaspr.http.websocket! url)"), r#""BadArgs""#);
    assert_fails(
        &with_server("{}", ECHO, "(seq (stop) (jaspr.http.websocket! ws))"),
        1,
        &["ws://127.0.0.1:", "refused"],
    );
}

#[test]
fn what_was_sent_goes_out_before_the_program_ends() {
    for (ending, codes) in [("(close! out)", &[1000][..]), ("null", &[1000, 1001])] {
        let sends = "(for-each! (fn n (send! n out)) (upto! 50))";
        let (daemon, mut socket) =
            accept(&format!("(seq-let {{out}} (jaspr.http.websocket! ws) (seq {sends} {ending}))"));
        assert!((0..50).all(|number| socket.next() == (TEXT, number.to_string().into())));
        // A socket that the program has let go of may be closed before the program ends.
        assert!(codes.contains(&socket.code()));
        drop(socket);
        assert_eq!(daemon.finish().status, 0);
    }
}

#[test]
fn a_signal_closes_it_with_1001() {
    let (daemon, mut socket) =
        accept("(seq-let {in, out} (jaspr.http.websocket! ws) (seq (send! 1 out) (count! in)))");
    socket.next();
    daemon.signal("TERM");
    assert_eq!(socket.code(), 1001);
}

#[test]
fn only_a_clean_close_ends_the_stream_without_a_throw() {
    for (last, phrases) in [
        (&[CLOSE, 2, 0x03, 0xE8][..], &[][..]),
        (&[CLOSE, 0], &[]),
        (&[CLOSE, 4, 0x0F, 0xA1, b'n', b'o'], &["ReadFailed", "the code 4001 no"]),
        (&[], &["ReadFailed", "without closing"]),
        (&[TEXT, 9], &["LimitExceeded", "more than 8 bytes"]),
    ] {
        let (daemon, mut socket) =
            accept("(for-each! print! ('in (jaspr.http.websocket! ws {max-message-bytes: 8})))");
        let filler = if last == [TEXT, 9] { &b"123456789"[..] } else { b"" };
        socket.0.write([&[TEXT, 1, b'a', TEXT, 1, b'b'], last, filler].concat());
        socket.0.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
        let run = daemon.finish();
        assert!(
            run.output.starts_with("a\nb\n") && run.status == i32::from(!phrases.is_empty()),
            "{}",
            run.errors
        );
        assert_has(&run.errors, phrases);
    }
}

#[test]
fn a_server_that_answers_no_ping_is_given_up() {
    let (daemon, _socket) = accept("(count! ('in (jaspr.http.websocket! ws {ping-interval-ms: 50})))");
    assert_has(&daemon.finish().errors, &["ReadFailed", "does not answer pings"]);
}
