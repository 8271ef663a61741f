//! Strict JSON, in and out. serde_json does the reading, straight into values.
//!
//! It rounds a whole number that fits neither `i64` nor `u64`, so the digits of one are looked up in the text. Its
//! feature that keeps them would change serde_json for every other user in a program that embeds Jaspr.

use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::json_faults::parse_failed;
use super::limits::MAX_JSON_DEPTH;
use super::long_integer::LEAST_MAGNITUDE;
use super::print::{self, Style};
use super::{Array, Error, LayoutCache, Text, Value, number};

/// The parser recurses, so every so many levels it makes sure of stack for that many more.
const LEVELS_PER_STACK_CHECK: usize = 16;
const STACK_NEEDED: usize = 128 << 10;
const STACK_GROWTH: usize = 1 << 20;

/// A thread keeps its [`Scratch`] for this much text, which bounds the memory that stays in it.
const SCRATCH_TEXT_BYTES: usize = 256 << 10;

thread_local! {
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// What one text leaves for the next. Short texts mostly come in series, whose objects then share their layouts.
#[derive(Default)]
struct Scratch {
    keys: Vec<Text>,
    values: Vec<Value>,
    layouts: LayoutCache,
    text_bytes: usize,
}

/// Compact JSON for a fully resolved value.
pub(crate) fn to_json(value: &Value) -> Result<String, Error> {
    print::to_string(value, Style::Json)
}

pub(crate) fn from_json(text: &str) -> Result<Value, Error> {
    parse(text)
        .or_else(|error| without_lone_surrogates(text).map_or(Err(error), |mended| parse(&mended)))
        .map_err(|error| parse_failed(text, &error))
}

/// A value from any self-describing format.
pub(crate) fn deserialize<'de, D: de::Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
    Builder { unsearched: "", scratch: &mut Scratch::default(), depth: 0 }.deserialize(deserializer)
}

fn parse(text: &str) -> serde_json::Result<Value> {
    let mut deserializer = serde_json::Deserializer::from_str(text);
    deserializer.disable_recursion_limit();
    let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let value =
        Builder { unsearched: text, scratch: &mut scratch, depth: 0 }.deserialize(&mut deserializer)?;
    scratch.text_bytes += text.len();
    if scratch.text_bytes < SCRATCH_TEXT_BYTES {
        // It fails only in a thread that is ending.
        let _ = SCRATCH.try_with(|kept| kept.set(Some(scratch)));
    }
    deserializer.end()?;
    Ok(value)
}

/// The text with `\ufffd` for each escape of half a surrogate pair, which serde_json refuses, or `None`
/// if it has none. Everything keeps its position.
fn without_lone_surrogates(text: &str) -> Option<String> {
    let unit_at = |offset: usize| {
        let digits = text.get(offset..offset + 6)?.strip_prefix("\\u")?;
        u16::from_str_radix(digits, 16).ok()
    };
    let mut mended = None;
    let mut offset = 0;
    while let Some(distance) = text.as_bytes().iter().skip(offset).position(|&byte| byte == b'\\') {
        offset += distance;
        match (unit_at(offset), unit_at(offset + 6)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => offset += 6,
            (Some(0xD800..=0xDFFF), _) => {
                mended.get_or_insert_with(|| text.to_owned()).replace_range(offset..offset + 6, "\\ufffd");
            }
            _ => {}
        }
        offset += 2;
    }
    mended
}

/// Moves past the next number in `json`, which does not begin inside a string.
fn next_number<'text>(json: &mut &'text str) -> Option<&'text str> {
    let (mut in_string, mut is_escaped) = (false, false);
    let start = json.bytes().position(|byte| {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        !in_string && matches!(byte, b'-' | b'0'..=b'9')
    });
    let rest = &json[start.unwrap_or(json.len())..];
    *json = rest.trim_start_matches(|next| matches!(next, '0'..='9' | '-' | '+' | '.' | 'e' | 'E'));
    start.map(|_| &rest[..rest.len() - json.len()])
}

