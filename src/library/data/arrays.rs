//! Making arrays, taking them apart and joining them. Elements are waited for only where their type or
//! value decides the result.

use std::ops::Range;

use bytes::Bytes;

use crate::library::support::data::check_byte_count;
use crate::library::support::parameters::Parameter::{self, Anything, Length, Whole};
use crate::library::support::parameters::{bad_element, check, check_length, checked_whole};
use crate::value::{Array, ErrorKind, Value, byte_of, equal};
use crate::vm::{Call, Intrinsic, Native, NativeResult, Primitive, Shortcut};

const MANY: usize = Native::MANY;
const ARRAY: Parameter = Parameter::Array;

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("len", 1, 1, |call| Ok(only_array(call)?.len().into()))
        .strict()
        .quick()
        .with_shortcut(Shortcut::One(|xs| Some(xs.as_array()?.len().into())))
        .known_as(Intrinsic::Length),
    Native::of_any_value("nil?", |value| Some(value.as_array().is_some_and(Array::is_empty).into()))
        .primitive(Primitive::IsEmptyArray),
    Native::new("hd", 1, 1, |call| end_element(call, 0))
        .strict()
        .quick()
        .with_shortcut(Shortcut::One(|xs| xs.as_array()?.get(0).cloned()))
        .primitive(Primitive::First),
    Native::new("last", 1, 1, |call| end_element(call, -1)).strict().quick(),
    Native::new("tl", 1, 1, |call| part(call, |length| 1..length))
        .strict()
        .quick()
        .primitive(Primitive::Rest),
    Native::new("init", 1, 1, |call| part(call, |length| 0..length.saturating_sub(1))).strict().quick(),
    Native::new("cons", 2, 2, cons).quick(),
    Native::new("snoc", 1, MANY, snoc).quick().known_as(Intrinsic::Append),
    Native::new("cat", 0, MANY, cat).strict().quick(),
    Native::new("flat", 1, 1, flat).strict().quick(),
    Native::new("intercalate", 2, 2, intercalate).quick(),
    Native::new("reverse", 1, 1, reverse).strict(),
    Native::new("zip", 0, MANY, zip).strict(),
    Native::new("transpose", 1, 1, transpose).strict(),
    Native::new("indexes", 1, 1, |call| Ok(array_of((0..only_array(call)?.len()).map(Value::from)))).strict(),
    Native::new("range", 1, 3, range).strict(),
    Native::new("repeat", 2, 2, repeat),
    Native::new("take", 2, 2, |call| cut(call, true)).strict().quick(),
    Native::new("drop", 2, 2, |call| cut(call, false)).strict().quick(),
    Native::new("slice", 2, 3, slice).strict().quick(),
    Native::new("chunk", 2, 2, chunk).strict(),
    Native::new("split", 2, 2, split).strict(),
]);

pub(in crate::library) fn array_of(elements: impl IntoIterator<Item = Value>) -> Value {
    Array::from_iter(elements).into()
}

/// The place in an array that `position` means: from the end if it is negative, and clamped.
pub(in crate::library) fn clamp(position: i64, length: usize) -> usize {
    let distance = usize::try_from(position.unsigned_abs()).unwrap_or(usize::MAX).min(length);
    if position < 0 { length - distance } else { distance }
}

/// The argument of a native that takes one array.
#[inline]
pub(in crate::library) fn only_array<'c>(call: &'c Call) -> NativeResult<&'c Array> {
    check(call, &[ARRAY])?;
    call.array(0)
}

/// The arguments of a native that takes any number of arrays.
pub(in crate::library) fn all_arrays<'c>(call: &'c Call) -> NativeResult<Vec<&'c Array>> {
    check(call, &[ARRAY])?;
    (0..call.count()).map(|position| call.array(position)).collect()
}

fn end_element(call: &Call, index: i64) -> NativeResult {
    let array = only_array(call)?;
    array.get(clamp(index, array.len())).cloned().ok_or_else(|| {
        let why = format!("`{}` expected an array with an element, found an empty one", call.name());
        let error = ErrorKind::NoKey.because(why).with("key", index).with("in", array.clone());
        error.hint(format!("`(get-or default {index} xs)` gives a default instead")).into()
    })
}

fn part(call: &mut Call, range: fn(usize) -> Range<usize>) -> NativeResult {
    let range = range(only_array(call)?.len());
    Ok(call.take_array(0)?.slice(range).into())
}

fn cons(call: &mut Call) -> NativeResult {
    check(call, &[Anything, ARRAY])?;
    check_room_to_add(call, 1, 0..1)?;
    let mut array = call.take_array(1)?;
    array.push_front(call.take(0));
    Ok(array.into())
}

