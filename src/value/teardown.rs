//! Dropping deep structures without deep recursion.
//!
//! Anything that can be nested without bound passes its contents to [`release`] when it is dropped.
//! Past a small depth they are put aside, and the outermost call drops them in a loop.

use std::cell::{Cell, RefCell};

/// Nested drops allowed on the native stack.
const MAX_DEPTH: u32 = 48;

thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    static ANY_DEFERRED: Cell<bool> = const { Cell::new(false) };
    static DEFERRED: RefCell<Vec<Box<dyn Send>>> = const { RefCell::new(Vec::new()) };
}

/// Drops `contents`, at the latest when the outermost `release` on this thread returns.
#[inline]
pub(crate) fn release<T: Send + 'static>(contents: T) {
    let depth = DEPTH.get();
    if depth >= MAX_DEPTH {
        return defer(Box::new(contents));
    }
    DEPTH.set(depth + 1);
    drop(contents);
    if depth == 0 && ANY_DEFERRED.get() {
        drop_deferred();
    }
    DEPTH.set(depth);
}

#[cold]
fn defer(contents: Box<dyn Send>) {
    ANY_DEFERRED.set(true);
    // While the thread exits the list may be gone. Leaking then is better than overflowing the stack.
    let mut contents = Some(contents);
    let _ = DEFERRED.try_with(|deferred| deferred.borrow_mut().extend(contents.take()));
    std::mem::forget(contents);
}

#[cold]
fn drop_deferred() {
    while let Ok(Some(contents)) = DEFERRED.try_with(|deferred| deferred.borrow_mut().pop()) {
        drop(contents);
    }
    ANY_DEFERRED.set(false);
}
