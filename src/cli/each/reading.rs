//! The thread that reads the input, decodes it and cuts it into records.
//!
//! Each read gives a batch of the records that it completed, so none waits for later input.

use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::sync::mpsc::{self, Receiver, Sender};

use super::scanning::Scanner;
use crate::cli::console::Terminal;
use crate::cli::input::name_of;
use crate::cli::style::has_colour;
use crate::library::{Blocking, GZIP_MAGIC, MARK_BYTES, append_with_line_feeds, open_to_read};
use crate::syntax::{DecodeError, Diagnostic, Encoding, Sources};
use crate::value::{Error, MAX_STRING_BYTES, Value, from_json};
use crate::vm::{Console, Stream};

/// A few milliseconds of work, beside which handing it over costs nothing.
const READ_BYTES: usize = 256 << 10;

/// The lines of a file end with CR if no LF comes within so many bytes of its first CR.
const LOOKAHEAD_BYTES: usize = 1 << 20;

#[derive(Clone, Copy)]
enum LineEnds {
    /// No LF has come yet.
    Undecided { first_return: Option<usize> },
    /// LF and CRLF. Any other CR is part of its line.
    Feeds,
    /// CR too. All are made LF as they come.
    Any { is_after_return: bool },
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Framing {
    Json,
    Lines,
}

/// Counted from 1, and in characters.
#[derive(Clone, Copy)]
struct Position {
    line: usize,
    column: usize,
}

impl Position {
    fn after(self, text: &str) -> Position {
        let last_line = text.rsplit('\n').next().unwrap_or_default().chars().count();
        match memchr::memchr_iter(b'\n', text.as_bytes()).count() {
            0 => Position { line: self.line, column: self.column + last_line },
            lines => Position { line: self.line + lines, column: 1 + last_line },
        }
    }
}

/// One or more records in a row, from one file.
pub(super) struct Batch {
    file: Arc<str>,
    framing: Framing,
    start: Position,
    text: String,
    records: Vec<Range<usize>>,
    /// Where `text` has U+FFFD for bytes that are not UTF-8, in order. Only lines of plain text can.
    replaced: Vec<usize>,
}

impl Batch {
    pub(super) fn len(&self) -> usize {
        self.records.len()
    }

    pub(super) fn text_of(&self, index: usize) -> &str {
        &self.text[self.records[index].clone()]
    }

    fn position_of(&self, index: usize) -> Position {
        self.start.after(&self.text[..self.records[index].start])
    }

    /// `file:line`
    pub(super) fn locate(&self, index: usize) -> String {
        format!("{}:{}", self.file, self.position_of(index).line)
    }

    pub(super) fn record(&self, index: usize) -> Result<Value, Diagnostic> {
        match self.framing {
            Framing::Lines => Ok(self.text_of(index).into()),
            Framing::Json => from_json(self.text_of(index)).map_err(|error| self.placed(index, error)),
        }
    }

    fn warn_of_replaced_bytes(&self) {
        let index_of = |offset: &usize| self.records.partition_point(|record| record.end <= *offset);
        let mut indices: Vec<_> = self.replaced.iter().map(index_of).collect();
        indices.dedup();
        for index in indices {
            let (file, line) = (&self.file, self.start.line + index);
            let why = format!("{file}:{line} has bytes that are not valid UTF-8, which are read as U+FFFD");
            let warning =
                Diagnostic::new("", why).render_warning(&Sources::default(), has_colour(&io::stderr()));
            // With standard error gone there is nobody left to tell.
            let _ = Terminal.write_line(Stream::Error, &(warning + "\n"));
        }
    }

