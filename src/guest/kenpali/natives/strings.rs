//! Strings, which are made of code points, and values as text.

use super::collections::{check_length, elements};
use super::errors::{bad_element, throw};
use super::sized;
use super::types::{describe, type_of};
use crate::value::memory::check_fits;
use crate::value::print::least_length;
use crate::value::{Array, ErrorKind, MAX_STRING_BYTES, Text, Value, View, to_json};
use crate::vm::{Call, Native, NativeResult};

pub(super) static NATIVES: &[Native] = &[
    sized("%join", 2, |call| {
        let (strings, separator) = (each(call, "a String", Value::as_str)?, call.string(1)?);
        check_size(
            strings.iter().fold(0, |size, string| (string.len() + separator.len()).saturating_add(size)),
        )?;
        Ok(strings.join(separator).into())
    }),
    sized("%split", 2, |call| match (call.string(0)?, call.string(1)?) {
        (_, "") => Ok(elements(call.argument(0))?.into()),
        (string, separator) => {
            check_length(string.matches(separator).count() + 1)?;
            Ok(string.split(separator).map(Value::from).collect::<Array>().into())
        }
    }),
    sized("%to-code-points", 1, |call| {
        check_length(call.text(0)?.characters())?;
        Ok(call.string(0)?.chars().map(|point| Value::Integer(point as i64)).collect::<Array>().into())
    }),
    sized("%from-code-points", 1, |call| {
        let character = |point: &Value| char::from_u32(point.as_integer()?.try_into().ok()?);
        Ok(String::from_iter(each(call, "a code point", character)?).into())
    }),
    // The bounds are rounded down, and kept within the string.
    sized("%substring", 3, |call| {
        let text = call.text(0)?;
        let [start, end] =
            [call.number(1)?, call.number(2)?].map(|bound| text.characters().min(bound as usize));
        Ok(text.slice(start..end.max(start)).0.into())
    }),
    sized("%to-number", 1, |call| {
        let value = call.argument(0);
        let why = || format!("{} is not written as a number", describe(value));
        let number = value.as_str().map_or_else(|| Some(value.clone()), parse_number);
        number.ok_or_else(|| throw("notNumeric", why(), [("value", value.clone())]))
    }),
    sized("%display", 1, |call| display(call.argument(0))),
];

/// The elements of the first argument, each of which must be as `expected`.
fn each<'a, T>(
    call: &'a Call,
    expected: &str,
    read: impl Fn(&'a Value) -> Option<T>,
) -> NativeResult<Vec<T>> {
    let read =
        |(position, element)| read(element).ok_or_else(|| bad_element(call.argument(0), position, expected));
    call.array(0)?.iter().enumerate().map(read).collect()
}

fn check_size(bytes: usize) -> NativeResult<()> {
    if bytes > MAX_STRING_BYTES {
        let why = format!("a string may be at most {MAX_STRING_BYTES} bytes long");
        return Err(ErrorKind::LimitExceeded.because(why).into());
    }
    Ok(check_fits(bytes)?)
}

/// JSON's syntax, with leading zeros. Rust's own differs only in what comes before the exponent.
fn parse_number(text: &str) -> Option<Value> {
    let mantissa = text.strip_prefix('-').unwrap_or(text).split(['e', 'E']).next()?;
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    text.parse::<f64>().ok().filter(|_| mantissa.split('.').all(is_digits)).map(Value::from)
}

/// What is still to be written.
enum Piece<'a> {
    Value(&'a Value),
    Key(&'a Text),
    Punctuation(&'static str),
}

fn display(value: &Value) -> NativeResult {
    check_size(least_length(value).and_then(|length| length.try_into().ok()).unwrap_or(usize::MAX))?;
    let (mut text, mut waiting) = (String::new(), vec![Piece::Value(value)]);
    while let Some(piece) = waiting.pop() {
        match piece {
            Piece::Punctuation(marks) => text.push_str(marks),
            Piece::Key(key) if is_name(key.as_str()) => text.extend([key.as_str(), ": "]),
            Piece::Key(key) => text.extend([&to_json(key.as_value())?, ": "]),
            Piece::Value(value) => match value.view() {
                View::Array(array) => open(["[", "]"], array.iter().map(|part| (None, part)), &mut waiting),
                View::Object(object) => {
                    open(["{", "}"], object.iter().map(|(key, part)| (Some(key), part)), &mut waiting);
                }
                View::Null | View::Boolean(_) | View::String(_) => text.push_str(&to_json(value)?),
                _ => match value.as_double() {
                    Some(number) => text.push_str(ryu_js::Buffer::new().format(number)),
                    None => text.extend(["<", type_of(value), ">"]),
                },
            },
        }
        check_size(text.len())?;
    }
    Ok(text.into())
}

/// Adds the pieces of a container to `waiting`, the first last.
fn open<'a>(
    [opener, closer]: [&'static str; 2],
    parts: impl Iterator<Item = (Option<&'a Text>, &'a Value)>,
    waiting: &mut Vec<Piece<'a>>,
) {
    let start = waiting.len();
    waiting.push(Piece::Punctuation(opener));
    for (position, (key, part)) in parts.enumerate() {
        waiting.extend((position > 0).then_some(Piece::Punctuation(", ")));
        waiting.extend(key.map(Piece::Key).into_iter().chain([Piece::Value(part)]));
    }
    waiting.push(Piece::Punctuation(closer));
    waiting[start..].reverse();
}

fn is_name(key: &str) -> bool {
    key.starts_with(|first: char| first.is_ascii_alphabetic())
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric())
}
