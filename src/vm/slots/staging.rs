//! Changing many things in one step.
//!
//! Each is given its next value beside its current one. Which of the two a reader gets depends on one flag that all
//! share, so no reader can see the new value of one and afterwards the old value of another.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

use crate::runtime::{Context, DynamicId, Ready, Trap};
use crate::value::{Handle, Resource, Value};

/// A program's own variables are numbered upwards from 1, and those of the library downwards from the top.
const RELOAD: DynamicId = DynamicId(u64::MAX / 2);

/// One attempt to change a program. Its own fibers see the change from the start, and others once it is committed.
#[derive(Clone, Default)]
pub(crate) struct Reload(Arc<Shared>);

#[derive(Default)]
struct Shared {
    is_committed: AtomicBool,
    /// Takes what its fibers throw, until it is committed.
    trap: Mutex<Option<Trap>>,
}

impl Resource for Reload {
    fn kind(&self) -> &'static str {
        "reload"
    }
}

impl Reload {
    /// The context of its fibers, which are under `trap` until the commit and then the `program`'s own.
    pub(crate) fn context(&self, trap: Trap, program: &Trap) -> Context {
        *self.0.trap.lock() = Some(trap.clone());
        Context::root(program.clone())
            .with_scope(trap.scope().clone())
            .with_liftable_trap(trap)
            .with_dynamic(RELOAD, Value::Handle(Handle::new(self.clone())))
    }

    /// False, and nothing changes, if one of its fibers has thrown.
    pub(crate) fn commit(&self, ready: &mut Ready) -> bool {
        let mut trap = self.0.trap.lock();
        let is_lifted = trap.take_if(|trap| trap.lift(ready)).is_some();
        self.0.is_committed.fetch_or(is_lifted, SeqCst);
        is_lifted
    }

    fn of(context: &Context) -> Option<&Reload> {
        if let Value::Handle(handle) = context.dynamic(RELOAD)? { handle.get() } else { None }
    }

    /// That of the reload which began the fibers of `context`, unless it has been committed.
    pub(in crate::vm) fn trap_of(context: &Context) -> Option<Trap> {
        Reload::of(context)?.0.trap.lock().clone()
    }

    pub(crate) fn is_committed(&self) -> bool {
        self.0.is_committed.load(SeqCst)
    }

    fn began_running_fiber(&self) -> bool {
        let is_own = |context: Context| Reload::of(&context).is_some_and(|it| Arc::ptr_eq(&it.0, &self.0));
        Context::of_running_fiber().is_some_and(is_own)
    }
}

/// A value that a reload may be about to replace.
pub(crate) struct Staged<T> {
    current: T,
    next: Option<(T, Reload)>,
}

impl<T> Staged<T> {
    pub(crate) fn new(current: T) -> Staged<T> {
        Staged { current, next: None }
    }

    /// The one that the caller is to see.
    pub(crate) fn get(&self) -> &T {
        match &self.next {
            Some((next, reload)) if reload.is_committed() || reload.began_running_fiber() => next,
            _ => &self.current,
        }
    }

    pub(super) fn has_next(&self) -> bool {
        self.next.is_some()
    }

    /// Any earlier reload has been [concluded](Self::conclude).
    pub(crate) fn stage(&mut self, next: T, reload: &Reload) {
        self.next = Some((next, reload.clone()));
    }

    /// Keeps the next value if its reload was committed, and otherwise the current one. Gives the other.
    pub(crate) fn conclude(&mut self) -> Option<T> {
        let (next, reload) = self.next.take()?;
        Some(if reload.is_committed() { std::mem::replace(&mut self.current, next) } else { next })
    }
}
