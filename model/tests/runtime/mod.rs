//! The product's runtime without its schedulers, on loom's [`sync`], and a [`rig`] that drives it.

#[path = "../../../src/runtime/batch.rs"]
mod batch;
#[path = "../../../src/runtime/buffer.rs"]
mod buffer;
#[path = "../../../src/runtime/channel.rs"]
mod channel;
#[path = "../../../src/runtime/choices.rs"]
mod choices;
mod collector;
#[path = "../../../src/runtime/erasable.rs"]
mod erasable;
#[path = "../../../src/runtime/footprint.rs"]
mod footprint;
#[path = "../../../src/runtime/future.rs"]
mod future;
#[path = "../../../src/runtime/operation.rs"]
mod operation;
#[path = "../../../src/runtime/promise.rs"]
mod promise;
#[path = "../../../src/runtime/race.rs"]
mod race;
pub(crate) mod rig;
#[path = "../../../src/runtime/scheduler.rs"]
mod scheduler;
#[path = "../../../src/runtime/scope.rs"]
mod scope;
mod sync;
#[path = "../../../src/runtime/timers.rs"]
mod timers;
#[path = "../../../src/runtime/variable.rs"]
mod variable;
#[path = "../../../src/runtime/wait_list.rs"]
mod wait_list;
#[path = "../../../src/runtime/waiter.rs"]
mod waiter;
#[path = "../../../src/runtime/watch.rs"]
mod watch;

pub(crate) use batch::Batch;
pub(crate) use channel::Channel;
use collector::{Collector, Holder, Remains};
pub(crate) use collector::{Visitor, heap};
use future::wait_for;
pub(crate) use operation::Operation;
use operation::{Attempt, Wait};
pub(crate) use promise::Promise;
pub(crate) use race::Race;
use race::Stake;
use scheduler::{Fiber, FiberId, Outstanding, Ready, Scheduler, Turn, Until, WaitReport};
use scope::Membership;
pub(crate) use scope::{Canceller, Scope, TrappingForm};
pub(crate) use timers::Moment;
use timers::Tick;
use variable::Variable;
pub(crate) use waiter::Alternative;
use waiter::{Activity, Event, Outcome, Waiter};

/// The scheduler's seam names it, and no model has one.
pub(crate) enum Simulation {}
