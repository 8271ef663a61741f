//! Kenpali's types, and the tests and checks of them.

use super::errors::{mismatch, throw, wrong_argument};
use super::instances::{Instance, Stream, resource};
use super::{quick, sized};
use crate::value::{Value, View, preview};
use crate::vm::{Call, Native, NativeResult, Shortcut};

pub(super) static NATIVES: &[Native] = &[
    Native::of_any_value("%is-null", |value| is(value, "Null")),
    Native::of_any_value("%is-boolean", |value| is(value, "Boolean")),
    Native::of_any_value("%is-number", |value| is(value, "Number")),
    Native::of_any_value("%is-string", |value| is(value, "String")),
    Native::of_any_value("%is-array", |value| is(value, "Array")),
    Native::of_any_value("%is-object", |value| is(value, "Object")),
    Native::of_any_value("%is-function", |value| is(value, "Function")),
    Native::of_any_value("%is-stream", |value| is(value, "Stream")),
    Native::of_any_value("%is-error", |value| is(value, "Error")),
    // Each check gives its first argument.
    quick("%check-type", 2, |call| check(call, "wrongType")),
    quick("%check-argument", 2, |call| check(call, "wrongArgumentType")),
    quick("%check-result", 2, |call| check(call, "wrongReturnType")),
    sized("%check-each", 2, |call| {
        let expected = call.string(1)?;
        match call.array(0)?.iter().find(|element| !fits(element, expected)) {
            Some(misfit) => Err(wrong_argument(misfit, expected)),
            None => Ok(call.take(0)),
        }
    }),
    quick("%condition", 1, |call| truth(call, "wrongArgumentType")).with_shortcut(Shortcut::One(boolean)),
    quick("%verdict", 1, |call| truth(call, "wrongReturnType")).with_shortcut(Shortcut::One(boolean)),
    quick("%not", 1, |call| Ok((!truth(call, "wrongArgumentType")?.is_truthy()).into()))
        .with_shortcut(Shortcut::One(|value| Some((!boolean(value)?.is_truthy()).into()))),
    quick("%callable", 1, |call| {
        let value = call.argument(0);
        let why = || format!("only a function can be called, found {}", describe(value));
        function(value).ok_or_else(|| throw("notCallable", why(), [("value", value.clone())]))
    })
    .with_shortcut(Shortcut::One(function)),
];

/// A Jaspr channel or handle, which a program can only pass on, is `Foreign`.
pub(super) fn type_of(value: &Value) -> &'static str {
    match value.view() {
        View::Null => "Null",
        View::Boolean(_) => "Boolean",
        View::Integer(_) | View::Double(_) => "Number",
        View::String(_) => "String",
        View::Array(_) => "Array",
        View::Object(_) => "Object",
        View::Function(_) | View::Native(_) => "Function",
        _ if resource::<Stream>(value).is_some() => "Stream",
        _ => resource::<Instance>(value).map_or("Foreign", |instance| instance.type_name),
    }
}

/// For a sentence.
pub(super) fn describe(value: &Value) -> String {
    match type_of(value) {
        "Null" => "null".to_owned(),
        kind @ ("Boolean" | "Number" | "String" | "Array" | "Object") => {
            format!("the {kind} {}", preview(value))
        }
        "Error" => "an Error".to_owned(),
        kind => format!("a {kind}"),
    }
}

/// `expected` is written as errors show it.
fn fits(value: &Value, expected: &str) -> bool {
    let parts = |opening| Some(expected.strip_prefix(opening)?.trim_end_matches(')').split(", "));
    match (type_of(value), expected) {
        ("String" | "Array" | "Stream", "Sequence") | ("Stream" | "Error" | "Var", "Instance") => true,
        (found, _) if found == expected => true,
        _ if let Some(mut options) = parts("either(") => options.any(|option| fits(value, option)),
        _ => parts("tuple(").zip(value.as_array()).is_some_and(|(types, array)| {
            types.clone().count() == array.len()
                && array.iter().zip(types).all(|(part, kind)| type_of(part) == kind)
        }),
    }
}

#[inline]
fn is(value: &Value, kind: &str) -> Option<Value> {
    Some((type_of(value) == kind).into())
}

fn boolean(value: &Value) -> Option<Value> {
    matches!(value, Value::True | Value::False).then(|| value.clone())
}

fn function(value: &Value) -> Option<Value> {
    matches!(value, Value::Function(_) | Value::Native(_)).then(|| value.clone())
}

fn truth(call: &Call, kind: &str) -> NativeResult {
    boolean(call.argument(0)).ok_or_else(|| mismatch(kind, call.argument(0), "Boolean"))
}

fn check(call: &mut Call, kind: &str) -> NativeResult {
    let (value, expected) = (call.argument(0), call.string(1)?);
    if fits(value, expected) { Ok(call.take(0)) } else { Err(mismatch(kind, value, expected)) }
}
