//! Strings as wholes: building, searching, splitting and converting them.
//!
//! No native here makes a string beyond [`MAX_STRING_BYTES`] or an array beyond [`MAX_ARRAY_LENGTH`].

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::types::predicate;
use crate::library::support::parameters::check_length;
use crate::value::memory::{allowance, check_fits};
use crate::value::number::{self, ParseError};
use crate::value::{
    Array, ErrorKind, MAX_ARRAY_LENGTH, MAX_STRING_BYTES, Text, Value, View, from_json, notation, to_json,
};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) const fn unary(name: &'static str, run: fn(&mut Call) -> NativeResult) -> Native {
    Native::new(name, 1, 1, run).strict()
}

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("str", 0, Native::MANY, concatenate).strict().quick(),
    Native::new("join", 2, 2, join).strict().quick(),
    unary("to-json", |call| Ok(to_json(call.resolved(0)?)?.into())),
    unary("from-json", |call| Ok(from_json(without_byte_order_mark(call.string(0)?))?)),
    unary("to-number", to_number),
    predicate!("empty-string?", |value| value.as_str() == Some("")),
    Native::new("substring?", 2, 2, |call| Ok(call.string(1)?.contains(call.string(0)?).into())).strict(),
    Native::new("starts-with?", 2, 2, |call| has_affix(call, |string, part| string.starts_with(part)))
        .strict()
        .quick(),
    Native::new("ends-with?", 2, 2, |call| has_affix(call, |string, part| string.ends_with(part)))
        .strict()
        .quick(),
    Native::new("replace", 3, 3, replace).strict(),
    Native::new("split-string", 2, 2, split).strict(),
    unary("trim", |call| Ok(call.string(0)?.trim().into())),
    unary("lines", |call| pieces(call, call.string(0)?, str::lines)),
    unary("words", |call| pieces(call, call.string(0)?, str::split_whitespace)),
    unary("upper-case", |call| checked(call, call.string(0)?.to_uppercase())),
    unary("lower-case", |call| checked(call, call.string(0)?.to_lowercase())),
    unary("normalize-nfc", |call| gather(call, call.string(0)?.nfc())),
    unary("normalize-nfd", |call| gather(call, call.string(0)?.nfd())),
    unary("normalize-nfkc", |call| gather(call, call.string(0)?.nfkc())),
    unary("normalize-nfkd", |call| gather(call, call.string(0)?.nfkd())),
]);

/// Refuses to make a string of so many bytes, if that is too many.
#[inline]
pub(in crate::library) fn check_bytes(call: &Call, bytes: usize) -> NativeResult<()> {
    if bytes <= MAX_STRING_BYTES {
        return Ok(check_fits(bytes)?);
    }
    let why = format!("`{}` would make a string of more than {MAX_STRING_BYTES} bytes", call.name());
    Err(ErrorKind::LimitExceeded.because(why).hint("keep the text in parts, in an array or a stream").into())
}

fn checked(call: &Call, string: String) -> NativeResult {
    check_bytes(call, string.len())?;
    Ok(string.into())
}

fn gather(call: &Call, characters: impl Iterator<Item = char>) -> NativeResult {
    let mut string = String::new();
    for character in characters {
        string.push(character);
        check_bytes(call, string.len())?;
    }
    Ok(string.into())
}

/// The array of what `divide` finds in `string`, which is at most one piece more than it has bytes.
pub(in crate::library) fn pieces<'s, I: Iterator<Item: Into<Value>>>(
    call: &Call,
    string: &'s str,
    divide: impl Fn(&'s str) -> I,
) -> NativeResult {
    if string.len() >= MAX_ARRAY_LENGTH.min(allowance() / size_of::<Value>()) {
        check_length(call.name(), divide(string).take(MAX_ARRAY_LENGTH + 1).count())?;
    }
    Ok(divide(string).map(Into::into).collect::<Array>().into())
}

/// Each code point as a string.
pub(in crate::library) fn each_character(string: &str) -> impl Iterator<Item = &str> {
    string.split_inclusive(|_| true)
}

/// What `str` makes of a fully resolved value. An integer is written in `digits`, to save an allocation.
#[inline]
fn display<'v>(value: &'v Value, digits: &'v mut itoa::Buffer) -> NativeResult<Cow<'v, str>> {
    Ok(match value.view() {
        View::String(string) => string.into(),
        View::Integer(integer) => digits.format(integer).into(),
        _ => notation(value)?.into(),
    })
}

/// The length of those that are strings, which lets a hopeless result be refused before it is begun.
#[inline]
fn string_bytes<'v>(values: impl Iterator<Item = &'v Value>) -> usize {
    values.filter_map(Value::as_str).map(str::len).fold(0, usize::saturating_add)
}

/// The position of the string among `values` that the others are best added to, if the strings have so many `bytes`.
fn bulk<'v>(mut values: impl Iterator<Item = &'v Value>, bytes: usize) -> Option<usize> {
    values
        .position(|value| value.as_str().is_some_and(|string| Text::is_worth_extending(string.len(), bytes)))
}

