//! Seeded runs, the search for races, and traces.

#[path = "../common/mod.rs"]
mod common;

mod explore;
mod seeds;
mod trace;
