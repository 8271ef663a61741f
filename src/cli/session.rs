//! What the subcommands share: reading input, setting up an engine, and reporting how things went.

use std::borrow::Cow;
use std::io::{Read, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use super::Status;
use super::confining::Confining;
use super::language::Language;
use super::output_file::OutputFile;
use super::process::{self, Buffered};
use super::scheduling::{Scheduling, misuse, note_outside, out_of_calls};
use super::style::has_colour;
use crate::engine::{DEFAULT_GRACE, Ending, Engine};
use crate::explore::{Story, local_runtime};
use crate::module::{Declared, Program};
use crate::runtime::{Pool, Scheduler, Seeded};
use crate::syntax::{Diagnostic, Source, Sources};
use crate::value::{Value, json_line};
use crate::vm::{Console, Stream};

/// More threads than this are a slip of the finger, and starting them could fail.
const MAX_THREADS: i64 = 1024;

#[derive(clap::Args)]
pub(super) struct Options {
    /// Worker threads [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_THREADS))]
    pub(super) threads: Option<u16>,
    #[command(flatten)]
    pub(super) scheduling: Scheduling,
    #[command(flatten)]
    pub(super) confining: Confining,
    /// Seconds that `finally` cleanups and requests in flight get once the program is over or told to stop [default: 10]
    #[arg(long, global = true, value_name = "SECONDS", value_parser = parse_time)]
    pub(super) grace: Option<Duration>,
}

fn parse_time(text: &str) -> Result<Duration, &'static str> {
    let (number, unit) = text
        .strip_suffix("ms")
        .map_or((text.strip_suffix('s').unwrap_or(text), 1.0), |number| (number, 1e-3));
    let seconds =
        number.trim().parse().ok().and_then(|number: f64| Duration::try_from_secs_f64(number * unit).ok());
    seconds.ok_or("expected a time such as 10, 0.5 or 200ms")
}

/// A time that is more than none.
pub(super) fn parse_limit(text: &str) -> Result<Duration, &'static str> {
    Some(parse_time(text)?).filter(|limit| !limit.is_zero()).ok_or("expected a time above 0")
}

pub(super) fn no_threads(cause: std::io::Error) -> Status {
    misuse(&format!("could not start the worker threads: {cause}"), "ask for fewer with --threads")
}

impl Options {
    /// A seeded run needs no worker threads.
    pub(super) fn tokio(&self, is_seeded: bool) -> Result<tokio::runtime::Runtime, Status> {
        if is_seeded {
            return local_runtime().map_err(no_threads);
        }
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        if let Some(threads) = self.threads {
            builder.worker_threads(threads.into());
        }
        builder.enable_all().build().map_err(no_threads)
    }

    pub(super) fn grace(&self) -> Duration {
        self.grace.unwrap_or(DEFAULT_GRACE)
    }
}

/// An engine on its own tokio runtime.
pub(super) struct Session {
    pub(super) engine: Engine,
    tokio: tokio::runtime::Runtime,
    seeded: Option<Arc<Seeded>>,
    trace: Option<OutputFile>,
    /// That of the main program.
    pub(super) language: Language,
}

fn scheduler(seeded: Option<&Arc<Seeded>>, tokio: &tokio::runtime::Runtime) -> Arc<dyn Scheduler> {
    match seeded {
        Some(seeded) => seeded.clone(),
        None => Pool::new(tokio.handle().clone()),
    }
}

impl Session {
    pub(super) fn new(options: &Options) -> Result<Session, Status> {
        Session::with_console(options, Box::new(Buffered))
    }

    pub(super) fn with_console(options: &Options, console: Box<dyn Console>) -> Result<Session, Status> {
        let scheduling = &options.scheduling;
        let seeded = scheduling.schedule().map(|schedule| scheduling.scheduler(&schedule));
        if seeded.is_none() && scheduling.max_calls.is_some() {
            return Err(misuse("--max-calls counts the calls of a seeded run", "add --seed 0"));
        }
        let trace = OutputFile::open("--trace", scheduling.trace.as_deref())?;
        let tokio = options.tokio(seeded.is_some())?;
        let mut engine = Engine::with_sources(
            scheduler(seeded.as_ref(), &tokio),
            console,
            Arc::default(),
            options.confining.confinement(),
        );
        engine.grace = options.grace();
        if trace.is_some() {
            engine.begin_trace();
        }
        Ok(Session { engine, tokio, seeded, trace, language: Language::default() })
    }

    /// Replaces the engine with one for a program that was linked with `sources`. Nothing of it is traced.
    pub(super) fn renew(&mut self, options: &Options, sources: Arc<Sources>) {
        let arguments = self.engine.modules.arguments.lock().clone();
        self.seeded = options.scheduling.schedule().map(|schedule| options.scheduling.scheduler(&schedule));
        self.engine = Engine::with_sources(
            scheduler(self.seeded.as_ref(), &self.tokio),
            Box::new(Buffered),
            sources,
            options.confining.confinement(),
        );
        self.engine.grace = options.grace();
        *self.engine.modules.arguments.lock() = arguments;
    }

