//! How soon seeds find the bugs in benches/explore/races, and what `--jitter` and `jaspr.sim` add.

use serde_json::{Value, json};

use crate::common::project::assert_has;
use crate::common::{Run, explore, jaspr};
use crate::explore::assert_replays;

pub fn sample(name: &str) -> String {
    format!("benches/explore/races/{name}.jaspr")
}

fn explore_with(flags: &[&str], program: &str) -> Vec<Value> {
    let run = jaspr(&[&["eval", "--no-warnings", "-"], flags].concat(), program);
    assert_eq!(run.status, 0, "{}", run.errors);
    run.output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Seeds are independent, so the mean number that it takes to find a bug is the seeds for each one that fails.
fn mean_seeds_to_find(name: &str, seeds: u64) -> u64 {
    let module = std::fs::read_to_string(sample(name)).unwrap();
    let program =
        format!("(let {{{}}} it)", regex::Regex::new(r"\ntest\.\S+:").unwrap().replace(&module, "\nit:"));
    let outcomes = explore_with(&["--explore", &seeds.to_string()], &program);
    let failures = outcomes.iter().filter(|line| line["outcome"] != "value" || line["value"] == false);
    seeds / failures.map(|line| line["runs"].as_u64().unwrap()).sum::<u64>().max(1)
}

#[test]
fn one_fiber_among_many_alike_is_found_as_soon_whatever_their_number() {
    for (name, seeds, most) in
        [("twostage-20", 1000, 50), ("twostage-100", 300, 100), ("reorder-10-ordered", 1000, 20)]
    {
        let mean = mean_seeds_to_find(&format!("bugs/{name}"), seeds);
        assert!(mean <= most, "{name} takes {mean} seeds");
    }
}

#[test]
fn the_other_bugs_of_order_are_found_within_a_few_seeds() {
    for (name, seeds, most) in [("cockroach-7504", 300, 10), ("work-steal", 1000, 50), ("election", 200, 50)]
    {
        let mean = mean_seeds_to_find(&format!("bugs/{name}"), seeds);
        assert!(mean <= most, "{name} takes {mean} seeds");
    }
    assert_eq!(jaspr(&["test", "--leaks", "--explore", "50", &sample("bugs/grpc-660")], "").status, 1);
}

#[test]
fn no_fix_fails_even_with_jitter() {
    for flags in [&["--explore", "200"][..], &["--explore", "100", "--jitter", "2"]] {
        let run = jaspr(&[&["test", "--leaks", "benches/explore/races/fixed"], flags].concat(), "");
        assert_eq!(run.output, "5 passed, 0 failed\n", "{flags:?}\n{}", run.errors);
    }
}

#[test]
fn bugs_of_timing_are_found_with_jitter_and_only_with_it() {
    for (name, jitter) in [("etcd-3077", "2"), ("late-timers", "1"), ("overtaken-write", "10")] {
        let path = sample(&format!("bugs/{name}"));
        assert_eq!(jaspr(&["test", "--explore", "50", &path], "").status, 0, "{name}");
        assert_replays(&jaspr(&["test", "--explore", "200", "--jitter", jitter, &path], ""));
    }
}

#[test]
fn jitter_delays_by_no_more_than_it_says_and_makes_nothing_early() {
    let values = |jitter, program| {
        let outcomes = explore_with(&["--explore", "300", "--jitter", jitter], program);
        outcomes.iter().map(|line| line["value"].clone()).collect::<Vec<_>>()
    };
    let race = "(select (sleep 10) _ 'first (sleep 14) _ 'second)";
    assert_eq!(values("2", race), [json!("first")]);
    assert_eq!(values("5", race), [json!("first"), json!("second")]);
    let nap =
        "(seq-let start (jaspr.time.monotonic!) _ (sleep 10) (<= 10 (- (jaspr.time.monotonic!) start) 16.1))";
    assert_eq!(values("2", nap), [json!(true)]);
}

#[test]
fn a_stalled_fiber_is_neither_a_deadlock_nor_a_leak() {
    let module = "test.it: (let {c: (chan!)} (do (recv! c) (send! 1 c) true))";
    let run = jaspr(&["test", "--leaks", "--explore", "200", "--jitter", "5", "-"], module);
    assert_eq!(run.output, "1 passed, 0 failed\n", "{}", run.errors);
}

#[test]
fn settle_waits_for_all_that_can_run_and_for_no_timer() {
    let program = "(let {r: (ref! 0), c: (chan!)}
                     (do (seq (send! 1 c) (swap! inc r)) (seq (recv! c) (swap! inc r)) (seq (sleep 500) (swap! inc r))
                         (seq-let settled (jaspr.sim.settle!) ([] settled (get! r)))))";
    for flags in [&["--explore", "100"][..], &["--explore", "100", "--jitter", "3"]] {
        let outcomes = explore_with(flags, program);
        assert_eq!((outcomes.len(), &outcomes[0]["value"]), (1, &json!([null, 2])), "{flags:?}");
    }
    let twice = "(par (jaspr.sim.settle!) (choice (jaspr.sim.settle!) 1) (jaspr.sim.settle!))";
    assert!(explore(50, twice).iter().all(|line| line["outcome"] == "value"));
    assert_has(&jaspr(&["eval", "(jaspr.sim.settle!)"], "").errors, &["NotAllowed", "--seed"]);
}

#[test]
fn sometimes_fails_a_search_in_which_it_was_never_truthy() {
    let run = |flags: &[&str], label_and_value: &str| -> Run {
        let module = format!("test.it: (seq-let n (jaspr.random.integer! 4) (seq {label_and_value} true))");
        jaspr(&[&["test", "-"], flags].concat(), module)
    };
    for flags in [&["--explore", "50"][..], &["--exhaustive"]] {
        assert_eq!(run(flags, r#"(jaspr.sim.sometimes! "three" (= n 3))"#).status, 0);
        for missed in
            [r#"(jaspr.sim.sometimes! "four" (= n 4))"#, r#"(if (= n 4) (jaspr.sim.sometimes! "four" 1) 0)"#]
        {
            let failed = run(flags, missed);
            assert_eq!(failed.status, 1, "{flags:?} {missed}");
            assert_has(&(failed.output + &failed.errors), &["saw \"four\" in no run", "0 passed, 1 failed"]);
        }
    }
    assert_eq!(run(&[], r#"(jaspr.sim.sometimes! "four" (= n 4))"#).status, 0);
    let never = r#"(jaspr.sim.sometimes! "it" 0)"#;
    assert_eq!(jaspr(&["eval", never], "").output, "0\n");
    assert_eq!(jaspr(&["eval", "--explore", "3", never], "").status, 1);
    assert_has(&jaspr(&["eval", "(jaspr.sim.sometimes! 1 true)"], "").errors, &["BadArgs", "a string"]);
}
