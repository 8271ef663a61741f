//! `jaspr.csv.format`. What it writes reads back, with no options, as the same strings.

use std::borrow::Cow;

use indexmap::IndexSet;

use super::delimiter::CANDIDATES;
use super::formulas::{GUARD, needs_guard};
use super::settings;
use crate::library::formats::scalar_text;
use crate::library::lengthy::{Cancellation, compute};
use crate::library::support::options::Options;
use crate::library::support::parameters::bad_element;
use crate::value::memory::check_fits;
use crate::value::{Array, Error, ErrorKind, MAX_STRING_BYTES, Text, Value, preview, to_json};
use crate::vm::{Call, NativeResult};

const FORMAT: &str = "jaspr.csv.format";

/// A guess, for judging the work.
const BYTES_PER_ROW: usize = 64;

pub(super) fn format(call: &mut Call) -> NativeResult {
    let rows = call.resolved(0)?.as_array().ok_or_else(|| call.expected(0, "an array of rows"))?.clone();
    let options =
        Options::of(call, FORMAT, 1, &["columns", "header", "delimiter", "crlf", "bom", "formulas"])?;
    let is_set = |key| options.boolean(key).map(|given| given == Some(true));
    let (columns, has_header) = (settings::columns(&options)?, options.boolean("header")?.unwrap_or(true));
    let writer = Writer {
        text: if is_set("bom")? { "\u{FEFF}" } else { "" }.into(),
        delimiter: settings::delimiter(&options)?.unwrap_or(b','),
        line_end: if is_set("crlf")? { "\r\n" } else { "\n" },
        has_formulas: is_set("formulas")?,
    };
    compute(call, rows.len().saturating_mul(BYTES_PER_ROW), move |cancellation| {
        writer.table(&rows, columns, has_header, cancellation)
    })
}

/// Those of every row, in the order in which they first come.
fn all_keys(rows: &Array) -> Vec<Text> {
    let mut keys = IndexSet::new();
    for row in rows.iter() {
        keys.extend(row.as_object().into_iter().flat_map(|row| row.iter()).map(|(key, _)| key.clone()));
    }
    keys.into_iter().collect()
}

/// A name that no row has is most likely misspelt. For rows that are arrays, the names are only a header.
fn check_columns(columns: &[Text], rows: &Array) -> Result<(), Error> {
    let is_absent =
        |name: &&Text| rows.iter().all(|row| row.as_object().is_some_and(|row| row.get(name).is_none()));
    let Some(name) = columns.iter().find(is_absent).filter(|_| !rows.is_empty()) else { return Ok(()) };
    let keys = Value::Array(all_keys(rows).iter().map(|key| key.as_value().clone()).collect());
    Err(ErrorKind::BadArgs
        .because(format!(
            "`{FORMAT}` found {} in `columns`, but no row has that key",
            name.as_value().describe()
        ))
        .hint(format!("the rows have {}; for an empty column, give a row the key with null", preview(&keys))))
}

struct Writer {
    text: String,
    delimiter: u8,
    line_end: &'static str,
    has_formulas: bool,
}

impl Writer {
    fn table(
        mut self,
        rows: &Array,
        columns: Option<Vec<Text>>,
        has_header: bool,
        cancellation: &Cancellation,
    ) -> Result<Value, Error> {
        columns.iter().try_for_each(|columns| check_columns(columns, rows))?;
        let columns = columns.unwrap_or_else(|| all_keys(rows));
        if has_header {
            self.row(columns.iter().map(|name| Some(name.as_value())))?;
        }
        for (index, row) in rows.iter().enumerate() {
            cancellation.check()?;
            match (row.as_object(), row.as_array()) {
                (Some(row), _) => self.row(columns.iter().map(|name| row.get(name)))?,
                (_, Some(row)) => self.row(row.iter().map(Some))?,
                _ => return Err(bad_element(FORMAT, "an array of objects or of arrays", index, row)),
            }
        }
        Ok(self.text.into())
    }

    /// A row without cells cannot be written.
    fn row<'a>(&mut self, values: impl Iterator<Item = Option<&'a Value>>) -> Result<(), Error> {
        let start = self.text.len();
        let mut count = 0;
        for value in values {
            self.text.extend((count > 0).then_some(char::from(self.delimiter)));
            let cell = self.cell_text(value.map_or(&Value::Null, Value::settled))?;
            self.cell(&cell)?;
            count += 1;
        }
        // Only delimiters would be a blank line, which readers pass over.
        if self.text.len() - start + 1 == count {
            self.text.insert_str(start, "\"\"");
        }
        self.text.push_str(if count > 0 { self.line_end } else { "" });
        Ok(())
    }

    fn cell_text<'a>(&self, value: &'a Value) -> Result<Cow<'a, str>, Error> {
        Ok(match (value, scalar_text(value)) {
            (Value::Null, _) => "".into(),
            (_, Some(text)) if !self.has_formulas && needs_guard(&text) => format!("{GUARD}{text}").into(),
            (_, Some(text)) => text,
            (_, None) => to_json(value)?.into(),
        })
    }

    fn cell(&mut self, cell: &str) -> Result<(), Error> {
        // Every delimiter that a reader may guess at is quoted, so that it cannot guess wrong.
        let is_special =
            |byte| byte == self.delimiter || CANDIDATES.contains(&byte) || b"\"\r\n".contains(&byte);
        let bare = cell.trim_start_matches(GUARD);
        let needs_quotes =
            cell.bytes().any(is_special) || bare.trim() != bare || cell.starts_with('\u{FEFF}');
        if needs_quotes {
            self.text.extend(["\"", &cell.replace('"', "\"\""), "\""]);
        } else {
            self.text.push_str(cell);
        }
        if self.text.len() + self.line_end.len() > MAX_STRING_BYTES {
            let why = format!("`{FORMAT}` would make a string of more than {MAX_STRING_BYTES} bytes");
            return Err(ErrorKind::LimitExceeded
                .because(why)
                .hint("write the rows in batches, with {header: false}"));
        }
        check_fits(self.text.len())
    }
}
