//! The product's runtime without its schedulers, on loom's [`sync`], and a [`rig`] that drives it.

#[path = "../../../src/runtime/channel.rs"]
mod channel;
#[path = "../../../src/runtime/future.rs"]
mod future;
#[path = "../../../src/runtime/operation.rs"]
mod operation;
#[path = "../../../src/runtime/promise.rs"]
mod promise;
pub(crate) mod rig;
#[path = "../../../src/runtime/scheduler.rs"]
mod scheduler;
#[path = "../../../src/runtime/scope.rs"]
mod scope;
mod sync;
#[path = "../../../src/runtime/timers.rs"]
mod timers;
#[path = "../../../src/runtime/wait_list.rs"]
mod wait_list;
#[path = "../../../src/runtime/waiter.rs"]
mod waiter;

pub(crate) use channel::Channel;
use future::wait_for;
pub(crate) use operation::Operation;
use operation::{Attempt, Wait};
pub(crate) use promise::Promise;
use scheduler::{Fiber, FiberId, Ready, Scheduler, Turn, Until, WaitReport};
use scope::Membership;
pub(crate) use scope::Scope;
pub(crate) use timers::Moment;
use timers::Tick;
use waiter::{Activity, Alternative, Event, Outcome, Waiter};
