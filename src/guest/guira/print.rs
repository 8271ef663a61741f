//! Values as text: in Guira's own notation, or as JSON.

use std::fmt::Write;

use super::data::{Foreign, GRAINS, Kind, is_nil, marked, parts};
use super::intrinsics::Intrinsic;
use super::number::Number;
use crate::guest::evaluator::held;
use crate::value::print::least_length;
use crate::value::{Array, Error, ErrorKind, MAX_STRING_BYTES, Value, json_line, memory};

/// The bytes of a value that a message shows.
const PREVIEW_BYTES: usize = 60;

/// A number that takes more work than this to write is not shown in a message.
const PREVIEW_WORK: usize = 1 << 12;

/// No value is shorter in Guira's notation than in Jaspr's by more than this factor.
const MOST_SHRINKAGE: u64 = 16;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Notation,
    /// With `marks_strings`, a string is `["", text]`, which tells it from a symbol.
    Json {
        marks_strings: bool,
    },
}

pub(super) struct Printer {
    pub(super) text: String,
    /// What the numbers took, beyond their length.
    pub(super) work: usize,
    style: Style,
    is_preview: bool,
    /// The open lists: the items, what ends them, and the position of the next.
    path: Vec<(Array, Value, usize)>,
}

/// Refuses a string that would be too long, before it is made.
pub(super) fn check_length(bytes: usize) -> Result<(), Error> {
    if bytes > MAX_STRING_BYTES {
        let why = format!("a string may have at most {MAX_STRING_BYTES} bytes");
        return Err(ErrorKind::LimitExceeded.because(why));
    }
    memory::check_fits(bytes)
}

/// The beginning of a value, for a message.
pub(super) fn preview(value: &Value) -> String {
    let mut printer = Printer { is_preview: true, ..Printer::new(Style::Notation) };
    if printer.value(value).is_err() {
        printer.text.push('…');
    }
    printer.text
}

impl Printer {
    pub(super) fn new(style: Style) -> Printer {
        Printer { text: String::new(), work: 0, style, is_preview: false, path: Vec::new() }
    }

    pub(super) fn push(&mut self, piece: &str) -> Result<(), Error> {
        if self.is_preview && self.text.len() + piece.len() > PREVIEW_BYTES {
            self.text.push_str(&piece[..piece.floor_char_boundary(PREVIEW_BYTES - self.text.len())]);
            return Err(ErrorKind::LimitExceeded.because("the preview is full"));
        }
        check_length(self.text.len() + piece.len())?;
        self.text.push_str(piece);
        Ok(())
    }

    /// Writes all of `value`, however long that takes.
    pub(super) fn value(&mut self, value: &Value) -> Result<(), Error> {
        self.begin(value.clone())?;
        while self.is_busy() {
            self.advance()?;
        }
        Ok(())
    }

    /// Begins on `value` as `to-string` writes it: in Guira's notation, a string on its own has no quotes.
    pub(super) fn begin_plainly(&mut self, value: Value) -> Result<(), Error> {
        if let (Style::Notation, Some(text)) = (self.style, value.as_str()) {
            return self.push(text);
        }
        // A small value whose parts are shared can stand for more text than there is room for.
        let least = least_length(&value).map_or(0, |length| length / MOST_SHRINKAGE);
        check_length(usize::try_from(least).unwrap_or(usize::MAX))?;
        self.begin(value)
    }

    fn begin(&mut self, mut value: Value) -> Result<(), Error> {
        let is_json = self.style != Style::Notation;
        while !is_json
            && let Some((name, inner)) = marked(&value)
            && let Some((mark, _)) = GRAINS.iter().find(|grain| grain.1 == name)
        {
            self.push(mark.encode_utf8(&mut [0; 4]))?;
            value = inner.clone();
        }
        let Some((items, end)) = parts(&value) else { return self.atom(&value) };
        self.path.push((items.clone(), end.clone(), 0));
        self.push(if is_json && !is_nil(end) { r#"{"list":["# } else { "[" })
    }

    /// Whether a value has been begun and not finished.
    pub(super) fn is_busy(&self) -> bool {
        !self.path.is_empty()
    }

    /// Begins on the next item of the innermost list, or closes that.
    pub(super) fn advance(&mut self) -> Result<(), Error> {
        let Some((items, end, next)) = self.path.pop() else { return Ok(()) };
        let Some(item) = items.get(next).cloned() else { return self.close(&end) };
        self.path.push((items, end, next + 1));
        if next > 0 {
            self.push(if self.style == Style::Notation { " " } else { "," })?;
        }
        self.begin(item)
    }

    fn close(&mut self, end: &Value) -> Result<(), Error> {
        if is_nil(end) {
            return self.push("]");
        }
        let (before, after) =
            if self.style == Style::Notation { (" . ", "]") } else { (r#"],"tail":"#, "}") };
        self.push(before)?;
        self.atom(end)?;
        self.push(after)
    }

    fn atom(&mut self, value: &Value) -> Result<(), Error> {
        if let Some(number) = Number::of(value) {
            return self.number(&number);
        }
        let (kind, mut label) = (Kind::of(value), String::new());
        let text = value.as_str().unwrap_or_else(|| {
            let name = held::<Intrinsic>(value).map_or("", |intrinsic| intrinsic.entry().name);
            let _ = match kind {
                Kind::Nil => write!(label, "nil"),
                Kind::IntrinsicForm => write!(label, "#intrinsic-form:{name}"),
                Kind::IntrinsicFunction => write!(label, "#intrinsic-function:{name}"),
                Kind::Form => write!(label, "#form"),
                Kind::Function => write!(label, "#function"),
                _ => write!(label, "#{}", held::<Foreign>(value).map_or(value, |held| &held.0).type_name()),
            };
            &label
        });
        match (self.style, kind) {
            (Style::Notation, Kind::String) => {
                ["\"", text, "\""].iter().try_for_each(|piece| self.push(piece))
            }
            (Style::Notation, _) => self.push(text),
            (_, Kind::Nil) => self.push("[]"),
            (Style::Json { marks_strings: true }, Kind::String) => {
                self.push(&format!(r#"["",{}]"#, json_line(value)?))
            }
            _ => self.push(&json_line(&text.into())?),
        }
    }

    fn number(&mut self, number: &Number) -> Result<(), Error> {
        let work = number.cost_with(number);
        self.work += work;
        match number {
            _ if self.is_preview && work > PREVIEW_WORK => self.push("a long number"),
            Number::Ratio(ratio) if self.style != Style::Notation => {
                self.push(&format!(r#"{{"ratio":[{},{}]}}"#, ratio.numerator(), ratio.denominator()))
            }
            _ => self.push(&number.to_string()),
        }
    }
}
