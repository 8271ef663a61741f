//! Tasks: computations with a cancel scope of their own, of which `choice`, `timeout`, `try`, `attempt`
//! and `finally` are made. A program sees them only through `$` primitives.
//!
//! Most begin as [lazy tasks](super::lazy_tasks). One that ends as such is stood for by its value.

use super::calls::{new_call, too_deep};
use super::lazy_tasks::Begun;
use super::machine::{Flow, Machine};
use super::natives::interface::{Dependency, Further};
use super::stack::{MAX_DEPTH, Stack};
use super::{
    Call, Index, Instruction, Interrupt, Intrinsic, Native, NativeResult, Primitive, Register, Routine,
    Shortcut, Step, Verb, World, stubs,
};
use crate::runtime::{
    Canceller, Context, Escape, Handler, Promise, Race, Ready, Scope, Stake, Trap, TrappingForm, Turn,
    Visitor,
};
use crate::value::{Handle, Place, Resource, Value};

/// What a task counts for against the limit on depth: it takes the memory of many frames.
pub(super) const TASK_DEPTH: usize = 4;

/// From this depth on, an `attempt` looks through so many scopes for one that an earlier `attempt` released.
const DOUBTFUL_DEPTH: usize = 1024;
const SCOPES_SEARCHED: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TaskKind {
    /// Of `try` and `attempt`.
    Trapped,
    /// Of `finally`.
    Guarded,
    Timeout,
}

pub(super) struct Task {
    scope: Scope,
    result: Promise,
    trap: Option<Trap>,
    /// The one that it is a rival in.
    pub(super) race: Option<Race>,
    /// The nanoseconds for which the body of a `timeout` ran before it had a fiber.
    pub(super) head_start: i64,
}

impl Resource for Task {
    fn kind(&self) -> &'static str {
        "task"
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.scope(&self.scope);
        visitor.promise(&self.result);
        self.trap.iter().for_each(|trap| trap.show_to(visitor));
        self.race.iter().for_each(|race| race.show_to(visitor));
    }
}

impl Task {
    fn new(scope: Scope, trap: Option<Trap>, race: Option<Race>) -> Task {
        Task { scope, result: Promise::pending(), trap, race, head_start: 0 }
    }

    /// What stands for a task that has ended with `value` and has left nothing running.
    pub(super) fn ended_with(value: Value) -> Value {
        let result = match value.into_settled() {
            Value::Promise(promise) => promise,
            task if Task::of(&task).is_some() => Promise::fulfilled(task),
            value => return value,
        };
        Value::Handle(Handle::new(Task {
            scope: Scope::default(),
            result,
            trap: None,
            race: None,
            head_start: 0,
        }))
    }

    /// The same for one that has thrown.
    pub(super) fn ended_by(escape: Escape, ready: &mut Ready) -> Value {
        let scope = Scope::default();
        let trap = Trap::new(scope.clone());
        trap.spring(escape, &scope, ready);
        let task = Task::new(scope, Some(trap), None);
        task.result.clone().cancel(ready);
        Value::Handle(Handle::new(task))
    }

    pub(super) fn of(value: &Value) -> Option<&Task> {
        if let Value::Handle(handle) = value.settled() { handle.get() } else { None }
    }

    fn thrown(&self) -> Option<(&Value, &[Place])> {
        match self.trap.as_ref()?.escape()? {
            Escape::Throw { value, trace } => Some((value, trace)),
            Escape::Exit(_) => None,
        }
    }
}

/// The promise of a task's value, and what it has thrown. A throw is known before that promise is cancelled.
pub(crate) fn outcome_of(task: &Value) -> Option<(&Promise, Option<&Value>)> {
    Task::of(task).map(|task| (&task.result, task.thrown().map(|(value, _)| value)))
}

const fn primitive(name: &'static str, count: usize, run: fn(&mut Call) -> NativeResult) -> Native {
    Native::new(name, count, count, run).strict().quick()
}

