//! Rows from the bytes of a CSV file: what comes before the header, the header, and the width of each row.

use std::borrow::Cow;

use super::decoding::{CHARSET_HINT, Decoding, Refusal};
use super::formulas::without_guard;
use super::records::{Lack, MAX_COLUMNS, Record, Records};
use super::settings::{Settings, as_delimiter, repeated};
use super::{delimiter, invalid};
use crate::syntax::unify_line_ends;
use crate::value::memory::check_fits;
use crate::value::{Error, ErrorKind, Layout, Object, Text, Value, preview};

const QUOTES_HINT: &str =
    "write a quote within quotes twice; the option {quotes: false} reads quotes as text";

/// What comes in place of a row.
pub(super) struct Fault {
    pub(super) error: Error,
    /// Otherwise only this row is lost.
    pub(super) ends_table: bool,
}

impl From<Error> for Fault {
    fn from(error: Error) -> Fault {
        Fault { error, ends_table: true }
    }
}

pub(super) struct Table {
    settings: Settings,
    decoding: Decoding,
    /// What has been decoded and not yet read.
    text: String,
    is_complete: bool,
    refusal: Option<Refusal>,
    /// Those that were dropped before the first record.
    lines_dropped: usize,
    /// None until the delimiter is known.
    records: Option<Records>,
    /// None until the first record is read.
    shape: Option<Shape>,
}

impl Table {
    pub(super) fn new(settings: Settings) -> Table {
        Table {
            decoding: Decoding::new(settings.charset),
            settings,
            text: String::new(),
            is_complete: false,
            refusal: None,
            lines_dropped: 0,
            records: None,
            shape: None,
        }
    }

    /// Takes more bytes, once [`next`](Self::next) has given none. An empty piece is the end.
    pub(super) fn push(&mut self, piece: &[u8]) {
        self.records.iter_mut().for_each(|records| records.discard_read(&mut self.text));
        self.refusal = self.decoding.push(piece, &mut self.text).err();
        self.is_complete = piece.is_empty();
    }

    /// The next row. None if more bytes are needed, or at the end.
    pub(super) fn next(&mut self) -> Result<Option<Value>, Fault> {
        if let Some(Refusal { why, hint }) = &self.refusal {
            return Err(invalid(1, "NotText", why, *hint).into());
        } else if self.records.is_none() {
            self.records = self.open()?;
        }
        let Table { settings, decoding, text, is_complete, records: Some(records), shape, .. } = self else {
            return Ok(None);
        };
        loop {
            let outcome = records.advance(text, *is_complete);
            let record = &records.record;
            check_size(record.line, records.record_bytes(), settings)?;
            match outcome {
                Ok(()) => {}
                Err(Lack::Ended | Lack::NeedsText) => return Ok(None),
                Err(Lack::TooWide) => {
                    return Err(too_large(record.line, &format!("has more than {MAX_COLUMNS} cells")).into());
                }
            }
            if let Some(line) = record.unclosed_quote {
                let why = "a quote is not closed at the end of its cell";
                return Err(invalid(line, "UnclosedQuote", why, QUOTES_HINT).into());
            } else if let Some(error) = flaw(records, text, decoding) {
                // No row can be read without the header.
                return Err(Fault { error, ends_table: shape.is_none() && settings.has_header });
            } else if record.is_blank() {
                continue;
            }
            let cells = record.cells().map(|cell| cell_text(cell, records.ends_lines_with_return, settings));
            let shape = match shape {
                Some(shape) => shape,
                None if settings.has_header => {
                    *shape = Some(Shape::of_header(record, cells, settings)?);
                    // A file that was typed as `a, b, c` is so throughout.
                    records.skips_spaces = settings.trims || record.spaced_cells + 1 == record.width();
                    continue;
                }
                None => shape.insert(Shape::without_header(record, settings)),
            };
            return shape
                .row(record, cells, settings)
                .map(Some)
                .map_err(|error| Fault { error, ends_table: false });
        }
    }

