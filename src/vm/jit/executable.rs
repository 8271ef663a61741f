//! Memory that holds native code. It is never writable and executable at once.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::{Mmap, MmapMut};

/// A policy such as systemd's `MemoryDenyWriteExecute` holds for the whole process, and for good.
static IS_REFUSED: AtomicBool = AtomicBool::new(false);

/// False once the system has refused executable memory.
pub(super) fn is_allowed() -> bool {
    !IS_REFUSED.load(Relaxed)
}

pub(super) struct Executable(Mmap);

impl Executable {
    /// None if there is no memory for it, or if it is refused.
    pub(super) fn new(code: &[u8]) -> Option<Executable> {
        let mut memory = MmapMut::map_anon(code.len().next_multiple_of(rustix::param::page_size())).ok()?;
        memory[..code.len()].copy_from_slice(code);
        let memory = memory.make_exec().inspect_err(|_| IS_REFUSED.store(true, Relaxed)).ok()?;
        Some(Executable(memory))
    }

    pub(super) fn address(&self) -> usize {
        self.0.as_ptr().expose_provenance()
    }

    pub(super) fn size(&self) -> usize {
        self.0.len()
    }
}
