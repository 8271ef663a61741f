//! The parts of the heap, as nodes of the collector's graph.

use std::sync::atomic::Ordering::Acquire;
use std::sync::atomic::fence;

use triomphe::Arc;

use super::graph::{Node, Purpose, Role, Scan};
use super::visitor::{Holder, Path, Visitor};
use crate::runtime::{Channel, Promise, Scope, Variable, Waiter};

/// All but `Part` are gates.
pub(super) enum Reference {
    Fiber(Waiter),
    Promise(Promise),
    Channel(Channel),
    Variable(Variable),
    Scope(Scope),
    Part(Box<dyn Counted>),
}

/// A counted reference to something that the collector can scan.
pub(in crate::runtime) trait Counted: Send + Sync {
    fn address(&self) -> usize;

    /// The references through which it could be used, with this one. It is an acquiring read.
    fn holders(&self) -> usize;

    fn show_references(&self, visitor: &mut Visitor);

    /// Takes another reference and lets go of it.
    fn bump_count(&self);

    /// Whether it has not been used since it showed its references.
    fn is_untouched(&self) -> bool;
}

impl<T: Holder> Counted for Arc<T> {
    fn address(&self) -> usize {
        self.as_ptr().addr()
    }

    fn holders(&self) -> usize {
        Arc::count(self)
    }

    fn show_references(&self, visitor: &mut Visitor) {
        T::show_references(self, visitor);
    }

    fn bump_count(&self) {
        drop(self.clone());
    }

    fn is_untouched(&self) -> bool {
        true
    }
}

/// [`Counted::holders`] for a gate, which has the standard `Arc` since its candidate is a weak reference.
pub(in crate::runtime) fn holders<T>(gate: &std::sync::Arc<T>) -> usize {
    let count = std::sync::Arc::strong_count(gate);
    fence(Acquire);
    count
}

impl Reference {
    #[inline]
    fn counted(&self) -> &dyn Counted {
        match self {
            Reference::Fiber(waiter) => waiter,
            Reference::Promise(promise) => promise,
            Reference::Channel(channel) => channel,
            Reference::Variable(variable) => variable,
            Reference::Scope(scope) => scope,
            Reference::Part(part) => &**part,
        }
    }
}

impl Node for Reference {
    type Path = Path;

    fn address(&self) -> usize {
        self.counted().address()
    }

    fn other_holders(&self) -> usize {
        // Too few for a fiber that is not parked, which is alive in any case.
        self.counted().holders().wrapping_sub(1)
    }

    fn scan(&self, purpose: Purpose, from: Path, found: &mut Vec<(Reference, Role)>) -> Scan<Path> {
        let mut visitor = Visitor::new(purpose, from, found);
        self.counted().show_references(&mut visitor);
        visitor.finish()
    }

    fn is_gate(&self) -> bool {
        !matches!(self, Reference::Part(_))
    }

    fn is_untouched(&self) -> bool {
        self.counted().is_untouched()
    }

    fn publish_flags(&self) {
        self.counted().bump_count();
    }
}
