//! `jaspr.csv.rows!`: a CSV file as a stream.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use super::settings::Settings;
use super::table::{Fault, Table};
use crate::library::io::file::blocking;
use crate::library::io::streams::{Endpoint, Reporter, serve};
use crate::library::io::{Subject, operation};
use crate::library::support::descriptors::{Blocking, open_to_read};
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

const ROWS: &str = "jaspr.csv.rows!";

/// How far the file is read ahead of the program.
const READ_BYTES: usize = 64 << 10;

pub(in crate::library) static NATIVES: &[Native] = &[operation("%csv-rows!", 2, 2, rows)];

fn rows(call: &mut Call) -> NativeResult {
    let (subject, settings) = (Subject::path(call, ROWS, 0)?, Settings::of(call, ROWS)?);
    let path = call.string(0)?.to_owned();
    call.check_not_cancelled()?;
    let (endpoint, stream) = Endpoint::new(&path, call.place(), call.io_task());
    Err(call.wait_outside(async move {
        let (opened, path) = blocking(move || (open_to_read(Path::new(&path)), path)).await;
        let file = Arc::new(opened.map_err(|cause| subject.failed(ErrorKind::ReadFailed, "read", &cause))?);
        let (reporter, result) = Reporter::new(stream, endpoint.io_task.sibling());
        let reader = RowReader { file, path, subject, table: Table::new(settings), is_exhausted: false };
        serve(endpoint.io_task.scheduler.clone(), reader.send_all(endpoint, reporter));
        Ok(result)
    }))
}

struct RowReader {
    file: Arc<File>,
    path: String,
    subject: Subject,
    table: Table,
    is_exhausted: bool,
}

impl RowReader {
    /// A failure is thrown when the program asks for the row that it stands for.
    async fn send_all(mut self, endpoint: Endpoint, reporter: Reporter) {
        loop {
            let goes_on = match self.next(&endpoint).await {
                Ok(Some(row)) => endpoint.send(&row).await.is_ok(),
                Ok(None) => false,
                Err(Fault { error, ends_table }) => {
                    if ends_table {
                        endpoint.channel.note_failure();
                    }
                    endpoint.until_asked().await.is_ok()
                        && reporter.report(error, &endpoint.io_task).await
                        && !ends_table
                }
            };
            if !goes_on {
                return;
            }
        }
    }

    /// None at the end, or if the program wants no more.
    async fn next(&mut self, endpoint: &Endpoint) -> Result<Option<Value>, Fault> {
        loop {
            let row = self.table.next().map_err(|fault| Fault { error: self.named(fault.error), ..fault })?;
            if row.is_some() || self.is_exhausted {
                return Ok(row);
            }
            let file = self.file.clone();
            let read = async {
                tokio::select! { piece = blocking(move || read_piece(&file)) => Some(piece), () = endpoint.abandoned() => None }
            };
            let Some(piece) = endpoint.while_open(read).await.flatten() else { return Ok(None) };
            let piece = piece.map_err(|cause| self.subject.failed(ErrorKind::ReadFailed, "read", &cause))?;
            self.table.push(&piece);
            self.is_exhausted = piece.is_empty();
        }
    }

    fn named(&self, error: Error) -> Error {
        let why = format!("{}: {}", self.path, error.why());
        error.with("why", why).with("path", self.path.as_str())
    }
}

/// Empty at the end of the file.
fn read_piece(file: &File) -> io::Result<Vec<u8>> {
    let mut piece = vec![0; READ_BYTES];
    let count = Blocking(file).read(&mut piece)?;
    piece.truncate(count);
    Ok(piece)
}
