//! The product's collector without its pacing, and a [`heap`] whose counts loom can see.

#[path = "../../../../src/runtime/collector/candidate.rs"]
mod candidate;
#[path = "../../../../src/runtime/collector/effort.rs"]
mod effort;
#[path = "../../../../src/runtime/collector/graph.rs"]
mod graph;
pub(crate) mod heap;
#[path = "../../../../src/runtime/collector/node.rs"]
mod node;
#[path = "../../../../src/runtime/collector/segments.rs"]
mod segments;
#[path = "../../../../src/runtime/collector/visitor.rs"]
mod visitor;

pub(super) use candidate::Candidate;
pub(super) use node::{Counted, holders};
pub(crate) use visitor::{Holder, Visitor};

use super::Ready;

/// No fiber in a model is freed.
pub(crate) enum Remains {}

pub(crate) struct Collector;

impl Collector {
    pub(super) fn admit(&self, ready: &mut Ready) {
        ready.candidates.clear();
    }
}
