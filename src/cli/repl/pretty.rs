//! Values for a person to read: Jaspr notation in colour, wrapped to the terminal, and cut if huge.
//!
//! The limits bound the work as well as the text, so the size and depth of a value cost nothing.

use anstyle::{AnsiColor, Style};
use unicode_width::UnicodeWidthStr;

use crate::cli::style::{CODE, FAINT, Look};
use crate::value::{Value, View, notation, preview};

/// Parts of one array or object, and of the whole value: a few screens.
const MOST_PARTS: usize = 100;
const MOST_PARTS_IN_ALL: usize = 500;
/// Beyond this the indentation leaves little of a line.
const MOST_LEVELS: usize = 16;
/// Characters of a string that is the whole value, and of one within it.
const LONGEST_STRING: usize = 4000;
const LONGEST_INNER_STRING: usize = 200;

const INDENT: usize = 2;

/// `value`, which is fully resolved, with no line end after it.
pub(super) fn pretty(value: &Value, look: Look) -> String {
    let shape = Shaper { look, parts_left: MOST_PARTS_IN_ALL }.shape(value, 0);
    let mut text = String::new();
    shape.write(0, look.width, &mut text);
    text
}

/// A part of a value, ready to be laid out.
struct Shape {
    /// Its key if it has one, then all of a leaf or the opening bracket of anything else.
    opening: String,
    parts: Vec<Shape>,
    closing: &'static str,
    /// The columns that it takes on one line.
    width: usize,
}

struct Shaper {
    look: Look,
    parts_left: usize,
}

impl Shaper {
    fn leaf(&self, style: Style, text: &str) -> Shape {
        Shape { opening: self.look.paint(style, text), parts: Vec::new(), closing: "", width: text.width() }
    }

    fn shape(&mut self, value: &Value, level: usize) -> Shape {
        match value.view() {
            View::Array(array) => {
                self.container(["[", "]"], array.len(), array.iter().map(|part| (None, part)), level)
            }
            View::Object(object) => {
                let entries = object.iter().map(|(key, part)| (Some(key.as_str()), part));
                self.container(["{", "}"], object.len(), entries, level)
            }
            View::String(string) => {
                let longest = if level == 0 { LONGEST_STRING } else { LONGEST_INNER_STRING };
                self.leaf(AnsiColor::Green.on_default(), &abridged(string, longest))
            }
            View::Integer(_) | View::Double(_) => self.leaf(AnsiColor::Yellow.on_default(), &preview(value)),
            View::Null | View::Boolean(_) => self.leaf(AnsiColor::Magenta.on_default(), &preview(value)),
            _ => self.leaf(AnsiColor::Blue.on_default(), &preview(value)),
        }
    }

    fn container<'a>(
        &mut self,
        [opening, closing]: [&'static str; 2],
        length: usize,
        entries: impl Iterator<Item = (Option<&'a str>, &'a Value)>,
        level: usize,
    ) -> Shape {
        let mut parts = Vec::new();
        for (key, value) in entries.take(if level < MOST_LEVELS { MOST_PARTS } else { 0 }) {
            let Some(left) = self.parts_left.checked_sub(1) else { break };
            self.parts_left = left;
            let mut part = self.shape(value, level + 1);
            if let Some(key) = key.map(|key| abridged(key, LONGEST_INNER_STRING)) {
                part.width += key.width() + ": ".len();
                part.opening = format!("{}: {}", self.look.paint(CODE, key), part.opening);
            }
            parts.push(part);
        }
        if parts.len() < length {
            parts.push(self.leaf(FAINT, &format!("… {} more", length - parts.len())));
        }
        let width = parts.iter().map(|part| part.width + ", ".len()).sum::<usize>().max(2);
        Shape { opening: opening.to_owned(), parts, closing, width }
    }
}

fn abridged(string: &str, longest: usize) -> String {
    let end = string.char_indices().nth(longest).map_or(string.len(), |(end, _)| end);
    let shown = notation(&string[..end].into()).unwrap_or_default();
    if end < string.len() { format!("{shown}… {} more bytes", string.len() - end) } else { shown }
}

impl Shape {
    /// Writes it from the column `indent`, on one line if it fits before `width` with a comma after it.
    fn write(&self, indent: usize, width: usize, text: &mut String) {
        let is_broken = !self.parts.is_empty() && indent + self.width >= width;
        // The leaves of an array fill their lines. Anything else has a line to itself.
        let fills = self.closing == "]" && self.parts.iter().all(|part| part.parts.is_empty());
        let new_line = |indent, text: &mut String| *text += &format!("\n{:indent$}", "");
        let mut column = 0;
        *text += &self.opening;
        for (position, part) in self.parts.iter().enumerate() {
            if position > 0 {
                text.push(',');
            }
            if is_broken && (position == 0 || !fills || column + part.width >= width) {
                column = indent + INDENT;
                new_line(column, text);
            } else if position > 0 {
                text.push(' ');
            }
            part.write(indent + INDENT, if is_broken { width } else { usize::MAX }, text);
            column += part.width + ", ".len();
        }
        if is_broken {
            new_line(indent, text);
        }
        *text += self.closing;
    }
}