    /// Drops a `sep=` line and those that are to be skipped, and finds the delimiter. None if more text is needed.
    fn open(&mut self) -> Result<Option<Records>, Error> {
        let mut rest = self.text.as_str();
        let is_past_preamble = loop {
            if self.lines_dropped >= self.settings.skipped_lines.max(1)
                || (rest.is_empty() && self.is_complete)
            {
                break true;
            }
            let Some((line, after)) = split_line(rest, self.is_complete) else { break false };
            let announced = announced_delimiter(line).filter(|_| self.lines_dropped == 0);
            if announced.is_none() && self.settings.skipped_lines == 0 {
                break true;
            }
            self.settings.delimiter = self.settings.delimiter.or(announced);
            (rest, self.lines_dropped) = (after, self.lines_dropped + 1);
        };
        self.text.drain(..self.text.len() - rest.len());
        let (line, has_quotes) = (self.lines_dropped + 1, self.settings.has_quotes);
        if !is_past_preamble {
            return check_size(line, self.text.len(), &self.settings).map(|()| None);
        }
        let detect = || delimiter::detect(&self.text, self.is_complete, has_quotes, line);
        let delimiter = self.settings.delimiter.map(Ok).or_else(detect).transpose()?;
        let Some(delimiter) = delimiter else { return Ok(None) };
        let mut records = Records::new(delimiter, has_quotes, line);
        records.skips_spaces = self.settings.has_header || self.settings.trims;
        Ok(Some(records))
    }
}

/// What is wrong with the text of the last record, whose end is not in doubt.
fn flaw(records: &Records, text: &str, decoding: &mut Decoding) -> Option<Error> {
    let (record, span) = (&records.record, records.span());
    if let Some(offset) = decoding.take_bad_bytes(text, span.clone()) {
        let line = record.line + unify_line_ends(&text[span.start..offset]).matches('\n').count();
        let why = format!("the text is not valid {}", decoding.charset());
        return Some(invalid(line, "BadBytes", &why, CHARSET_HINT));
    }
    Some(invalid(
        record.text_after_quote?,
        "TextAfterQuote",
        "a cell goes on after its closing quote",
        QUOTES_HINT,
    ))
}

/// The first line and what follows it. None if that cannot be told yet.
fn split_line(text: &str, is_complete: bool) -> Option<(&str, &str)> {
    let end = memchr::memchr2(b'\r', b'\n', text.as_bytes()).unwrap_or(text.len());
    let (line, rest) = text.split_at(end);
    let after = rest.strip_prefix("\r\n").or(rest.get(1..)).unwrap_or_default();
    (is_complete || !matches!(rest, "" | "\r")).then_some((line, after))
}

/// That of a line such as `sep=;`, which may be in quotes, and padded like any other row.
fn announced_delimiter(line: &str) -> Option<u8> {
    let line = line.strip_prefix('"').unwrap_or(line);
    let (_, rest) =
        line.split_at_checked("sep=".len()).filter(|(start, _)| start.eq_ignore_ascii_case("sep="))?;
    let (delimiter, padding) = rest.split_at_checked(1)?;
    let is_padding = |byte| b"\" ".contains(&byte) || delimiter::CANDIDATES.contains(&byte);
    as_delimiter(delimiter)
        .filter(|delimiter| !delimiter.is_ascii_alphanumeric() && padding.bytes().all(is_padding))
}

fn check_size(line: usize, bytes: usize, settings: &Settings) -> Result<(), Error> {
    if bytes <= settings.max_record_bytes {
        return check_fits(bytes);
    }
    let error = too_large(line, &format!("is longer than {} bytes", settings.max_record_bytes));
    Err(error.hint("look for a quote that is not closed, or raise the option `max-record-bytes`"))
}

