//! The client of `jaspr.http` against servers that send exact bytes: redirects, stale connections and encodings.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};

use flate2::Compression;
use flate2::read::{DeflateEncoder, ZlibEncoder};
use serde_json::{Value, json};

use crate::common::http::gzip;
use crate::common::project::assert_has;
use crate::common::{Run, command, finish, jaspr};

const MAX_CONNECTIONS: usize = 20;

struct Peer {
    url: String,
    /// Each in lower case, with its body.
    requests: Receiver<String>,
}

/// `answer` gets a request and its number on the connection, from 0. It gives None to hang up.
fn peer(answer: impl Fn(&str, usize) -> Option<Vec<u8>> + Send + Sync + 'static) -> Peer {
    let (listener, answer) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(answer));
    let (url, (sender, requests)) = (format!("http://{}", listener.local_addr().unwrap()), channel());
    std::thread::spawn(move || {
        for stream in listener.incoming().take(MAX_CONNECTIONS) {
            let (mut stream, answer, sender) =
                (BufReader::new(stream.unwrap()), answer.clone(), sender.clone());
            std::thread::spawn(move || {
                (0..MAX_CONNECTIONS).try_for_each(|number| {
                    let request = read_request(&mut stream)?;
                    let _ = sender.send(request.clone());
                    stream.get_mut().write_all(&answer(&request, number)?).ok()
                })
            });
        }
    });
    Peer { url, requests }
}

fn read_request(stream: &mut impl BufRead) -> Option<String> {
    let lines = stream.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let mut request: String = lines.map(|line| line.to_lowercase() + "\n").collect();
    let length = request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    stream.take(length.unwrap_or(0)).read_to_string(&mut request).ok()?;
    Some(request).filter(|request| !request.is_empty())
}

/// `head` is the status and any further lines.
fn response(head: &str, body: &[u8]) -> Option<Vec<u8>> {
    Some([format!("HTTP/1.1 {head}\r\ncontent-length: {}\r\n\r\n", body.len()).as_bytes(), body].concat())
}

fn redirecting(status: u16, to: &str) -> Peer {
    let head = format!("{status} Moved\r\nlocation: {to}");
    peer(move |_, _| response(&head, b""))
}

fn value(run: &Run) -> Value {
    serde_json::from_str(&run.output).unwrap_or_else(|_| panic!("{}", run.errors))
}

fn fetch(headers: &str, body: &[u8], options: &str) -> Run {
    let bytes = response(&format!("200 OK\r\n{headers}"), body);
    let url = peer(move |_, _| bytes.clone()).url;
    jaspr(&["eval", &format!("(jaspr.http.request! {{url: {url:?}, {options}}})")], "")
}

const SECRETS: &str = "{x-api-key: 'secret, host: 'secret, cookie: 'secret, referer: 'secret, accept: 'any}";

#[test]
fn another_origin_gets_no_secret_by_a_redirect() {
    for (status, kept) in [(301, "get /"), (302, "get /"), (303, "get /"), (307, "post /"), (308, "post /")] {
        let other = peer(|_, _| response("200 OK", b""));
        let first = redirecting(status, &other.url);
        let url = first.url.replace("//", "//me:secret@") + "/?token=secret";
        let program =
            format!("('status (jaspr.http.request! {{url: {url:?}, headers: {SECRETS}, body: 'data}}))");
        assert_eq!(value(&jaspr(&["eval", &program], "")), 200);
        let request = other.requests.try_recv().unwrap();
        assert_has(&request, &[kept, "accept: any", &other.url.replace("http://", "host: ")]);
        assert!(
            !["secret", "referer", "authorization"].iter().any(|word| request.contains(word)),
            "{request}"
        );
        assert_eq!(
            [request.ends_with("data"), request.contains("content-type")],
            [status > 303; 2],
            "{request}"
        );
    }
}

#[test]
fn the_same_origin_keeps_the_headers_and_the_login() {
    let server = peer(|request, _| {
        let host = request.lines().find_map(|line| line.strip_prefix("host: "))?;
        let moved = format!("302 Moved\r\nlocation: http://{host}/é nd");
        response(if request.starts_with("get / ") { &moved } else { "200 OK" }, b"")
    });
    let url = server.url.replace("//", "//me:pw@");
    jaspr(&["eval", &format!("(jaspr.http.request! {{url: {url:?}, headers: {{x-api-key: 'key}}}})")], "");
    let request = server.requests.try_iter().nth(1).unwrap();
    assert_has(&request, &["get /%c3%a9%20nd ", "x-api-key: key", "authorization: basic"]);
    assert!(!request.contains("referer"), "{request}");
}

