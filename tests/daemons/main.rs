//! Programs that stay up, as real processes: sockets, HTTP, NATS, signals and attaching.

#[path = "../common/mod.rs"]
mod common;

mod attach;
mod binary_sockets;
#[cfg(feature = "http")]
mod cancelled_work;
#[cfg(feature = "http")]
mod http;
mod io_examples;
#[cfg(feature = "http")]
mod key_value_example;
#[cfg(feature = "nats")]
mod nats;
mod reload;
#[cfg(all(feature = "crypto", feature = "formats", feature = "http", feature = "sqlite", feature = "zones"))]
mod service_examples;
mod signals;
mod sockets;
mod stuck;
mod top;
#[cfg(feature = "http")]
mod web;
