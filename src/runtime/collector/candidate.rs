//! Where the collector starts to look.
//!
//! Values never change, so a cycle is always closed by a change to a gate: a fiber parks, a promise is fulfilled, a
//! message is buffered or a variable is set. Each gate becomes a candidate the first time that this could close one.

use super::node::Reference;
use crate::runtime::channel::WeakChannel;
use crate::runtime::promise::WeakPromise;
use crate::runtime::variable::WeakVariable;
use crate::runtime::waiter::WeakWaiter;

/// It does not keep what the gate holds alive.
pub(in crate::runtime) enum Candidate {
    Fiber(WeakWaiter),
    Promise(WeakPromise),
    Channel(WeakChannel),
    Variable(WeakVariable),
}

impl Candidate {
    #[inline]
    pub(super) fn is_gone(&self) -> bool {
        match self {
            Candidate::Fiber(waiter) => waiter.is_gone(),
            Candidate::Promise(promise) => promise.is_gone(),
            Candidate::Channel(channel) => channel.is_gone(),
            Candidate::Variable(variable) => variable.is_gone(),
        }
    }

    pub(super) fn upgrade(&self) -> Option<Reference> {
        match self {
            Candidate::Fiber(waiter) => waiter.upgrade().map(Reference::Fiber),
            Candidate::Promise(promise) => promise.upgrade().map(Reference::Promise),
            Candidate::Channel(channel) => channel.upgrade().map(Reference::Channel),
            Candidate::Variable(variable) => variable.upgrade().map(Reference::Variable),
        }
    }
}
