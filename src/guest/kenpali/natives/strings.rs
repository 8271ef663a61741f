//! Strings, which are made of code points.

use super::collections::{check_length, elements};
use super::display::{display, key_text};
use super::errors::{bad_element, throw};
use super::sized;
use super::types::describe;
use crate::guest::kenpali::OneStep;
use crate::guest::printer;
use crate::value::memory::check_fits;
use crate::value::{Array, ErrorKind, MAX_STRING_BYTES, Place, Text, Value};
use crate::vm::{Call, Interrupt, Native, NativeResult, Step, Stream};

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
    // Takes a string or an array. The bounds are rounded down, and kept within it.
    sized("%part", 3, |call| {
        let [start, end] = [call.number(1)?, call.number(2)?].map(|bound| bound as usize);
        let Some(text) = Text::of(call.argument(0)) else {
            return Ok(call.take_array(0)?.slice(start..end).into());
        };
        let end = end.min(text.characters());
        Ok(text.slice(start.min(end)..end).0.into())
    }),
    sized("%to-number", 1, |call| {
        let value = call.argument(0);
        let why = || format!("{} is not written as a number", describe(value));
        let number = value.as_str().map_or_else(|| Some(value.clone()), parse_number);
        number.ok_or_else(|| throw("notNumeric", why(), [("value", value.clone())]))
    }),
    sized("%display", 1, |call| Ok(display(call.argument(0))?.into())),
    sized("%key-text", 1, |call| Ok(key_text(&call.text(0)?)?.into())),
    // Takes a value, and a name that may be null or empty.
    sized("%debug", 2, |call| {
        let label = call.argument(1).as_str().filter(|name| !name.is_empty()).map(|name| format!("{name}: "));
        let line = label.unwrap_or_default() + &display(call.argument(0))?;
        Err(Interrupt::Run(OneStep::routine(Step::call(printer(Stream::Error), [line.into()], Place::NONE))))
    }),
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

pub(super) fn check_size(bytes: usize) -> NativeResult<()> {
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
