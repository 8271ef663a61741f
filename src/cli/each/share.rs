//! The work of one job: some records in a row, each parsed, evaluated and printed before the next.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::reading::Batch;
use crate::cli::console::Buffered;
use crate::cli::printing::Layout;
use crate::library::indented_json;
use crate::runtime::{Context, DynamicId, Promise, Ready};
use crate::syntax::Diagnostic;
use crate::value::{Error, Handle, Place, Resource, Value, to_json, write_json};
use crate::vm::{Console, Routine, Step, Stream, World};

/// Bound to the [`Share`] in all its fibers. A program's own variables are numbered upwards from 1.
const SHARE: DynamicId = DynamicId(u64::MAX - 2);

/// With so much output held back, a share takes no further record until it is the earliest.
const HELD_BYTES: usize = 1 << 20;

/// The characters of a record that a report shows.
const SHOWN_CHARACTERS: usize = 100;

#[derive(Clone, Copy)]
pub(super) struct Format {
    pub(super) layout: Layout,
    pub(super) spreads: bool,
}

impl Format {
    fn write(self, result: &Value, text: &mut String) -> Result<(), Error> {
        let mut write = |result: &Value| {
            match result.as_str().filter(|_| self.layout.raw) {
                _ if matches!(result.settled(), Value::Null) => return Ok(()),
                Some(string) => text.push_str(string),
                None if self.layout.pretty => text.push_str(&indented_json(&to_json(result)?)?),
                None => write_json(result, text)?,
            }
            text.push('\n');
            Ok(())
        };
        match result.as_array().filter(|_| self.spreads) {
            Some(elements) => elements.iter().try_for_each(write),
            None => write(result),
        }
    }
}

/// Why a share stopped early, unless that was a throw or an exit.
pub(super) enum Failure {
    BadRecord(Diagnostic),
    Unwritten(io::Error),
}

/// What a job has in common with the pipeline.
pub(super) struct Share {
    /// None if its one record is all of the input.
    batch: Option<Arc<Batch>>,
    /// The position in the batch of the record that it took last.
    current: AtomicUsize,
    /// None once it is the earliest, and writes for itself.
    held: Mutex<Option<String>>,
    /// Fulfilled then.
    turn: Promise,
    /// How long its records took, or why they did not all finish.
    outcome: Mutex<Option<Result<Duration, Failure>>>,
}

impl Resource for Arc<Share> {
    fn kind(&self) -> &'static str {
        "share"
    }
}

impl Share {
    pub(super) fn new(batch: Option<Arc<Batch>>, first: usize) -> Arc<Share> {
        let (held, turn) = (Mutex::new(Some(String::new())), Promise::pending());
        Arc::new(Share { batch, current: first.into(), held, turn, outcome: Mutex::default() })
    }

    /// Writes what was held back, and lets the rest go straight out.
    pub(super) fn take_turn(&self, ready: &mut Ready) -> io::Result<()> {
        let mut held = self.held.lock();
        let Some(text) = held.take() else { return Ok(()) };
        let written = if text.is_empty() { Ok(()) } else { Buffered.write_line(Stream::Output, &text) };
        drop(held);
        self.turn.clone().fulfil(Value::Null, ready);
        written
    }

    /// Gives how much is held back.
    fn write(&self, lines: &str) -> io::Result<usize> {
        if let Some(held) = &mut *self.held.lock() {
            held.push_str(lines);
            return Ok(held.len());
        }
        Buffered.write_line(Stream::Output, lines).map(|()| 0)
    }

    pub(super) fn take_outcome(&self) -> Option<Result<Duration, Failure>> {
        self.outcome.lock().take()
    }

    /// Adds the record that it took last.
    pub(super) fn blame(&self, report: Diagnostic) -> Diagnostic {
        let (Some(batch), index) = (&self.batch, self.current.load(Relaxed)) else { return report };
        let text = batch.text_of(index);
        let plain = |character: char| if character.is_control() { ' ' } else { character };
        let shown: String = text.chars().take(SHOWN_CHARACTERS).map(plain).collect();
        let more = if text.chars().nth(SHOWN_CHARACTERS).is_some() { "…" } else { "" };
        report.note(format!("`it` is the record at {}: {shown}{more}", batch.locate(index)))
    }
}

