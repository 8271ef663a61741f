//! A runtime for Jaspr: a Lisp whose code and data are JSON, and in which every argument is
//! evaluated concurrently.
//!
//! Build an [`Engine`] on your tokio runtime, give it what it may use, and evaluate source or load a
//! [`Module`]. Values cross in both directions through serde, and a [`Channel`] is a `Stream` and a `Sink`.
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
//! let engine = jaspr::Engine::builder()
//!     .async_function("price", |(item,): (String,)| async move { Ok(item.len() * 10) })
//!     .build()?;
//! let shop = engine.load("shop.jaspr", "total: (fn a b (+ (price a) (price b)))").await?;
//! // Both prices are asked for at once.
//! assert_eq!(shop.call::<u32>("total", ("tea", "cake")).await?, 70);
//! # Ok(()) }
//! ```
//!
//! Every Cargo feature is on by default, and an embedding program needs none of them. `cli` is the `jaspr`
//! command. `http` and `nats` are the modules `jaspr.http` and `jaspr.nats`. `kenpali`, `jspr`, `guira` and
//! `glisp` are the guest languages.

#![warn(missing_docs)]
// The lower layers have accessors that only the tools call. The default build still finds what nothing uses.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod api;
#[cfg(feature = "cli")]
mod cli;
mod compile;
mod engine;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod guest;
mod library;
mod module;
mod runtime;
mod syntax;
#[cfg(feature = "cli")]
mod tools;
mod value;
mod vm;

pub use api::{Builder, Channel, Engine, Error, ErrorKind, Grant, Location, Module, Output, Result, Value};

/// The manual's examples run as tests.
#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct Manual;

/// The `jaspr` binary's entry point. It is no part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as command_line;
pub use value::memory::Metered;
#[doc(hidden)]
pub use value::memory::whole_process::WholeProcess;
