//! The release's library names, subcommands and flags are all still there.

use serde_json::{Value, json};

use crate::common::jaspr;

fn names(kind: &str) -> Vec<&'static str> {
    let entries = include_str!("06c1e17/names.txt").lines().map(|line| line.split_once(' ').unwrap());
    let names: Vec<_> = entries.filter(|entry| entry.0 == kind).map(|entry| entry.1).collect();
    assert!(!names.is_empty());
    names
}

/// Whether a program that defines a function of this name gets that function when it calls it.
fn is_the_programs_to_define(name: &str) -> bool {
    let program = json!(["let", {name: ["fn-", ["", "mine"]]}, [name]]);
    jaspr(&["eval", "-"], program.to_string()).output == "\"mine\"\n"
}

#[test]
fn every_value_is_bound() {
    let is_bound = |name: &&str| (name.to_string(), json!(["try", ["seq", name, true], "_", false]));
    let program: Value = names("value").iter().map(is_bound).collect();
    let run = jaspr(&["eval", "-"], json!(["keys", ["filter-values", "no", program]]).to_string());
    assert_eq!(run.output, "[]\n", "{}", run.errors);
}

#[test]
fn every_primitive_is_known() {
    let is_known = |name: &str| !jaspr(&["eval", &format!("({name})")], "").errors.contains("NoPrimitive");
    let mut names = names("primitive");
    names.retain(|name| !is_known(name));
    assert_eq!(names, [""; 0]);
    assert!(!is_known("$no-such-primitive"));
}

#[test]
fn no_value_has_become_a_macro() {
    // A program cannot define a name of a built-in module.
    let mut names = names("value");
    names.retain(|name| !name.starts_with("jaspr.") && !is_the_programs_to_define(name));
    assert_eq!(names, [""; 0]);
}

#[test]
fn every_macro_is_still_one_and_wins_over_a_function() {
    let mut names = names("macro");
    names.retain(|name| is_the_programs_to_define(name) || jaspr(&["doc", name], "").status != 0);
    assert_eq!(names, [""; 0]);
}

#[test]
fn every_subcommand_takes_its_flags() {
    // The words before `--help` are parsed, and nothing is run.
    let is_taken = |line: &str| {
        let words: Vec<_> = line.split(' ').chain(["--help"]).collect();
        let run = jaspr(&words, "");
        run.status == 0 && run.output.contains(&format!("Usage: jaspr {}", words[0]))
    };
    let refused: Vec<_> = include_str!("06c1e17/flags.txt").lines().filter(|line| !is_taken(line)).collect();
    assert_eq!(refused, [""; 0]);
    for wrong in ["no-such-subcommand", "run --no-such-flag", "eval --no-such-flag", "eval --seed many"] {
        assert!(!is_taken(wrong), "{wrong}");
    }
}
