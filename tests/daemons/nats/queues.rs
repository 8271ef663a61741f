//! Durable queues.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use futures::StreamExt;
use serde_json::json;

use crate::common::daemon::{PATIENCE, STOPPING, wait_until};
use crate::common::nats::Server;
use crate::common::project::assert_has;

#[test]
#[ignore = "needs nats-server"]
fn a_job_waits_for_a_worker_and_is_stored_once_for_each_id() {
    let mut server = Server::start();
    let store =
        "(seq (nats.enqueue! 1 {name: 'q, id: 'a} server) (nats.enqueue! 1 {name: 'q, id: 'a} server))";
    server.assert_value(store, json!(true));
    server.kill();
    server.resume();
    server.assert_value(
        &format!("(seq {store} (nats.enqueue! 2 'q server) (nats.enqueue! 2 'q server))"),
        json!(true),
    );
    let work = "(seq-let seen (chan! 9) {stop} (nats.work! 'q (fn n (send! n seen)) server) (finally (take! 3 seen) (stop)))";
    server.assert_value(work, json!([1, 2, 2]));
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_throws_is_tried_after_growing_delays_and_then_is_a_dead_letter() {
    // The throw is in a part of the value, which must be resolved before the job counts as done.
    let body = "
        (seq-let times (chan! 9) dead (chan! 9)
          (try
            (seq (nats.work! {name: 'q, attempts: 3, backoff-ms: 100}
                             (fn _ (seq (send! (jaspr.time.monotonic!) times) {part: (seq (sleep 1) (throw 'no))})) server)
                 (nats.work! 'q.dead (fn job (send! job dead)) server)
                 (nats.enqueue! {n: 1} 'q server)
                 (seq-let job (recv! dead) _ (close! times) [a b c] (collect! times)
                   (resolve ([] job (>= (- b a) 100) (>= (- c b) 200)))))
            e e))";
    let run = Server::start().assert_value(body, json!([{"n": 1}, true, true]));
    assert_has(&run.errors, &["will be tried again", "moved to the dead letters", r#""error":"no""#]);
}

#[test]
#[ignore = "needs nats-server"]
fn the_server_does_not_lengthen_the_delays() {
    // The server adds to a delay what the consumer's back-off has over `ack_wait`, so together they must make ours.
    let server = Server::start();
    let script = "(seq (nats.work! {name: 'q, attempts: 6, backoff-ms: 25, max-backoff-ms: 100} throw server)
                       (nats.enqueue! 1 'q server))";
    let tokio = tokio::runtime::Runtime::new().unwrap();
    let client = tokio.block_on(async_nats::connect(server.url())).unwrap();
    let answers = tokio.block_on(client.subscribe("$JS.ACK.>")).unwrap();
    tokio.block_on(client.request("$JS.API.INFO", "".into())).unwrap();
    let _worker = server.spawn(script);
    let answers =
        tokio.block_on(async { tokio::time::timeout(PATIENCE, answers.take(5).collect::<Vec<_>>()).await });
    let consumer = &server.ask("CONSUMER.INFO.jaspr-q.workers", json!({}))["config"];
    let (backoff, ack_wait) =
        (consumer["backoff"].as_array().unwrap(), consumer["ack_wait"].as_u64().unwrap());
    let gap = |(delivery, answer): (usize, async_nats::Message)| {
        let asked: serde_json::Value = serde_json::from_slice(&answer.payload["-NAK".len()..]).unwrap();
        let added = backoff[delivery.min(backoff.len() - 1)].as_u64().unwrap() - ack_wait;
        (asked["delay"].as_u64().unwrap() + added) / 1_000_000
    };
    assert_eq!(
        answers.unwrap().into_iter().enumerate().map(gap).collect::<Vec<_>>(),
        [25, 50, 100, 100, 100]
    );
}

#[test]
#[ignore = "needs nats-server"]
fn the_longest_name_has_dead_letters_that_can_be_worked() {
    let (server, name) = (Server::start(), "n".repeat(200));
    server.assert_value(&format!("(nats.enqueue! 'doomed '{name} server)"), json!(true));
    let _failing = ["", ".dead"]
        .map(|end| server.spawn(&format!("(nats.work! {{name: '{name}{end}, attempts: 1}} throw server)")));
    server.spawn(&format!("(nats.work! '{name}.dead.dead print! server)")).line_with("doomed");
    server
        .assert_value(&format!("(try (nats.enqueue! 1 'n{name}.dead server) {{err}} err)"), json!("BadArgs"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_of_a_lost_stream_does_not_finish_one_of_the_next() {
    let mut server = Server::start();
    server.assert_value("(nats.enqueue! 'old 'q server)", json!(true));
    let body = "(nats.work! {name: 'q, ack-wait-ms: 600000} (fn job (seq (print! job) (recv! (jaspr.os.stdin!)))) server)";
    let mut first = server.spawn(body);
    first.line_with("old");
    server.kill();
    std::fs::remove_dir_all(server.folder.0.join("jetstream")).unwrap();
    server.resume();
    server.assert_value("(nats.enqueue! 'new 'q server)", json!(true));
    let second = server.spawn(body);
    second.line_with("new");
    first.error_with("reconnected");
    first.write("done\n");
    first.error_with("the stream that it came from is gone");
    assert_eq!(server.ask("STREAM.INFO.jaspr-q", json!({}))["state"]["messages"], 1);
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_kills_its_workers_is_a_dead_letter_too() {
    let server = Server::start();
    server.assert_value("(nats.enqueue! 'poison 'q server)", json!(true));
    let worker = "(nats.work! {name: 'q, attempts: 2, ack-wait-ms: 1000, backoff-ms: 1000}
                              (fn job (seq (print! job) (never))) server)";
    for _ in 0..2 {
        server.spawn(worker).line_with("poison");
    }
    let last = server.spawn(worker);
    server.spawn("(nats.work! 'q.dead print! server)").line_with("poison");
    assert_has(&last.error_with("its last worker did not finish it"), &[r#""attempt":3"#]);
    // A dead worker cannot ask for a delay, so the server must hold each claim's time with the back-off added.
    let seconds = r#"(seq-let {config} (nats.request! {} "$JS.API.CONSUMER.INFO.jaspr-q.workers" server)
                       (map (fn nanoseconds (/ nanoseconds 1e9)) ('backoff config)))"#;
    server.assert_value(seconds, json!([1, 2, 3, 5, 9, 17, 31]));
}

#[test]
#[ignore = "needs nats-server"]
fn a_long_job_keeps_its_claim() {
    let body = "
        (seq-let begun (ref! 0) done (chan! 9)
                 {stop} (nats.work! {name: 'q, concurrency: 2, ack-wait-ms: 2000}
                                    (fn _ (seq (swap! inc begun) (sleep 5000) (send! 1 done))) server)
          (seq (nats.enqueue! 1 'q server) (recv! done) (stop) (get! begun)))";
    Server::start().assert_value(body, json!(1));
}

#[test]
#[ignore = "needs nats-server"]
fn sigterm_finishes_the_job_in_hand_and_leaves_the_rest() {
    let server = Server::start();
    server.assert_value("(seq (nats.enqueue! 1 'q server) (nats.enqueue! 2 'q server))", json!(true));
    let worker = server.spawn(&format!(
        "(seq-let stopping {STOPPING}
           (nats.work! {{name: 'q, ack-wait-ms: 600000}}
                       (fn n (seq (print! 'begun n) (next! stopping) (sleep 100) (print! 'done n))) server))"
    ));
    worker.line_with("begun1");
    worker.signal("TERM");
    let run = worker.finish();
    assert_eq!((run.status, run.output.lines().next()), (0, Some("done1")), "{}", run.errors);
    // These settings differ from those that the queue has had.
    let next = server.spawn("(nats.work! {name: 'q, backoff-ms: 7} (fn n (print! 'job n)) server)");
    assert_eq!(next.line_with("job"), "job2");
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_outlasts_the_grace_period_is_given_back() {
    let server = Server::start();
    server.assert_value("(nats.enqueue! 'slow 'q server)", json!(true));
    let body = "(nats.work! {name: 'q, ack-wait-ms: 600000} (fn job (seq (print! job) (never))) server)";
    let worker = server.spawn_with(&["--grace=1s"], body);
    worker.line_with("slow");
    worker.signal("TERM");
    worker.finish();
    server.spawn(body).line_with("slow");
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_goes_on_when_the_server_comes_back_without_its_files() {
    let mut server = Server::start();
    let worker = server.spawn_after("(nats.work! 'q print! server)", "null");
    server.kill();
    std::fs::remove_dir_all(server.folder.0.join("jetstream")).unwrap();
    server.resume();
    server.assert_value("(nats.enqueue! 'anew 'q server)", json!(true));
    worker.line_with("anew");
}

#[test]
#[ignore = "needs nats-server"]
fn a_server_without_jetstream_is_named_as_the_cause() {
    let run = Server::with(&[]).spawn("(nats.enqueue! 1 'q server)").finish();
    assert_has(&run.errors, &["error[WriteFailed]", "JetStream is not running", "-js"]);
}

#[test]
#[ignore = "needs nats-server"]
fn ten_thousand_jobs_are_done_despite_a_killed_worker_and_a_restarted_server() {
    const JOBS: usize = 10_000;
    let mut server = Server::start();
    let record = server.folder.file("done", "");
    let worker = format!(
        r#"(nats.work! {{name: 'q, concurrency: 16, ack-wait-ms: 2000}} (fn n (jaspr.file.append! (str n "\n") {record:?})) server)"#
    );
    let mut workers: Vec<_> = (0..3).map(|_| server.spawn_after(&worker, "null")).collect();
    let producer =
        server.spawn(&format!("(count! id (par-map! 32 (fn n (nats.enqueue! n 'q server)) (upto! {JOBS})))"));
    let done = || -> HashSet<usize> {
        std::fs::read_to_string(&record).unwrap().lines().filter_map(|line| line.parse().ok()).collect()
    };
    let wait_for = |count: usize| {
        wait_until(&format!("{count} jobs were done"), || {
            std::thread::sleep(std::time::Duration::from_millis(20));
            done().len() >= count
        })
    };
    wait_for(JOBS / 4);
    workers.pop().unwrap().signal("KILL");
    wait_for(JOBS / 2);
    server.kill();
    workers[0].error_with("disconnected");
    assert!(done().len() < JOBS);
    server.resume();
    wait_for(JOBS);
    assert_eq!(done(), (0..JOBS).collect());
    assert_eq!(producer.finish().output, format!("{JOBS}\n"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_whose_headers_cannot_be_read_is_done_and_costs_no_other() {
    let server = Server::start();
    server.assert_value("(nats.enqueue! 0 'q server)", json!(true));
    let mut socket = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
    socket.write_all(b"CONNECT {\"headers\":true,\"verbose\":false}\r\n").unwrap();
    let lines: [&[u8]; 4] = [b"name: caf\xE9", b"two words: a", b"no colon", b"plain: a\r\n folded"];
    for (job, line) in (1..).zip(lines) {
        let headers = [b"NATS/1.0\r\n", line, b"\r\n\r\n"].concat();
        write!(socket, "HPUB jaspr.queue.q {} {}\r\n", headers.len(), headers.len() + 1).unwrap();
        socket.write_all(&headers).and_then(|()| write!(socket, "{job}\r\n")).unwrap();
    }
    socket.write_all(b"PING\r\n").unwrap();
    assert!(BufReader::new(socket).lines().any(|line| line.unwrap() == "PONG"));
    let work = "(seq-let seen (chan! 99) done (ref! {})
                         {stop} (nats.work! {name: 'q, concurrency: 8, ack-wait-ms: 500} (fn n (send! n seen)) server)
                  (finally (sort (keys (recv! (filter! (fn jobs (= (len (keys jobs)) 5))
                                                       (map! (fn n (swap! (fn jobs (with-key (str n) n jobs)) done)) seen)))))
                           (stop)))";
    let run = server.assert_value(work, json!(["0", "1", "2", "3", "4"]));
    assert_eq!(run.errors.matches("stored again without them").count(), 3, "{}", run.errors);
}
