//! `jaspr convert`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use super::Status;
use super::input::{link, load};
use super::language::Choice;
use super::options::Options;
use super::printing::{misuse, print_json, print_text, refuse, report};
use super::units::parse_limit;
use crate::module::read_document;
use crate::syntax::Sources;
use crate::tools::checking::list_bytecode;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The source, or - for standard input
    file: PathBuf,
    /// List the compiled code of each definition instead; macros run, and nothing else does
    #[arg(long)]
    bytecode: bool,
    /// Seconds that the macros of one definition get
    #[arg(long, value_name = "SECONDS", value_parser = parse_limit, default_value = "3", requires = "bytecode")]
    timeout: Duration,
    #[command(flatten)]
    language: Choice,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    if arguments.bytecode {
        return Ok(list(&arguments, options)?.into());
    }
    let sources = Sources::default();
    let source = load(&arguments.file, &sources)?;
    if let Some(guest) = arguments.language.of_file(&arguments.file).0 {
        let line = guest.convert(&source).map_err(|error| refuse(&error, &sources))?;
        return Ok(print_text(&(line + "\n")).into());
    }
    let document = read_document(&source).map_err(|error| refuse(&error, &sources))?;
    Ok(print_json(&document.module).into())
}

fn list(arguments: &Arguments, options: &Options) -> Result<Status, Status> {
    if arguments.language.of_file(&arguments.file).0.is_some() {
        return Err(misuse("--bytecode lists only Jaspr code", "leave it out to see this file as JSON"));
    }
    let sources = Arc::default();
    let program =
        link(&arguments.file, &sources, &options.confining).map_err(|error| refuse(&error, &sources))?;
    let (listing, findings) = options.tokio(true)?.block_on(list_bytecode(&program, arguments.timeout));
    // A listing without some macro's expansion would not be the code that runs.
    let obstacles: Vec<_> = findings.mistakes.iter().chain(&findings.gaps).collect();
    obstacles.iter().for_each(|obstacle| report(obstacle, &sources));
    Ok(if obstacles.is_empty() { print_text(&listing) } else { Status::Failure })
}
