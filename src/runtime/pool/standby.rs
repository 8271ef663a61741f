//! Threads that have just run out of fibers, and stay awake a moment in case another carrier has some to spare.
//!
//! To wake a sleeping thread takes as long as many short jobs. A thread on standby is no carrier, and holds no fiber.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::runtime::Fiber;
use crate::runtime::scheduler::Runnable;

/// Longer than a heartbeat, by which a busy carrier has looked at its queue.
const PATIENCE: Duration = Duration::from_micros(300);

/// Fibers on their way from one carrier to another.
pub(super) struct Share {
    pub(super) ready: VecDeque<Runnable>,
    pub(super) preempted: Vec<Box<dyn Fiber>>,
}

#[derive(Default)]
pub(super) struct Standby {
    /// Invariant: the threads on standby are as many as these and `free` together.
    handed: Mutex<Vec<Share>>,
    /// These two change only under the lock.
    free: AtomicUsize,
    untaken: AtomicUsize,
}

impl Standby {
    #[inline]
    pub(super) fn has_thread(&self) -> bool {
        self.free.load(Relaxed) > 0
    }

    /// Gives `share` back if no thread is there to take it.
    pub(super) fn hand_over(&self, share: Share) -> Option<Share> {
        let mut handed = self.handed.lock();
        if !self.has_thread() {
            return Some(share);
        }
        self.free.fetch_sub(1, Relaxed);
        self.untaken.fetch_add(1, Relaxed);
        handed.push(share);
        None
    }

    /// Keeps the thread until it is handed fibers, or has waited long enough.
    pub(super) fn wait(&self) -> Option<Share> {
        let (began, handed) = (Instant::now(), self.handed.lock());
        self.free.fetch_add(1, Relaxed);
        drop(handed);
        loop {
            let has_waited = began.elapsed() >= PATIENCE;
            if has_waited || self.untaken.load(Relaxed) > 0 {
                let mut handed = self.handed.lock();
                let share = handed.pop();
                if share.is_some() || has_waited {
                    (if share.is_some() { &self.untaken } else { &self.free }).fetch_sub(1, Relaxed);
                    return share;
                }
            }
            // Another process may want the core.
            std::thread::yield_now();
        }
    }
}
