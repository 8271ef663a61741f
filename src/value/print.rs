//! Values as text: Jaspr notation, JSON, and the short forms that messages use.
//!
//! Reading back the notation of any JSON value gives that value, but for a double from 2^63 to 1e21. That is
//! printed as a whole number, rounded to the digits that tell it from other doubles, and reads back as that number.

use std::fmt::{self, Write};

use smallvec::SmallVec;

use super::limits::MAX_STRING_BYTES;
use super::memory::{allowance, check_fits};
use super::walk::{self, Children};
use super::{Error, ErrorKind, Text, Value, View, number};
use crate::syntax::is_reserved;

/// The length of a preview, which leaves room on a line for the rest of a message.
const PREVIEW_CHARACTERS: usize = 60;

/// Enough to tell why a test failed.
const DEBUG_CHARACTERS: usize = 10_000;

/// Once this much is printed, the value is measured, so that a hopeless one is refused early.
const MEASURE_AFTER_BYTES: usize = 16 << 20;

/// Room for a short record, which would otherwise be moved four times as it grows.
const FIRST_CAPACITY: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Notation,
    Json,
    /// JSON, with notation for whatever JSON cannot express.
    LenientJson,
}

pub(crate) fn notation(value: &Value) -> Result<String, Error> {
    to_string(value, Style::Notation)
}

/// Appends the notation of `value`. The limit on length covers what `output` already holds.
pub(crate) fn write_notation(value: &Value, output: &mut String) -> Result<(), Error> {
    write(value, Style::Notation, output)
}

/// Compact JSON, but with `NaN`, infinities, functions and the like in notation.
pub(crate) fn json_line(value: &Value) -> Result<String, Error> {
    to_string(value, Style::LenientJson)
}

/// Appends compact JSON.
#[cfg(feature = "cli")]
pub(crate) fn write_json(value: &Value, output: &mut String) -> Result<(), Error> {
    write(value, Style::Json, output)
}

/// The start of a value's notation. It costs little whatever the value, resolved or not.
pub(crate) fn preview(value: &Value) -> String {
    abridged(value, PREVIEW_CHARACTERS)
}

pub(super) fn to_string(value: &Value, style: Style) -> Result<String, Error> {
    let is_container = matches!(value.view(), View::Array(_) | View::Object(_));
    let mut output = String::with_capacity(if is_container { FIRST_CAPACITY } else { 0 });
    write(value, style, &mut output)?;
    Ok(output)
}

fn write(value: &Value, style: Style, output: &mut String) -> Result<(), Error> {
    let most = MAX_STRING_BYTES.min(allowance());
    let room = most.saturating_sub(output.len()) as u64;
    let first_stop = most.min(output.len() + MEASURE_AFTER_BYTES);
    let mut printer = Printer { output, path: SmallVec::new(), longest_string: MAX_STRING_BYTES };
    printer.begin(value, style)?;
    if printer.run(first_stop)?
        || (least_length(value).is_some_and(|length| length <= room) && printer.run(most)?)
    {
        return Ok(());
    }
    check_fits(MAX_STRING_BYTES)?;
    Err(ErrorKind::LimitExceeded
        .because(format!("text may be at most {MAX_STRING_BYTES} bytes long, and this value's is longer"))
        .hint("write the value out in parts"))
}

/// A length that the printed form reaches in any style, or `None` if it has no end.
pub(crate) fn least_length(value: &Value) -> Option<u64> {
    let start = |value: &Value| match value.view() {
        View::String(string) => string.len() as u64,
        View::Integer(integer) => u64::from(integer.unsigned_abs().checked_ilog10().unwrap_or(0)) + 1,
        View::Double(_) if let Some(long) = value.as_long_integer() => long.as_str().len() as u64,
        View::Array(_) | View::Object(_) => 1,
        _ => 3,
    };
    walk::summarize(value, start, |length, key, child| {
        length.saturating_add(child).saturating_add(key.map_or(1, |key| key.as_str().len() as u64 + 2))
    })
}

fn abridged(value: &Value, characters: usize) -> String {
    // Beyond this many bytes there are surely more characters than wanted.
    let bytes = (characters + 2) * char::MAX.len_utf8();
    let mut output = String::new();
    let mut printer = Printer { output: &mut output, path: SmallVec::new(), longest_string: bytes };
    // Notation refuses no value.
    let _ = printer.begin(value, Style::Notation).and_then(|()| printer.run(bytes));
    cut(output, characters)
}

fn cut(mut text: String, characters: usize) -> String {
    if let Some((end, _)) = text.char_indices().nth(characters) {
        text.truncate(end);
        text.push('…');
    }
    text
}

struct Printer<'a, 'o> {
    output: &'o mut String,
    path: SmallVec<[Open<'a>; 4]>,
    /// Strings are cut to this many bytes. Output that has a cut string is itself cut or refused.
    longest_string: usize,
}

/// Something whose opening has been printed.
enum Open<'a> {
    Container {
        children: Children<'a>,
        style: Style,
        started: bool,
    },
    /// A function, with its code unless that has been begun.
    Function(Option<&'a Value>),
}

impl<'a> Printer<'a, '_> {
    /// Prints until the end, giving true, or until the output is longer than `limit`.
    fn run(&mut self, limit: usize) -> Result<bool, Error> {
        while self.output.len() <= limit {
            match self.path.last_mut() {
                None => return Ok(true),
                Some(Open::Function(code)) => match code.take() {
                    Some(code) => self.begin(code, Style::Notation)?,
                    None => self.close('}'),
                },
                Some(Open::Container { children, style, started }) => {
                    let Some((key, child)) = children.next() else {
                        let bracket = if matches!(children, Children::Elements(_)) { ']' } else { '}' };
                        self.close(bracket);
                        continue;
                    };
                    let style = *style;
                    if std::mem::replace(started, true) {
                        self.separator(',', style);
                    }
                    if let Some(key) = key.map(Text::as_str) {
                        self.string(key, style);
                        self.separator(':', style);
                    }
                    self.begin(child, style)?;
                }
            }
        }
        Ok(false)
    }

