//! Setting up an engine as the options say, and running a program in it to an exit status.

use std::process::ExitCode;
use std::sync::Arc;

use super::console::Buffered;
use super::language::Language;
use super::options::Options;
use super::output_file::OutputFile;
use super::printing::{fail, misuse, report};
use super::scheduling::{note_outside, out_of_calls, warn_of_unfollowed};
use super::warnings::{self, Moment};
use super::{Status, process};
use crate::engine::{Ending, Engine, Unfinished};
use crate::module::Declared;
use crate::runtime::{Pool, Scheduler, Seeded};
use crate::syntax::{Diagnostic, Sources};
use crate::tools::checking::warnings::Warning;
use crate::tools::explore::Story;
use crate::value::{ModuleId, Value};
use crate::vm::Console;

/// An engine on its own tokio runtime.
pub(super) struct Session {
    pub(super) engine: Engine,
    tokio: tokio::runtime::Runtime,
    seeded: Option<Arc<Seeded>>,
    trace: Option<OutputFile>,
    warns_at: Moment,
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
        scheduling.check_jitter()?;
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
        Ok(Session {
            engine,
            tokio,
            seeded,
            trace,
            warns_at: Moment::of(options),
            language: Language::default(),
        })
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
    pub(super) fn run(
        self,
        module: Declared,
        find_warnings: impl Fn() -> Vec<Warning>,
        use_value: impl FnOnce(&Value) -> Status,
    ) -> ExitCode {
        process::take_signals(self.engine.grace);
        let code = self.run_until(module, find_warnings, std::future::pending(), use_value);
        self.leave(code)
    }

    /// As [`run`](Self::run), for a program with no value that `run` starts, sees through and winds up.
    pub(super) fn run_with(
        self,
        module: ModuleId,
        run: impl Future<Output = (Ending, Unfinished)>,
        find_warnings: impl Fn() -> Vec<Warning>,
    ) -> ExitCode {
        process::take_signals(self.engine.grace);
        let supervised = process::supervise(&self.engine, module, run, std::future::pending());
        let code = self.see_through(supervised, find_warnings, |_| Status::Success);
        self.leave(code)
    }

    fn leave(self, code: ExitCode) -> ExitCode {
        // The process is about to end. Freeing a large heap first, or joining a busy thread, only delays that.
        std::mem::forget(self);
        process::own_up_to_losses(code)
    }

    /// Runs a program until it ends, which a signal or `stop` can ask it to.
    pub(super) fn run_until(
        &self,
        module: Declared,
        find_warnings: impl Fn() -> Vec<Warning>,
        stop: impl Future<Output = ()>,
        use_value: impl FnOnce(&Value) -> Status,
    ) -> ExitCode {
        let supervised = process::supervise(&self.engine, module.id, self.engine.run_stoppable(module), stop);
        self.see_through(supervised, find_warnings, use_value)
    }

    fn see_through(
        &self,
        program: impl Future<Output = Ending>,
        find_warnings: impl Fn() -> Vec<Warning>,
        use_value: impl FnOnce(&Value) -> Status,
    ) -> ExitCode {
        let warn_at = |moment| {
            if self.warns_at == moment && self.language.0.is_none() {
                warnings::show(&find_warnings(), self.engine.sources());
            }
        };
        warn_at(Moment::Start);
        let watchdog = process::watch_time(self.engine.limits());
        let ending = self.tokio.block_on(program);
        let failure = |diagnostic: &Diagnostic, status: Status| {
            report(diagnostic, self.engine.sources());
            status.into()
        };
        let is_exhausted = self.seeded.as_ref().is_some_and(|seeded| seeded.is_exhausted());
        let mut code = match &ending {
            _ if is_exhausted => fail(&out_of_calls()).into(),
            Ending::Value(value) => use_value(value).into(),
            Ending::Exit(status) => ExitCode::from(*status),
            Ending::Throw(diagnostic) => {
                let reworded = self.language.reword(diagnostic, self.engine.thrown(), self.engine.sources());
                failure(&reworded, Status::Failure)
            }
            Ending::Deadlock(diagnostic) => failure(diagnostic, Status::Deadlock),
        };
        if self.seeded.as_ref().is_some_and(|seeded| seeded.met_outside()) {
            note_outside();
        }
        self.seeded.iter().for_each(|seeded| warn_of_unfollowed(seeded, "the program"));
        if let Err(status) = self.write_trace()
            && code == ExitCode::SUCCESS
        {
            code = status.into();
        }
        // The search must not count as the program's time, which could change the exit status.
        drop(watchdog);
        if is_exhausted || matches!(ending, Ending::Throw(_) | Ending::Deadlock(_)) {
            warn_at(Moment::Failure);
        }
        code
    }
}
