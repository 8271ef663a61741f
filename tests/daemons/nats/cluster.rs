//! A cluster of three servers, one of which dies.

use std::net::TcpListener;

use serde_json::{Value, json};

use crate::common::command;
use crate::common::daemon::{Daemon, wait_until};
use crate::common::nats::{Server, certificate};
use crate::common::project::{Project, assert_has};

/// Each server's name is `s` and its index. Each has `more` in its configuration, and a route to the first
/// `dialled` of them.
fn cluster_with(more: &str, dialled: usize) -> [Server; 3] {
    let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses = listeners.each_ref().map(|listener| listener.local_addr().unwrap());
    let routes = addresses.map(|address| format!("\"nats://{address}\""))[..dialled].join(", ");
    let mut listeners = listeners.into_iter();
    [0, 1, 2].map(|index| {
        listeners.next();
        Server::configured(&format!(
            "server_name: s{index}, server_tags: [s{index}]
             cluster {{name: test, listen: \"{}\", routes: [{routes}]}}
             {more}",
            addresses[index]
        ))
    })
}

fn cluster() -> [Server; 3] {
    cluster_with("", 3)
}

/// The index of the server that leads what `subject` describes.
fn leader(server: &Server, subject: &str) -> usize {
    let mut leader = None;
    wait_until(&format!("{subject} had a leader"), || {
        let answer = server.ask(subject, json!({}));
        leader = answer["cluster"]["leader"].as_str().and_then(|name| name.strip_prefix('s')?.parse().ok());
        leader.is_some()
    });
    leader.unwrap()
}

fn stream(server: &Server, name: &str) -> Value {
    server.ask(&format!("STREAM.INFO.jaspr-{name}"), json!({}))
}

fn on_server(index: usize) -> Value {
    json!({"discard": "new", "placement": {"tags": [format!("s{index}")]}})
}

#[test]
#[ignore = "needs nats-server"]
fn a_queue_that_is_out_of_reach_holds_up_no_other() {
    let mut servers = cluster();
    servers[0].make_stream("healthy", on_server(0));
    servers[0].make_stream("lost", on_server(2));
    servers[2].kill();
    wait_until("the cluster had a leader", || stream(&servers[0], "healthy")["config"].is_object());
    // Each of these would take seconds of its own, if they took turns.
    let body =
        "(choice (resolve (map (fn n (nats.enqueue! n {name: 'lost, timeout-ms: 120000} server)) (range 50)))
                        (seq (sleep 200) (nats.enqueue! 1 'healthy server) 'stored))";
    servers[0].assert_value(body, json!("stored"));
}

#[test]
#[ignore = "needs nats-server"]
fn dead_letters_have_the_replicas_of_their_queue_and_outlive_a_server() {
    let mut servers = cluster();
    servers[0].make_stream("q", json!({"num_replicas": 3, "discard": "new"}));
    let first = servers[0].spawn_after("(nats.work! 'q id server)", "(exit! 0)");
    assert_eq!(first.finish().errors, "");
    let lost = leader(&servers[0], "STREAM.INFO.jaspr-q~dead");
    assert_eq!(stream(&servers[0], "q~dead")["config"]["num_replicas"], 3);
    servers[lost].kill();
    let server = &servers[(lost + 1) % 3];
    server.assert_value("(nats.enqueue! 'doomed 'q server)", json!(true));
    let _worker = server.spawn("(nats.work! {name: 'q, attempts: 1} throw server)");
    server.spawn("(nats.work! 'q.dead print! server)").line_with("doomed");
}

#[test]
#[ignore = "needs nats-server"]
fn dead_letters_with_one_replica_are_logged_and_their_loss_stalls_no_worker() {
    let mut servers = cluster();
    servers[0].make_stream("q", json!({"num_replicas": 3, "discard": "new"}));
    servers[0].make_stream("q.dead", on_server(2));
    let worker = servers[0].spawn(
        "(nats.work! {name: 'q, attempts: 1} (fn job (if (number? job) (throw job) (print! job))) server)",
    );
    assert_has(&worker.error_with("can drop jobs"), &["q.dead", "num_replicas 1"]);
    servers[2].kill();
    // A worker that waited for each of these would take five minutes.
    let jobs =
        "(seq (for-each! (fn n (nats.enqueue! n 'q server)) (upto! 10)) (nats.enqueue! 'sound 'q server))";
    servers[0].assert_value(jobs, json!(true));
    worker.line_with("sound");
    servers[2].resume();
    wait_until("the dead letters had the jobs", || stream(&servers[0], "q~dead")["state"]["messages"] == 10);
}

#[test]
#[ignore = "needs nats-server"]
fn an_acknowledgement_waits_out_an_election() {
    let mut servers = cluster();
    servers[0].make_stream("q", json!({"num_replicas": 3, "discard": "new"}));
    servers[0].spawn_after("(nats.work! 'q id server)", "(exit! 0)").finish();
    let lost = leader(&servers[0], "CONSUMER.INFO.jaspr-q.workers");
    let kept = (lost + 1) % 3;
    let mut worker = servers[kept].spawn(
        "(nats.work! {name: 'q, ack-wait-ms: 600000} (fn job (seq (print! job) (recv! (jaspr.os.stdin!)))) server)",
    );
    servers[kept].assert_value("(nats.enqueue! 'held 'q server)", json!(true));
    worker.line_with("held");
    servers[lost].kill();
    worker.write("done\n");
    wait_until("the job was acknowledged", || stream(&servers[kept], "q")["state"]["messages"] == 0);
    worker.signal("TERM");
    let errors = worker.finish().errors;
    assert!(!errors.contains("JetStream is not running") && !errors.contains("done again"), "{errors}");
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn with_tls_and_one_url_the_client_fails_over() {
    for (host, names, trust) in [
        ("127.0.0.1", "IP:127.0.0.1", "{ca-file: (jaspr.os.env! 'SSL_CERT_FILE)}"),
        ("localhost", "DNS:localhost", "{ca-file: (jaspr.os.env! 'SSL_CERT_FILE)}"),
        ("127.0.0.1", "IP:127.0.0.1", "{}"),
    ] {
        let folder = Project::new(&[]);
        let [certificate, key] = certificate(&folder, names);
        // Two servers that dial each other at once may leave each other out of their greetings.
        let mut servers = cluster_with(&format!("tls {{cert_file: {certificate:?}, key_file: {key:?}}}"), 1);
        wait_until("the first server named another", || {
            crate::common::client::Client::connect(servers[0].port).line().matches("127.0.0.1:").count() > 1
        });
        let program = format!(
            r#"(seq-let server (jaspr.nats.connect! "tls://{host}:{}" {trust}) in (jaspr.nats.subscribe! 'n server)
                 (seq (print! 'ready) (send! (recv! (jaspr.os.stdin!)) (jaspr.nats.publisher! 'n server)) (recv! in)))"#,
            servers[0].port
        );
        let mut client = Daemon::of(command().env("SSL_CERT_FILE", &certificate).args(["eval", &program]));
        assert_eq!(client.line(), "ready");
        servers[0].kill();
        client.error_with("reconnected");
        client.write("heard\n");
        assert_eq!(client.finish().output, "\"heard\"\n", "{host} {trust}");
    }
}
