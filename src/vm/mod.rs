//! Bytecode and its interpreter.
//!
//! A [`Machine`] is one fiber: a stack of frames and registers, and what it waits for. `interpreter` runs
//! the common cases of the common instructions, and leaves the rest to `general`. Splitting a fiber is in
//! `suspend`, on top of the stack surgery in `stack`. design/architecture.md has the overview.

mod bytecode;
mod calls;
mod cut_short;
mod general;
mod holding;
mod interpreter;
#[cfg(feature = "jit")]
mod jit;
mod lazy_tasks;
mod lazy_timeouts;
mod limits;
mod machine;
mod natives;
mod observation;
mod outside;
mod parts;
mod select;
mod slots;
mod stack;
mod suspend;
pub(crate) mod tasks;
mod throw;
mod uses;
mod world;

pub(crate) use bytecode::instruction::{Callee, Index, Instruction, Offset, Register, Relation};
pub(crate) use bytecode::listing::list_code;
pub(crate) use bytecode::liveness::Live;
pub(crate) use bytecode::prototype::{
    Annotation, Code, Link, Prototype, Signature, Site, SiteId, Tables, Target, Title,
};
use bytecode::stubs;
pub(crate) use calls::{not_callable, wrong_count};
#[cfg(all(fuzzing, feature = "jit"))]
pub(crate) use jit::IS_EAGER;
pub(crate) use limits::{Limits, out_of_time};
pub(crate) use machine::Machine;
pub(crate) use natives::interface::{
    Call, Effect, Interrupt, Intrinsic, MacroCall, Native, NativeResult, Primitive,
};
pub(crate) use natives::operators;
pub(crate) use natives::routine::{ResolvedCall, Routine, Step};
pub(crate) use natives::shortcut::Shortcut;
#[cfg(feature = "cli")]
pub(crate) use observation::profiler::{BUILT_IN, LIBRARY, Recording, Stacks};
pub(crate) use observation::stack_sampler::StackSample;
pub(crate) use observation::trace;
#[cfg(any(feature = "http", feature = "nats"))]
pub(crate) use outside::handler_call::HandlerCall;
#[cfg(feature = "http")]
pub(crate) use outside::in_flight::InFlight;
#[cfg(feature = "sqlite")]
pub(crate) use outside::io_task::Answer;
pub(crate) use outside::io_task::IoTask;
pub(crate) use outside::signals::SignalListener;
#[cfg(feature = "cli")]
pub(crate) use outside::signals::has_default_action;
pub(crate) use outside::signals::{has_blocked_signals, set_signal_fallback, unblock_signals};
pub(crate) use select::{END, SelectArm, SelectTable, Verb};
pub(crate) use slots::{Content, Filling, Reload, Slot, Staged, empty_unused_slots};
pub(crate) use throw::Dynamic;
pub(crate) use uses::Uses;
pub(crate) use world::{Binding, Console, GlobalId, Host, Stream, Work, World, WorldId};
