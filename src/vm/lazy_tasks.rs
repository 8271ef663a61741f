//! Tasks that begin on the stack of the fiber that starts them. design/fibers.md has the overview.
//!
//! The body of a `try`, `attempt`, `timeout` or `finally` is called from a stub, with no fiber, scope or trap. If it
//! ends or throws there, it never gets any. Before it has an effect, waits or meets a heartbeat, it is *promoted*: its
//! frames are lifted off the stack, and the instruction that started it runs again and starts them as a real task.
//!
//! Invariant: a lazy task has done nothing that another fiber could see, so it is as if it began when it is promoted.
//! The one exception is in [`lazy_timeouts`](super::lazy_timeouts).

use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::machine::{Flow, Machine};
use super::stack::{MAX_DEPTH, Stack};
use super::tasks::{TASK_DEPTH, Task, TaskKind};
use super::{Instruction, Interrupt, Intrinsic, Native, Prototype, Register, operators, stubs};
use crate::runtime::{Escape, Moment, Pacing, Turn, Visitor};
use crate::value::{Handle, Place, Resource, Value};

/// A function whose tasks have needed fibers tries a lazy one again once in so many times.
const STARTS_PER_RETRY: u64 = 128;

/// No more are begun on one stack, so that their count has room for all that one call of native code can add.
pub(super) const MAX_LAZY_TASKS: u16 = 4096;

/// Once the stub of a `finally` is past this position, its body has returned.
const END_OF_BODY: usize = 1;

/// Throws its argument as it is, where `throw` may first wait for its parts.
pub(super) static RAISE: Native =
    Native::new("throw", 1, 1, |call| Err(Interrupt::Throw(call.take(0)))).quick();

/// The frames of a lazy task, on their way to a fiber. It takes the place of the function that the task began with.
pub(super) struct Begun {
    stack: Mutex<Option<Stack>>,
    /// When the body of a `timeout` began.
    pub(super) at: Option<Moment>,
    /// They are those of the cleanup of a `finally`, whose body has returned.
    pub(super) is_cleanup: bool,
}

impl Resource for Begun {
    fn kind(&self) -> &'static str {
        "task"
    }
}

impl Begun {
    pub(super) fn of(value: &Value) -> Option<&Begun> {
        if let Value::Handle(handle) = value { handle.get() } else { None }
    }

    pub(super) fn take_stack(&self, depth: usize) -> Option<Stack> {
        let mut stack = self.stack.lock().take()?;
        stack.inherit_depth(depth);
        Some(stack)
    }
}

/// Tells the collector that the fiber which holds it is running a cleanup.
struct Cleaning;

impl Resource for Cleaning {
    fn kind(&self) -> &'static str {
        "task"
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.owes_a_cleanup();
    }
}

impl TaskKind {
    pub(super) fn stub(self) -> &'static triomphe::Arc<Prototype> {
        if self == TaskKind::Guarded { &stubs::LAZY_GUARD } else { &stubs::LAZY }
    }

    /// The kind of task that `instruction` starts lazily, if it is one that can, and the register with the body.
    pub(super) fn started_by(instruction: Instruction) -> Option<(TaskKind, Register)> {
        match instruction {
            Instruction::Native {
                base,
                native: Native { intrinsic: Some(Intrinsic::Start(kind)), .. },
                ..
            } => Some((*kind, base)),
            Instruction::StartRival { task, .. } => Some((TaskKind::Timeout, task)),
            _ => None,
        }
    }
}

pub(super) fn is_lazy_stub(prototype: &Prototype) -> bool {
    std::ptr::eq(prototype, &**stubs::LAZY) || std::ptr::eq(prototype, &**stubs::LAZY_GUARD)
}

impl Machine {
    /// Whether nobody records or varies the order of this fiber's steps, so that it may take them in any way.
    pub(super) fn is_unobserved(&self, turn: &Turn) -> bool {
        turn.pacing == Pacing::Patient && self.core.world.tracer.is_none()
    }

    /// False if the task should have a fiber from the start. Its functions are in the registers from `body` on.
    pub(super) fn start_lazily(&mut self, kind: TaskKind, body: Register, turn: &mut Turn) -> bool {
        if !self.is_unobserved(turn) || self.core.lazy_tasks >= MAX_LAZY_TASKS {
            return false;
        }
        let top = self.stack.top();
        if !matches!(top.registers[body.index()], Value::Function(_))
            || top.calls.depth() + 2 * TASK_DEPTH >= MAX_DEPTH
            || (top.prototype.starts_eagerly.load(Relaxed)
                && !turn.random_bits().is_multiple_of(STARTS_PER_RETRY))
        {
            return false;
        }
        let first = match kind {
            TaskKind::Trapped => Value::Null,
            TaskKind::Guarded => self.stack.register(body.plus(1)).take(),
            TaskKind::Timeout => turn.now().0.into(),
        };
        let body = self.stack.register(body).take();
        self.stack.push_stub(kind.stub(), [first, body]);
        self.core.lazy_tasks += 1;
        true
    }