/// Collects the children of all the open containers on shared stacks, so that each container is
/// allocated once, at its final size.
struct Builder<'text> {
    /// The JSON after the last large number that was looked up in it. It is empty for other formats.
    unsearched: &'text str,
    scratch: &'text mut Scratch,
    depth: usize,
}

impl Builder<'_> {
    /// The number that the parser has just rounded to `double`, which is too large for an `i64`. The parser gives
    /// such numbers in order, so the text is searched only once for all of them.
    #[cold]
    fn large_number(&mut self, double: f64) -> Value {
        let is_rounded = |token: &&str| token.parse::<u64>().is_err() && token.parse::<i64>().is_err();
        let written = std::iter::from_fn(|| next_number(&mut self.unsearched))
            .filter(is_rounded)
            .find(|token| token.parse() == Ok(double));
        written.and_then(|token| number::parse(token).ok()).unwrap_or_else(|| double.into())
    }

    #[inline]
    fn nested<E: de::Error>(&mut self, read: impl FnOnce(&mut Self) -> Result<Value, E>) -> Result<Value, E> {
        if self.depth == MAX_JSON_DEPTH {
            return Err(E::custom(format_args!("nesting is deeper than {MAX_JSON_DEPTH} levels")));
        }
        self.depth += 1;
        let container = if self.depth.is_multiple_of(LEVELS_PER_STACK_CHECK) {
            stacker::maybe_grow(STACK_NEEDED, STACK_GROWTH, || read(self))
        } else {
            read(self)
        };
        self.depth -= 1;
        container
    }
}

impl<'de> DeserializeSeed<'de> for &mut Builder<'_> {
    type Value = Value;

    #[inline]
    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Builder<'_> {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_some<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        self.nested(|builder| builder.deserialize(deserializer))
    }

    fn visit_bool<E>(self, boolean: bool) -> Result<Value, E> {
        Ok(boolean.into())
    }

    fn visit_i64<E>(self, integer: i64) -> Result<Value, E> {
        Ok(integer.into())
    }

    fn visit_u64<E>(self, integer: u64) -> Result<Value, E> {
        Ok(i64::try_from(integer).map_or_else(|_| number::of_whole(integer), Value::Integer))
    }

    fn visit_i128<E>(self, integer: i128) -> Result<Value, E> {
        Ok(number::of_whole(integer))
    }

    fn visit_u128<E>(self, integer: u128) -> Result<Value, E> {
        Ok(number::of_whole(integer))
    }

    fn visit_f64<E>(self, double: f64) -> Result<Value, E> {
        Ok(if double.abs() >= LEAST_MAGNITUDE { self.large_number(double) } else { double.into() })
    }

    fn visit_str<E>(self, string: &str) -> Result<Value, E> {
        Ok(string.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Value, A::Error> {
        self.nested(|builder| {
            let first = builder.scratch.values.len();
            while let Some(element) = elements.next_element_seed(&mut *builder)? {
                builder.scratch.values.push(element);
            }
            Ok(Array::from_iter(builder.scratch.values.drain(first..)).into())
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        self.nested(|builder| {
            let (first_key, first_value) = (builder.scratch.keys.len(), builder.scratch.values.len());
            while let Some(key) = entries.next_key_seed(&mut *builder)? {
                let key = Text::try_from(key).map_err(|_| de::Error::custom("key must be a string"))?;
                builder.scratch.keys.push(key);
                let value = entries.next_value_seed(&mut *builder)?;
                builder.scratch.values.push(value);
            }
            let Scratch { keys, values, layouts, .. } = builder.scratch;
            let object = layouts.object(&keys[first_key..], &mut values[first_value..]);
            keys.truncate(first_key);
            values.truncate(first_value);
            Ok(object.into())
        })
    }
}
