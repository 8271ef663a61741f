//! The library's numbers, types and functions, at their edges.

use crate::common::{assert_fails, assert_value};

#[test]
fn whole_results_keep_every_digit() {
    for function in ["floor", "ceil", "round", "abs"] {
        assert_value(&format!("({function} 9007199254740993)"), "9007199254740993");
    }
    assert_value("(abs -9007199254740993)", "9007199254740993");
    assert_value("(pow -2 63)", "-9223372036854775808");
    assert_value("(pow -1 9007199254740993)", "-1");
    assert_value("(rem 9007199254740993 2)", "1");
    assert_value(
        "([] (odd? 9007199254740993) (even? 1e300) (odd? 1e300) (even? Infinity))",
        "[true,true,false,false]",
    );
    assert_value("(sum '[9223372036854775807 5 -6])", "9223372036854775806");
    assert_value("(product '[3037000501 3037000499])", "9223372037000250000");
    assert_value("(product '[94906267 94906267])", "9007199515875289");
}

#[test]
fn results_beyond_64_bits_become_doubles() {
    assert_value("(inc 9223372036854775807)", "9223372036854776000");
    assert_value("(map abs '[-9223372036854775808])", "[9223372036854776000]");
    assert_value("(neg -9223372036854775808)", "9223372036854776000");
    assert_value("(pow 2 64)", "18446744073709552000");
    assert_value("(rem -9223372036854775808 -1)", "0");
    assert_value("(str (pow 10 9999999999))", r#""Infinity""#);
}

#[test]
fn arithmetic_without_an_answer_gives_nan() {
    assert_value(
        "(all? NaN? ([] (rem 1 0) (sqrt -1) (log -1) (pow -8 0.5) (sign NaN) (round NaN) (acos 2)))",
        "true",
    );
    assert_value(
        "([] (zero? NaN) (pos? NaN) (neg? NaN) (integer? NaN) (integer? Infinity))",
        "[false,false,false,false,false]",
    );
}

#[test]
fn powers_of_ten_have_whole_logarithms() {
    assert_value("(= (range 23) (map (fn n (log10 (pow 10 n))) (range 23)))", "true");
}

#[test]
fn a_number_function_names_itself_when_given_something_else() {
    for function in "neg inc dec abs floor sign sqrt hypot zero? even? sum product".split(' ') {
        assert_fails(
            &format!("({function} 'one)"),
            1,
            &["error[BadArgs]", &format!("`{function}` expected")],
        );
    }
    assert_fails("(pow 2 null)", 1, &["error[BadArgs]", "as argument 2, found null"]);
    assert_fails("(sum '[1 two])", 1, &["error[BadArgs]", r#"found the string "two" at index 1"#]);
}

#[test]
fn a_sum_waits_for_its_elements() {
    assert_value("(sum (map (fn n (seq (sleep 1) n)) (range 2000)))", "1999000");
}

#[test]
fn a_type_is_known_before_the_elements_are() {
    assert_value(
        "(let {xs: ([] (never))} ([] (type-of xs) (array? xs) (no xs) (and? xs)))",
        r#"["array",true,false,true]"#,
    );
}

#[test]
fn aliases_are_the_same_functions() {
    assert_value("(= ([] not ¬ add minus mul × div ÷) ([] no no + - * * / /))", "true");
}

#[test]
fn functions_that_make_functions_refuse_what_cannot_be_called() {
    assert_fails("(comp inc null)", 1, &["error[BadArgs]", "`comp` expected a function"]);
    assert_fails("(partial true 1)", 1, &["error[BadArgs]", "`partial` expected a function"]);
    assert_fails("(uncurry '[1])", 1, &["error[BadArgs]", "`uncurry` expected a function"]);
    assert_fails("(curry + 0)", 1, &["error[BadArgs]", "`curry` expected a whole number"]);
}

#[test]
fn a_curried_function_can_be_used_again() {
    assert_value(
        "(let {from-ten: ((curry -) 10)} ([] (from-ten 1) (from-ten 2) ((curry -) 5 1)))",
        "[9,8,4]",
    );
}

#[test]
fn any_number_of_functions_compose() {
    assert_value("([] ((comp) 1) ((comp inc) 1) ((apply comp (repeat inc 100000)) 0))", "[1,2,100000]");
}

#[test]
fn a_constant_function_does_not_wait_for_its_arguments() {
    assert_value(
        "([] ((const 1) (never)) (len (id ([] (never)))) ((partial (fn a b b) (never)) 2))",
        "[1,1,2]",
    );
}

#[test]
fn no_arguments_are_all_equal() {
    assert_value(
        "([] (=) (/=) (apply = []) (apply /= []) (if (=) 1 2) (eq?))",
        "[true,false,true,false,1,true]",
    );
}
