//! Sockets that carry bytes or speak TLS.
