//! Functions written in Rust: their interface, and those that the VM itself needs.

mod exchanging;
pub(super) mod interface;
pub(crate) mod operators;
pub(super) mod reflection;
pub(super) mod routine;
pub(super) mod shortcut;
