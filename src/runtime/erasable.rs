//! A place that is read by plain reference, and can still be emptied once nobody can reach it.
//!
//! A promise's value is borrowed on every hot path, so it cannot be behind a lock. But a cycle through a promise may
//! have no other part that can change, and must then be broken there.

use std::cell::UnsafeCell;
use std::ops::Deref;

#[derive(Default)]
pub(super) struct Erasable<T>(UnsafeCell<T>);

// SAFETY: it is only read, but for `replace`, whose caller has it alone.
unsafe impl<T: Send + Sync> Sync for Erasable<T> {}

impl<T> Erasable<T> {
    pub(super) fn new(contents: T) -> Erasable<T> {
        Erasable(UnsafeCell::new(contents))
    }

    pub(super) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    /// # Safety
    /// Nobody has the contents borrowed, or reads them meanwhile.
    pub(super) unsafe fn replace(&self, contents: T) -> T {
        // SAFETY: the caller has the contents alone.
        unsafe { self.0.get().replace(contents) }
    }
}

impl<T> Deref for Erasable<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: `replace` is the only write, and is not called while this borrow lasts.
        unsafe { &*self.0.get() }
    }
}
