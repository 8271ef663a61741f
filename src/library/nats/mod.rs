//! `jaspr.nats`: channels, requests and durable queues across machines, on async-nats.
//!
//! `connect` makes a `connection`, by `dialling` with its `secret_files`. `subscription` and `publisher` are the
//! channels, and `requests` has request and reply. `queue` stores jobs in a `stream` of `jetstream`, `pulling`
//! takes them out, `unreadable` mends those that the client cannot take, and `worker` does them. `service` is what
//! `serve!` and `work!` share, and `arguments` checks what a program passes.

mod arguments;
mod connect;
mod connection;
mod dialling;
mod jetstream;
mod publisher;
mod pulling;
mod queue;
mod requests;
mod secret_files;
mod service;
mod stream;
mod subscription;
mod unreadable;
mod worker;

use super::io::operation;
use crate::vm::Native;

pub(super) static NATIVES: &[Native] = &[
    operation(connect::CONNECT, 1, 2, connect::connect),
    operation(subscription::SUBSCRIBE, 2, 2, subscription::subscribe),
    operation(publisher::PUBLISHER, 2, 2, publisher::publisher),
    operation(requests::REQUEST, 3, 3, requests::request),
    operation(queue::ENQUEUE, 3, 3, queue::enqueue),
    operation("%serve-nats!", 3, 3, requests::serve),
    operation("%work-nats!", 3, 3, worker::work),
    operation("%stop-service!", 1, 1, service::stop),
];
