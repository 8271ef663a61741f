//! What a program gets from its process without a grant: the console, the log, clocks and random numbers.

pub(super) mod attached;
pub(super) mod console;
#[cfg(feature = "zones")]
pub(super) mod cron;
pub(super) mod log;
pub(super) mod random;
pub(super) mod sim;
pub(super) mod time;
pub(super) mod usage;
#[cfg(feature = "zones")]
pub(super) mod zones;
