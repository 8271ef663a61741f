//! `jaspr eval`.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tokio::runtime::Runtime;

use super::Status;
use super::console::Terminal;
use super::input::load;
use super::language::{Choice, Language, print_guest_result};
use super::options::{Options, no_threads};
use super::printing::{Layout, misuse, print_text, refuse, report};
use super::process::watch_time;
use super::scheduling::{Progress, note_outside, unseen};
use super::session::Session;
use super::warnings::{self, Moment};
use crate::engine::{Ending, Engine};
use crate::guest::{self, Purpose};
use crate::runtime::Sightings;
use crate::syntax::{Sources, read};
use crate::tools::checking::warnings::of_expression;
use crate::tools::explore::{Allowance, Outcome, Outcomes, Sweep, rounds};
use crate::value::{Place, Value, from_json};
use crate::vm::{Console, Stream};

/// An explored run that prints more counts as endless, since all that it prints is kept in memory.
const MAX_OUTPUT_BYTES: usize = 64 << 20;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The expression, a file in a guest language, or - for standard input
    #[arg(value_name = "EXPR", allow_negative_numbers = true)]
    expression: String,
    /// Run under N seeds, and print one line of JSON for each distinct outcome
    #[arg(long, value_name = "N", conflicts_with_all = ["raw", "pretty", "quiet"], value_parser = clap::value_parser!(u64).range(1..))]
    explore: Option<u64>,
    #[command(flatten)]
    layout: Layout,
    /// Do not print the value
    #[arg(long, short, conflicts_with_all = ["raw", "pretty"])]
    quiet: bool,
    #[command(flatten)]
    language: Choice,
}

impl Arguments {
    /// The file to read, unless the expression is the source itself.
    fn file(&self) -> Option<&Path> {
        let path = Path::new(&self.expression);
        let is_guest = guest::of_file(&self.expression).is_some() && (self.is_like_path() || path.is_file());
        (path == "-" || is_guest).then_some(path)
    }

    /// Code may end as a file's name does, as `row = {kpc: 1}; row.kpc` shows, but then it has more in it.
    fn is_like_path(&self) -> bool {
        self.expression.chars().all(|character| character.is_alphanumeric() || "/._-+~".contains(character))
    }

    fn language(&self) -> Language {
        self.language.of_file(self.file().unwrap_or(Path::new("")))
    }

    fn read(&self, sources: &Sources) -> Result<(Value, Place), Status> {
        let name = &self.expression;
        if self.file().is_none() && self.is_like_path() && name.contains('.') && Path::new(name).is_file() {
            let note = format!("note: `{name}` is taken as an expression; for the file, give `- < {name}`\n");
            // With standard error gone there is nobody left to tell.
            let _ = Terminal.write_line(Stream::Error, &note);
        }
        let source = match self.file() {
            Some(file) => load(file, sources)?,
            None => sources
                .add("<expression>", self.expression.clone())
                .map_err(|error| refuse(&error, sources))?,
        };
        let form = self.language().guest_form(&source, Purpose::Print).unwrap_or_else(|| read(&source));
        let place = if self.language().0.is_some() { Place::NONE } else { source.place(0) };
        Ok((form.map_err(|error| refuse(&error, sources))?, place))
    }
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    if let Some(count) = arguments.explore {
        return Ok(explore(&arguments, count, options)?.into());
    }
    let mut session = Session::new(options)?;
    session.language = arguments.language();
    let (is_guest, layout) = (session.language.0.is_some(), arguments.layout);
    let print = |value: &Value| match value.as_str().filter(|_| is_guest) {
        _ if arguments.quiet => Status::Success,
        None => layout.print(value),
        // A guest gives its result as a line, which need not be JSON.
        Some(line) => match (layout.raw || layout.pretty).then(|| from_json(line)) {
            Some(Ok(value)) => layout.print(&value),
            _ => print_guest_result(value),
        },
    };
    let (form, place) = arguments.read(session.engine.sources())?;
    let program = session.engine.modules.declare_script(form.clone(), place);
    let sources = session.engine.modules.sources.clone();
    Ok(session.run(program, || of_expression(&form, &sources), print))
}

