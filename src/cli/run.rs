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
use super::reload::Origin;
use super::session::Session;
use super::watch::Files;
use super::{Status, watch};
use crate::module::Program;
use crate::syntax::{Diagnostic, Sources};
use crate::tools::checking::warnings::of_program;
use crate::value::{Array, Value};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Open a Unix socket here for `jaspr attach` and `jaspr reload`; only its owner can use it
    #[arg(long, value_name = "SOCKET")]
    control: Option<PathBuf>,
    /// Restart gracefully whenever a source file changes
    #[arg(long, conflicts_with = "trace")]
    watch: bool,
    /// Load the new code into the running program whenever a source file changes
    #[arg(long, conflicts_with = "watch")]
    reload: bool,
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
    let is_file = file != "-" && file.is_file();
    if (arguments.watch && !file.is_file()) || (arguments.reload && !is_file) {
        let option = if arguments.watch { "--watch" } else { "--reload" };
        let why = format!("{option} needs a file, and {} is none", name_of(file));
        return Err(misuse(&why, "give the path of the program"));
    }
    if options.scheduling.simulate && (arguments.control.is_some() || arguments.reload) {
        let option = if arguments.reload { "--reload" } else { "--control" };
        let why = format!("{option} cannot be simulated, since it changes a run from outside");
        return Err(misuse(&why, "leave out one of the two"));
    }
    let (mut session, language) = (Session::new(options)?, arguments.language.of_file(file));
    session.language = language;
    let modules = &session.engine.modules;
    *modules.arguments.lock() = arguments.for_program().map_err(|error| refuse(&error, &modules.sources))?;
    let origin = Origin { file: file.to_owned(), language, confining: options.confining };
    let open_control =
        |origin| arguments.control.as_deref().map(|path| Control::open(path, origin)).transpose();
    if arguments.watch {
        let _control = open_control(None)?;
        return watch::run(origin, session, options);
    }
    let link = |sources: &Arc<Sources>| origin.link(sources).map_err(|error| refuse(&error, sources));
    let (program, module, _control) = if is_file && (arguments.reload || arguments.control.is_some()) {
        let (mut files, sources) = (Files::new(file), Arc::new(modules.sources.for_version()));
        let (known, program) = (files.snapshot(), link(&sources)?);
        let module = modules.declare_reloadable(&program, &session.engine.scheduler);
        if arguments.reload {
            files.update(known, &sources.of_version(), None);
            origin.clone().reload_on_change(files)?;
        }
        (program, module, open_control(Some(origin.clone()))?)
    } else {
        let program = link(&modules.sources)?;
        let module = modules.declare(&program);
        (program, module, open_control(None)?)
    };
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
