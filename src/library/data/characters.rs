//! Strings as sequences of code points and of UTF-8 bytes.
//!
//! Positions count code points. Finding one takes constant time once a string has been read through,
//! so a loop over the positions of a string is linear in whatever order it goes.

use bytes::Bytes;

use super::arrays::{clamp, only_array};
use super::strings::{each_character, joined, pieces, unary};
use crate::library::support::data::{bytes, check_byte_count};
use crate::library::support::parameters::{bad_element, whole};
use crate::value::{ErrorKind, Text, Value};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    unary("chars", |call| Ok(call.text(0)?.characters().into())).quick(),
    unary("bytes", |call| Ok(call.string(0)?.len().into())).quick(),
    Native::new("char", 2, 2, character).strict().quick(),
    Native::new("slice-chars", 2, 3, slice).strict().quick(),
    Native::new("char-index-of", 2, 3, index_of).strict().quick(),
    unary("to-chars", |call| pieces(call, call.string(0)?, each_character)),
    unary("to-code-points", |call| {
        pieces(call, call.string(0)?, |string| string.chars().map(|point| point as i64))
    }),
    unary("to-bytes", to_bytes),
    unary("from-chars", from_characters).quick(),
    unary("from-code-points", from_code_points),
    unary("from-bytes", from_bytes),
]);

fn given_position(call: &Call, argument: usize) -> NativeResult<i64> {
    whole(call.value(argument)?).ok_or_else(|| call.expected(argument, "a whole number").into())
}

/// The argument as a position in `text`: counted from the end if negative, and clamped.
fn position(call: &Call, argument: usize, text: &Text) -> NativeResult<usize> {
    Ok(clamp(given_position(call, argument)?, text.characters()))
}

fn last_text(call: &Call) -> NativeResult<Text> {
    let last = call.count() - 1;
    Text::of(call.value(last)?)
        .ok_or_else(|| call.expected(last, "a string").hint("the string comes last").into())
}

fn character(call: &mut Call) -> NativeResult {
    let (text, index) = (last_text(call)?, given_position(call, 0)?);
    let index = if index < 0 { index + text.characters() as i64 } else { index };
    let rest = usize::try_from(index).map_or("", |index| &text.as_str()[text.offset_of(index)..]);
    Ok(each_character(rest).next().unwrap_or_default().into())
}

fn slice(call: &mut Call) -> NativeResult {
    let text = last_text(call)?;
    let start = position(call, 0, &text)?;
    let end = if call.count() == 3 { position(call, 1, &text)? } else { text.characters() };
    let (part, copied) = text.slice(start..end.max(start));
    call.charge_for(copied);
    Ok(part.into())
}

fn index_of(call: &mut Call) -> NativeResult {
    let (part, text) = (call.text(0)?, last_text(call)?);
    let from = if call.count() == 3 { position(call, 1, &text)? } else { 0 };
    let rest = &text.as_str()[text.offset_of(from)..];
    let found = rest.find(part.as_str());
    call.charge_for(found.unwrap_or(rest.len()) + part.as_str().len());
    Ok(found.map_or(Value::Integer(-1), |offset| (from + rest[..offset].chars().count()).into()))
}

/// Converts each element of the argument, which should be `wanted`, such as "an array of strings".
fn elements<'c, T, C: FromIterator<T>>(
    call: &'c Call,
    wanted: &str,
    convert: impl Fn(&'c Value) -> Option<T>,
) -> NativeResult<C> {
    let array = only_array(call)?;
    call.wait_for_each(array.iter())?;
    let convert = |(index, element)| {
        convert(element).ok_or_else(|| bad_element(call.name(), wanted, index, element).into())
    };
    array.iter().enumerate().map(convert).collect()
}

fn from_characters(call: &mut Call) -> NativeResult {
    elements::<_, ()>(call, "an array of strings", |element| element.as_str().map(drop))?;
    joined(call, "", 0)
}

/// The longest array of code points still fits the longest string.
fn from_code_points(call: &mut Call) -> NativeResult {
    let point = |element: &Value| char::from_u32(element.as_integer()?.try_into().ok()?);
    Ok(elements::<_, String>(call, "an array of code points (0 to 1114111, not surrogates)", point)?.into())
}

fn to_bytes(call: &mut Call) -> NativeResult {
    let string = call.string(0)?;
    check_byte_count(call.name(), string.len())?;
    Ok(Bytes::copy_from_slice(string.as_bytes()).into())
}

fn from_bytes(call: &mut Call) -> NativeResult {
    only_array(call)?;
    String::from_utf8(bytes(call, 0)?.into()).map(Value::from).map_err(|fault| {
        let index = fault.utf8_error().valid_up_to();
        let why =
            format!("`from-bytes` expected UTF-8, but no character is encoded by the bytes at index {index}");
        let hint = match fault.as_bytes() {
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => {
                "they begin with the byte-order mark of UTF-16, which `jaspr.encoding.decode` reads"
            }
            _ => "`from-code-points` reads Latin-1, and `jaspr.encoding.decode` other character sets",
        };
        ErrorKind::ParseFailed.because(why).with("index", index).hint(hint).into()
    })
}
