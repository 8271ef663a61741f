//! Whole numbers past 64 signed bits keep their digits, except in arithmetic.

use crate::common::{assert_fails, assert_value, jaspr};

const IDS: &str = "[18446744073709551615,-9223372036854775809,123456789012345678901234567890123456789012]";

#[test]
fn the_digits_are_printed() {
    for (arguments, input) in [(["eval", "-"], format!("'{IDS}")), (["convert", "-"], IDS.to_owned())] {
        assert_eq!(jaspr(&arguments, input).output.trim_end(), IDS);
    }
    assert_value(&format!(r#"(to-json (from-json "{IDS}"))"#), &format!(r#""{IDS}""#));
    assert_value(
        r#"(str +0018446744073709551615 " " (to-number "-18446744073709551617.0") " " 1e25)"#,
        r#""18446744073709551615 -18446744073709551617 1e+25""#,
    );
}

#[test]
fn the_digits_are_compared() {
    let assert_holds = |test: &str| {
        assert_value(&format!("(let {{a: 18446744073709551614, b: 18446744073709551615}} {test})"), "true");
    };
    assert_holds("(and (/= a b) (< 9223372036854775807 a b (pow 2 64) 18446744073709551617 Infinity))");
    assert_holds("(= (sort ([] b 1 a -1e30)) ([] -1e30 1 a b))");
    assert_holds("(= ([] (min b a) (max a b) (even? a) (odd? b)) ([] a b true true))");
    assert_holds("(= 3 (len (uniq ([] a b a (pow 2 64) 18446744073709551616))))");
    assert_holds("(case b 18446744073709551614 false 18446744073709551615 true)");
    assert_holds("(let {c: (chan! 1)} (seq (send! b c) (= b (recv! c))))");
}

#[test]
fn other_functions_take_the_nearest_double() {
    let functions = "([] inc dec neg abs floor ceil round sqrt sign integer? number? finite? pos? zero? type-of
        (fn x (+ x 1)) (fn x (mod x 10)) (fn x (pow x 2)) (fn x (sum ([] x))) (fn x (take x '[1 2])) (fn x (if x 1 2)))";
    let results = |number| format!("(map (fn f (f {number})) {functions})");
    assert_value(&format!("(= {} {})", results("18446744073709551615"), results("(pow 2 64)")), "true");
    assert_fails("(18446744073709551615 '[a])", 1, &["error[NoKey]", "no index 18446744073709551615"]);
}

#[test]
fn a_literal_past_the_largest_double_is_a_syntax_error() {
    assert_fails(&"9".repeat(309), 2, &["this number is too large"]);
}
