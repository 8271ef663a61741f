//! `--simulate`: hosts, the network between them, and the search for failures under faults.

mod replay;
mod search;

use std::path::Path;

use crate::common::cases::assert_cases_hold;
use crate::common::jaspr;
use crate::common::project::{Project, assert_has};

fn assert_hold_under_any_schedule(cases: &str) {
    for seed in ["0", "1", "2", "4"] {
        assert_cases_hold(cases, Path::new(env!("CARGO_MANIFEST_DIR")), &["--seed", seed, "--no-warnings"]);
    }
}

#[test]
fn hosts_start_crash_and_restart() {
    assert_hold_under_any_schedule(include_str!("hosts.cases"));
}

#[test]
fn the_network_behaves_as_a_real_one() {
    assert_hold_under_any_schedule(include_str!("network.cases"));
}

#[test]
fn each_run_of_a_program_has_its_own_definitions_and_arguments() {
    let test = r#"
count!: (fn host ('body (jaspr.http.get! (str "http://" host))))
start!: (fn host (jaspr.sim.host! host (fn- (jaspr.sim.run! "daemon.jaspr" host))))
test.apart: (seq-let _ (par (start! "a") (start! "b")) a (seq (count! "a") (count! "a")) b (count! "b")
              (seq (jaspr.sim.restart! "a") (= ([] a b (count! "a") jaspr.os.args) '["a2" "b1" "a1" []])))
test.broken: (try (jaspr.sim.run! "broken.jaspr") {err: 'ParseFailed, why} (jaspr.regex.match? "broken.jaspr:1:" why))"#;
    let daemon = "$import: {os: jaspr.os}\ncount: (ref! 0)
$main: (jaspr.http.serve! {port: 80} (fn _ {body: (str (0 os.args) (swap! inc count))}))";
    let project = Project::new(&[("test.jaspr", test), ("daemon.jaspr", daemon), ("broken.jaspr", "(")]);
    let run =
        jaspr(&["test", "--simulate", "--explore", "10", project.0.join("test.jaspr").to_str().unwrap()], "");
    assert_eq!(run.output, "2 passed, 0 failed\n", "{}", run.errors);
}

#[test]
fn a_sandbox_runs_no_file_that_it_could_not_import() {
    let run =
        jaspr(&["eval", "--simulate", "--sandbox", r#"(jaspr.sim.run! "examples/prime-sieve.jaspr")"#], "");
    assert_has(&run.errors, &["error[NotAllowed]", "may import"]);
}

#[test]
fn misuse_is_refused_with_the_reason() {
    assert_cases_hold(include_str!("misuse.cases"), Path::new(env!("CARGO_MANIFEST_DIR")), &[]);
}
