//! Integers are exact, and everything else is IEEE.

use std::cmp::Ordering;

use crate::value::Value;
use crate::value::number::{self, ParseError};

fn read(token: &str) -> Value {
    number::parse(token).unwrap()
}

#[test]
fn arithmetic_is_exact_where_the_result_fits() {
    type Operation = fn(&Value, &Value) -> Option<Value>;
    let cases: [(Operation, &str, &str, &str); 15] = [
        (number::add, "9007199254740992", "1", "9007199254740993"),
        (number::add, "9223372036854775807", "1", "9223372036854776000"),
        (number::add, "0.1", "0.2", "0.30000000000000004"),
        (number::subtract, "-9223372036854775808", "1", "-9223372036854776000"),
        (number::multiply, "1e11", "1e10", "1e+21"),
        (number::divide, "18014398509481986", "2", "9007199254740993"),
        (number::divide, "7", "2", "3.5"),
        (number::divide, "-1", "0", "-Infinity"),
        (number::divide, "0", "0", "NaN"),
        (number::divide, "-9223372036854775808", "-1", "9223372036854776000"),
        (number::remainder, "-7", "3", "-1"),
        (number::remainder, "-9223372036854775808", "-1", "0"),
        (number::modulo, "-7", "3", "2"),
        (number::modulo, "7.5", "-2", "-0.5"),
        (number::modulo, "7", "0", "NaN"),
    ];
    for (operation, left, right, expected) in cases {
        assert_eq!(format!("{:?}", operation(&read(left), &read(right)).unwrap()), expected);
    }
    assert!(number::add(&read("1"), &"1".into()).is_none());
    assert_eq!(number::negate(&read("-9223372036854775807")).unwrap().as_integer(), Some(i64::MAX));
}

#[test]
fn integers_and_doubles_are_ordered_exactly() {
    assert_eq!(number::order(&i64::MAX.into(), &read("9223372036854775808")), Some(Ordering::Less));
    assert_eq!(number::order(&read("1.5"), &read("1")), Some(Ordering::Greater));
    assert_eq!(number::order(&f64::NAN.into(), &read("1")), None);
}

#[test]
fn only_the_number_grammar_is_a_number() {
    for token in
        ["", "-", "+", ".", "1+", "1.", "1.e3", "0x10", "1e", "e5", "inf", "-NaN", "1_0", "--1", "1.2.3", "١"]
    {
        assert_eq!(number::parse(token).unwrap_err(), ParseError::NotANumber, "{token}");
    }
    assert_eq!(number::parse("-1e999").unwrap_err(), ParseError::TooLarge);
    for (token, printed) in [
        (".5", "0.5"),
        ("+007", "7"),
        ("-0.0", "0"),
        ("1E-7", "1e-7"),
        ("1e-999", "0"),
        ("9007199254740993.0", "9007199254740993"),
        ("-9.223372036854775807e18", "-9223372036854775807"),
        ("900719925474099301e1", "9007199254740993010"),
    ] {
        assert_eq!(format!("{:?}", read(token)), printed);
    }
}
