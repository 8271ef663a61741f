//! What several parts of the library need: checks of arguments and options, listening sockets and TLS.

pub(super) mod listening;
pub(super) mod options;
pub(super) mod parameters;
#[cfg(any(feature = "http", feature = "nats"))]
pub(super) mod tls;
