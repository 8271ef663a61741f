//! The functions that call a function for each element: which calls overlap, and which go in order.

use crate::common::{assert_fails, assert_prints, assert_value};

#[test]
fn results_keep_their_order_at_every_size() {
    let program = "(all? (fn n (and (= (map inc (range n)) (make-array inc n) (range 1 (+ n 1)))
                                    (= (filter even? (range n)) (range 0 n 2))))
                         '[0 1 4 5 2047 2048 2049 4097 30001])";
    assert_value(program, "true");
}

#[test]
fn a_call_that_blocks_holds_up_no_other() {
    // The first call can end only after the last has begun.
    for name in ["map", "for-each", "filter", "reject", "count", "indexes-where", "group-by", "sort-by"] {
        let program = format!(
            "(let {{c: (chan!)}}
               (seq (resolve ({name} (fn i (case i 0 (recv! c) 4999 (send! 1 c) _ 1)) (range 5000))) true))"
        );
        assert_value(&program, "true");
    }
}

#[test]
fn a_call_that_computes_for_ever_holds_up_no_other() {
    let program = "(let {spin: (fn n (spin (+ n 1)))}
        (try (last (map (fn i (if (< i 2) (spin 0) i)) (range 3000))) error error))";
    assert_value(program, "2999");
}

#[test]
fn many_blocked_calls_leave_the_array_usable() {
    assert_value("(len (map (fn _ (never)) (range 100000)))", "100000");
    assert_value("(len (make-array (fn _ (never)) 100000))", "100000");
    assert_value("(len (map (never) '[1 2]))", "2");
    assert_value("(map (fn _ 1) ([] (never) (never)))", "[1, 1]");
}

#[test]
fn for_each_ends_after_its_calls() {
    let program =
        "(seq-let result (for-each (fn ms (seq (sleep ms) (print! ms))) '[5]) (seq (print! 'end) result))";
    assert_prints(program, &["5", "end"], "null");
}

#[test]
fn ordered_functions_wait_for_each_call() {
    let slowly = "(fn ms (seq (sleep ms) (print! ms) 0))";
    for (call, value) in [
        ("for-each-seq f", "null"),
        ("reduce (fn _ x (f x)) 1", "0"),
        ("any? f", "0"),
        ("none? f", "true"),
        ("find f", "null"),
        ("take-while (fn x (no (f x)))", "[9, 1]"),
    ] {
        assert_prints(&format!("(let {{f: {slowly}}} ({call} '[9 1]))"), &["9", "1"], value);
    }
}

#[test]
fn searches_stop_at_the_element_that_decides() {
    let program = "(let {xs: ([] 1 0 (never))}
        ([] (all? id xs) (any? no xs) (none? id xs) (find no xs) (index-where no xs) (index-of 0 xs)
            (take-while id xs) (len (drop-while id xs))))";
    assert_value(program, "[0, true, false, 0, 1, 1, [1], 2]");
}

#[test]
fn nothing_is_called_for_the_empty_array() {
    let program =
        "(map (fn g (g throw [])) ([] all? any? none? find index-where count group-by for-each mapcat))";
    assert_value(program, "[true, false, true, null, -1, 0, {}, null, []]");
}

#[test]
fn a_search_starts_from_a_clamped_index() {
    assert_value("(map (fn from (index-of 1 from '[1 0 1])) '[-9 -1 1 3 1e30])", "[0, 2, 2, -1, -1]");
}

#[test]
fn several_arrays_stop_at_the_shortest() {
    assert_value("(map [] '[1 2 3] '[4 5] '[6 7 8])", "[[1,4,6], [2,5,7]]");
    assert_prints("(for-each-seq print! '[a b c] '[1 2])", &["a1", "b2"], "null");
}

#[test]
fn a_bad_argument_is_reported_under_the_name_that_was_called() {
    let names = "map for-each for-each-seq mapcat filter reject take-while drop-while all? any? none? find
                 index-where indexes-where count count-by group-by";
    for name in names.split_whitespace() {
        let phrases = ["BadArgs", &format!("`{name}` expected"), "wrong way round"];
        assert_fails(&format!("({name} '[1 2] inc)"), 1, &phrases);
    }
    assert_fails("(map + '[1] 2)", 1, &["`map` expected an array as argument 3"]);
    assert_fails("(reduce + '[1] 0)", 1, &["`reduce` expected an array as argument 3"]);
    assert_fails("(make-array id -1)", 1, &["`make-array` expected"]);
    assert_fails("(mapcat id '[[1] 2])", 1, &["`mapcat` expected", "at index 1"]);
}

#[test]
fn a_handler_stands_in_for_the_call_that_failed() {
    assert_value("(catch (fn _ 0) ([] (map inc 5) (map inc '[1 a 3])))", "[0, [2, 0, 4]]");
}