    /// `error` is that of a record, read as a text of its own.
    #[cold]
    fn placed(&self, index: usize, error: Error) -> Diagnostic {
        let fields = Value::from(error.clone());
        let number = |key| usize::try_from(fields.as_object()?.get_str(key)?.as_integer()?).ok();
        let (line, column) = (number("line").unwrap_or(1), number("column").unwrap_or(1));
        let (start, text) = (self.position_of(index), self.text_of(index));
        // The parser counts a line end in a string, or the end of the input, as being on the next line.
        let last_line = text.trim_end().lines().count().max(1);
        let within = match text.trim_end().lines().next_back().filter(|_| line > last_line) {
            Some(last) => Position { line: last_line, column: last.chars().count() + 1 },
            None => Position { line, column },
        };
        let indent = if within.line == 1 { start.column - 1 } else { 0 };
        let place = format!("{}:{}:{}", self.file, start.line + within.line - 1, within.column + indent);
        let why = error.why().replacen(&format!("line {line}, column {column}"), &place, 1);
        // Its line and column count from the start of the record, so they are left out.
        let thrown = Diagnostic::of_thrown(&fields);
        let report = thrown.hint.iter().fold(Diagnostic::new(&thrown.kind, why), Diagnostic::hint);
        if within.line > 1 {
            report.note(format!("the record begins at {}", self.locate(index)))
        } else if text.starts_with(['{', '[', '"']) {
            report
        } else {
            report.note("with --lines, each line of plain text is a record")
        }
    }
}

pub(super) type Batches = Receiver<Result<Batch, Diagnostic>>;

/// A failure is the last thing to come. A read cannot be interrupted, so nothing may wait for the thread.
pub(super) fn start(mut files: Vec<PathBuf>, framing: Framing) -> io::Result<Batches> {
    let (sender, batches) = mpsc::channel(1);
    if files.is_empty() {
        files.push("-".into());
    }
    std::thread::Builder::new().name("input".into()).spawn(move || {
        if let Err(failure) = files.iter().try_for_each(|file| read_file(file, framing, &sender)) {
            // Otherwise the command has ended for an earlier reason.
            let _ = sender.blocking_send(Err(failure));
        }
    })?;
    Ok(batches)
}

fn read_file(
    path: &Path,
    framing: Framing,
    batches: &Sender<Result<Batch, Diagnostic>>,
) -> Result<(), Diagnostic> {
    let mut cutter = Cutter::new(name_of(path).into(), framing);
    let unreadable =
        |cause| Diagnostic::new("ReadFailed", format!("could not read {}: {cause}", name_of(path)));
    let misspelt =
        |cause| unreadable(cause).hint("check the path; the expression is one argument, so put it in quotes");
    let mut source: Box<dyn Read> = match path == "-" {
        true => Box::new(Blocking(io::stdin())),
        false => Box::new(Blocking(open_to_read(path).map_err(misspelt)?)),
    };
    let mut buffer = vec![0; READ_BYTES];
    loop {
        let count = source.read(&mut buffer).map_err(unreadable)?;
        let decoded = cutter.decode(&buffer[..count]);
        let batch = cutter.cut(count == 0 && decoded.is_ok());
        batch.iter().for_each(Batch::warn_of_replaced_bytes);
        if batch.is_some_and(|batch| batches.blocking_send(Ok(batch)).is_err()) {
            return Ok(());
        }
        decoded?;
        cutter.check_length()?;
        if count == 0 {
            return Ok(());
        }
    }
}

/// Makes batches of the bytes of one file.
struct Cutter {
    file: Arc<str>,
    framing: Framing,
    /// None until enough has come to tell.
    encoding: Option<Encoding>,
    undecoded: Vec<u8>,
    line_ends: LineEnds,
    /// All that is in no batch yet. It begins at `start`.
    text: String,
    start: Position,
    /// As in a [`Batch`].
    replaced: Vec<usize>,
    scanner: Scanner,
    /// With [`Framing::Lines`], how much of `text` has no line end.
    searched: usize,
}

impl Cutter {
    fn new(file: Arc<str>, framing: Framing) -> Cutter {
        let (encoding, undecoded, text, replaced, scanner, searched) = Default::default();
        let line_ends = match framing {
            Framing::Json => LineEnds::Any { is_after_return: false },
            Framing::Lines => LineEnds::Undecided { first_return: None },
        };
        let start = Position { line: 1, column: 1 };
        Cutter { file, framing, encoding, undecoded, line_ends, text, start, replaced, scanner, searched }
    }

