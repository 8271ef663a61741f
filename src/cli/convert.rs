//! `jaspr convert`.

use std::path::PathBuf;
use std::process::ExitCode;

use super::Status;
use super::language::Choice;
use super::session::{load, print_json, print_text, refuse};
use crate::module::read_document;
use crate::syntax::Sources;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The source, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    language: Choice,
}

pub(super) fn run(arguments: Arguments) -> Result<ExitCode, Status> {
    let sources = Sources::default();
    let source = load(&arguments.file, &sources)?;
    if let Some(guest) = arguments.language.of_file(&arguments.file).0 {
        let line = guest.convert(&source).map_err(|error| refuse(&error, &sources))?;
        return Ok(print_text(&(line + "\n")).into());
    }
    let document = read_document(&source).map_err(|error| refuse(&error, &sources))?;
    Ok(print_json(&document.module).into())
}
