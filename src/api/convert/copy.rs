//! Taking plain data from one engine to another.

use hashbrown::HashMap;

use crate::api::{Error, Result};
use crate::value::{Array, Object, Value, View};

/// A copy of a fully resolved value without its places and marks, which mean nothing to another engine.
/// It has the same shared parts, and may be of any depth.
pub(in crate::api) fn copy_data(root: &Value) -> Result<Value> {
    let mut copies = HashMap::new();
    // A container comes up twice: for its parts to be listed, and once they have been copied.
    let mut unvisited = vec![(root, false)];
    while let Some((value, has_parts)) = unvisited.pop() {
        let Some(identity) = identity(value).filter(|identity| !copies.contains_key(identity)) else {
            continue;
        };
        let copy = match value.view() {
            View::Array(array) if has_parts => {
                array.iter().map(|element| copy_of(element, &copies)).collect::<Result<Array>>()?.into()
            }
            View::Object(object) if has_parts => {
                let entries =
                    object.iter().map(|(key, value)| Ok((key.plain().clone(), copy_of(value, &copies)?)));
                entries.collect::<Result<Object>>()?.into()
            }
            _ => {
                let elements = value.as_array().into_iter().flat_map(Array::iter);
                let values = value.as_object().into_iter().flat_map(Object::iter).map(|(_, value)| value);
                unvisited.push((value, true));
                unvisited.extend(elements.chain(values).map(|part| (part, false)));
                continue;
            }
        };
        copies.insert(identity, copy);
    }
    copy_of(root, &copies)
}

fn identity(value: &Value) -> Option<usize> {
    value.as_array().map(Array::identity).or(value.as_object().map(Object::identity))
}

fn copy_of(value: &Value, copies: &HashMap<usize, Value>) -> Result<Value> {
    match value.settled() {
        Value::Symbol(symbol) => Ok(symbol.as_str().into()),
        leaf @ (Value::Null
        | Value::False
        | Value::True
        | Value::Integer(_)
        | Value::Double(_)
        | Value::LongInteger(_)
        | Value::Short(_)
        | Value::Long(_)) => Ok(leaf.clone()),
        other => identity(other).and_then(|identity| copies.get(&identity)).cloned().ok_or_else(|| {
            Error::conversion(format!(
                "{} belongs to another engine, and only plain data can cross",
                other.describe()
            ))
        }),
    }
}
