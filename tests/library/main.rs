//! The standard library, and the built-in modules that need no daemon.

#[path = "../common/mod.rs"]
mod common;

mod actors;
mod arrays;
mod bad_lines;
mod batches;
mod bytes;
mod child_endings;
mod cut_short;
mod file_streams;
mod files;
mod formats;
mod growth;
mod higher_order;
#[cfg(feature = "http")]
mod http_client;
#[cfg(feature = "http")]
mod http_standards;
mod long_integers;
mod macros;
mod metrics;
mod numbers;
mod objects;
mod pacing;
mod processes;
mod refs;
#[cfg(target_os = "linux")]
mod replacing;
mod shared_collections;
#[cfg(target_os = "linux")]
mod simulated_disk;
#[cfg(feature = "sqlite")]
mod sqlite;
#[cfg(target_os = "linux")]
mod starting_state;
mod streams;
mod strings;
mod supervision;
mod time;
