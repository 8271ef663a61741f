//! Options that name a file, in functions whose own grant is for the network.

use crate::library::{Grant, Grants};
use crate::value::{Error, ErrorKind};
use crate::vm::World;

/// Refuses the `key` of `function` unless the engine may read files.
pub(in crate::library) fn check_file_access(world: &World, function: &str, key: &str) -> Result<(), Error> {
    if Grants::of(world).has(Grant::File) {
        return Ok(());
    }
    Err(ErrorKind::NotAllowed
        .because(format!("`{function}` may not read a file for `{key}` in this sandbox"))
        .with("name", function)
        .hint("whoever runs the program must grant `jaspr.file` too"))
}
