//! A TOML document as an object.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{invalid, position_after, with_pasting_hint};
use crate::value::limits::MAX_JSON_DEPTH;
use crate::value::{Array, Error, Object, Value, number, preview};

/// The parser allows 80 inline tables within each other, each under a key of 80 parts, and it recurses to drop
/// them. A level takes at least two bytes of text.
const STACK_PER_BYTE: usize = 1 << 10;
const LEAST_STACK: usize = 256 << 10;
const MOST_STACK: usize = 16 << 20;

pub(super) fn read(text: &str) -> Result<Value, Error> {
    let stack = text.len().saturating_mul(STACK_PER_BYTE).clamp(LEAST_STACK, MOST_STACK);
    stacker::maybe_grow(stack, stack, || {
        let document = DeTable::parse(text).map_err(|error| explain(text, &error))?;
        table(text, document.get_ref(), 1)
    })
}

fn fault(text: &str, offset: usize, cause: &str) -> Error {
    let position = position_after(&text[..text.floor_char_boundary(offset)]);
    with_pasting_hint(invalid("TOML", position, cause), text, position.0)
}

fn explain(text: &str, error: &toml::de::Error) -> Error {
    let span = error.span().unwrap_or_default();
    let (message, marked) = (error.message().trim_end(), text.get(span.clone()).unwrap_or_default());
    if message == "duplicate key" {
        return fault(text, span.start, &format!("the key `{}` is defined twice", preview(&marked.into())));
    }
    let error = fault(text, span.start, message);
    if message.contains("escape") || message.contains("unicode") {
        error.hint(r"a string in single quotes has no escapes, as in 'C:\Users'")
    } else {
        error
    }
}

fn table(text: &str, table: &DeTable, depth: usize) -> Result<Value, Error> {
    let entries = table.iter().map(|(key, item)| Ok(((**key.get_ref()).into(), value(text, item, depth)?)));
    entries.collect::<Result<Object, _>>().map(Value::from)
}

/// `depth` counts the containers around `item`.
fn value(text: &str, item: &Spanned<DeValue>, depth: usize) -> Result<Value, Error> {
    let bad = |cause: &str| fault(text, item.span().start, cause);
    let too_large = || bad("this number is too large");
    Ok(match item.get_ref() {
        DeValue::String(string) => (**string).into(),
        DeValue::Boolean(boolean) => (*boolean).into(),
        DeValue::Datetime(time) => time.to_string().into(),
        DeValue::Integer(integer) => match integer.radix() {
            10 => number::parse(integer.as_str()).ok(),
            radix => u128::from_str_radix(integer.as_str(), radix).ok().map(number::of_whole),
        }
        .ok_or_else(|| bad("this number has no digits, or too many"))?,
        DeValue::Float(float) => {
            let double = float.as_str().parse::<f64>().ok();
            double
                .filter(|double| !double.is_infinite() || float.as_str().ends_with("inf"))
                .ok_or_else(too_large)?
                .into()
        }
        _ if depth >= MAX_JSON_DEPTH => {
            return Err(bad(&format!("it is nested more than {MAX_JSON_DEPTH} deep")));
        }
        DeValue::Array(items) => {
            items.iter().map(|item| value(text, item, depth + 1)).collect::<Result<Array, _>>()?.into()
        }
        DeValue::Table(inner) => table(text, inner, depth + 1)?,
    })
}
