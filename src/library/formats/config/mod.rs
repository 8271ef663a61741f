//! `jaspr.config`: TOML and YAML as values.

mod toml;
mod yaml;

use crate::library::lengthy::{Cancellation, compute};
use crate::library::support::data::data;
use crate::library::support::options::Options;
use crate::syntax::{DecodeError, decode, unify_line_ends};
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("jaspr.config.from-toml", 1, 1, from_toml).strict(),
    Native::new("jaspr.config.from-yaml", 1, 2, from_yaml).strict(),
];

/// The longest text. The parsers hold many times as much while they work.
const MAX_TEXT_BYTES: usize = 64 << 20;

fn from_toml(call: &mut Call) -> NativeResult {
    read(call, "TOML", |text, _| toml::read(text))
}

fn from_yaml(call: &mut Call) -> NativeResult {
    let wants_all = Options::of(call, call.name(), 1, &["all"])?.boolean("all")?.unwrap_or(false);
    read(call, "YAML", move |text, cancellation| yaml::read(text, wants_all, cancellation))
}

/// Has `parse` read the first argument, without a byte-order mark and with LF for every line end.
fn read(
    call: &mut Call,
    format: &'static str,
    parse: impl FnOnce(&str, &Cancellation) -> Result<Value, Error> + Send + 'static,
) -> NativeResult {
    let bytes = data(call, 0)?;
    if bytes.len() > MAX_TEXT_BYTES {
        let why = format!("`{}` expected at most {MAX_TEXT_BYTES} bytes, found {}", call.name(), bytes.len());
        return Err(ErrorKind::LimitExceeded.because(why).into());
    }
    compute(call, bytes.len(), move |cancellation| {
        let text = decode(&bytes).map_err(|fault| {
            invalid(format, position_after(&unify_line_ends(&fault.before)), &fault.message)
                .hint(DecodeError::HINT)
        })?;
        parse(&unify_line_ends(&text), cancellation)
    })
}

/// The line and the column, from 1, of what follows `text`.
fn position_after(text: &str) -> (usize, usize) {
    (text.matches('\n').count() + 1, text.rsplit('\n').next().unwrap_or_default().chars().count() + 1)
}

/// The line itself is not shown, since a configuration often has passwords.
fn invalid(format: &str, (line, column): (usize, usize), cause: &str) -> Error {
    let why = format!("invalid {format} at line {line}, column {column}: {cause}");
    ErrorKind::ParseFailed.because(why).with("line", line).with("column", column)
}

/// Adds to `error` what to try, if its `line` of `text` or the one before has something that came with pasting.
fn with_pasting_hint(error: Error, text: &str, line: usize) -> Error {
    let hint = text.lines().take(line).skip(line.saturating_sub(2)).find_map(|content| match content {
        _ if content.starts_with("```") => Some("remove the Markdown fence, ```, around the text"),
        _ if content.contains('\u{A0}') => {
            Some("there is a no-break space (U+00A0) here; type an ordinary space")
        }
        _ if content.contains(['“', '”', '„']) => {
            Some("there are curly quotes here; a string needs straight ones")
        }
        _ => None,
    });
    hint.into_iter().fold(error, Error::add_hint)
}
