//! Values as Glisp source and as JSON.

use std::borrow::Cow;
use std::fmt::Write;

use super::objects::{Action, Function, is_function};
use super::quote::Tree;
use super::syntax::Parameter;
use super::types::{Type, field_label, field_value, plain};
use crate::guest::evaluator::held;
use crate::value::{Error, ErrorKind, MAX_STRING_BYTES, Value, View, graph, memory};

/// The bytes of a value that a warning quotes.
const PREVIEW_BYTES: usize = 60;

#[derive(Clone)]
pub(super) enum Piece {
    Text(Cow<'static, str>),
    Value(Value),
}

impl From<&'static str> for Piece {
    fn from(text: &'static str) -> Piece {
        Piece::Text(text.into())
    }
}

impl From<String> for Piece {
    fn from(text: String) -> Piece {
        Piece::Text(text.into())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Style {
    Source,
    /// As source inside a tree, where another tree needs no backtick.
    Quoted,
    /// As that, and different for any two things that have no literal.
    Exact,
    Json,
}

pub(super) fn show(value: &Value, style: Style) -> Result<String, Error> {
    let text = write(value, style, MAX_STRING_BYTES.min(memory::allowance()))?;
    check_length(text.len()).map(|()| text)
}

/// Refuses a string of so many bytes, if it is past a limit.
pub(super) fn check_length(bytes: usize) -> Result<(), Error> {
    if bytes > MAX_STRING_BYTES {
        return Err(ErrorKind::LimitExceeded.because("a string would be longer than the limit of 1 GiB"));
    }
    memory::check_fits(bytes)
}

/// The source of a value that the reader made.
pub(super) fn literal(value: &Value) -> String {
    write(value, Style::Source, usize::MAX).unwrap_or_default()
}

/// The start of a value's source, for a message.
pub(super) fn preview(value: &Value) -> String {
    let text = write(value, Style::Source, PREVIEW_BYTES).unwrap_or_default();
    if text.len() <= PREVIEW_BYTES {
        text
    } else {
        format!("{}…", &text[..text.floor_char_boundary(PREVIEW_BYTES)])
    }
}

/// What is written before each type of a signature, the result's included.
pub(super) fn signature_labels(parameters: &[Parameter]) -> impl Iterator<Item = String> {
    let labels = parameters
        .iter()
        .enumerate()
        .map(|(position, parameter)| gap(position, " ").to_owned() + &parameter.label());
    labels.chain(["): ".to_owned()])
}

fn gap(position: usize, separator: &'static str) -> &'static str {
    if position == 0 { "" } else { separator }
}

/// Stops once it has written more than `limit` bytes.
fn write(value: &Value, style: Style, limit: usize) -> Result<String, Error> {
    let mut writer =
        Writer { output: String::new(), pending: vec![(Piece::Value(value.clone()), style)], limit };
    while writer.output.len() <= limit
        && let Some((piece, style)) = writer.pending.pop()
    {
        match piece {
            Piece::Text(text) => writer.output.push_str(&text),
            Piece::Value(value) => writer.value(plain(field_value(&value)), style)?,
        }
    }
    Ok(writer.output)
}

struct Writer {
    output: String,
    /// What is left to write, with the next piece last.
    pending: Vec<(Piece, Style)>,
    limit: usize,
}

impl Writer {
    /// Writes each value after the text that it is paired with.
    fn list<'a>(
        &mut self,
        [opening, closing]: [&'static str; 2],
        members: impl Iterator<Item = (impl Into<Piece>, &'a Value)>,
        style: Style,
    ) {
        self.output.push_str(opening);
        let pieces =
            members.take(self.limit).flat_map(|(label, value)| [label.into(), Piece::Value(value.clone())]);
        self.schedule(pieces.chain([closing.into()]), style);
    }

    fn schedule(&mut self, pieces: impl Iterator<Item = Piece>, style: Style) {
        let start = self.pending.len();
        self.pending.extend(pieces.map(|piece| (piece, style)));
        self.pending[start..].reverse();
    }

    fn value(&mut self, value: &Value, style: Style) -> Result<(), Error> {
        let (is_json, output) = (style == Style::Json, &mut self.output);
        let separator = if is_json { "," } else { " " };
        match (value.view(), value.as_double()) {
            (_, Some(number)) if is_json && !number.is_finite() => output.push_str("null"),
            (_, Some(number)) => output.push_str(ryu_js::Buffer::new().format(number)),
            (View::Null, _) => output.push_str(if is_json { "null" } else { "()" }),
            (View::Boolean(boolean), _) => output.push_str(if boolean { "true" } else { "false" }),
            (View::String(string), _) => {
                output.push_str(&quoted(&string[..string.ceil_char_boundary(self.limit)]))
            }
            (View::Array(elements), _) => {
                let members = elements.iter().enumerate().map(|(at, element)| (gap(at, separator), element));
                self.list(["[", "]"], members, style);
            }
            (View::Object(fields), _) => {
                let members = fields.iter().enumerate().map(|(at, (key, field))| {
                    let label = if is_json { quoted(key.as_str()) + ":" } else { field_label(key, field) };
                    (gap(at, separator).to_owned() + &label, field)
                });
                self.list(["{", "}"], members, style);
            }
            _ if is_json => output.push_str(&quoted(&show(value, Style::Source)?)),
            _ => self.object(value, style),
        }
        Ok(())
    }

    fn object(&mut self, value: &Value, style: Style) {
        if let Some(Tree(pieces)) = held(value) {
            self.output.push_str(if style == Style::Source { "`" } else { "" });
            let style = if style == Style::Source { Style::Quoted } else { style };
            return self.schedule(pieces.iter().take(self.limit).cloned(), style);
        }
        match held(value) {
            Some(Type::Simple(simple)) => self.output.push_str(simple.name()),
            Some(Type::Enum(members)) => {
                self.list(["(enum", ")"], members.iter().map(|member| (" ", member)), style)
            }
            Some(Type::Vector(members)) => {
                let label = |at| gap(at, " ").to_owned() + if at + 1 == members.len() { "..." } else { "" };
                self.list(
                    ["[", "]"],
                    members.iter().enumerate().map(|(at, member)| (label(at), member)),
                    style,
                );
            }
            Some(Type::Function(parameters, types)) => {
                self.list(["(=> (", ")"], signature_labels(parameters).zip(types), style);
            }
            _ => {
                let kind = match held::<Action>(value) {
                    Some(_) => "IO",
                    None if is_function(value) => "function",
                    None => value.type_name(),
                };
                let identity = held(value).map(Function::identity).or_else(|| graph::identity(value));
                let identity =
                    identity.filter(|_| style == Style::Exact).map(|identity| identity.to_string());
                self.output.extend(["<", kind, &identity.unwrap_or_default(), ">"]);
            }
        }
    }
}

/// A string with only the escapes that both Glisp and JSON have.
pub(super) fn quoted(string: &str) -> String {
    let mut output = String::from('"');
    for character in string.chars() {
        match character {
            '\n' => output.push_str("\\n"),
            '\r' => output.push_str("\\r"),
            '\t' => output.push_str("\\t"),
            '"' | '\\' => output.extend(['\\', character]),
            ..' ' => drop(write!(output, "\\u{:04x}", u32::from(character))),
            _ => output.push(character),
        }
    }
    output + "\""
}
