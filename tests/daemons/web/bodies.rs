//! Bytes and streams, on both sides.

use std::io::{Read, Write};
use std::net::TcpListener;

use serde_json::{Value, json};

use super::{Site, head, noise, with_server};
use crate::common::http::gzip;
use crate::common::project::assert_has;
use crate::common::{assert_fails, assert_value};

const STREAMING: &str = "{stream: true, binary: true}";
const CHUNKED: &str = "transfer-encoding: chunked";

fn json_of((_, body): (impl Sized, Vec<u8>)) -> Value {
    serde_json::from_slice(&body).unwrap()
}

#[test]
fn a_binary_server_gives_the_bytes_as_sent_and_the_body_only_if_they_are_text() {
    let site = Site::start("{binary: true}", "(fn {body, bytes} {json: ([] body bytes)})");
    let seen = |headers: &[&str], body: &[u8]| json_of(site.fetch("POST /", headers, body));
    assert_eq!(seen(&[], b"\xFF\0\r\n"), json!([null, [255, 0, 13, 10]]));
    assert_eq!(seen(&[], b"\xEF\xBB\xBFa"), json!(["a", [239, 187, 191, 97]]));
    assert_eq!(seen(&["content-type: text/plain; charset=latin1"], b"\xE9"), json!(["é", [233]]));
    assert_eq!(seen(&[], b""), json!(["", []]));
    assert_eq!(seen(&["content-encoding: gzip"], &gzip(b"hi")), json!(["hi", gzip(b"hi")]));
    assert_eq!(seen(&["content-encoding: br"], b"a"), json!([null, [97]]));
}

#[test]
fn a_request_has_the_address_of_its_peer() {
    let site = Site::start("{}", "(fn {peer} {body: peer})");
    let mut client = site.begin("GET /", &[]);
    assert_eq!(client.response().body, client.0.get_ref().local_addr().unwrap().to_string());
}