/// Adds the other arguments to a long one, or else to the first. Fuel is charged for what is copied, so that
/// adding a little to a long string costs little.
fn concatenate(call: &mut Call) -> NativeResult {
    call.resolve_all()?;
    let arguments = (0..call.count()).map(|position| call.argument(position));
    let bytes = string_bytes(arguments.clone());
    check_bytes(call, bytes)?;
    let start = if Text::is_worth_extending(bytes, bytes) { bulk(arguments, bytes).unwrap_or(0) } else { 0 };
    let starts_with_text = call.count() > 0 && call.argument(start).as_str().is_some();
    let first = starts_with_text.then(|| Text::try_from(call.take(start)).ok()).flatten();
    let mut text = first.unwrap_or_else(|| "".into());
    // Otherwise `(str 'x)` in a macro would pass on the place and the mark of `x`.
    if text.place().is_known() || text.mark().is_some() {
        text = text.plain().clone();
    }
    let (kept, mut copied) = (text.as_str().len(), 0);
    if start > 0 {
        let before = written(call, (0..start).map(|position| call.argument(position)), "", kept, 0)?;
        copied = text.surround(&before, "");
    }
    for position in start + usize::from(starts_with_text)..call.count() {
        let mut digits = itoa::Buffer::new();
        let part = display(call.argument(position), &mut digits)?;
        check_bytes(call, text.as_str().len() + part.len())?;
        copied += text.push_str(&part);
    }
    call.charge_for(text.as_str().len() - kept + copied);
    Ok(text.into())
}

fn join(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    if call.argument(0).as_array().is_some() {
        return Err(call.expected(0, "a string").hint("the separator comes first: (join \", \" xs)").into());
    }
    let separator = call.text(0)?;
    call.array(1)?;
    call.resolved(1)?;
    joined(call, separator.as_str(), 1)
}

/// The fully resolved array at `position` as `str` shows its elements, with `separator` between them. Fuel is
/// charged as for `str`.
pub(in crate::library) fn joined(call: &mut Call, separator: &str, position: usize) -> NativeResult {
    let parts = call.array(position)?;
    let separators = separator.len().saturating_mul(parts.len().saturating_sub(1));
    let least = string_bytes(parts.iter()).saturating_add(separators);
    check_bytes(call, least)?;
    let (text, copied) =
        match bulk(parts.iter(), least).and_then(|index| Some((index, Text::of(parts.get(index)?)?))) {
            Some((index, mut text)) => {
                // It stands in for the long part, so that the separators on each side of that are written.
                let gap = Value::from("");
                let kept = text.as_str().len();
                let before = written(call, parts.iter().take(index).chain([&gap]), separator, kept, 0)?;
                let later = std::iter::once(&gap).chain(parts.iter().skip(index + 1));
                let after = written(call, later, separator, kept + before.len(), 0)?;
                let copied = text.surround(&before, &after);
                (text, before.len() + copied + after.len())
            }
            None => {
                let string = written(call, parts.iter(), separator, 0, least)?;
                let copied = string.len();
                (string.into(), copied)
            }
        };
    call.charge_for(parts.len() + copied);
    Ok(text.into())
}

/// The `parts` with `separator` between them, for a string that has so many bytes `besides`.
#[inline]
fn written<'v>(
    call: &Call,
    parts: impl Iterator<Item = &'v Value>,
    separator: &str,
    besides: usize,
    capacity: usize,
) -> NativeResult<String> {
    let mut string = String::with_capacity(capacity);
    let mut digits = itoa::Buffer::new();
    for (index, part) in parts.enumerate() {
        let (before, part) = (if index == 0 { "" } else { separator }, display(part, &mut digits)?);
        check_bytes(call, besides + string.len() + before.len() + part.len())?;
        string.extend([before, &part]);
    }
    Ok(string)
}

fn without_byte_order_mark(string: &str) -> &str {
    string.strip_prefix('\u{feff}').unwrap_or(string)
}

fn to_number(call: &mut Call) -> NativeResult {
    let given = call.value(0)?;
    if given.as_double().is_some() {
        return Ok(given.clone());
    }
    number::parse(without_byte_order_mark(call.string(0)?).trim()).map_err(|fault| {
        let wanted = match fault {
            ParseError::NotANumber => "a decimal number such as 12, -0.5 or 1e3",
            ParseError::TooLarge => "a number of at most about 1.8e308",
        };
        let why = format!("`to-number` expected {wanted}, found {}", given.describe());
        ErrorKind::ParseFailed.because(why).into()
    })
}

fn has_affix(call: &mut Call, test: fn(&str, &str) -> bool) -> NativeResult {
    let part = call.string(0)?;
    let (found, length) = (test(call.string(1)?, part), part.len());
    call.charge_for(length);
    Ok(found.into())
}

fn replace(call: &mut Call) -> NativeResult {
    let (old, new, string) = (call.string(0)?, call.string(1)?, call.string(2)?);
    let length_after =
        |count: usize| new.len().saturating_sub(old.len()).saturating_mul(count).saturating_add(string.len());
    if length_after(string.len() + 1) > MAX_STRING_BYTES.min(allowance()) {
        check_bytes(call, length_after(string.matches(old).count()))?;
    }
    Ok(string.replace(old, new).into())
}

fn split(call: &mut Call) -> NativeResult {
    match (call.string(0)?, call.string(1)?) {
        ("", string) => pieces(call, string, each_character),
        (separator, string) => pieces(call, string, |string| string.split(separator)),
    }
}
