//! The flag of a gate that is read without a lock. `collector/graph.rs` says what it is for.

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::sync::{AtomicBool, fence};

#[derive(Default)]
pub(super) struct Watch(AtomicBool);

impl Watch {
    pub(super) fn set(&self) {
        self.0.store(true, Relaxed);
    }

    pub(super) fn is_set(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// To be called before each use of the gate.
    #[inline(always)]
    pub(super) fn touch(&self) {
        // Taking a reference is a relaxed update of a count. With this fence, it shows the flags that the collector
        // had set when it last updated that count.
        fence(Acquire);
        if self.is_set() {
            self.0.store(false, Relaxed);
        }
    }
}
