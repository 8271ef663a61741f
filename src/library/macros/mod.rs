//! The macros that are written in Rust.

pub(super) mod argument_checks;
mod forms;
pub(super) mod loops;
pub(super) mod special_forms;
pub(super) mod sugar;
pub(super) mod yielding;
