//! The services in examples/, each as a real process.

mod log_percentiles;
mod pinboard;
mod scheduler;
mod webhook_relay;
