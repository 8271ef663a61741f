//! Refs: the only values that change.
//!
//! Writers stand in a queue. Each holds a [`Writer`] with a promise of its own, and waits for the promise
//! of the one before it. So they are served in order, a release wakes one fiber, and the wait can be
//! cancelled like any other. Only the writer's stack holds its writer. If the writer ends without writing,
//! the writer is dropped, and its promise follows the one before: the queue closes over the gap.
//!
//! Invariant: a writer's promise is fulfilled only after those of all earlier writers.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::runtime::{Promise, Scheduler, Turn, Variable, Visitor};
use crate::value::{Handle, Resource, Value};
use crate::vm::trace::Action;
use crate::vm::{Call, Effect, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("ref!", 1, 1, new_ref).quick(),
    Native::new("ref?", 1, 1, |call| Ok(is_ref(call.value(0)?).into())).strict().quick(),
    Native::new("get!", 1, 1, |call| Ok(reference(call)?.value.get()))
        .with_effect(Effect::Read)
        .strict()
        .quick(),
    Native::new("%join-writers!", 1, 1, join_writers).with_effect(Effect::Other).strict().quick(),
    Native::new("%read-in-turn!", 2, 2, read_in_turn).strict().quick(),
    Native::new("%write-in-turn!", 3, 3, write_in_turn).with_effect(Effect::Write).strict().quick(),
];

struct Ref {
    value: Variable,
    /// The promise of the latest writer; null before the first.
    last_writer: Mutex<Value>,
}

impl Resource for Ref {
    fn kind(&self) -> &'static str {
        "ref"
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.variable(&self.value);
    }
}

/// A place in the queue of a ref's writers.
struct Writer {
    /// Resolved when it is this writer's turn.
    predecessor: Value,
    finished: Promise,
    scheduler: Arc<dyn Scheduler>,
}

impl Resource for Writer {
    fn kind(&self) -> &'static str {
        "writer"
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.value(&self.predecessor);
        visitor.promise(&self.finished);
    }

    fn acts_when_dropped(&self) -> bool {
        self.finished.is_pending()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if self.finished.is_pending() {
            let (finished, predecessor) = (self.finished.clone(), self.predecessor.take());
            Turn::outside(&self.scheduler, |turn| finished.fulfil(predecessor, &mut turn.ready));
        }
    }
}

pub(in crate::library) fn is_ref(value: &Value) -> bool {
    matches!(value, Value::Handle(handle) if handle.get::<Ref>().is_some())
}

fn reference<'a>(call: &'a Call) -> NativeResult<&'a Ref> {
    call.resource(0, "a ref")
}

fn writer<'a>(call: &'a Call) -> NativeResult<&'a Writer> {
    call.resource(1, "a writer")
}

fn new_ref(call: &mut Call) -> NativeResult {
    let reference = Handle::new(Ref { value: Variable::new(call.take(0)), last_writer: Mutex::default() });
    call.record(|| Action::Made { identity: reference.identity(), is_ref: true });
    Ok(Value::Handle(reference))
}

/// `(%join-writers! r)` gives a writer.
fn join_writers(call: &mut Call) -> NativeResult {
    let finished = Promise::pending();
    let predecessor =
        std::mem::replace(&mut *reference(call)?.last_writer.lock(), Value::Promise(finished.clone()));
    Ok(Value::Handle(Handle::new(Writer { predecessor, finished, scheduler: call.turn.scheduler.clone() })))
}

/// `(%read-in-turn! r writer)` gives the value once all earlier writers have finished.
fn read_in_turn(call: &mut Call) -> NativeResult {
    call.wait(&writer(call)?.predecessor)?;
    Ok(reference(call)?.value.get())
}

/// `(%write-in-turn! r writer value)` writes once all earlier writers have finished, and gives the value.
fn write_in_turn(call: &mut Call) -> NativeResult {
    // A pending part could be cancelled with the writer, and would then spoil the ref for everyone.
    let value = call.resolved(2)?.clone();
    call.wait(&writer(call)?.predecessor)?;
    call.check_not_cancelled()?;
    let _replaced = reference(call)?.value.clone().replace(value.clone(), &mut call.turn.ready);
    writer(call)?.finished.clone().fulfil(Value::Null, &mut call.turn.ready);
    Ok(value)
}
