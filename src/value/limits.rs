//! How large values may grow. A short program can double a value until memory runs out, so past these
//! sizes it gets an error that it can handle.

/// The longest string, and the longest printed form of a value: 1 GiB.
pub(crate) const MAX_STRING_BYTES: usize = 1 << 30;

/// The longest array. Its elements alone take 4 GiB.
pub(crate) const MAX_ARRAY_LENGTH: usize = 1 << 28;

/// The deepest nesting that `from-json` reads, which bounds the stack that the parser needs.
pub(crate) const MAX_JSON_DEPTH: usize = 1000;
