//! `jaspr run`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use super::Status;
use super::session::{Options, Session, link, name_of, refuse};
use crate::syntax::Diagnostic;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The program, or - for standard input
    file: PathBuf,
    /// Arguments for the program
    #[arg(trailing_var_arg = true, allow_hyphen_values = true, value_name = "ARG")]
    arguments: Vec<OsString>,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let session = Session::new(options)?;
    let modules = &session.engine.modules;
    let program =
        link(&arguments.file, &modules.sources).map_err(|error| refuse(&error, &modules.sources))?;
    if program.main.is_none() {
        let why =
            format!("{} is a module with no `$main`, so there is nothing to run", name_of(&arguments.file));
        let hint = match program.tests.is_empty() {
            true => "add one, such as $main: (print! \"hello\")",
            false => "`jaspr test` runs its tests",
        };
        return Err(refuse(&Diagnostic::new("", why).hint(hint), &modules.sources));
    }
    let module = modules.declare(&program);
    Ok(session.run(module, |_| Status::Success))
}