/// A primitive that gives the value of a task, and for the value of one that has ended gives that.
macro_rules! giving_value {
    ($name:literal, $run:expr) => {
        primitive($name, 1, |call| if has_ended(call)? { Ok(call.take(0)) } else { $run(call) })
            .with_shortcut(Shortcut::One(|value| Task::of(value).is_none().then(|| value.clone())))
            .primitive(Primitive::TaskValue)
    };
}

/// A primitive that says whether a task threw, and for the value of one that has ended says no.
macro_rules! telling_throw {
    ($name:literal, $run:expr) => {
        primitive($name, 1, |call| if has_ended(call)? { Ok(Value::False) } else { $run(call) })
            .with_shortcut(Shortcut::One(|value| Task::of(value).is_none().then_some(Value::False)))
            .primitive(Primitive::HasThrown)
    };
}

/// Starts a task that calls a function, and ends at the first throw that nothing in it handles.
pub(crate) static START_TRAPPED: Native = primitive("$start-trapped", 1, |call| {
    start(call, true, Some(Canceller { place: call.place(), form: TrappingForm::Try }))
})
.known_as(Intrinsic::Start(TaskKind::Trapped));

/// The same, with a trap that `$hand-over` can lift.
pub(crate) static START_ATTEMPT: Native =
    primitive("$start-attempt", 1, start_attempt).known_as(Intrinsic::Start(TaskKind::Trapped));

/// A task's value, which may be pending.
pub(crate) static RESULT: Native =
    giving_value!("$result", |call: &mut Call| Ok(Value::Promise(task(call)?.result.clone())));

/// Cancels a task, and waits until all its fibers have ended, cleanups included.
pub(crate) static STOP: Native =
    primitive("$stop", 1, |call| if has_ended(call)? { Ok(()) } else { stop(call) }.map(|()| Value::Null));

/// Waits for a task's value or throw, stops it, and says whether it threw.
pub(crate) static CONCLUDE: Native = telling_throw!("$conclude", |call: &mut Call| {
    wait_for_own(&task(call)?.result)?;
    stop(call)?;
    Ok(task(call)?.thrown().is_some().into())
});

/// As `$conclude`, but what a task that has its value leaves running goes on, as if the caller had started it.
pub(crate) static HAND_OVER: Native = telling_throw!("$hand-over", |call: &mut Call| {
    let Task { result, trap, .. } = task(call)?;
    wait_for_own(result)?;
    let trap = trap.clone().filter(|_| !result.is_cancelled());
    if !trap.is_some_and(|trap| trap.lift(&mut call.turn.ready)) {
        stop(call)?;
    }
    Ok(task(call)?.thrown().is_some().into())
});

pub(crate) static THROWN: Native = primitive("$thrown", 1, |call| {
    Ok(task(call)?.thrown().map(|(value, _)| value.clone()).unwrap_or_default())
})
.pure();

/// Throws again what a task threw, as from the place where it did.
pub(crate) static RETHROW: Native = primitive("$rethrow", 1, |call| match task(call)?.thrown() {
    Some((value, trace)) => Err(Interrupt::Rethrow(value.clone(), trace.to_vec())),
    None => Ok(Value::Null),
})
.pure();

/// Starts a task that calls the first function and then, however that ends, the second. Gives a task
/// with the first one's value.
pub(crate) static GUARD: Native = primitive("$guard", 2, guard).known_as(Intrinsic::Start(TaskKind::Guarded));

/// Waits until a task's value is fulfilled or cancelled, and gives the value or its cancelled promise.
pub(crate) static JOIN: Native = giving_value!("$join", |call: &mut Call| {
    let result = task(call)?.result.clone();
    wait_for_own(&result)?;
    if result.is_cancelled() {
        stop(call)?;
    }
    Ok(Value::Promise(result))
});

