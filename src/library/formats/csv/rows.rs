//! `jaspr.csv.rows!`: a CSV file as a stream.

use std::path::Path;

use super::settings::{READING_OPTIONS, Settings};
use super::table::{Fault, Table};
use crate::library::io::disk::File;
use crate::library::io::file::blocking;
use crate::library::io::records::{OnError, log_skipped};
use crate::library::io::source::{FileSource, Packing};
use crate::library::io::streams::{Endpoint, Reporter, serve};
use crate::library::io::{Subject, operation};
use crate::library::support::options::Options;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

const ROWS: &str = "jaspr.csv.rows!";

pub(in crate::library) static NATIVES: &[Native] = &[operation("%csv-rows!", 2, 2, rows)];

fn rows(call: &mut Call) -> NativeResult {
    let subject = Subject::path(call, ROWS, 0)?;
    let options = Options::of(call, ROWS, 1, &[READING_OPTIONS, &["gzip"]].concat())?;
    let (settings, packing) = (Settings::of(&options)?, Packing::of(&options)?);
    let path = call.string(0)?.to_owned();
    call.check_not_cancelled()?;
    let (endpoint, stream) = Endpoint::new(&path, call.place(), call.io_task());
    Err(call.wait_outside(async move {
        let (opened, path) = blocking(move || (File::open(Path::new(&path)), path)).await;
        let file = opened.map_err(|cause| subject.failed(ErrorKind::ReadFailed, "read", &cause))?;
        let (source, on_error) = (FileSource::new(file, packing), settings.on_error);
        let (reporter, result) = Reporter::new(stream, endpoint.io_task.sibling());
        let reader =
            RowReader { source, on_error, path, subject, table: Table::new(settings), is_exhausted: false };
        serve(endpoint.io_task.scheduler.clone(), reader.send_all(endpoint, reporter));
        Ok(result)
    }))
}

struct RowReader {
    source: FileSource,
    on_error: OnError,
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
                Err(Fault { error, ends_table: false }) if self.on_error == OnError::Skip => {
                    log_skipped(&endpoint.io_task, error);
                    true
                }
                Err(Fault { mut error, ends_table }) => {
                    if ends_table {
                        let why = format!("{}; the rest of the file is unread", error.why());
                        error = error.with("why", why).with("rest-unread", true);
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
            let read = async {
                tokio::select! { biased; piece = self.source.next_piece() => Some(piece), () = endpoint.abandoned() => None }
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