fn snoc(call: &mut Call) -> NativeResult {
    check(call, &[ARRAY, Anything])?;
    check_room_to_add(call, 0, 1..call.count())?;
    let mut array = call.take_array(0)?;
    (1..call.count()).for_each(|position| array.push_back(call.take(position)));
    Ok(array.into())
}

/// Refuses to add the arguments at `elements` to the array at `position` if the result would be too large.
#[inline]
fn check_room_to_add(call: &Call, position: usize, mut elements: Range<usize>) -> NativeResult<usize> {
    let array = call.array(position)?;
    let length = array.len() + elements.len();
    let is_byte = |element| byte_of(call.argument(element)).is_some();
    let check = if array.is_packed() && elements.all(is_byte) { check_byte_count } else { check_length };
    Ok(check(call.name(), length)?)
}

fn cat(call: &mut Call) -> NativeResult {
    let length = all_arrays(call)?.iter().map(|array| array.len()).sum();
    if Array::joins_packed((0..call.count()).map(|position| call.argument(position))) {
        let parts = (0..call.count()).map(|position| call.take(position)).collect();
        return join_packed(call, call.name(), parts);
    }
    check_length(call.name(), length)?;
    let mut joined = Array::new();
    for position in 0..call.count() {
        let array = call.take_array(position)?;
        call.charge_for(joined.len().min(array.len()) + 1);
        joined.append(array);
    }
    Ok(joined.into())
}

fn flat(call: &mut Call) -> NativeResult {
    call.wait_for_each(only_array(call)?.iter())?;
    let parts = call.take_array(0)?.into_vec();
    flatten(call, call.name(), parts)
}

fn intercalate(call: &mut Call) -> NativeResult {
    check(call, &[Anything, ARRAY])?;
    let (separator, parts) = (call.value(0)?, call.array(1)?);
    call.wait_for_each(parts.iter())?;
    let parts = parts.iter().flat_map(|part| [separator, part]).skip(1).cloned().collect();
    flatten(call, call.name(), parts)
}

/// The resolved `parts`, with each array among them replaced by its elements. Charges fuel for what it copies.
pub(in crate::library) fn flatten(call: &mut Call, name: &str, mut parts: Vec<Value>) -> NativeResult {
    if Array::joins_packed(parts.iter()) {
        return join_packed(call, name, parts);
    }
    let length = check_length(name, flat_length(&parts))?;
    let is_bulk = |part: &Value| part.as_array().is_some_and(|array| array.is_worth_extending(length));
    let Some(position) = parts.iter().position(is_bulk) else {
        call.charge_for(parts.len() + length);
        return Ok(copy_flat(parts, length).into());
    };
    let after = parts.split_off(position + 1);
    let mut bulk = parts.pop().and_then(|part| part.as_array().cloned()).unwrap_or_default();
    call.charge_for(parts.len() + after.len() + length - bulk.len());
    let [mut joined, after] = [parts, after].map(|parts| {
        let length = flat_length(&parts);
        copy_flat(parts, length)
    });
    bulk.append(after);
    joined.append(bulk);
    Ok(joined.into())
}

fn join_packed(call: &mut Call, name: &str, parts: Vec<Value>) -> NativeResult {
    let length = check_byte_count(name, flat_length(&parts))?;
    let longest = parts.iter().filter_map(Value::as_array).map(Array::len).max().unwrap_or(0);
    call.charge_for(parts.len() + length - longest);
    Ok(Array::join_packed(parts.into_iter()).into())
}

fn flat_length(parts: &[Value]) -> usize {
    parts.iter().map(|part| part.as_array().map_or(1, Array::len)).sum()
}

fn copy_flat(parts: Vec<Value>, length: usize) -> Array {
    let mut elements = Vec::with_capacity(length);
    for part in parts {
        match part.into_settled() {
            Value::Array(array) => array.move_onto(&mut elements),
            other => elements.push(other),
        }
    }
    elements.into()
}

fn reverse(call: &mut Call) -> NativeResult {
    if let Some(bytes) = packed_bytes(only_array(call)?) {
        return Ok(bytes.iter().rev().copied().collect::<Bytes>().into());
    }
    let mut elements = call.take_array(0)?.into_vec();
    elements.reverse();
    Ok(elements.into())
}

fn packed_bytes(array: &Array) -> Option<Bytes> {
    array.is_packed().then(|| array.to_bytes().ok())?
}

fn zip(call: &mut Call) -> NativeResult {
    columns(call, &all_arrays(call)?)
}

fn transpose(call: &mut Call) -> NativeResult {
    columns(call, &inner_arrays(call, call.name(), "an array of arrays", only_array(call)?)?)
}

/// The elements of `outer`, which must all be arrays.
pub(in crate::library) fn inner_arrays<'a>(
    call: &Call,
    name: &str,
    wanted: &str,
    outer: &'a Array,
) -> NativeResult<Vec<&'a Array>> {
    call.wait_for_each(outer.iter())?;
    let inner = |(index, element): (usize, &'a Value)| {
        element.as_array().ok_or_else(|| bad_element(name, wanted, index, element).into())
    };
    outer.iter().enumerate().map(inner).collect()
}

