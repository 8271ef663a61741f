//! The standard library, and the built-in modules that need no daemon.

#[path = "../common/mod.rs"]
mod common;

mod arrays;
mod files;
mod growth;
mod higher_order;
#[cfg(feature = "http")]
mod http_client;
mod long_integers;
mod macros;
mod numbers;
mod objects;
mod processes;
mod refs;
mod shared_collections;
mod streams;
mod strings;
mod supervision;
mod time;
