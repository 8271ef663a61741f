//! Running one evaluation for the host, from its start until its last fiber has ended.

use std::future::pending;
use std::sync::Arc;
use std::time::Instant;

use super::engine::Shared;
use super::{Error, ErrorKind, Result, Value};
use crate::engine::Overtime;
use crate::engine::job::{Job, Work};
use crate::runtime::{Escape, Operation, Waiter, wait_for};
use crate::vm::Stream;

/// Runs `work` until its last piece has a value, which must be fully resolved.
pub(super) async fn run(shared: &Arc<Shared>, work: Vec<Work>) -> Result<Value> {
    let began = Instant::now();
    let job = shared.bridge.act(|_| Job::start(&shared.engine, work, |context| context));
    let mut evaluation = Evaluation { shared, job, began, has_value: false };
    shared.bridge.within_runtime(evaluation.conclude()).await
}

struct Evaluation<'a> {
    shared: &'a Arc<Shared>,
    job: Job,
    began: Instant,
    has_value: bool,
}

impl Evaluation<'_> {
    async fn conclude(&mut self) -> Result<Value> {
        let mut changes = self.shared.bridge.watch();
        let is_over = async { drop(changes.wait_for(|holdings| holdings.is_over).await) };
        let conclusion = async {
            let result = self.result().await;
            if result.is_err() {
                self.shared.bridge.act(|_| self.job.cancel());
                self.job.clean_up(pending()).await;
            }
            result
        };
        let result = tokio::select! {
            biased;
            () = is_over => Err(Error::closed()),
            result = self.job.within_time_limit(self.began, conclusion) => {
                result.unwrap_or_else(|Overtime { value, trace }| {
                    Err(Error::of_escape(&Escape::Throw { value, trace }, self.shared))
                })
            }
        };
        self.has_value = result.is_ok();
        result
    }

    async fn result(&self) -> Result<Value> {
        let Job { engine, trap, value } = &self.job;
        let mut changes = self.shared.bridge.watch();
        loop {
            changes.mark_unchanged();
            self.job.until_over_or_idle().await;
            // The value is read first: a trap has its escape before anything is cancelled for it.
            let is_settled = !value.is_pending();
            if let Some(escape) = trap.escape().or(engine.world.root.escape()) {
                return Err(Error::of_escape(escape, self.shared));
            } else if is_settled {
                let value = value.value().ok_or_else(Error::closed)?;
                return Ok(Value::of_engine(value.clone(), &Arc::downgrade(self.shared)));
            }
            let deadlock = {
                let holdings = changes.borrow();
                (!holdings.has_changed() && !holdings.are_awaited()).then(|| self.job.deadlock())
            };
            if let Some(deadlock) = deadlock {
                return Err(Error::reported(ErrorKind::Deadlock, &deadlock, engine.sources()));
            }
            let _ = changes.changed().await;
        }
    }
}

impl Drop for Evaluation<'_> {
    fn drop(&mut self) {
        let (bridge, job) = (self.shared.bridge.clone(), self.job.clone());
        // Even with nothing to cancel, others must learn that this no longer drives a seeded scheduler.
        bridge.act(|_| (!self.has_value).then(|| job.cancel()));
        if job.trap.scope().emptied().is_some() {
            let (runtime, began, has_value) = (bridge.runtime.clone(), self.began, self.has_value);
            runtime.spawn(async move {
                let mut changes = bridge.watch();
                tokio::select! {
                    () = see_out(&job, began, has_value) => bridge.act(|_| ()),
                    _ = changes.wait_for(|holdings| holdings.is_over) => {}
                }
            });
        }
    }
}

/// Waits for the fibers that outlive the host's future. No caller is left to hear of a throw, so the console does.
async fn see_out(job: &Job, began: Instant, has_value: bool) {
    let Job { engine, trap, .. } = job;
    trap.scope().disown();
    let rest = async {
        if let Some(emptied) = trap.scope().emptied().filter(|_| has_value) {
            let ends = [emptied, trap.sprung().clone()].map(Operation::Await);
            wait_for(ends, &Waiter::default(), &engine.scheduler).await;
        }
        job.clean_up(pending()).await;
    };
    // The trap keeps whatever ended the job.
    let _ = job.within_time_limit(began, rest).await;
    if let Some(Escape::Throw { value, trace }) = trap.escape().filter(|_| has_value) {
        let report = crate::engine::report::uncaught(value, trace)
            .note("this fiber outlived its evaluation, all of whose fibers are now cancelled")
            .render(engine.sources(), false);
        // There is nowhere else to say that the console has failed too.
        let _ = engine.world.console.write_line(Stream::Error, &(report + "\n"));
    }
}
