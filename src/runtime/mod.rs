//! Fibers, promises, channels, cancel scopes and the scheduler.

use std::sync::OnceLock;

use triomphe::Arc;

use crate::value::Value;

#[derive(Clone, Default)]
pub(crate) struct Promise(Arc<OnceLock<Value>>);

impl Promise {
    pub(crate) fn pending() -> Promise {
        Promise::default()
    }

    pub(crate) fn value(&self) -> Option<&Value> {
        self.0.get()
    }

    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }

    /// Fulfils a promise that no fiber waits for.
    #[cfg(test)]
    pub(crate) fn fulfil_for_test(&self, value: Value) {
        let _ = self.0.set(value);
    }
}

#[derive(Clone)]
pub(crate) struct Channel(Arc<Option<String>>);

impl Channel {
    pub(crate) fn name(&self) -> Option<&str> {
        self.0.as_deref()
    }

    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }
}
