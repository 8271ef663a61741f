//! The suffixes of keys, and the operands of a call, by position or by keyword.

use super::raise;
use crate::guest::evaluator::Stop;
use crate::value::{Array, Object, Text, Value};

/// Takes one suffix off the key, and wraps the value in the form that it stands for.
pub(super) fn normalize(key: &Text, value: &Value) -> Result<(Text, Value), Stop> {
    let (form, refusal) = match key.as_str().chars().next_back() {
        Some('\'') => ("quote", None),
        Some('`') => ("list", value.as_array().is_none().then_some("invalid-array-quote")),
        Some('-') => ("do", value.as_array().is_none().then_some("invalid-do-quote")),
        Some(':') => ("map", value.as_object().is_none().then_some("invalid-map-quote")),
        Some(last) if last != '=' && !last.is_alphanumeric() => {
            return Err(raise("invalid-key-suffix", [key.as_value(), value]));
        }
        _ => return Ok((key.clone(), value.clone())),
    };
    if let Some(error) = refusal {
        return Err(raise(error, [key.as_value(), value]));
    }
    let wrapped = Array::from_iter([form.into(), value.clone()]).with_place(key.place());
    Ok((without_last(key), wrapped.into()))
}

/// `key` without its last character, which is ASCII.
pub(super) fn without_last(key: &Text) -> Text {
    key.as_str()[..key.as_str().len() - 1].into()
}

pub(super) fn only_pair(map: &Object) -> Option<(&Text, &Value)> {
    map.iter().next().filter(|_| map.len() == 1)
}

pub(super) fn map_of_pair(key: Text, value: Value) -> Value {
    Object::from_iter([(key, value)]).into()
}

/// The operands of one call, of which some may have been taken.
pub(super) struct Operands {
    values: Array,
    next: usize,
    /// For a keyword call, a string for each value. The first names the callee.
    pub(super) keys: Option<Array>,
}

impl Operands {
    /// The elements of `values` from `first` on.
    pub(super) fn by_position(values: Array, first: usize) -> Operands {
        Operands { values, next: first, keys: None }
    }

    /// The normalized pairs of `call`, and the name of its callee.
    pub(super) fn by_keyword(call: &Array) -> Result<(Operands, Text), Stop> {
        if call.iter().any(|element| element.as_object().is_none()) {
            return Err(raise("invalid-kw-apply", [&call.clone().into()]));
        }
        let (mut keys, mut values, mut name) = (Array::new(), Array::new(), None);
        for (key, value) in call.iter().filter_map(Value::as_object).flat_map(Object::iter) {
            let (key, value) = normalize(key, value)?;
            name.get_or_insert_with(|| key.clone());
            keys.push_back(key.into());
            values.push_back(value);
        }
        Ok((Operands { values, next: 0, keys: Some(keys) }, name.unwrap_or_else(|| "".into())))
    }

    /// Those that are left, as an error shows them.
    pub(super) fn show(mut self) -> Value {
        let keys = self.keys.take();
        show(self, keys.as_ref())
    }
}

/// An array of `values`, or of one-pair maps if they have keys.
pub(super) fn show(values: impl Iterator<Item = Value>, keys: Option<&Array>) -> Value {
    let mut keys = keys.into_iter().flat_map(Array::iter).filter_map(Text::of);
    let shown = values.map(|value| match keys.next() {
        Some(key) => map_of_pair(key, value),
        None => value,
    });
    shown.collect::<Array>().into()
}

impl Iterator for Operands {
    type Item = Value;

    #[inline]
    fn next(&mut self) -> Option<Value> {
        let value = self.values.get(self.next)?.clone();
        self.next += 1;
        Some(value)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = self.values.len() - self.next;
        (left, Some(left))
    }
}

impl ExactSizeIterator for Operands {}
