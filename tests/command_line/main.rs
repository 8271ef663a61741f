//! The subcommands and their options, and the examples in the manual and in examples/.

#[path = "../common/mod.rs"]
mod common;

mod check;
mod confinement;
mod doc;
mod each;
mod examples;
mod fmt;
mod lsp;
mod manual;
mod profile;
mod repl;
mod running;
mod test;
mod warnings;
