//! Loops that add a little to a large value, on either side, whoever else holds it.
//!
//! Each runs under `--explore`, which stops a run whose fuel passes 64 million calls. Copying the value on each turn,
//! or only being charged for that, would pass it several times over.

use serde_json::json;

use crate::common::{assert_fails, assert_value, explore, jaspr};

const TURNS: usize = 60_000;

#[track_caller]
fn assert_within_budget(program: &str, expected: usize) {
    let outcome = &explore(1, program)[0];
    assert_eq!((&outcome["outcome"], &outcome["value"]), (&json!("value"), &json!(expected)), "{program}");
}

/// `step` makes the next value from `x` and the number `n`, and `measure` gives `growth` for each turn.
#[track_caller]
fn assert_grows(start: &str, step: &str, measure: &str, growth: usize) {
    let loops = [
        format!("(reduce step {start} (range {TURNS}))"),
        format!(
            "(let {{r: (ref! {start})}} (seq (for-each-seq (fn n (swap! (fn x (step x n)) r)) (range {TURNS})) (get! r)))"
        ),
        format!("(last (reduce (fn all n (snoc all (step (last all) n))) ([] {start}) (range {TURNS})))"),
        format!("('x (reduce (fn o n {{x: (step ('x o) n), old: ('x o)}}) {{x: {start}}} (range {TURNS})))"),
    ];
    for body in loops {
        assert_within_budget(&format!("(let {{step: (fn x n {step})}} ({measure} {body}))"), TURNS * growth);
    }
}

#[test]
fn str_adds_to_either_end() {
    assert_grows(r#""""#, r#"(str x "día " (mod n 10))"#, "chars", 5);
    assert_grows(r#""""#, r#"(str (mod n 10) " día" x)"#, "chars", 5);
    assert_grows(r#""""#, r#"(str "<b>" x "</b>")"#, "chars", 7);
}

#[test]
fn a_loop_can_look_at_the_string_that_it_builds() {
    let look =
        r#"([] (char 0 s) (char -1 s) (char (floor (/ (chars s) 2)) s) (starts-with? "¿" s) (= s "x"))"#;
    assert_grows(r#""""#, &format!(r#"(seq-let s (str "¿" x "ñ?") (seq (resolve {look}) s))"#), "chars", 3);
}

#[test]
fn a_loop_can_try_an_addition_before_it_makes_it() {
    assert_grows(r#""""#, r#"(if (< (chars (str x "día ")) 1e9) (str x "día ") x)"#, "chars", 4);
}

#[test]
fn join_adds_to_either_end() {
    assert_grows(r#""""#, r#"(join "·" ([] 1 x "ñ"))"#, "chars", 4);
}

#[test]
fn arrays_are_joined_at_either_end() {
    assert_grows("[]", "(cat ([] n) x ([] n))", "len", 2);
    assert_grows("[]", "(flat ([] n x ([] n)))", "len", 2);
}

#[test]
fn union_adds_to_either_end() {
    assert_grows("[]", "(union x ([] n (floor (/ n 2))))", "len", 1);
    assert_grows("[]", "(union ([] n (floor (/ n 2))) x)", "len", 1);
}

#[test]
fn merge_adds_to_either_end() {
    assert_grows("{}", "(merge ({} (str n) n (str (floor (/ n 2))) 0) x)", "size", 1);
    assert_grows("{}", "(omit '[a] (merge {a: 1} x ({} (str n) n)))", "size", 1);
    assert_grows("{}", r#"(merge-with + ({} (str n) n "0" 1) x)"#, "size", 1);
}

#[test]
fn adding_to_a_large_value_gives_what_copying_it_would() {
    let large = r#"s: (join "" (repeat "añ" 1000)), xs: (range 1000), o: (from-entries (map (fn n ([] (str n) n)) xs))"#;
    let assert_gives = |body: &str, expected| assert_value(&format!("(let {{{large}}} {body})"), expected);
    let ends = "(fn t ([] (slice-chars 0 8 t) (slice-chars -4 t)))";
    assert_gives(&format!("({ends} (str 1 '[a] 'b s null))"), r#"["1[a]baña","null"]"#);
    assert_gives(&format!(r#"({ends} (join ", " ([] 1 'b s 2)))"#), r#"["1, b, añ","ñ, 2"]"#);
    assert_gives(r#"(= s (join ", " ([] s)))"#, "true");
    assert_gives("(= (flat ([] 1 '[2 3] xs '[4] 5)) (cat '[1 2 3] xs '[4 5]))", "true");
    assert_gives("(= (union '[7 a 7] '[3 a] (snoc xs 0) '[b 5 b]) (uniq (cat '[7 a 3] xs '[b])))", "true");
    assert_gives(
        r#"(take 4 (entries (merge {"7": 0, a: 1} {b: 2, a: 3} o)))"#,
        r#"[["7",7],["a",3],["b",2],["0",0]]"#,
    );
    assert_gives(r#"(take 2 (entries (merge-with - {"7": 10, a: 1} o)))"#, r#"[["7",3],["a",1]]"#);
}

#[test]
fn a_string_that_grows_at_the_front_meets_the_limits() {
    let endless =
        r#"(let {s: (join "" (repeat "0123456789" 1000)), grow: (fn x (seq x (grow (str s x))))} (grow ""))"#;
    let run = jaspr(&["eval", "--max-memory", "32M", endless], "");
    assert!(run.status == 1 && run.errors.contains("limit of 32 MiB"), "{}", run.errors);
    let vast = r#"(let {s: (join "" (repeat "0123456789" 100000))} (apply str (cons "a" (repeat s 1100))))"#;
    assert_fails(vast, 1, &["error[LimitExceeded]", "more than 1073741824 bytes"]);
}
