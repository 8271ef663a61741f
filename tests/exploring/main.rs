//! Seeded runs, the search for races, and traces.

#[path = "../common/mod.rs"]
mod common;

mod exhaustive;
mod explore;
mod reports;
mod search;
mod seeds;
mod simulation;
mod trace;
