//! `jaspr.nats`: channels, requests and durable queues across machines, on async-nats.
//!
//! `connect` makes a `connection`, with its `secret_files`. `channels` has subscriptions and publishers, and
//! `requests` has request and reply. `queue` stores jobs in JetStream and `worker` takes them out. `service` is
//! what `serve!` and `work!` share, and `arguments` checks what a program passes.

mod arguments;
mod channels;
mod connect;
mod connection;
mod queue;
mod requests;
mod secret_files;
mod service;
mod worker;

use super::io::operation;
use crate::vm::Native;

pub(super) static NATIVES: &[Native] = &[
    operation(connect::CONNECT, 1, 2, connect::connect),
    operation(channels::SUBSCRIBE, 2, 2, channels::subscribe),
    operation(channels::PUBLISHER, 2, 2, channels::publisher),
    operation(requests::REQUEST, 3, 3, requests::request),
    operation(queue::ENQUEUE, 3, 3, queue::enqueue),
    operation("%serve-nats!", 3, 3, requests::serve),
    operation("%work-nats!", 3, 3, worker::work),
    operation("%stop-service!", 1, 1, service::stop),
];
