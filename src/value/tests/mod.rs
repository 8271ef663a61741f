//! Tests of values against simple models, and at sizes where a careless algorithm would never finish.

mod bytes;
mod collections;
mod numbers;
mod spans;
mod texts;
mod trees;
mod walks;

use proptest::test_runner::{Config, RngSeed};

use super::{Value, from_json};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn json(text: &str) -> Value {
    from_json(text).unwrap()
}

/// One field of an error, as text.
fn detail(error: super::Error, key: &str) -> String {
    let value = Value::from(error).as_object().unwrap().get_str(key).unwrap().clone();
    value.as_str().map_or_else(|| format!("{value:?}"), String::from)
}

#[test]
fn a_value_is_two_words() {
    assert_eq!(size_of::<Value>(), 16);
    assert_eq!(size_of::<Option<Value>>(), 16);
}
