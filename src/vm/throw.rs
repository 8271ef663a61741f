//! Throwing, and the instructions that change a fiber's context.

use super::machine::{Flow, Machine};
use super::trace::Action;
use super::{Register, stubs};
use crate::runtime::{Context, DynamicId, Escape, Handler, Turn, Visitor};
use crate::value::memory::is_out_of_memory;
use crate::value::{ErrorKind, Place, Resource, Value, preview};

/// A dynamic variable.
pub(crate) struct Dynamic {
    pub(crate) id: DynamicId,
    pub(crate) default: Value,
}

impl Resource for Dynamic {
    fn kind(&self) -> &'static str {
        "dynamic"
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.value(&self.default);
    }
}

impl Machine {
    /// Throws from the executing instruction, which the handler's value will complete.
    #[cold]
    pub(super) fn throw(&mut self, value: Value, trace: Option<Vec<Place>>, turn: &mut Turn) -> Flow {
        // A fiber may find a sibling's promise cancelled before the same cancellation has reached itself.
        let member = &self.core.member;
        if member.waiter.is_cancelled() || (is_cancelled_error(&value) && member.scope().is_doomed()) {
            return Flow::Cancel;
        }
        let context = Context::current();
        if self.core.world.meter.is_some() && is_out_of_memory(&value) {
            self.end_runaway(value, &context, turn);
            return Flow::Cancel;
        }
        if self.core.lazy_tasks > 0 {
            return self.throw_from_lazy_task(value, trace, turn);
        }
        if matches!(context.handler(), Handler::Trap(_)) && self.must_yield(turn) {
            return self.postpone_throw(value, trace);
        }
        self.record(turn, || Some(Action::Threw { error: preview(&value) }));
        match context.handler() {
            Handler::Trap(trap) => {
                let trace = trace.unwrap_or_else(|| self.core.trace(self.stack.calls()).collect());
                match trap.spring(Escape::Throw { value, trace }, self.core.member.scope(), &mut turn.ready) {
                    // It was lifted just now, on another thread.
                    Some(Escape::Throw { value, trace }) => self.throw(value, Some(trace), turn),
                    _ => Flow::Cancel,
                }
            }
            Handler::Function(handler) => {
                self.stack.push_stub(&stubs::HANDLE, [handler.clone(), value]);
                self.push_context(stubs::FIRST, context.without_handler());
                Flow::Continue
            }
        }
    }

    fn push_context(&mut self, at: Register, context: Context) {
        let height = self.stack.height(at);
        context.enter();
        self.outer_contexts.push((height, std::mem::replace(&mut self.context, context)));
    }

    pub(super) fn pop_context(&mut self) {
        if let Some((_, context)) = self.outer_contexts.pop() {
            context.enter();
            self.context = context;
        }
    }

    pub(super) fn push_handler(&mut self, register: Register) {
        let handler = Handler::Function(self.stack.register(register).take());
        self.push_context(register, Context::current().with_handler(handler));
    }

    /// The variable has been checked. If it is a handler's stand-in for one, nothing is bound.
    pub(super) fn push_dynamic(&mut self, base: Register) {
        let value = self.stack.register(base.plus(1)).take();
        let mut context = Context::current();
        if let Value::Handle(handle) = self.stack.register(base).settled()
            && let Some(variable) = handle.get::<Dynamic>()
        {
            context = context.with_dynamic(variable.id, value);
        }
        self.push_context(base, context);
    }
}

fn is_cancelled_error(value: &Value) -> bool {
    value.as_object().and_then(|error| error.get_str("err")?.as_str()) == Some(ErrorKind::Cancelled.name())
}
