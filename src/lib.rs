//! A runtime for Jaspr: a Lisp whose code and data are JSON, and in which every argument is
//! evaluated concurrently.

mod library;
mod runtime;
mod syntax;
mod value;
mod vm;
