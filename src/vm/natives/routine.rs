//! Rust code that calls back into Jaspr, as a state machine.
//!
//! A routine never makes a call itself. It asks the fiber to, so the callee can block, be split, be
//! preempted and be cancelled like any other code, and nothing recurses on the native stack.

use parking_lot::Mutex;

use crate::runtime::{Context, Turn, Visitor};
use crate::value::{Array, Handle, Place, Resource, Value};
use crate::vm::machine::{Flow, Machine};
use crate::vm::stack::Stack;
use crate::vm::{Register, World, stubs};

pub(crate) trait Routine: Send {
    /// `answer` is null the first time, and after that the value of the last call, which may be pending.
    fn resume(&mut self, answer: Value, world: &World) -> Step;

    /// As [`Holder::show_references`](crate::runtime::Holder::show_references). Without it, a fiber that waits
    /// for what the routine holds is never freed.
    fn show_references(&self, _: &mut Visitor) {}

    /// The context of a fiber that a job starts for this routine, given that of the job.
    fn context_within(&self, job: &Context) -> Context {
        job.clone()
    }
}

pub(crate) enum Step {
    Done(Value),
    /// `place` is shown as the caller in traces, if it is known.
    Call {
        function: Value,
        arguments: Array,
        place: Place,
    },
}

impl Step {
    pub(crate) fn call(function: Value, arguments: impl IntoIterator<Item = Value>, place: Place) -> Step {
        Step::Call { function, arguments: arguments.into_iter().collect(), place }
    }

    /// Answered with `value` once that is fully resolved.
    pub(crate) fn resolve(value: Value, place: Place) -> Step {
        Step::call(Value::Native(&crate::vm::operators::RESOLVE), [value], place)
    }

    /// Answered with the handler's value.
    pub(crate) fn throw(error: impl Into<Value>, place: Place) -> Step {
        Step::call(Value::Native(&crate::vm::operators::THROW), [error.into()], place)
    }
}

/// Makes one call, and gives its value once that is fully resolved.
pub(crate) struct ResolvedCall {
    call: Option<Step>,
    is_resolving: bool,
}

impl ResolvedCall {
    pub(crate) fn new(call: Step) -> ResolvedCall {
        ResolvedCall { call: Some(call), is_resolving: false }
    }
}

impl Routine for ResolvedCall {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        match self.call.take() {
            Some(call) => call,
            None if answer.is_known_resolved() || std::mem::replace(&mut self.is_resolving, true) => {
                Step::Done(answer)
            }
            None => Step::resolve(answer, Place::NONE),
        }
    }
}

/// Only the fiber that has it in a register ever locks it.
struct Running(Mutex<Box<dyn Routine>>);

impl Resource for Running {
    fn kind(&self) -> &'static str {
        "routine"
    }

    /// A routine changes only while its fiber runs, which the collector learns from the fiber.
    fn show_references(&self, visitor: &mut Visitor) {
        self.0.try_lock().inspect(|routine| routine.show_references(visitor));
    }
}

impl Stack {
    /// A stack that runs `routine` and nothing else.
    pub(in crate::vm) fn of_routine(routine: Box<dyn Routine>, depth: usize) -> Stack {
        let mut stack = Stack::new(&stubs::START, [], depth);
        stack.skip_instruction();
        stack.push_routine(routine);
        stack
    }

    /// Suspends the executing instruction until `routine` completes it.
    pub(in crate::vm) fn push_routine(&mut self, routine: Box<dyn Routine>) {
        self.push_stub(
            &stubs::DRIVE,
            [Value::Handle(Handle::new(Running(Mutex::new(routine)))), Value::Null],
        );
    }
}

impl Machine {
    pub(in crate::vm) fn resume_routine(&mut self, base: Register, turn: &mut Turn) -> Flow {
        let answer = self.stack.register(base.plus(1)).take();
        let Value::Handle(handle) = self.stack.register(base) else {
            unreachable!("the stub holds its routine")
        };
        let running: &Running = handle.get().expect("the stub holds its routine");
        let step = running.0.lock().resume(answer, &self.core.world);
        turn.fuel -= 1;
        match step {
            Step::Done(value) => {
                self.stack.pop_stub();
                self.complete(value);
            }
            Step::Call { function, arguments, place } => {
                *self.stack.register(base.plus(2)) = function;
                *self.stack.register(base.plus(3)) = arguments.into();
                self.stack.attribute_to(place);
            }
        }
        Flow::Continue
    }
}
