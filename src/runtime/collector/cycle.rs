//! One collection: a survey from some candidates, a proof about the suspects, and the freeing of what it proves.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Ledger;
use super::batches::BatchId;
use super::candidate::Candidate;
use super::effort::Effort;
use super::graph::{Graph, Node, NodeId, Purpose, Role, Status};
use super::node::{Counted, Reference};
use crate::runtime::{Scope, Waiter};

/// The most work that a local survey does, which is about what a batch of small fibers takes.
const LOCAL_ALLOWANCE: usize = 16 << 10;

/// What each candidate gets even when others have used that up.
const LEAST_ALLOWANCE: usize = 192;

/// Tables of addresses for a survey of the whole heap.
const TABLES: usize = 256;

/// The work of taking a fiber apart, or of putting its remains in their place.
const WORK_PER_FIBER: usize = 48;

/// Promises are handed on to the newest leader, so a longer chain of followers is a cycle.
const MAX_FOLLOWERS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Extent {
    /// Looks only near its candidates, so it is short however large the heap is.
    Local,
    Full,
}

/// Gives the work that went into garbage.
pub(super) async fn collect(ledger: Arc<Ledger>, batches: Vec<BatchId>, extent: Extent) -> usize {
    let tables = if extent == Extent::Full { TABLES.min(batches.len() / 4 + 1) } else { 1 };
    let allowance = |spent: usize, total: usize| match extent {
        // Half, so that one candidate that leads into a large live structure does not use up the others' share.
        Extent::Local => (total.saturating_sub(spent) / 2).max(LEAST_ALLOWANCE),
        Extent::Full => usize::MAX,
    };
    let mut survey = Graph::new(Purpose::Survey, tables);
    for batch in &batches {
        // One at a time, or those that wait for their turn would count as holders.
        for position in 0..ledger.sift(*batch, &mut survey.effort).await {
            if let Some(start) = ledger.candidate(*batch, position) {
                survey.explore(start, allowance(survey.effort.spent(), LOCAL_ALLOWANCE), |_| true).await;
            }
        }
    }
    survey.mark_alive().await;

    let status = |node: &Reference| survey.find(node.address()).map(|id| survey[id].status);
    let is_suspect =
        |node: &Reference| status(node).map_or(node.other_holders() == 1, |it| it != Status::Alive);
    let mut proof = Graph::new(Purpose::Proof, tables);
    for batch in &batches {
        for position in 0..ledger.sift(*batch, &mut proof.effort).await {
            let start = ledger.candidate(*batch, position);
            if let Some(start) = start.filter(|start| status(start) == Some(Status::Unreached)) {
                ledger.is_proving.store(true, Relaxed);
                proof.explore(start, allowance(proof.effort.spent(), 4 * LOCAL_ALLOWANCE), is_suspect).await;
            }
        }
    }
    survey.dismantle().await;
    proof.verify().await;
    proof.add_cancellations().await;
    proof.mark_alive().await;
    proof.mark_kept().await;
    ledger.note_stuck(proof.find_stuck().await, extent).await;

    let (parts, (garbage, fibers)) = (proof.ids().len(), proof.free(&ledger).await);
    let (work, mut effort) = (proof.dismantle().await, Effort::default());
    // Only now that their contexts are gone can one tell who else holds their scopes.
    for fiber in fibers {
        ledger.graveyard.lock().bury(&fiber, &mut ledger.ready.lock());
        effort.spend(WORK_PER_FIBER).await;
    }
    ledger.is_proving.store(false, Relaxed);
    (work as u64 * garbage as u64 / parts.max(1) as u64) as usize
}

impl Ledger {
    /// Gives the number of candidates that are left in the batch.
    async fn sift(&self, batch: BatchId, effort: &mut Effort) -> usize {
        let count = self.batches.lock().sift(batch).len();
        effort.spend(1 + 4 * count).await;
        count
    }

    fn candidate(&self, batch: BatchId, position: usize) -> Option<Reference> {
        self.batches.lock().get(batch).get(position).and_then(Candidate::upgrade)
    }
}

impl Graph<Reference> {
    pub(super) fn fiber(&self, id: NodeId) -> Option<&Waiter> {
        if let Some(Reference::Fiber(waiter)) = &self[id].node { Some(waiter) } else { None }
    }

