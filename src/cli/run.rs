//! `jaspr run`.

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use super::Status;
use super::session::{Options, Session, link, name_of, refuse};
use crate::syntax::Diagnostic;
use crate::value::{Array, Value};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The program, or - for standard input, and then its arguments
    // They are one argument to clap, which would otherwise take a `--help` right after the file for its own.
    #[arg(required = true, trailing_var_arg = true, num_args = 1.., value_names = ["FILE", "ARG"])]
    words: Vec<OsString>,
}

impl Arguments {
    fn file(&self) -> &Path {
        Path::new(&self.words[0])
    }

    /// The value of `jaspr.os.args`.
    fn for_program(&self) -> Result<Array, Diagnostic> {
        let not_text = |word| Diagnostic::new("", format!("the argument {word:?} is not valid UTF-8"));
        self.words[1..]
            .iter()
            .map(|word| word.to_str().map(Value::from).ok_or_else(|| not_text(word)))
            .collect()
    }
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let session = Session::new(options)?;
    let modules = &session.engine.modules;
    let program =
        link(arguments.file(), &modules.sources).map_err(|error| refuse(&error, &modules.sources))?;
    if program.main.is_none() {
        let why =
            format!("{} is a module with no `$main`, so there is nothing to run", name_of(arguments.file()));
        let hint = match program.tests.is_empty() {
            true => "add one, such as $main: (print! \"hello\")",
            false => "`jaspr test` runs its tests",
        };
        return Err(refuse(&Diagnostic::new("", why).hint(hint), &modules.sources));
    }
    *modules.arguments.lock() = arguments.for_program().map_err(|error| refuse(&error, &modules.sources))?;
    let module = modules.declare(&program);
    Ok(session.run(module, |_| Status::Success))
}