    pub(super) fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.tokio.block_on(future)
    }

    /// Writes the file that `--trace` names, if it was given.
    pub(super) fn write_trace(&self) -> Result<(), Status> {
        let Some((file, trace)) = self.trace.as_ref().zip(self.engine.take_trace()) else { return Ok(()) };
        file.write_trace(&[Story::new("jaspr", trace, self.engine.sources())])
    }

    /// Runs a program to its end. `use_value` gets its value, if it has one.
    pub(super) fn run(self, module: Declared, use_value: impl FnOnce(&Value) -> Status) -> ExitCode {
        process::take_signals(self.engine.grace);
        let code = self.run_until(module, std::future::pending(), use_value);
        // The process is about to end. Freeing a large heap first, or joining a busy thread, only delays that.
        std::mem::forget(self);
        code
    }

    /// Runs a program until it ends, which a signal or `stop` can ask it to.
    pub(super) fn run_until(
        &self,
        module: Declared,
        stop: impl Future<Output = ()>,
        use_value: impl FnOnce(&Value) -> Status,
    ) -> ExitCode {
        let _watchdog = process::watch_time(self.engine.limits());
        let ending = self.tokio.block_on(process::supervise(&self.engine, module, stop));
        let failure = |diagnostic: &Diagnostic, status: Status| {
            report(diagnostic, self.engine.sources());
            status.into()
        };
        let mut code = match &ending {
            _ if self.seeded.as_ref().is_some_and(|seeded| seeded.is_exhausted()) => {
                fail(&out_of_calls()).into()
            }
            Ending::Value(value) => use_value(value).into(),
            Ending::Exit(status) => ExitCode::from(*status),
            Ending::Throw(diagnostic) => {
                failure(&self.language.reword(diagnostic, self.engine.thrown()), Status::Failure)
            }
            Ending::Deadlock(diagnostic) => failure(diagnostic, Status::Deadlock),
        };
        if self.seeded.as_ref().is_some_and(|seeded| seeded.met_outside()) {
            note_outside();
        }
        if let Err(status) = self.write_trace()
            && code == ExitCode::SUCCESS
        {
            code = status.into();
        }
        code
    }
}

/// Writes at once, after whatever a program has printed to the same stream.
pub(super) struct Terminal;

impl Console for Terminal {
    fn is_terminal(&self, stream: Stream) -> bool {
        Buffered.is_terminal(stream)
    }

    fn write_line(&self, stream: Stream, line: &str) -> std::io::Result<()> {
        process::flush(stream)?;
        match stream {
            Stream::Output => std::io::stdout().write_all(line.as_bytes()),
            Stream::Error => std::io::stderr().write_all(line.as_bytes()),
        }
    }
}

/// What reports call the file at `path`.
pub(super) fn name_of(path: &Path) -> Cow<'_, str> {
    if path == Path::new("-") { "<stdin>".into() } else { path.to_string_lossy() }
}

/// The file at `path`, or standard input for `-`.
pub(super) fn read_source(path: &Path, sources: &Sources) -> Result<Arc<Source>, Diagnostic> {
    let bytes = if path == Path::new("-") {
        let mut bytes = Vec::new();
        std::io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    let name = name_of(path);
    let unreadable = |cause| {
        Diagnostic::new("ReadFailed", format!("could not read {name}: {cause}"))
            .hint("check the path; `jaspr --help` lists the commands")
    };
    sources.add_bytes(&name, &bytes.map_err(unreadable)?)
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

pub(super) fn report(diagnostic: &Diagnostic, sources: &Sources) {
    // With standard error gone there is nobody left to tell.
    let _ = Terminal
        .write_line(Stream::Error, &(diagnostic.render(sources, has_colour(&std::io::stderr())) + "\n"));
}

/// Prints a diagnostic that is a command's result.
pub(super) fn print_report(diagnostic: &Diagnostic, sources: &Sources) {
    print_line(&diagnostic.render(sources, has_colour(&std::io::stdout())));
}

/// For a command whose exit status still tells the result if nobody reads its output.
pub(super) fn print_line(line: &str) {
    let _ = Terminal.write_line(Stream::Output, &format!("{line}\n"));
}

/// Reports input that cannot be used.
pub(super) fn refuse(diagnostic: &Diagnostic, sources: &Sources) -> Status {
    report(diagnostic, sources);
    Status::BadInput
}

/// Prints a fully resolved value as one line of JSON.
pub(super) fn print_json(value: &Value) -> Status {
    json_line(value)
        .map_or_else(|error| fail(&Diagnostic::of_thrown(&error.into())), |line| print_text(&(line + "\n")))
}

/// Prints whole lines. It is no failure if their reader has seen enough.
pub(super) fn print_text(text: &str) -> Status {
    match Terminal.write_line(Stream::Output, text) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            fail(&Diagnostic::new("WriteFailed", format!("could not write the result: {cause}")))
        }
        _ => Status::Success,
    }
}

/// Reports a failure that has no place.
pub(super) fn fail(diagnostic: &Diagnostic) -> Status {
    report(diagnostic, &Sources::default());
    Status::Failure
}
