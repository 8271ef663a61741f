//! `jaspr.nats`, against real servers that the tests start on loopback.
//!
//! `cargo test --test nats -- --include-ignored` runs them all. One also needs `NATS_PYTHON`, the path of a
//! Python that has nats-py.

#![cfg(all(unix, feature = "nats"))]

mod channels;
#[path = "../common/mod.rs"]
mod common;
mod connecting;
mod documents;
mod queues;
mod requests;
mod server;
