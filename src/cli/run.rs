//! `jaspr run`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use super::attach::Control;
use super::confining::Confining;
use super::input::{link_source, name_of, read_source};
use super::language::{Choice, Language};
use super::options::Options;
use super::printing::{misuse, refuse};
use super::session::Session;
use super::{Status, watch};
use crate::module::Program;
use crate::syntax::{Diagnostic, Sources};
use crate::tools::checking::warnings::of_program;
use crate::value::{Array, Value};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Open a Unix socket here for `jaspr attach`; only its owner can use it
    #[arg(long, value_name = "SOCKET")]
    control: Option<PathBuf>,
    /// Restart gracefully whenever a source file changes
    #[arg(long, conflicts_with = "trace")]
    watch: bool,
    #[command(flatten)]
    language: Choice,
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
    let file = arguments.file();
    if arguments.watch && !file.is_file() {
        let why = format!("--watch needs a file, and {} is none", name_of(file));
        return Err(misuse(&why, "give the path of the program"));
    }
    let (mut session, language) = (Session::new(options)?, arguments.language.of_file(file));
    session.language = language;
    let modules = &session.engine.modules;
    *modules.arguments.lock() = arguments.for_program().map_err(|error| refuse(&error, &modules.sources))?;
    let open_control = || arguments.control.as_deref().map(Control::open).transpose();
    if arguments.watch {
        let _control = open_control()?;
        return watch::run(file.to_owned(), session, options);
    }
    let program = link_runnable(file, language, &modules.sources, &options.confining)
        .map_err(|error| refuse(&error, &modules.sources))?;
    let (module, _control) = (modules.declare(&program), open_control()?);
    Ok(session.run(module, || of_program(&program), |result| language.finish_run(result)))
}

/// A script, or a module that has a `$main`.
pub(super) fn link_runnable(
    file: &Path,
    language: Language,
    sources: &Arc<Sources>,
    confining: &Confining,
) -> Result<Program, Diagnostic> {
    let source = read_source(file, sources)?;
    if let Some(form) = language.guest_form(&source, language.purpose_of_run()) {
        return Program::of_call(form?, source, sources);
    }
    let program = link_source(source, file, sources, confining)?;
    if program.main.is_none() {
        let why = format!("{} is a module with no `$main`, so there is nothing to run", name_of(file));
        let hint = match program.tests.is_empty() {
            true => "add one, such as $main: (print! \"hello\")",
            false => "`jaspr test` runs its tests",
        };
        return Err(Diagnostic::new("", why).hint(hint));
    }
    Ok(program)
}
