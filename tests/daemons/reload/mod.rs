//! New code in a running program.
