//! Finding, shrinking and reporting failures that need a fault.

use crate::common::project::{Project, assert_has};
use crate::common::{Run, command, jaspr};
use crate::explore::assert_replays;

/// A request that is sent again after its response was lost counts twice.
const RETRIES: &str = r#"
counter!: (fn- (let {n: (ref! 0)} (jaspr.http.serve! {port: 80} (fn {method: 'POST} {json: (swap! inc n)} . _ {json: (get! n)}))))
add!: (fn _ (jaspr.supervisor.retry! {attempts: 9} (fn- (jaspr.http.request! {url: "http://db", method: 'POST}))))
test.each-counts-once:
  (seq (jaspr.sim.host! "db" counter!) (jaspr.sim.faults! {reset: 0.05, delay-ms: 20})
       (resolve (map add! (range 3)))
       (jaspr.sim.faults! {}) (= "3" ('body (jaspr.http.get! "http://db"))))"#;

fn explore(seeds: &str, more: &[&str]) -> Run {
    jaspr(&[&["test", "--simulate", "--explore", seeds], more].concat(), "")
}

#[test]
fn the_planted_bug_is_found_and_shrunk_to_under_30_events() {
    let report = explore("1000", &["examples/simulation/bugs/replicated-set.jaspr"]);
    assert_replays(&report);
    assert_has(&report.output, &["was cut off from", "received POST /items 0 from main"]);
    let events = report.output.lines().skip_while(|line| !line.starts_with("timeline")).skip(1);
    let count = events.take_while(|line| line.starts_with(' ')).count();
    assert!((10..30).contains(&count), "{}", report.output);
}

#[test]
fn its_fix_survives() {
    assert_eq!(explore("200", &["examples/simulation/fixed"]).output, "1 passed, 0 failed\n");
}

#[test]
fn faults_shrink_to_the_one_that_is_needed_on_any_number_of_threads() {
    let project = Project::new(&[]);
    let path = project.file("retries.jaspr", RETRIES);
    for first in ["1", "40"] {
        let [one, two] =
            ["1", "2"].map(|threads| explore("200", &["--seed", first, "--threads", threads, &path]));
        assert_eq!((&one.output, &one.errors), (&two.output, &two.errors));
        assert_has(
            &one.output,
            &["shrunk to 0 switches, 1 fault:", "lost its connection to main as it sent 200"],
        );
        assert_replays(&one);
    }
}

#[test]
fn a_delay_shrinks_to_the_least_that_fails() {
    let test = r#"test.quick: (seq-let {port} (jaspr.http.serve! {} (fn _ {})) _ (jaspr.sim.faults! {delay-ms: 900})
                    (jaspr.http.request! {url: (str "http://localhost:" port), timeout-ms: 500}))"#;
    let report = jaspr(&["test", "--simulate", "--explore", "50", "-"], test);
    let delays = regex::Regex::new(r"--switches l\d:(499|500)\d{3} ").unwrap();
    assert!(delays.is_match(&report.output), "{}", report.output);
}

#[test]
fn traces_have_a_lane_for_each_host_and_an_arrow_for_each_message() {
    let program = r#"(seq (jaspr.sim.host! "node-1" (fn- (jaspr.http.serve! {port: 80} (fn _ (do (never) {json: 7})))))
                          (jaspr.http.get! "http://node-1/x") (jaspr.sim.crash! "node-1"))"#;
    let project = Project::new(&[]);
    let [page, diagram] = ["run.html", "run.mmd"].map(|name| {
        assert_eq!(project.jaspr(&["eval", "--simulate", "--trace", name, program]).status, 0);
        std::fs::read_to_string(project.0.join(name)).unwrap()
    });
    assert_has(&page, &["<title>node-1</title>", ">no1</text>", "<title>main</title>", "crashed"]);
    assert_eq!([r#"class="lane""#, r#"class="message""#].map(|part| page.matches(part).count()), [2, 2]);
    assert_has(
        &diagram,
        &["f0 as node-1", "f1->>f0: received GET /x from main", "f0->>f1: received 200 7 from node-1"],
    );
}

#[test]
fn a_report_shows_the_messages_of_a_websocket_and_nothing_of_its_upkeep() {
    let test = r#"test.stuck:
      (seq-let _ (jaspr.sim.host! "s" (fn- (jaspr.http.serve! {port: 80} (fn _ {websocket: (fn {in, out} (seq (collect! in) out))}))))
               {in, out} (jaspr.http.websocket! "ws://s/")
               _ (seq (send! "hello" out) (sleep 1) (send! '[1 2] out) (close! ('out (jaspr.http.websocket! "ws://s/"))))
        (seq (recv! in) out))"#;
    let report = jaspr(&["test", "--simulate", "-"], test).output;
    let frames = [
        "received text \"hello\" from main",
        "received 2 bytes [1 2] from main",
        "received close 1000 from s",
    ];
    assert_has(&report, &frames);
    assert_has(&report, &["deadlock: 2 fibers wait"]);
    for noise in ["bytes from", "ping", "the channel \"I/O failures\""] {
        assert!(!report.contains(noise), "{report}");
    }
}

#[test]
fn the_example_services_pass_their_simulated_tests() {
    let mut test = command();
    test.args(["test", "--simulate", "--explore", "20"]);
    test.args(["../simulation/pinboard.jaspr", "../simulation/webhook-relay.jaspr"]);
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/pinboard");
    let run = test.current_dir(folder).env("WEBHOOK_SECRET", "s").output().unwrap();
    assert_eq!(String::from_utf8_lossy(&run.stdout), "3 passed, 0 failed\n");
}