/// Keeps what the expression prints in order with its results.
pub(super) struct OrderedConsole;

impl Console for OrderedConsole {
    fn is_terminal(&self, stream: Stream) -> bool {
        Buffered.is_terminal(stream)
    }

    fn write_line(&self, stream: Stream, line: &str) -> io::Result<()> {
        if stream == Stream::Output
            && let Some(context) = Context::of_running_fiber()
            && let Some(Value::Handle(handle)) = context.dynamic(SHARE)
            && let Some(share) = handle.get::<Arc<Share>>()
        {
            return share.write(line).map(drop);
        }
        Buffered.write_line(stream, line)
    }
}

pub(super) enum Records {
    /// Positions in the share's batch.
    Some(Range<usize>),
    /// An array of the whole input, until it is taken.
    All(Option<Value>),
}

/// The routine of a share's first fiber.
pub(super) struct Evaluation {
    share: Arc<Share>,
    records: Records,
    function: Value,
    /// That of the expression.
    place: Place,
    format: Format,
    awaited: Awaited,
    began: Option<Instant>,
    /// Kept for its room.
    text: String,
}

#[derive(PartialEq)]
enum Awaited {
    Nothing,
    Result,
    ResolvedResult,
}

impl Evaluation {
    pub(super) fn new(
        share: Arc<Share>,
        records: Records,
        function: Value,
        place: Place,
        format: Format,
    ) -> Evaluation {
        Evaluation {
            share,
            records,
            function,
            place,
            format,
            awaited: Awaited::Nothing,
            began: None,
            text: String::new(),
        }
    }

    fn next_record(&mut self) -> Option<Result<Value, Diagnostic>> {
        match &mut self.records {
            Records::All(all) => all.take().map(Ok),
            Records::Some(positions) => {
                let index = positions.next()?;
                self.share.current.store(index, Relaxed);
                Some(self.share.batch.as_ref()?.record(index))
            }
        }
    }

    fn end(&self, outcome: Result<Duration, Failure>) -> Step {
        *self.share.outcome.lock() = Some(outcome);
        Step::Done(Value::Null)
    }

    /// Gives the next step, unless that is to take another record.
    fn print(&mut self, result: &Value) -> Option<Step> {
        self.text.clear();
        if let Err(error) = self.format.write(result, &mut self.text) {
            return Some(Step::throw(error, self.place));
        } else if self.text.is_empty() {
            return self.share.held.lock().as_ref().and_then(|held| self.pause(held.len()));
        }
        match self.share.write(&self.text) {
            Ok(held) => self.pause(held),
            Err(cause) => Some(self.end(Err(Failure::Unwritten(cause)))),
        }
    }

    fn pause(&self, held_bytes: usize) -> Option<Step> {
        (held_bytes > HELD_BYTES).then(|| Step::resolve(Value::Promise(self.share.turn.clone()), Place::NONE))
    }
}

impl Routine for Evaluation {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        let began = *self.began.get_or_insert_with(Instant::now);
        let awaited = std::mem::replace(&mut self.awaited, Awaited::Nothing);
        if awaited == Awaited::Result && !answer.is_known_resolved() {
            self.awaited = Awaited::ResolvedResult;
            return Step::resolve(answer, self.place);
        } else if awaited != Awaited::Nothing
            && let Some(step) = self.print(&answer)
        {
            return step;
        }
        match self.next_record() {
            None => self.end(Ok(began.elapsed())),
            Some(Err(report)) => self.end(Err(Failure::BadRecord(report))),
            Some(Ok(record)) => {
                self.awaited = Awaited::Result;
                Step::call(self.function.clone(), [record], Place::NONE)
            }
        }
    }

    fn context_within(&self, job: &Context) -> Context {
        job.with_dynamic(SHARE, Value::Handle(Handle::new(self.share.clone())))
    }
}
