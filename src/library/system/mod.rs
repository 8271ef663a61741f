//! What a program gets from its process without a grant: the console, the log, clocks and random numbers.

pub(super) mod attached;
pub(super) mod console;
pub(super) mod log;
pub(super) mod random;
pub(super) mod time;
pub(super) mod usage;
