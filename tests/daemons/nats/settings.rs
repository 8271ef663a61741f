//! Streams and servers that an operator has set up.

use serde_json::json;

use crate::common::nats::Server;
use crate::common::project::assert_has;

const HAZARD: &str = "the settings of a queue's stream can drop jobs";

#[test]
#[ignore = "needs nats-server"]
fn a_stream_that_can_drop_jobs_is_logged_once() {
    let server = Server::start();
    for (name, settings) in [
        ("max_msgs", json!({"max_msgs": 2})),
        ("max_bytes", json!({"max_bytes": 4096})),
        ("max_msgs_per_subject", json!({"max_msgs_per_subject": 2, "discard": "new"})),
        ("max_age", json!({"max_age": 600_000_000_000_u64, "discard": "new"})),
        ("memory", json!({"storage": "memory"})),
        ("interest", json!({"retention": "interest"})),
    ] {
        server.make_stream(name, settings);
        for body in [
            format!("(all? (fn n (nats.enqueue! n '{name} server)) (range 5))"),
            format!("(seq-let {{stop}} (nats.work! '{name} id server) (seq (stop) true))"),
        ] {
            let run = server.assert_value(&body, json!(true));
            let event: serde_json::Value = serde_json::from_str(&run.errors).expect(&run.errors);
            assert_eq!((&event["level"], &event["message"]), (&json!("error"), &json!(HAZARD)));
            assert_has(event["why"].as_str().unwrap(), &[name]);
        }
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_full_stream_that_is_made_as_the_manual_says_refuses_new_jobs() {
    let server = Server::start();
    server.make_stream("q", json!({"max_msgs": 2, "discard": "new", "storage": "file"}));
    let body = "(collect! (map! (fn n (try (nats.enqueue! n 'q server) {err} err)) (upto! 3)))";
    assert_eq!(server.assert_value(body, json!([true, true, "WriteFailed"])).errors, "");
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_fills_its_concurrency_though_the_server_limits_each_request() {
    // No job ends until all eight have begun.
    let body = "(seq-let begun (chan! 8) gate (chan!)
                         {stop} (nats.work! {name: 'q, concurrency: 8} (fn n (seq (send! n begun) (next! gate))) server)
                  (seq (for-each! (fn n (nats.enqueue! n 'q server)) (upto! 8))
                       (finally (sort (take! 8 begun)) (seq (close! gate) (stop)))))";
    let server = Server::configured("jetstream {limits {max_request_batch: 3}}");
    server.assert_value(body, json!([0, 1, 2, 3, 4, 5, 6, 7]));
}

#[test]
#[ignore = "needs nats-server"]
fn a_request_for_jobs_that_is_refused_is_logged_and_repeated() {
    let server = Server::start();
    let worker = server.spawn_after("(nats.work! {name: 'q, concurrency: 8} print! server)", "null");
    let mut config = server.ask("CONSUMER.INFO.jaspr-q.workers", json!({}))["config"].take();
    config["max_batch"] = 1.into();
    server
        .ask("CONSUMER.DURABLE.CREATE.jaspr-q.workers", json!({"stream_name": "jaspr-q", "config": config}));
    assert_has(&worker.error_with("a request for jobs was refused"), &["409", "MaxRequestBatch"]);
    server.assert_value("(nats.enqueue! 'later 'q server)", json!(true));
    worker.line_with("later");
}

#[test]
#[ignore = "needs nats-server"]
fn a_stream_that_can_repeat_jobs_is_logged() {
    let server = Server::start();
    for (name, settings) in [
        ("duplicate_window", json!({"duplicate_window": 1_000_000_000})),
        ("limits", json!({"retention": "limits"})),
    ] {
        server.make_stream(name, settings);
        let run = server.assert_value(&format!("(nats.enqueue! 1 '{name} server)"), json!(true));
        assert_has(&run.errors, &[r#""level":"warn""#, "can repeat jobs", name]);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_another_stream_takes_is_a_throw() {
    let server = Server::start();
    server.make_stream("q", json!({"subjects": ["elsewhere"]}));
    server.make_stream("archive", json!({"subjects": ["jaspr.queue.>"]}));
    let run = server.spawn("(nats.enqueue! 1 'q server)").finish();
    assert_has(&run.errors, &["WriteFailed", "the stream jaspr-archive took it"]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_consumer_that_is_not_ours_is_explained() {
    let server = Server::start();
    server.make_stream("q", json!({}));
    let config = json!({"durable_name": "theirs", "ack_policy": "explicit"});
    server.ask("CONSUMER.DURABLE.CREATE.jaspr-q.theirs", json!({"stream_name": "jaspr-q", "config": config}));
    assert_has(&server.spawn("(nats.work! 'q id server)").finish().errors, &["no consumer but `workers`"]);
}