    /// Prints a leaf, or the opening of anything else.
    #[inline]
    fn begin(&mut self, value: &'a Value, style: Style) -> Result<(), Error> {
        match value.view() {
            View::Null => self.output.push_str("null"),
            View::Boolean(boolean) => self.output.push_str(if boolean { "true" } else { "false" }),
            View::Double(double) if style == Style::Json && !double.is_finite() => {
                return Err(not_json(value));
            }
            View::Integer(_) | View::Double(_) => number::write(value, self.output),
            View::String(string) => self.string(string, style),
            View::Array(array) => self.open('[', Children::Elements(array.iter()), style),
            View::Object(object) => self.open('{', Children::Entries(object.iter()), style),
            _ if style == Style::Json => return Err(not_json(value)),
            View::Function(function) => {
                self.output.push_str("{$closure: {...}, $code: ");
                self.path.push(Open::Function(Some(function.code())));
            }
            View::Native(native) => self.named("{$closure: {...}, $code: ", Some(native.name)),
            View::Channel(channel) => self.named("{$chan: ", channel.name()),
            View::Handle(handle) => self.output.extend(["{$", handle.kind(), ": ...}"]),
            View::Unresolved(_) => self.output.push_str("..."),
        }
        Ok(())
    }

    #[inline]
    fn open(&mut self, bracket: char, children: Children<'a>, style: Style) {
        self.output.push(bracket);
        self.path.push(Open::Container { children, style, started: false });
    }

    #[inline]
    fn close(&mut self, bracket: char) {
        self.output.push(bracket);
        self.path.pop();
    }

    #[inline]
    fn separator(&mut self, separator: char, style: Style) {
        self.output.push(separator);
        if style == Style::Notation {
            self.output.push(' ');
        }
    }

    fn named(&mut self, opening: &str, name: Option<&str>) {
        self.output.push_str(opening);
        match name {
            Some(name) => self.string(name, Style::Notation),
            None => self.output.push_str("null"),
        }
        self.output.push('}');
    }

    #[inline]
    fn string(&mut self, string: &str, style: Style) {
        let string = &string[..string.ceil_char_boundary(self.longest_string)];
        if style == Style::Notation && reads_back_unquoted(string) {
            self.output.push_str(string);
        } else {
            write_quoted(string, self.output);
        }
    }
}

#[cold]
fn not_json(value: &Value) -> Error {
    ErrorKind::NotJson.because(format!("JSON has no way to write {}", value.describe()))
}

fn reads_back_unquoted(string: &str) -> bool {
    let needs_quotes = |character: char| {
        is_reserved(character)
            || character.is_whitespace()
            || character.is_control()
            || character == '\u{FEFF}'
    };
    !(matches!(string, "" | "null" | "true" | "false")
        || string.starts_with('@')
        || string.starts_with("#!")
        || string.contains(needs_quotes)
        || string.starts_with("//")
        || string.starts_with("/*")
        || !matches!(number::parse(string), Err(number::ParseError::NotANumber)))
        && (string.is_ascii() || unicode_normalization::is_nfkc(string))
}

/// Appends a JSON string, which is also a Jaspr string.
#[inline]
fn write_quoted(mut string: &str, output: &mut String) {
    output.push('"');
    while let Some(offset) = string.bytes().position(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        output.push_str(&string[..offset]);
        match string.as_bytes()[offset] {
            b'"' => output.push_str("\\\""),
            b'\\' => output.push_str("\\\\"),
            b'\n' => output.push_str("\\n"),
            b'\r' => output.push_str("\\r"),
            b'\t' => output.push_str("\\t"),
            0x08 => output.push_str("\\b"),
            0x0C => output.push_str("\\f"),
            control => {
                // Writing to a string cannot fail.
                let _ = write!(output, "\\u{control:04x}");
            }
        }
        string = &string[offset + 1..];
    }
    output.push_str(string);
    output.push('"');
}

impl Value {
    /// One of the six JSON types. Opaque values count as objects.
    pub(crate) fn type_name(&self) -> &'static str {
        match self.view() {
            View::Null => "null",
            View::Boolean(_) => "boolean",
            View::Integer(_) | View::Double(_) => "number",
            View::String(_) => "string",
            View::Array(_) => "array",
            _ => "object",
        }
    }

    /// A noun phrase for a message, such as "the number 5" or "a channel".
    pub(crate) fn describe(&self) -> String {
        match self.view() {
            View::Null => "null".into(),
            View::String(string) => {
                let start = string.chars().take(PREVIEW_CHARACTERS + 1).collect();
                let mut phrase = String::from("the string ");
                write_quoted(&cut(start, PREVIEW_CHARACTERS), &mut phrase);
                phrase
            }
            View::Function(_) | View::Native(_) => "a function".into(),
            View::Channel(_) => "a channel".into(),
            View::Handle(handle) => {
                let article = if handle.kind().starts_with(['a', 'e', 'i', 'o', 'u']) { "an" } else { "a" };
                format!("{article} {}", handle.kind())
            }
            View::Unresolved(_) => "an unresolved value".into(),
            _ => format!("the {} {}", self.type_name(), preview(self)),
        }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&abridged(self, DEBUG_CHARACTERS))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        Value::from(self.clone()).fmt(formatter)
    }
}
