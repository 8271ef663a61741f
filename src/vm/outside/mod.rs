//! The VM's dealings with the world outside: I/O tasks, calls from outside, simulated hosts, work in flight and signals.

#[cfg(any(feature = "http", feature = "nats"))]
pub(super) mod handler_call;
mod hosts;
pub(super) mod in_flight;
pub(super) mod io_task;
pub(super) mod signals;
