//! The server of `jaspr.http`, as a real process on real sockets.

use std::io::Read;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::common::daemon::{Daemon, wait_until};
use crate::common::http::{Client, ask, get, gzip};
use crate::common::project::assert_has;
use crate::common::{assert_fails, assert_throws};

/// The handler can use `server`, the channel `gate` and the ref `count`. `/open` sends on the gate, and
/// `/count` gives the count. `clauses` are tried after those.
fn serve_with(flags: &[&str], options: &str, clauses: &str) -> (Daemon, u16) {
    let program = format!(
        r#"(seq-let gate (chan!) count (ref! 0)
             (let {{server: (jaspr.http.serve! {options}
                      (fn {{path: "/open"}} {{json: (send! null gate)}}
                        . {{path: "/count"}} {{json: (get! count)}}
                        . {clauses}))}}
               (print! ('port server))))"#
    );
    let daemon = Daemon::start(&[&["eval"], flags, &[&program]].concat());
    let port = daemon.port();
    (daemon, port)
}

fn serve(clauses: &str) -> (Daemon, u16) {
    serve_with(&[], "{}", clauses)
}

fn logged(daemon: &Daemon, phrase: &str) -> Value {
    serde_json::from_str(&daemon.error_with(phrase)).unwrap()
}

fn is_listening(port: u16) -> bool {
    TcpStream::connect(("127.0.0.1", port)).is_ok()
}

#[test]
fn a_request_reaches_the_handler_decoded_and_with_lower_case_header_names() {
    for schedule in ["--threads=1", "--threads=4", "--seed=1"] {
        let (_daemon, port) = serve_with(&[schedule], "{}", "request {json: request}");
        let request = "PUT /a%20b?x=1&y=%C3%A9+z&x=2 HTTP/1.1\r\nHost: a\r\nX-Shout: LOUD\r\nACCEPT: a\r\nAccept: b\r\n\
                       Transfer-Encoding: chunked\r\n\r\n4\r\n\u{feff}h\r\n2\r\né\r\n0\r\n\r\n";
        let mut client = Client::connect(port);
        let response = client.write(request).response();
        assert_eq!(response.header("content-type"), Some("application/json"));
        let headers =
            json!({"host": "a", "x-shout": "LOUD", "accept": "a, b", "transfer-encoding": "chunked"});
        let query = json!({"x": "2", "y": "é z"});
        let peer = client.0.get_ref().local_addr().unwrap().to_string();
        assert_eq!(
            response.json(),
            json!({"method": "PUT", "path": "/a b", "query": query, "headers": headers, "body": "hé", "peer": peer})
        );
    }
}

#[test]
fn a_body_in_utf16_is_read_and_one_that_is_not_text_is_refused_with_the_cause() {
    let (_daemon, port) = serve("{body} {body}");
    let mut client = Client::connect(port);
    let mut post = |body: &[u8; 4]| {
        client.write("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 4\r\n\r\n").write(body).response()
    };
    let refusal = post(b"caf\xE9");
    assert_eq!(refusal.status, 400);
    assert_has(&refusal.body, &["UTF-8", "0xE9"]);
    assert_eq!(post(b"\xFF\xFE\xE9\0").body, "é");
}

#[test]
fn a_target_or_a_transfer_coding_that_is_not_allowed_is_refused() {
    let (_daemon, port) = serve("_ {}");
    for (line, codings, status) in [
        ("POST /", "chunked", 200),
        ("OPTIONS *", "chunked", 200),
        ("POST http://a", "chunked", 200),
        ("POST *", "chunked", 400),
        ("POST a", "chunked", 400),
        ("POST /", "chunked, chunked", 400),
        ("POST /", "unheard-of, chunked", 501),
        ("POST /", "unheard-of\r\ntransfer-encoding: chunked", 501),
    ] {
        let request = format!("{line} HTTP/1.1\r\nhost: a\r\ntransfer-encoding: {codings}\r\n\r\n0\r\n\r\n");
        assert_eq!(Client::connect(port).write(&request).response().status, status, "{request}");
    }
}

#[test]
fn every_part_of_a_response_is_optional_and_one_connection_carries_many() {
    let (_daemon, port) = serve("{body} (from-json body)");
    let mut client = Client::connect(port);
    let full =
        r#"{"status": 201, "body": "é", "headers": {"Set-Cookie": ["a=1", "b=2"], "age": 3, "via": null}}"#;
    client.send("POST /", "{}").send("POST /", r#"{"json": null}"#).send("POST /", full);
    let [empty, null, full] = [(); 3].map(|()| client.response());
    assert_eq!((empty.status, &*empty.body, &*null.body), (200, "", "null"));
    assert_eq!((full.status, &*full.body, full.header("via")), (201, "é", None));
    assert_has(&full.headers.join("\n"), &["set-cookie: a=1\nset-cookie: b=2", "age: 3", "text/plain"]);
}

#[test]
fn a_throw_gives_a_bare_500_and_one_log_line_and_the_server_goes_on() {
    let (daemon, port) = serve("{path} (throw {err: 'Secret, why: path})");
    let mut client = Client::connect(port);
    let response = client.send("GET /a%0Aforged?token=hidden", "").response();
    assert_eq!((response.status, &*response.body), (500, "Internal Server Error\n"));
    let event = logged(&daemon, "Secret");
    assert_eq!((&event["level"], &event["method"]), (&json!("error"), &json!("GET")));
    assert_eq!((&event["path"], &event["error"]["why"]), (&json!("/a\nforged"), &json!("/a\nforged")));
    assert_has(event["place"].as_str().unwrap(), &[":5:"]);
    assert!(!event.to_string().contains("hidden"));
    assert_eq!(client.send("GET /count", "").response().status, 200);
}

#[test]
fn a_throw_in_any_fiber_fails_its_own_request_and_no_other() {
    let (daemon, port) = serve(
        r#"{path: "/wait"} (seq (print! 'waiting) (recv! gate) {body: "fine"})
         . _ (do (seq (sleep 1) (inc null)) (never))"#,
    );
    let mut waiting = Client::connect(port);
    waiting.send("GET /wait", "");
    daemon.line_with("waiting");
    assert_eq!(get(port, "/").status, 500);
    daemon.error_with("BadArgs");
    get(port, "/open");
    assert_eq!(waiting.response().body, "fine");
}

#[test]
fn a_malformed_response_gives_500_and_a_log_line_that_says_what_is_wrong() {
    let (daemon, port) = serve("{body} (eval (from-json body))");
    for (response, phrase) in [
        ("7", "expected an object"),
        (r#"{"staus": 200}"#, "staus"),
        (r#"{"status": 99}"#, "from 200 to 599"),
        (r#"{"body": {}}"#, "data goes under the key `json`"),
        (r#"{"body": ["", "a"], "json": 1}"#, "beside `json`"),
        (r#"{"json": ["chan!"]}"#, "NotJSON"),
    ] {
        assert_eq!(ask(port, "POST /", response).status, 500, "{response}");
        assert_has(&daemon.error_with("malformed response"), &[phrase]);
    }
}

#[test]
fn text_cannot_forge_a_header_or_a_second_response() {
    let (daemon, port) = serve(r#"{query} {headers: query, body: "whole"}"#);
    for query in ["a=1%0D%0Aforged:+1", "a=1%0Aforged:+1", "a=%00", "a%0D%0Aforged=1", "forged:+1=1"] {
        let response = get(port, &format!("/?{query}"));
        assert_eq!((response.status, response.header("forged")), (500, None), "{query}");
        logged(&daemon, "malformed response");
    }
    assert_eq!(get(port, "/?Content-Length=1&transfer-encoding=chunked").body, "whole");
}

#[test]
fn what_a_handler_leaves_running_is_cancelled_when_the_response_ends() {
    let (daemon, port) =
        serve("_ (do (finally (seq (close! gate) (never)) (print! 'cancelled)) (seq (next! gate) {}))");
    let mut client = Client::connect(port);
    assert_eq!(client.send("GET /", "").response().status, 200);
    daemon.line_with("cancelled");
}

#[test]
fn a_handler_is_cancelled_when_its_client_leaves_and_a_throw_in_its_cleanup_is_logged() {
    let (daemon, port) = serve("_ (finally (seq (print! 'began) (never)) (throw 'untidy))");
    let mut client = Client::connect(port);
    client.send("GET /", "");
    daemon.line_with("began");
    drop(client);
    daemon.error_with("untidy");
    assert_eq!(get(port, "/count").status, 200);
}

#[test]
fn busy_handlers_stop_no_other_request_and_end_when_their_clients_leave() {
    for threads in ["--threads=1", "--threads=2"] {
        let spin =
            "_ (let {spin: (fn n (spin (inc n)))} (finally (seq (print! 'busy) (spin 0)) (print! 'ended)))";
        let (daemon, port) = serve_with(&[threads], "{}", spin);
        let mut clients = [(); 4].map(|()| Client::connect(port));
        for client in &mut clients {
            client.send("GET /", "");
            daemon.line_with("busy");
        }
        (0..10).for_each(|_| assert_eq!(get(port, "/count").body, "0"));
        for client in clients {
            drop(client);
            daemon.line_with("ended");
        }
    }
}

#[test]
fn a_streamed_body_is_sent_as_it_comes() {
    let (_daemon, port) = serve(
        r#"_ (let {body: (chan!)}
               (do (seq (recv! gate) (send! "one" body) (recv! gate) (send-all! '["" {n: 2}] body) (close! body))
                   {body}))"#,
    );
    let mut client = Client::connect(port);
    assert_eq!(client.send("GET /", "").response().header("transfer-encoding"), Some("chunked"));
    for chunk in ["one", "{\"n\":2}\n"] {
        get(port, "/open");
        assert_eq!(client.chunk().unwrap(), chunk);
    }
    assert_eq!(client.chunk().unwrap(), "");
    assert_eq!(client.send("GET /count", "").response().status, 200);
}

#[test]
fn a_throw_in_the_middle_of_a_stream_breaks_the_connection_off() {
    let (daemon, port) =
        serve("_ {body: (map! (fn 0 'first . _ (seq (recv! gate) (throw 'midway))) (upto! 2))}");
    let mut client = Client::connect(port);
    client.send("GET /", "").response();
    assert_eq!(client.chunk().unwrap(), "first");
    get(port, "/open");
    assert_eq!(client.chunk(), None);
    daemon.error_with("midway");
}

/// Streams its request's body for ever, and counts how often.
const FLOOD: &str = "{body: text}
    (let {body: (chan!), flood: (fn (seq (send! text body) (swap! inc count) (flood)))}
      (do (finally (flood) (print! 'cancelled)) {body}))";

#[test]
fn a_stream_waits_for_a_slow_client_and_is_cancelled_when_that_leaves() {
    let (daemon, port) = serve(FLOOD);
    let mut client = Client::connect(port);
    client.send("POST /", &"x".repeat(1 << 20)).response();
    let count = || get(port, "/count").json().as_u64().unwrap();
    wait_until("the stream began", || count() > 0);
    // However long it is given, it gets no further ahead than the sockets' buffers allow.
    (0..200).for_each(|_| assert!(count() < 64));
    (0..70).for_each(|_| assert_eq!(client.chunk().unwrap().len(), 1 << 20));
    drop(client);
    daemon.line_with("cancelled");
}

#[test]
fn a_client_that_stops_reading_is_dropped() {
    let (daemon, port) = serve_with(&[], "{body-timeout-ms: 500}", FLOOD);
    let mut client = Client::connect(port);
    client.send("POST /", &"x".repeat(4000));
    daemon.line_with("cancelled");
}

#[test]
fn a_body_from_outside_the_handler_is_closed_when_the_client_leaves() {
    let (_daemon, port) = serve("_ {body: gate}");
    assert_eq!(get(port, "/").status, 200);
    wait_until("the channel was closed", || get(port, "/open").body == "false");
}

#[test]
fn a_body_past_the_limit_is_refused_before_it_is_all_sent() {
    let announce = |size: usize| format!("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: {size}\r\n\r\n");
    let (_daemon, port) = serve("{body} {json: (bytes body)}");
    assert_eq!(ask(port, "POST /", &"x".repeat(16 << 20)).json(), 16 << 20);
    assert_eq!(Client::connect(port).write(announce((16 << 20) + 1)).response().status, 413);

    let (_daemon, port) = serve_with(&[], "{max-body-bytes: 4}", "_ {}");
    assert_eq!(ask(port, "POST /", "1234").status, 200);
    // A client that sends all before it reads still learns why.
    assert_eq!(ask(port, "POST /", &"x".repeat(1 << 20)).status, 413);
    let mut client = Client::connect(port);
    client.write("POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n3\r\nabc\r\n3\r\ndef\r\n");
    assert_eq!(client.response().status, 413);
    assert!(client.is_closed());
}

#[test]
fn a_line_past_the_limit_is_refused_before_it_ends() {
    for (options, limit) in
        [("{}", 32 << 10), ("{max-header-bytes: 300}", 300), ("{max-header-bytes: 262144}", 256 << 10)]
    {
        let (_daemon, port) = serve_with(&[], options, "_ {}");
        let fitting = format!("GET / HTTP/1.1\r\nhost: a\r\nx: {}\r\n\r\n", "x".repeat(limit - 100));
        assert_eq!(Client::connect(port).write(fitting).response().status, 200, "{options}");
        for beginning in ["GET /", "GET / HTTP/1.1\r\nx: "] {
            let response = Client::connect(port).write(beginning.to_owned() + &"x".repeat(limit)).response();
            assert_eq!(response.status, 431, "{options} {beginning}");
        }
    }
}

#[test]
fn what_is_not_http_gets_400() {
    let (_daemon, port) = serve("_ {}");
    for request in [
        &b"\x16\x03\x01\x02\x00\xff"[..],
        b"hello there\r\n\r\n",
        b"POST / HTTP/1.1\r\nhost: a\r\ncontent-length: -1\r\n\r\n",
        b"POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\nzz\r\n",
    ] {
        assert_eq!(Client::connect(port).write(request).response().status, 400, "{request:?}");
    }
}

#[test]
fn slow_headers_get_408_but_an_idle_connection_and_a_slow_handler_do_not() {
    let (_daemon, port) = serve_with(&[], "{header-timeout-ms: 200}", "_ (seq (recv! gate) {})");
    let [mut idle, mut waiting, mut slow] = [(); 3].map(|()| Client::connect(port));
    waiting.send("GET /", "");
    assert_eq!(slow.write("GET / HTTP/1.1\r\nx: ").response().status, 408);
    assert!(slow.is_closed());
    assert_eq!(idle.send("GET /open", "").response().status, 200);
    assert_eq!(waiting.response().status, 200);
}

#[test]
fn a_slow_body_gets_408_and_an_idle_connection_is_closed_in_the_end() {
    let (_daemon, port) = serve_with(&[], "{body-timeout-ms: 50}", "_ {}");
    let partial = "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\nabc";
    assert_eq!(Client::connect(port).write(partial).response().status, 408);
    let (_daemon, port) = serve_with(&[], "{idle-timeout-ms: 50}", "_ {}");
    assert!(Client::connect(port).is_closed());
}

#[test]
fn connections_past_the_limit_get_503_until_one_leaves() {
    let (_daemon, port) = serve_with(&[], "{max-connections: 2}", "_ {}");
    let [mut staying, mut leaving] = [(); 2].map(|()| Client::connect(port));
    assert_eq!(leaving.send("GET /", "").response().status, 200);
    assert_eq!(get(port, "/").status, 503);
    assert_eq!(staying.send("GET /", "").response().status, 200);
    drop(leaving);
    wait_until("there was room", || get(port, "/").status == 200);
}

#[test]
fn a_handler_can_stop_its_server_and_still_answer() {
    let (daemon, port) = serve(r#"_ (seq (('stop server)) {body: "bye"})"#);
    let _idle = Client::connect(port);
    assert_eq!(get(port, "/").body, "bye");
    assert_eq!(daemon.finish().status, 0);
}

#[test]
fn a_request_that_outlasts_the_stop_timeout_is_cancelled() {
    let handler = "_ (finally (seq (('stop server)) (never)) (print! 'cancelled))";
    let (daemon, port) = serve_with(&[], "{stop-timeout-ms: 20}", handler);
    assert!(Client::connect(port).send("GET /", "").is_closed());
    let run = daemon.finish();
    assert_eq!((run.status, run.output.contains("cancelled")), (0, true), "{}", run.errors);
}

#[test]
fn a_server_ends_with_the_scope_that_started_it() {
    let program = "(seq-let port (try ('port (jaspr.http.serve! {} (fn _ {}))) _ null)
                     (try (jaspr.http.get! (str \"http://127.0.0.1:\" port)) {cause} cause))";
    crate::common::assert_value(program, r#""ConnectionRefused""#);
}

#[test]
fn a_server_that_cannot_start_says_why() {
    let (_daemon, port) = serve("_ {}");
    let start = |options: &str| format!("(jaspr.http.serve! {options} (fn _ {{}}))");
    assert_fails(&start(&format!("{{port: {port}}}")), 1, &[&format!("127.0.0.1:{port}"), "in use"]);
    assert_fails(&start("{prot: 80}"), 1, &["BadArgs", "prot", "max-connections"]);
    for options in
        ["80", "{port: 65536}", "{port: \"80\"}", "{header-timeout-ms: -1}", "{max-connections: 0}"]
    {
        assert_throws(&start(options), "BadArgs");
    }
    assert_fails("(jaspr.http.serve! {} 7)", 1, &["expected a function"]);
}

#[test]
fn sigterm_stops_accepting_and_lets_requests_in_flight_finish() {
    // The response is far larger than the sockets' buffers, so it is in flight until the client has read it.
    let handler = "{body} (seq (print! 'began) (recv! (jaspr.os.stdin!)) {body})";
    let (mut daemon, port) = serve_with(&["--grace=60"], "{}", handler);
    let [mut idle, mut waiting] = [(); 2].map(|()| Client::connect(port));
    waiting.send("POST /", &"x".repeat(16 << 20));
    daemon.line_with("began");
    daemon.signal("TERM");
    assert!(idle.is_closed());
    assert!(!is_listening(port));
    daemon.write("go on\n");
    let response = waiting.response();
    assert_eq!((response.body.len(), response.header("connection")), (16 << 20, Some("close")));
    assert_eq!(daemon.finish().status, 0);
}

#[test]
fn sigterm_breaks_off_a_stream_whose_client_has_stopped_reading() {
    for kind in ["text/plain", "text/event-stream"] {
        let handler = format!(
            "_ (seq-let c (chan!) part (pad-end 100000 \"data: \")
                 (do (loop-as more {{}} (select (send! part c) _ (more {{}}) (sleep 300) _ (seq (print! 'stalled) (never))))
                     {{headers: {{content-type: \"{kind}\"}}, body: c}}))"
        );
        let (daemon, port) = serve_with(&["--grace=6"], "{}", &handler);
        let mut client = Client::connect(port);
        client.send("GET /", "");
        daemon.line_with("stalled");
        daemon.signal("TERM");
        assert_eq!(daemon.finish().status, 0, "{kind}");
    }
}

#[test]
fn sigterm_cancels_a_request_that_outlasts_the_grace_and_runs_its_cleanup() {
    let handler = "_ (finally (seq (print! 'began) (never)) (print! 'cleaned))";
    let (daemon, port) = serve_with(&["--grace=2"], "{}", handler);
    let mut client = Client::connect(port);
    client.send("GET /", "");
    daemon.line_with("began");
    daemon.signal("TERM");
    daemon.line_with("cleaned");
    let mut answer = String::new();
    client.0.read_to_string(&mut answer).unwrap();
    assert!(answer.is_empty() || answer.starts_with("HTTP/1.1 503"), "{answer}");
    daemon.finish();
}

#[test]
fn a_request_needs_exactly_one_sound_host_and_a_target_that_is_text() {
    let (_daemon, port) = serve("{headers} {json: headers}");
    let ask = |head: &str| Client::connect(port).write(format!("GET {head}\r\n\r\n")).response();
    for (head, phrase) in [
        ("/ HTTP/1.1", "no Host"),
        ("/ HTTP/1.1\r\nHost: a\r\nHost: a", "more than one"),
        ("/ HTTP/1.0\r\nHost: a\r\nhost: b", "more than one"),
        ("/ HTTP/1.1\r\nHost: a, b", "not a host"),
        ("/ HTTP/1.1\r\nHost: a/b", "not a host"),
        ("/ HTTP/1.1\r\nHost: me@a", "not a host"),
        ("/ HTTP/1.1\r\nHost: a:http", "not a host"),
        ("/caf%E9 HTTP/1.1\r\nHost: a", "not valid UTF-8"),
        ("/?q=caf%E9 HTTP/1.1\r\nHost: a", "not valid UTF-8"),
    ] {
        let response = ask(head);
        assert!(response.status == 400 && response.body.contains(phrase), "{head}: {response:?}");
    }
    for (head, host) in [
        ("/ HTTP/1.0", Value::Null),
        ("/ HTTP/1.1\r\nHost:", json!("")),
        ("/ HTTP/1.1\r\nHost: [::1]:80", json!("[::1]:80")),
        ("http://b:81/ HTTP/1.1\r\nHost: a", json!("b:81")),
    ] {
        assert_eq!(ask(head).json()["host"], host, "{head}");
    }
}

#[test]
fn a_status_that_has_no_body_gets_none() {
    let (_daemon, port) = serve(
        r#"{query: {status, stream}} {status: (from-json status), body: (if stream (forever! 'more) 'text)}"#,
    );
    let mut client = Client::connect(port);
    for (status, stream) in [204, 205, 304].into_iter().flat_map(|status| [(status, ""), (status, "yes")]) {
        let response = client.send(&format!("GET /?status={status}&stream={stream}"), "").response();
        assert_eq!(
            (response.status, &*response.body, response.header("transfer-encoding")),
            (status, "", None)
        );
    }
    assert_eq!(client.send("GET /count", "").response().body, "0");
}

#[test]
fn a_compressed_request_or_one_in_another_character_set_is_decoded_within_the_limit() {
    let (_daemon, port) = serve_with(&[], "{max-body-bytes: 100}", "{body} {body}");
    let post = |header: &str, body: &[u8]| {
        let head =
            format!("POST / HTTP/1.1\r\nhost: a\r\n{header}\r\ncontent-length: {}\r\n\r\n", body.len());
        Client::connect(port).write(head).write(body).response()
    };
    assert_eq!(post("content-encoding: gzip", &gzip("café".as_bytes())).body, "café");
    assert_eq!(post("content-type: text/plain; charset=ISO-8859-1", b"caf\xE9").body, "café");
    assert_eq!(post("content-encoding: gzip", &gzip(&[b'a'; 101])).status, 413);
    assert_eq!(post("content-encoding: gzip", b"plain").status, 400);
    assert_eq!(post("content-encoding: br", b"\x8B\x01").status, 415);
}
