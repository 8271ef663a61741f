//! Reading a program from a file or from standard input.

use std::borrow::Cow;
use std::ffi::OsString;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::Status;
use super::confining::Confining;
use super::printing::refuse;
use crate::library::{Blocking, open_to_read};
use crate::module::{Program, read_document};
use crate::syntax::{Diagnostic, Source, Sources};

/// What reports call the file at `path`.
pub(super) fn name_of(path: &Path) -> Cow<'_, str> {
    if path == Path::new("-") { "<stdin>".into() } else { path.to_string_lossy() }
}

/// The file at `path`, or standard input for `-`.
pub(super) fn read_source(path: &Path, sources: &Sources) -> Result<Arc<Source>, Diagnostic> {
    sources.add_bytes(&name_of(path), &read_bytes(path)?)
}

/// The same, as it is stored.
pub(super) fn read_bytes(path: &Path) -> Result<Vec<u8>, Diagnostic> {
    let mut bytes = Vec::new();
    let read = if path == Path::new("-") {
        Blocking(std::io::stdin()).read_to_end(&mut bytes)
    } else {
        open_to_read(path).and_then(|file| Blocking(file).read_to_end(&mut bytes))
    };
    let name = name_of(path);
    let unreadable = |cause| {
        Diagnostic::new("ReadFailed", format!("could not read {name}: {cause}"))
            .hint("check the path; `jaspr --help` lists the commands")
    };
    read.map(|_| bytes).map_err(unreadable)
}

/// Version 0.1.0 took `jaspr fmt` to run a program of that name, and so it does unless it is given `own_flag`.
pub(super) fn is_meant_as_program(name: &str, rest: &[OsString], own_flag: &str) -> bool {
    Path::new(name).is_file()
        && !rest.iter().any(|word| word == own_flag)
        && read_source(Path::new(name), &Sources::default())
            .is_ok_and(|source| read_document(&source).is_ok())
}

/// [`read_source`], with a failure reported.
pub(super) fn load(path: &Path, sources: &Sources) -> Result<Arc<Source>, Status> {
    read_source(path, sources).map_err(|error| refuse(&error, sources))
}

/// The file at `path`, or standard input for `-`, with all that it imports.
pub(super) fn link(
    path: &Path,
    sources: &Arc<Sources>,
    confining: &Confining,
) -> Result<Program, Diagnostic> {
    link_source(read_source(path, sources)?, path, sources, confining)
}

/// [`link`], for a `source` that has been read from `path`.
pub(super) fn link_source(
    source: Arc<Source>,
    path: &Path,
    sources: &Arc<Sources>,
    confining: &Confining,
) -> Result<Program, Diagnostic> {
    let file = Some(path).filter(|path| *path != "-");
    Program::link(source, file, sources, &confining.imports(file))
}
