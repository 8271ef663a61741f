//! Compiled code: instructions, the prototypes that hold them, and their listing.

pub(super) mod flow;
pub(super) mod instruction;
pub(super) mod listing;
pub(super) mod liveness;
pub(super) mod prototype;
pub(super) mod stubs;
