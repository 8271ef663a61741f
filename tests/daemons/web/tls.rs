//! TLS on both sides, with certificates from `openssl`.

use std::io::Read;
use std::net::TcpStream;
use std::process::Command;

use super::Site;
use crate::common::daemon::PATIENCE;
use crate::common::project::{Project, assert_has};

pub const TLS: &str = r#"tls: {certificate: "a.pem", key: "a.key"}"#;

/// Makes `NAME.pem` and `NAME.key`, for 127.0.0.1. It signs itself unless `more` says otherwise.
fn certify(project: &Project, name: &str, more: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
         -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem {more}"
    );
    let output =
        Command::new("openssl").current_dir(&project.0).args(arguments.split_whitespace()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn certified() -> Project {
    let project = Project::new(&[]);
    ["a", "b"].iter().for_each(|name| certify(&project, name, ""));
    project
}

impl Site {
    pub fn secure(options: &str, handler: &str) -> Site {
        Site::within(certified(), &format!("{{{TLS}, {options}}}"), handler)
    }

    /// What curl prints, then the protocol and the status. It trusts `a.pem` unless `arguments` name another.
    pub fn curl(&self, path: &str, arguments: &[&str]) -> String {
        let output = Command::new("curl")
            .current_dir(&self.project.0)
            .args(["-q", "-s", "--noproxy", "*", "--max-time", "60", "--cacert", "a.pem"])
            .args(["-w", " %{http_version} %{http_code}"])
            .args(arguments)
            .arg(format!("https://127.0.0.1:{}{path}", self.port))
            .output();
        String::from_utf8_lossy(&output.unwrap().stdout).into_owned()
    }
}

#[test]
#[ignore = "needs curl and openssl"]
fn curl_speaks_either_protocol_and_the_handler_sees_the_same() {
    let site = Site::secure(
        "",
        r#"(fn {method, query: {q}, headers: {host}, body} {body: (str method q host body)})"#,
    );
    for (flag, version) in [("--http2", "2"), ("--http1.1", "1.1")] {
        let expected = format!("POSTé127.0.0.1:{}text {version} 200", site.port);
        assert_eq!(site.curl("/?q=%C3%A9", &[flag, "-d", "text"]), expected);
        assert_eq!(site.curl("/?q=%C3%A9", &[flag, "-d", "text", "--tls-max", "1.2"]), expected);
    }
}

#[test]
#[ignore = "needs curl and openssl"]
fn files_that_cannot_be_used_are_refused_at_the_start_with_their_path() {
    let project = certified();
    project.write("half.pem", &std::fs::read(project.0.join("a.pem")).unwrap()[..200]);
    for (certificate, key, phrase) in [
        ("a.pem", "b.key", "could not use b.key: it is not the key of the first certificate in a.pem"),
        ("a.key", "a.pem", "could not use a.key: it has no certificate"),
        ("a.pem", "b.pem", "could not use b.pem: it has no private key"),
        ("half.pem", "a.key", "could not use half.pem: it is cut short"),
        ("a.pem", "none.key", "could not read none.key: No such file"),
    ] {
        let program = format!(
            "(jaspr.http.serve! {{tls: {{certificate: {certificate:?}, key: {key:?}}}}} (fn _ {{}}))"
        );
        assert_has(&project.jaspr(&["eval", &program]).errors, &["ReadFailed", phrase]);
    }
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_renewed_pair_is_used_once_both_halves_are_there() {
    let site = Site::secure("", "(fn _ {})");
    let read = |name: &str| std::fs::read_to_string(site.project.0.join(name)).unwrap();
    site.project.write("old.pem", read("a.pem"));
    let answers = || ["old.pem", "b.pem"].map(|trusted| site.curl("/", &["--cacert", trusted]) == " 2 200");
    site.project.write("a.pem", format!("\u{feff}{}", read("b.pem").replace('\n', "\r\n")));
    assert_eq!([answers(), answers()], [[true, false]; 2]);
    site.project.write("a.key", read("b.key"));
    assert_eq!(answers(), [false, true]);
    site.daemon.signal("TERM");
    assert_eq!(site.daemon.finish().errors.matches("the old ones stay").count(), 1);
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_client_that_never_shakes_hands_holds_nobody_up_and_is_dropped() {
    let site = Site::secure("header-timeout-ms: 2000", "(fn _ {})");
    let mut silent = TcpStream::connect(("127.0.0.1", site.port)).unwrap();
    assert_eq!(site.curl("/", &[]), " 2 200");
    silent.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
}

#[test]
#[ignore = "needs curl and openssl"]
fn a_connection_past_the_limit_gets_503_in_either_protocol() {
    let site = Site::secure("max-connections: 1, header-timeout-ms: 600000", "(fn _ {})");
    let _first = TcpStream::connect(("127.0.0.1", site.port)).unwrap();
    assert_eq!([site.curl("/", &["--http2"]), site.curl("/", &["--http1.1"])], [" 2 503", " 1.1 503"]);
}

#[test]
#[ignore = "needs curl and openssl"]
fn the_client_trusts_exactly_what_ca_vouches_for() {
    let project = certified();
    certify(&project, "leaf", "-CA b.pem -CAkey b.key -addext basicConstraints=CA:FALSE");
    for (shown, host, ca, is_trusted) in [
        ("a", "127.0.0.1", "\"a.pem\"", true),
        ("leaf", "127.0.0.1", "\"b.pem\"", true),
        ("leaf", "127.0.0.1", "\"a.pem\"", false),
        ("a", "127.0.0.1", "\"b.pem\"", false),
        ("a", "127.0.0.1", "null", false),
        ("a", "localhost", "\"a.pem\"", false),
    ] {
        let program = format!(
            r#"(seq-let {{port, stop}} (jaspr.http.serve! {{tls: {{certificate: "{shown}.pem", key: "{shown}.key"}}}}
                                         (fn _ {{websocket: (fn {{out}} (send! "hi" out))}}))
                        a (try ('status (jaspr.http.request! {{url: (str "https://{host}:" port), ca: {ca}}})) {{err, hint}} err)
                        b (try (recv! ('in (jaspr.http.websocket! (str "wss://{host}:" port) {{ca: {ca}}}))) {{err, hint}} err)
                 (seq (stop) (print! a " " b)))"#
        );
        let run = project.jaspr(&["eval", &program]);
        let expected = if is_trusted { "426 hi" } else { "ReadFailed ReadFailed" };
        assert_eq!(run.output.lines().next(), Some(expected), "{shown} {host} {ca}\n{}", run.errors);
    }
}
