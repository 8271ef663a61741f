//! JSON Lines: a value for each line that is not blank.
//!
//! The channel of records has a buffer, so that the task and the program each get through many at a turn. A fault
//! is still thrown only when the program has taken all before it, and asks for more.

use std::collections::VecDeque;

use super::lines::{ByteSource, Fault, LineReader};
use super::streams::{Endpoint, FIRST_LOOK_FOR_READER, Messages, looks};
use super::warn;
use crate::library::support::options::Options;
use crate::library::system::log::{Level, log};
use crate::runtime::time::sleep;
use crate::value::{Error, Value, equal, from_json};
use crate::vm::IoTask;

/// How far a stream reads ahead. Two records may wait whatever their size.
pub(super) const BUFFERED_RECORDS: usize = 256;
const BUFFERED_BYTES: usize = 1 << 20;

/// The characters of a bad line that its error holds.
const SHOWN_CHARACTERS: usize = 200;

const ONE_DOCUMENT: &str = "JSON Lines has one whole value on each line; `jaspr.file.read-json!` reads a file that is one value, and `jq -c '.[]'` makes lines of an array";

#[derive(Clone, Copy, PartialEq)]
pub(in crate::library) enum OnError {
    Throw,
    Skip,
}

impl OnError {
    pub(in crate::library) fn of(options: &Options) -> Result<OnError, Error> {
        let given = options.get("on-error", "\"throw\" or \"skip\"", |value| match value.as_str()? {
            "throw" => Some(OnError::Throw),
            "skip" => Some(OnError::Skip),
            _ => None,
        })?;
        Ok(given.unwrap_or(OnError::Throw))
    }
}

pub(in crate::library) fn log_skipped(io_task: &IoTask, error: Error) {
    let error = Value::from(error);
    let field = |key| Some((key, error.as_object()?.get_str(key)?.clone()));
    let fields = ["why", "path", "line", "text", "hint"].into_iter().filter_map(field);
    log(&io_task.world, &*io_task.scheduler, Level::Warn, "skipped a bad record", fields);
}

pub(super) struct RecordReader<'a, S> {
    lines: &'a mut LineReader<S>,
    endpoint: &'a Endpoint,
    on_error: OnError,
    /// The lines of the latest records, among which are all that are in the channel's buffer.
    latest: &'a mut VecDeque<Value>,
    latest_bytes: usize,
    /// The line for which a fault was last given.
    bad_line: Option<Value>,
    /// None until there is a record. Then whether that is still the only one, and is an array of objects.
    is_lone_array: Option<bool>,
}

/// Files that were joined bring their byte-order marks along.
fn text_of(line: &Value) -> &str {
    line.as_str().unwrap_or_default().trim_start_matches('\u{FEFF}')
}

pub(super) fn is_line_of(record: &Value, line: &Value) -> bool {
    from_json(text_of(line)).is_ok_and(|value| equal(&value, record))
}

fn byte_count(line: &Value) -> usize {
    line.as_str().map_or(0, str::len)
}

impl<'a, S: ByteSource> RecordReader<'a, S> {
    /// `latest` is empty.
    pub(super) fn new(
        lines: &'a mut LineReader<S>,
        latest: &'a mut VecDeque<Value>,
        endpoint: &'a Endpoint,
        on_error: OnError,
    ) -> RecordReader<'a, S> {
        RecordReader {
            lines,
            endpoint,
            on_error,
            latest,
            latest_bytes: 0,
            bad_line: None,
            is_lone_array: None,
        }
    }

    fn forget_oldest(&mut self) {
        self.latest_bytes -= self.latest.pop_front().as_ref().map_or(0, byte_count);
    }

    fn has_room(&mut self) -> bool {
        if self.latest_bytes > BUFFERED_BYTES || self.latest.len() > 2 * BUFFERED_RECORDS {
            (self.endpoint.channel.buffered()..self.latest.len()).for_each(|_| self.forget_oldest());
        }
        self.latest_bytes <= BUFFERED_BYTES || self.latest.len() < 2
    }

    /// None for a line that is passed over.
    fn record_of(&mut self, line: Result<Value, Fault>) -> Option<Result<Value, Fault>> {
        self.bad_line = None;
        match line.and_then(|line| self.parse(line)) {
            Err(Fault { error, ends_source: false }) if self.on_error == OnError::Skip => {
                log_skipped(&self.endpoint.io_task, error);
                None
            }
            record => record.transpose(),
        }
    }

    fn parse(&mut self, line: Value) -> Result<Option<Value>, Fault> {
        let text = text_of(&line);
        if text.trim_start().is_empty() {
            return Ok(None);
        }
        match from_json(text) {
            Ok(record) => {
                self.is_lone_array = Some(self.is_lone_array.is_none() && is_array_of_objects(&record));
                self.latest_bytes += byte_count(&line);
                self.latest.push_back(line);
                Ok(Some(record))
            }
            Err(error) => {
                let error = self.placed(error, text);
                self.bad_line = Some(line);
                Err(Fault { error, ends_source: false })
            }
        }
    }

    /// `error` is that of the last line, read as a text of its own.
    fn placed(&self, error: Error, text: &str) -> Error {
        let (name, line) = (self.lines.name(), self.lines.line_number());
        let why = format!("{name} has {}", error.why().replacen("line 1,", &format!("line {line},"), 1));
        let shown = match text.char_indices().nth(SHOWN_CHARACTERS) {
            Some((end, _)) => format!("{}…", &text[..end]),
            None => text.to_owned(),
        };
        let (text, has_two) = (text.trim(), error.why().contains("a second value follows"));
        let error = error.with("why", why).with("path", name).with("line", line).with("text", shown);
        if text.ends_with(['{', '[', ',']) || text.starts_with(['}', ']']) {
            error.hint(ONE_DOCUMENT)
        } else if has_two {
            error.hint("put each record on a line of its own")
        } else {
            error
        }
    }
}

fn is_array_of_objects(record: &Value) -> bool {
    record.as_array().is_some_and(|all| !all.is_empty() && all.iter().all(|it| it.as_object().is_some()))
}

impl<S: ByteSource> Messages for RecordReader<'_, S> {
    async fn next(&mut self) -> Result<Option<Value>, Fault> {
        for interval in looks(FIRST_LOOK_FOR_READER).take_while(|_| !self.has_room()) {
            sleep(interval).await;
        }
        while let Some(line) = self.lines.next().await.transpose() {
            if let Some(record) = self.record_of(line) {
                return record.map(Some);
            }
        }
        // That is sound JSON Lines, but far more likely a document that was taken for them.
        if self.is_lone_array == Some(true) {
            let message = format!("the only record of {} is an array", self.lines.name());
            warn(&self.endpoint.io_task, &message, ONE_DOCUMENT);
        }
        Ok(None)
    }

    fn next_if_read(&mut self) -> Option<Result<Value, Fault>> {
        while self.has_room() {
            let line = self.lines.next_if_read()?;
            if let Some(record) = self.record_of(line) {
                return Some(record);
            }
        }
        None
    }

    /// It goes back as its line, since the next reader may want lines.
    fn give_back(&mut self, record: Result<Value, Fault>) {
        let line = if record.is_ok() { self.latest.pop_back() } else { self.bad_line.take() };
        self.lines.give_back(line.map_or(record, Ok));
    }
}
