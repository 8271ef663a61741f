//! Calls that the world outside makes into a program, such as those of a request handler.
//!
//! Each has a cancel scope and a trap of its own below its companion's, so nothing that it throws or leaves
//! running reaches the rest of the program.

use std::sync::Arc;

use super::machine::Machine;
use super::stack::Stack;
use super::{Companion, Routine, Step, World};
use crate::runtime::{Escape, Handler, Operation, Promise, Scheduler, Trap, Turn, Waiter, wait_for};
use crate::value::{Place, Value};

/// One such call. Its owner must [`cancel`](Self::cancel) it in the end.
#[derive(Clone)]
pub(crate) struct Errand {
    trap: Trap,
    result: Promise,
    scheduler: Arc<dyn Scheduler>,
}

impl Companion {
    /// Calls `function` in a new fiber, with this companion's dynamic variables, as if from `place`.
    pub(crate) fn start_errand(&self, function: Value, argument: Value, place: Place) -> Errand {
        let scope = self.context.scope().child();
        let (trap, result) = (Trap::new(scope.clone()), Promise::pending());
        let context = self.context.with_scope(scope).with_handler(Handler::Trap(trap.clone()));
        let stack = Stack::of_routine(Box::new(Stage::Call { function, argument }), 0);
        let fiber = Machine::new(&self.world, stack, context, [place].into_iter().collect(), result.clone());
        self.act(|turn| fiber.launch(None, turn));
        Errand { trap, result, scheduler: self.scheduler.clone() }
    }
}

impl Errand {
    /// The function's value, fully resolved. None if it threw or was cancelled.
    pub(crate) async fn value(&self) -> Option<&Value> {
        self.until_settled(self.result.clone()).await;
        self.result.value().filter(|_| self.thrown().is_none())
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

    /// Cancels all that the call has running. If there was anything, gives a future of its end.
    pub(crate) fn cancel(&self) -> Option<impl Future<Output = Errand> + use<>> {
        let emptied = self.trap.scope().emptied()?;
        Turn::outside(&self.scheduler, |turn| self.trap.scope().cancel(&mut turn.ready));
        let errand = self.clone();
        Some(async move {
            errand.until_settled(emptied).await;
            errand
        })
    }

    async fn until_settled(&self, promise: Promise) {
        wait_for([Operation::Await(promise)], &Waiter::default(), &self.scheduler).await;
    }
}

enum Stage {
    Call { function: Value, argument: Value },
    Resolve,
    Finish,
}

impl Routine for Stage {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        match std::mem::replace(self, Stage::Finish) {
            Stage::Call { function, argument } => {
                *self = Stage::Resolve;
                Step::call(function, [argument], Place::NONE)
            }
            Stage::Resolve if !answer.is_known_resolved() => Step::resolve(answer, Place::NONE),
            Stage::Resolve | Stage::Finish => Step::Done(answer),
        }
    }
}