fn too_large(line: usize, how: &str) -> Error {
    ErrorKind::LimitExceeded
        .because(format!("the CSV record at line {line} {how}"))
        .with("line", line)
        .with("cause", "TooLarge")
}

fn cell_text<'a>(cell: &'a str, ends_lines_with_return: bool, settings: &Settings) -> Cow<'a, str> {
    let cell = if settings.trims { cell.trim() } else { cell };
    let cell = if settings.has_formulas { cell } else { without_guard(cell) };
    if ends_lines_with_return { unify_line_ends(cell) } else { cell.into() }
}

/// What the rows must be like.
struct Shape {
    /// The keys of a row. None if rows are arrays.
    layout: Option<Layout>,
    /// For each column up to the last that is kept, whether it is. One without a name must be empty.
    kept: Vec<bool>,
    /// The line and the width of the first record.
    line: usize,
    width: usize,
    /// The first record names so few columns that it may be a title.
    may_be_title: bool,
    /// The width of the first row, which may have more empty cells at its end than the header.
    first_row_width: Option<usize>,
}

impl Shape {
    fn new(record: &Record, names: Option<Vec<Text>>, kept: Vec<bool>) -> Shape {
        let (line, width) = (record.line, record.width());
        Shape {
            layout: names.map(Layout::new),
            kept,
            line,
            width,
            may_be_title: false,
            first_row_width: None,
        }
    }

    fn without_header(record: &Record, settings: &Settings) -> Shape {
        let width = settings.columns.as_ref().map_or(record.width(), Vec::len);
        Shape { width, ..Shape::new(record, settings.columns.clone(), vec![true; width]) }
    }

