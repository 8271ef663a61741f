//! Fibers and what they wait for: promises, channels, timers and cancel scopes.
//!
//! This layer does not know what a fiber computes. It sees a [`Fiber`] that can be run for a [`Turn`],
//! and parked in a [`Waiter`] until one of its offers is claimed. design/channels.md gives the protocol,
//! and design/fibers.md the scheduling.
//!
//! Locks are taken in this order: channels by address, then a promise, scope or the timers, then a waiter, then
//! races by rank.

mod batch;
mod buffer;
mod channel;
mod choices;
mod collector;
mod context;
mod erasable;
mod footprint;
mod future;
mod operation;
mod pool;
mod promise;
mod race;
mod scheduler;
mod scope;
mod seeded;

mod simulation;
mod sync;
#[cfg(test)]
mod tests;
mod timers;
mod variable;
mod wait_list;
mod waiter;
mod watch;

pub(crate) use batch::Batch;
pub(crate) use channel::{Channel, WeakChannel};
pub(crate) use choices::{Choice, ChoiceKind, Departure, Script};
pub(crate) use collector::{Collector, Holder, LastWords, Remains, Visitor};
pub(crate) use context::{Context, DynamicId, Escape, Handler, Trap};
pub(crate) use footprint::{Footprint, Intent, Touches};
pub(crate) use future::wait_for;
pub(crate) use operation::{Attempt, Operation, Wait};
#[cfg(feature = "cli")]
pub(crate) use pool::ON_IDLE;
pub(crate) use pool::Pool;
pub(crate) use promise::Promise;
pub(crate) use race::{Race, Stake};
pub(crate) use scheduler::{Fiber, FiberId, Outstanding, Pacing, Ready, Scheduler, Turn, Until, WaitReport};
pub(crate) use scope::{Canceller, IoWork, Membership, Scope, TrappingForm};
pub(crate) use seeded::{Schedule, Seeded, Sightings, walk};
pub(crate) use simulation::{
    Cause, Faults, Host, HostPart, MAIN_HOST, Note, NoteKind, Simulation, TaskSet, consume_budget, spawn,
    time, yield_now,
};
pub(crate) use timers::{Moment, Rest, Tick};
pub(crate) use variable::Variable;
pub(crate) use waiter::{Activity, Alternative, Event, Outcome, Waiter, WaiterId};
