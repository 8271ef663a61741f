//! A ring of counted parts, each of which holds the next. The first is a gate that is read without a lock, as a
//! promise is.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use loom::sync::atomic::AtomicUsize;

use super::graph::{Graph, Node, Purpose, Role, Scan, Status, Traits};
use crate::runtime::watch::Watch;

struct Ring {
    counts: Vec<AtomicUsize>,
    watch: Watch,
}

/// A counted reference, with the orderings of an `Arc`.
pub(crate) struct Held {
    ring: Arc<Ring>,
    position: usize,
}

impl Held {
    /// The part at `position` in a new ring.
    pub(crate) fn in_ring(length: usize, position: usize) -> Held {
        let counts = (0..length).map(|_| AtomicUsize::new(1)).collect();
        Held::at(&Arc::new(Ring { counts, watch: Watch::default() }), position)
    }

    fn at(ring: &Arc<Ring>, position: usize) -> Held {
        ring.counts[position].fetch_add(1, Relaxed);
        Held { ring: ring.clone(), position }
    }

    fn next_position(&self) -> usize {
        (self.position + 1) % self.ring.counts.len()
    }

    /// Takes the next part, as a program would, and then lets go of this one.
    pub(crate) fn hop(self) -> Held {
        if self.is_gate() {
            self.ring.watch.touch();
        }
        Held::at(&self.ring, self.next_position())
    }

    /// The gate, as the collector has it from its candidate.
    pub(crate) fn candidate(&self) -> Held {
        Held::at(&self.ring, 0)
    }

    /// Whether a proof from this part finds any garbage.
    pub(crate) fn proves_garbage(self) -> bool {
        let mut proof = Graph::new(Purpose::Proof, 1);
        let is_garbage = async {
            proof.explore(self, usize::MAX, |_| true).await;
            proof.verify().await;
            proof.mark_alive().await;
            proof.ids().any(|id| proof[id].status == Status::Unreached)
        };
        futures::FutureExt::now_or_never(is_garbage).expect("a ring takes one step")
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.ring.counts[self.position].fetch_sub(1, Release);
    }
}

impl Node for Held {
    type Path = ();

    fn address(&self) -> usize {
        self.position
    }

    fn other_holders(&self) -> usize {
        self.ring.counts[self.position].load(Acquire) - 1
    }

    fn scan(&self, _: Purpose, (): (), found: &mut Vec<(Held, Role)>) -> Scan<()> {
        if self.is_gate() {
            self.ring.watch.set();
        }
        found.push((Held::at(&self.ring, self.next_position()), Role::Holds));
        Scan { work: 1, traits: Traits::default(), rest: None }
    }

    fn is_gate(&self) -> bool {
        self.position == 0
    }

    fn is_untouched(&self) -> bool {
        self.ring.watch.is_set()
    }

    fn publish_flags(&self) {
        drop(Held::at(&self.ring, self.position));
    }
}
