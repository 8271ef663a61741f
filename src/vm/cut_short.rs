//! What a program is told of work that a `try` or an `attempt` cancelled: a stream throws when it is read, and a
//! channel remembers enough for a deadlock report.

use super::machine::{Flow, Machine};
use super::{END, Routine, Step, Verb, World};
use crate::runtime::{Canceller, TrappingForm, Turn, Wait};
use crate::value::{Error, ErrorKind, Place, Value};

/// How many of a cancelled fiber's values are searched for channels, so that cancelling stays cheap.
const VALUES_SEARCHED: usize = 64;

/// How far into those values: to a field of an object that a function has captured.
const LEVELS_SEARCHED: usize = 2;

impl Canceller {
    pub(crate) fn name(self) -> &'static str {
        match self.form {
            TrappingForm::Try => "try",
            TrappingForm::Attempt => "attempt",
            #[cfg(feature = "http")]
            TrappingForm::Request => "jaspr.http.serve!",
        }
    }

    pub(crate) fn hint(self) -> &'static str {
        match self.form {
            TrappingForm::Try => {
                "`try` cancels what its body leaves running; write `attempt` to keep it, or use it inside the `try`"
            }
            TrappingForm::Attempt => {
                "an `attempt` whose body throws cancels all that the body began; begin outside it what must go on"
            }
            #[cfg(feature = "http")]
            TrappingForm::Request => {
                "a body is cut short if its client fails, or if its handler answers first"
            }
        }
    }

    /// The error for reading a stream that it cut short.
    pub(crate) fn error(self, world: &World) -> Error {
        let form = match world.host.locate(self.place) {
            Some(location) => format!("the `{}` at {location}", self.name()),
            None => format!("the `{}` that it was opened in", self.name()),
        };
        ErrorKind::Cancelled.because(format!("this stream was cut short by {form}")).hint(self.hint())
    }
}

impl Machine {
    #[cold]
    pub(super) fn throw_cut_short(&mut self, verb: Verb, canceller: Canceller, turn: &mut Turn) -> Flow {
        let error = canceller.error(&self.core.world).into();
        if verb != Verb::Take {
            return self.throw(error, None, turn);
        }
        self.stack.push_routine(Box::new(ThrowThenEnd(Some(error))));
        Flow::Continue
    }

    /// For a fiber that was cancelled in `wait`.
    #[inline(never)]
    pub(super) fn desert_awaited_channels(&self, wait: &Wait) {
        if let Some(canceller) = self.core.member.scope().cancelled_by() {
            wait.channels().for_each(|(_, channel)| channel.note_deserted(canceller));
        }
    }

    /// For a cancelled fiber, such as an actor that had not yet come to wait on its inbox.
    #[inline(never)]
    pub(super) fn desert_held_channels(&self) {
        if let Some(canceller) = self.core.member.scope().cancelled_by() {
            let mut allowance = VALUES_SEARCHED;
            desert(&mut self.stack.innermost_values(), LEVELS_SEARCHED, &mut allowance, canceller);
        }
    }
}

fn desert(
    values: &mut dyn Iterator<Item = &Value>,
    levels: usize,
    allowance: &mut usize,
    canceller: Canceller,
) {
    while *allowance > 0
        && let Some(value) = values.next()
    {
        *allowance -= 1;
        let mut search = |parts: &mut dyn Iterator<Item = &Value>| {
            // Half, so that one large value does not hide all the others.
            let mut share = *allowance / 2;
            *allowance -= share;
            desert(parts, levels - 1, &mut share, canceller);
            *allowance += share;
        };
        match value.settled() {
            Value::Channel(channel) => channel.note_deserted(canceller),
            _ if levels == 0 => {}
            Value::Array(array) => search(&mut array.iter()),
            Value::Object(object) => search(&mut object.iter().map(|(_, value)| value)),
            Value::Function(function) => search(&mut function.leader().0.captures.iter()),
            _ => {}
        }
    }
}

/// The library's loops would take a handler's value for a message and read again, for ever. So for them the stream
/// ends once the handler has returned.
struct ThrowThenEnd(Option<Value>);

impl Routine for ThrowThenEnd {
    fn resume(&mut self, _: Value, _: &World) -> Step {
        self.0.take().map_or(Step::Done(Value::Native(&END)), |error| Step::throw(error, Place::NONE))
    }
}
