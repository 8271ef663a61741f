//! The embedding API: all that is public.
//!
//! Each evaluation is a job of one long-lived engine (`evaluation`), and all else that the host does to its
//! fibers goes through the `bridge`.
//!
//! Invariant: a value enters an engine only through [`Value::enter`], which lets nothing but plain data in
//! from another. Compiled code points at its own engine's definitions without a count, so memory safety
//! rests on this.

mod bridge;
mod builder;
mod channel;
mod console;
mod convert;
mod engine;
mod error;
mod evaluation;
mod function;
mod module;
mod value;

pub use builder::Builder;
pub use channel::Channel;
pub use console::Output;
pub use engine::Engine;
pub use error::{Error, ErrorKind, Location, Result};
pub use module::Module;
pub use value::Value;

pub use crate::library::Grant;