#[test]
fn bytes_go_out_unchanged_whole_or_from_a_channel() {
    let site = Site::start(
        "{binary: true}",
        r#"(fn {path: "/whole", bytes} {bytes}
             . {path: "/parts"} {bytes: (stream! '[[255] [] "é" [0]])}
             . {path: "/both"} {bytes: '[1], body: "other"}
             . _ {bytes: '[1 256]})"#,
    );
    let (response, body) = site.fetch("POST /whole", &[], &noise(70_000));
    assert_eq!((response.header("content-type"), body), (Some("application/octet-stream"), noise(70_000)));
    assert_eq!(site.fetch("GET /parts", &[], b"").1, b"\xFF\xC3\xA9\0");
    for (path, why) in [("/both", "nothing, beside `bytes`"), ("/", "at index 1")] {
        assert_eq!(site.get(path, &[]).0, 500);
        site.daemon.error_with(why);
    }
}

#[test]
fn a_handler_can_give_what_the_client_gave() {
    let handler = r#"(fn {path: "/text"} {body: "a\nb\n"}
                       . {query: {how}}
                         (jaspr.http.request! (with-key 'url (str "http://127.0.0.1:" ('port server) "/text") (from-json how))))"#;
    let site = Site::start("{}", handler);
    for how in ["{}", "{%22binary%22:true}", "{%22binary%22:true,%22stream%22:true}"] {
        assert_eq!(site.get(&format!("/?how={how}"), &[]), (200, "a\nb\n".into()), "{how}");
    }
}

#[test]
fn a_streamed_request_reaches_its_handler_before_it_has_ended() {
    let site =
        Site::start("{stream: true}", r#"(fn {body} {body: (map! (fn line (str "<" line ">")) body)})"#);
    let mut client = site.begin("POST /", &[CHUNKED]);
    assert_eq!(head(client.write(b"5\r\na\r\nb\r\r\n")).status, 200);
    assert_eq!([client.chunk(), client.chunk()].map(Option::unwrap), ["<a>", "<b>"]);
    client.write(b"3\r\n\n\n\xC3\r\n").write(b"1\r\n\xA9\r\n0\r\n\r\n");
    assert_eq!([(); 3].map(|()| client.chunk().unwrap()), ["<>", "<é>", ""]);
}

#[test]
fn streamed_lines_are_decompressed_and_read_in_their_character_set() {
    let site = Site::start("{stream: true, max-line-bytes: 9}", "(fn {body} {json: (collect! body)})");
    let zipped = gzip("one\ntwo\n".repeat(5000).as_bytes());
    assert_eq!(
        json_of(site.fetch("POST /", &["content-encoding: gzip"], &zipped)),
        json!(["one", "two"].repeat(5000))
    );
    assert_eq!(json_of(site.fetch("POST /", &[], b"\xFF\xFEa\0\r\0\n\0b\0")), json!(["a", "b"]));
    assert_eq!(json_of(site.fetch("GET /", &[], b"")), json!([]));
    let status = |headers: &[&str], body: &[u8]| site.fetch("POST /", headers, body).0.status;
    assert_eq!(status(&["content-encoding: gzip"], &zipped[..zipped.len() - 9]), 400);
    assert_eq!(status(&["content-encoding: br"], b"a"), 415);
    assert_eq!(status(&[], b"a\n\xFF\n"), 400);
    assert_eq!(status(&[], b"0123456789"), 413);
}

#[test]
fn an_upload_that_fails_never_seems_to_end() {
    let site = Site::start(
        "{stream: true, binary: true, max-body-bytes: 4, body-timeout-ms: 300}",
        r#"(fn {bytes} (finally (seq (print! "began") (collect! bytes) (print! "ended") {}) (print! "left")))"#,
    );
    assert_eq!(site.begin("POST /", &["content-length: 5"]).response().status, 413);
    for (rest, status) in [("3\r\nabc\r\n", Some(413)), ("x\r\n", Some(400)), ("", Some(408)), ("", None)] {
        let mut client = site.begin("POST /", &[CHUNKED]);
        client.write("2\r\nab\r\n");
        assert_eq!(site.daemon.line_with("began"), "began");
        assert_eq!(status.map(|_| client.write(rest).response().status), status);
        drop(client);
        assert_eq!(site.daemon.line(), "left");
    }
}

#[test]
fn an_upload_that_its_handler_left_unread_throws_for_a_reader_elsewhere() {
    let body = "(seq (jaspr.http.request! {url, bytes: '[1]}) (try (collect! (recv! gate)) {err} err))";
    assert_value(&with_server(STREAMING, "(fn {bytes} (seq (send! bytes gate) {}))", body), r#""Cancelled""#);
}

#[cfg(target_os = "linux")]
#[test]
fn a_large_file_passes_through_the_server_and_the_client_in_little_memory() {
    let site = Site::start(
        STREAMING,
        r#"(fn {path: "/file"} {file: "large"}
             . {path: "/count", bytes} {json: (reduce! (fn total part (+ total (len part))) 0 bytes)}
             . _
               (seq-let {bytes} (jaspr.http.request! {url: (str "http://127.0.0.1:" ('port server) "/file"), stream: true, binary: true})
                 (jaspr.http.request! {url: (str "http://127.0.0.1:" ('port server) "/count"), bytes})))"#,
    );
    std::fs::File::create(site.project.0.join("large")).unwrap().set_len(256 << 20).unwrap();
    assert_eq!(site.get("/", &[]), (200, (256 << 20).to_string()));
    assert!(site.mebibytes("VmHWM") < 100, "{} MiB", site.mebibytes("VmHWM"));
}

#[test]
fn the_client_gives_bytes_and_the_last_url() {
    let handler = r#"(fn {path: "/"} {status: 307, headers: {location: "/next?a=1"}} . {bytes} {bytes})"#;
    let body = r#"(seq-let response (jaspr.http.request! {url, bytes: '[255 0], binary: true})
                    ([] ('bytes response) ('body response) (= ('url response) (str url "/next?a=1"))))"#;
    assert_value(&with_server("{binary: true}", handler, body), "[[255, 0], null, true]");
}

#[test]
fn a_streamed_response_is_given_before_it_has_ended() {
    let handler = r#"(fn _ (seq-let lines (chan!)
                       (do (seq (send! "a\nb" lines) (recv! gate) (send! "c" lines) (close! lines)) {body: lines})))"#;
    let body = "(seq-let {body} (jaspr.http.request! {url, stream: true}) first (recv! body)
                  (seq (send! null gate) ([] first (collect! body))))";
    assert_value(&with_server("{}", handler, body), r#"["a", ["bc"]]"#);
}

#[test]
fn a_streamed_response_that_is_closed_dropped_or_cancelled_frees_its_connection() {
    for producer in [r#"(forever! "a\n")"#, r#"(chain! (stream-of! "a\n") (map! (fn _ (never)) (upto! 1)))"#]
    {
        let handler = format!("(fn _ (do (finally (never) (send! 'freed gate)) {{body: {producer}}}))");
        let open = "('body (jaspr.http.request! {url, stream: true}))";
        for usage in [
            format!(
                "(seq-let body {open} (seq (recv! body) (close! body) ([] (recv! gate) (closed? body))))"
            ),
            format!("(seq (recv! {open}) ([] (recv! gate) true))"),
            format!("(seq-let body (try {open} _ null) ([] (recv! gate) (closed? body)))"),
        ] {
            assert_value(&with_server("{}", &handler, &usage), r#"["freed", true]"#);
        }
    }
}

#[test]
fn a_streamed_response_that_is_cut_short_throws_after_what_came() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().take(2).map(Result::unwrap) {
            assert!(stream.read(&mut [0; 1024]).unwrap() > 0);
            stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\na\nb\nc").unwrap();
        }
    });
    let program = format!(
        r#"(seq-let seen (ref! [])
             (try (for-each! (fn line (swap! (fn text (str text line)) seen))
                             (seq (set! "" seen) ('body (jaspr.http.request! {{url: "{url}", stream: true}}))))
               {{err, cause}} ([] (get! seen) err cause)))"#
    );
    assert_value(&program, r#"["ab", "ReadFailed", "UnexpectedEof"]"#);
}

#[test]
fn a_streamed_response_has_limits() {
    let handler = r#"(fn _ {body: (chain! (stream-of! "abcd\n") (map! (fn _ (never)) (upto! 1)))})"#;
    for (option, kind) in [
        ("max-line-bytes: 3", "LimitExceeded"),
        ("max-body-bytes: 3", "LimitExceeded"),
        ("timeout-ms: 200", "Timeout"),
    ] {
        let body = format!(
            "(try (collect! ('body (jaspr.http.request! {{url, stream: true, {option}}}))) {{err}} err)"
        );
        assert_value(&with_server("{}", handler, &body), &format!("{kind:?}"));
    }
}

#[test]
fn a_channel_that_cannot_be_sent_whole_fails_the_request() {
    let handler = r#"(fn {path: "/moved"} {status: 307, headers: {location: "/"}} . _ {})"#;
    let fails = |request: &str, phrases: &[&str]| {
        assert_fails(
            &with_server("{binary: true}", handler, &format!("(jaspr.http.request! {request})")),
            1,
            phrases,
        )
    };
    fails("{url, bytes: (stream! '[[1] {}])}", &["BadArgs", "a string or bytes"]);
    fails(r#"{url, bytes: (try (forever! "a") _ null)}"#, &["Cancelled", "cut short"]);
    fails(r#"{url: (str url "/moved"), bytes: (stream-of! "a")}"#, &["ReadFailed", "cannot be sent again"]);
    fails("{url, bytes: [], json: 1}", &["BadArgs", "beside `bytes`"]);
}

#[test]
fn a_file_sent_to_a_server_for_text_is_refused_with_the_remedy() {
    let site = Site::start("{}", "(fn _ {})");
    let (response, body) =
        site.fetch("POST /", &["content-type: multipart/form-data; boundary=x"], b"\x89PNG");
    assert_eq!(response.status, 400);
    assert_has(&String::from_utf8(body).unwrap(), &["`binary: true`"]);
}

#[test]
fn an_upload_to_a_server_that_does_not_read_can_be_given_up() {
    let request = "(jaspr.http.request! {url, bytes, timeout-ms: LIMIT})";
    for call in
        [request.replace("LIMIT", "300"), format!("(timeout 300 {})", request.replace("LIMIT", "null"))]
    {
        let body = format!(
            "(seq-let bytes (forever! (str (range 10000))) kind (try {call} {{err}} err) (seq (count! bytes) kind))"
        );
        let options = "{stream: true, binary: true, stop-timeout-ms: 1}";
        assert_value(&with_server(options, "(fn _ (never))", &body), r#""Timeout""#);
    }
}

#[test]
fn a_request_and_its_response_can_stream_at_the_same_time() {
    let body = r#"(seq-let bytes (chan!) {body} (jaspr.http.request! {url, bytes, stream: true})
                           first (seq (send! "a\n" bytes) (recv! body))
                    (seq (send! "b" bytes) (close! bytes) ([] first (collect! body))))"#;
    assert_value(&with_server(STREAMING, "(fn {bytes} {bytes})", body), r#"["a", ["b"]]"#);
}
