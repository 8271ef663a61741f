//! Arrays, sets and order: edge cases, errors, what is waited for, and large sizes.

use crate::common::{assert_fails, assert_throws, assert_value};

#[test]
fn the_empty_array_goes_through_everything_that_needs_no_element() {
    let program = "(uniq (map (fn f (f []))
        ([] tl init flat reverse zip transpose indexes uniq sort cat union intersection difference
            (fn xs (chunk 2 xs)) (fn xs (intercalate 0 xs)) (fn xs (take -1 xs)) (fn xs (slice 1 -1 xs)))))";
    assert_value(program, "[[]]");
    assert_value("([] (cat) (zip) (union) (split 0 []) (repeat 1 0))", "[[], [], [], [[]], []]");
    assert_throws("(hd [])", "NoKey");
    assert_throws("(last [])", "NoKey");
}

#[test]
fn positions_of_any_size_are_clamped() {
    let program = "(let {xs: '[1 2 3]}
        ([] (take 1e30 xs) (take -9223372036854775808 xs) (drop Infinity xs) (slice -Infinity 2 xs)
            (take 0 xs) (drop 0 xs) (slice -2 xs) (chunk 1e30 xs)))";
    assert_value(program, "[[1,2,3], [1,2,3], [], [1,2], [], [1,2,3], [2,3], [[1,2,3]]]");
}

#[test]
fn take_and_drop_divide_an_array_between_them() {
    let program = "(all? (fn n (let {xs: (range 200), kept: (take n xs), left: (drop n xs)}
                                 (= xs (if (< n 0) (cat left kept) (cat kept left)))))
                         (range -210 210))";
    assert_value(program, "true");
}

#[test]
fn a_range_stops_short_of_its_end() {
    assert_value(
        "([] (range -2) (range 5 0 -2) (range 0 5 -1) (range 3 3 -1) (range 2.5) (range 1 0 0.5) (range 0 1 1e30))",
        "[[0,-1], [5,3,1], [], [], [0,1,2], [1,0.5], [0]]",
    );
    assert_value("(len (range 0 2.1 0.3))", "7");
    assert_value(
        "(range -9223372036854775807 9223372036854775807 9223372036854775807)",
        "[-9223372036854775807, 0]",
    );
}

#[test]
fn too_many_elements_are_refused_before_they_are_made() {
    for program in [
        "(range 1e15)",
        "(range Infinity)",
        "(range 0 1 1e-300)",
        "(repeat 0 1e30)",
        "(make-array id 1e15)",
        "(flat (repeat (range 100000) 100000))",
        "(transpose (repeat (range 100000) 100000))",
        "(reduce (fn xs _ (cat xs xs)) '[0] (range 64))",
    ] {
        assert_throws(program, "LimitExceeded");
    }
}

#[test]
fn a_bad_argument_is_reported_under_the_name_that_was_called() {
    for (name, arguments) in [
        ("len", "null"),
        ("cons", "1 2"),
        ("cat", "[] 1"),
        ("take", "1.5 []"),
        ("drop", "NaN []"),
        ("chunk", "0 []"),
        ("repeat", "1 -1"),
        ("range", "0 5 0"),
        ("range", "NaN"),
        ("transpose", "'[[1] 2]"),
        ("union", "[] {}"),
        ("in?", "1 2"),
        ("contains?", "1 2"),
        ("sort", "1"),
        ("sort-by", "id 1"),
    ] {
        assert_fails(&format!("({name} {arguments})"), 1, &["BadArgs", &format!("`{name}` expected")]);
    }
}

#[test]
fn a_likely_mistake_gets_a_hint() {
    assert_fails("(take '[1 2] 1)", 1, &["wrong way round"]);
    assert_fails("(snoc 1 '[2])", 1, &["wrong way round"]);
    assert_fails("(len \"abc\")", 1, &["`chars`"]);
}

#[test]
fn elements_that_are_not_needed_are_not_waited_for() {
    let program = "(let {xs: ([] 1 (never))}
        ([] (map len ([] (cons (never) xs) (snoc xs (never)) (cat xs xs) (reverse xs) (zip xs xs) (tl xs)
                         (flat ([] xs xs)) (chunk 1 xs) (repeat (never) 3) (sort-by (fn _ 0) xs)))
            (in? 1 xs) (hd xs)))";
    assert_value(program, "[[3,3,4,2,2,1,4,2,3,2], true, 1]");
}

#[test]
fn elements_that_are_needed_are_waited_for() {
    let program = "(let {late: (fn x (seq (sleep 2) x)), xs: (fn ([] (late 2) ([] (late 1)) (late 2)))}
        ([] (sort (xs)) (uniq (xs)) (flat (xs)) (split (late 2) (xs)) (index-of '[1] (xs))
            (take (late 1) (late (xs))) (max (late 1) (late 3))))";
    assert_value(program, "[[2,2,[1]], [2,[1]], [2,1,2], [[],[[1]],[]], 1, [2], 3]");
}

#[test]
fn sets_tell_members_apart_as_equality_does() {
    assert_value("(uniq '[1 1.0 \"1\" {a: 1, b: 2} {b: 2, a: 1}])", r#"[1, "1", {"a": 1, "b": 2}]"#);
    assert_value("([] (len (uniq ([] NaN NaN))) (in? NaN ([] NaN)))", "[2, false]");
}

#[test]
fn sorting_is_total_and_stable() {
    assert_value(
        "(map str (sort ([] {} NaN 'a 1.5 [] false Infinity 1 null)))",
        r#"["null", "false", "1", "1.5", "Infinity", "NaN", "a", "[]", "{}"]"#,
    );
    assert_value(
        "(= (sort-by (fn n (mod n 2)) (range 10000)) (cat (range 0 10000 2) (range 1 10000 2)))",
        "true",
    );
}

#[test]
fn sort_by_calls_its_function_once_for_each_element() {
    let program = "(let {calls: (ref! 0)}
        (seq (sort-by (fn n (seq (swap! inc calls) (- n))) (range 100)) (get! calls)))";
    assert_value(program, "100");
}

#[test]
fn large_arrays_take_no_quadratic_time() {
    let program = "(let {xs: (range 200000)}
        ([] (len (uniq (cat xs xs))) (len (intersection xs (reverse xs))) (difference xs (tl xs))
            (len (reduce (fn all x (cat all ([] x))) [] xs)) (len (reduce (fn all x (cat ([] x) all)) [] xs))
            (reduce (fn left _ (init left)) xs xs) (index-of 199999 xs)))";
    assert_value(program, "[200000, 200000, [0], 200000, 200000, [], 199999]");
}
