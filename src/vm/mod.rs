//! Bytecode and its interpreter.
//!
//! A [`Machine`] is one fiber: a stack of frames and registers, and what it waits for. `interpreter` runs
//! the common cases of the common instructions, and leaves the rest to `general`. Splitting a fiber is in
//! `suspend`, on top of the stack surgery in `stack`. design/architecture.md has the overview.

mod calls;
#[cfg(any(feature = "http", feature = "nats"))]
mod errand;
mod general;
#[cfg_attr(
    not(feature = "cli"),
    expect(dead_code, reason = "natives count, and only the command line waits")
)]
mod in_flight;
mod instruction;
mod interpreter;
mod limits;
mod machine;
mod native;
mod observe;
pub(crate) mod operators;
mod outside;
mod prototype;
mod reflection;
mod roll_call;
mod routine;
mod select;
mod shortcut;
mod signals;
mod stack;
mod stubs;
mod suspend;
pub(crate) mod tasks;
mod throw;
#[cfg_attr(
    not(feature = "cli"),
    expect(dead_code, reason = "fibers record, and only the command line reads")
)]
pub(crate) mod trace;
mod world;

#[cfg(feature = "cli")]
pub(crate) use calls::{not_callable, wrong_count};
#[cfg(feature = "http")]
pub(crate) use errand::Errand;
#[cfg(feature = "http")]
pub(crate) use in_flight::InFlight;
pub(crate) use instruction::{Callee, Index, Instruction, Offset, Register, Relation};
pub(crate) use limits::{Limits, out_of_time};
pub(crate) use machine::Machine;
pub(crate) use native::{Call, Effect, Interrupt, Intrinsic, MacroCall, Native, NativeResult};
pub(crate) use outside::Companion;
pub(crate) use prototype::{Annotation, Code, Link, Prototype, Signature, Site, SiteId, Tables};
#[cfg(feature = "cli")]
pub(crate) use roll_call::Sighting;
pub(crate) use routine::{Routine, Step};
pub(crate) use select::{END, SelectArm, SelectTable, Verb};
pub(crate) use shortcut::Shortcut;
pub(crate) use signals::SignalListener;
#[cfg(feature = "cli")]
pub(crate) use signals::set_signal_fallback;
pub(crate) use throw::Dynamic;
pub(crate) use world::{Binding, Console, GlobalId, Host, Stream, World};
