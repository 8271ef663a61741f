//! src/runtime/sync.rs, made of types that loom can see into.

use std::sync::atomic::Ordering::{Acquire, Release};

pub(super) use loom::sync::atomic::{AtomicBool, AtomicU64, fence};
pub(super) use loom::sync::{MutexGuard, MutexGuard as LockGuard};

pub(super) type Lock<T> = Mutex<T>;

#[derive(Default)]
pub(super) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(super) fn new(contents: T) -> Mutex<T> {
        Mutex(loom::sync::Mutex::new(contents))
    }

    pub(super) fn lock(&self) -> LockGuard<'_, T> {
        self.0.lock().unwrap()
    }

    pub(super) fn try_lock(&self) -> Option<LockGuard<'_, T>> {
        self.0.try_lock().ok()
    }

    pub(super) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap()
    }
}

/// loom has no such cell. The flag lets a reader miss a write that is not ordered before it.
#[derive(Default)]
pub(super) struct OnceLock<T> {
    is_set: AtomicBool,
    contents: std::sync::OnceLock<T>,
}

impl<T> OnceLock<T> {
    pub(super) fn new() -> OnceLock<T> {
        OnceLock { is_set: AtomicBool::new(false), contents: std::sync::OnceLock::new() }
    }

    pub(super) fn get(&self) -> Option<&T> {
        self.is_set.load(Acquire).then(|| self.contents.get()).flatten()
    }

    pub(super) fn set(&self, contents: T) -> Result<(), T> {
        self.contents.set(contents).inspect(|()| self.is_set.store(true, Release))
    }

    pub(super) fn take(&mut self) -> Option<T> {
        self.contents.take()
    }
}

impl<T> From<T> for OnceLock<T> {
    fn from(contents: T) -> OnceLock<T> {
        OnceLock { is_set: AtomicBool::new(true), contents: contents.into() }
    }
}
