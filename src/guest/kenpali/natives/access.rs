//! Taking values apart: indexing, and the steps of patterns and parameter lists.
//!
//! A pattern reads through a *cursor* and a position. For an array the position says where it is. For a
//! stream the cursor has been moved on instead.

use super::errors::{mismatch, missing_property, out_of_bounds, throw};
use super::instances::data_of;
use super::streams::{Stream, head};
use super::types::{describe, is_instance, type_of};
use super::{quick, resource, sized};
use crate::value::{Array, Object, Text, Value};
use crate::vm::{Call, Interrupt, Native, NativeResult, Shortcut};

pub(super) static NATIVES: &[Native] = &[
    quick("%index", 2, |call| {
        let (collection, index) = (call.argument(0), call.argument(1));
        find(collection, index)?.ok_or_else(|| match length(collection) {
            Some(length) => out_of_bounds(collection, &length.into(), index),
            None => missing_property(collection, index),
        })
    }),
    quick("%lacks", 2, |call| Ok(find(call.argument(0), call.argument(1))?.is_none().into())),
    quick("%length", 1, |call| Ok(length(call.argument(0)).unwrap_or(0).into())),
    quick("%is-position", 1, |call| {
        let index = call.argument(0);
        let index =
            index.as_double().ok_or_else(|| mismatch("wrongType", index, "either(Number, String)"))?;
        Ok((index != 0.0 && index.fract() == 0.0).into())
    }),
    quick("%out-of-bounds", 3, |call| {
        Err(out_of_bounds(call.argument(0), call.argument(1), call.argument(2)))
    }),
    // Takes the positional arguments and a position, or the named ones and a key; and the parameter's name.
    quick("%argument", 3, |call| {
        let (from, key, name) = (call.argument(0), call.argument(1), call.argument(2));
        let given = if from.as_array().is_some() { element(from, key) } else { property(from, key) };
        given.cloned().ok_or_else(|| missing_argument(name))
    }),
    quick("%has-element", 2, |call| Ok(has_element(call.argument(0), call.argument(1)).into()))
        .with_shortcut(Shortcut::Two(|cursor, position| Some(has_element(cursor, position).into()))),
    quick("%element", 4, next_element),
    quick("%rest", 2, |call| {
        let start = call.integer(1)? as usize;
        Ok(match call.take(0) {
            Value::Array(array) => array.slice(start..usize::MAX).into(),
            stream => stream,
        })
    }),
    // Gives an array in two, of which the second has so many elements if it can.
    quick("%split-off", 2, |call| {
        let array = call.array(0)?;
        let middle = array.len().saturating_sub(call.integer(1)? as usize);
        Ok(Array::from_iter([0..middle, middle..usize::MAX].map(|part| array.clone().slice(part).into()))
            .into())
    }),
    quick("%has-property", 2, |call| Ok(property(call.argument(0), call.argument(1)).is_some().into())),
    // The properties but for those with the given keys.
    sized("%others", 2, |call| {
        let mut others = properties(call.argument(0)).cloned().unwrap_or_default();
        call.array(1)?.iter().filter_map(Text::of).for_each(|key| others.remove(&key));
        Ok(others.into())
    }),
];

fn length(collection: &Value) -> Option<usize> {
    collection.as_array().map(Array::len).or_else(|| Some(Text::of(collection)?.characters()))
}

fn properties(value: &Value) -> Option<&Object> {
    value.as_object().or_else(|| data_of(value))
}

fn property<'a>(value: &'a Value, key: &Value) -> Option<&'a Value> {
    properties(value)?.get(&Text::of(key)?)
}

fn element<'a>(array: &'a Value, position: &Value) -> Option<&'a Value> {
    array.as_array()?.get(position.as_integer()? as usize)
}

#[cold]
pub(super) fn missing_argument(name: &Value) -> Interrupt {
    let why = format!("the call has no argument for {}", pattern_name(name));
    throw("missingArgument", why, [("name", name.clone())])
}

/// Where `index` is among so many elements, counting from 0.
pub(super) fn position_in(length: usize, index: &Value) -> Option<usize> {
    let index = index.as_integer()?;
    let position = if index < 0 { length as i64 + index } else { index - 1 };
    usize::try_from(position).ok().filter(|position| *position < length)
}

/// The part of `collection` at `index`, if it has one. Only core.jaspr can walk a stream, or give a method.
fn find(collection: &Value, index: &Value) -> NativeResult<Option<Value>> {
    match type_of(collection) {
        "Array" | "String" if index.as_double().is_some() => {}
        "Array" | "String" => return Err(mismatch("wrongType", index, "Number")),
        kind if kind != "Object" && !is_instance(kind) => {
            return Err(mismatch("wrongType", collection, "either(Sequence, Object, Instance)"));
        }
        _ if index.as_str().is_some() => return Ok(property(collection, index).cloned()),
        _ => return Err(mismatch("wrongType", index, "String")),
    }
    let position = length(collection).and_then(|length| position_in(length, index));
    Ok(position.and_then(|position| match collection.as_array() {
        Some(array) => array.get(position).cloned(),
        None => Some(Text::of(collection)?.slice(position..position + 1).0.into()),
    }))
}

fn has_element(cursor: &Value, position: &Value) -> bool {
    element(cursor, position).is_some() || resource::<Stream>(cursor).is_some_and(|stream| !stream.is_empty())
}

/// Takes a cursor and a position, and for the error the whole value and the pattern's name.
fn next_element(call: &mut Call) -> NativeResult {
    let [cursor, position, whole, name] = [0, 1, 2, 3].map(|position| call.argument(position));
    if !has_element(cursor, position) {
        let why = format!("{} has no element for {}", describe(whole), pattern_name(name));
        return Err(throw("missingElement", why, [("value", whole.clone()), ("name", name.clone())]));
    }
    element(cursor, position).cloned().map_or_else(|| head(call), Ok)
}

fn pattern_name(name: &Value) -> String {
    name.as_str().map_or_else(|| "this pattern".to_owned(), |name| format!("`{name}`"))
}
