//! The two promises: what was written for release 06c1e17 keeps working, and what it stored still opens.
//!
//! The folder of that name is never edited. The modules beside it put it to the test.

#[path = "../common/mod.rs"]
mod common;

mod cases;
mod lists;
mod queue;

// Frozen code cannot follow a later formatter or lint.
#[rustfmt::skip]
#[allow(warnings, clippy::all)]
#[path = "06c1e17"]
mod frozen {
    mod embedding;
    mod interface;
}

/// The frozen host limits memory.
#[global_allocator]
static ALLOCATOR: jaspr::Metered = jaspr::Metered(std::alloc::System);

const FILES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/06c1e17/files");
