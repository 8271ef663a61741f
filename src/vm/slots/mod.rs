//! Top-level names whose meaning a reload can change. design/reloading.md has the overview.
//!
//! Code in a reloadable program reaches each of the program's own names through a [`Slot`], on every use. Other
//! programs have no slots.
//!
//! Invariant: a program never gets a compiled function out of a slot. It gets a *forwarder*, which asks the slot
//! again whenever it is called. So whoever keeps the function follows the name, and holds none of its code.

mod forwarder;
mod retiring;
mod staging;

use std::hash::{Hash, Hasher};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

pub(crate) use self::retiring::empty_unused_slots;
pub(crate) use self::staging::{Reload, Staged};
use super::natives::interface::{Dependency, Further};
use super::{Interrupt, Native, Routine, Step, World};
use crate::runtime::{Activity, Context, Promise, Ready, Scheduler, Scope, Turn, Visitor, Waiter};
use crate::value::{Closure, Handle, Place, Resource, Text, Value};

/// One name in one module.
#[derive(Clone)]
pub(crate) struct Slot(Arc<Shared>);

struct Shared {
    name: Text,
    state: RwLock<State>,
    /// The address of the closure that the slot is sure to hold, or 0. It is all that a self-call reads.
    confirmed: AtomicUsize,
}

struct State {
    content: Staged<Content>,
    /// What forwarders call while the name means something that is not a function.
    last_function: Option<Value>,
}

/// The value of one evaluation of one definition. Every name of the definition has it in its slot.
#[derive(Clone, Default)]
pub(crate) struct Content(Arc<Outcome>);

#[derive(Default)]
struct Outcome {
    /// A promise only if the evaluation was cancelled. It is set while `early` is locked.
    value: OnceLock<Value>,
    /// What each slot gave those who asked before there was a value.
    early: Mutex<Vec<(Slot, Promise)>>,
    /// Has the fibers and the I/O that the evaluation began.
    scope: OnceLock<Scope>,
}

impl Slot {
    pub(crate) fn new(name: Text, content: Content) -> Slot {
        let state = RwLock::new(State { content: Staged::new(content), last_function: None });
        Slot(Arc::new(Shared { name, state, confirmed: AtomicUsize::new(0) }))
    }

    pub(crate) fn name(&self) -> &str {
        self.0.name.as_str()
    }

    /// Distinguishes this slot from every other that is alive.
    fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub(crate) fn content(&self) -> Content {
        self.0.state.read().content.get().clone()
    }

    /// What the name evaluates to, or a promise of that.
    pub(crate) fn value(&self) -> Value {
        self.hand_out(self.callee())
    }

    fn hand_out(&self, value: Value) -> Value {
        match value {
            Value::Function(function) => forwarder::new(self, &function),
            other => other,
        }
    }

    /// As [`value`](Self::value), for a call that is made at once and so needs no forwarder.
    pub(super) fn callee(&self) -> Value {
        self.0.state.read().content.get().value_for(self)
    }

    /// What a forwarder calls.
    fn function(&self) -> Value {
        let state = self.0.state.read();
        match (state.content.get().value_for(self), &state.last_function) {
            (value, Some(last)) if !may_be_function(&value) => last.clone(),
            (value, _) => value,
        }
    }

    /// True only if [`confirm`](Self::confirm) would be.
    #[inline(always)]
    pub(super) fn is_confirmed(&self, running: &Closure) -> bool {
        self.0.confirmed.load(Acquire) == std::ptr::from_ref(running).addr()
    }

    /// Whether a function that was defined under this name has no successor.
    pub(super) fn confirm(&self, running: &Closure) -> bool {
        let (state, address) = (self.0.state.read(), std::ptr::from_ref(running).addr());
        match state.content.get().value_for(self) {
            Value::Function(function) if function.0.as_ptr().addr() == address => {
                if !state.content.has_next() {
                    self.0.confirmed.store(address, Release);
                }
                true
            }
            other => !may_be_function(&other),
        }
    }

    /// Gives the slot `next` for the fibers of `reload`, and for all once that is committed.
    pub(crate) fn stage(&self, next: Content, reload: &Reload) {
        let mut state = self.0.state.write();
        self.0.confirmed.store(0, Release);
        if let Some(function) = state.content.get().value().filter(|value| value.is_function()).cloned() {
            state.last_function = Some(function);
        }
        state.content.stage(next, reload);
    }

    /// Lets go of whichever content has lost, once the reload is over.
    pub(crate) fn conclude(&self) {
        let mut state = self.0.state.write();
        let loser = state.content.conclude();
        let holds_function = state.content.get().value().is_some_and(Value::is_function);
        let last_function = state.last_function.take_if(|_| holds_function);
        drop(state);
        drop((loser, last_function));
    }
}

impl PartialEq for Slot {
    fn eq(&self, other: &Slot) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Slot {}

impl Hash for Slot {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.identity().hash(hasher);
    }
}

