//! What several parts of the library need: checks of arguments and options, descriptors, listening sockets and TLS.

pub(super) mod data;
pub(super) mod descriptors;
#[cfg(feature = "tls")]
pub(super) mod file_access;
pub(super) mod listening;
#[cfg(any(feature = "cli", feature = "nats"))]
pub(super) mod losses;
pub(super) mod options;
pub(super) mod parameters;
#[cfg(any(feature = "tls", feature = "nats"))]
pub(super) mod tls;
#[cfg(any(feature = "http", feature = "nats"))]
pub(super) mod unfinished_io;