#[test]
fn a_redirect_to_what_is_not_http_throws() {
    let url = redirecting(302, "file:///dev/null").url;
    assert_has(
        &jaspr(&["eval", &format!("(jaspr.http.get! {url:?})")], "").errors,
        &["ReadFailed", "a file: URL"],
    );
}

#[test]
fn each_step_of_a_redirect_goes_through_the_proxy_unless_it_is_to_loopback() {
    let end = peer(|_, _| response("200 OK", b"direct"));
    // The reserved name is only ever told to the proxy.
    let proxy = redirecting(302, &end.url);
    let mut jaspr = command();
    jaspr.env_clear().env("HTTP_PROXY", &proxy.url);
    let run = finish(jaspr.args(["eval", r#"('body (jaspr.http.get! "http://service.invalid/"))"#]), "");
    assert_eq!((value(&run), proxy.requests.try_iter().count()), (json!("direct"), 1));
}

#[test]
fn a_proxy_setting_that_cannot_be_read_is_logged_without_its_value() {
    // The reserved name is only ever told to the proxy.
    let proxy = peer(|_, _| response("200 OK", b""));
    let mut jaspr = command();
    jaspr.env_clear().env("HTTP_PROXY", &proxy.url).env("https_proxy", "http://me:a secret@proxy.invalid");
    let run = finish(jaspr.args(["eval", r#"('status (jaspr.http.get! "http://service.invalid/"))"#]), "");
    assert_has(&run.errors, &[r#""level":"warn""#, "HTTPS_PROXY is not a URL"]);
    assert!(value(&run) == 200 && !run.errors.contains("secret") && !run.errors.contains("HTTP_PROXY"));
}

#[test]
fn a_body_is_sent_with_its_true_length_and_character_set() {
    let server = peer(|_, _| response("200 OK", b""));
    for (body, label, expected) in [
        ("", "latin1", "content-length: 0\n"),
        ("cafe", "latin1", "charset=latin1; a=b\n"),
        ("café", "latin1", "charset=utf-8; a=b\n"),
        ("cafe", "\"utf-16\"", "charset=\"utf-8\"; a=b\n"),
    ] {
        let (url, kind) = (&server.url, format!("text/plain; charset={label}; a=b"));
        let request = format!("{{url: {url:?}, body: {body:?}, headers: {{content-type: {kind:?}}}}}");
        jaspr(&["eval", &format!("(jaspr.http.request! {request})")], "");
        assert_has(&server.requests.try_recv().unwrap(), &[expected]);
    }
}

#[test]
fn only_an_idempotent_request_is_repeated_when_a_kept_connection_is_closed() {
    for (method, expected, count) in [
        ("GET", json!(200), 5),
        ("PUT", json!(200), 5),
        ("DELETE", json!(200), 5),
        ("POST", json!("ReadFailed"), 4),
    ] {
        // Every connection is closed as its second request arrives. The first three overlap, so that all are kept.
        let together = std::sync::Barrier::new(3);
        let server = peer(move |request, number| {
            request.starts_with("get /first").then(|| together.wait());
            response("200 OK", b"").filter(|_| number == 0)
        });
        let program = format!(
            r#"(let {{url: {:?}}}
                 (seq (resolve (map (fn _ (jaspr.http.get! (str url "/first"))) (range 3))) (sleep 200)
                      (try ('status (jaspr.http.request! {{url, method: '{method}, body: 'data}})) {{err}} err)))"#,
            server.url
        );
        assert_eq!(
            (value(&jaspr(&["eval", &program], "")), server.requests.try_iter().count()),
            (expected, count)
        );
    }
}

#[test]
fn a_request_that_fails_on_a_new_connection_is_not_repeated() {
    let server = peer(|_, _| None);
    assert_eq!(jaspr(&["eval", &format!("(jaspr.http.get! {:?})", server.url)], "").status, 1);
    assert_eq!(server.requests.try_iter().count(), 1);
}

#[test]
fn a_body_is_decompressed_and_read_in_its_character_set() {
    let text = "café".as_bytes();
    let all = |encoder: &mut dyn Read| {
        let mut bytes = Vec::new();
        encoder.read_to_end(&mut bytes).map(|_| bytes).unwrap()
    };
    for (headers, body) in [
        ("content-encoding: gzip", gzip(text)),
        ("content-encoding: X-GZIP", [gzip(&text[..4]), gzip(&text[4..])].concat()),
        ("content-encoding: gzip", [gzip(text), vec![0; 9]].concat()),
        ("content-encoding: deflate", all(&mut ZlibEncoder::new(text, Compression::fast()))),
        ("content-encoding: deflate", all(&mut DeflateEncoder::new(text, Compression::fast()))),
        ("content-encoding: deflate, gzip", gzip(&all(&mut ZlibEncoder::new(text, Compression::fast())))),
        ("content-type: text/plain; charset=iso-8859-1", b"caf\xE9".into()),
        ("content-type: text/plain;a=\";charset=koi8-r\";CHARSET=\"Windows-1252\"", b"caf\xE9".into()),
        ("content-type: text/plain; charset=utf-16be", b"\0c\0a\0f\0\xE9".into()),
        ("content-type: text/plain; charset=gbk", b"caf\xA8\xA6".into()),
        ("content-type: text/plain; charset=us-ascii", text.into()),
        ("content-type: text/plain; charset=latin1", "\u{FEFF}café".into()),
        ("content-type: text/plain; charset=latin1\r\ncontent-encoding: gzip", gzip(b"caf\xE9")),
    ] {
        let run = fetch(headers, &body, "");
        assert_eq!((&value(&run)["body"], run.errors.as_str()), (&json!("café"), ""), "{headers}");
        assert!(value(&run)["headers"]["content-encoding"].is_null());
    }
    assert_eq!(value(&fetch("content-encoding: gzip", b"", "method: 'HEAD"))["body"], "");
}

#[test]
fn a_compressed_body_is_held_to_the_limit_and_must_be_whole() {
    let (header, body) = ("content-encoding: gzip", gzip(&[b'a'; 100_000]));
    assert_eq!(fetch(header, &body, "max-body-bytes: 100000").status, 0);
    assert_has(&fetch(header, &body, "max-body-bytes: 99999").errors, &["LimitExceeded", "99999 bytes"]);
    assert_has(&fetch(header, &body[..body.len() - 9], "").errors, &["ReadFailed", "not valid gzip"]);
    let mut deflated = Vec::new();
    ZlibEncoder::new(&[b'a'; 100_000][..], Compression::fast()).read_to_end(&mut deflated).unwrap();
    assert_has(
        &fetch("content-encoding: deflate", &deflated[..deflated.len() / 2], "").errors,
        &["not valid deflate"],
    );
}

#[test]
fn a_body_that_cannot_be_decoded_comes_with_a_warning() {
    for (headers, body, why) in [
        ("content-type: text/plain", &b"caf\xE9"[..], "not valid UTF-8"),
        ("content-type: text/plain; charset=shift_jis", b"\x81", "not valid Shift_JIS"),
        ("content-type: text/plain; charset=klingon", b"Qapla", "klingon"),
        ("content-encoding: br", b"abc", "the coding br"),
        ("content-encoding: gzip\r\ncontent-range: bytes 2-4/30", b"abc", "a part of a compressed body"),
    ] {
        let run = fetch(headers, body, "");
        assert_eq!(value(&run)["status"], 200);
        assert_has(&run.errors, &[r#""level":"warn""#, "could not be decoded", why]);
    }
}

#[test]
fn a_folded_header_is_unfolded_and_one_in_latin_1_is_read() {
    let bytes = b"HTTP/1.1 204 None\r\nx-long: one\r\n  two\r\n\tthree\r\nx-name: caf\xE9\r\n\r\n";
    let url = peer(|_, _| Some(bytes.into())).url;
    let run = jaspr(&["eval", &format!("('headers (jaspr.http.get! {url:?}))")], "");
    assert_eq!(value(&run), json!({"x-long": "one two three", "x-name": "café"}));
}