/// For supervisors. Unlike `$conclude`, these leave running what a task that has not thrown has started.
pub(crate) static WATCHES: &[Native] = &[
    // As `$start-trapped`, but no report calls it a `try`.
    primitive("%start-supervised", 1, |call| start(call, true, None)),
    primitive("%stop-supervised", 1, |call| stop(call).map(|()| Value::Null)),
    // Waits for the task's value, or else for its throw and the end of all its fibers.
    primitive("%throws-first?", 1, |call| {
        wait_for_own(&task(call)?.result)?;
        let has_thrown = task(call)?.thrown().is_some();
        if has_thrown {
            stop(call)?;
        }
        Ok(has_thrown.into())
    }),
    // `file:line:column` of the throw, or null.
    primitive("%thrown-from", 1, |call| {
        let trace = task(call)?.thrown().map(|(_, trace)| trace).unwrap_or_default();
        Ok(trace
            .iter()
            .find_map(|place| call.world().host.locate(*place))
            .map(Value::from)
            .unwrap_or_default())
    }),
    // Waits for the end of all its fibers, which a throw brings about.
    primitive("%ever-throws?", 1, |call| {
        task(call)?.scope.emptied().as_ref().map_or(Ok(()), wait_for_own)?;
        Ok(task(call)?.thrown().is_some().into())
    }),
];

pub(super) static UNSHIELD: Native = primitive("finally", 0, |call| {
    call.core.member.scope().unshield(&mut call.turn.ready);
    Ok(Value::Null)
});

fn task<'a>(call: &'a Call) -> NativeResult<&'a Task> {
    call.resource(0, "a task")
}

fn has_ended(call: &Call) -> NativeResult<bool> {
    Ok(Task::of(call.value(0)?).is_none())
}

/// The stack of a task whose body is the first argument: a function to call, or a call that has begun.
fn stack_for(call: &mut Call, depth: usize) -> Stack {
    let body = call.take(0);
    Begun::of(&body)
        .and_then(|begun| begun.take_stack(depth))
        .unwrap_or_else(|| Stack::new(&stubs::START, [body], depth))
}

fn wait_for_own(promise: &Promise) -> NativeResult<()> {
    if promise.is_pending() {
        return Err(Interrupt::Need(Dependency { first: promise.clone(), more: Further::OwnTask }));
    }
    Ok(())
}

fn stop(call: &mut Call) -> NativeResult<()> {
    let scope = task(call)?.scope.clone();
    scope.cancel(&mut call.turn.ready);
    scope.emptied().as_ref().map_or(Ok(()), wait_for_own)
}

/// The depth at which a task of this fiber begins.
fn task_depth(call: &Call) -> NativeResult<usize> {
    let depth = call.calls.depth() + TASK_DEPTH;
    if depth + TASK_DEPTH >= MAX_DEPTH { Err(too_deep().into()) } else { Ok(depth) }
}

/// `stake` is that of the task's value.
fn spawn(call: &mut Call, stack: Stack, task: Task, stake: Option<Stake>) -> Value {
    let mut context = Context::current().with_scope(task.scope.clone());
    if let Some(trap) = &task.trap {
        context = context.with_handler(Handler::Trap(trap.clone()));
    }
    spawn_in(context, call, stack, task, stake)
}

fn spawn_in(context: Context, call: &mut Call, stack: Stack, task: Task, stake: Option<Stake>) -> Value {
    let origin = call.core.trace(call.calls).collect();
    let mut fiber = Machine::new(&call.core.world, stack, context, origin, task.result.clone());
    let witness = call.core.witness().cloned();
    if stake.is_some() || witness.is_some() {
        fiber.core.change_extras(|extras| (extras.stake, extras.witness) = (stake, witness));
    }
    fiber.launch(Some(call.core.id), call.turn);
    Value::Handle(Handle::new(task))
}

