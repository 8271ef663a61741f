//! The work that a graceful shutdown waits for, such as requests that have not been answered yet, and the
//! operations that starting up waits for.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use tokio::sync::Notify;

use crate::vm::World;

#[derive(Default)]
pub(in crate::vm) struct Tally {
    count: AtomicUsize,
    none_left: Notify,
    pub(in crate::vm) handler_calls: AtomicUsize,
    pub(in crate::vm) operations_begun: AtomicUsize,
    pub(in crate::vm) operations_ended: AtomicUsize,
}

/// Calls of [`wait_outside`](crate::vm::Call::wait_outside) so far.
pub(crate) struct Operations {
    pub(crate) begun: usize,
    pub(crate) ended: usize,
}

/// While this exists, a shutdown puts off cancelling the program, up to the end of the grace period.
pub(crate) struct InFlight(Arc<Tally>);

impl Drop for InFlight {
    fn drop(&mut self) {
        if self.0.count.fetch_sub(1, SeqCst) == 1 {
            self.0.none_left.notify_waiters();
        }
    }
}

impl World {
    pub(crate) fn operations_outside(&self) -> Operations {
        let Tally { operations_begun, operations_ended, .. } = &*self.tally;
        Operations { begun: operations_begun.load(SeqCst), ended: operations_ended.load(SeqCst) }
    }

    pub(crate) fn in_flight(&self) -> InFlight {
        self.tally.count.fetch_add(1, SeqCst);
        InFlight(self.tally.clone())
    }

    /// The requests and messages that servers have handed to the program so far.
    #[cfg(feature = "cli")]
    pub(crate) fn count_handler_calls(&self) -> usize {
        self.tally.handler_calls.load(SeqCst)
    }

    pub(crate) fn count_in_flight(&self) -> usize {
        self.tally.count.load(SeqCst)
    }

    pub(crate) async fn until_none_in_flight(&self) {
        loop {
            // Made before the count is read, so that it hears of a drop in between.
            let none_left = self.tally.none_left.notified();
            if self.count_in_flight() == 0 {
                return;
            }
            none_left.await;
        }
    }
}
