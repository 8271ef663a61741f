//! examples/webhook-relay.jaspr, between a sender and a target that are both written here.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, channel};

use ring::hmac;

use crate::common::command;
use crate::common::daemon::{Daemon, PATIENCE};
use crate::common::http::get;
use crate::common::project::{Project, assert_has};

const SECRET: &str = "sésame";
const KILLS: u32 = 50;
const MOST_REQUESTS: usize = 100_000;

/// Its port, and the body of each request that it took. `status` answers a request by its number.
fn target(status: fn(usize) -> u16) -> (u16, Receiver<Vec<u8>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (port, (taken, bodies)) = (listener.local_addr().unwrap().port(), channel());
    std::thread::spawn(move || {
        for (number, stream) in listener.incoming().flatten().take(MOST_REQUESTS).enumerate() {
            let Some(body) = read_body(&stream) else { continue };
            if status(number) == 200 && taken.send(body).is_err() {
                return;
            }
            let _ = write!(
                &stream,
                "HTTP/1.1 {} X\r\ncontent-length: 0\r\nconnection: close\r\n\r\n",
                status(number)
            );
        }
    });
    (port, bodies)
}

fn read_body(stream: &TcpStream) -> Option<Vec<u8>> {
    let mut reader = BufReader::new(stream);
    let head: Vec<_> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let mut body = vec![0; head.iter().find_map(|line| line.strip_prefix("content-length: "))?.parse().ok()?];
    reader.read_exact(&mut body).ok().map(|()| body)
}

fn relay(database: &str, target: u16) -> (Daemon, u16) {
    let target = format!("http://127.0.0.1:{target}/");
    let arguments = ["--port", "0", "--database", database, "--rate", "100000", "-t", &target];
    let relay = Daemon::of(
        command().env("WEBHOOK_SECRET", SECRET).arg("examples/webhook-relay.jaspr").args(arguments),
    );
    let port = relay.port();
    (relay, port)
}

/// The status, or none if the relay is gone.
fn post(port: u16, body: &[u8], signed: &[u8]) -> Option<u16> {
    let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, SECRET.as_bytes()), signed);
    let digits: String = signature.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    let head = format!(
        "POST /hook HTTP/1.1\r\nhost: test\r\nx-signature: sha256={digits}\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    let mut stream = TcpStream::connect(("127.0.0.1", port)).ok()?;
    stream.write_all(&[head.as_bytes(), body].concat()).ok()?;
    BufReader::new(stream).lines().next()?.ok()?.get(9..12)?.parse().ok()
}

/// It has a byte-order mark, a CRLF and a byte that is no text, any of which a decoding would change.
fn event(number: u32) -> Vec<u8> {
    [b"\xEF\xBB\xBF\r\n\xFF\0", number.to_string().as_bytes()].concat()
}

#[test]
fn signed_events_arrive_unchanged_and_in_order_through_an_outage() {
    let (project, (target, bodies)) = (Project::new(&[]), target(|number| [503, 429, 200][number.min(2)]));
    let (_relay, port) = relay(&project.file("events.db", ""), target);
    assert_eq!(post(port, &event(9), &event(8)), Some(401));
    for number in 0..3 {
        assert_eq!(post(port, &event(number), &event(number)), Some(202));
    }
    assert_eq!([(); 3].map(|()| bodies.recv_timeout(PATIENCE).unwrap()), [0, 1, 2].map(event));
    let counts = ["{outcome=\"accepted\"} 3\n", "{outcome=\"forged\"} 1\n", "relay_attempts_total 5\n"];
    assert_has(&get(port, "/metrics").body, &counts);
}

#[test]
fn no_accepted_event_is_lost_when_the_relay_is_killed() {
    let (project, (target, bodies)) = (Project::new(&[]), target(|_| 200));
    let database = project.file("events.db", "");
    let mut awaited = HashSet::new();
    for round in 0..KILLS {
        let (relay, port) = relay(&database, target);
        let (accepted, receipts) = channel();
        for sender in 0..3 {
            let accepted = accepted.clone();
            let events = (0..1000).map(move |number| event(round * 10_000 + sender * 1000 + number));
            std::thread::spawn(move || {
                let confirmed = events.take_while(|event| post(port, event, event) == Some(202));
                confirmed.for_each(|event| accepted.send(event).unwrap());
            });
        }
        drop(accepted);
        awaited.extend((0..=round % 7).map(|_| receipts.recv_timeout(PATIENCE).unwrap()));
        // Dropping it sends SIGKILL, while the senders go on.
        drop(relay);
        awaited.extend(receipts);
    }
    let _relay = relay(&database, target);
    while !awaited.is_empty() {
        let body =
            bodies.recv_timeout(PATIENCE).unwrap_or_else(|_| panic!("{} events were lost", awaited.len()));
        awaited.remove(&body);
    }
}
