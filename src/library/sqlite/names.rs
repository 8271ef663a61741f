//! Names that are not UTF-8, at which rusqlite panics. A database's own are checked as it is opened, but those of a
//! file that a statement attaches, or that another program changes, cannot be.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// None if `work` met such a name.
pub(super) fn guarded<T>(work: impl FnOnce() -> T) -> Option<T> {
    IS_GUARDED.set(true);
    let result = catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    result.ok()
}

/// Whether `panic` is one of these, which becomes an error of the program and must not end the process.
#[cfg(feature = "cli")]
pub(crate) fn is_over_a_name(panic: &std::panic::PanicHookInfo) -> bool {
    let message = panic.payload_as_str().unwrap_or_default();
    IS_GUARDED.get()
        && ["Invalid UTF-8 sequence", "non-utf8 string"].iter().any(|words| message.contains(words))
}
