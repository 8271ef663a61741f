//! `jaspr completions`.

use std::process::ExitCode;

use clap_complete::Shell;

use super::Status;
use super::printing::print_text;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The shell that will load the script
    shell: Shell,
}

pub(super) fn run(arguments: Arguments, mut command: clap::Command) -> Result<ExitCode, Status> {
    // The generator panics if a write fails, so it is not given standard output.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "jaspr", &mut script);
    Ok(print_text(&String::from_utf8_lossy(&script)).into())
}
