//! Kenpali's errors as they are thrown: `{err, why, details}`, where `err` is the type.

use super::display::preview;
use super::types::describe;
use crate::value::{Object, Value};
use crate::vm::Interrupt;

pub(super) fn object<const COUNT: usize>(entries: [(&str, Value); COUNT]) -> Object {
    entries.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

#[cold]
pub(in crate::guest::kenpali) fn error<const COUNT: usize>(
    kind: &str,
    why: String,
    details: [(&str, Value); COUNT],
) -> Object {
    object([("err", kind.into()), ("why", why.into()), ("details", object(details).into())])
}

#[cold]
pub(super) fn throw<const COUNT: usize>(
    kind: &str,
    why: String,
    details: [(&str, Value); COUNT],
) -> Interrupt {
    Interrupt::Throw(error(kind, why, details).into())
}

/// `kind` is `wrongType` or one of its kin.
#[cold]
pub(super) fn mismatch(kind: &str, value: &Value, expected: &str) -> Interrupt {
    let why = format!("expected {expected}, found {}", describe(value));
    throw(kind, why, [("value", value.clone()), ("expectedType", expected.into())])
}

pub(super) fn wrong_argument(value: &Value, expected: &str) -> Interrupt {
    mismatch("wrongArgumentType", value, expected)
}

/// The element at `position` of the argument `array` is not as `expected`.
#[cold]
pub(super) fn bad_element(array: &Value, position: usize, expected: &str) -> Interrupt {
    let found = array.as_array().and_then(|array| array.get(position)).map(describe).unwrap_or_default();
    let why = format!("expected {expected} as element {}, found {found}", position + 1);
    throw("badArgumentValue", why, [("value", array.clone()), ("index", (position + 1).into())])
}

#[cold]
pub(super) fn missing_property(value: &Value, key: &Value) -> Interrupt {
    let why = format!("there is no property {} in {}", preview(key), describe(value));
    throw("missingProperty", why, [("value", value.clone()), ("key", key.clone())])
}

/// `length` is null for a stream that has not been read to its end.
#[cold]
pub(super) fn out_of_bounds(value: &Value, length: &Value, index: &Value) -> Interrupt {
    let why = format!(
        "there is no element {} in {}; the first is 1 and the last -1",
        preview(index),
        describe(value)
    );
    let [value, index] = [("value", value.clone()), ("index", index.clone())];
    match length {
        Value::Null => throw("indexOutOfBounds", why, [value, index]),
        _ => throw("indexOutOfBounds", why, [value, ("length", length.clone()), index]),
    }
}
