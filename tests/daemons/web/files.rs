//! The response `file`, and `jaspr.http.files`.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::symlink;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, UNIX_EPOCH};

use super::{Site, head, noise};
use crate::common::project::Project;

const BY_QUERY: &str = "(fn {query} query)";

fn public() -> Site {
    let project = Project::new(&[
        ("secret", "secret"),
        ("public-too/a.txt", "secret"),
        ("public/index.html", "home"),
        ("public/a.txt", "0123456789"),
        ("public/é b/index.html", "within"),
        ("public/bare/b.txt", "b"),
        ("public/back\\slash", "secret"),
        ("public/.env", "secret"),
        ("public/.git/config", "secret"),
        ("public/.well-known/token", "token"),
    ]);
    Site::within(project, "{}", r#"(jaspr.http.files "public")"#)
}

#[test]
fn a_file_is_sent_whole_with_its_type_and_length() {
    let site = Site::start("{}", BY_QUERY);
    for (name, kind, size) in [
        ("a.png", "image/png", 300_001),
        ("a.CSS", "text/css; charset=utf-8", 1),
        ("a.js", "text/javascript; charset=utf-8", 0),
        ("a", "application/octet-stream", 128 << 10),
    ] {
        site.project.write(name, noise(size));
        for (method, expected) in [("GET", noise(size)), ("HEAD", Vec::new())] {
            let (response, body) = site.fetch(&format!("{method} /?file={name}"), &[], b"");
            assert_eq!((response.status, response.header("content-type")), (200, Some(kind)));
            assert_eq!(response.header("content-length"), Some(&*size.to_string()));
            assert!(body == expected, "{method} {name}");
        }
    }
}

#[test]
fn what_is_no_plain_file_is_not_found_and_holds_nothing_up() {
    let site = Site::start("{}", BY_QUERY);
    assert!(Command::new("mkfifo").arg(site.project.0.join("pipe")).status().unwrap().success());
    for file in ["missing", ".", "pipe", "pipe/a", "/dev/null", "a%00b", "", "pipe&folder=.", "../x&folder=."]
    {
        assert_eq!(site.get(&format!("/?file={file}"), &[]).0, 404, "{file}");
    }
}

#[test]
fn a_status_and_headers_of_the_handlers_own_are_kept() {
    let site =
        Site::start("{}", r#"(fn _ {file: "a.txt", status: 404, headers: {content-type: "text/html"}})"#);
    site.project.write("a.txt", "sorry");
    let (response, body) = site.fetch("GET /", &["range: bytes=1-2", "if-none-match: *"], b"");
    assert_eq!(
        (response.status, response.header("content-type"), &body[..]),
        (404, Some("text/html"), &b"sorry"[..])
    );
}

#[test]
fn a_conditional_request_is_judged_by_the_tag_and_then_by_the_time() {
    let site = public();
    let file = File::options().write(true).open(site.project.0.join("public/a.txt")).unwrap();
    file.set_modified(UNIX_EPOCH + Duration::from_millis(86_400_500)).unwrap();
    let (response, _) = site.fetch("GET /a.txt", &[], b"");
    let (tag, time) = (response.header("etag").unwrap(), response.header("last-modified").unwrap());
    assert_eq!(time, "Fri, 02 Jan 1970 00:00:00 GMT");
    let (earlier, later) = ("Thu, 01 Jan 1970 00:00:00 GMT", "Sat, 03 Jan 1970 00:00:00 GMT");
    for (header, status) in [
        (format!("if-none-match: \"x\", {tag}"), 304),
        (format!("if-modified-since: {time}"), 304),
        (format!("if-modified-since: {earlier}"), 200),
        (format!("if-none-match: \"x\"\r\nif-modified-since: {time}"), 200),
        ("if-modified-since: yesterday".into(), 200),
        (format!("if-match: {tag}"), 200),
        ("if-match: \"x\"".into(), 412),
        (format!("if-unmodified-since: {earlier}"), 412),
        (format!("range: bytes=1-\r\nif-range: {tag}"), 206),
        (format!("range: bytes=1-\r\nif-range: {time}"), 206),
        (format!("range: bytes=1-\r\nif-range: {later}"), 200),
        ("range: bytes=1-\r\nif-range: \"x\"".into(), 200),
    ] {
        let (got, body) = site.get("/a.txt", &[&header]);
        assert_eq!((got, body.is_empty()), (status, status == 304), "{header}");
    }
    file.set_modified(UNIX_EPOCH - Duration::from_secs(5)).unwrap();
    assert_eq!(site.get("/a.txt", &[&format!("if-none-match: {tag}")]).0, 200);
}

#[test]
fn one_range_is_sent_and_any_other_request_gets_the_whole() {
    let site = public();
    for (range, status, sent, text) in [
        ("2-4", 206, Some("bytes 2-4/10"), "234"),
        ("7-", 206, Some("bytes 7-9/10"), "789"),
        ("-2", 206, Some("bytes 8-9/10"), "89"),
        ("9-18446744073709551615", 206, Some("bytes 9-9/10"), "9"),
        ("10-", 416, Some("bytes */10"), "Range Not Satisfiable\n"),
        ("-0", 416, Some("bytes */10"), "Range Not Satisfiable\n"),
        ("-99", 200, None, "0123456789"),
        ("4-2", 200, None, "0123456789"),
        ("0-1,3-4", 200, None, "0123456789"),
        ("x", 200, None, "0123456789"),
    ] {
        let (response, body) = site.fetch("GET /a.txt", &[&format!("range: bytes={range}")], b"");
        assert_eq!(
            (response.status, response.header("content-range"), &body[..]),
            (status, sent, text.as_bytes())
        );
    }
}

#[test]
fn a_file_that_shrinks_as_it_is_sent_breaks_the_response_off() {
    let site = Site::start("{}", BY_QUERY);
    let file = File::create(site.project.0.join("large")).unwrap();
    file.set_len(1 << 30).unwrap();
    let mut client = site.begin("GET /?file=large", &[]);
    head(&mut client);
    file.set_len(0).unwrap();
    assert!(client.0.read_to_end(&mut Vec::new()).unwrap() < 1 << 30);
    site.daemon.error_with("a file could not be sent");
}

#[test]
fn a_directory_stands_for_its_index() {
    let site = public();
    assert_eq!([site.get("/", &[]).1, site.get("/%C3%A9%20b/", &[]).1], ["home", "within"]);
    let (response, _) = site.fetch("GET //%C3%A9%20b?q=a%26b", &[], b"");
    assert_eq!((response.status, response.header("location")), (301, Some("./%C3%A9%20b/?q=a%26b")));
    assert_eq!(["/bare", "/bare/", "/a.txt/"].map(|path| site.get(path, &[]).0), [404; 3]);
    let (response, _) = site.fetch("DELETE /a.txt", &[], b"");
    assert_eq!((response.status, response.header("allow")), (405, Some("GET, HEAD")));
}

#[test]
fn no_path_leads_out_of_the_folder_or_to_a_hidden_file() {
    let site = public();
    let whole = format!("/{}/secret", site.project.0.display());
    for path in [
        "/../secret",
        "/%2e%2e/secret",
        "/..%2fsecret",
        "/%252e%252e/secret",
        "/bare/../../secret",
        "/../public-too/a.txt",
        "/..%5csecret",
        "/back%5Cslash",
        "/a.txt%00",
        "/.env",
        "/%2egit/config",
        "/.well-known/../.env",
        &whole,
        &"/a".repeat(5000),
        &format!("/{}", "a".repeat(5000)),
    ] {
        assert_eq!(site.get(path, &[]).0, 404, "{path}");
    }
    assert_eq!(site.get("/.well-known/token", &[]).1, "token");
}

#[test]
fn a_link_is_followed_only_within_the_folder() {
    let site = public();
    let root = site.project.0.canonicalize().unwrap();
    for (name, target, path, status) in [
        ("bare/up", "../a.txt".into(), "/bare/up", 200),
        ("folder", "./bare".into(), "/folder/b.txt", 200),
        ("whole", root.join("public/a.txt"), "/whole", 200),
        ("out", "../secret".into(), "/out", 404),
        ("parent", "..".into(), "/parent/secret", 404),
        ("whole-out", root.join("secret"), "/whole-out", 404),
        ("detour", root.join("public/../secret"), "/detour", 404),
        ("sibling", root.join("public-too"), "/sibling/a.txt", 404),
        ("circle", "circle".into(), "/circle", 404),
        ("bare/index.html", "../../secret".into(), "/bare/", 404),
    ] {
        symlink(target, root.join("public").join(name)).unwrap();
        assert_eq!(site.get(path, &[]).0, status, "{path}");
    }
}

#[test]
fn a_directory_that_keeps_turning_into_a_link_never_leads_out() {
    let (site, is_over) = (public(), AtomicBool::new(false));
    let public = site.project.0.join("public");
    site.project.write("public/real/a.txt", "open");
    symlink("../public-too", public.join("link")).unwrap();
    std::thread::scope(|threads| {
        threads.spawn(|| {
            for name in ["real", "link"].iter().cycle().take(1_000_000).take_while(|_| !is_over.load(Relaxed))
            {
                fs::rename(public.join(name), public.join("turn")).unwrap();
                fs::rename(public.join("turn"), public.join(name)).unwrap();
            }
        });
        let answers: Vec<_> = (0..300).map(|_| site.get("/turn/a.txt", &[])).collect();
        is_over.store(true, Relaxed);
        assert!(answers.iter().all(|(status, body)| *status == 404 || body == "open"), "{answers:?}");
    });
}

#[test]
fn a_folder_that_is_missing_is_an_error_that_names_it() {
    let site = Site::start("{}", r#"(jaspr.http.files "site")"#);
    assert_eq!(site.get("/", &[]).0, 500);
    site.daemon.error_with("could not read site: No such file");
}
