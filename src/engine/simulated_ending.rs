//! When a simulated program is over. Its other hosts are meant to go on for ever, so only the main host counts.

use std::sync::Arc;

use hashbrown::HashSet;

use super::Engine;
use crate::library::only_reports_failures;
use crate::runtime::{Activity, Host, Promise, Scope, Simulation, Until, WaitReport, Waiter, yield_now};

/// The virtual time between two looks at the main host while fibers run.
const SLICE_MS: f64 = 1.0;

/// How long the main host may do nothing but wait for what another host might send.
const PATIENCE_MS: f64 = 600_000.0;

/// How long hosts may go on computing once the main host has nothing left to do.
const LAST_TURN_MS: f64 = 10.0;

/// What is left to do on the main host.
enum Left {
    /// This fiber can run, or waits for a timer.
    Work(Waiter),
    Waits,
    Nothing,
}

/// A loop that is held back has a timer too, which keeps no program running.
fn sleeps(wait: &WaitReport) -> bool {
    wait.awaits_timer && !wait.awaits_own_task
}

fn may_be_woken(wait: &WaitReport) -> bool {
    (wait.awaits_value || !wait.channels.is_empty()) && !only_reports_failures(wait)
}

impl Engine {
    /// Runs until one of `settled` is, nothing can ever run, or `value` is there and the main host has finished.
    pub(super) async fn run_simulated(
        &self,
        simulation: &Arc<Simulation>,
        value: &Promise,
        settled: Vec<Promise>,
    ) {
        let run = |deadline, ignores_timers| {
            self.scheduler.clone().until(Until { settled: settled.clone(), deadline, ignores_timers })
        };
        let with_value = settled.iter().chain([value]).cloned().collect();
        self.scheduler.clone().until(Until { settled: with_value, ..Until::default() }).await;
        if value.is_pending() {
            return;
        }
        let (mut worked_at, mut worker) = (self.scheduler.now(), None::<Waiter>);
        let (mut is_quiet, mut has_had_last_turn) = (false, false);
        loop {
            let (now, steps) = (self.scheduler.now(), simulation.fiber_steps());
            let hosts: Vec<_> = simulation.hosts().iter().filter_map(Host::scope).cloned().collect();
            // To ask the same fiber again saves a search at each timer.
            worker = worker
                .filter(|fiber| matches!(fiber.activity(), Some(Activity::Parked(wait)) if sleeps(&wait)));
            let mut next_look = simulation.next_timer(&*self.scheduler).filter(|_| is_quiet);
            if hosts.is_empty() || worker.is_some() {
                worked_at = now;
            } else {
                let limit = worked_at.after(PATIENCE_MS);
                match self.left_apart_from(&hosts) {
                    Left::Work(fiber) => (worked_at, worker) = (now, Some(fiber)),
                    Left::Waits if now < limit => next_look = next_look.min(Some(limit)),
                    _ if has_had_last_turn => return,
                    _ => {
                        run(Some(now.after(LAST_TURN_MS)), true).await;
                        (is_quiet, has_had_last_turn) = (false, true);
                        continue;
                    }
                }
            }
            // The clock saturates.
            let deadline = next_look.max(Some(now.after(SLICE_MS))).filter(|it| *it > now);
            run(deadline, false).await;
            if deadline.is_none_or(|deadline| self.scheduler.now() < deadline) {
                return;
            }
            (is_quiet, has_had_last_turn) = (simulation.fiber_steps() == steps, false);
            // Signals and the time limit need a turn.
            yield_now().await;
        }
    }

    /// `hosts` are the scopes of all hosts but the main one.
    fn left_apart_from(&self, hosts: &[Scope]) -> Left {
        let (root, of_hosts) =
            (self.world.root.scope(), hosts.iter().map(Scope::identity).collect::<HashSet<_>>());
        let (mut unvisited, mut waits) = (vec![root.clone()], false);
        while let Some((fibers, scopes)) = unvisited.pop().map(|scope| scope.members()) {
            unvisited.extend(scopes.into_iter().filter(|scope| !of_hosts.contains(&scope.identity())));
            for fiber in fibers.into_iter().rev() {
                match fiber.activity() {
                    Some(Activity::Parked(wait)) if !sleeps(&wait) => waits |= may_be_woken(&wait),
                    Some(_) => return Left::Work(fiber),
                    None => {}
                }
            }
        }
        let count_io = |scope: &Scope| scope.unfinished_io().len();
        if waits || count_io(root) > hosts.iter().map(count_io).sum() { Left::Waits } else { Left::Nothing }
    }
}
