//! Macro expansion, syntax quote and hygiene.

use crate::common::{assert_fails, assert_prints, assert_throws, assert_value, jaspr};

#[test]
fn atoms_empty_collections_and_quoted_forms_expand_to_themselves() {
    assert_value(
        "(map (fn form (= form (macroexpand form))) '[null true 2.5 word [] {} '(if 1 2)])",
        "[true, true, true, true, true, true, true]",
    );
}

#[test]
fn a_macro_gets_its_arguments_unevaluated_and_unexpanded() {
    assert_value("(let {macro.show: (fn* forms (quote forms))} (show (if a) b))", r#"[["if", "a"], "b"]"#);
}

#[test]
fn the_result_of_a_macro_is_expanded_again() {
    assert_value("(let {macro.outer: (fn '(inner)), macro.inner: (fn 8)} (macroexpand '(outer)))", "8");
}

#[test]
fn elements_and_object_values_are_expanded() {
    assert_value(
        "(let {macro.six: (fn 6)} (macroexpand '[(six) {six: [f (six)]} six]))",
        r#"[6, {"six": ["f", 6]}, "six"]"#,
    );
}

#[test]
fn a_macro_that_is_not_a_function_throws() {
    assert_throws("(let {macro.m: 3} (m '[a]))", "NotCallable");
}

#[test]
fn a_closure_cannot_be_expanded() {
    assert_throws("(macroexpand inc)", "EvalFailed");
    assert_throws("(macroexpand '[f {$closure: {}, $code: 1}])", "EvalFailed");
}

#[test]
fn the_code_of_a_closure_is_expanded_early_unless_it_defines_macros() {
    assert_value(
        "(let {macro.six: (fn 6)}
           ([] (2 (macroexpand '($closure {a: 1} (six) {})))
               (2 (macroexpand '($closure {macro.a: id} (six) {})))))",
        r#"[6, ["six"]]"#,
    );
}

#[test]
fn code_is_expanded_once_however_often_it_runs() {
    assert_prints(
        "(let {macro.noisy: (fn x (seq (print! 'expanding) x))} (map (fn n (noisy n)) '[1 2 3]))",
        &["expanding"],
        "[1, 2, 3]",
    );
}

#[test]
fn a_local_macro_can_use_values_of_the_running_program() {
    assert_value("(map (fn k (let {macro.scaled: (fn x (* k x))} (scaled 10))) '[1 2])", "[10, 20]");
}

#[test]
fn a_macro_wins_at_the_head_of_a_call_and_a_value_elsewhere() {
    assert_value("(let {macro.n: (fn 'null), n: 4} (let {n: 5} ([] n (macroexpand '(n)))))", "[5, null]");
}

#[test]
fn a_macro_can_wait_and_its_result_can_have_pending_parts() {
    assert_value("(let {macro.slow: (fn x ([] 'inc (seq (sleep 1) x)))} (slow 1))", "2");
}

#[test]
fn eval_sees_locals_and_does_not_expand() {
    let with_macro = |body| format!("(let {{macro.six: (fn 6), n: 7}} {body})");
    assert_value(&with_macro("(eval (macroexpand '(* n (six))))"), "42");
    assert_fails(&with_macro("(eval '(six))"), 1, &["error[NoBinding]", "`eval` does not expand"]);
}

#[test]
fn context_get_finds_a_name_in_each_context() {
    assert_value(
        r#"(let {value.n: 1, check.n: 2, macro.n: (fn 3)}
             ([] (context-get value "n") (context-get check "n") ((context-get macro (str 'n)))))"#,
        "[1, 2, 3]",
    );
}

#[test]
fn a_template_unquotes_and_splices_in_arrays_and_objects() {
    assert_value(
        "(let {xs: '[1 2]} `{whole: ~xs, spliced: [0 ~@xs ~@[] x]})",
        r#"{"whole": [1, 2], "spliced": [0, 1, 2, "x"]}"#,
    );
}

#[test]
fn only_an_array_can_be_spliced_and_only_into_an_array() {
    assert_throws("`[~@1]", "BadArgs");
    assert_throws("`{key: ~@[]}", "BadArgs");
    assert_throws("~1", "EvalFailed");
}

#[test]
fn a_syntax_quoted_string_is_an_ordinary_string_as_data() {
    assert_value(
        "([] (= `map 'map) (chars `map) (`map {map: 1}) (to-json `map))",
        r#"[true, 3, 1, "\"map\""]"#,
    );
}

#[test]
fn a_template_means_the_top_level_binding_whatever_the_use_site_shadows() {
    assert_value("(let {macro.next: (fn x `(inc ~x))} (let {inc: dec} (next (inc 10))))", "10");
    assert_value("(let {macro.pick: (fn `(if 1 2 3))} (let {macro.if: (fn* _ 0)} (pick)))", "2");
    assert_value("(let {macro.next: (fn `(inc 1))} (let {macro.inc: (fn _ 0)} (next)))", "2");
}

#[test]
fn a_template_means_the_definitions_of_its_module() {
    let module = "rate: 3
                  macro.priced: (fn x `(* rate ~x))
                  $main: (let {rate: 100} (print! (priced rate)))";
    assert_eq!(jaspr(&["run", "-"], module).output, "300\n");
}

#[test]
fn a_name_that_a_template_binds_means_that_binding() {
    assert_value("(let {macro.m: (fn `(let {inc: dec} (inc 1)))} (m))", "0");
    assert_value("(let {macro.m: (fn `(fn [first ... rest] ([] rest first)))} ((m) '[1 2]))", "[[2], 1]");
}

#[test]
fn a_dotted_name_captures_nothing() {
    assert_value(
        "(let {macro.plus-one: (fn x `(let {.t.: 1} (+ .t. ~x)))} (let {t: 10} (plus-one t)))",
        "11",
    );
}

#[test]
fn a_dotted_name_is_the_same_within_one_quote_and_fresh_each_time() {
    assert_value(
        "(let* names (fn `[.a. .a. .b.]) [a again b] (names) [later _ _] (names)
           ([] (= a again) (= a b) (= a later)))",
        "[true, false, false]",
    );
}

#[test]
fn an_inner_template_keeps_its_own_unquotes() {
    assert_value("(let {x: 1} (= ``(a ~(b ~x)) '`(a ~(b 1))))", "true");
}

#[test]
fn a_macro_can_define_a_macro() {
    assert_value(
        "(let {macro.with-adder: (fn n body `(let {macro.add-n: (fn x `(let {.t.: ~x} (+ .t. ~~n)))} ~body))}
           (with-adder 5 (add-n (add-n 1))))",
        "11",
    );
}

#[test]
fn a_macro_of_the_wrong_shape_says_how_it_is_written() {
    assert_fails("(let {a: 1} a a)", 1, &["error[BadArgs]", "write (let {name: value, …} body)"]);
}
