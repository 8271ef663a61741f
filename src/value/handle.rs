//! Values that are opaque to a program and equal only to themselves: refs, dynamic variables and the like.

use std::any::Any;

use triomphe::Arc;

use super::teardown;
use crate::runtime::{Holder, Visitor};

/// What a [`Handle`] refers to.
pub(crate) trait Resource: Any + Send + Sync {
    /// One lower-case word for messages and for the printed form, such as `ref`.
    fn kind(&self) -> &'static str;

    /// As [`Holder::show_references`]. Without it, a cycle through this resource is never freed.
    fn show_references(&self, _: &mut Visitor) {}

    /// Whether other fibers would notice if it were dropped now.
    fn acts_when_dropped(&self) -> bool {
        false
    }

    /// Whether a program would lose something if a new one were made in its place, as a reload would do.
    fn is_state(&self) -> bool {
        true
    }
}

#[derive(Clone)]
pub(crate) struct Handle(Arc<Owner>);

/// Holds its resource until it is dropped.
struct Owner(Option<Box<dyn Resource>>);

impl Drop for Owner {
    fn drop(&mut self) {
        teardown::release(self.0.take());
    }
}

impl Holder for Owner {
    fn show_references(&self, visitor: &mut Visitor) {
        self.0.iter().for_each(|resource| resource.show_references(visitor));
    }
}

impl Handle {
    pub(crate) fn new(resource: impl Resource) -> Handle {
        Handle(Arc::new(Owner(Some(Box::new(resource)))))
    }

    pub(crate) fn kind(&self) -> &'static str {
        self.0.0.as_ref().map_or("handle", |resource| resource.kind())
    }

    pub(crate) fn is_state(&self) -> bool {
        self.0.0.as_ref().is_some_and(|resource| resource.is_state())
    }

    pub(crate) fn get<T: Resource>(&self) -> Option<&T> {
        let resource: &dyn Any = self.0.0.as_deref()?;
        resource.downcast_ref()
    }

    #[cfg(feature = "_evaluator")]
    pub(super) fn holders(&self) -> usize {
        Arc::count(&self.0)
    }

    pub(crate) fn show_to(&self, visitor: &mut Visitor) {
        if self.0.0.as_ref().is_some_and(|resource| resource.acts_when_dropped()) {
            visitor.without_holding(&self.0);
        } else {
            visitor.shared(&self.0);
        }
    }

    /// Distinguishes this handle from every other that is alive.
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }
}
