//! What a fiber does around an effect when someone is watching: a seeded scheduler that varies the order, a
//! tracer, or the witness of a loop. Other fibers test two flags and never get here.
//!
//! Computing is invisible to other fibers, so only effects need to be interleaved. Before each one the
//! fiber splits, as it would if it blocked there, and lets the scheduler pick who goes on.

use crate::runtime::{Event, Pacing, Turn, Visitor};
use crate::value::{Place, Value, preview};
use crate::vm::calls::new_call;
use crate::vm::machine::{Attention, Core, Flow, Machine};
use crate::vm::trace::{Action, Record};
use crate::vm::{Effect, Interrupt, Intrinsic, Native, NativeResult, Verb};

#[derive(Default)]
pub(in crate::vm) struct Observation {
    /// The fiber has yielded before the executing instruction, which may now go ahead.
    has_yielded: bool,
    /// A throw that takes effect when the fiber next runs.
    throw: Option<(Value, Option<Vec<Place>>)>,
    /// The arguments of the operation that it waits for.
    operands: Vec<Value>,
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
        if let Some(point) = self.stack.youngest_site() {
            self.split_blocked(point, 0, turn);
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
            return Flow::Yield;
        }
        let result = new_call(native, &mut arguments.clone(), &self.core, self.stack.calls(), turn).run();
        self.tell_witness(native, &result, turn);
        match (&result, native.intrinsic) {
            (Err(Interrupt::Perform(..)), _) => self.core.observation().operands = arguments,
            (_, Some(Intrinsic::Operation(verb))) => self.record_operation(verb, &arguments, &result, turn),
            (Ok(value), _) => self.record(turn, || describe_effect(native, &arguments, value)),
            (Err(_), _) => {}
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

    #[inline]
    pub(in crate::vm) fn record(&self, turn: &Turn, action: impl FnOnce() -> Option<Action>) {
        if let Some(tracer) = &self.core.world.tracer
            && let Some(action) = action()
        {
            let place = match action {
                Action::Began { .. } => self.core.began,
                _ => self.core.trace(self.stack.calls()).next().unwrap_or(Place::NONE),
            };
            tracer.add(Record { fiber: self.core.id, at: turn.now(), place, action });
        }
    }
}

fn describe_operation(verb: Verb, operands: &[Value], result: &NativeResult) -> Option<Action> {
    if let Verb::Sleep | Verb::Expire = verb {
        let (milliseconds, is_timeout) = (operands.first()?.as_double()?, verb == Verb::Expire);
        return result.is_ok().then_some(Action::Slept { milliseconds, is_timeout });
    }
    let Value::Channel(channel) = operands.last()?.settled().clone() else { return None };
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

fn describe_effect(native: &Native, arguments: &[Value], result: &Value) -> Option<Action> {
    Some(match (native.effect?, arguments.first().map(Value::settled)) {
        (Effect::Close, Some(Value::Channel(channel))) => Action::Closed { channel: channel.clone() },
        (Effect::Read, Some(Value::Handle(reference))) => {
            Action::Read { reference: reference.clone(), value: preview(result) }
        }
        (Effect::Write, Some(Value::Handle(reference))) => {
            Action::Wrote { reference: reference.clone(), value: preview(result) }
        }
        (Effect::Print, _) => {
            let part = |value: &Value| {
                value.as_str().map_or_else(|| preview(value), |text| text.chars().take(60).collect())
            };
            Action::Printed { line: arguments.iter().take(16).map(part).collect() }
        }
        _ => return None,
    })
}