/// As many columns as the shortest row has.
fn columns(call: &Call, rows: &[&Array]) -> NativeResult {
    let width = rows.iter().map(|row| row.len()).min().unwrap_or(0);
    check_length(call.name(), width.saturating_mul(rows.len()))?;
    let mut rows: Vec<_> = rows.iter().map(|row| row.iter()).collect();
    Ok(array_of((0..width).map(|_| array_of(rows.iter_mut().filter_map(Iterator::next).cloned()))))
}

fn range(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    let mut numbers = [&Value::Integer(0), &Value::Integer(0), &Value::Integer(1)];
    let skipped = usize::from(call.count() == 1);
    for position in 0..call.count() {
        let (number, is_end) = (call.number(position)?, position + skipped == 1);
        if number.is_nan() || (number.is_infinite() && !is_end) {
            return Err(call.expected(position, "a finite number").into());
        } else if position == 2 && number == 0.0 {
            return Err(call.expected(position, "a step other than 0").into());
        }
        numbers[position + skipped] = call.argument(position);
    }
    if let [Some(start), Some(end), Some(step)] = numbers.map(|number| number.as_integer().map(i128::from)) {
        let step = if start > end { -step.abs() } else { step };
        let length = ((end - start + step - step.signum()) / step).max(0);
        let length = check_length(call.name(), length.try_into().unwrap_or(usize::MAX))?;
        return Ok(array_of((0..length).map(|index| Value::Integer((start + index as i128 * step) as i64))));
    }
    let [start, end, step] = numbers.map(|number| number.as_double().unwrap_or(0.0));
    let step = if start > end { -step.abs() } else { step };
    let length = check_length(call.name(), ((end - start) / step).ceil() as usize)?;
    // Multiplying keeps rounding errors from adding up, but the last can still round onto the end.
    let numbers = (0..length).map(|index| start + index as f64 * step);
    Ok(array_of(numbers.filter(|number| (end - number) * step.signum() > 0.0).map(Value::from)))
}

fn repeat(call: &mut Call) -> NativeResult {
    check(call, &[Anything, Length])?;
    let length = check_length(call.name(), checked_whole(call, 1) as usize)?;
    Ok(vec![call.take(0); length].into())
}

/// `take` keeps the elements that are counted, and `drop` the others.
fn cut(call: &mut Call, keeps_counted: bool) -> NativeResult {
    check(call, &[Whole, ARRAY])?;
    let (count, array) = (checked_whole(call, 0), call.take_array(1)?);
    let boundary = clamp(count, array.len());
    let range = if (count >= 0) == keeps_counted { 0..boundary } else { boundary..array.len() };
    Ok(array.slice(range).into())
}

fn slice(call: &mut Call) -> NativeResult {
    let has_end = call.count() == 3;
    check(call, if has_end { &[Whole, Whole, ARRAY] } else { &[Whole, ARRAY] })?;
    let (start, end) = (checked_whole(call, 0), if has_end { checked_whole(call, 1) } else { i64::MAX });
    let array = call.take_array(call.count() - 1)?;
    let range = clamp(start, array.len())..clamp(end, array.len());
    Ok(array.slice(range).into())
}

fn chunk(call: &mut Call) -> NativeResult {
    check(call, &[Whole, ARRAY])?;
    let (size, array) = (checked_whole(call, 0), call.array(1)?);
    if size < 1 {
        return Err(call.expected(0, "a size of at least 1").into());
    }
    let (size, mut elements) = (clamp(size, array.len()).max(1), array.iter());
    if array.is_packed() {
        check_length(call.name(), array.len().div_ceil(size))?;
        let starts = (0..array.len()).step_by(size);
        return Ok(array_of(starts.map(|start| array.clone().slice(start..start + size).into())));
    }
    Ok(array_of((0..array.len().div_ceil(size)).map(|_| array_of(elements.by_ref().take(size).cloned()))))
}

fn split(call: &mut Call) -> NativeResult {
    check(call, &[Anything, ARRAY])?;
    call.resolve_all()?;
    if let (Some(separator), Some(bytes)) = (byte_of(call.argument(0)), packed_bytes(call.array(1)?)) {
        check_length(call.name(), memchr::memchr_iter(separator, &bytes).count() + 1)?;
        let parts = bytes.split(|byte| *byte == separator);
        return Ok(array_of(parts.map(|part| Bytes::copy_from_slice(part).into())));
    }
    let elements = call.take_array(1)?.into_vec();
    let parts = elements.split(|element| equal(element, call.argument(0)));
    Ok(array_of(parts.map(|part| array_of(part.iter().cloned()))))
}
