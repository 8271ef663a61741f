//! One total for all that the process allocates. Until it is asked for, it costs the test of a flag.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

/// What a thread may keep back from the total of the process, so that threads seldom share a counter.
const BATCH_BYTES: usize = 32 << 10;

static COUNTS_PROCESS: AtomicBool = AtomicBool::new(false);
static PROCESS_BYTES: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static UNREPORTED: Cell<isize> = const { Cell::new(0) };
}

/// The allocator of the `jaspr` command. It is no part of the library's interface.
#[doc(hidden)]
pub struct WholeProcess<A>(pub A);

/// From now on all that the process allocates counts towards each engine.
pub(crate) fn count_whole_process() {
    COUNTS_PROCESS.store(true, Relaxed);
}

/// What has been allocated and not freed since counting began.
pub(crate) fn process_bytes() -> isize {
    PROCESS_BYTES.load(Relaxed)
}

#[inline(always)]
fn note(change: isize) {
    #[cold]
    fn add(change: isize) {
        UNREPORTED.set(UNREPORTED.get().wrapping_add(change));
        if UNREPORTED.get().unsigned_abs() > BATCH_BYTES {
            PROCESS_BYTES.fetch_add(UNREPORTED.take(), Relaxed);
        }
    }
    if COUNTS_PROCESS.load(Relaxed) {
        add(change);
    }
}

// SAFETY: every call is passed on as it is.
unsafe impl<A: GlobalAlloc> GlobalAlloc for WholeProcess<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note(layout.size() as isize);
        unsafe { self.0.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        note(layout.size() as isize);
        unsafe { self.0.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        note(-(layout.size() as isize));
        unsafe { self.0.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        note(size as isize - layout.size() as isize);
        unsafe { self.0.realloc(block, layout, size) }
    }
}
