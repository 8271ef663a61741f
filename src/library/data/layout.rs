//! Text laid out for people: padded strings and indented JSON.

use std::iter::repeat_n;

use super::strings::{check_bytes, unary};
use crate::library::support::parameters::whole;
use crate::value::{Text, to_json};
use crate::vm::{Call, Native, NativeResult};

const INDENT: usize = 2;

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("pad-start", 2, 3, |call| pad(call, |padding, text| padding + text)).strict(),
    Native::new("pad-end", 2, 3, |call| pad(call, |padding, text| [text, &padding].concat())).strict(),
    unary("pretty-json", pretty_json),
]);

fn pad(call: &Call, attach: fn(String, &str) -> String) -> NativeResult {
    call.wait_for_all()?;
    let last = call.count() - 1;
    let width = whole(call.argument(0)).ok_or_else(|| call.expected(0, "a whole number"))?;
    let fill = if last == 2 { call.text(1)? } else { " ".into() };
    let text = Text::of(call.argument(last))
        .ok_or_else(|| call.expected(last, "a string").hint("`str` makes a string of a number"))?;
    let missing = usize::try_from(width).unwrap_or(0).saturating_sub(text.characters());
    let Some(repeats) = missing.checked_div(fill.characters()) else { return Ok(text.into()) };
    let rest = &fill.as_str()[..fill.offset_of(missing % fill.characters())];
    let repeated_bytes = fill.as_str().len().saturating_mul(repeats);
    check_bytes(call, repeated_bytes.saturating_add(rest.len() + text.as_str().len()))?;
    Ok(attach(fill.as_str().repeat(repeats) + rest, text.as_str()).into())
}

fn pretty_json(call: &mut Call) -> NativeResult {
    let compact = to_json(call.resolved(0)?)?;
    let length = indented_length(&compact);
    check_bytes(call, length)?;
    Ok(indent(&compact, length).into())
}

/// `compact` JSON, as `pretty-json` lays it out.
#[cfg(feature = "cli")]
pub(crate) fn indented_json(compact: &str) -> Result<String, crate::value::Error> {
    use crate::value::{ErrorKind, MAX_STRING_BYTES};

    let length = indented_length(compact);
    if length > MAX_STRING_BYTES {
        let why = format!("the result would be longer than {MAX_STRING_BYTES} bytes once it is indented");
        return Err(ErrorKind::LimitExceeded.because(why).hint("leave out --pretty"));
    }
    crate::value::memory::check_fits(length).map(|()| indent(compact, length))
}

/// Indentation grows with the square of the depth, so the result is measured before it is made.
fn indented_length(compact: &str) -> usize {
    gaps(compact).fold(compact.len(), |length, (_, gap)| length.saturating_add(gap.len()))
}

fn indent(compact: &str, length: usize) -> String {
    let (mut pretty, mut copied) = (String::with_capacity(length), 0);
    for (offset, gap) in gaps(compact) {
        // The notation of a function or a channel has spaces of its own.
        pretty.push_str(compact[std::mem::replace(&mut copied, offset)..offset].trim_start_matches(' '));
        match gap {
            Gap::Space => pretty.push(' '),
            Gap::Line { depth } => pretty.extend(std::iter::once('\n').chain(repeat_n(' ', INDENT * depth))),
        }
    }
    pretty.push_str(&compact[copied..]);
    pretty
}

/// What stands for the scope in the notation of a function.
const ELIDED: &[u8] = b"{...}";

enum Gap {
    Space,
    Line { depth: usize },
}

impl Gap {
    fn len(&self) -> usize {
        match self {
            Gap::Space => 1,
            Gap::Line { depth } => 1 + INDENT * depth,
        }
    }
}

/// The white space that goes into `compact` JSON, with the offset of each piece.
fn gaps(compact: &str) -> impl Iterator<Item = (usize, Gap)> {
    let bytes = compact.as_bytes();
    let (mut depth, mut in_string, mut is_escaped) = (0, false, false);
    bytes.iter().enumerate().filter_map(move |(offset, &byte)| {
        in_string ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        match byte {
            _ if in_string => None,
            b'{' if bytes[offset..].starts_with(ELIDED) => None,
            b'}' if bytes[..=offset].ends_with(ELIDED) => None,
            b':' => Some((offset + 1, Gap::Space)),
            b',' => Some((offset + 1, Gap::Line { depth })),
            b'[' | b'{' if !matches!(bytes[offset + 1], b']' | b'}') => {
                depth += 1;
                Some((offset + 1, Gap::Line { depth }))
            }
            b']' | b'}' if !matches!(bytes[offset - 1], b'[' | b'{') => {
                depth -= 1;
                Some((offset, Gap::Line { depth }))
            }
            _ => None,
        }
    })
}
