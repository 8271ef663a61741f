//! A request and its reply under a `timeout`, with no fiber for the body.
//!
//! The body of a [lazy](super::lazy_tasks) `timeout` may send and receive on the stack that it began on. Its wait is
//! then for the channel and the deadline together, so one claim decides between them. If the deadline wins, the body
//! has no other fiber, handler or cleanup, and to drop its frames is all that it takes to cancel it.

use super::lazy_tasks::is_lazy_stub;
use super::machine::{Attention, Flow, Machine};
use super::natives::interface::fully;
use super::suspend::Then;
use super::{Instruction, Native, Register, Verb, stubs};
use crate::runtime::{Alternative, Attempt, Moment, Operation, Outcome, Turn};
use crate::value::Value;

/// A body that goes on exchanging gets a fiber. That has one timer for all its waits, and cannot outrun it.
const MAX_LAZY_EXCHANGES: u8 = 8;

/// The exchange itself is [`Alternative::ONLY`].
const DEADLINE: Alternative = Alternative(1);

/// Stands for the task of a body that ran out of time. No program can name it.
static EXPIRED: Native = Native::of_any_value("timeout", |_| Some(Value::Null));

pub(super) fn has_expired(task: &Value) -> bool {
    matches!(task, Value::Native(native) if std::ptr::eq(*native, &EXPIRED))
}

impl Machine {
    /// Runs `Receive`, or with a `message` runs `Send`, while a lazy task is on the stack.
    pub(super) fn exchange_lazily(
        &mut self,
        verb: Verb,
        message: Option<Register>,
        channel: Register,
        turn: &mut Turn,
    ) -> Flow {
        let prepared =
            self.lazy_deadline().and_then(|it| Some((it, self.sound_operation(message, channel)?)));
        let Some((deadline, operation)) = prepared else {
            return self.promote_before_instruction();
        };
        self.core.lazy_exchanges += 1;
        match operation.attempt(&self.core.member.waiter, turn) {
            Attempt::Done(outcome) => self.conclude_lazy_exchange(verb, outcome, turn),
            Attempt::Waiting(mut wait) => {
                wait.limit(deadline, DEADLINE, &self.core.member.waiter, turn);
                self.block(wait, Then::CompleteInTime(verb))
            }
        }
    }

    pub(super) fn conclude_lazy_exchange(&mut self, verb: Verb, outcome: Outcome, turn: &mut Turn) -> Flow {
        if outcome.alternative != DEADLINE {
            return self.conclude(verb.result(outcome.event), turn);
        }
        let stub = self.stack.innermost(is_lazy_stub).expect("a lazy task has a stub");
        self.stack.unwind(stub);
        self.leave_lazy_task(Value::Native(&EXPIRED))
    }

    /// None unless the only lazy task is a `timeout` with time to spend, whose body would not split if it waited.
    fn lazy_deadline(&mut self) -> Option<Moment> {
        let core = &self.core;
        if core.lazy_tasks > 1
            || core.lazy_exchanges >= MAX_LAZY_EXCHANGES
            || core.attention != Attention::None
        {
            return None;
        }
        let stub = self.stack.innermost(is_lazy_stub).filter(|stub| !self.stack.has_site_above(*stub))?;
        let Instruction::StartRival { table, .. } = self.stack.cause_of(stub) else { return None };
        let (prototype, registers) = self.stack.frame_below(stub);
        let limit = registers[prototype.tables.selects[table.get()].limit?.index()].settled().as_double();
        let began = Moment(self.stack.register_of(stub, stubs::FIRST).as_integer()?);
        limit.filter(|limit| *limit > 0.0).map(|limit| began.after(limit))
    }

    /// None if an operand is pending or wrong. Otherwise it takes a message that is not used again.
    fn sound_operation(&mut self, message: Option<Register>, channel: Register) -> Option<Operation> {
        let Value::Channel(channel) = self.stack.register(channel).settled().clone() else { return None };
        let Some(message) = message else { return Some(Operation::Receive(channel)) };
        let is_last_use = matches!(self.stack.instruction(), Instruction::Send { last_use: true, .. });
        let message = self.stack.register(message);
        channel.admit(fully(message).ok()?).ok()?;
        Some(Operation::Send(
            channel,
            if is_last_use { message.take() } else { message.clone() }.into_settled(),
        ))
    }
}
