//! From bytes to the protocol's lines and columns, and back.

use std::ops::Range;
use std::sync::Arc;

use lsp_types::Position;

use crate::syntax::Source;
use crate::tools::navigation::{FileId, View};

/// What a column counts.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Encoding {
    Utf8,
    #[default]
    Utf16,
    Utf32,
}

impl Encoding {
    pub(super) fn named(name: &str) -> Option<Encoding> {
        [Encoding::Utf8, Encoding::Utf16, Encoding::Utf32].into_iter().find(|it| it.name() == name)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Encoding::Utf8 => "utf-8",
            Encoding::Utf16 => "utf-16",
            Encoding::Utf32 => "utf-32",
        }
    }

    fn units(self, character: char) -> usize {
        match self {
            Encoding::Utf8 => character.len_utf8(),
            Encoding::Utf16 => character.len_utf16(),
            Encoding::Utf32 => 1,
        }
    }

    pub(super) fn length(self, text: &str) -> u32 {
        text.chars().map(|character| self.units(character)).sum::<usize>() as u32
    }

    /// A position past the end of its line is at that end, and one inside a character is before it.
    pub(super) fn offset(self, text: &str, position: Position) -> usize {
        let Some(start) = line_starts(text).nth(position.line as usize) else { return text.len() };
        let mut left = Some(position.character as usize);
        let is_past = |character| {
            left = left.and_then(|left| left.checked_sub(self.units(character)));
            left.is_none() || matches!(character, '\r' | '\n')
        };
        text[start..].find(is_past).map_or(text.len(), |length| start + length)
    }
}

/// A line ends in LF, CRLF or CR.
fn line_starts(text: &str) -> impl Iterator<Item = usize> {
    let bytes = text.as_bytes();
    let ends = memchr::memchr2_iter(b'\n', b'\r', bytes).filter(|end| !bytes[*end..].starts_with(b"\r\n"));
    std::iter::once(0).chain(ends.map(|end| end + 1))
}

/// Converts positions in one text, each in logarithmic time however long its line is.
pub(super) struct Lines {
    source: Arc<Source>,
    encoding: Encoding,
    starts: Vec<usize>,
    /// After each character that has more bytes than units: its end, and how many more the text has had so far.
    excess: Vec<(usize, usize)>,
    /// The units of a byte-order mark that the editor has and the text has not.
    mark: u32,
}

impl Lines {
    pub(super) fn of(view: &View, file: FileId, encoding: Encoding) -> Lines {
        let (source, text) = (view[file].source.clone(), view[file].source.text());
        let (mut excess, mut total) = (Vec::new(), 0);
        if encoding != Encoding::Utf8 && !text.is_ascii() {
            for (offset, character) in text.char_indices().filter(|(_, character)| !character.is_ascii()) {
                total += character.len_utf8() - encoding.units(character);
                excess.push((offset + character.len_utf8(), total));
            }
        }
        let mark = if view.has_open_mark(file) { encoding.length("\u{FEFF}") } else { 0 };
        Lines { source, encoding, starts: line_starts(text).collect(), excess, mark }
    }

    fn position(&self, offset: usize) -> Position {
        let offset = self.source.text().floor_char_boundary(offset);
        let units = |offset: usize| {
            let earlier = &self.excess[..self.excess.partition_point(|(end, _)| *end <= offset)];
            offset - earlier.last().map_or(0, |(_, total)| *total)
        };
        let line = self.starts.partition_point(|start| *start <= offset) - 1;
        let column = (units(offset) - units(self.starts[line])) as u32;
        Position::new(line as u32, if line == 0 { column + self.mark } else { column })
    }

    pub(super) fn range(&self, bytes: &Range<usize>) -> lsp_types::Range {
        lsp_types::Range::new(self.position(bytes.start), self.position(bytes.end))
    }

    /// As much of `bytes` as is on its first line.
    pub(super) fn on_one_line(&self, bytes: Range<usize>) -> Range<usize> {
        let next = self.starts.get(self.starts.partition_point(|start| *start <= bytes.start));
        bytes.start..next.map_or(bytes.end, |next| bytes.end.min(next - 1))
    }

    pub(super) fn offset(&self, Position { line, character }: Position) -> usize {
        let character = if line == 0 { character.saturating_sub(self.mark) } else { character };
        self.encoding.offset(self.source.text(), Position { line, character })
    }
}
