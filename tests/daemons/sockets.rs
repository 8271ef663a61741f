//! `jaspr.net`, against real sockets on loopback.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener};

use crate::common::client::Client;
use crate::common::daemon::{Daemon, wait_until};
use crate::common::project::Project;
use crate::common::{assert_fails, assert_value};

/// A server that evaluates `handler`, with `in` and `out` bound, for each connection.
fn serve(options: &str, handler: &str) -> (Daemon, u16) {
    let program = format!(
        "(seq-let {{port, connections}} (jaspr.net.listen! {{port: 0, {options}}})
           (seq (print! port) (for-each! (fn {{in, out}} (do {handler} null)) connections)))"
    );
    let server = Daemon::start(&["eval", &program]);
    let port = server.port();
    (server, port)
}

const ECHO: &str = "(seq (for-each! (fn line (send! line out)) in) (close! out))";

#[test]
fn lines_are_whole_however_they_arrive() {
    let (_server, port) = serve("", ECHO);
    let mut client = Client::connect(port);
    for byte in "é\r\n\nlast".bytes() {
        client.stream().write_all(&[byte]).unwrap();
    }
    client.stream().shutdown(Shutdown::Write).unwrap();
    assert_eq!(client.rest(), "é\n\nlast\n");
}

#[test]
fn a_message_cannot_forge_a_second_line() {
    let (_server, port) = serve("", r#"(seq (send! "a\r\nb" out) (send! {n: 1} out) (close! out))"#);
    assert_eq!(Client::connect(port).rest(), "a\\r\\nb\n{\"n\":1}\n");
}

#[test]
fn a_line_past_the_limit_ends_only_that_connection() {
    let (server, port) = serve("max-line-bytes: 8", ECHO);
    let (mut polite, mut rude) = (Client::connect(port), Client::connect(port));
    rude.stream().write_all(b"123456789").unwrap();
    assert_eq!(rude.rest(), "");
    server.error_with("longer than the limit of 8 bytes");
    assert_eq!(polite.ask("12345678"), "12345678");
}

#[test]
fn connections_past_the_limit_are_refused_until_there_is_room() {
    let (server, port) = serve("max-connections: 1", "(seq (send! 'welcome out) (count! in) (close! out))");
    let mut first = Client::connect(port);
    assert_eq!(first.line(), "welcome");
    assert_eq!(Client::connect(port).rest(), "");
    server.error_with("max-connections");
    drop(first);
    wait_until("there was room", || Client::connect(port).line() == "welcome");
}

#[test]
fn a_cancelled_handler_lets_go_of_its_socket() {
    let (_server, port) = serve("", &format!("(try (timeout 1 {ECHO}) _ null)"));
    assert_eq!(Client::connect(port).rest(), "");
}

#[test]
fn a_cancelled_fiber_closes_the_socket_that_it_opened() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let program = format!(
        "(seq-let lines (jaspr.os.stdin!)
           (seq (choice (recv! ('in (jaspr.net.connect! {{port: {port}}}))) (recv! lines)) (collect! lines)))"
    );
    let mut dialler = Daemon::start(&["eval", &program]);
    let (mut stream, _) = listener.accept().unwrap();
    dialler.write("cancel\n");
    stream.set_read_timeout(Some(crate::common::daemon::PATIENCE)).unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    assert!(dialler.is_running());
}

#[test]
fn a_cancelled_listener_frees_its_port() {
    let program = "(seq-let port (try ('port (jaspr.net.listen! {port: 0})) _ null)
        (= port ('port (jaspr.net.listen! {port}))))";
    assert_value(program, "true");
}

#[test]
fn a_read_that_timed_out_loses_no_bytes() {
    let (_server, port) = serve(
        "",
        "(seq (recv! in) (try (timeout 20 (recv! in)) _ (send! 'late out)) (send! (recv! in) out) (close! out))",
    );
    let mut client = Client::connect(port);
    // The whole line shows that the half behind it has arrived too.
    client.stream().write_all(b"whole\nfirst half").unwrap();
    assert_eq!(client.line(), "late");
    assert_eq!(client.ask(", second half"), "first half, second half");
}

#[test]
fn sending_gives_false_once_the_peer_has_gone() {
    let (server, port) = serve("", "(print! (all?! (fn n (send! n out)) (upto! 100000000)))");
    assert_eq!(Client::connect(port).line(), "0");
    assert_eq!(server.line(), "false");
}

#[test]
fn a_line_sent_last_of_all_is_written_before_the_program_ends() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    for ending in ["null", "(exit! 0)"] {
        let program = format!("(seq (send! 'bye ('out (jaspr.net.connect! {{port: {port}}}))) {ending})");
        assert_eq!(Daemon::start(&["eval", &program]).finish().status, 0);
        assert_eq!(std::io::read_to_string(listener.accept().unwrap().0).unwrap(), "bye\n");
    }
}

#[test]
fn a_unix_socket_replaces_a_stale_one_and_is_removed_at_the_end() {
    let project = Project::new(&[]);
    let stale = "(seq (jaspr.net.listen! {path: 'a.sock}) (print! 'up) (sleep 600000))";
    Daemon::of(crate::common::command().current_dir(&project.0).args(["eval", stale])).line();
    assert!(project.0.join("a.sock").exists());
    let program = "(seq-let {connections} (jaspr.net.listen! {path: 'a.sock}) {out} (jaspr.net.connect! {path: 'a.sock})
        (do (send! 'hello out) (recv! ('in (recv! connections)))))";
    assert_eq!(project.jaspr(&["eval", program]).output, "\"hello\"\n");
    assert!(!project.0.join("a.sock").exists());
}

#[test]
fn failures_name_the_address_and_the_cause() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let listen = format!("(jaspr.net.listen! {{port: {}}})", address.port());
    assert_fails(&listen, 1, &[&format!("could not listen on {address}"), "in use"]);
    assert_fails("(jaspr.net.listen! {port: 70000})", 1, &["from 0 to 65535"]);
    assert_fails("(jaspr.net.connect! {})", 1, &["either a `port` or a `path`"]);
}
