//! The claim protocol under loom, which runs each race in every order, up to a number of preemptions.
//!
//! [`runtime`] is made of the product's own files. Only the locks and atomics beneath them, and the values
//! that they carry, are replaced. Each test lists all the ways in which its race may end, and fails both if
//! another occurs and if one of them never does.

mod channels;
mod collecting;
mod promises;
mod races;
#[expect(dead_code, reason = "the product's files also serve the layers above them, which are not here")]
mod runtime;
mod scopes;
mod value;