fn explore(arguments: &Arguments, count: u64, options: &Options) -> Result<Status, Status> {
    let (sweep, scheduling) = (options.sweep(count)?, &options.scheduling);
    if scheduling.trace.is_some() {
        let why = "--trace records one run, and --explore tries many";
        return Err(misuse(why, "explore first, then trace one of the seeds with --seed"));
    }
    let sources = Arc::<Sources>::default();
    let ((form, place), is_guest) = (arguments.read(&sources)?, arguments.language().0.is_some());
    if Moment::of(options) == Moment::Start && !is_guest {
        warnings::show(&of_expression(&form, &sources), &sources);
    }
    let (outcomes, met_outside, allowance) =
        (Outcomes::default(), AtomicBool::new(false), Allowance::default());
    let sightings = Mutex::new(Sightings::default());
    let run = |seed, calls, tokio: &Runtime| {
        let scheduler = scheduling.scheduler(&scheduling.of_seed(seed));
        scheduler.limit_calls(calls);
        let console = Arc::new(Mutex::new(Output::default()));
        let mut engine = Engine::with_sources(
            scheduler.clone(),
            Box::new(console.clone()),
            sources.clone(),
            options.confining.confinement(),
        );
        engine.grace = options.grace();
        let _watchdog = watch_time(engine.limits());
        let ending = tokio.block_on(engine.run(engine.modules.declare_script(form.clone(), place)));
        let Output { text, is_full } = std::mem::take(&mut *console.lock());
        if scheduler.is_exhausted() {
            allowance.note_endless()
        } else {
            allowance.note_ended(scheduler.calls())
        }
        let outcome = match ending {
            _ if scheduler.is_exhausted() || is_full => Outcome::limit(&text),
            Ending::Value(line) if is_guest => {
                Outcome::value(&line.as_str().and_then(|line| from_json(line).ok()).unwrap_or(line), text)
            }
            Ending::Value(value) => Outcome::value(&value, text),
            Ending::Exit(status) => Outcome::exit(status, text),
            Ending::Throw(_) => Outcome::throw(engine.thrown().unwrap_or(&Value::Null), text),
            Ending::Deadlock(_) => Outcome::deadlock(text),
        };
        outcomes.add(outcome, seed);
        sightings.lock().add(&scheduler.take_sightings());
        met_outside.fetch_or(scheduler.met_outside(), Relaxed);
        None::<()>
    };
    let mut progress = Progress::of(&sweep);
    for seeds in rounds(sweep.seeds.clone()) {
        let (done, calls) =
            (seeds.start() - sweep.seeds.start(), scheduling.max_calls.unwrap_or(allowance.calls()));
        let round = Sweep { seeds, threads: sweep.threads };
        round
            .find(|seed, tokio| run(seed, calls, tokio), |begun| progress.show(done + begun))
            .map_err(no_threads)?;
    }
    drop(progress);
    if met_outside.into_inner() {
        note_outside();
    }
    let status = print_text(&outcomes.into_lines().map(|line| line + "\n").collect::<String>());
    let Some(missed) = unseen(&sightings.into_inner()) else { return Ok(status) };
    report(&missed, &sources);
    Ok(Status::Failure)
}

/// Keeps a run's standard output, and drops its standard error.
#[derive(Default)]
struct Output {
    text: String,
    is_full: bool,
}

impl Console for Arc<Mutex<Output>> {
    fn write_line(&self, stream: Stream, line: &str) -> std::io::Result<()> {
        let output = &mut *self.lock();
        if stream == Stream::Output && !output.is_full {
            output.text.push_str(line);
            output.is_full = output.text.len() > MAX_OUTPUT_BYTES;
        }
        Ok(())
    }
}
