//! What only the `jaspr` command needs of an engine: checking, testing, exploring, inspecting, reloading and the REPL.
//!
//! Nothing here knows of options or terminals, which are in `cli`.

pub(crate) mod checking;
pub(crate) mod explore;
pub(crate) mod formatting;
pub(crate) mod inspect;
pub(crate) mod interactive;
pub(crate) mod navigation;
pub(crate) mod reference;
pub(crate) mod reloading;
pub(crate) mod survey;
pub(crate) mod testing;
