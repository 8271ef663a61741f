//! For natives that exchange messages themselves, with no instruction to do it for them.

use crate::runtime::{Alternative, Attempt, Cause, Operation};
use crate::vm::trace::{Action, CALLERS, Record};
use crate::vm::{Call, Interrupt, NativeResult, Verb};

impl Call<'_> {
    /// Performs the first of `operations` that is ready, or makes the fiber wait for one. The result, now or after the
    /// wait, is whether a message was sent. None of them is a receive.
    pub(crate) fn send_or_wait(&mut self, operations: &mut [(Alternative, Operation)]) -> NativeResult {
        match Operation::attempt_any(operations, 0, None, &self.core.member.waiter, self.turn) {
            Attempt::Done(outcome) => Verb::Send.result(outcome.event),
            Attempt::Waiting(wait) => Err(Interrupt::Perform(Verb::Send, wait)),
        }
    }

    /// Says that the simulated I/O and faults which follow go back to this call.
    pub(crate) fn note_as_cause(&self) {
        if self.core.world.tracer.is_some()
            && let Some(simulation) = self.turn.scheduler.simulation()
        {
            let places = self.core.trace(self.calls).take(1 + CALLERS).collect();
            simulation.note_cause(Cause { fiber: self.core.id, places });
        }
    }

    /// Adds to the trace, if there is one.
    pub(crate) fn record(&self, action: impl FnOnce() -> Action) {
        if let Some(tracer) = &self.core.world.tracer {
            tracer.add(Record::new(self.core.id, self.turn.now(), self.core.trace(self.calls), action()));
        }
    }
}