    pub(super) fn targets(&self, id: NodeId, wanted: Role) -> impl Iterator<Item = NodeId> {
        self.edges(id).filter(move |(_, role)| *role == wanted).map(|(target, _)| target)
    }

    /// The fiber that computes a promise.
    pub(super) fn producer(&self, promise: NodeId) -> Option<NodeId> {
        let settlers = std::iter::successors(self[promise].settler, |leader| self[*leader].settler);
        settlers.take(MAX_FOLLOWERS).find(|id| self.fiber(*id).is_some())
    }

    fn scope_of(&self, fiber: NodeId) -> Option<&Scope> {
        let scope = self.targets(fiber, Role::BelongsTo).next()?;
        if let Some(Reference::Scope(scope)) = &self[scope].node { Some(scope) } else { None }
    }

    pub(super) fn owes_cleanup(&self, id: NodeId) -> bool {
        let mut own_and_held = self.edges(id).map(|(held, _)| held).chain([id]);
        self.fiber(id).is_some() && own_and_held.any(|part| self[part].traits.owes_cleanup)
    }

    /// A fiber that awaits one in another scope is woken if that scope is cancelled alone, as by a throw in a `try`.
    async fn add_cancellations(&mut self) {
        for id in self.ids() {
            let mut work = 1;
            if let Some(own) = self.scope_of(id) {
                let producers = self.targets(id, Role::Awaits).filter_map(|promise| self.producer(promise));
                let apart = producers.filter_map(|producer| self.scope_of(producer)?.highest_apart_from(own));
                let scopes: Vec<_> = apart.map(|scope| self.find(scope.address())).collect();
                work += self.edges(id).count();
                for scope in scopes {
                    match scope {
                        Some(scope) => self.add_waker(scope, id),
                        None => self[id].traits.is_alive = true,
                    }
                }
            }
            self.effort.spend(work).await;
        }
    }

    /// Keeps the fibers that have a cleanup to run or whose value is still held, and all that they could wake.
    async fn mark_kept(&mut self) {
        for id in self.ids() {
            let settler = self[id].settler.filter(|_| self[id].status == Status::Alive);
            if let Some(kept) = settler.or(self.owes_cleanup(id).then_some(id)) {
                self.mark(kept, Status::Kept).await;
            }
            self.effort.spend(2).await;
        }
    }

    /// Empties the gates that are garbage. Gives the number of all such parts, and the fibers among them.
    async fn free(&mut self, ledger: &Ledger) -> (usize, Vec<Waiter>) {
        let (mut garbage, mut fibers, mut is_sealed) = (0, Vec::new(), true);
        for id in self.ids() {
            // A reader that was woken by the end of its stream runs on, so the proof no longer holds.
            if let Some(Reference::Channel(channel)) = &self[id].node
                && self[id].status == Status::Unreached
                && !channel.condemn()
            {
                return (0, fibers);
            }
            self.effort.spend(1).await;
        }
        for id in self.ids() {
            let waiter = self.fiber(id).filter(|_| self[id].status == Status::Unreached).cloned();
            let work = if waiter.is_some() { WORK_PER_FIBER } else { 1 };
            // The scope tree still leads to a fiber, so a cancellation may have taken it since it was proved garbage.
            match waiter.map(|waiter| (waiter.take_fiber(), waiter)) {
                Some((Some(fiber), waiter)) => {
                    fiber.free().park(&mut ledger.ready.lock());
                    ledger.freed.fetch_add(1, Relaxed);
                    fibers.push(waiter);
                }
                Some((None, _)) => is_sealed = false,
                None => {}
            }
            self.effort.spend(work).await;
        }
        for id in self.ids() {
            let node = self[id].node.as_ref().filter(|_| self[id].status == Status::Unreached);
            garbage += usize::from(node.is_some());
            match node {
                Some(Reference::Channel(channel)) => channel.discard_messages(),
                Some(Reference::Variable(variable)) => variable.clear(),
                // SAFETY: the proof has shown that only garbage holds the promise, and the fibers, which were the
                // only way into the garbage, have been dropped without running. So nobody can read it again.
                Some(Reference::Promise(promise)) if is_sealed => unsafe { promise.erase() },
                _ => {}
            }
            self.effort.spend(4).await;
        }
        (garbage, fibers)
    }
}