    pub(super) fn end_lazy_task(&mut self, from: Register) -> Flow {
        let value = self.stack.register(from).take();
        self.stack.pop_stub();
        self.leave_lazy_task(Task::ended_with(value))
    }

    pub(super) fn leave_lazy_task(&mut self, task: Value) -> Flow {
        self.core.lazy_tasks -= 1;
        self.core.lazy_exchanges = if self.core.lazy_tasks == 0 { 0 } else { self.core.lazy_exchanges };
        self.note_eagerness(false);
        self.complete(task);
        Flow::Continue
    }

    /// It writes only to change the answer, since other cores read the same memory at every call.
    fn note_eagerness(&mut self, is_eager: bool) {
        let starts_eagerly = &self.stack.top().prototype.starts_eagerly;
        if starts_eagerly.load(Relaxed) != is_eager {
            starts_eagerly.store(is_eager, Relaxed);
        }
    }

    /// Whether a lazy task cannot run `instruction`. Natives are looked at when they are called.
    pub(super) fn needs_fiber(&mut self, instruction: Instruction) -> bool {
        use Instruction::*;
        let top = self.stack.top();
        let tables = &top.prototype.tables;
        match instruction {
            Select { table, .. } => !tables.selects[table.get()].is_met(top.registers),
            FillCell { .. } | PushHandler { .. } | PushDynamic { .. } | Resume { .. } => true,
            Global { link, .. } | CallGlobal { link, .. } => tables.links[link.get()].may_start_evaluation(),
            _ => false,
        }
    }

    /// Whether a lazy task can call `native` with the registers from `first` on.
    pub(super) fn may_call_lazily(&mut self, native: &'static Native, first: Register) -> bool {
        native.is_pure
            || (std::ptr::eq(native, &operators::THROW) && self.stack.register(first).is_known_resolved())
    }

    /// Promotes the lazy tasks, the innermost of which is to run the executing instruction again.
    #[cold]
    pub(super) fn promote_before_instruction(&mut self) -> Flow {
        self.stack.rewind();
        self.promote(true);
        Flow::Continue
    }

    pub(super) fn promote_lazy_tasks(&mut self) {
        self.promote(false);
    }

    /// Each task is left in the frame below it, so the fiber that gets one starts the next.
    fn promote(&mut self, will_recur: bool) {
        self.core.lazy_exchanges = 0;
        for _ in 0..std::mem::take(&mut self.core.lazy_tasks) {
            let stub = self.stack.innermost(is_lazy_stub).expect("a lazy task has a stub");
            let (kind, body) = TaskKind::started_by(self.stack.cause_of(stub)).expect("it started the task");
            let is_cleanup = kind == TaskKind::Guarded && self.stack.position_of(stub) > END_OF_BODY;
            let marker = if is_cleanup { Value::Handle(Handle::new(Cleaning)) } else { Value::Null };
            let first = std::mem::replace(self.stack.register_of(stub, stubs::FIRST), marker);
            let stack =
                self.stack.lift(stub, if is_cleanup { &stubs::PROMOTED_CLEANUP } else { &stubs::PROMOTED });
            let begun =
                Begun { stack: Mutex::new(Some(stack)), at: first.as_integer().map(Moment), is_cleanup };
            *self.stack.register(body) = Value::Handle(Handle::new(begun));
            if kind == TaskKind::Guarded {
                *self.stack.register(body.plus(1)) = first;
            }
            if will_recur {
                self.note_eagerness(true);
            }
            self.stack.rewind();
        }
    }

    /// A `try` needs no fiber to end by a throw. Any other task gets one, and throws from there.
    #[cold]
    pub(super) fn throw_from_lazy_task(
        &mut self,
        value: Value,
        trace: Option<Vec<Place>>,
        turn: &mut Turn,
    ) -> Flow {
        let stub = self.stack.innermost(is_lazy_stub).expect("a lazy task has a stub");
        if let Some((TaskKind::Trapped, _)) = TaskKind::started_by(self.stack.cause_of(stub)) {
            let trace = trace.unwrap_or_else(|| self.core.trace(self.stack.calls()).collect());
            self.stack.unwind(stub);
            return self.leave_lazy_task(Task::ended_by(Escape::Throw { value, trace }, &mut turn.ready));
        } else if trace.is_some() {
            // Only `$rethrow` brings a trace, and it can be called again.
            return self.promote_before_instruction();
        }
        self.stack.push_stub(&stubs::THROW_AGAIN, [value]);
        self.promote(false);
        Flow::Continue
    }
}
