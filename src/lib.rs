//! A runtime for Jaspr: a Lisp whose code and data are JSON, and in which every argument is
//! evaluated concurrently.

#[cfg(feature = "cli")]
mod cli;
mod compile;
mod engine;
#[cfg(feature = "cli")]
mod explore;
mod library;
mod module;
mod runtime;
mod syntax;
mod value;
mod vm;

/// The `jaspr` binary's entry point. It is no part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as command_line;