impl Machine {
    /// A rival that is a whole branch has a stake in the race. One that only computes an operand has none.
    pub(super) fn start_rival(
        &mut self,
        task: Register,
        index: Index,
        rival: Index,
        turn: &mut Turn,
    ) -> Flow {
        if self.core.lazy_tasks > 0 {
            return self.promote_before_instruction();
        }
        let top = self.stack.top();
        let (table, calls) = (&top.prototype.tables.selects[index.get()], top.calls);
        let race = table.race(rival.get(), top.registers).unwrap_or_else(|| {
            let mut later = top.prototype.code().instructions.iter().enumerate().skip(calls.position());
            let select = |(position, instruction): (usize, &Instruction)| match *instruction {
                Instruction::Select { base, table, .. } if table == index => Some((position, base)),
                _ => None,
            };
            let select = self.core.stake().and_then(|_| later.find_map(select));
            Race::new(
                select.and_then(|(at, base)| table.outer_stake(at, base, &self.core, calls)),
                table.passing,
            )
        });
        let (alternative, _) = table.rivals[rival.get()];
        let is_branch = table.arms[alternative.0 as usize].verb == Verb::Await;
        let mut call = new_call(&STOP, &mut top.registers[task.index()..][..1], &self.core, calls, turn);
        let started = task_depth(&call).map(|depth| {
            let began = Begun::of(call.argument(0)).and_then(|begun| begun.at);
            let head_start = began.map_or(0, |began| call.turn.now().0 - began.0);
            let (stack, scope) = (stack_for(&mut call, depth), call.core.member.scope().child());
            race.add_rival(alternative, scope.clone());
            let stake = is_branch.then(|| race.clone().stake_of_branch(alternative));
            spawn(&mut call, stack, Task { head_start, ..Task::new(scope, None, Some(race)) }, stake)
        });
        self.conclude(started, turn)
    }
}

fn start(call: &mut Call, is_trapped: bool, canceller: Option<Canceller>) -> NativeResult {
    let depth = task_depth(call)?;
    let stack = stack_for(call, depth);
    let outside = call.core.member.scope();
    let scope = canceller.map_or_else(|| outside.child(), |canceller| outside.child_of(canceller));
    let trap = is_trapped.then(|| Trap::new(scope.clone()));
    Ok(spawn(call, stack, Task::new(scope, trap, None), None))
}

fn start_attempt(call: &mut Call) -> NativeResult {
    let outside = call.core.member.scope();
    // Nobody waits for a fiber that an `attempt` left running, so a loop of those is no recursion.
    let depth = match task_depth(call)? {
        DOUBTFUL_DEPTH.. if outside.is_just_below_released(SCOPES_SEARCHED) => {
            call.calls.own_depth() + TASK_DEPTH
        }
        depth => depth,
    };
    let scope = outside.child_of(Canceller { place: call.place(), form: TrappingForm::Attempt });
    let stack = stack_for(call, depth);
    let trap = Trap::new(scope.clone());
    let context = Context::current().with_scope(scope.clone()).with_liftable_trap(trap.clone());
    Ok(spawn_in(context, call, stack, Task::new(scope, Some(trap), None), None))
}

/// Both fibers begin in one step, so there is no moment at which a cancellation finds the body alone.
fn guard(call: &mut Call) -> NativeResult {
    let depth = task_depth(call)?;
    let scope = call.core.member.scope().shielded_child();
    let stack = if Begun::of(call.argument(0)).is_some_and(|begun| begun.is_cleanup) {
        stack_for(call, depth)
    } else {
        let guardian =
            Guardian { task: start(call, false, None)?, cleanup: call.take(1), stage: Stage::Join };
        Stack::of_routine(Box::new(guardian), depth)
    };
    Ok(spawn(call, stack, Task::new(scope, None, None), None))
}

/// Runs in a shielded scope beside the body of a `finally`, and outlives its cancellation.
struct Guardian {
    task: Value,
    cleanup: Value,
    stage: Stage,
}

enum Stage {
    Join,
    CleanUp,
    Unshield(Value),
    Finish(Value),
}

impl Routine for Guardian {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        let (stage, function, argument) = match &mut self.stage {
            Stage::Join => (Stage::CleanUp, Value::Native(&JOIN), Some(self.task.take())),
            Stage::CleanUp => (Stage::Unshield(answer), self.cleanup.take(), None),
            // What the cleanup leaves running is ordinary work, which a cancellation must not wait for.
            Stage::Unshield(value) => (Stage::Finish(value.take()), Value::Native(&UNSHIELD), None),
            Stage::Finish(value) => return Step::Done(value.take()),
        };
        self.stage = stage;
        Step::call(function, argument, Place::NONE)
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.owes_a_cleanup();
        visitor.value(&self.task);
        visitor.value(&self.cleanup);
        if let Stage::Unshield(value) | Stage::Finish(value) = &self.stage {
            visitor.value(value);
        }
    }
}
