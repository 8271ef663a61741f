//! Records from text that arrives in pieces.
//!
//! csv-core finds the cells. It makes something of any text, so each quoted cell is checked against the text that it
//! came from: otherwise an unclosed quote would swallow rows in silence.

use std::ops::Range;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

/// Four times what a spreadsheet holds.
pub(super) const MAX_COLUMNS: usize = 1 << 16;

/// How much of a cell is copied at a time.
const ROOM_BYTES: usize = 1 << 10;

#[derive(Default)]
pub(super) struct Record {
    /// Where it begins, from 1.
    pub(super) line: usize,
    /// The cells, end to end.
    text: Vec<u8>,
    ends: Vec<usize>,
    pub(super) quoted_cells: usize,
    is_first_quoted: bool,
    /// Those before which spaces were passed over.
    pub(super) spaced_cells: usize,
    /// A cell that is not in quotes has one in it.
    pub(super) has_stray_quote: bool,
    /// The line of the first cell that goes on after its closing quote, and ends on that line.
    pub(super) text_after_quote: Option<usize>,
    /// The line of the first quote that is left open there and never closed properly. It may have taken in other rows.
    pub(super) unclosed_quote: Option<usize>,
}

impl Record {
    pub(super) fn width(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        // Text is cut only at ASCII characters, so it stays UTF-8.
        let text = str::from_utf8(&self.text).unwrap_or_default();
        self.ends.iter().scan(0, move |start, &end| text.get(std::mem::replace(start, end)..end))
    }

    /// Whether it only sets other rows apart. White space in quotes is meant, and so is a row of empty cells that
    /// has just its first in quotes.
    pub(super) fn is_blank(&self) -> bool {
        let is_meant = match self.text.is_empty() {
            true => self.is_first_quoted && self.quoted_cells == 1,
            false => self.quoted_cells > 0,
        };
        self.text.iter().all(u8::is_ascii_whitespace) && !is_meant
    }
}

/// Why no record has come.
#[derive(PartialEq)]
pub(super) enum Lack {
    NeedsText,
    Ended,
    TooWide,
}

pub(super) struct Records {
    reader: Reader,
    delimiter: u8,
    has_quotes: bool,
    /// Spaces after a delimiter are no part of the cell. It is so at first.
    pub(super) skips_spaces: bool,
    room: Vec<u8>,
    /// The one that was last given, or else the one that is being read.
    pub(super) record: Record,
    is_given: bool,
    /// Offsets in the text: of the record, of the cell that is being read, and of what the reader has not seen.
    record_start: usize,
    cell_start: usize,
    position: usize,
    /// The line at `record_start`.
    line: usize,
    is_after_return: bool,
    /// Some record has ended with CR or CRLF.
    pub(super) ends_lines_with_return: bool,
}

impl Records {
    /// For a text that begins on `line`.
    pub(super) fn new(delimiter: u8, has_quotes: bool, line: usize) -> Records {
        let mut reader = ReaderBuilder::new().delimiter(delimiter).quoting(has_quotes).build();
        // It drops a byte-order mark from its first input, which would upset the offsets.
        reader.read_field(b"\n", &mut [0]);
        Records {
            reader,
            delimiter,
            has_quotes,
            skips_spaces: true,
            room: vec![0; ROOM_BYTES],
            record: Record::default(),
            is_given: true,
            record_start: 0,
            cell_start: 0,
            position: 0,
            line,
            is_after_return: false,
            ends_lines_with_return: false,
        }
    }

    /// The length so far of the record that is being read, or that of the last.
    pub(super) fn record_bytes(&self) -> usize {
        self.position - self.record_start
    }

    /// Where that record is in the text.
    pub(super) fn span(&self) -> Range<usize> {
        self.record_start..self.position
    }

    /// Removes from `text` what has been given as records.
    pub(super) fn discard_read(&mut self, text: &mut String) {
        let read = std::mem::take(&mut self.record_start);
        text.drain(..read);
        (self.cell_start, self.position) = (self.cell_start - read, self.position - read);
    }

