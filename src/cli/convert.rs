//! `jaspr convert`.

use std::path::PathBuf;
use std::process::ExitCode;

use super::Status;
use super::session::{load, print_json, refuse};
use crate::module::read_document;
use crate::syntax::Sources;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The source, or - for standard input
    file: PathBuf,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Status> {
    let sources = Sources::default();
    let document =
        read_document(&*load(&arguments.file, &sources)?).map_err(|error| refuse(&error, &sources))?;
    Ok(print_json(&document.module).into())
}
