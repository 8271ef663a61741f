//! What the targets in fuzz/ call. Each function takes any bytes, and panics if a promise is broken.
//!
//! It exists only in fuzzing and test builds. design/evidence.md says how to run the targets.

mod reading;
mod running;

#[cfg(test)]
pub(crate) use reading::agrees;
pub use reading::{from_json, guest, kenpali_code, literate, reader};
pub use running::run;
