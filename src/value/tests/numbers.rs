//! Integers are exact, and everything else is IEEE.

use std::cmp::Ordering;

use proptest::prelude::*;

use super::{json, seeded};
use crate::value::number::{self, ParseError};
use crate::value::{Hashed, Value, compare, equal, to_json};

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

/// A number near a power of two, as it is read or as the nearest double, and its exact value.
fn large_numbers() -> impl Strategy<Value = (Value, i128)> {
    let power = prop::sample::select(vec![62, 63, 64, 126]);
    let offset = prop_oneof![-2..3_i128, -5000..5000_i128];
    (power, offset, any::<[bool; 2]>()).prop_map(|(power, offset, [is_negative, is_double])| {
        let exact = ((1_i128 << power) + offset) * if is_negative { -1 } else { 1 };
        if is_double {
            ((exact as f64).into(), exact as f64 as i128)
        } else {
            (read(&exact.to_string()), exact)
        }
    })
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn large_numbers_compare_and_hash_by_exact_value((left, x) in large_numbers(), (right, y) in large_numbers()) {
        let is_equal = x == y || to_json(&left).ok() == to_json(&right).ok();
        prop_assert_eq!((compare(&left, &right), equal(&left, &right)), (x.cmp(&y), is_equal));
        prop_assert_eq!(Hashed::new(left) == Hashed::new(right), is_equal);
    }

    #[test]
    fn a_large_number_equals_itself_once_written_and_read((number, _) in large_numbers()) {
        let again = json(&to_json(&number).ok().unwrap());
        prop_assert!(equal(&number, &again) && Hashed::new(number) == Hashed::new(again));
    }
}

#[test]
fn a_number_past_128_bits_compares_exactly_with_a_double() {
    let double = Value::from(2_f64.powi(127));
    for (last, order) in [(7, Ordering::Less), (8, Ordering::Equal), (9, Ordering::Greater)] {
        let digits = format!("17014118346046923173168730371588410572{last}");
        assert_eq!(compare(&read(&digits), &double), order);
        assert_eq!(compare(&number::negate(&double).unwrap(), &read(&format!("-{digits}"))), order);
    }
    assert_eq!(number::parse(&"9".repeat(309)).unwrap_err(), ParseError::TooLarge);
}

#[test]
fn json_keeps_long_integers_among_whatever_looks_like_them() {
    let text = r#"{"18446744073709551617":["\"18446744073709551618","\\",true,1e+30,18446744073709551615,
        9223372036854775807,-9223372036854775808,-9223372036854775809,18446744073709551619,0.5,1e+30,
        1000000000000000000000000000001]}"#
        .replace([' ', '\n'], "");
    assert_eq!(to_json(&json(&text)).unwrap(), text);
    let doubles = json("[1.8446744073709551616e19, 18446744073709551616.5, 18446744073709551617]");
    assert_eq!(
        to_json(&doubles).unwrap(),
        "[18446744073709552000,18446744073709552000,18446744073709551617]"
    );
}

#[test]
fn json_is_searched_once_however_many_long_integers_it_has() {
    let text = format!("[{}0]", (0..200_000).map(|id| format!("1{id:030},")).collect::<String>());
    assert!(to_json(&json(&text)).unwrap() == text);
}
