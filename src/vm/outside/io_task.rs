//! How natives reach the world outside: by Rust futures that live and die with the calling fiber's scope.
//!
//! An *I/O task* is a [spawned](spawn) task that is a member of that scope. Whoever cancels the scope waits until it
//! has let go of what it holds, and it counts as [`Outstanding`] meanwhile. Until then it does not itself keep a
//! program alive, but a fiber that waits on an [outside channel](Channel::to_outside) does.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use futures::TryFutureExt;

use crate::runtime::{
    Channel, Context, Event, IoWork, Membership, Operation, Outstanding, Promise, Scheduler, Turn, Waiter,
    spawn, wait_for,
};
use crate::value::{Error, Place, Value};
use crate::vm::{Call, Interrupt, Routine, Step, World};

pub(crate) struct IoTask {
    pub(crate) world: Arc<World>,
    pub(crate) scheduler: Arc<dyn Scheduler>,
    /// That of the call which began it.
    pub(crate) context: Context,
    /// One for operations on channels, and one to learn of cancellation meanwhile.
    members: Vec<Membership>,
}

impl IoTask {
    fn new(
        world: Arc<World>,
        scheduler: Arc<dyn Scheduler>,
        context: Context,
        work: Option<IoWork>,
    ) -> IoTask {
        let join = |work| context.scope().join_from_outside(scheduler.clone(), work);
        let members = vec![join(work), join(None)];
        IoTask { world, scheduler, context, members }
    }

    /// Another in the same scope, for work that waits at the same time as this one's.
    pub(crate) fn sibling(&self) -> IoTask {
        IoTask::new(self.world.clone(), self.scheduler.clone(), self.context.clone(), None)
    }

    /// Starts or wakes fibers.
    pub(crate) fn act<T>(&self, action: impl FnOnce(&mut Turn) -> T) -> T {
        Turn::outside(&self.scheduler, action)
    }

    /// Performs one operation at a time, as a fiber would. One that is cancelled has no effect, and one
    /// that has had its effect is reported even if the scope is cancelled by then.
    pub(crate) async fn perform(&self, operation: Operation) -> Event {
        self.perform_any([operation]).await
    }

    /// The same, for exactly one of `operations`.
    pub(crate) async fn perform_any(&self, operations: impl IntoIterator<Item = Operation>) -> Event {
        wait_for(operations, &self.members[0].waiter, &self.scheduler).await.event
    }

    /// What waits in [`perform`](Self::perform).
    pub(crate) fn waiter(&self) -> Waiter {
        self.members[0].waiter.clone()
    }

    /// False if the channel is closed, or the scope cancelled, first.
    pub(crate) async fn send(&self, message: Value, channel: &Channel) -> bool {
        matches!(self.perform(Operation::Send(channel.clone(), message)).await, Event::Sent)
    }

    /// The output of `future`, which is dropped if the scope is cancelled or one of `stops` is settled
    /// first. Calls of this must not overlap.
    pub(crate) async fn unless_stopped<T>(
        &self,
        stops: &[Promise],
        future: impl Future<Output = T>,
    ) -> Option<T> {
        tokio::select! {
            biased;
            _ = wait_for(stops.iter().cloned().map(Operation::Await), &self.members[1].waiter, &self.scheduler) => None,
            output = future => Some(output),
        }
    }
}

impl Drop for IoTask {
    fn drop(&mut self) {
        // A cancelled member stops counting as it leaves, which is before whoever waits for that is running.
        let _until_dispatched = Outstanding::new(&self.scheduler);
        let members = std::mem::take(&mut self.members);
        self.act(|turn| members.into_iter().for_each(|member| member.leave(&mut turn.ready)));
    }
}

impl Call<'_> {
    /// An I/O task for a task that the caller spawns. The task must end soon after the scope is cancelled.
    pub(crate) fn io_task(&self) -> IoTask {
        self.note_as_cause();
        IoTask::new(self.core.world.clone(), self.turn.scheduler.clone(), Context::current(), None)
    }

    /// The same, for work that is [unfinished](crate::runtime::Scope::unfinished_io) until one of `ends` is settled.
    pub(crate) fn io_task_until(&self, ends: impl IntoIterator<Item = Promise>) -> IoTask {
        self.note_as_cause();
        let work = IoWork { place: self.place(), ends: ends.into_iter().collect() };
        IoTask::new(self.core.world.clone(), self.turn.scheduler.clone(), Context::current(), Some(work))
    }

    /// Makes the native's result that of `future`, which is dropped if the fiber is cancelled.
    pub(crate) fn wait_outside(
        &self,
        future: impl Future<Output = Result<Value, Error>> + Send + 'static,
    ) -> Interrupt {
        self.wait_for_value_or_throw(future.map_err(Value::from))
    }

    /// As [`wait_outside`](Self::wait_outside), for a future that may throw any value.
    pub(crate) fn wait_for_value_or_throw(
        &self,
        future: impl Future<Output = Result<Value, Value>> + Send + 'static,
    ) -> Interrupt {
        let answer = Promise::pending();
        let io_task = self.io_task_until([answer.clone()]);
        let outstanding = Outstanding::new(&io_task.scheduler);
        let routine = Answer::new(answer.clone());
        io_task.world.tally.operations_begun.fetch_add(1, SeqCst);
        spawn(async move {
            if let Some(result) = io_task.unless_stopped(&[], future).await {
                let pair = vec![result.is_ok().into(), result.unwrap_or_else(|thrown| thrown)];
                io_task.act(|turn| answer.fulfil(pair.into(), &mut turn.ready));
            }
            io_task.world.tally.operations_ended.fetch_add(1, SeqCst);
            drop((io_task, outstanding));
        });
        Interrupt::Run(Box::new(routine))
    }
}

/// Waits for `[succeeded, value]`, and gives the value or throws it.
pub(crate) struct Answer {
    pending: Option<Promise>,
    is_thrown: bool,
}

impl Answer {
    pub(crate) fn new(pair: Promise) -> Answer {
        Answer { pending: Some(pair), is_thrown: false }
    }
}

impl Routine for Answer {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        if let Some(promise) = self.pending.take() {
            return Step::resolve(Value::Promise(promise), Place::NONE);
        }
        let pair =
            answer.as_array().filter(|_| !self.is_thrown).and_then(|pair| pair.get(0).zip(pair.get(1)));
        match pair {
            Some((Value::True, value)) => Step::Done(value.clone()),
            Some((_, error)) => {
                self.is_thrown = true;
                Step::throw(error.clone(), Place::NONE)
            }
            None => Step::Done(answer),
        }
    }
}
