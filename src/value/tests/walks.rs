//! Resolving, comparing and printing survive depth, sharing and cycles.

use std::cmp::Ordering;
use std::collections::HashSet;

use super::{detail, json};
use crate::runtime::Promise;
use crate::value::{
    Hashed, Layout, Object, Progress, Resolution, Text, Value, compare, equal, notation, preview, to_json,
};

/// `core` inside a million arrays and objects.
fn deep(core: Value) -> Value {
    let layout = Layout::new(vec!["a".into()]);
    (0..500_000).fold(core, |inner, _| Object::take_from(&layout, &mut [vec![inner].into()]).into())
}

/// 2^200 copies of `core`.
fn doubled(core: Value) -> Value {
    (0..200).fold(core, |inner, _| vec![inner.clone(), inner].into())
}

/// What `shape` makes of a promise, walked before and after the promise is fulfilled with 1.
fn resolved_around(shape: fn(Value) -> Value) -> Value {
    let promise = Promise::pending();
    let value = shape(Value::Promise(promise.clone()));
    let mut resolution = Resolution::new(&value);
    assert!(matches!(resolution.advance(), Progress::Waiting(_)));
    assert!(!value.is_known_resolved());
    promise.fulfil_for_test(Value::Integer(1));
    assert!(matches!(resolution.advance(), Progress::Done));
    assert!(value.is_known_resolved());
    value
}

#[test]
fn a_million_levels_can_be_walked_and_dropped() {
    let (value, same) = (resolved_around(deep), deep(Value::Integer(1)));
    assert!(equal(&value, &same));
    assert_eq!(notation(&value).unwrap().len(), "{a: []}".len() * 500_000 + 1);
    assert_eq!(compare(&value, &deep(Value::Integer(2))), Ordering::Less);
    assert!(Hashed::new(value) == Hashed::new(same));
}

#[test]
fn deeply_nested_large_containers_can_be_dropped() {
    let wide: Object = (0..40).map(|number| (Text::from(number.to_string()), Value::Null)).collect();
    let value = (0..20_000).fold(Value::Null, |inner, _| {
        let mut object = wide.clone();
        object.insert("0".into(), vec![inner; 5].into());
        object.into()
    });
    assert!(preview(&value).starts_with("{\"0\": [{\"0\": ["));
}

#[test]
fn shared_parts_are_walked_once() {
    let (value, same) = (resolved_around(doubled), doubled(Value::Integer(1)));
    assert!(equal(&value, &same));
    assert_eq!(compare(&value, &same), Ordering::Equal);
    assert_eq!(detail(to_json(&value).unwrap_err(), "err"), "LimitExceeded");
    assert!(Hashed::new(value) == Hashed::new(same));
}

#[test]
fn a_resolution_goes_on_from_where_it_stopped() {
    let promises: Vec<_> = (0..100_000).map(|_| Promise::pending()).collect();
    let mut values = promises.iter().cloned().map(Value::Promise);
    let array = Value::from(Vec::from_iter(values.by_ref().take(50_000)));
    let mut object: Object = values.enumerate().map(|(key, value)| (key.to_string().into(), value)).collect();
    let _old_version = object.clone();
    object.insert("more".into(), Value::Null);
    let mut resolution = Resolution::new(&vec![array, object.into()].into());
    for promise in promises {
        assert!(matches!(resolution.advance(), Progress::Waiting(on) if on.identity() == promise.identity()));
        promise.fulfil_for_test(Value::Null);
    }
    assert!(matches!(resolution.advance(), Progress::Done));
}

#[test]
fn a_value_that_contains_itself_is_cyclic() {
    let wrapped = |core, levels| (0..levels).fold(core, |inner, _| Value::from(vec![json("[1]"), inner]));
    for (lead_in, period) in [(0, 1), (0, 2), (5, 1), (3, 7), (100, 33)] {
        let promise = Promise::pending();
        promise.fulfil_for_test(wrapped(Value::Promise(promise.clone()), period));
        let value = wrapped(Value::Promise(promise), lead_in);
        assert!(matches!(Resolution::new(&value).advance(), Progress::Cyclic));
        assert!(preview(&value).ends_with('…'));
    }
}

#[test]
fn values_are_in_one_total_order() {
    let mut ascending =
        json(r#"[null,false,true,-1,0.5,1,"","a","b",[],[1],[1,0],[2],{},{"b":0,"a":1},{"a":2}]"#)
            .as_array()
            .unwrap()
            .to_vec();
    ascending.insert(6, f64::NAN.into());
    for (i, left) in ascending.iter().enumerate() {
        for (j, right) in ascending.iter().enumerate() {
            assert_eq!(compare(left, right), i.cmp(&j), "{left:?} and {right:?}");
            assert_eq!(equal(left, right), i == j && i != 6, "{left:?} and {right:?}");
        }
    }
}

#[test]
fn equal_values_are_one_key() {
    let values = [
        json(r#"{"a":1,"b":[2]}"#),
        json(r#"{"b":[2.0],"a":1}"#),
        json(r#"{"a":1,"c":[2]}"#),
        i64::MIN.into(),
        (i64::MIN as f64).into(),
        f64::NAN.into(),
        f64::NAN.into(),
    ];
    #[expect(clippy::mutable_key_type, reason = "what a value remembers is no part of its hash")]
    let mut seen = HashSet::new();
    let is_new = values.map(|value| seen.insert(Hashed::new(value)));
    assert_eq!(is_new, [true, false, true, true, false, true, true]);
}
