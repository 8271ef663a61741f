//! Values that are opaque to a program and equal only to themselves: refs, dynamic variables and the like.

use std::any::Any;

use triomphe::Arc;

use super::teardown;

/// What a [`Handle`] refers to.
pub(crate) trait Resource: Any + Send + Sync {
    /// One lower-case word for messages and for the printed form, such as `ref`.
    fn kind(&self) -> &'static str;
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

impl Handle {
    pub(crate) fn new(resource: impl Resource) -> Handle {
        Handle(Arc::new(Owner(Some(Box::new(resource)))))
    }

    pub(crate) fn kind(&self) -> &'static str {
        self.0.0.as_ref().map_or("handle", |resource| resource.kind())
    }

    pub(crate) fn get<T: Resource>(&self) -> Option<&T> {
        let resource: &dyn Any = self.0.0.as_deref()?;
        resource.downcast_ref()
    }

    #[cfg(feature = "_evaluator")]
    pub(super) fn holders(&self) -> usize {
        Arc::count(&self.0)
    }

    /// Distinguishes this handle from every other that is alive.
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }
}
