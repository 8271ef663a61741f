//! `jaspr run`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use super::Status;
use super::session::{Options, Session, load, refuse};
use crate::module::{Declared, Modules};
use crate::syntax::{Diagnostic, Source, read};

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
    let source = load(&arguments.file, &modules.sources)?;
    let program = declare(&source, modules).map_err(|error| refuse(&error, &modules.sources))?;
    Ok(session.run(program, |_| Status::Success))
}

fn declare(source: &Source, modules: &Modules) -> Result<Declared, Diagnostic> {
    let form = read(source)?;
    let Some(entries) = form.as_object() else { return Ok(modules.declare_script(form, source.place(0))) };
    let module = modules.declare(entries)?;
    if module.main.is_none() {
        let error = Diagnostic::new(
            "",
            format!("{} is a module with no `$main`, so there is nothing to run", source.name()),
        );
        return Err(error.hint("add one, such as $main: (print! \"hello\")"));
    }
    Ok(module)
}
