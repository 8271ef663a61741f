//! Waiting from Rust: the operations of a fiber, as a future.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use super::{Alternative, Attempt, Operation, Outcome, Scheduler, Turn, Wait, Waiter};
use crate::value::Place;

/// Performs exactly one of `operations`, whose position is the outcome's alternative.
///
/// Nothing happens before the first poll. Dropping the future withdraws its offers, but does not undo
/// an operation that a partner has already completed.
pub(crate) async fn wait_for(
    operations: impl IntoIterator<Item = Operation>,
    waiter: &Waiter,
    scheduler: &Arc<dyn Scheduler>,
) -> Outcome {
    let attempt = {
        let mut operations: Vec<_> = (0..).map(Alternative).zip(operations).collect();
        Turn::outside(scheduler, |turn| {
            let first = turn.pick(operations.len(), || Place::NONE);
            Operation::attempt_any(&mut operations, first, None, waiter, turn)
        })
    };
    match attempt {
        Attempt::Done(outcome) => outcome,
        Attempt::Waiting(wait) => {
            let _standing = Standing { wait, waiter, scheduler: scheduler.as_ref() };
            poll_fn(|context| waiter.poll(context.waker()).map_or(Poll::Pending, Poll::Ready)).await
        }
    }
}

struct Standing<'a> {
    wait: Wait,
    waiter: &'a Waiter,
    scheduler: &'a dyn Scheduler,
}

impl Drop for Standing<'_> {
    fn drop(&mut self) {
        self.waiter.abandon();
        self.wait.withdraw(Alternative::UNDECIDED, self.scheduler);
    }
}