    /// Reads the next record. `text` is that of the last call, with perhaps more after it.
    pub(super) fn advance(&mut self, text: &str, is_complete: bool) -> Result<(), Lack> {
        let text = text.as_bytes();
        if self.is_given {
            self.begin(text, is_complete)?;
        }
        loop {
            if self.skips_spaces && self.position == self.cell_start && self.record.width() > 0 {
                self.skip_spaces(text);
            }
            let rest = &text[self.position..];
            if rest.is_empty() && !is_complete {
                return Err(Lack::NeedsText);
            }
            let (result, used, made) = self.reader.read_field(rest, &mut self.room);
            self.record.text.extend_from_slice(&self.room[..made]);
            self.position += used;
            match result {
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
                ReadFieldResult::End => return Err(Lack::Ended),
                ReadFieldResult::Field { .. } if self.record.width() == MAX_COLUMNS => {
                    return Err(Lack::TooWide);
                }
                ReadFieldResult::Field { record_end } => {
                    // A delimiter or a line end follows the cell, unless the text has ended.
                    self.end_cell(text, self.position - used.min(1));
                    if record_end {
                        self.ends_lines_with_return |= text[..self.position].ends_with(b"\r");
                        self.is_given = true;
                        return Ok(());
                    }
                }
            }
        }
    }

    /// Moves past the last record and any empty lines, to the first character of the next.
    fn begin(&mut self, text: &[u8], is_complete: bool) -> Result<(), Lack> {
        self.position += text[self.position..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
        self.line += count_lines(&text[self.record_start..self.position], &mut self.is_after_return);
        (self.record_start, self.cell_start, self.record.line) = (self.position, self.position, self.line);
        if self.position == text.len() {
            return Err(if is_complete { Lack::Ended } else { Lack::NeedsText });
        }
        let Record { mut text, mut ends, line, .. } = std::mem::take(&mut self.record);
        text.clear();
        ends.clear();
        (self.record, self.is_given) = (Record { text, ends, line, ..Record::default() }, false);
        Ok(())
    }

    fn skip_spaces(&mut self, text: &[u8]) {
        let spaces =
            text[self.position..].iter().take_while(|&&byte| byte == b' ' && byte != self.delimiter).count();
        self.record.spaced_cells += usize::from(spaces > 0 && text[self.position - 1] == self.delimiter);
        self.position += spaces;
        self.cell_start = self.position;
    }

    fn end_cell(&mut self, text: &[u8], end: usize) {
        let record = &mut self.record;
        let (written, cell) =
            (&text[self.cell_start..end], &record.text[record.ends.last().map_or(0, |end| *end)..]);
        let quotes = if self.has_quotes { memchr::memchr_iter(b'"', cell).count() } else { 0 };
        if self.has_quotes && written.starts_with(b"\"") {
            record.quoted_cells += 1;
            record.is_first_quoted |= record.ends.is_empty();
            let is_closed =
                written.trim_ascii_end().ends_with(b"\"") && written.len() == cell.len() + quotes + 2;
            if !is_closed {
                let is_cut_off = end == text.len() && memchr::memchr_iter(b'"', written).count() % 2 == 1;
                let is_open = is_cut_off || memchr::memchr2(b'\r', b'\n', written).is_some();
                let fault = if is_open { &mut record.unclosed_quote } else { &mut record.text_after_quote };
                let before = &text[self.record_start..self.cell_start];
                fault.get_or_insert_with(|| self.line + count_lines(before, &mut false));
            }
        } else {
            record.has_stray_quote |= quotes > 0;
        }
        record.ends.push(record.text.len());
        self.cell_start = self.position;
    }
}

/// The line ends in `text`, of which a CRLF is one even if it is cut in two.
fn count_lines(text: &[u8], is_after_return: &mut bool) -> usize {
    let follows_return =
        |offset: usize| offset.checked_sub(1).map_or(*is_after_return, |before| text[before] == b'\r');
    let ends = memchr::memchr2_iter(b'\r', b'\n', text);
    let count = ends.filter(|&offset| text[offset] == b'\r' || !follows_return(offset)).count();
    *is_after_return = follows_return(text.len());
    count
}
