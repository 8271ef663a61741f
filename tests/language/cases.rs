//! The files in cases/, each under several schedulers. tests/common/cases.rs gives their format.
//!
//! Their expected values are model-labelled, from the language's rules.

use std::panic::catch_unwind;

use crate::common::cases::assert_cases_hold;
use crate::common::project::Project;

type Schedulers = [&'static [&'static str]];

const THREADS: &Schedulers = &[&[], &["--threads=1"], &["--threads=4"]];
const SEEDS: &Schedulers = &[&["--seed=0"], &["--seed=1"], &["--seed=2"], &["--seed=3"], &["--seed=4"]];
/// For cases that take seconds.
const ONE_FOUR_AND_SEEDS: &Schedulers = &[&["--threads=1"], &["--threads=4"], &["--seed=0"], &["--seed=1"]];

macro_rules! cases {
    ($test:ident, $file:literal, $($schedulers:ident),+) => {
        #[test]
        fn $test() {
            for options in [$($schedulers),+].concat() {
                assert_cases_hold(include_str!(concat!("cases/", $file)), &Project::new(&[]).0, options);
            }
        }
    };
}

cases!(core, "core.cases", THREADS);
cases!(concurrency, "concurrency.cases", THREADS, SEEDS);
cases!(library, "library.cases", THREADS, SEEDS);
cases!(staying_up, "staying-up.cases", ONE_FOUR_AND_SEEDS);

#[test]
fn a_case_fails_on_any_difference() {
    let holds = |expected: &str| {
        let case = format!("@ eval -\n--- a case\n(seq (print! 'a) 1)\n{expected}");
        catch_unwind(|| assert_cases_hold(&case, &Project::new(&[]).0, &[])).is_ok()
    };
    assert!(holds(">> a\n=> 1") && holds("~~ a"));
    for wrong in
        ["", "=> 1", ">> a", ">> b\n=> 1", ">> a\n=> true", "~~ b", "~~ a\n!! 1", "~~ a\n!! 0 warning"]
    {
        assert!(!holds(wrong), "{wrong}");
    }
}
