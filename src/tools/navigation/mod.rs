//! What an editor asks about names: where each is bound, where it is used, what it is for, and what else could be there.
//!
//! All of it is read off the text, which may be half typed, and none of the program runs. A [`Workspace`] keeps the
//! files, and a [`View`] of it serves one question. `namespace` finds the top-level names of a module, and `resolving`
//! finds what each name in a file means. The other files answer the questions.
//!
//! Positions are bytes of a file's [`Source`](crate::syntax::Source). Nothing here knows of the protocol.

mod completing;
mod describing;
mod file;
mod finding;
mod hazards;
mod namespace;
mod outline;
mod renaming;
mod resolving;
mod workspace;

pub(crate) use describing::{Category, Signature};
pub(crate) use finding::{Item, Site};
pub(crate) use workspace::{FileId, View, Workspace};
