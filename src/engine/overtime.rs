//! The time limit. It is kept by whoever waits for the program, so it costs a fiber nothing, and holds
//! whether fibers compute or wait.

use std::time::Duration;

use super::{Engine, LAST_MOMENTS};
use crate::runtime::{Escape, Trap, Turn, Until};
use crate::value::{Place, Value};
use crate::vm::out_of_time;

/// The most that cleanups get once a limit has ended the program.
pub(super) const GRACE_AFTER_LIMIT: Duration = Duration::from_millis(500);

/// One look misses a fiber that has just been woken, or whose thread a busy machine has left without a core.
const LOOKS: usize = 6;

impl Engine {
    /// Ends all that is under `trap`, which has run for `limit`. Gives the error and its trace, unless an
    /// earlier throw is what the cleanups were running for.
    pub(crate) async fn end_overtime(&self, trap: &Trap, limit: Duration) -> (Value, Vec<Place>) {
        let (scope, value, trace) =
            (trap.scope(), Value::from(out_of_time(limit)), self.whereabouts(trap).await);
        let escape = Escape::Throw { value: value.clone(), trace: trace.clone() };
        Turn::outside(&self.scheduler, |turn| trap.spring(escape, scope, &mut turn.ready));
        // Both waits are in real time, since a virtual clock may be far slower.
        if let Some(emptied) = scope.emptied() {
            let grace = self.grace.min(GRACE_AFTER_LIMIT);
            let _ = tokio::time::timeout(grace, self.until_idle_or(emptied.clone(), None)).await;
            Turn::outside(&self.scheduler, |turn| scope.cancel_despite_shields(&mut turn.ready));
            let _ = tokio::time::timeout(LAST_MOMENTS, self.until_idle_or(emptied, None)).await;
        }
        match trap.escape() {
            Some(Escape::Throw { value, trace }) => (value.clone(), trace.clone()),
            _ => (value, trace),
        }
    }

    async fn whereabouts(&self, trap: &Trap) -> Vec<Place> {
        for _ in 0..LOOKS {
            if let Some(trace) = self.look_for_a_fiber(trap).await {
                return trace;
            }
        }
        Vec::new()
    }

    /// Where a fiber computes, or else where one waits. A wait for a value only follows from another.
    async fn look_for_a_fiber(&self, trap: &Trap) -> Option<Vec<Place>> {
        let running = self.scheduler.clone().until(Until { ignores_timers: true, ..Until::default() });
        if let Some(place) = self.world.roll_call.oldest_during(running).await {
            return Some(vec![place]);
        }
        let waits = trap.scope().waiting_fibers().into_iter().filter(|wait| !wait.trace.is_empty());
        waits.min_by_key(|wait| (wait.awaits_value, wait.fiber)).map(|wait| wait.trace)
    }
}
