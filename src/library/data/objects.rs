//! Reading and changing objects. Keys are waited for, and values never are.

use std::borrow::Cow;

use super::arrays::{array_of, only_array};
use crate::library::support::parameters::Parameter::{self, Anything, Key};
use crate::library::support::parameters::{bad_element, check};
use crate::value::{Array, Object, Text, Value};
use crate::vm::{Call, Native, NativeResult, Shortcut};

const OBJECT: Parameter = Parameter::Object;

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("keys", 1, 1, |call| list(call, |key, _| key.as_value().clone())).strict(),
    Native::new("values", 1, 1, |call| list(call, |_, value| value.clone())).strict(),
    Native::new("entries", 1, 1, |call| {
        list(call, |key, value| array_of([key.as_value().clone(), value.clone()]))
    })
    .strict(),
    Native::new("size", 1, 1, |call| Ok(only_object(call)?.len().into())).strict().quick(),
    Native::new("from-entries", 1, 1, from_entries).strict(),
    Native::new("has-key?", 2, 2, has_key).strict().quick().with_shortcut(Shortcut::Two(|key, object| {
        Some(object.as_object()?.get(&Text::of(key)?).is_some().into())
    })),
    Native::new("with-key", 3, 3, with_key).quick(),
    Native::new("without-key", 2, 2, without_key).strict().quick(),
    Native::new("merge", 0, Native::MANY, merge).strict().quick(),
    Native::new("pick", 2, 2, pick).strict().quick(),
    Native::new("omit", 2, 2, omit).strict().quick(),
    Native::new("%overlap", 2, 2, overlap).strict().quick(),
    Native::new("%pair-up", 2, 2, pair_up).strict(),
]);

fn only_object<'c>(call: &'c Call) -> NativeResult<Cow<'c, Object>> {
    check(call, &[OBJECT])?;
    call.object(0)
}

fn list(call: &Call, item: impl Fn(&Text, &Value) -> Value) -> NativeResult {
    Ok(array_of(only_object(call)?.iter().map(|(key, value)| item(key, value))))
}

fn from_entries(call: &mut Call) -> NativeResult {
    let entries = only_array(call)?;
    call.wait_for_each(entries.iter())?;
    call.wait_for_each(entries.iter().filter_map(|entry| entry.as_array()?.get(0)))?;
    let parse = |entry: &Value| {
        let pair = entry.as_array().filter(|pair| pair.len() == 2)?;
        Some((Text::of(pair.get(0)?)?, pair.get(1)?.clone()))
    };
    let entries = entries.iter().enumerate().map(|(index, entry)| {
        parse(entry).ok_or_else(|| bad_element(call.name(), "pairs of a string and a value", index, entry))
    });
    Ok(entries.collect::<Result<Object, _>>()?.into())
}

fn has_key(call: &mut Call) -> NativeResult {
    check(call, &[Key, OBJECT])?;
    Ok(call.object(1)?.get(&call.text(0)?).is_some().into())
}

fn with_key(call: &mut Call) -> NativeResult {
    check(call, &[Key, Anything, OBJECT])?;
    let (key, mut object) = (call.text(0)?, call.take_object(2)?);
    object.insert(key, call.take(1));
    Ok(object.into())
}

fn without_key(call: &mut Call) -> NativeResult {
    check(call, &[Key, OBJECT])?;
    let (key, mut object) = (call.text(0)?, call.take_object(1)?);
    object.remove(&key);
    Ok(object.into())
}

fn merge(call: &mut Call) -> NativeResult {
    check(call, &[OBJECT])?;
    let mut merged = Object::new();
    for position in 0..call.count() {
        let object = call.take_object(position)?;
        let entries = merged.merge(object);
        call.charge_for(entries + 1);
    }
    Ok(merged.into())
}

/// `(%overlap earlier later)` gives the part of `earlier` with the keys that `later` has too.
fn overlap(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    let (earlier, later) = (call.object(0)?, call.object(1)?);
    let keys = if later.dwarfs(&earlier) { &earlier } else { &later };
    let entry =
        |(key, _): (&Text, _)| later.get(key).and(earlier.get(key)).map(|value| (key.clone(), value.clone()));
    let (common, size) = (Object::from_iter(keys.iter().filter_map(entry)), keys.len());
    call.charge_for(size);
    Ok(common.into())
}

/// The elements of `keys`, which must all be strings.
fn texts(call: &Call, name: &str, wanted: &str, keys: &Array) -> NativeResult<Vec<Text>> {
    call.wait_for_each(keys.iter())?;
    let text = |(index, key)| Text::of(key).ok_or_else(|| bad_element(name, wanted, index, key).into());
    keys.iter().enumerate().map(text).collect()
}

fn chosen_keys(call: &mut Call) -> NativeResult<Vec<Text>> {
    check(call, &[Parameter::Array, OBJECT])?;
    call.charge_for(2 * call.array(0)?.len());
    texts(call, call.name(), "an array of strings", call.array(0)?)
}

fn pick(call: &mut Call) -> NativeResult {
    let (keys, object) = (chosen_keys(call)?, call.object(1)?);
    let entries = keys.into_iter().filter_map(|key| object.get(&key).cloned().map(|value| (key, value)));
    Ok(Object::from_iter(entries).into())
}

fn omit(call: &mut Call) -> NativeResult {
    let (keys, mut object) = (chosen_keys(call)?, call.take_object(1)?);
    keys.iter().for_each(|key| object.remove(key));
    Ok(object.into())
}

/// `(%pair-up keys values)` makes an object. Only `map-keys` can give it keys that are not strings.
fn pair_up(call: &mut Call) -> NativeResult {
    let keys = texts(call, "map-keys", "its function to give strings", call.array(0)?)?;
    Ok(Object::from_iter(keys.into_iter().zip(call.take_array(1)?.into_vec())).into())
}
