//! Trial deletion on a heap that other threads go on using.
//!
//! A graph has the parts that some candidates lead to, and the references between them. A part with more holders
//! than references in the graph is held from outside, and is alive with all that it leads to.
//!
//! Counts that are read one after another are no snapshot: a thread can hop round a cycle, and always hold the
//! part that is not being counted. A *survey* accepts that, and only finds suspects. A *proof* rules it out:
//!
//! 1. Every cycle passes through a *gate*, a part that can change. Scanning a gate sets a flag that any use clears.
//! 2. All counts are read. A thread that was past a gate before its flag was set held some part then, and has let
//!    go of it if that part's count is explained.
//! 3. All counts are read again, each holder before what it holds. A thread that passes no gate can only move in
//!    that direction, so it is seen at one end of each move.
//! 4. All flags are read, which shows a thread that did pass a gate.
//!
//! model/tests/collecting.rs runs this file under loom.

use std::ops::{Index, IndexMut, Range};

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::effort::Effort;
use super::segments::Segments;

/// The work of reading a part's count or flag.
const WORK_PER_CHECK: usize = 4;

/// A counted reference to a part of the heap.
pub(super) trait Node: Send + Sized {
    type Path: Default + Send;

    fn address(&self) -> usize;

    /// The references through which the part could be used, apart from this one.
    fn other_holders(&self) -> usize;

    /// Adds some of the references that the part holds to `found`.
    fn scan(&self, purpose: Purpose, from: Self::Path, found: &mut Vec<(Self, Role)>) -> Scan<Self::Path>;

    fn is_gate(&self) -> bool;

    /// Whether a gate has not been used since it was scanned.
    fn is_untouched(&self) -> bool;

    /// Makes a release on the part's count, so that whoever takes a reference later sees every flag.
    fn publish_flags(&self);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Holds no part once it is scanned, and has no entry for one with a single holder.
    Survey,
    Proof,
}

/// What a reference is to its holder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Holds,
    /// The holder will fulfil or cancel this promise.
    Settles,
    Awaits,
    /// The holder is a member of this scope.
    BelongsTo,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Traits {
    pub(super) is_alive: bool,
    pub(super) owes_cleanup: bool,
}

pub(super) struct Scan<Path> {
    pub(super) work: usize,
    pub(super) traits: Traits,
    /// Where to go on, if there is more.
    pub(super) rest: Option<Path>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct NodeId(u32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    /// Garbage, once the marking is over.
    Unreached,
    /// Nothing can use it, but a program could tell if it were freed.
    Kept,
    Alive,
}

pub(super) struct Entry<N> {
    pub(super) node: Option<N>,
    /// Of a promise: the fiber that computes it, or the promise that it follows.
    pub(super) settler: Option<NodeId>,
    pub(super) traits: Traits,
    pub(super) status: Status,
    /// When it was scanned.
    holders: u32,
    references: u32,
    /// Those of `references` that come from no gate.
    fixed_references: u32,
    edges: Range<u32>,
}

pub(super) struct Graph<N> {
    pub(super) effort: Effort,
    purpose: Purpose,
    entries: Segments<Entry<N>>,
    edges: Segments<(NodeId, Role)>,
    /// Several tables, so that none is long to rebuild.
    ids: Vec<HashMap<usize, NodeId>>,
    /// Entries are scanned in order, so the search is breadth first.
    scanned: usize,
    /// What a part can wake without holding it.
    wakes: HashMap<NodeId, SmallVec<[NodeId; 2]>>,
}

impl<N: Node> Graph<N> {
    pub(super) fn new(purpose: Purpose, tables: usize) -> Graph<N> {
        let (effort, entries, edges, wakes) = Default::default();
        let ids = (0..tables).map(|_| HashMap::new()).collect();
        Graph { effort, purpose, entries, edges, ids, scanned: 0, wakes }
    }

    pub(super) fn ids(&self) -> impl ExactSizeIterator<Item = NodeId> + use<N> {
        (0..self.entries.len() as u32).map(NodeId)
    }

