//! The option `compress`.

use std::io::Write;

use flate2::write::GzDecoder;

use super::{Site, chunk, head};

const GZIP: &str = "accept-encoding: gzip";

fn site() -> (Site, String) {
    let site = Site::start(
        "{compress: true}",
        r#"(fn {path: "/file"} {file: "long.txt"}
             . {path: "/short"} {body: "short"}
             . {path: "/events"} {body: (chain! (stream-of! "first") (map! (fn _ (recv! gate)) (upto! 1)))}
             . {path: "/open"} {json: (send! "second" gate)}
             . {query} {headers: query, body: (jaspr.file.read! "long.txt")})"#,
    );
    let text = "all work and no play\n".repeat(20_000);
    site.project.write("long.txt", &text);
    (site, text)
}

fn gunzip(bytes: &[u8]) -> String {
    std::io::read_to_string(flate2::read::GzDecoder::new(bytes)).unwrap()
}

#[test]
fn a_response_is_compressed_if_the_weights_allow_it() {
    let (site, text) = site();
    for (accepted, is_compressed) in [
        ("gzip", true),
        ("br, GZIP ; q=0.5", true),
        ("*", true),
        ("gzip;q=0", false),
        ("*, gzip;q=0.000", false),
        ("gzip;q=0.1, identity", false),
        ("br", false),
        ("", false),
    ] {
        let (response, body) = site.fetch("GET /", &[&format!("accept-encoding: {accepted}")], b"");
        assert_eq!(response.header("content-encoding"), is_compressed.then_some("gzip"), "{accepted}");
        assert_eq!(response.header("vary"), Some("accept-encoding"));
        assert!(text == if is_compressed { gunzip(&body) } else { String::from_utf8(body).unwrap() });
    }
}

#[test]
fn what_is_short_dense_or_marked_is_left_alone() {
    let (site, _) = site();
    for path in [
        "/short",
        "/?content-type=image/png",
        "/?content-type=application/zip",
        "/?cache-control=no-transform",
    ] {
        assert_eq!(
            site.fetch(&format!("GET {path}"), &[GZIP], b"").0.header("content-encoding"),
            None,
            "{path}"
        );
    }
    let coding = |path: &str| site.fetch(path, &[GZIP], b"").0.header("content-encoding").map(String::from);
    assert_eq!(coding("GET /?content-encoding=br").unwrap(), "br");
    assert_eq!(coding("GET /?content-type=image/svg%2Bxml").unwrap(), "gzip");
    assert_eq!(site.get("/file", &[GZIP, "range: bytes=0-299"]).1.len(), 300);
}

#[test]
fn a_compressed_file_has_a_weak_tag_that_still_spares_a_download() {
    let (site, text) = site();
    let (response, body) = site.fetch("GET /file", &[GZIP], b"");
    assert!(gunzip(&body) == text);
    let tag = response.header("etag").unwrap();
    assert!(tag.starts_with("W/\""), "{tag}");
    let (again, body) = site.fetch("GET /file", &[GZIP, &format!("if-none-match: {tag}")], b"");
    assert_eq!(
        (again.status, again.header("etag"), again.header("vary")),
        (304, Some(tag), Some("accept-encoding"))
    );
    assert_eq!(body, b"");
}

#[test]
fn each_message_of_a_stream_can_be_read_before_the_next_is_made() {
    let (site, _) = site();
    let (mut client, mut decoder) = (site.begin("GET /events", &[GZIP]), GzDecoder::new(Vec::new()));
    assert_eq!(head(&mut client).header("content-encoding"), Some("gzip"));
    decoder.write_all(&chunk(&mut client)).and_then(|()| decoder.flush()).unwrap();
    assert_eq!(decoder.get_ref(), b"first");
    site.get("/open", &[]);
    while let bytes @ [_, ..] = &chunk(&mut client)[..] {
        decoder.write_all(bytes).unwrap();
    }
    assert_eq!(decoder.finish().unwrap(), b"firstsecond");
}
