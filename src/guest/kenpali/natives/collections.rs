//! Making arrays and objects.

use super::errors::bad_element;
use super::{quick, sized};
use crate::value::memory::check_fits;
use crate::value::{Array, ErrorKind, MAX_ARRAY_LENGTH, Object, Text, Value, compare};
use crate::vm::{Call, Native, NativeResult};

pub(super) static NATIVES: &[Native] = &[
    sized("%elements", 1, |call| Ok(elements(call.argument(0))?.into())),
    quick("%push", 2, |call| {
        let mut array = call.take_array(0)?;
        check_length(array.len() + 1)?;
        array.push_back(call.take(1));
        Ok(array.into())
    }),
    sized("%concatenate", 1, |call| {
        let mut whole = Array::new();
        for piece in call.take_array(0)?.into_vec() {
            let Value::Array(piece) = piece.into_settled() else { continue };
            check_length(whole.len() + piece.len())?;
            whole.append(piece);
        }
        Ok(whole.into())
    }),
    sized("%reverse", 1, |call| {
        Ok(call.take_array(0)?.into_vec().into_iter().rev().collect::<Array>().into())
    }),
    // Takes the elements, and the key of each.
    sized("%sort", 2, |call| {
        let mut pairs: Vec<_> = call.array(0)?.iter().zip(call.array(1)?.iter()).collect();
        pairs.sort_by(|(_, a), (_, b)| compare(a, b));
        Ok(pairs.into_iter().map(|(element, _)| element.clone()).collect::<Array>().into())
    }),
    sized("%keys", 1, |call| {
        Ok(call.object(0)?.iter().map(|(key, _)| key.clone().into()).collect::<Array>().into())
    }),
    sized("%properties", 1, |call| {
        let pair = |(key, value): (&Text, &Value)| Value::from(vec![key.clone().into(), value.clone()]);
        Ok(call.object(0)?.iter().map(pair).collect::<Array>().into())
    }),
    quick("%entry", 2, |call| Ok(Object::from_iter([(call.text(0)?, call.take(1))]).into())),
    sized("%to-object", 1, to_object),
    sized("%merge", 1, |call| {
        let mut pieces = call.array(0)?.iter().filter_map(Value::as_object);
        let mut whole = pieces.next().cloned().unwrap_or_default();
        for (key, value) in pieces.flat_map(Object::iter) {
            whole.insert(key.clone(), value.clone());
        }
        Ok(whole.into())
    }),
];

pub(super) fn check_length(length: usize) -> NativeResult<()> {
    if length > MAX_ARRAY_LENGTH {
        let why = format!("an array holds at most {MAX_ARRAY_LENGTH} elements");
        return Err(ErrorKind::LimitExceeded.because(why).hint("look for a stream that never ends").into());
    }
    Ok(check_fits(length * size_of::<Value>())?)
}

/// Those of an array or a string.
pub(super) fn elements(sequence: &Value) -> NativeResult<Array> {
    let Some(text) = Text::of(sequence) else { return Ok(sequence.as_array().cloned().unwrap_or_default()) };
    check_length(text.characters())?;
    Ok(text.as_str().split_inclusive(|_| true).map(Value::from).collect())
}

fn to_object(call: &mut Call) -> NativeResult {
    let entry = |pair: &Value| {
        let pair = pair.as_array().filter(|pair| pair.len() == 2)?;
        Some((Text::of(pair.get(0)?)?, pair.get(1)?.clone()))
    };
    let entries = call.array(0)?.iter().enumerate().map(|(position, pair)| {
        entry(pair).ok_or_else(|| bad_element(call.argument(0), position, "a String and a value in an Array"))
    });
    Ok(entries.collect::<NativeResult<Object>>()?.into())
}
