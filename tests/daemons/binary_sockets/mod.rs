//! Sockets that carry bytes, and TLS on them.

#[cfg(feature = "tls")]
mod tls;

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener};

use crate::common::assert_value;
use crate::common::client::Client;
use crate::common::daemon::Daemon;
use crate::common::project::Project;

/// A server that sends back each message, and its port.
fn echo(options: &str) -> (Daemon, u16) {
    let program = format!(
        "(seq-let {{port, connections}} (jaspr.net.listen! {{port: 0, {options}}})
           (seq (print! port)
                (for-each! (fn {{in, out}} (do (seq (for-each! (fn x (send! x out)) in) (close! out)) null)) connections)))"
    );
    let server = Daemon::start(&["eval", &program]);
    let port = server.port();
    (server, port)
}

#[test]
fn a_listener_passes_on_every_byte_unchanged() {
    let (_server, port) = echo("binary: true");
    let bytes: Vec<u8> = (0..3_000_000_u32).map(|n| (n % 257) as u8).collect();
    let mut client = Client::connect(port);
    let (mut writer, mut answer) = (client.stream().try_clone().unwrap(), Vec::new());
    std::thread::scope(|scope| {
        scope.spawn(|| writer.write_all(&bytes).and_then(|()| writer.shutdown(Shutdown::Write)).unwrap());
        client.stream().read_to_end(&mut answer).unwrap();
    });
    assert!(answer == bytes);
}

#[test]
fn a_client_writes_data_with_nothing_added_and_refuses_the_rest() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().take(2).flatten() {
            let mut request = Vec::new();
            stream.read_to_end(&mut request).unwrap();
            request.reverse();
            stream.write_all(&request).unwrap();
        }
    });
    let program = format!(
        r#"(seq-let {{in, out}} (jaspr.net.connect! {{port: {port}, binary: true}})
                    refusal (try (send! '[256] out) {{err}} err)
             (seq (send! '[0 255] out) (send! "é\r\n" out) (close! out) ([] refusal (apply cat (collect! in)))))"#
    );
    assert_value(&program, r#"["BadArgs", [10, 13, 169, 195, 255, 0]]"#);
}

#[test]
fn an_upload_whose_connection_is_reset_leaves_the_old_file() {
    let project = Project::new(&[]);
    let path = project.file("upload", "old");
    let program = format!(
        "(seq-let {{port, connections}} (jaspr.net.listen! {{port: 0, binary: true}}) _ (print! port)
                  {{in, out}} (recv! connections)
           (seq (send! 'go out) (try (jaspr.file.write! in {path:?}) {{cause}} cause)))"
    );
    let server = Daemon::start(&["eval", &program]);
    let mut client = Client::connect(server.port());
    client.stream().write_all(b"a part").unwrap();
    // To close with input unread resets the connection.
    client.stream().peek(&mut [0]).unwrap();
    drop(client);
    assert_eq!(server.line(), "\"UnexpectedEof\"");
    assert_eq!(std::fs::read_to_string(path).unwrap(), "old");
}
