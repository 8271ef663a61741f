//! Kenpali's types, and the tests and checks of them.

use std::sync::LazyLock;

use super::containers::Container;
use super::display::preview;
use super::errors::{mismatch, object, throw, wrong_argument};
use super::instances::ErrorValue;
use super::streams::Stream;
use super::{handle, quick, resource, sized};
use crate::value::{Object, Resource, Value, View};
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
    Native::of_any_value("%is-class", |value| is(value, "Class")),
    Native::of_any_value("%is-protocol", |value| is(value, "Protocol")),
    Native::of_any_value("%is-type", |value| Some(fits(value, "Type").into())),
    Native::of_any_value("%is-sequence", |value| Some(fits(value, "Sequence").into())),
    Native::of_any_value("%is-instance", |value| Some(is_instance(type_of(value)).into())),
    Native::of_any_value("%class-of", |value| {
        Some(type_named(type_of(value)).unwrap_or_else(|| FOREIGN.clone()))
    }),
    // Takes a value and a type.
    quick("%belongs", 2, |call| {
        Ok(name_of_type(call.argument(1)).is_some_and(|name| fits(call.argument(0), name)).into())
    }),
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

const CLASSES: [&str; 17] = [
    "Null",
    "Boolean",
    "Number",
    "String",
    "Array",
    "Object",
    "Function",
    "Stream",
    "Error",
    "Var",
    "Set",
    "Map",
    "MutableArray",
    "MutableSet",
    "MutableMap",
    "Class",
    "Protocol",
];

const PROTOCOLS: [&str; 3] = ["Sequence", "Type", "Any"];

/// Each is made once, so that it is equal to itself.
static TYPES: LazyLock<Vec<Value>> = LazyLock::new(|| type_names().map(Type::value).collect());

/// The class of what Jaspr has and Kenpali lacks. No name stands for it.
static FOREIGN: LazyLock<Value> = LazyLock::new(|| Type::value("Foreign"));

/// A class or a protocol.
pub(super) struct Type {
    name: &'static str,
    pub(super) data: Object,
}

impl Type {
    fn value(name: &'static str) -> Value {
        handle(Type { name, data: object([("name", name.into())]) })
    }
}

impl Resource for Type {
    fn kind(&self) -> &'static str {
        "type"
    }

    fn is_state(&self) -> bool {
        false
    }
}

pub(in crate::guest::kenpali) fn type_names() -> impl Iterator<Item = &'static str> {
    CLASSES.into_iter().chain(PROTOCOLS)
}

pub(in crate::guest::kenpali) fn type_named(name: &str) -> Option<Value> {
    type_names().position(|known| known == name).map(|position| TYPES[position].clone())
}

pub(in crate::guest::kenpali) fn name_of_type(value: &Value) -> Option<&'static str> {
    resource::<Type>(value).map(|found| found.name)
}

/// Whether the values of this class are instances.
pub(super) fn is_instance(class: &str) -> bool {
    !matches!(class, "Null" | "Boolean" | "Number" | "String" | "Array" | "Object" | "Function")
}

/// The name of its class. A Jaspr channel or handle, which a program can only pass on, is `Foreign`.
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
        _ if resource::<ErrorValue>(value).is_some() => "Error",
        _ if let Some(name) = name_of_type(value) => {
            if PROTOCOLS.contains(&name) {
                "Protocol"
            } else {
                "Class"
            }
        }
        _ => resource::<Container>(value).map_or("Foreign", |container| container.class),
    }
}

/// For a sentence.
pub(super) fn describe(value: &Value) -> String {
    match type_of(value) {
        "Null" => "null".to_owned(),
        kind @ ("Boolean" | "Number" | "String" | "Array" | "Object") => {
            format!("the {kind} {}", preview(value))
        }
        kind if let Some(name) = name_of_type(value) => format!("the {kind} {name}"),
        "Error" => "an Error".to_owned(),
        kind => format!("a {kind}"),
    }
}

/// `expected` is written as errors show it.
fn fits(value: &Value, expected: &str) -> bool {
    let parts = |opening| Some(expected.strip_prefix(opening)?.trim_end_matches(')').split(", "));
    match (type_of(value), expected) {
        ("String" | "Array" | "Stream", "Sequence") | ("Class" | "Protocol", "Type") | (_, "Any") => true,
        (found, "Instance") => is_instance(found),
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
