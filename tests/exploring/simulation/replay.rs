//! A simulated run depends on nothing but its seed.

use proptest::prelude::*;
use proptest::sample::select;

use crate::common::jaspr;
use crate::common::project::Project;

/// Each host serves HTTP and WebSockets on port 80. On port 81 it prints the bytes that it passes on to port 80, and so
/// shows keys, masks, boundaries and dates.
const SERVICE: &str = r#"
  node!: (fn- (par
    (jaspr.http.serve! {port: 80}
      (fn {path: "/socket"} {websocket: (fn {in, out} (drain! in out))}
        . {path: "/stream"} {body: (map! (fn n (seq (sleep 3) n)) (upto! 3))}
        . request {json: request}))
    (for-each! (fn near (attempt (seq-let far (jaspr.net.connect! {port: 80, binary: true}) (par (relay! near far) (relay! far near))) _ null))
               ('connections (jaspr.net.listen! {port: 81, binary: true}))))),
  relay!: (fn {in} {out} (seq (for-each! (fn bytes (seq (print! (jaspr.encoding.to-base64 bytes)) (send! bytes out))) in) (close! out))),
  show!: (fn f (print! (to-json (try (resolve (timeout 5000 (f))) {why} why)) " at " (jaspr.time.monotonic!)))"#;

const STEPS: &[&str] = &[
    r#"(jaspr.http.get! "http://HOST:PORT/")"#,
    r#"(jaspr.http.request! {url: "http://HOST:PORT/", form: {f: {name: "n", type: "text/plain", bytes: '[65]}}})"#,
    r#"(collect! ('body (jaspr.http.request! {url: "http://HOST:PORT/stream", stream: true})))"#,
    r#"(seq-let {in, out} (jaspr.http.websocket! "ws://HOST:PORT/socket") (seq (send! "hello" out) (recv! in)))"#,
    r#"(seq-let {in, out} (jaspr.net.connect! {host: "HOST", port: PORT}) (seq (send! "nonsense" out) (sleep 3000) (collect! in)))"#,
    r#"(jaspr.sim.restart! "HOST")"#,
    r#"(seq (jaspr.sim.partition! "main" "HOST") (sleep PORT) (jaspr.sim.heal!))"#,
    "(jaspr.sim.faults! {delay-ms: PORT, reset: 0.05})",
];

fn programs() -> impl Strategy<Value = String> {
    let step =
        (select(STEPS), select(&["a", "b"][..]), select(&["80", "81"][..])).prop_map(|(step, host, port)| {
            format!("(show! (fn- {}))", step.replace("HOST", host).replace("PORT", port))
        });
    let client = prop::collection::vec(step, 2..6).prop_map(|steps| format!("(seq {})", steps.join(" ")));
    prop::collection::vec(client, 1..4).prop_map(|clients| {
        let hosts = r#"(jaspr.sim.host! "a" node!) (jaspr.sim.host! "b" node!)"#;
        format!("(let {{{SERVICE}}} (seq {hosts} (par {}) null))", clients.join(" "))
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_run_is_the_same_again_when_traced_and_among_other_seeds(program in programs(), seed in 0..1000_u64) {
        let (project, seed) = (Project::new(&[]), seed.to_string());
        let trace = project.0.join("run.html");
        let run = |more: &[&str]| jaspr(&[&["eval", "--no-warnings", "--simulate", "--seed", &seed, "-"], more].concat(), &program);
        let (plain, traced) = (run(&[]), run(&["--trace", trace.to_str().unwrap()]));
        prop_assert_eq!(plain.status, 0, "{}", plain.errors);
        prop_assert_eq!((&plain.output, &plain.errors), (&traced.output, &traced.errors));

        let explored = run(&["--explore", "3", "--threads", "2"]).output;
        let mut outcomes = explored.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let own = outcomes.find(|outcome| outcome["seed"].as_u64() == seed.parse().ok()).unwrap();
        prop_assert_eq!(own["output"].as_str(), plain.output.strip_suffix("null\n"));
    }
}

#[test]
fn connections_that_are_woken_together_go_on_in_one_order() {
    let program = "(seq-let {port, stop} (jaspr.http.serve! {} (fn _ {}))
                            clients (resolve (map (fn _ (jaspr.net.connect! {port})) (range 12)))
      (do (seq (sleep 5) (stop)) (map (fn n (seq (collect! ('in (n clients))) (print! n))) (range 12))))";
    let [first, second] = [(); 2].map(|()| jaspr(&["eval", "--simulate", "--quiet", program], "").output);
    assert_eq!((first.lines().count(), &first), (12, &second));
}
