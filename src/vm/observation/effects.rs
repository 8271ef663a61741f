//! What a fiber does around an effect when someone is watching: a seeded scheduler that varies the order, a
//! tracer, or the witness of a loop. Other fibers test two flags and never get here.
//!
//! Computing is invisible to other fibers, so only effects need to be interleaved. Before each one the
//! fiber splits, as it would if it blocked there, and lets the scheduler pick who goes on.

use crate::runtime::{Channel, Event, Host, Moment, Pacing, Simulation, Turn, Visitor};
use crate::value::{Place, Value, preview};
use crate::vm::calls::new_call;
use crate::vm::machine::{Attention, Core, Flow, Machine};
use crate::vm::trace::{Action, CALLERS, MAILBOX, Record, Tracer};
use crate::vm::{Effect, Interrupt, Intrinsic, Native, NativeResult, Verb};

/// The parts of the library whose calls a trace shows as I/O.
const IO_PREFIXES: [&str; 6] =
    ["jaspr.file.", "jaspr.net.", "jaspr.http.", "jaspr.sqlite.", "jaspr.os.", "jaspr.nats."];

const NETWORK_PREFIXES: [&str; 2] = ["jaspr.net.", "jaspr.http."];

/// The private natives that are shown as I/O too, with the names that a program knows them by.
const IO_HELPERS: [(&str, &str); 8] = [
    ("%write-data!", "jaspr.file.write!"),
    ("%begin-write!", "jaspr.file.write!"),
    ("%append-data!", "jaspr.file.append!"),
    ("%begin-append!", "jaspr.file.append!"),
    ("%connect!", "jaspr.net.connect!"),
    ("%spawn!", "jaspr.os.spawn!"),
    ("%serve-http!", "jaspr.http.serve!"),
    ("%request-http!", "jaspr.http.request!"),
];

/// Fewer calls in one turn are not recorded as computing. It is half of the shortest slice.
const NOTABLE_CALLS: i64 = 500;

#[derive(Default)]
pub(in crate::vm) struct Observation {
    /// The fiber has yielded before the executing instruction, which may now go ahead.
    has_yielded: bool,
    /// A throw that takes effect when the fiber next runs.
    throw: Option<(Value, Option<Vec<Place>>)>,
    /// The arguments of the operation that it waits for.
    operands: Vec<Value>,
    /// In a traced run, the place and the callers of the effect that it last yielded before.
    yielded_at: Vec<Place>,
}

impl Observation {
    pub(in crate::vm) fn show_references(&self, visitor: &mut Visitor) {
        visitor.slice(&self.operands);
    }
}

impl Core {
    #[inline(always)]
    pub(in crate::vm) fn is_observed(&self, turn: &Turn) -> bool {
        turn.pacing == Pacing::Interleaved || self.attention == Attention::All
    }

    /// Whether a send or a receive is only that.
    #[inline(always)]
    pub(in crate::vm) fn exchanges_plainly(&self, is_last: bool, turn: &Turn) -> bool {
        turn.pacing != Pacing::Interleaved
            && (self.attention == Attention::None || (self.attention == Attention::LastExchanges && !is_last))
    }

    fn observation(&mut self) -> &mut Observation {
        &mut self.extras.get_or_insert_default().observation
    }
}

impl Machine {
    /// Whether to give the scheduler its choice now. If so, the instruction is executed again afterwards.
    #[inline]
    pub(in crate::vm) fn must_yield(&mut self, turn: &Turn) -> bool {
        turn.pacing == Pacing::Interleaved && {
            let observation = self.core.observation();
            observation.has_yielded = !observation.has_yielded;
            observation.has_yielded
        }
    }

    /// Puts off a throw until after a yield. The instruction that threw may not be repeatable.
    pub(in crate::vm) fn postpone_throw(&mut self, value: Value, trace: Option<Vec<Place>>) -> Flow {
        self.core.observation().throw = Some((value, trace));
        Flow::Yield
    }

    #[inline]
    pub(in crate::vm) fn postponed_throw(&mut self) -> Option<(Value, Option<Vec<Place>>)> {
        self.core.extras.as_mut()?.observation.throw.take()
    }

