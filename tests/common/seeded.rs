//! The assertions of the parent module, which here must also hold under many seeds.

use serde_json::{Value, json};

use super::{explore, jaspr};

const SEEDS: u64 = 40;

#[track_caller]
pub fn assert_prints(program: &str, lines: &[&str], expected: &str) {
    super::assert_prints(program, lines, expected);
    let value: Value = serde_json::from_str(expected).unwrap();
    let output: String = lines.iter().map(|line| format!("{line}\n")).collect();
    let only = json!({"outcome": "value", "value": value, "output": output, "runs": SEEDS, "seed": 0});
    assert_eq!(explore(SEEDS, program), [only], "{program}");
}

#[track_caller]
pub fn assert_value(program: &str, expected: &str) {
    assert_prints(program, &[], expected);
}

#[track_caller]
pub fn assert_fails(program: &str, status: i32, phrases: &[&str]) {
    super::assert_fails(program, status, phrases);
    for outcome in explore(SEEDS, program) {
        let seed = outcome["seed"].to_string();
        let run = jaspr(&["eval", "--seed", &seed, "-"], program);
        assert_eq!(run.status, status, "seed {seed}: {program}");
        assert!(
            phrases.iter().all(|phrase| run.errors.contains(phrase)),
            "seed {seed}: {program}\n{}",
            run.errors
        );
    }
}

#[track_caller]
pub fn assert_throws(program: &str, kind: &str) {
    assert_fails(program, 1, &[&format!("error[{kind}]")]);
}
