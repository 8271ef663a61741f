//! `--simulate`: hosts, the network between them, and the search for failures under faults.

mod replay;
mod search;

use std::path::Path;

use crate::common::cases::assert_cases_hold;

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
fn misuse_is_refused_with_the_reason() {
    assert_cases_hold(include_str!("misuse.cases"), Path::new(env!("CARGO_MANIFEST_DIR")), &[]);
}
