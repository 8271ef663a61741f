//! Subscriptions and publishers.

use std::process::Command;

use serde_json::json;

use crate::common::daemon::Daemon;
use crate::common::nats::Server;
use crate::common::project::assert_has;

#[test]
#[ignore = "needs nats-server"]
fn the_channels_work_in_select_and_in_stream_stages() {
    let body = "
        (seq-let in (nats.subscribe! 'n server) out (nats.publisher! 'n server)
          (seq-let quiet (select (recv! in) x x (sleep 20) _ 'quiet)
                   sent (select (send! 100 out) _ 'sent (sleep 60000) _ 'stuck)
            (seq (drain! (upto! 3) out) ([] quiet sent (try (take! 4 (map! inc in)) e e)))))";
    Server::start().assert_value(body, json!(["quiet", "sent", [101, 1, 2, 3]]));
}

#[test]
#[ignore = "needs nats-server"]
fn what_cannot_be_sent_is_refused_and_the_channel_goes_on() {
    let body = r#"
        (seq-let in (nats.subscribe! 'n server) out (nats.publisher! 'n server)
                 large (reduce (fn text _ (str text text)) "x" (range 20))
                 refusal (fn f (try (f) {err} err))
          (seq-let errors (resolve (map refusal ([]
                     (fn (send! inc out)) (fn (send! {a: ([] (chan!))} out)) (fn (select (send! inc out) _ 1))
                     (fn (nats.request! inc 'n server)) (fn (nats.enqueue! inc 'n server))
                     (fn (send! large out)) (fn (nats.request! large 'n server)) (fn (nats.enqueue! large 'n server)))))
            (seq (send! 'fine out) ([] (recv! in) errors))))"#;
    let errors = [["NotJSON"; 5].as_slice(), &["LimitExceeded"; 3]].concat();
    Server::start().assert_value(body, json!(["fine", errors]));
}

#[test]
#[ignore = "needs nats-server"]
fn a_subject_or_name_that_could_break_the_protocol_is_refused() {
    let body = r#"
        (let {uses: ([] (fn s (nats.publisher! s server)) (fn s (nats.subscribe! s server))
                        (fn s (nats.request! 1 s server)) (fn s (nats.serve! s id server))
                        (fn s (nats.enqueue! 1 s server)) (fn s (nats.work! s id server)))}
          (map (fn s (all? (fn use (= "BadArgs" (try (use s) {err} err))) uses))
               ([] "a b" "a\r\nPUB b 0" "a\u0000" "a\tb" "" "a..b" ">.a" 7 (reduce (fn s _ (str s s)) "x" (range 13)))))"#;
    Server::start().assert_value(body, json!(vec![true; 9]));
}

#[test]
#[ignore = "needs nats-server"]
fn all_that_was_sent_arrives_though_the_program_ends_at_once() {
    let server = Server::start();
    let listener = server.spawn_after("(nats.subscribe! 'n server)", "(= (take! 3000 it) (range 3000))");
    let send = |from: usize| {
        format!("(send-all! (map (fn n (+ n {from})) (range 1000)) (nats.publisher! 'n server))")
    };
    for body in
        [send(0), format!("(seq {} (exit! 0))", send(1000)), format!("(seq {} (throw 1))", send(2000))]
    {
        server.spawn(&body).finish();
    }
    assert_eq!(listener.finish().output, "true\n");
}

#[test]
#[ignore = "needs nats-server"]
fn a_queue_group_gets_each_message_once() {
    let body = "
        (seq-let a (nats.subscribe! {subject: 'n, queue: 'q} server) b (nats.subscribe! {subject: 'n, queue: 'q} server)
          (seq (send-all! (range 200) (nats.publisher! 'n server))
               (= (range 200) (sort (try (take! 200 (combine! ([] a b))) e e)))))";
    Server::start().assert_value(body, json!(true));
}

#[test]
#[ignore = "needs nats-server"]
fn a_subscription_outlives_a_restart_of_the_server() {
    let mut server = Server::start();
    let listener = server.spawn_after("(nats.subscribe! 'n server)", "(recv! it)");
    server.kill();
    listener.error_with("disconnected from NATS");
    server.resume();
    listener.error_with("reconnected to NATS");
    let _sender =
        server.spawn("(for-each! (fn _ (send! 7 (nats.publisher! 'n server))) (jaspr.time.ticks! 20))");
    assert_eq!(listener.finish().output, "7\n");
}

#[test]
#[ignore = "needs nats-server"]
fn a_program_ends_while_the_server_is_away_and_says_what_may_be_lost() {
    let mut server = Server::start();
    let mut sender =
        server.spawn_after("(nats.publisher! 'n server)", "(send! (recv! (jaspr.os.stdin!)) it)");
    server.kill();
    sender.error_with("disconnected from NATS");
    sender.write("late\n");
    sender.close_input();
    let run = sender.finish();
    assert_has(&run.errors, &["the last messages may be lost"]);
    assert_eq!(run.status, 1);
}

#[test]
#[ignore = "needs nats-server"]
fn a_loss_shows_in_the_status_however_the_program_ends() {
    let mut server = Server::start();
    let start = |ending: &str| {
        let body = format!(
            "(seq-let out (nats.publisher! 'n server)
               (seq (print! 'ready) (send! (recv! (jaspr.os.stdin!)) out) (print! 'sent) {ending}))"
        );
        let sender = server.spawn_with(&["--grace=1s"], &body);
        sender.line_with("ready");
        sender
    };
    let mut senders = ["(exit! 0)", "(exit! 7)", "0"].map(start);
    server.kill();
    for sender in &mut senders {
        sender.error_with("disconnected from NATS");
        sender.write("late\n");
    }
    assert_eq!(senders.map(|sender| sender.finish().status), [1, 7, 1]);
}

#[test]
#[ignore = "needs nats-server"]
fn messages_that_wait_out_an_outage_or_arrived_before_one_are_no_loss() {
    let mut server = Server::start();
    // The second request is answered after the publisher's own round trip.
    let mut sender = server.spawn_after(
        "(seq-let out (nats.publisher! 'n server) ask! (fn (nats.request! {} \"$JS.API.INFO\" server))
           (seq (send! 0 out) (sleep 100) (ask!) (ask!) out))",
        "(seq-let lines (jaspr.os.stdin!) (seq (send! (recv! lines) it) (print! 'sent) (recv! lines)))",
    );
    server.kill();
    sender.error_with("disconnected from NATS");
    sender.write("late\n");
    sender.line_with("sent");
    server.resume();
    sender.error_with("reconnected");
    sender.write("end\n");
    let run = sender.finish();
    assert_eq!((run.status, run.errors.as_str()), (0, ""));
}

#[test]
#[ignore = "needs nats-server"]
fn messages_that_were_on_their_way_when_the_server_died_are_logged() {
    let mut server = Server::start();
    let mut sender = server.spawn_after(
        "(nats.publisher! 'n server)",
        "(for-each! (fn line (seq (send! line it) (sleep 500) (print! 'sent))) (jaspr.os.stdin!))",
    );
    server.signal("STOP");
    sender.write("doomed\n");
    sender.line_with("sent");
    server.kill();
    server.resume();
    sender.error_with("some messages may be lost");
}

#[test]
#[ignore = "needs nats-server"]
fn a_message_that_the_server_forbids_shows_in_the_status() {
    let rules = "no_auth_user: me
        authorization {users: [{user: me, password: x, permissions: {publish: {deny: closed}}}]}";
    let run = Server::configured(rules).spawn("(send! 1 (nats.publisher! 'closed server))").finish();
    assert_has(&run.errors, &["messages were not published", "Permissions Violation"]);
    assert_eq!(run.status, 1);
}

#[test]
#[ignore = "needs nats-server"]
fn a_subscriber_that_is_too_far_behind_is_told() {
    let server = Server::start();
    let listener = server.spawn_after("(nats.subscribe! 'n server)", "(seq (sleep 600000) (recv! it))");
    server.spawn("(send-all! (range 67000) (nats.publisher! 'n server))").finish();
    listener.error_with("messages are being dropped");
}

#[test]
#[ignore = "needs nats-server, and nats-py in the Python that TEST_PYTHON names"]
fn a_client_that_is_not_ours_is_the_other_end() {
    let server = Server::start();
    let ours = server.spawn_after(
        "(resolve ([] (nats.subscribe! 'to-jaspr server)
                      (nats.serve! 'halve (fn n (if (even? n) (/ n 2) (throw {odd: n}))) server)
                      (nats.work! 'chores (fn job (send! job (nats.publisher! 'done server))) server)))",
        "(seq-let heard (recv! (0 it))
           (send! {heard, upper: (nats.request! 'quiet 'upper server)} (nats.publisher! 'to-python server)))",
    );
    let python = crate::common::python();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/daemons/nats/foreign.py");
    let theirs = Daemon::of(Command::new(python).args([script, &server.url()])).finish();
    let expected =
        json!([{"heard": {"é": [1, null]}, "upper": "QUIET"}, 4, [{"odd": 7}, "500"], {"sweep": true}]);
    assert_eq!(serde_json::from_str(&theirs.output).ok(), Some(expected), "{}", theirs.errors);
    for _ in 0..3 {
        ours.error_with("skipped a message that is not JSON");
    }
}