    pub(in crate::vm) fn yield_turn(mut self: Box<Self>, turn: &mut Turn) {
        self.announce_site(turn);
        if let Some(point) = self.stack.youngest_site() {
            self.split_blocked(point, 0, turn);
        }
        if self.core.world.tracer.is_some() {
            self.core.observation().yielded_at = self.places();
        }
        if self.core.observation().throw.is_none() {
            self.stack.rewind();
        }
        turn.offer(self);
    }

    #[cold]
    pub(in crate::vm) fn call_observed(
        &mut self,
        native: &'static Native,
        arguments: Vec<Value>,
        turn: &mut Turn,
    ) -> Flow {
        if self.must_yield(turn) {
            self.announce_call(native, &arguments, turn);
            return Flow::Yield;
        }
        self.touch_for_call(native, &arguments, turn);
        let mut copies = arguments.clone();
        let call = new_call(native, &mut copies, &self.core, self.stack.calls(), turn);
        call.note_as_cause();
        let result = call.run();
        drop(copies);
        self.tell_witness(native, &result, turn);
        match (&result, native.intrinsic) {
            (Err(Interrupt::Perform(..)), _) => {
                self.record(turn, || describe_wait(native, &arguments, turn));
                self.core.observation().operands = arguments;
            }
            (_, Some(Intrinsic::Operation(verb))) => self.record_operation(verb, &arguments, &result, turn),
            (Ok(value), _) => self.record(turn, || describe_effect(native, &arguments, value)),
            (Err(Interrupt::Need(_)), _) => {}
            (Err(_), _) => self.record(turn, || describe_io(native, &arguments)),
        }
        self.conclude(result, turn)
    }

    /// Completes the operation that the fiber waited for.
    #[inline]
    pub(in crate::vm) fn conclude_operation(&mut self, verb: Verb, event: Event, turn: &mut Turn) -> Flow {
        let result = verb.result(event);
        if let Some(extras) = &mut self.core.extras {
            let operands = std::mem::take(&mut extras.observation.operands);
            self.tell_witness(verb.native(), &result, turn);
            self.record_operation(verb, &operands, &result, turn);
        }
        self.conclude(result, turn)
    }

    pub(in crate::vm) fn record_operation(
        &self,
        verb: Verb,
        operands: &[Value],
        result: &NativeResult,
        turn: &Turn,
    ) {
        self.record(turn, || describe_operation(verb, operands, result));
    }

    /// Tells of what `--jitter` does to the fiber, which is not running.
    pub(in crate::vm) fn record_delay(&self, now: Moment, nanoseconds: i64) {
        let Some(tracer) = &self.core.world.tracer else { return };
        let (what, places) = match (&self.blocked, &self.core.extras) {
            (None, Some(extras)) => ("stalled for", extras.observation.yielded_at.clone()),
            _ => ("had its timer held back for", self.places()),
        };
        let description = format!("{what} {} ms", nanoseconds as f64 / 1e6);
        let record = Record::new(self.core.id, now, places, Action::Fault { description });
        tracer.add(record.on_host(Host::of(&self.context).as_ref()));
    }

    /// Tells of the calls that the fiber has made in this turn, if they are many.
    #[inline]
    pub(in crate::vm) fn record_computing(&self, calls: i64, turn: &Turn) {
        if calls >= NOTABLE_CALLS {
            self.record(turn, || {
                Some(Action::Computed { nanoseconds: turn.scheduler.time_of_calls(calls)? })
            });
        }
    }

    fn places(&self) -> Vec<Place> {
        self.core.trace(self.stack.calls()).take(1 + CALLERS).collect()
    }

    #[inline]
    pub(in crate::vm) fn record(&self, turn: &Turn, action: impl FnOnce() -> Option<Action>) {
        if let Some(tracer) = &self.core.world.tracer
            && let Some(action) = action()
        {
            self.add_record(tracer, action, turn);
        }
    }

    #[cold]
    fn add_record(&self, tracer: &Tracer, action: Action, turn: &Turn) {
        let began = matches!(action, Action::Began { .. }).then_some(self.core.began);
        let places = began.into_iter().chain(self.core.trace(self.stack.calls()));
        tracer.add(Record::new(self.core.id, turn.now(), places, action));
    }
}

