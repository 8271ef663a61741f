//! Source text: decoding, reading, printing, places and diagnostics.
