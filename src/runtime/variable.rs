//! A place whose value can be replaced, such as that of a ref. The collector frees the cycles that this allows.

use std::sync::{Arc, Weak};

use super::collector::{Candidate, Counted, holders};
use super::sync::Mutex;
use super::{Ready, Visitor};
use crate::value::Value;

#[derive(Clone)]
pub(crate) struct Variable(Arc<Mutex<State>>);

pub(super) struct WeakVariable(Weak<Mutex<State>>);

struct State {
    value: Value,
    is_candidate: bool,
    is_watched: bool,
}

impl Variable {
    pub(crate) fn new(value: Value) -> Variable {
        Variable(Arc::new(Mutex::new(State { value, is_candidate: false, is_watched: false })))
    }

    pub(crate) fn get(&self) -> Value {
        let mut state = self.0.lock();
        state.is_watched = false;
        state.value.clone()
    }

    /// Gives the old value, which may be large, to be dropped without the lock.
    pub(crate) fn replace(&self, value: Value, ready: &mut Ready) -> Value {
        let mut state = self.0.lock();
        if value.may_close_cycle() && !std::mem::replace(&mut state.is_candidate, true) {
            ready.candidates.push(Candidate::Variable(WeakVariable(Arc::downgrade(&self.0))));
        }
        state.is_watched = false;
        std::mem::replace(&mut state.value, value)
    }

    pub(super) fn clear(&self) {
        let _old = self.0.lock().value.take();
    }
}

impl WeakVariable {
    pub(super) fn is_gone(&self) -> bool {
        self.0.strong_count() == 0
    }

    pub(super) fn upgrade(&self) -> Option<Variable> {
        self.0.upgrade().map(Variable)
    }
}

impl Counted for Variable {
    fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    fn holders(&self) -> usize {
        holders(&self.0)
    }

    fn show_references(&self, visitor: &mut Visitor) {
        let state = &mut *self.0.lock();
        if visitor.watch(&mut state.is_watched) {
            visitor.value(&state.value);
        }
    }

    fn bump_count(&self) {
        drop(self.clone());
    }

    fn is_untouched(&self) -> bool {
        self.0.lock().is_watched
    }
}
