//! Long work in short steps. A collection is a future that gives way after each step, and that nothing wakes:
//! whoever has time to spare polls it.

use std::future::poll_fn;
use std::task::Poll;

/// The work of one step: about 20 microseconds. The unit is a look at one slot.
pub(super) const STEP: usize = 2048;

#[derive(Default)]
pub(super) struct Effort {
    spent: usize,
    steps: usize,
}

impl Effort {
    pub(super) fn spent(&self) -> usize {
        self.spent
    }

    #[inline]
    pub(super) fn spend(&mut self, work: usize) -> impl Future<Output = ()> {
        self.spent += work;
        poll_fn(|_| {
            if self.spent < (self.steps + 1) * STEP {
                return Poll::Ready(());
            }
            self.steps += 1;
            Poll::Pending
        })
    }
}
