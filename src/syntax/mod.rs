//! Source text: decoding, reading, places and diagnostics.

mod characters;

pub(crate) use characters::is_reserved;
