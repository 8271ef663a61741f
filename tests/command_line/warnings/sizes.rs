//! Deep and large programs. A search that took quadratic time would take minutes on these.

use crate::common::jaspr;

const MANY: usize = 30_000;

fn joined(part: impl Fn(usize) -> String) -> String {
    (0..MANY).map(part).collect::<Vec<_>>().join("\n")
}

/// The number of warnings in `definitions`, from a run that fails before it compiles the function that has them.
fn count(definitions: &str) -> usize {
    let run = jaspr(&["run", "-"], format!("$main: (throw 1)\n{definitions}"));
    assert_eq!(run.status, 1, "{}", run.errors);
    let total = run.errors.rsplit_once("the first 20 of ").and_then(|(_, rest)| rest.split(' ').next());
    total.map_or(run.errors.matches("warning[").count(), |total| total.parse().unwrap())
}

#[test]
fn the_deepest_nesting_is_searched() {
    for (opening, closing, expected) in [
        ("(id ", ")", 1),
        ("(try ", " _ 0)", 1),
        ("(let {a: ", "} a)", 1),
        ("(fn x ", ")", 1),
        ("(do (sleep 1) ", ")", 496),
    ] {
        let nested = format!("f: (fn {}(do (sleep 1) (f)){})", opening.repeat(495), closing.repeat(495));
        assert_eq!(count(&nested), expected, "{opening}");
    }
    assert_eq!(count(&format!("f: '{}(\"a\"){}", "[".repeat(990), "]".repeat(990))), 1);
}

#[test]
fn long_chains_of_functions_are_followed() {
    let chain = joined(|n| format!("f{n}: (fn x (f{} x))", n + 1));
    assert_eq!(count(&format!("{chain}\nf{MANY}: (fn x (upto! x))\ng: (fn (try (f0 1) _ 0))")), 1);
    assert_eq!(count(&format!("{chain}\nf{MANY}: (fn x (inc x))\ng: (fn (let {{n: (f0 n)}} n))")), 1);
}

#[test]
fn many_warnings_are_all_found() {
    assert_eq!(count(&format!("f: (fn ([] {}))", joined(|_| "(do (sleep 1) (f))".into()))), MANY);
    assert_eq!(count(&format!("f: (fn (let {{{}}} 1))", joined(|n| format!("a{n}: (inc a{n})")))), MANY);
    assert_eq!(count(&joined(|n| format!("c{n}: {{op: \"max\"}}"))), MANY);
    assert_eq!(count(&format!("f: (fn x (case x {}))", joined(|n| format!("[GET {n}] 1")))), MANY);
}

#[test]
fn a_large_function_is_searched_once_for_all_its_calls() {
    let (clauses, calls) = (joined(|n| format!("{n} (sleep 1) .")), joined(|_| "(do (g 0) 1)".into()));
    assert_eq!(count(&format!("g: (fn {clauses} 0) f: (fn ([] {calls}))")), MANY);
    let (elements, steps) = (joined(|_| "(print! 1)".into()), joined(|_| "(g)".into()));
    assert_eq!(count(&format!("g: (fn ([] {elements})) f: (fn (seq {steps} 1))")), MANY);
}

#[test]
fn macros_that_never_end_are_given_up_on() {
    for template in ["(m ~x)", "(m (+ ~x ~x))", "(+ (m ~x) (m ~x))"] {
        let run =
            jaspr(&["check", "-"], format!("macro.m: (fn x `{template}), f: (m 1), g: {{op: \"max\"}}"));
        assert!(run.output.contains("warning[QuotedName]"), "{template}\n{}", run.errors);
    }
}
