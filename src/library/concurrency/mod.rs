//! What fibers share and how they are looked after: channels, refs, dynamic variables and supervisors.

pub(super) mod channels;
pub(super) mod dynamics;
pub(super) mod refs;
pub(super) mod supervisor;
