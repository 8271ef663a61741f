//! Request and reply.

use serde_json::json;

use crate::common::daemon::STOPPING;
use crate::common::nats::Server;
use crate::common::project::assert_has;

#[test]
#[ignore = "needs nats-server"]
fn every_failure_reaches_the_caller_as_a_throw() {
    let body = "
        (seq-let gate (chan!)
                 {stop} (nats.serve! 's (fn 1 (throw {err: 'Mine, n: 1}) . 2 inc . 3 (next! gate) . 4 (throw {f: inc}) . n n) server)
                 ask (fn n to (try (nats.request! n to server) e e))
                 answers (resolve ([] (ask 1 's) ('err (ask 2 's))
                                      ('err (finally (ask 3 {subject: 's, timeout-ms: 20}) (close! gate)))
                                      (keys (ask 4 's)) (ask 5 's)))
          (seq (stop) ([] answers ('cause (ask 5 's)))))";
    let expected = json!([[{"err": "Mine", "n": 1}, "NotJSON", "Timeout", ["f"], 5], "NoResponders"]);
    assert_has(&Server::start().assert_value(body, expected).errors, &["a request handler threw", "place"]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_service_ends_with_its_scope() {
    let body = "(seq-let first (try (seq (nats.serve! 's inc server) (nats.request! 1 's server)) e e)
                  ([] first (try (nats.request! 1 's server) {cause} cause)))";
    Server::start().assert_value(body, json!([2, "NoResponders"]));
}

#[test]
#[ignore = "needs nats-server"]
fn sigterm_lets_a_request_in_hand_be_answered() {
    let server = Server::start();
    let service = format!(
        "(seq-let stopping {STOPPING}
           (nats.serve! 's (fn n (seq (print! 'begun) (next! stopping) (sleep 100) (inc n))) server))"
    );
    let service = server.spawn_after(&service, "null");
    let caller = server.spawn("(nats.request! 1 's server)");
    service.line_with("begun");
    service.signal("TERM");
    assert_eq!(caller.finish().output, "2\n");
    assert_eq!(service.finish().status, 0);
}

#[test]
#[ignore = "needs nats-server"]
fn io_that_a_handler_leaves_unfinished_is_logged_once() {
    let body = r#"(seq-let {stop} (attempt (nats.serve! 's (fn n (do (jaspr.os.run! '[sleep "600"]) n)) server))
                           answers (collect! (map! (fn n (nats.request! n 's server)) (upto! 3)))
                    (seq (stop) ([] answers (try (next! (try (nats.subscribe! 't server))) {err} err))))"#;
    let errors = Server::start().assert_value(body, json!([[0, 1, 2], "Cancelled"])).errors;
    assert_eq!(errors.matches("cancelled I/O").count(), 1, "{errors}");
}
