//! The time limit. It is kept by whoever waits for the program, so it costs a fiber nothing, and holds
//! whether fibers compute or wait.

use std::time::{Duration, Instant};

use super::LAST_MOMENTS;
use super::job::Job;
use crate::runtime::{Escape, Turn, Until};
use crate::value::{Place, Value};
use crate::vm::out_of_time;

/// The most that cleanups get once a limit has ended the program.
pub(super) const GRACE_AFTER_LIMIT: Duration = Duration::from_millis(500);

/// One look misses a fiber that has just been woken, or whose thread a busy machine has left without a core.
const LOOKS: usize = 6;

/// The error that ended a job which ran out of time, and where it was.
pub(crate) struct Overtime {
    pub(crate) value: Value,
    pub(crate) trace: Vec<Place>,
}

impl Job {
    /// The output of `run`, unless the engine's time limit, counted from `began`, comes first and ends the job.
    pub(crate) async fn within_time_limit<T>(
        &self,
        began: Instant,
        run: impl Future<Output = T>,
    ) -> Result<T, Overtime> {
        let Some(limit) = self.engine.limits().time else { return Ok(run.await) };
        match tokio::time::timeout(limit.saturating_sub(began.elapsed()), run).await {
            // A long native can hold up the timer until the job has finished.
            Ok(output) if began.elapsed() <= limit => Ok(output),
            _ => Err(self.end_overtime(limit).await),
        }
    }

    /// An earlier throw is kept, if that is what the cleanups were running for.
    async fn end_overtime(&self, limit: Duration) -> Overtime {
        let Job { engine, trap, .. } = self;
        let (scope, value, trace) = (
            trap.scope(),
            Value::from(engine.world.blame_running_ahead(out_of_time(limit))),
            self.whereabouts().await,
        );
        let escape = Escape::Throw { value: value.clone(), trace: trace.clone() };
        Turn::outside(&engine.scheduler, |turn| trap.spring(escape, scope, &mut turn.ready));
        // Both waits are in real time, since a virtual clock may be far slower.
        if let Some(emptied) = scope.emptied() {
            let grace = engine.grace.min(GRACE_AFTER_LIMIT);
            let _ = tokio::time::timeout(grace, engine.until_idle_or(emptied.clone(), None)).await;
            self.abort();
            let _ = tokio::time::timeout(LAST_MOMENTS, engine.until_idle_or(emptied, None)).await;
        }
        match trap.escape() {
            Some(Escape::Throw { value, trace }) => Overtime { value: value.clone(), trace: trace.clone() },
            _ => Overtime { value, trace },
        }
    }

    async fn whereabouts(&self) -> Vec<Place> {
        for _ in 0..LOOKS {
            if let Some(trace) = self.look_for_a_fiber().await {
                return trace;
            }
        }
        Vec::new()
    }

    /// Where a fiber computes, or else where one waits. A wait for a value only follows from another.
    async fn look_for_a_fiber(&self) -> Option<Vec<Place>> {
        let running = self.engine.scheduler.clone().until(Until { ignores_timers: true, ..Until::default() });
        if let Some(place) = self.engine.world.stack_sampler.oldest_during(running).await {
            return Some(vec![place]);
        }
        let waits = self.trap.scope().waiting_fibers().into_iter().filter(|wait| !wait.trace.is_empty());
        waits.min_by_key(|wait| (wait.awaits_value, wait.fiber)).map(|wait| wait.trace)
    }
}
