//! Reports that a person can act on.

use crate::common::{assert_fails, jaspr};

#[test]
fn a_report_has_the_type_a_sentence_and_the_marked_line() {
    let report = [
        "error[BadArgs]: `*` expected a number, found null",
        " --> <stdin>:2:8",
        "  |",
        "2 |   (inc (* 2 price)))",
        "  |        ^^^^^^^^^^^",
    ];
    assert_fails("(let {price: null}\n  (inc (* 2 price)))", 1, &[&report.join("\n")]);
}

#[test]
fn a_report_goes_to_standard_error_without_colour_when_that_is_no_terminal() {
    let run = jaspr(&["eval", "(throw 'plain)"], "");
    assert_eq!(run.output, "");
    assert!(run.errors.contains("the program threw plain") && !run.errors.contains('\x1b'), "{}", run.errors);
}

#[test]
fn a_programs_own_error_is_reported_like_the_runtimes() {
    assert_fails(
        r#"(throw {err: 'SoldOut, why: "no seats left", row: 7})"#,
        1,
        &["error[SoldOut]: no seats left", "row: 7"],
    );
}

#[test]
fn an_error_in_an_argument_of_a_macro_is_placed_at_that_argument() {
    assert_fails("(let {macro.twice: (fn x `(* 2 ~x))}\n(twice\n(inc null)))", 1, &["--> <stdin>:3:1"]);
    assert_fails("(->> '[1 2]\n(map inc)\n(take null)\nsum)", 1, &["--> <stdin>:3:1"]);
}

#[test]
fn an_error_in_what_a_macro_built_is_placed_at_its_call() {
    assert_fails("(let {macro.twice: (fn x `(* 2 ~x))}\n(twice null))", 1, &["--> <stdin>:2:1"]);
}

#[test]
fn an_error_inside_the_library_is_placed_at_the_users_call() {
    assert_fails("(len\n(reduce + 0 '[1 null]))", 1, &["--> <stdin>:2:1"]);
}

#[test]
fn the_call_chain_passes_through_the_library() {
    assert_fails(
        "(let {half: (fn n (/ n 2))}\n(collect! (map! half (stream-of! null))))",
        1,
        &["--> <stdin>:1:19", "called from <stdin>:2:11: (map! half"],
    );
}

#[test]
fn the_call_chain_crosses_fibers() {
    let program = "(let {inner: (fn (seq (sleep 1) (inc null))),
middle: (fn ([] (inner) (never))),
outer: (fn (len (timeout 60000 (middle))))}
(inc (outer)))";
    let chain =
        ["--> <stdin>:1:33", "<stdin>:2:17: (inner)", "<stdin>:3:32: (middle)", "<stdin>:4:6: (outer)"];
    assert_fails(program, 1, &chain);
}

#[test]
fn an_error_that_try_does_not_match_keeps_its_place() {
    assert_fails("(try\n(inc null) {err: 'Timeout} 0)", 1, &["--> <stdin>:2:1"]);
}

#[test]
fn a_wrong_number_of_arguments_is_placed_at_the_call() {
    assert_fails(
        "(let {area: (fn w h (* w h))}\n(area 1))",
        1,
        &["`area` takes 2 arguments, but was given 1", "--> <stdin>:2:1"],
    );
}

#[test]
fn an_unbound_name_gets_a_near_one() {
    assert_fails("(let {total: 1} totl)", 1, &["error[NoBinding]", "did you mean `total`?"]);
    assert_fails("(print 1)", 1, &["did you mean `print!`?"]);
}

#[test]
fn a_habit_from_another_language_gets_the_jaspr_for_it() {
    assert_fails("(let {user: {}} user.home.city)", 1, &["write (get 'home 'city user)"]);
    assert_fails("(define 'n 1)", 1, &["`name: value`"]);
    assert_fails("(lambda 1)", 1, &["(fn parameter … body)"]);
    assert_fails("({name: 1} 'name)", 1, &["a key comes first"]);
    assert_fails("('[5 6] 0)", 1, &["an index comes first"]);
}

#[test]
fn a_function_with_two_bodies_or_a_list_of_parameters_is_told_its_shape() {
    for program in
        ["(fn n (print! n) (inc n))", "((fn n (print! 'hello) (inc n)) 1)", "((fn (a b) (+ a b)) 1 2)"]
    {
        assert_fails(program, 1, &["write (fn a b body)"]);
    }
}

#[test]
fn a_local_macro_in_a_binding_of_its_own_let_is_explained() {
    assert_fails("(let {macro.six: (fn 6), n: (six)} n)", 1, &["apply to its body alone"]);
}

#[test]
fn arguments_the_wrong_way_round_are_pointed_out() {
    assert_fails("(send! (chan!) 'hello)", 1, &["(send! message channel)"]);
    assert_fails("(map '[1 2] inc)", 1, &["wrong way round"]);
}

#[test]
fn an_array_evaluated_as_a_call_is_told_how_to_be_data() {
    for array in ["[1 2 3]", "[1 2]", "[1]", "[true false]", "[{a: 1} {a: 2}]"] {
        assert_fails(
            &format!("(len {array})"),
            1,
            &["--> <stdin>:1:6", "an array in code is a call", "'[1 …]"],
        );
    }
}

#[test]
fn a_deadlock_lists_each_fiber_with_its_place_and_channel() {
    let program = r#"(let {orders: (chan! "orders"), replies: (chan!)} (par
(recv! orders)
(send! 1 replies)))"#;
    assert_fails(
        program,
        3,
        &[
            "2 fibers wait",
            "<stdin>:2:1",
            r#"to receive from the channel "orders""#,
            "<stdin>:3:1",
            "to send on the channel made at <stdin>:1:42",
        ],
    );
}

#[test]
fn fibers_that_wait_alike_are_counted_together() {
    assert_fails("(let {c: (chan!)} (make-array (fn _ (recv! c)) 300))", 3, &["300 fibers wait to receive"]);
}

#[test]
fn a_binding_that_needs_itself_is_told_of_let_star() {
    assert_fails("(let {n: 1} (let {n: (inc n)} n))", 3, &["`let*`"]);
}
