//! Patterns, in each of the forms that take them.

use crate::common::{assert_prints, assert_throws, assert_value};

/// Asserts that `pattern` matches all of `matching` and none of `others`, which are arrays of data.
#[track_caller]
fn assert_matches(pattern: &str, matching: &str, others: &str) {
    assert_value(
        &format!(
            "(let {{fits: (fn {pattern} true . _ false)}} ([] (reject fits '{matching}) (filter fits '{others})))"
        ),
        "[[], []]",
    );
}

#[test]
fn a_literal_matches_only_its_own_value() {
    assert_matches("null", "[null]", "[false 0 [] {}]");
    assert_matches("false", "[false]", "[null 0]");
    assert_matches("2", "[2 2.0]", r#"[2.5 "2" [2]]"#);
}

#[test]
fn a_quoted_form_matches_that_data() {
    assert_matches("'go", "[go]", "[stop [go]]");
    assert_matches(r#""go""#, "[go]", "[stop]");
    assert_matches("'[a {b: _}]", "[[a {b: _}]]", "[[a {b: 1}] [a {b: _, c: 1}]]");
}

#[test]
fn an_array_pattern_needs_its_exact_length() {
    assert_matches("[_ _]", "[[1 2]]", "[[1] [1 2 3] ab {a: 1, b: 2}]");
    assert_matches("[]", "[[]]", "[[1] {} null]");
}

#[test]
fn a_rest_pattern_takes_what_is_left() {
    assert_matches("[_ ... _]", "[[1] [1 2 3]]", "[[] a]");
    assert_value("(case '[1 2 3] [a … [b c]] ([] c b a))", "[3, 2, 1]");
}

#[test]
fn an_object_pattern_allows_further_keys() {
    assert_matches("{a: 1, b}", "[{a: 1, b: null} {c: 0, b: 0, a: 1}]", "[{a: 1} {a: 2, b: 0} [a b]]");
    assert_matches("{}", "[{} {a: 1}]", "[[] null]");
}

#[test]
fn patterns_nest_and_bind() {
    assert_value("(case '{to: [1 {y: 2}], by} {to: [x {y}], by} ([] x y by))", r#"[1, 2, "by"]"#);
}

#[test]
fn the_first_match_wins_and_its_subject_is_evaluated_once() {
    assert_prints("(case (seq (print! 'once) 2) 1 10 n 20 2 30)", &["once"], "20");
}

#[test]
fn a_failed_match_binds_nothing() {
    assert_value("(let {a: 0} (case '[1 2] [a 3] a _ a))", "0");
}

#[test]
fn no_match_throws_the_error_of_the_form() {
    assert_throws("(case 1 2 3)", "NoMatch");
    assert_throws("(let* [a] 1 a)", "NoMatch");
    assert_throws("((fn [a] a) 1)", "BadArgs");
}

#[test]
fn clauses_can_differ_in_their_number_of_arguments() {
    assert_value(
        "(let {f: (fn 0 . a 1 . a b ... more more)} ([] (f) (f 9) (f 9 9) (f 9 9 7)))",
        "[0, 1, [], [7]]",
    );
}

#[test]
fn a_bad_pattern_throws_at_expansion_even_where_nothing_runs() {
    for pattern in ["[a ... b c]", "[a ...]", "[twice twice]"] {
        assert_throws(&format!("(if false (case 1 {pattern} 2))"), "BadPattern");
    }
}

#[test]
fn no_macro_is_expanded_in_a_pattern() {
    assert_value("(case '[1 2] [or b] (+ or b))", "3");
}

#[test]
fn let_star_binds_in_order_and_is_not_recursive() {
    assert_value("(let {n: 1} (let* n (inc n) [n m] ([] (* n 10) n) ([] n m)))", "[20, 2]");
}

#[test]
fn a_name_never_waits_for_its_value() {
    assert_value("([] (case (never) x 1) (let* x (never) 2) ((fn _ 3) (never)))", "[1, 2, 3]");
}

#[test]
fn a_pattern_waits_for_just_the_parts_that_it_tests() {
    assert_value("(case {a: (never), b: ([] (never) (seq (sleep 1) 2))} {a, b: [_ 2]} true)", "true");
}

#[test]
fn seq_let_waits_for_each_value() {
    assert_prints("(seq-let _ (seq (sleep 2) (print! 1)) _ (print! 2) 3)", &["1", "2"], "3");
}
