//! Freeing the cycles that reference counts cannot, by trial deletion.
//!
//! Only something that is changed after it is made can close a cycle, and such a thing is noted as a
//! *suspect*. A collection goes through all that the suspects lead to, and counts the references that it
//! meets. Whatever has more holders than that is held from outside, by an evaluator's stack or by Jaspr, and
//! is alive with all that it leads to. The rest is garbage, and is [severed](Trace::sever).
//!
//! So no roots are needed, and a reference that is not traced can only keep garbage, never free what is in
//! use. Jaspr's closures, refs and channels are not traced, nor are containers that share their storage.
//!
//! Evaluators are held off during a collection. Other threads may still drop references, which is harmless.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use hashbrown::HashMap;
use parking_lot::{Mutex, RwLock};

use super::boundary::opaque;
use crate::value::{Value, graph};

/// Steps of evaluation between two collections, at the least.
const LEAST_INTERVAL: usize = 4096;

/// Further steps for each part that the last collection found alive, so that collecting stays a small
/// fraction of the work however much is alive.
const STEPS_PER_LIVE_PART: usize = 8;

/// Something that may be part of a cycle.
pub(crate) trait Trace: Send + Sync + 'static {
    /// Shows `tracer` the counted references that this owns. To leave one out is safe. To show one twice,
    /// or one that something else owns, is not.
    fn trace(&self, tracer: &mut Tracer);

    /// Lets go of what it was given after it was made. It will not be used again.
    fn sever(&self) {}
}

impl Trace for Value {
    fn trace(&self, tracer: &mut Tracer) {
        tracer.work += 1;
        if let Some(identity) = graph::identity(self) {
            tracer.meet(identity, || Part::Value(self.clone()));
        }
    }
}

impl<T: Trace> Trace for Arc<T> {
    fn trace(&self, tracer: &mut Tracer) {
        tracer.work += 1;
        tracer.meet(Arc::as_ptr(self).addr(), || Part::Shared(self.clone()));
    }
}

impl<T: Trace> Trace for Option<T> {
    fn trace(&self, tracer: &mut Tracer) {
        self.iter().for_each(|inner| inner.trace(tracer));
    }
}

/// One reference to something that is counted.
#[derive(Clone)]
enum Part {
    Value(Value),
    Shared(Arc<dyn Trace>),
}

struct Node {
    part: Part,
    /// The references to it that are accounted for, the one in `part` among them.
    met: usize,
    /// Its own, among the tracer's edges.
    edges: Range<usize>,
    work: usize,
    is_alive: bool,
}

impl Node {
    fn is_held_from_outside(&self) -> bool {
        self.met
            < match &self.part {
                Part::Value(value) => graph::holders(value),
                Part::Shared(shared) => Arc::strong_count(shared),
            }
    }
}

/// The graph that one collection has found.
#[derive(Default)]
pub(crate) struct Tracer {
    nodes: Vec<Node>,
    positions: HashMap<usize, usize>,
    edges: Vec<usize>,
    work: usize,
}

impl Tracer {
    fn position(&mut self, identity: usize, part: impl FnOnce() -> Part) -> usize {
        *self.positions.entry(identity).or_insert_with(|| {
            self.nodes.push(Node { part: part(), met: 1, edges: 0..0, work: 0, is_alive: false });
            self.nodes.len() - 1
        })
    }

    fn meet(&mut self, identity: usize, part: impl FnOnce() -> Part) {
        let position = self.position(identity, part);
        self.nodes[position].met += 1;
        self.edges.push(position);
    }

    fn explore(&mut self) {
        let mut next = 0;
        while let Some(node) = self.nodes.get(next) {
            let (first_edge, work_before) = (self.edges.len(), self.work);
            match &node.part.clone() {
                Part::Shared(shared) => (**shared).trace(self),
                Part::Value(value) => match opaque(value) {
                    Some(object) => object.trace(self),
                    None => graph::owned_children(value).for_each(|child| child.trace(self)),
                },
            }
            let node = &mut self.nodes[next];
            (node.edges, node.work) = (first_edge..self.edges.len(), 1 + self.work - work_before);
            next += 1;
        }
    }

    fn mark_alive(&mut self) {
        let mut pending: Vec<_> =
            (0..self.nodes.len()).filter(|position| self.nodes[*position].is_held_from_outside()).collect();
        while let Some(position) = pending.pop() {
            let node = &mut self.nodes[position];
            if !std::mem::replace(&mut node.is_alive, true) {
                pending.extend(&self.edges[node.edges.clone()]);
            }
        }
    }
}

/// The suspects of one realm.
#[derive(Default)]
pub(super) struct Collector {
    /// Is read while an evaluator runs, and written during a collection.
    world_stop: RwLock<()>,
    suspects: Mutex<Vec<Weak<dyn Trace>>>,
    /// Those since the last collection. Without any there is no more garbage than was alive then.
    new_suspects: AtomicUsize,
    steps: AtomicUsize,
    live_work: AtomicUsize,
}

impl Collector {
    pub(super) fn suspect(&self, changed: &Arc<impl Trace>) {
        let changed = Arc::downgrade(changed);
        self.suspects.lock().push(changed);
        self.new_suspects.fetch_add(1, Relaxed);
    }

    /// Does `work`, which may move references about, while no collection runs.
    pub(super) fn hold_off<T>(&self, work: impl FnOnce() -> T) -> T {
        let _running = self.world_stop.read();
        work()
    }

    /// Counts so many steps of evaluation, and gives the steps' worth of work that collecting then took.
    pub(super) fn collect_if_due(&self, steps: usize) -> usize {
        let interval = LEAST_INTERVAL + STEPS_PER_LIVE_PART * self.live_work.load(Relaxed);
        let is_due = self.new_suspects.load(Relaxed) > 0
            && self.steps.fetch_add(steps, Relaxed) >= interval
            && self.steps.swap(0, Relaxed) >= interval;
        if is_due { self.collect() } else { 0 }
    }

    fn collect(&self) -> usize {
        let (mut tracer, stopped) = (Tracer::default(), self.world_stop.write());
        let mut suspects = self.suspects.lock();
        for suspect in suspects.drain(..).filter_map(|suspect| suspect.upgrade()) {
            tracer.position(Arc::as_ptr(&suspect).addr(), || Part::Shared(suspect));
        }
        let suspected = tracer.nodes.len();
        tracer.explore();
        tracer.mark_alive();
        let mut garbage = Vec::new();
        for node in &tracer.nodes[..suspected] {
            match &node.part {
                Part::Shared(suspect) if node.is_alive => suspects.push(Arc::downgrade(suspect)),
                Part::Shared(suspect) => garbage.push(suspect),
                Part::Value(_) => {}
            }
        }
        self.new_suspects.store(0, Relaxed);
        self.live_work
            .store(tracer.nodes.iter().filter(|node| node.is_alive).map(|node| node.work).sum(), Relaxed);
        drop((suspects, stopped));
        garbage.into_iter().for_each(|suspect| (**suspect).sever());
        tracer.work
    }
}

/// Nothing can run in the realm any more, so every suspect is garbage.
impl Drop for Collector {
    fn drop(&mut self) {
        self.suspects.get_mut().iter().filter_map(Weak::upgrade).for_each(|suspect| (*suspect).sever());
    }
}
