//! TLS on `jaspr.net`. `openssl` makes the certificates, and is the peer that is not ours.

use std::io::Write;
use std::process::Command;

use super::echo;
use crate::common::client::Client;
use crate::common::daemon::Daemon;
use crate::common::project::{Project, assert_has};
use crate::common::{assert_fails, assert_value};

/// A self-signed certificate for 127.0.0.1, and the options to serve it and to trust it.
struct Credentials {
    project: Project,
    serving: String,
    trusting: String,
}

fn credentials() -> Credentials {
    let project = Project::new(&[]);
    let words = "req -x509 -newkey ed25519 -nodes -keyout key.pem -out certificate.pem -subj /CN=test \
                 -addext subjectAltName=IP:127.0.0.1";
    let made = Command::new("openssl").args(words.split_whitespace()).current_dir(&project.0).output();
    assert!(made.unwrap().status.success());
    let [certificate, key] = ["certificate.pem", "key.pem"].map(|name| project.0.join(name));
    Credentials {
        serving: format!("tls: {{certificate: {certificate:?}, key: {key:?}}}"),
        trusting: format!("tls: {{ca: {certificate:?}}}"),
        project,
    }
}

#[test]
#[ignore = "needs openssl"]
fn both_sides_carry_more_than_a_socket_holds_and_end_cleanly() {
    let credentials = credentials();
    let (server, port) = echo(&format!("binary: true, {}", credentials.serving));
    // It never begins its handshake, and must hold up nobody.
    let _silent = Client::connect(port);
    let program = format!(
        r#"(seq-let {{in, out}} (jaspr.net.connect! {{port: {port}, {}}}) line (join "" (repeat 'abcde 100000))
             (do (seq (for-each! (fn _ (send! line out)) (upto! 12)) (close! out))
                 (count! (fn answer (= answer line)) in)))"#,
        credentials.trusting
    );
    assert_value(&program, "12");
    server.signal("TERM");
    assert!(!server.finish().errors.contains("dropped a connection"));
}

#[test]
#[ignore = "needs openssl"]
fn openssl_verifies_our_listener_and_sees_its_last_word() {
    let credentials = credentials();
    let program = format!(
        "(seq-let {{port, connections}} (jaspr.net.listen! {{port: 0, {}}}) _ (print! port) {{in, out}} (recv! connections)
           (seq (send! (upper-case (recv! in)) out) (close! out)))",
        credentials.serving
    );
    for version in ["-tls1_2", "-tls1_3"] {
        let server = Daemon::start(&["eval", &program]);
        let address = format!("127.0.0.1:{}", server.port());
        let words = [
            "s_client",
            version,
            "-quiet",
            "-verify_return_error",
            "-CAfile",
            "certificate.pem",
            "-connect",
            &address,
        ];
        let mut client = Daemon::of(Command::new("openssl").args(words).current_dir(&credentials.project.0));
        client.write("hello\n");
        // Without close_notify it reports an unexpected end, and fails.
        let run = client.finish();
        assert_eq!((run.status, run.output.as_str()), (0, "HELLO\n"), "{}", run.errors);
    }
}

#[test]
#[ignore = "needs openssl"]
fn our_client_talks_to_openssl_and_notices_a_connection_that_is_cut() {
    let credentials = credentials();
    let words = "s_server -accept 127.0.0.1:0 -naccept 1 -cert certificate.pem -key key.pem -rev";
    let server =
        Daemon::of(Command::new("openssl").args(words.split(' ')).current_dir(&credentials.project.0));
    let accepting = server.line_with("ACCEPT");
    let program = format!(
        "(seq-let {{in, out}} (jaspr.net.connect! {{port: {}, {}}}) (seq (send! 'abc out) (for-each! print! in)))",
        accepting.rsplit(':').next().unwrap(),
        credentials.trusting
    );
    let client = Daemon::start(&["eval", &program]);
    assert_eq!(client.line(), "cba");
    drop(server);
    assert_has(&client.finish().errors, &["ReadFailed", "close_notify"]);
}

#[test]
#[ignore = "needs openssl"]
fn a_failed_handshake_throws_in_the_client_and_is_logged_by_the_listener() {
    let (other, credentials) = (credentials(), credentials());
    let (server, port) = echo(&credentials.serving);
    Client::connect(port).stream().write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    server.error_with("a TLS handshake failed");
    for options in ["tls: true", &other.trusting, &format!("host: 'localhost, {}", credentials.trusting)] {
        let program = format!("(jaspr.net.connect! {{port: {port}, {options}}})");
        assert_fails(&program, 1, &["ReadFailed", "could not connect to", "certificate"]);
    }
    let program = format!(
        "(seq-let {{in, out}} (jaspr.net.connect! {{port: {port}, {}}}) (seq (send! 'still out) (recv! in)))",
        credentials.trusting
    );
    assert_value(&program, "\"still\"");
}

#[test]
#[ignore = "needs openssl"]
fn a_client_that_never_shakes_hands_is_closed() {
    let credentials = credentials();
    let (server, port) = echo(&credentials.serving);
    assert_eq!(Client::connect(port).rest(), "");
    server.error_with("took more than 10 seconds");
}

#[test]
fn bad_options_are_refused_before_any_connection() {
    assert_fails("(jaspr.net.listen! {port: 0, tls: true})", 1, &["BadArgs", "{certificate, key}"]);
    assert_fails("(jaspr.net.connect! {path: 'none, tls: 'yes})", 1, &["BadArgs", "true, false or {ca}"]);
    assert_fails("(jaspr.net.connect! {path: 'none, tls: {verify: false}})", 1, &["BadArgs", "`verify`"]);
    assert_fails(
        "(jaspr.net.listen! {port: 0, tls: {certificate: 'no.pem, key: 'no.pem}})",
        1,
        &["could not read no.pem"],
    );
}

#[tokio::test]
async fn the_grant_of_sockets_alone_reads_no_file() {
    let engine = jaspr::Engine::builder().grant(jaspr::Grant::Net).build().unwrap();
    for call in
        ["listen! {port: 0, tls: {certificate: 'a, key: 'b}}", "connect! {path: 'none, tls: {ca: 'a}}"]
    {
        let kind: String = engine.eval(&format!("(try (jaspr.net.{call}) {{err}} err)")).await.unwrap();
        assert_eq!(kind, "NotAllowed");
    }
}
