//! The client of `jaspr.http`, against servers that the tests start on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use crate::common::{assert_fails, assert_value};

/// `body` runs with `url` bound to that of a server with this handler.
fn with_server(handler: &str, body: &str) -> String {
    format!(
        r#"(seq-let {{port, stop}} (jaspr.http.serve! {{}} {handler})
                    url (str "http://127.0.0.1:" port)
             (finally {body} (stop)))"#
    )
}

/// The address of a server that answers two requests with `bytes`, one for each thread count.
fn answering_with(bytes: &'static str) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().take(2).map(Result::unwrap) {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            stream.write_all(bytes.as_bytes()).unwrap();
        }
    });
    address
}

#[test]
fn a_request_carries_its_method_headers_and_json_and_any_status_is_an_answer() {
    let handler = "(fn {method, headers: {x-tag, content-type}, body}
                     {status: 418, headers: {X-Tag: x-tag}, body: (join \" \" ([] method content-type body))})";
    let body = "(case (jaspr.http.request! {url, method: 'patch, headers: {X-TAG: 7}, json: '[é]})
                  {status, headers: {x-tag}, body} ([] status x-tag body))";
    assert_value(&with_server(handler, body), r#"[418, "7", "PATCH application/json [\"é\"]"]"#);
}

#[test]
fn a_post_without_a_body_still_has_a_length() {
    let body = "('body (jaspr.http.request! {url, method: 'POST}))";
    assert_value(&with_server("(fn {headers: {content-length}} {body: content-length})", body), r#""0""#);
}

#[test]
fn redirects_are_followed_unless_that_is_turned_off_and_a_loop_of_them_throws() {
    let handler = r#"(fn {path: "/end"} {} . {path} {status: 302, headers: {location: (if (= path "/") "/end" path)}})"#;
    let body = r#"([] ('status (jaspr.http.get! url))
                      ('status (jaspr.http.request! {url, follow-redirects: false}))
                      (try (jaspr.http.get! (str url "/loop")) {err} err))"#;
    assert_value(&with_server(handler, body), r#"[200, 302, "ReadFailed"]"#);
}

#[test]
fn many_requests_at_once_each_get_their_own_answer() {
    let body =
        "(= (range 200) (map (fn n (from-json ('body (jaspr.http.request! {url, json: n})))) (range 200)))";
    assert_value(&with_server("(fn {body} (seq (sleep 5) {body}))", body), "true");
}

#[test]
fn a_refused_connection_names_the_address_and_the_cause_but_not_the_password() {
    // The port stays ours, with nothing listening on it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    let call = format!(r#"(jaspr.http.get! "http://ada:secret@{address}/a")"#);
    assert_fails(&call, 1, &["ReadFailed", &format!("from http://{address}/a: Connection refused")]);
    assert_value(
        &format!("(try {call} {{url, cause}} ([] url cause))"),
        &format!(r#"["http://{address}/a", "ConnectionRefused"]"#),
    );
}

#[test]
fn a_response_that_is_cut_short_or_is_not_http_throws() {
    for (bytes, cause) in [
        ("", "connection closed"),
        ("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nabc", "end of file"),
        ("220 mail ready\r\n", "invalid HTTP"),
    ] {
        let address = answering_with(bytes);
        assert_fails(
            &format!(r#"(jaspr.http.get! "http://{address}")"#),
            1,
            &["ReadFailed", &address, cause],
        );
    }
}

#[test]
fn https_to_a_plain_server_throws() {
    let body = r#"(jaspr.http.get! (replace "http" "https" url))"#;
    assert_fails(&with_server("(fn _ {})", body), 1, &["ReadFailed", "from https://127.0.0.1:"]);
}

#[test]
fn a_slow_or_endless_response_meets_its_limit() {
    let slow = with_server("(fn _ (never))", "(jaspr.http.request! {url, timeout-ms: 20})");
    assert_fails(&slow, 1, &["Timeout", "http://127.0.0.1:", "`timeout-ms`"]);
    let endless =
        with_server("(fn _ {body: (forever! 'more)})", "(jaspr.http.request! {url, max-body-bytes: 999})");
    assert_fails(&endless, 1, &["LimitExceeded", "999 bytes"]);
}

#[test]
fn a_cancelled_request_closes_its_socket() {
    let handler = "(fn _ (finally (seq (close! began) (never)) (close! left)))";
    let program =
        with_server(handler, "(seq (choice (jaspr.http.get! url) (next! began)) (next! left) 'closed)");
    assert_value(&format!("(let {{began: (chan!), left: (chan!)}} {program})"), r#""closed""#);
}

#[test]
fn a_malformed_request_is_refused_before_it_is_sent() {
    for (request, phrase) in [
        (r#"{url, headers: {a: "1\r\nforged: 1"}}"#, "one line of text"),
        (r#"{url, method: "GET / HTTP/1.1\r\n"}"#, "a method"),
        (r#"{url: "no scheme"}"#, "http://"),
        ("{}", "`url`"),
        ("{url, body: {}}", "`json`"),
        ("{url, timeout: 5}", "timeout-ms"),
    ] {
        assert_fails(
            &with_server("(fn _ {})", &format!("(jaspr.http.request! {request})")),
            1,
            &["BadArgs", phrase],
        );
    }
}
