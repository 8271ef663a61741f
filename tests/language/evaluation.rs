//! Literals, names, calls, functions and handlers.

use crate::common::{assert_prints, assert_throws, assert_value};

#[test]
fn literals_are_their_own_values() {
    assert_value(r#"[[] null true -1.5 "" [] {}]"#, r#"[null, true, -1.5, "", [], {}]"#);
}

#[test]
fn a_string_is_a_name_unless_it_is_quoted() {
    assert_value(r#"(let {n: 1} ([] n 'n "n" [id "n"]))"#, r#"[1, "n", "n", 1]"#);
    assert_throws("unheard-of", "NoBinding");
}

#[test]
fn an_unbound_name_throws_only_when_it_is_reached() {
    assert_value("(if true 1 unheard-of)", "1");
}

#[test]
fn quote_takes_exactly_one_form() {
    assert_throws(r#"["" a b]"#, "BadArgs");
    assert_throws(r#"[""]"#, "BadArgs");
}

#[test]
fn an_object_has_its_values_evaluated_and_its_keys_left_alone() {
    assert_value("(let {n: 2} {n, double: (* n 2)})", r#"{"n": 2, "double": 4}"#);
}

#[test]
fn empty_collections_are_constructors() {
    assert_value("(let {array: [], object: {}} (array (object 'k 1) (array)))", r#"[{"k": 1}, []]"#);
    assert_throws("({} 'key)", "BadArgs");
    assert_throws("({} 1 2)", "BadArgs");
}

#[test]
fn numbers_and_strings_are_indexes() {
    assert_value("([] (1 '[5 6 7]) (-1 '[5 6 7]) ('k {k: 8}) (map 0 '[[9]]))", "[6, 7, 8, [9]]");
}

#[test]
fn an_index_that_is_not_there_throws_no_key() {
    for program in ["(2 '[a b])", "(-3 '[a b])", "('z {a: 1})", "(9223372036854775807 [])"] {
        assert_throws(program, "NoKey");
    }
}

#[test]
fn an_index_takes_one_collection_and_is_whole() {
    for program in ["(0)", "(0 '[a] '[b])", "(0 'text)", "(0.5 '[a])"] {
        assert_throws(program, "BadArgs");
    }
}

#[test]
fn other_values_cannot_be_called() {
    for program in ["(null)", "(true 1)", "('[1] 0)", "({a: 1} 'a)", "((chan!))"] {
        assert_throws(program, "NotCallable");
    }
}

#[test]
fn names_that_begin_with_a_dollar_are_reserved() {
    assert_throws("(let {$mine: 1} 1)", "BadName");
    assert_throws("$add", "BadName");
    assert_throws("($no-such-form)", "NoPrimitive");
}

#[test]
fn a_binding_has_one_of_three_contexts() {
    assert_throws("(let {doc.n: 1} 1)", "BadName");
}

#[test]
fn exactly_seven_values_are_falsy() {
    assert_value(r#"(count id ([] null false 0 NaN "" [] {}))"#, "0");
    assert_value(r#"(count id ([] true -1 "0" '[0] {a: null} id (chan!)))"#, "7");
}

#[test]
fn if_evaluates_tests_in_order_and_one_branch() {
    assert_prints("(if (print! 1) (print! 2) (seq (print! 3) true) 4 (print! 5) 6)", &["1", "3"], "4");
    assert_value("([] (if 0 1) (if 0 1 0 2) (if 0 1 0 2 3))", "[null, null, 3]");
}

#[test]
fn bindings_see_each_other_in_any_order() {
    assert_value("(let {a: (b), b: (fn (inc c)), c: (seq (sleep 1) d), d: 3} a)", "4");
    assert_value(
        "(let {even: (fn 0 true . n (odd (dec n))), odd: (fn 0 false . n (even (dec n)))} (odd 9))",
        "true",
    );
}

#[test]
fn a_structure_can_refer_to_itself() {
    assert_value("(let {ring: {n: 1, next: {n: 2, next: ring}}} (get 'next 'next 'next 'n ring))", "2");
}

#[test]
fn a_function_keeps_the_scope_that_it_was_made_in() {
    assert_value(
        "(let {adders: (map (fn n (fn x (+ n x))) '[1 2]), n: 50} (map (fn f (f 10)) adders))",
        "[11, 12]",
    );
}

#[test]
fn only_fn_refuses_extra_arguments() {
    assert_value("([] ((fn- a a) 1 2) ((closure {} 3) 4) ((fn* all all) 5 6))", "[1, 3, [5, 6]]");
    assert_throws("((fn a a) 1 2)", "BadArgs");
}

#[test]
fn self_is_the_running_function() {
    assert_value("((fn 0 1 . n (* n ($self (dec n)))) 5)", "120");
    assert_value("((fn- n (if n (+ n (try ($self (dec n)) _ 0)) 0)) 3)", "6");
}

#[test]
fn args_are_the_same_inside_forms_that_start_fibers() {
    assert_value(
        "((fn _ ([] (try $args _ 0) (finally $args 0) (choice (0 $args) (never)) (eval '$args))) 2)",
        "[[2], [2], 2, [2]]",
    );
}

#[test]
fn the_body_of_a_let_is_a_function_of_no_arguments() {
    assert_value("((fn _ (let {outer: $args} ([] outer $args))) 2)", "[[2], []]");
}

#[test]
fn apply_calls_anything_callable_with_an_array() {
    assert_value("([] (apply + '[1 2]) (apply [] '[3]) (apply 0 '[[4]]))", "[3, [3], 4]");
    assert_throws("(apply + 1)", "BadArgs");
    assert_throws("(apply null [])", "NotCallable");
}

#[test]
fn a_function_is_an_object_with_its_code() {
    assert_value("(let {f: (closure {} (+ 1 2))} ([] (type-of f) ('$code f)))", r#"["object", ["+", 1, 2]]"#);
}

#[test]
fn functions_channels_refs_and_dynamics_equal_only_themselves_and_are_not_json() {
    for make in ["(let {n: (chan!)} (fn n))", "(chan!)", "(ref! 0)", "(dynamic! 0)"] {
        assert_value(
            &format!("(let {{a: {make}, b: {make}}} ([] (= a a) (= a b) (try (to-json a) {{err}} err)))"),
            r#"[true, false, "NotJSON"]"#,
        );
    }
    assert_throws("(to-json NaN)", "NotJSON");
}

#[test]
fn a_function_written_as_data_sees_its_closure_and_the_primitives() {
    assert_value("('{$closure: {value: {step: 2}}, $code: ($add step (0 $args))} 5)", "7");
}

#[test]
fn a_function_written_as_data_sees_nothing_else() {
    for code in
        ["'outer", "'(print! 1)", "`(print! 1)", "'($eval 'print!)", r#"'($context-get value "print!")"#]
    {
        assert_throws(&format!("(let {{outer: 1}} (({{}} '$closure {{}} '$code {code})))"), "NoBinding");
    }
}

#[test]
fn a_look_alike_is_not_a_channel() {
    assert_throws("(send! 1 '{$chan: true})", "BadArgs");
}

#[test]
fn whole_numbers_are_exact_until_they_overflow() {
    assert_value(
        "([] (+ 9007199254740992 1) (= 1 1.0) (> (* 9223372036854775807 2) 1e19))",
        "[9007199254740993, true, true]",
    );
}

#[test]
fn objects_keep_their_order_and_equality_ignores_it() {
    assert_value("([] (keys {z: 1, a: 2}) (= {z: 1, a: 2} {a: 2, z: 1}))", r#"[["z", "a"], true]"#);
}

#[test]
fn a_throw_resumes_with_the_value_of_the_handler() {
    assert_value("(catch (fn n (* n 10)) (+ (throw 1) (throw 2)))", "30");
}

#[test]
fn a_handler_stands_in_for_an_operation_that_failed() {
    assert_value("(catch (fn {err: 'NoBinding} inc . {err: 'NoKey} 4) (missing (9 [])))", "5");
}

#[test]
fn the_handler_is_that_of_the_call_and_not_of_the_definition() {
    assert_value("(let {f: (catch (fn _ 1) (fn (throw null)))} (catch (fn _ 2) (f)))", "2");
}

#[test]
fn a_throw_from_a_handler_goes_to_the_one_outside() {
    assert_value("(catch inc (catch (fn n (* 10 (throw n))) (throw 1)))", "20");
}

#[test]
fn a_handler_can_wait() {
    assert_value("(let {c: (chan!)} (catch (fn _ (recv! c)) (par (send! 5 c) (inc (throw null)))))", "6");
}

#[test]
fn runtime_errors_have_a_type_a_sentence_and_details() {
    assert_value(
        "(try nobody {err, why, name} ([] err (string? why) name))",
        r#"["NoBinding", true, "nobody"]"#,
    );
    assert_value("(try (4 '[1]) {key, in} ([] key in))", "[4, [1]]");
    assert_value("(try (case 3 4 5) {value} value)", "3");
}
