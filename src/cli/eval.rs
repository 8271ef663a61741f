//! `jaspr eval`.

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::Status;
use super::scheduling::{find_seed, misuse, note_outside, sweep};
use super::session::{Options, Session, load, no_threads, print_json, print_text, refuse};
use crate::engine::{Ending, Engine};
use crate::explore::{Outcome, Outcomes};
use crate::runtime::Schedule;
use crate::syntax::{Sources, read};
use crate::value::{Place, Value};
use crate::vm::{Console, Stream};

/// What one explored run may spend before it counts as endless: a second or so.
const DEFAULT_MAX_CALLS: u64 = 64_000_000;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The expression, or - for standard input
    #[arg(value_name = "EXPR", allow_negative_numbers = true)]
    expression: String,
    /// Run under N seeds, and print one line of JSON for each distinct outcome
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    explore: Option<u64>,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    if let Some(count) = arguments.explore {
        return Ok(explore(arguments.expression, count, options)?.into());
    }
    let session = Session::new(options)?;
    let (form, place) = read_expression(arguments.expression, session.engine.sources())?;
    let program = session.engine.modules.declare_script(form, place);
    Ok(session.run(program, print_json))
}

fn read_expression(expression: String, sources: &Sources) -> Result<(Value, Place), Status> {
    let source = match expression.as_str() {
        "-" => load(Path::new("-"), sources)?,
        _ => sources.add("<expression>", expression).map_err(|error| refuse(&error, sources))?,
    };
    Ok((read(&source).map_err(|error| refuse(&error, sources))?, source.place(0)))
}

fn explore(expression: String, count: u64, options: &Options) -> Result<Status, Status> {
    let (sweep, scheduling) = (sweep(count, options)?, &options.scheduling);
    if scheduling.trace.is_some() {
        let why = "--trace records one run, and --explore tries many";
        return Err(misuse(why, "explore first, then trace one of the seeds with --seed"));
    }
    let sources = Arc::default();
    let (form, place) = read_expression(expression, &sources)?;
    let (outcomes, met_outside) = (Outcomes::default(), AtomicBool::new(false));
    let searched = find_seed(&sweep, |seed, tokio| {
        let scheduler = scheduling.scheduler(&Schedule::of_seed(seed));
        scheduler.limit_calls(scheduling.max_calls.unwrap_or(DEFAULT_MAX_CALLS));
        let output = Output::default();
        let mut engine = Engine::with_sources(scheduler.clone(), Box::new(output.clone()), sources.clone());
        engine.grace = options.grace();
        let ending = tokio.block_on(engine.run(engine.modules.declare_script(form.clone(), place)));
        let output = std::mem::take(&mut *output.0.lock());
        let outcome = match ending {
            _ if scheduler.is_exhausted() => Outcome::limit(output),
            Ending::Value(value) => Outcome::value(&value, output),
            Ending::Exit(status) => Outcome::exit(status, output),
            Ending::Throw(_) => Outcome::throw(engine.thrown().unwrap_or(&Value::Null), output),
            Ending::Deadlock(_) => Outcome::deadlock(output),
        };
        outcomes.add(outcome, seed);
        met_outside.fetch_or(scheduler.met_outside(), Relaxed);
        None::<()>
    });
    searched.map_err(no_threads)?;
    if met_outside.into_inner() {
        note_outside();
    }
    Ok(print_text(&outcomes.into_lines().map(|line| line + "\n").collect::<String>()))
}

/// Keeps a run's standard output, and drops its standard error.
#[derive(Clone, Default)]
struct Output(Arc<Mutex<String>>);

impl Console for Output {
    fn write_line(&self, stream: Stream, line: &str) -> std::io::Result<()> {
        if stream == Stream::Output {
            self.0.lock().push_str(line);
        }
        Ok(())
    }
}
