//! The one byte that the interpreter reads at each call, to know whether the JIT wants to hear of it.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::{Mode, mode};

const COLD: u8 = 0;
/// A heartbeat has found it running.
const WARM: u8 = 1;
/// Some variant of it has native code.
const COMPILED: u8 = 2;

/// It is a hint: a wrong one costs time, and the next heartbeat mends it.
pub(crate) struct Heat(AtomicU8);

impl Default for Heat {
    fn default() -> Heat {
        Heat(AtomicU8::new(if mode() == Mode::Eager { WARM } else { COLD }))
    }
}

impl Heat {
    #[inline(always)]
    pub(in crate::vm) fn stops_interpreter(&self) -> bool {
        self.0.load(Relaxed) != COLD
    }

    pub(super) fn warm(&self) {
        self.change(WARM, |heat| heat == COLD);
    }

    #[inline]
    pub(super) fn mark_compiled(&self) {
        self.change(COMPILED, |heat| heat != COMPILED);
    }

    pub(super) fn cool(&self) {
        self.change(COLD, |heat| heat != COLD);
    }

    pub(super) fn cool_unless_compiled(&self) {
        self.change(COLD, |heat| heat == WARM);
    }

    /// Reads first, since a write would take the memory away from the other cores that run the function.
    #[inline(always)]
    fn change(&self, to: u8, should: impl FnOnce(u8) -> bool) {
        if should(self.0.load(Relaxed)) {
            self.0.store(to, Relaxed);
        }
    }
}
