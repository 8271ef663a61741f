//! What the claim protocol shares between threads. model/ puts loom's types in place of this file, so
//! state that decides a race must be made of these.

pub(super) use std::sync::OnceLock;
pub(super) use std::sync::atomic::{AtomicBool, AtomicU64, fence};

pub(super) use parking_lot::{Mutex, MutexGuard};

/// The lock of channels and waiters, of which every message takes several.
///
/// It is held for a few instructions, and never while anything waits. So it has no queue of sleeping
/// threads, and is released by a plain store, which halves its cost. A thread that finds it taken gives up
/// its time slice, in case the holder is waiting for a core.
pub(super) type Lock<T> = spin::mutex::SpinMutex<T, spin::relax::Yield>;
pub(super) type LockGuard<'a, T> = spin::mutex::SpinMutexGuard<'a, T, spin::relax::Yield>;