fn describe_operation(verb: Verb, operands: &[Value], result: &NativeResult) -> Option<Action> {
    if let Verb::Sleep | Verb::Expire = verb {
        let (milliseconds, is_timeout) = (operands.first()?.as_double()?, verb == Verb::Expire);
        return result.is_ok().then_some(Action::Slept { milliseconds, is_timeout });
    }
    let Value::Channel(channel) = operands.last()?.settled() else { return None };
    let (preview, channel) = (|message| preview(contents(message, channel)), channel.into());
    let message = match (verb, result) {
        (Verb::Send, Ok(Value::True)) => {
            return Some(Action::Sent { channel, message: preview(&operands[0]) });
        }
        (Verb::Send, Ok(_))
        | (Verb::Receive, Err(Interrupt::Throw(_)))
        | (_, Err(Interrupt::CutShort(..))) => None,
        (Verb::Receive, Ok(message)) => Some(message),
        (Verb::Take, Ok(message)) => Some(message).filter(|message| !crate::vm::select::is_end(message)),
        (Verb::Next, Ok(Value::Object(next))) => {
            next.get_str("value").filter(|_| matches!(next.get_str("done"), Some(Value::False)))
        }
        _ => return None,
    };
    Some(match message {
        Some(message) => Action::Received { channel, message: preview(message) },
        None => Action::FoundClosed { channel },
    })
}

/// What is in an actor's mailbox is the program's message together with the runtime's letter.
fn contents<'a>(message: &'a Value, channel: &Channel) -> &'a Value {
    let is_mailbox = channel.name().is_some_and(|name| name.starts_with(MAILBOX));
    let envelope = message.settled().as_array().filter(|parts| is_mailbox && parts.len() == 2);
    let envelope = envelope.filter(|parts| matches!(parts.get(1), Some(Value::Handle(_))));
    envelope.and_then(|parts| parts.get(0)).unwrap_or(message)
}

/// Unless fibers are interleaved, one that waits has yet to split, and so to get its own number.
fn describe_wait(native: &Native, arguments: &[Value], turn: &Turn) -> Option<Action> {
    match (native.intrinsic, arguments.last().map(Value::settled)) {
        (Some(Intrinsic::Operation(verb)), Some(Value::Channel(channel)))
            if verb.is_exchange() && turn.pacing == Pacing::Interleaved =>
        {
            Some(Action::Waits { channel: channel.into(), sends: verb == Verb::Send })
        }
        _ => describe_io(native, arguments),
    }
}

/// Of the arguments it shows only a path, since the others may hold a password or a token.
fn describe_io(native: &Native, arguments: &[Value]) -> Option<Action> {
    let name =
        IO_HELPERS.iter().find(|(helper, _)| *helper == native.name).map_or(native.name, |known| known.1);
    let prefix = IO_PREFIXES.iter().find(|prefix| name.starts_with(**prefix))?;
    // A simulated network tells of each message itself.
    if NETWORK_PREFIXES.contains(prefix) && Simulation::current().is_some() {
        return None;
    }
    let path = arguments.iter().rfind(|it| it.as_str().is_some()).filter(|_| name.starts_with("jaspr.file."));
    let on_path = path.map(|path| format!(" on {}", preview(path))).unwrap_or_default();
    Some(Action::Io { description: format!("called {name}{on_path}") })
}

fn describe_effect(native: &Native, arguments: &[Value], result: &Value) -> Option<Action> {
    Some(match (native.effect?, arguments.first().map(Value::settled)) {
        (Effect::Close, Some(Value::Channel(channel))) => Action::Closed { channel: channel.into() },
        (Effect::Read, Some(Value::Handle(reference))) => {
            Action::Read { reference: reference.identity(), value: preview(result) }
        }
        (Effect::Write, Some(Value::Handle(reference))) => {
            Action::Wrote { reference: reference.identity(), value: preview(result) }
        }
        (Effect::Print, _) => {
            let part = |value: &Value| {
                value.as_str().map_or_else(|| preview(value), |text| text.chars().take(60).collect())
            };
            Action::Printed { line: arguments.iter().take(16).map(part).collect() }
        }
        _ => return describe_io(native, arguments),
    })
}