    /// Addresses are multiples of 8 and of their size, so neither end of one is evenly spread.
    fn table_of(&self, address: usize) -> usize {
        ((address as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40) as usize % self.ids.len()
    }

    pub(super) fn find(&self, address: usize) -> Option<NodeId> {
        self.ids[self.table_of(address)].get(&address).copied()
    }

    pub(super) fn edges(&self, id: NodeId) -> impl Iterator<Item = (NodeId, Role)> {
        self[id].edges.clone().map(|edge| self.edges[edge as usize])
    }

    fn add(&mut self, node: N) -> NodeId {
        let (address, fresh) = (node.address(), NodeId(self.entries.len() as u32));
        let table = self.table_of(address);
        let id = *self.ids[table].entry(address).or_insert(fresh);
        if id == fresh {
            self.entries.push(Entry {
                node: Some(node),
                settler: None,
                traits: Traits::default(),
                status: Status::Unreached,
                holders: 0,
                references: 0,
                fixed_references: 0,
                edges: 0..0,
            });
        }
        id
    }

    /// Adds `start` and what it leads to. A part that is not wanted, or lies beyond `allowance`, counts as alive.
    pub(super) async fn explore(&mut self, start: N, allowance: usize, is_wanted: impl Fn(&N) -> bool) {
        let (limit, mut found) = (self.effort.spent().saturating_add(allowance), Vec::new());
        self.add(start);
        while self.scanned < self.entries.len() {
            let (id, first_edge) = (NodeId(self.scanned as u32), self.edges.len() as u32);
            self.scanned += 1;
            let Some(node) = self[id].node.take() else { continue };
            self[id].holders = node.other_holders().try_into().unwrap_or(u32::MAX);
            let (mut rest, is_wanted) = (Some(N::Path::default()), is_wanted(&node));
            while let Some(from) = rest.take() {
                if !is_wanted || self.effort.spent() >= limit {
                    self[id].traits.is_alive = true;
                    break;
                }
                let scan = node.scan(self.purpose, from, &mut found);
                let traits = &mut self[id].traits;
                traits.is_alive |= scan.traits.is_alive;
                traits.owes_cleanup |= scan.traits.owes_cleanup;
                rest = scan.rest.filter(|_| !scan.traits.is_alive);
                found.drain(..).for_each(|(target, role)| self.connect(id, node.is_gate(), target, role));
                self.effort.spend(scan.work).await;
            }
            self[id].edges = first_edge..self.edges.len() as u32;
            self[id].node = Some(node).filter(|_| self.purpose == Purpose::Proof);
        }
    }

    fn connect(&mut self, from: NodeId, is_gate: bool, target: N, role: Role) {
        let to = self.add(target);
        self.edges.push((to, role));
        self[to].references += 1;
        self[to].fixed_references += u32::from(!is_gate);
        if role == Role::Settles {
            self[to].settler = Some(from);
        }
    }

    /// Takes a part as alive unless `holds` for it.
    async fn require(&mut self, id: NodeId, holds: impl FnOnce(&N, usize) -> bool) {
        let Entry { node, traits, references, .. } = &mut self[id];
        traits.is_alive =
            traits.is_alive || !node.as_ref().is_some_and(|node| holds(node, *references as usize));
        self.effort.spend(WORK_PER_CHECK).await;
    }

    /// Steps 2 to 4 of a proof.
    pub(super) async fn verify(&mut self) {
        let is_explained = |node: &N, references| node.other_holders() == references;
        let mut unheld = Vec::new();
        for id in self.ids() {
            self[id].node.iter().for_each(N::publish_flags);
            self.require(id, is_explained).await;
            unheld.extend((self[id].fixed_references == 0).then_some(id));
        }
        while let Some(id) = unheld.pop() {
            self.require(id, is_explained).await;
            if self[id].node.as_ref().is_some_and(N::is_gate) {
                continue;
            }
            for edge in self[id].edges.clone() {
                let (target, _) = self.edges[edge as usize];
                self[target].fixed_references -= 1;
                unheld.extend((self[target].fixed_references == 0).then_some(target));
                self.effort.spend(1).await;
            }
        }
        for id in self.ids() {
            let was_counted_twice = self[id].fixed_references == 0;
            self.require(id, |node, _| was_counted_twice && (!node.is_gate() || node.is_untouched())).await;
        }
    }

    /// Says that `fiber` is alive if `waker` is.
    pub(super) fn add_waker(&mut self, waker: NodeId, fiber: NodeId) {
        self.wakes.entry(waker).or_default().push(fiber);
    }

    pub(super) async fn mark_alive(&mut self) {
        for id in self.ids() {
            let Entry { traits, holders, references, .. } = self[id];
            if traits.is_alive || (self.purpose == Purpose::Survey && holders > references) {
                self.mark(id, Status::Alive).await;
            }
            self.effort.spend(1).await;
        }
    }

    /// Gives `status` to all that is unreached and that `start` leads to. What is kept keeps its settler too.
    pub(super) async fn mark(&mut self, start: NodeId, status: Status) {
        let mut unvisited = Vec::new();
        let reach = |graph: &mut Self, id: NodeId, unvisited: &mut Vec<NodeId>| {
            if graph[id].status == Status::Unreached {
                graph[id].status = status;
                unvisited.push(id);
            }
        };
        reach(self, start, &mut unvisited);
        while let Some(id) = unvisited.pop() {
            let settler = self[id].settler.filter(|_| status == Status::Kept);
            for other in self.wakes.remove(&id).into_iter().flatten().chain(settler) {
                reach(self, other, &mut unvisited);
            }
            for edge in self[id].edges.clone() {
                reach(self, self.edges[edge as usize].0, &mut unvisited);
                self.effort.spend(1).await;
            }
        }
    }

    /// Lets go of all parts and tables, a few at a time. Gives the work that the graph took.
    pub(super) async fn dismantle(mut self) -> usize {
        if self.purpose == Purpose::Proof {
            for id in self.ids() {
                self[id].node = None;
                self.effort.spend(WORK_PER_CHECK).await;
            }
        }
        while let Some(dropped) = self.entries.drop_some().or_else(|| self.edges.drop_some()) {
            self.effort.spend(dropped / 8).await;
        }
        let share = self.scanned / self.ids.len();
        while self.ids.pop().is_some() {
            self.effort.spend(share / 8).await;
        }
        self.effort.spent()
    }
}

impl<N> Index<NodeId> for Graph<N> {
    type Output = Entry<N>;

    #[inline]
    fn index(&self, id: NodeId) -> &Entry<N> {
        &self.entries[id.0 as usize]
    }
}

impl<N> IndexMut<NodeId> for Graph<N> {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut Entry<N> {
        &mut self.entries[id.0 as usize]
    }
}
