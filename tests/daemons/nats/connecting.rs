//! Reaching a server, and keeping credentials out of sight.

use std::net::TcpListener;
use std::process::Command;

use serde_json::json;

use crate::common::daemon::Daemon;
use crate::common::nats::{Server, certificate};
use crate::common::project::{Project, assert_has};
use crate::common::{Run, jaspr};

fn connect(arguments: &str) -> Run {
    let run = jaspr(&["eval", &format!("(seq (jaspr.nats.connect! {arguments}) true)")], "");
    assert!(!run.errors.contains("s3cr"), "{}", run.errors);
    run
}

#[test]
fn a_server_that_is_not_there_is_a_throw_that_names_it() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let silent = connect(&format!(r#""nats://me:s3cret@{address}" {{timeout-ms: 50}}"#));
    assert_has(&silent.errors, &["error[ReadFailed]", &format!("NATS at {address}: timed out")]);
    drop(listener);
    let absent = connect(&format!(r#""{address}" {{user: "me", password: "s3cret"}}"#));
    assert_has(&absent.errors, &["error[ReadFailed]", &format!("NATS at {address}: Connection refused")]);
}

#[test]
fn wrong_arguments_are_refused_without_being_shown() {
    for arguments in [
        r#""nats://me:12/s3cret@127.0.0.1:0""#,
        r#""nats://me:s3cret@""#,
        r#"{url: "nats://me:s3cret@127.0.0.1:0"}"#,
        r#""127.0.0.1:0" (str "s3" "cret")"#,
        r#""127.0.0.1:0" {token: ([] (str "s3" "cret"))}"#,
        r#""127.0.0.1:0" {password: "s3cret"}"#,
    ] {
        assert_has(&connect(arguments).errors, &["error[BadArgs]"]);
    }
    let run = jaspr(&["eval", r#"(jaspr.nats.subscribe! 'a "nats://me:s3cret@127.0.0.1:0")"#], "");
    assert!(run.errors.contains("expected a connection") && !run.errors.contains("s3cr"), "{}", run.errors);
}

#[test]
#[ignore = "needs nats-server"]
fn credentials_come_from_the_url_or_the_options() {
    let mut server = Server::with(&["--user", "me", "--pass", "s3cr/t"]);
    let address = format!("127.0.0.1:{}", server.port);
    assert_eq!(connect(&format!(r#""{address}" {{user: "me", password: "s3cr/t"}}"#)).output, "true\n");
    assert_has(&connect(&format!(r#""nats://me:s3cr@{address}""#)).errors, &["authorization failed"]);

    let program = format!(
        r#"(seq-let it (jaspr.nats.connect! "nats://me:s3cr%2Ft@{address}") in (jaspr.nats.subscribe! 'n it)
             (seq (print! it in) (recv! in)))"#
    );
    let client = server.jaspr(&["eval", &program]);
    let mut shown = client.line();
    server.kill();
    shown += &client.error_with("disconnected");
    server.resume();
    shown += &client.error_with("reconnected");
    assert!(shown.contains(&address) && !shown.contains("s3cr"), "{shown}");

    let server = Server::with(&["--auth", "s3cret"]);
    assert_eq!(connect(&format!(r#""nats://s3cret@127.0.0.1:{}""#, server.port)).output, "true\n");
}

#[test]
#[ignore = "needs nats-server"]
fn a_subscription_that_the_server_forbids_is_a_throw() {
    let rules = "no_auth_user: me
        authorization {users: [{user: me, password: x, permissions: {subscribe: open, publish: open}}]}";
    let folder = Project::new(&[]);
    let body = "(seq-let in (nats.subscribe! 'open server)
                  (seq (send! 1 (nats.publisher! 'open server))
                       ([] (recv! in) (try (nats.subscribe! 'closed server) {cause} cause))))";
    Server::with(&["-c", &folder.file("rules.conf", rules)])
        .assert_value(body, json!([1, "PermissionDenied"]));
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn tls_checks_the_certificate_and_is_never_left_out_once_asked_for() {
    let folder = Project::new(&[]);
    let [certificate, key] = certificate(&folder, "IP:127.0.0.1");

    let server = Server::with(&["--tls", "--tlscert", &certificate, "--tlskey", &key]);
    let url = format!("tls://127.0.0.1:{}", server.port);
    assert_eq!(connect(&format!("{url:?} {{ca-file: {certificate:?}}}")).output, "true\n");
    assert_has(&connect(&format!("{url:?}")).errors, &["error[ReadFailed]", "certificate"]);
    let missing = connect(&format!(r#"{url:?} {{ca-file: "missing.pem"}}"#));
    assert_has(&missing.errors, &["could not read missing.pem"]);

    let mutual = Server::with(&[
        "--tlsverify",
        "--tlscert",
        &certificate,
        "--tlskey",
        &key,
        "--tlscacert",
        &certificate,
    ]);
    let as_windows_saves = |path: &str| {
        let text = std::fs::read_to_string(path).unwrap().replace('\n', "\r\n");
        folder.file(&format!("{path}.txt"), &format!("\u{FEFF}{text}"))
    };
    let (url, certificate, key) = (mutual.url(), as_windows_saves(&certificate), as_windows_saves(&key));
    let options = format!("{{ca-file: {certificate:?}, cert-file: {certificate:?}, key-file: {key:?}}}");
    assert_eq!(connect(&format!("{url:?} {options}")).output, "true\n");
    assert_has(&connect(&format!("{url:?} {{ca-file: {certificate:?}}}")).errors, &["error[ReadFailed]"]);

    let plain = Server::with(&[]);
    assert_has(&connect(&format!("{:?} {{tls: true}}", plain.url())).errors, &["error[ReadFailed]"]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_credentials_file_is_read_however_it_was_saved() {
    let server = Server::with(&[]);
    let with_file = |text: &str| {
        connect(&format!(
            "{:?} {{credentials-file: {:?}}}",
            server.url(),
            server.folder.file("user.creds", text)
        ))
    };
    // The seed is that of the key whose bytes are all 0.
    let text = "\u{FEFF}-----BEGIN NATS USER JWT----- \r\na.b.c \r\n------END NATS USER JWT------\r\n\r\n\
        -----BEGIN USER NKEY SEED-----\r\nSUAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAEQ\r\n------END USER NKEY SEED------";
    assert_eq!(with_file(text).output, "true\n");
    assert_has(&with_file("s3cret").errors, &["user.creds: it does not hold a user's JWT and seed"]);
}

#[test]
#[ignore = "needs nats-server, openssl and python3"]
fn a_server_that_wants_the_handshake_first_is_reached() {
    // Server 2.9 lacks `handshake_first`, which a client cannot tell from a proxy that ends TLS.
    let (server, folder) = (Server::start(), Project::new(&[]));
    let [certificate, key] = certificate(&folder, "IP:127.0.0.1");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/daemons/nats/tls_proxy.py");
    let proxy =
        Daemon::of(Command::new("python3").args([script, &certificate, &key, &server.port.to_string()]));
    let url = format!("tls://127.0.0.1:{}", proxy.port());
    let with = |options: &str| connect(&format!("{url:?} {{{options}}}"));
    for options in ["tls-first: true, timeout-ms: 60000", "timeout-ms: 3000"] {
        let run = with(&format!("ca-file: {certificate:?}, {options}"));
        assert_eq!(run.output, "true\n", "{options}: {}", run.errors);
    }
    assert_has(&with("timeout-ms: 3000").errors, &["certificate"]);
    assert_has(&with("tls-first: false, timeout-ms: 50").errors, &["timed out"]);
}
