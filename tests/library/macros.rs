//! The abbreviating macros and `loop-as`: hygiene, order of evaluation and misuse.

use crate::common::assert_value;

#[test]
fn expansions_ignore_what_the_user_has_bound() {
    assert_value(
        "(let {=: (const true), throw: 1} ([] (case= 1 2 'a 'b) (any=? 1 2) (try (assert false 3) e e)))",
        r#"["b",false,3]"#,
    );
    assert_value("(let {apply: 1} (loop-as go {n: 2} (if n (-> {n: (dec n)} go) apply)))", "1");
}

#[test]
fn the_subject_of_a_comparison_is_evaluated_once() {
    assert_value(
        "(let {r: (ref! 0)} (seq (case= (swap! inc r) 7 1 8 2) (any=? (swap! inc r) 7 8) (get! r)))",
        "2",
    );
}

#[test]
fn a_threading_lambda_hides_no_name() {
    assert_value(r"((\ (\-> (- _)) 10) 3)", "7");
}

#[test]
fn a_loop_uses_no_stack() {
    assert_value("(loop-as go {n: 11000000} (if n (go {n: (- n 1)}) 'done))", r#""done""#);
}

#[test]
fn a_loop_means_the_same_however_its_name_is_used() {
    for recur in
        ["(go {n: (dec n)})", "(go (id {n: (dec n)}))", "((id go) {n: (dec n)})", "(->> {n: (dec n)} go)"]
    {
        assert_value(
            &format!("(loop-as go {{kept: 5, n: 3}} (if n (let {{kept: 0}} (+ 1 {recur})) kept))"),
            "8",
        );
    }
}

#[test]
fn the_name_of_a_loop_can_be_shadowed_and_quoted() {
    assert_value("(loop-as go {n: 1} (let {go: size} (go {n: 7})))", "1");
    assert_value("(loop-as go {n: 1} ((fn go (go {n: 7})) size))", "1");
    assert_value("(loop-as go {n: 1} (if n (go {n: 0}) '(go {n: 7})))", r#"["go",{"n":7}]"#);
    assert_value("(loop-as go {n: 1} (if n (go {n: 0}) `(go {n: ~n})))", r#"["go",{"n":0}]"#);
    assert_value("(let {go: inc} (loop-as go {n: (go 1)} n))", "2");
}

#[test]
fn an_inner_loop_can_continue_an_outer_one() {
    assert_value(
        "(loop-as rows {i: 3, cells: 0}
           (if i (loop-as row {j: i, cells} (if j (row {j: (dec j), cells: (inc cells)}) (rows {i: (dec i), cells}))) cells))",
        "6",
    );
}

#[test]
fn a_loop_refuses_a_variable_that_it_does_not_have() {
    assert_value("(try (loop-as go {n: 1} (go {m: 0})) {why} why)", r#""the loop `go` has no variable `m`""#);
    assert_value("(try (loop-as go {n: 1} (go 0)) {err} err)", r#""BadArgs""#);
}

#[test]
fn a_macro_with_the_wrong_shape_throws() {
    for code in [
        "(unless 1)",
        r"(\)",
        "(->)",
        "(case=)",
        "(any=?)",
        "(assert 1)",
        "(loop-as go 1 2)",
        "(loop-as {} 1)",
    ] {
        assert_value(&format!("(try (macroexpand '{code}) {{err}} err)"), r#""BadArgs""#);
    }
}

#[test]
fn a_comparison_with_no_values_gives_its_default() {
    assert_value("([] (case= 1) (case= 1 2) (any=? 1))", "[null,2,false]");
}

#[test]
fn the_private_macros_of_the_library_are_out_of_reach() {
    assert_value("(try (%given f {} 1) {err} err)", r#""NoBinding""#);
}
