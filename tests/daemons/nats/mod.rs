//! `jaspr.nats`, against real servers that the tests start on loopback.
//!
//! `cargo test --test daemons nats:: -- --include-ignored` runs them all. One also needs `TEST_PYTHON`, the
//! path of a Python that has nats-py.

mod channels;
mod cluster;
mod connecting;
mod documents;
mod queues;
mod requests;
mod settings;
