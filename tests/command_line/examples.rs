//! The programs in examples/ and on the front page print what they promise, under any schedule.

use crate::common::jaspr;

#[track_caller]
fn assert_output(path: &str, expected: &[&str]) {
    for schedule in ["--threads=1", "--threads=4", "--seed=1", "--seed=2", "--seed=3"] {
        let run = jaspr(&[schedule, path], "");
        assert_eq!((run.status, run.errors.as_str()), (0, ""), "{schedule}");
        assert_eq!(run.output.lines().collect::<Vec<_>>(), expected, "{schedule}");
    }
}

#[test]
fn the_worker_pool_answers_every_job() {
    assert_output(
        "examples/worker-pool.jaspr",
        &[
            "6 takes 8 steps",
            "7 takes 16 steps",
            "27 takes 111 steps",
            "97 takes 118 steps",
            "871 takes 178 steps",
            "6171 takes 261 steps",
        ],
    );
}

#[test]
fn the_sieve_finds_the_first_primes() {
    assert_output("examples/prime-sieve.jaspr", &["2 3 5 7 11 13 17 19 23 29 31 37 41 43 47 53 59 61 67 71"]);
}

#[test]
fn the_front_page_is_a_program_that_prints_its_answer() {
    assert_output("README.md", &["the answer is 42"]);
}

#[test]
fn every_philosopher_eats() {
    assert_output(
        "examples/dining-philosophers.jaspr",
        &[
            "Arendt ate 3 meals",
            "Confucius ate 3 meals",
            "Hypatia ate 3 meals",
            "Kant ate 3 meals",
            "Spinoza ate 3 meals",
        ],
    );
}

#[test]
#[cfg(all(feature = "kenpali", feature = "jspr"))]
fn guest_rules_judge_each_order() {
    assert_output(
        "examples/guests/orders.jaspr",
        &["tea: accept", "kettle: review", "cup: rejected with wrongArgumentType"],
    );
}
