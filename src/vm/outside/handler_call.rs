//! Calls that the world outside makes into a program, such as those of a request handler.
//!
//! Each has a cancel scope and a trap of its own below its I/O task's, so nothing that it throws or leaves
//! running reaches the rest of the program.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::runtime::{Escape, Handler, Operation, Promise, Scheduler, Trap, Turn, Waiter, wait_for};
use crate::value::{Place, Value};
use crate::vm::machine::Machine;
use crate::vm::stack::Stack;
use crate::vm::{IoTask, ResolvedCall, Step};

/// One such call. Its owner must [`cancel`](Self::cancel) it in the end.
#[derive(Clone)]
pub(crate) struct HandlerCall {
    trap: Trap,
    result: Promise,
    scheduler: Arc<dyn Scheduler>,
}

impl IoTask {
    /// Calls `function` in a new fiber, with this I/O task's dynamic variables, as if from `place`.
    pub(crate) fn start_handler_call(&self, function: Value, argument: Value, place: Place) -> HandlerCall {
        self.world.tally.handler_calls.fetch_add(1, Relaxed);
        let scope = self.context.scope().child();
        let (trap, result) = (Trap::new(scope.clone()), Promise::pending());
        let context = self.context.with_scope(scope).with_handler(Handler::Trap(trap.clone()));
        let stack =
            Stack::of_routine(Box::new(ResolvedCall::new(Step::call(function, [argument], Place::NONE))), 0);
        let fiber = Machine::new(&self.world, stack, context, [place].into_iter().collect(), result.clone());
        self.act(|turn| fiber.launch(None, turn));
        HandlerCall { trap, result, scheduler: self.scheduler.clone() }
    }
}

impl HandlerCall {
    /// The function's value, fully resolved. None if it threw or was cancelled.
    pub(crate) async fn value(&self) -> Option<&Value> {
        self.until_settled(self.result.clone()).await;
        self.result.value().filter(|_| self.thrown().is_none())
    }

    /// Lets go of the value, and of all that it holds.
    #[cfg(feature = "http")]
    pub(crate) fn drop_value(&mut self) {
        self.result = Promise::pending();
    }

    /// The first throw that nothing in the call handled, with its trace.
    pub(crate) fn thrown(&self) -> Option<(&Value, &[Place])> {
        match self.trap.escape()? {
            Escape::Throw { value, trace } => Some((value, trace)),
            Escape::Exit(_) => None,
        }
    }

    /// Fulfilled at that throw.
    #[cfg(feature = "http")]
    pub(crate) fn failure(&self) -> Promise {
        self.trap.sprung().clone()
    }

    /// The places of the I/O that [`cancel`](Self::cancel) would cut short.
    pub(crate) fn unfinished_io(&self) -> Vec<Place> {
        self.trap.scope().unfinished_io()
    }

    /// Cancels all that the call has running. If there was anything, gives a future of its end.
    pub(crate) fn cancel(&self) -> Option<impl Future<Output = HandlerCall> + use<>> {
        let emptied = self.trap.scope().emptied()?;
        Turn::outside(&self.scheduler, |turn| self.trap.scope().cancel(&mut turn.ready));
        let handler_call = self.clone();
        Some(async move {
            handler_call.until_settled(emptied).await;
            handler_call
        })
    }

    async fn until_settled(&self, promise: Promise) {
        wait_for([Operation::Await(promise)], &Waiter::default(), &self.scheduler).await;
    }
}
