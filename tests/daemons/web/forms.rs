//! `jaspr.http.form`, and the client's `form`.

use serde_json::{Value, json};

use super::{Site, with_server};
use crate::common::{assert_fails, assert_value};

const SHOW: &str = "(fn request {json: (try (jaspr.http.form request) {err} err)})";
const URL_ENCODED: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "Multipart/Form-Data; boundary=\"b\"";

fn read(site: &Site, kind: &str, body: &[u8]) -> Value {
    serde_json::from_slice(&site.fetch("POST /", &[&format!("content-type: {kind}")], body).1).unwrap()
}

/// Each part is what follows `name=` in it.
fn parts(parts: &[&[u8]]) -> Vec<u8> {
    let framed = |part: &&[u8]| [b"--b\r\nContent-Disposition: form-data; name=", *part, b"\r\n"].concat();
    parts.iter().flat_map(framed).chain(*b"--b--\r\n").collect()
}

#[test]
fn a_form_of_text_reads_the_same_on_any_server() {
    for options in ["{}", "{binary: true}", "{binary: true, stream: true}"] {
        let site = Site::start(options, SHOW);
        let expected = json!({"a": ["1 2", "é"], "b": ""});
        assert_eq!(read(&site, URL_ENCODED, b"a=1+2&b&a=%C3%A9"), expected);
        let body = parts(&[b"a\r\n\r\n1 2", b"\"b\"\r\n\r\n", "\"a\"\r\n\r\né".as_bytes()]);
        assert_eq!(read(&site, MULTIPART, &body), expected);
        assert_eq!(site.get("/", &[]).1, "{}");
    }
}

#[test]
fn a_file_keeps_its_bytes_and_loses_its_folders() {
    let body = parts(&[
        b"\"f\"; filename=\"../../a%22.png\"\r\nContent-Type: image/png\r\n\r\n\xFF\r\n--\0",
        b"\"f\"; filename=\"C:\\temp\\..\"\r\n\r\n",
        b"\"none\"; filename=\"\"\r\n\r\n",
    ]);
    let first = json!({"name": "a\".png", "type": "image/png", "bytes": [255, 13, 10, 45, 45, 0]});
    let second = json!({"name": "", "type": "application/octet-stream", "bytes": []});
    assert_eq!(read(&Site::start("{binary: true}", SHOW), MULTIPART, &body), json!({"f": [first, second]}));
}

#[test]
fn what_is_no_form_or_has_too_many_fields_throws() {
    let site = Site::start("{binary: true}", SHOW);
    let sound = parts(&[b"a\r\n\r\n1"]);
    for (kind, body) in [
        ("application/json", &b"{}"[..]),
        (URL_ENCODED, b"a=%E9"),
        ("multipart/form-data", &sound),
        (MULTIPART, &sound[..sound.len() - 6]),
        (MULTIPART, b""),
        (MULTIPART, &parts(&[b"a\r\n\r\n\xFF"])),
    ] {
        assert_eq!(read(&site, kind, body), "ParseFailed", "{}", body.escape_ascii());
    }
    assert_eq!(read(&site, URL_ENCODED, &b"a&".repeat(10_001)), "LimitExceeded");
    assert_eq!(read(&site, MULTIPART, &parts(&[&b"a\r\n\r\n"[..]; 10_001])), "LimitExceeded");
}

#[test]
fn the_client_encodes_a_form_without_a_file_as_a_query() {
    let handler = "(fn {method, headers, body} {json: ([] method ('content-type headers) body)})";
    let body =
        r#"(from-json ('body (jaspr.http.request! {url, form: {"a&": '["1 =" 2], b: true, c: null}})))"#;
    assert_value(
        &with_server("{}", handler, body),
        &json!(["POST", URL_ENCODED, "a%26=1+%3D&a%26=2&b=true"]).to_string(),
    );
}

#[test]
fn no_name_or_value_of_the_clients_can_forge_a_field() {
    let form = r#"{"x\"\r\n\r\ny": "--\r\n", f: {name: "a\"; name=\"b.png", type: "image/png", bytes: '[255 13 10]}}"#;
    let body = format!("(= {form} (from-json ('body (jaspr.http.request! {{url, form: {form}}}))))");
    assert_value(&with_server("{binary: true}", SHOW, &body), "true");
    for (form, phrase) in
        [(r#"{f: {bytes: [], type: "a\r\nb: c"}}"#, "one line"), ("{f: {name: \"a\"}}", "`bytes`")]
    {
        let program = format!("(jaspr.http.request! {{url, form: {form}}})");
        assert_fails(&with_server("{}", SHOW, &program), 1, &["BadArgs", phrase]);
    }
}