fn may_be_function(value: &Value) -> bool {
    value.is_function() || matches!(value, Value::Promise(_))
}

impl Content {
    /// None while the definition is being evaluated.
    pub(crate) fn value(&self) -> Option<&Value> {
        self.0.value.get()
    }

    /// Whether a fiber or some I/O that the evaluation began is still there. A freed fiber can never run again.
    pub(crate) fn has_work_running(&self) -> bool {
        let is_freed =
            |member: &Waiter| matches!(member.activity(), Some(Activity::Parked(it)) if it.is_freed);
        let mut unvisited: Vec<_> = self.0.scope.get().into_iter().cloned().collect();
        while let Some((members, scopes)) = unvisited.pop().map(|scope| scope.members()) {
            if !members.iter().all(is_freed) {
                return true;
            }
            unvisited.extend(scopes);
        }
        false
    }

    pub(crate) fn is(&self, other: &Content) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn value_for(&self, slot: &Slot) -> Value {
        self.value().cloned().unwrap_or_else(|| match self.promise_for(slot) {
            Some(promise) => Value::Promise(promise),
            None => self.value().cloned().unwrap_or_default(),
        })
    }

    /// A promise of what `slot` will hand out. None if there is a value by now.
    fn promise_for(&self, slot: &Slot) -> Option<Promise> {
        let mut early = self.0.early.lock();
        if self.value().is_some() {
            return None;
        }
        let known = early.iter().position(|(asker, _)| asker == slot);
        let position = known.unwrap_or_else(|| {
            early.push((slot.clone(), Promise::pending()));
            early.len() - 1
        });
        Some(early[position].1.clone())
    }

    fn settle(&self, value: Value, ready: &mut Ready) {
        let early = {
            let mut early = self.0.early.lock();
            let _ = self.0.value.set(value.clone());
            std::mem::take(&mut *early)
        };
        early.into_iter().for_each(|(slot, promise)| promise.fulfil(slot.hand_out(value.clone()), ready));
    }
}

/// The duty to give a [`Content`] its value. To drop it unfulfilled cancels the promises of those who wait.
pub(crate) struct Filling {
    content: Content,
    scheduler: Arc<dyn Scheduler>,
}

impl Filling {
    /// Also gives the promise for the fiber that evaluates the definition, whose own name is `home`.
    pub(crate) fn new(content: Content, home: &Slot, scheduler: Arc<dyn Scheduler>) -> (Filling, Promise) {
        let promise = content.promise_for(home).unwrap_or_default();
        (Filling { content, scheduler }, promise)
    }

    /// Runs `evaluation`, and fills the content with its value.
    pub(crate) fn after(self, evaluation: impl Routine + 'static) -> Box<dyn Routine> {
        Box::new(ThenFill { evaluation, filling: Some(self) })
    }
}

impl Resource for Filling {
    fn kind(&self) -> &'static str {
        "definition"
    }
}

impl Drop for Filling {
    fn drop(&mut self) {
        if self.content.value().is_none() {
            Turn::outside(&self.scheduler, |turn| self.content.settle(cancelled(), &mut turn.ready));
        }
    }
}

fn cancelled() -> Value {
    let promise = Promise::pending();
    promise.clone().cancel(&mut Ready::default());
    Value::Promise(promise)
}

struct ThenFill<R> {
    evaluation: R,
    filling: Option<Filling>,
}

impl<R: Routine> Routine for ThenFill<R> {
    fn resume(&mut self, answer: Value, world: &World) -> Step {
        let Some(filling) = self.filling.take() else { return Step::Done(answer) };
        match self.evaluation.resume(answer, world) {
            Step::Done(value) => {
                Step::call(Value::Native(&FILL), [Value::Handle(Handle::new(filling)), value], Place::NONE)
            }
            call => {
                self.filling = Some(filling);
                call
            }
        }
    }

    fn show_references(&self, visitor: &mut Visitor) {
        self.evaluation.show_references(visitor);
    }

    /// The scope is not released, or the work that an `attempt` hands over would move up past it.
    fn context_within(&self, job: &Context) -> Context {
        let Some(filling) = &self.filling else { return job.clone() };
        let scope = filling.content.0.scope.get_or_init(|| job.scope().child());
        scope.disown();
        job.with_scope(scope.clone())
    }
}

/// It waits for the top level of the value, since a function must be told from anything else.
static FILL: Native = Native::new("$fill", 2, 2, |call| {
    let value = call.argument(1).settled().clone();
    if let Value::Promise(promise) = &value
        && !promise.is_cancelled()
    {
        return Err(Interrupt::Need(Dependency { first: promise.clone(), more: Further::OwnTask }));
    }
    let content = call.resource::<Filling>(0, "a definition")?.content.clone();
    content.settle(value.clone(), &mut call.turn.ready);
    Ok(value)
})
.strict()
.quick();
