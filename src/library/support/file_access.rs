//! Options that name a file, in functions whose own grant is for the network.

use crate::library::{Entry, find};
use crate::value::{Error, ErrorKind, ModuleId, Value};
use crate::vm::{Binding, World};

/// Any native that needs [`Grant::File`](crate::Grant::File) would do.
const READER: &str = "jaspr.file.read!";

/// Refuses the `key` of `function` unless the engine may read files.
pub(in crate::library) fn check_file_access(world: &World, function: &str, key: &str) -> Result<(), Error> {
    // An engine without the grant gets a stand-in when it looks the name up.
    if let (Some(Binding::Constant(Value::Native(given))), Some(Entry::Constant(Value::Native(real)))) =
        (world.host.lookup(ModuleId::LIBRARY, READER), find(READER))
        && std::ptr::eq(given, real)
    {
        return Ok(());
    }
    Err(ErrorKind::NotAllowed
        .because(format!("`{function}` may not read a file for `{key}` in this sandbox"))
        .with("name", function)
        .hint("whoever runs the program must grant `jaspr.file` too"))
}
