//! Telling a file's delimiter from its first records.
//!
//! Usually only one candidate divides the first record, and that settles it. Otherwise the records after it are asked.

use super::invalid;
use super::records::{Lack, Record, Records};
use crate::value::Error;

/// In order of preference.
pub(super) const CANDIDATES: [u8; 3] = [b',', b';', b'\t'];

const SAMPLE_RECORDS: usize = 20;
const SAMPLE_BYTES: usize = 1 << 20;

/// How one candidate divides the first records.
struct Reading {
    delimiter: u8,
    widths: Vec<usize>,
    has_misplaced_quotes: bool,
    /// Wherever it divides a record after the first, it is between digits.
    is_within_numbers: bool,
}

impl Reading {
    /// None if more text is needed for so many records.
    fn of(delimiter: u8, sample: &Sample, wanted: usize) -> Option<Reading> {
        let mut records = Records::new(delimiter, sample.has_quotes, 1);
        let mut reading =
            Reading { delimiter, widths: Vec::new(), has_misplaced_quotes: false, is_within_numbers: true };
        while reading.widths.len() < wanted {
            match records.advance(sample.text, sample.is_complete) {
                Ok(()) if may_be_blank(&records.record) => {}
                Ok(()) => {
                    let record = &records.record;
                    let is_digit = |character: char| character.is_ascii_digit();
                    let mut neighbours = record.cells().zip(record.cells().skip(1));
                    reading.is_within_numbers &= reading.widths.is_empty()
                        || neighbours
                            .all(|(left, right)| left.ends_with(is_digit) && right.starts_with(is_digit));
                    reading.has_misplaced_quotes |= record.has_stray_quote || record.unclosed_quote.is_some();
                    reading.widths.push(record.width());
                }
                Err(Lack::NeedsText) if sample.may_grow => return None,
                Err(Lack::TooWide) => {
                    reading.widths.push(usize::MAX);
                    break;
                }
                Err(_) => break,
            }
        }
        Some(reading)
    }

    fn divides_first(&self) -> bool {
        self.widths.first().is_some_and(|width| *width > 1)
    }

    /// Whether every record is as wide as the first, and its quotes are in place; then how many records are so wide.
    fn merit(&self) -> (bool, bool, usize) {
        let alike = self.widths.iter().filter(|width| Some(*width) == self.widths.first()).count();
        (alike == self.widths.len(), !self.has_misplaced_quotes, alike)
    }

    fn divided_records(&self) -> usize {
        self.widths.iter().filter(|width| **width > 1).count()
    }
}

/// Under this candidate or another.
fn may_be_blank(record: &Record) -> bool {
    let is_filler = |byte: u8| byte.is_ascii_whitespace() || CANDIDATES.contains(&byte);
    record.is_blank() || (record.quoted_cells == 0 && record.cells().flat_map(str::bytes).all(is_filler))
}

struct Sample<'a> {
    text: &'a str,
    is_complete: bool,
    may_grow: bool,
    has_quotes: bool,
}

/// The delimiter of `text`, which begins on `line`. None if more text is needed.
pub(super) fn detect(
    text: &str,
    is_complete: bool,
    has_quotes: bool,
    line: usize,
) -> Option<Result<u8, Error>> {
    let is_whole = text.len() <= SAMPLE_BYTES;
    let text = &text[..text.floor_char_boundary(SAMPLE_BYTES)];
    let sample = Sample { text, is_complete: is_complete && is_whole, may_grow: is_whole, has_quotes };
    let read = |delimiters: &[u8], records: usize| -> Option<Vec<Reading>> {
        delimiters.iter().map(|delimiter| Reading::of(*delimiter, &sample, records)).collect()
    };
    let firsts = read(&CANDIDATES, 1)?;
    let dividing: Vec<u8> = firsts.iter().filter(|it| it.divides_first()).map(|it| it.delimiter).collect();
    Some(match dividing[..] {
        [only] => Ok(only),
        [] => Ok(below_title(&read(&CANDIDATES, SAMPLE_RECORDS)?)),
        _ => best(read(&dividing, SAMPLE_RECORDS)?, line),
    })
}

/// The first record is one cell: a title, or the name of the only column. Under a title, the delimiter of the
/// table is chosen, so that its rows are refused as too wide and do not pass for one column.
fn below_title(readings: &[Reading]) -> u8 {
    let is_table = |it: &&Reading| 2 * it.divided_records() >= it.widths.len() && !it.has_misplaced_quotes;
    let likeliest = readings.iter().rev().filter(is_table).max_by_key(|it| it.divided_records());
    likeliest.map_or(CANDIDATES[0], |it| it.delimiter)
}

fn best(mut readings: Vec<Reading>, line: usize) -> Result<u8, Error> {
    let most = readings.iter().map(Reading::merit).max();
    readings.retain(|reading| Some(reading.merit()) == most);
    match &readings[..] {
        [only] => Ok(only.delimiter),
        // Nobody types a tab into a cell.
        [.., last] if last.delimiter == b'\t' => Ok(b'\t'),
        [commas, other] if commas.is_within_numbers && commas.widths.len() > 1 => Ok(other.delimiter),
        _ => Err(invalid(
            line,
            "AmbiguousDelimiter",
            "the delimiter could be a comma or a semicolon",
            r#"say which with the option {delimiter: ","} or {delimiter: ";"}"#,
        )),
    }
}
