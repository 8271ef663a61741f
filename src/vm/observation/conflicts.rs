//! What each effect uses, as a seeded scheduler needs to know it to tell which steps conflict.
//!
//! An effect that is not known here conflicts with everything. So a new one can slow an exhaustive search, but cannot
//! mislead it, unless it reads the clock.

use crate::runtime::{Alternative, Attempt, Intent, Operation, Touches, Turn};
use crate::value::Value;
use crate::vm::machine::Machine;
use crate::vm::{Effect, Intrinsic, Native, Verb};

/// The places that make up a site: enough to tell the callers of a helper apart.
const PLACES_OF_SITE: usize = 3;

enum Use<'a> {
    /// A ref or a channel, if the argument is one, and whether it is changed.
    Object(&'a Value, bool),
    Console,
    /// It only sets a timer, which the scheduler sees for itself.
    Timer,
    Date,
    /// A clock so fine that every step moves it.
    Stopwatch,
    Unknown,
}

fn use_of<'a>(native: &Native, arguments: &'a [Value]) -> Use<'a> {
    let object =
        |value: Option<&'a Value>, writes| value.map_or(Use::Unknown, |it| Use::Object(it.settled(), writes));
    match (native.intrinsic, native.effect, native.name) {
        (Some(Intrinsic::Operation(Verb::Sleep | Verb::Expire)), ..) => Use::Timer,
        (Some(Intrinsic::Operation(_)), ..) => object(arguments.last(), true),
        (_, Some(Effect::Read), _) | (.., "closed?") => object(arguments.first(), false),
        (_, Some(Effect::Write | Effect::Close), _) | (.., "%join-writers!") => {
            object(arguments.first(), true)
        }
        (_, Some(Effect::Print), _) => Use::Console,
        (.., "jaspr.time.now!") => Use::Date,
        (.., "jaspr.time.monotonic!" | "%count-restart!") => Use::Stopwatch,
        _ => Use::Unknown,
    }
}

/// That of a channel, or of a ref or another handle.
fn identity_of(value: &Value) -> Option<usize> {
    match value {
        Value::Channel(channel) => Some(channel.identity()),
        Value::Handle(handle) => Some(handle.identity()),
        _ => None,
    }
}

impl Machine {
    /// Says what the call that the fiber is about to yield before will use.
    pub(super) fn announce_call(&self, native: &Native, arguments: &[Value], turn: &mut Turn) {
        if let Use::Object(value, writes) = use_of(native, arguments)
            && let Some((object, notes)) = identity_of(value).zip(turn.notes.as_mut())
        {
            notes.intent = Intent { site: 0, object, only_reads: !writes };
            if let Some(touches) = &mut notes.touches {
                touches.meet(object, value);
            }
        }
    }

    /// Says where the fiber yields.
    pub(super) fn announce_site(&self, turn: &mut Turn) {
        if let Some(notes) = &mut turn.notes {
            let places = self.core.trace(self.stack.calls()).take(PLACES_OF_SITE);
            notes.intent.site = places
                .fold(0, |hash: u64, place| (hash ^ u64::from(place.0)).wrapping_mul(0x9E37_79B9_7F4A_7C15));
        }
    }

    /// For a call that is about to be made.
    pub(super) fn touch_for_call(&self, native: &Native, arguments: &[Value], turn: &mut Turn) {
        let Some(touches) = turn.touches() else { return };
        self.touch_for_witness(touches);
        match use_of(native, arguments) {
            Use::Object(value, writes) => {
                let Some(identity) = identity_of(value) else { return };
                let is_exchange = matches!(native.intrinsic, Some(Intrinsic::Operation(_)));
                if is_exchange && self.core.stake().is_some() && self.stack.calls().end_with_result() {
                    touches.racing(identity, value);
                }
                touches.object(identity, value, writes);
            }
            Use::Console => touches.console(),
            Use::Timer => {}
            Use::Date => touches.date(),
            Use::Stopwatch => touches.indescribable(),
            Use::Unknown => touches.everything(),
        }
    }

    /// For a `select` that has just tried `operations` from `first` on.
    #[cold]
    pub(in crate::vm) fn touch_for_select(
        &self,
        operations: &[(Alternative, Operation)],
        first: usize,
        attempt: &Attempt,
        turn: &mut Turn,
    ) {
        let Some(touches) = turn.touches() else { return };
        self.touch_for_witness(touches);
        let waits_for_value = operations.iter().any(|(_, it)| matches!(it, Operation::Await(_)));
        for (_, operation) in operations {
            if let Operation::Receive(channel) | Operation::Send(channel, _) = operation {
                if self.core.stake().is_some() {
                    touches.racing(channel.identity(), channel);
                }
                touches.channel(channel);
            }
        }
        // Any step may settle a promise.
        if waits_for_value {
            touches.everything();
        }
        // To begin at any operation up to the winner would have led to it too.
        let mut in_turn = operations[first..].iter().chain(&operations[..first]);
        turn.note_alike_options(match attempt {
            Attempt::Done(outcome) => in_turn.position(|(it, _)| *it == outcome.alternative).unwrap_or(0),
            Attempt::Waiting(_) => operations.len().saturating_sub(1),
        });
    }

    /// Whether a loop is held back depends on how far every fiber has got.
    fn touch_for_witness(&self, touches: &mut Touches) {
        if self.core.witness().is_some() {
            touches.indescribable();
        }
    }
}