    /// Adds to `text`, as far as the bytes are text. No bytes are the end.
    fn decode(&mut self, bytes: &[u8]) -> Result<(), Diagnostic> {
        let is_end = bytes.is_empty();
        self.undecoded.extend_from_slice(bytes);
        // A mark begins with a byte that is not ASCII, and a short first record may be all that comes for long.
        let is_decided = self.undecoded.len() >= MARK_BYTES || is_end || self.undecoded.is_ascii();
        let encoding = match self.encoding {
            Some(encoding) => encoding,
            None if !is_decided => return Ok(()),
            None if self.undecoded.starts_with(&GZIP_MAGIC) => {
                return Err(self
                    .not_text("this is gzip data, not text")
                    .hint("unpack it: zcat FILE | jaspr each EXPR"));
            }
            None => {
                let (encoding, mark_bytes) = Encoding::detect(&self.undecoded)
                    .map_err(|fault| self.not_text(&fault.message).hint(DecodeError::HINT))?;
                self.undecoded.drain(..mark_bytes);
                *self.encoding.insert(encoding)
            }
        };
        let whole = if is_end { self.undecoded.len() } else { encoding.whole_characters(&self.undecoded) };
        let mut undecoded = std::mem::take(&mut self.undecoded);
        match (encoding, str::from_utf8(&undecoded[..whole])) {
            (Encoding::Utf8, Ok(more)) => self.append(more, is_end),
            (Encoding::Utf8, Err(_)) if self.framing == Framing::Lines => {
                for chunk in undecoded[..whole].utf8_chunks() {
                    self.append(chunk.valid(), false);
                    if !chunk.invalid().is_empty() {
                        self.replaced.push(self.text.len());
                        self.append("\u{FFFD}", false);
                    }
                }
                self.append("", is_end);
            }
            _ => match encoding.decode(&undecoded[..whole]) {
                Ok(more) => self.append(&more, is_end),
                Err(fault) => {
                    self.append(&fault.before, true);
                    return Err(self.not_text(&fault.message).hint(DecodeError::HINT));
                }
            },
        }
        undecoded.drain(..whole);
        self.undecoded = undecoded;
        Ok(())
    }

    /// How lines end does not depend on the pieces in which the text comes.
    fn append(&mut self, more: &str, is_end: bool) {
        match &mut self.line_ends {
            LineEnds::Any { is_after_return } => {
                append_with_line_feeds(&mut self.text, more, is_after_return)
            }
            LineEnds::Feeds => self.text.push_str(more),
            LineEnds::Undecided { first_return } => {
                let find =
                    |byte| memchr::memchr(byte, more.as_bytes()).map(|distance| self.text.len() + distance);
                let feed = find(b'\n');
                *first_return = first_return.or_else(|| find(b'\r'));
                self.text.push_str(more);
                let is_alone = |first: usize| {
                    (is_end && feed.is_none()) || feed.unwrap_or(self.text.len()) > first + LOOKAHEAD_BYTES
                };
                if first_return.is_some_and(is_alone) {
                    (self.line_ends, self.searched) = (LineEnds::Any { is_after_return: false }, 0);
                    let text = std::mem::take(&mut self.text);
                    self.append(&text, is_end);
                } else if feed.is_some() {
                    self.line_ends = LineEnds::Feeds;
                }
            }
        }
    }

    /// The fault is right after `text`.
    fn not_text(&self, cause: &str) -> Diagnostic {
        let Position { line, column } = self.start.after(&self.text);
        Diagnostic::new("ReadFailed", format!("could not read {}:{line}:{column}: {cause}", self.file))
    }

    /// Takes out the records that have ended, if there are any.
    fn cut(&mut self, is_end: bool) -> Option<Batch> {
        let mut records = Vec::new();
        let mut end = 0;
        if self.framing == Framing::Json {
            self.scanner.scan(&self.text, &mut records);
            end = self.scanner.unfinished();
            self.scanner.drop_finished();
        } else {
            for distance in memchr::memchr_iter(b'\n', &self.text.as_bytes()[self.searched..]) {
                let feed = self.searched + distance;
                records.push(end..feed - usize::from(self.text[end..feed].ends_with('\r')));
                end = feed + 1;
            }
            self.searched = self.text.len() - end;
        }
        if is_end && end < self.text.len() {
            records.push(end..self.text.len());
            end = self.text.len();
        }
        // To split nothing off would copy a long record at each read.
        if end == 0 {
            return None;
        }
        let rest = self.text.split_off(end);
        let (text, start) = (std::mem::replace(&mut self.text, rest), self.start);
        self.start = start.after(&text);
        let replaced = self.replaced.extract_if(.., |offset| *offset < end).collect();
        self.replaced.iter_mut().for_each(|offset| *offset -= end);
        (!records.is_empty()).then(|| Batch {
            file: self.file.clone(),
            framing: self.framing,
            start,
            text,
            records,
            replaced,
        })
    }

    fn check_length(&self) -> Result<(), Diagnostic> {
        if self.text.len() <= MAX_STRING_BYTES {
            return Ok(());
        }
        let (file, line) = (&self.file, self.start.line);
        let why = format!("the record at {file}:{line} is longer than the limit of {MAX_STRING_BYTES} bytes");
        Err(Diagnostic::new("LimitExceeded", why)
            .hint("write a large array as JSON Lines, an element to a line"))
    }
}
