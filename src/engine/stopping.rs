//! How a program that is asked to stop does so: servers stop accepting, the work in flight finishes, and the
//! rest is cancelled. All of that shares one grace period.

use std::time::Duration;

use super::overtime::GRACE_AFTER_LIMIT;
use super::{Engine, LAST_MOMENTS};
use crate::runtime::{Operation, Turn, Until, Waiter, wait_for};
use crate::value::Value;

/// What cleanups get even if work in flight has used up the grace period, unless that is shorter still.
/// One request that never ends should not cost a service its last snapshot.
const LEAST_CLEANUP_TIME: Duration = Duration::from_secs(1);

/// How often [`Engine::until_started`] looks again.
const START_POLL: Duration = Duration::from_millis(5);

/// What the grace period was too short for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Unfinished {
    pub(crate) in_flight: usize,
    pub(crate) cleanups: bool,
}

/// The longest that an engine with this grace period takes to stop, if none of its threads is held up.
pub(crate) fn longest_stop(grace: Duration) -> Duration {
    grace.saturating_add(grace.min(LEAST_CLEANUP_TIME) + LAST_MOMENTS)
}

impl Engine {
    pub(crate) fn was_asked_to_stop(&self) -> bool {
        !self.world.draining.is_pending()
    }

    pub(crate) async fn until_over(&self) {
        wait_for([Operation::Await(self.over.clone())], &Waiter::default(), &self.scheduler).await;
    }

    pub(super) fn mark_as_over(&self) {
        Turn::outside(&self.scheduler, |turn| self.over.clone().fulfil(Value::Null, &mut turn.ready));
    }

    /// Makes [`run`](Self::run) wind the program up. It can be called from any thread.
    pub(crate) fn ask_to_stop(&self) {
        Turn::outside(&self.scheduler, |turn| {
            self.world.draining.clone().fulfil(Value::Null, &mut turn.ready)
        });
        // A seeded scheduler that waits for I/O would not look otherwise.
        self.scheduler.reset_alarm();
    }

    /// Waits for the work in flight, cancels the rest, and waits for cleanups.
    pub(crate) async fn wind_up(&self) -> Unfinished {
        let began = self.scheduler.now();
        let is_draining = self.was_asked_to_stop();
        if is_draining {
            let wait = async {
                let (sprung, half) = (self.world.root.sprung(), self.grace / 2);
                self.until_idle_or(sprung.clone(), Some(half)).await;
                Turn::outside(&self.scheduler, |turn| {
                    self.world.hurrying.clone().fulfil(Value::Null, &mut turn.ready)
                });
                self.until_idle_or(sprung.clone(), Some(half)).await;
            };
            tokio::select! {
                biased;
                () = self.world.until_none_in_flight() => {}
                () = wait => {}
            }
        }
        let is_overdue = is_draining && self.world.root.escape().is_none();
        let in_flight = if is_overdue { self.world.count_in_flight() } else { 0 };
        let spent = Duration::from_nanos(self.scheduler.now().0.abs_diff(began.0));
        let left = self.grace.saturating_sub(spent).max(self.grace.min(LEAST_CLEANUP_TIME));
        let left = if self.world.has_overrun() { left.min(GRACE_AFTER_LIMIT) } else { left };
        let cleanups = !self.shut_down_within(left).await;
        self.mark_as_over();
        Unfinished { in_flight, cleanups }
    }

    /// Resolves when nothing can run and no single operation, such as a read or a bind, is under way.
    pub(crate) async fn until_started(&self) {
        loop {
            // Read first: an operation wakes its fiber before it stops being counted.
            let before = self.world.operations_outside();
            self.scheduler.clone().until(Until { ignores_timers: true, ..Until::default() }).await;
            if before.ended == self.world.operations_outside().begun {
                return;
            }
            tokio::time::sleep(START_POLL).await;
        }
    }
}
