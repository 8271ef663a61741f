//! `jaspr.csv`: tables as spreadsheets save them.
//!
//! Reading has three stages, each of which is given its input in pieces: `decoding` makes text of bytes, `records`
//! makes cells of text, and `table` makes rows of cells. `parse` and `rows!` differ only in where the pieces come from.
//!
//! Invariant: the rows and the errors do not depend on where the pieces were cut.

mod decoding;
mod delimiter;
mod formulas;
mod records;
pub(in crate::library) mod rows;
mod settings;
mod table;
mod writing;

use settings::{READING_OPTIONS, Settings};
use table::{Fault, Table};

use crate::library::io::records::{OnError, log_skipped};
use crate::library::lengthy::compute;
use crate::library::support::data::data;
use crate::library::support::options::Options;
use crate::library::support::parameters::check_length;
use crate::value::memory::check_fits;
use crate::value::{Array, Error, ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

const PARSE: &str = "jaspr.csv.parse";

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new(PARSE, 1, 2, parse).strict(),
    Native::new("jaspr.csv.format", 1, 2, writing::format).strict(),
];

fn parse(call: &mut Call) -> NativeResult {
    let (bytes, mut settings) =
        (data(call, 0)?, Settings::of(&Options::of(call, PARSE, 1, READING_OPTIONS)?)?);
    if call.argument(0).as_str().is_some() {
        settings.charset = Some(encoding_rs::UTF_8);
    }
    let skipper = (settings.on_error == OnError::Skip).then(|| call.io_task());
    compute(call, bytes.len(), move |cancellation| {
        let (mut table, mut rows, mut cells) = (Table::new(settings), Array::new(), 0);
        let mut take = |piece: &[u8]| {
            table.push(piece);
            while let Some(row) = table.next().transpose() {
                let row = match (row, &skipper) {
                    (Err(Fault { error, ends_table: false }), Some(io_task)) => {
                        log_skipped(io_task, error);
                        continue;
                    }
                    (row, _) => row.map_err(|fault| fault.error)?,
                };
                cells += row.as_object().map_or(0, |row| row.len()) + row.as_array().map_or(0, Array::len);
                check_fits(cells * size_of::<Value>())?;
                check_length(PARSE, rows.len() + 1)?;
                rows.push_back(row);
            }
            Ok(())
        };
        cancellation.in_pieces(&bytes, &mut take)?;
        take(&[])?;
        Ok(rows.into())
    })
}

/// `hint` names the option that settles it.
fn invalid(line: usize, cause: &str, why: &str, hint: impl Into<String>) -> Error {
    ErrorKind::ParseFailed
        .because(format!("invalid CSV at line {line}: {why}"))
        .with("cause", cause)
        .with("line", line)
        .hint(hint)
}
