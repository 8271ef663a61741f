//! Fibers that nothing can wake, and that somebody is waiting for.
//!
//! A wait for a value only follows from another wait, so the fiber that is called stuck is the one at the end of
//! such a chain: it waits on a channel, or the chain has come back to it.

use std::time::Duration;

use hashbrown::{HashMap, HashSet};
use indexmap::IndexMap;

use super::Ledger;
use super::cycle::Extent;
use super::effort::Effort;
use super::graph::{Graph, NodeId, Role, Status};
use super::node::Reference;
use crate::runtime::{Activity, Tick, WaitReport, Waiter};
use crate::value::Place;

/// How long a fiber has waited before it is announced. A program that is about to end has a better report.
const LEAST_WAIT: Duration = Duration::from_secs(1);

/// The work of making a fiber's report.
const WORK_PER_REPORT: usize = 64;

#[derive(Default)]
pub(super) struct Stuck {
    /// As of the last full collection.
    pub(super) count: usize,
    /// The same fibers, by where they wait.
    pub(super) places: HashMap<Place, usize>,
    /// That collection missed the unannounced fibers, which looked alive because they were held here.
    pub(super) is_count_stale: bool,
    announced: HashSet<Place>,
    /// One fiber for each place that has not been announced.
    unannounced: IndexMap<Place, Waiter>,
}

impl Stuck {
    pub(super) fn has_news(&self) -> bool {
        !self.unannounced.is_empty()
    }

    /// The waits that are due to be announced.
    pub(super) fn take_news(&mut self, now: Tick) -> Vec<WaitReport> {
        let mut news = Vec::new();
        self.is_count_stale |= self.has_news();
        self.unannounced.retain(|place, waiter| match report_of(waiter) {
            Some(report) if now.since(report.since) < LEAST_WAIT => true,
            Some(report) if !waiter.is_cancelled() => {
                self.announced.insert(*place);
                news.push(report);
                false
            }
            _ => false,
        });
        news
    }
}

/// None for `(never)`, and for a fiber that only waits for tasks of its own.
fn report_of(waiter: &Waiter) -> Option<WaitReport> {
    let Activity::Parked(report) = waiter.activity()? else { return None };
    (report.awaits_value && !report.awaits_own_task && !report.is_freed).then_some(report)
}

impl Ledger {
    pub(super) async fn note_stuck(&self, fibers: Vec<Waiter>, extent: Extent) {
        let (mut effort, mut places) = (Effort::default(), HashMap::new());
        for waiter in fibers {
            if let Some(place) = report_of(&waiter).map(|report| report.place()) {
                let stuck = &mut *self.stuck.lock();
                if !stuck.announced.contains(&place) {
                    stuck.unannounced.entry(place).or_insert_with(|| waiter.clone());
                }
                *places.entry(place).or_insert(0) += 1;
            }
            effort.spend(WORK_PER_REPORT).await;
        }
        let (stuck, count) = (&mut *self.stuck.lock(), places.values().sum());
        if extent == Extent::Full || count > stuck.count {
            (stuck.count, stuck.places) = (count, places);
        }
    }
}

impl Graph<Reference> {
    /// The ends of the chains that begin at a cleanup or at an awaited value.
    pub(super) async fn find_stuck(&mut self) -> Vec<Waiter> {
        // For each fiber that a chain has passed, where that chain began.
        let (mut passed, mut ends) = (HashMap::new(), Vec::new());
        for id in self.ids() {
            let mut next = self.needed_fiber(id);
            while let Some(fiber) = next.filter(|fiber| self[*fiber].status == Status::Kept) {
                if let Some(beginning) = passed.insert(fiber, id) {
                    ends.extend((beginning == id).then(|| self.blame_in_circle(fiber)).flatten());
                    break;
                }
                next = self.awaited_fiber(fiber);
                ends.extend(self.fiber(fiber).filter(|_| next.is_none()).cloned());
                self.effort.spend(WORK_PER_REPORT).await;
            }
            self.effort.spend(1).await;
        }
        ends
    }

    fn needed_fiber(&self, id: NodeId) -> Option<NodeId> {
        match &self[id].node {
            Some(Reference::Promise(promise)) if self[id].status == Status::Alive => {
                self.producer(id).filter(|_| promise.is_needed())
            }
            _ => self.owes_cleanup(id).then_some(id),
        }
    }

    fn awaited_fiber(&self, fiber: NodeId) -> Option<NodeId> {
        self.targets(fiber, Role::Awaits).find_map(|promise| self.producer(promise))
    }

    /// Of fibers that wait for each other, the first that waits in the program's own code.
    fn blame_in_circle(&self, first: NodeId) -> Option<Waiter> {
        let circle =
            std::iter::successors(Some(first), |fiber| self.awaited_fiber(*fiber).filter(|it| *it != first));
        circle.filter_map(|fiber| self.fiber(fiber)).find(|waiter| report_of(waiter).is_some()).cloned()
    }
}