    fn of_header<'a>(
        record: &Record,
        cells: impl Iterator<Item = Cow<'a, str>>,
        settings: &Settings,
    ) -> Result<Shape, Error> {
        if let Some(columns) = &settings.columns {
            let cells: Vec<_> = cells.collect();
            if !settings.is_header_said
                && !cells.iter().map(|cell| cell.trim()).eq(columns.iter().map(|name| name.as_str().trim()))
            {
                let why = "the first row differs from the option `columns`, so it may be a header or data";
                let hint = "say {header: false} if it is data, or {header: true} if `columns` replaces it";
                return Err(invalid(record.line, "AmbiguousHeader", why, hint));
            }
            return Ok(Shape::without_header(record, settings));
        }
        let is_quoted = record.quoted_cells > 0;
        let mut names: Vec<Text> =
            cells.map(|cell| if is_quoted { &cell } else { cell.trim() }.into()).collect();
        names.truncate(names.iter().rposition(|name| !name.as_str().is_empty()).map_or(1, |last| last + 1));
        let mut kept: Vec<bool> = names.iter().map(|name| !name.as_str().is_empty()).collect();
        // R and pandas write the labels of the rows under an empty name.
        kept[0] |=
            kept[1..].iter().all(|is_named| *is_named) && (names.len() > 2 || names.len() == record.width());
        let names: Vec<Text> =
            names.into_iter().zip(&kept).filter(|(_, kept)| **kept).map(|(name, _)| name).collect();
        if let Some(name) = repeated(&names) {
            let cause = format!("the header has the column `{}` twice", preview(name.as_value()));
            let hint = "name the columns with the option `columns` and {header: true}; if there is no header, say {header: false}";
            return Err(invalid(record.line, "RepeatedColumn", &cause, hint));
        }
        Ok(Shape { may_be_title: names.len() == 1, ..Shape::new(record, Some(names), kept) })
    }

    fn row<'a>(
        &mut self,
        record: &Record,
        cells: impl Iterator<Item = Cow<'a, str>>,
        settings: &Settings,
    ) -> Result<Value, Error> {
        let is_first = self.first_row_width.is_none();
        let widest = self.width.max(*self.first_row_width.get_or_insert(record.width()));
        let is_kept = |column: usize| {
            self.kept.get(column).copied().unwrap_or(self.layout.is_none() && settings.is_ragged)
        };
        let (mut values, mut unnamed) = (Vec::with_capacity(self.kept.len()), None);
        for (column, cell) in cells.enumerate() {
            if is_kept(column) {
                values.push(Value::from(&*cell));
            } else if !cell.trim().is_empty() {
                unnamed = unnamed.or(Some(column));
            }
        }
        if !settings.is_ragged && (unnamed.is_some() || !(self.kept.len()..=widest).contains(&record.width()))
        {
            return Err(self.misfit(record, unnamed, is_first, settings));
        }
        let Some(layout) = &self.layout else { return Ok(values.into()) };
        values.resize(layout.len(), "".into());
        Ok(Object::take_from(layout, &mut values).into())
    }

    /// `unnamed` is the first column that has text and no name.
    fn misfit(&self, record: &Record, unnamed: Option<usize>, is_first: bool, settings: &Settings) -> Error {
        let cells = |count: usize| format!("{count} {}", if count == 1 { "cell" } else { "cells" });
        let model = match (&settings.columns, settings.has_header) {
            (Some(_), _) => "the option `columns`".into(),
            (None, true) => format!("the header on line {}", self.line),
            (None, false) => format!("the row on line {}", self.line),
        };
        let (cause, why, remedy) = match unnamed.filter(|column| *column < self.width) {
            Some(column) => (
                "UnnamedColumn",
                format!("column {} has text, but no name in {model}", column + 1),
                "the option `columns` names the columns, and {ragged: true} drops those without a name",
            ),
            None => (
                "WrongWidth",
                format!("the row has {}, but {model} has {}", cells(record.width()), cells(self.width)),
                "put a cell in quotes if it has the delimiter; the option {ragged: true} allows rows of any width",
            ),
        };
        let title = format!(
            "if a title is above the header, pass over it with the option {{skip: {}}}",
            record.line - 1
        );
        let error = invalid(record.line, cause, &why, remedy);
        match (self.may_be_title, is_first) {
            (true, _) => error
                .hint(title)
                .add_hint("if there is one column, name a `delimiter` that it lacks")
                .add_hint(remedy),
            (false, true) if record.line > self.line => error.hint(title).add_hint(remedy),
            _ => error,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::library::io::records::OnError;

    /// The rows and the errors.
    fn read(bytes: &[u8], piece_bytes: usize, skipped_lines: usize) -> Vec<String> {
        let mut table = Table::new(Settings {
            charset: None,
            delimiter: None,
            skipped_lines,
            has_header: true,
            is_header_said: false,
            on_error: OnError::Throw,
            columns: None,
            is_ragged: false,
            has_quotes: true,
            trims: false,
            has_formulas: false,
            max_record_bytes: 1000,
        });
        let mut outcomes = Vec::new();
        for piece in bytes.chunks(piece_bytes).chain([&[][..]]) {
            table.push(piece);
            while let Some(outcome) = table.next().transpose() {
                outcomes.push(format!("{:?}", outcome.as_ref().map_err(|fault| &fault.error)));
                if outcome.is_err_and(|fault| fault.ends_table) {
                    return outcomes;
                }
            }
        }
        outcomes
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 1000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn rows_and_errors_do_not_depend_on_where_the_bytes_are_cut(
            text in "\u{FEFF}?(sep=;\r?\n)?([ab1é😀?]{1,2}|[,;\t\" ]|,|\"a\r\n,\"|\r\n|[\r\n]){0,30}",
            is_utf16: bool,
            piece_bytes in 1..8_usize,
            skipped_lines in 0..3_usize,
        ) {
            let bytes: Vec<u8> = match is_utf16 {
                true => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                false => text.bytes().map(|byte| if byte == b'?' { 0xE9 } else { byte }).collect(),
            };
            prop_assert_eq!(read(&bytes, piece_bytes, skipped_lines), read(&bytes, usize::MAX, skipped_lines));
        }
    }
}
