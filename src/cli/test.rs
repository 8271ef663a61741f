//! `jaspr test`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use super::Status;
use super::discovery::{Found, discover};
use super::input::name_of;
use super::options::Options;
use super::output_file::OutputFile;
use super::printing::{misuse, print_line, print_report, report};
use super::process::take_fatal_signals;
use super::runner::{Finding, Mode, Runner, Subject};
use super::scheduling::MAY_NOT_REPLAY;
use super::units::parse_limit;
use super::verdict::{describe_coverage, describe_failure, describe_output, describe_story, label};
use super::warnings::{Denial, Shown};
use crate::module::Test;
use crate::runtime::{Schedule, Script};
use crate::syntax::{Diagnostic, Location, Sources};
use crate::tools::explore::{Case, Exhaustive, write_junit};
use crate::tools::testing::TestLimits;
use crate::vm::Limits;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Files and folders to look in
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Run only tests with this in their name, or the one at FILE:LINE
    #[arg(long, value_name = "TEXT")]
    filter: Option<String>,
    /// Seconds that each test gets, in real time [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = parse_limit)]
    timeout: Option<Duration>,
    /// Run each test under N seeds, and show the simplest schedule that fails
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    explore: Option<u64>,
    /// Try every distinct schedule of each test, in at most N runs [default: 100000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "100000")]
    #[arg(conflicts_with_all = ["explore", "real_time"])]
    exhaustive: Option<u64>,
    /// Use the production scheduler and the real clock, in place of seed 0
    #[arg(long)]
    real_time: bool,
    /// Fail a test that leaves fibers waiting
    #[arg(long)]
    leaks: bool,
    /// Write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    #[command(flatten)]
    denial: Denial,
}

#[derive(Default)]
struct Tally {
    passed: usize,
    failed: usize,
    /// Files that did not load.
    broken: usize,
    filtered_out: usize,
    /// Warnings, under `--deny-warnings`.
    denied: usize,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let (mode, scheduling) = (mode(&arguments, options)?, &options.scheduling);
    let (denies_warnings, mut warned) = (arguments.denial.applies(options)?, Shown::default());
    let trace = OutputFile::open("--trace", scheduling.trace.as_deref())?;
    let junit = OutputFile::open("--junit", arguments.junit.as_deref())?;
    let tokio = options.tokio(!arguments.real_time)?;
    take_fatal_signals(true);
    // A time limit takes its place.
    let default_timeout = DEFAULT_TIMEOUT.saturating_add(options.confining.time_limit.unwrap_or_default());
    let limits = &TestLimits {
        confinement: options.confining.confinement(),
        time: arguments.timeout.unwrap_or(default_timeout),
        grace: options.grace(),
    };
    let runner = Runner { mode, tokio, scheduling, limits, fails_leaks: arguments.leaks };
    let (mut tally, mut cases, mut stories) = (Tally::default(), Vec::new(), Vec::new());
    for Found { path, sources, program } in discover(&arguments.paths, &options.confining) {
        let file = name_of(&path).into_owned();
        let program = match program {
            Ok(program) => program,
            Err(error) => {
                tally.broken += 1;
                print_line(&format!("FAILED {file}"));
                report(&error, &sources);
                let failure = Some((error.message.clone(), error.render(&sources, false)));
                cases.push(Case { name: file.clone(), file, failure, ..Case::default() });
                continue;
            }
        };
        if !options.no_warnings {
            warned.show_new(&program);
        }
        for test in &program.tests {
            if arguments.filter.as_ref().is_some_and(|filter| !is_selected(test, filter, &sources)) {
                tally.filtered_out += 1;
                continue;
            }
            let (subject, start) =
                (Subject { program: &program, test, title: label(test, &sources) }, Instant::now());
            let mut finding = runner.run(&subject)?;
            let failure = finding.test_run.failure.as_ref().map(|failure| {
                let command = || replay_command(&subject, &path, &arguments, options);
                announce(&describe_failure(failure, test, limits), &finding, &subject, command)
            });
            let names_seeds = scheduling.schedule().is_some() || arguments.explore.is_some();
            if let Some(coverage) = &finding.coverage {
                describe_coverage(coverage, &subject.title).iter().for_each(|line| print_line(line));
            } else if failure.is_none() && finding.met_outside && names_seeds {
                print_line(&format!("passed {}\nnote: {MAY_NOT_REPLAY}\n", subject.title));
            }
            if let Some((story, failure)) = finding.story.as_mut().zip(finding.test_run.failure.as_ref()) {
                story.failure = Some(summary(&describe_failure(failure, test, limits)));
            }
            *(if failure.is_some() { &mut tally.failed } else { &mut tally.passed }) += 1;
            if junit.is_some() {
                let name = short_name(test).map_or(subject.title, String::from);
                let output = finding.test_run.printed.lines.into_iter().collect();
                cases.push(Case { file: file.clone(), name, time: start.elapsed(), failure, output });
            }
            stories.extend(finding.story.filter(|_| trace.is_some()));
        }
    }
    // A thread may still be in a long native of a test that ran out of time.
    runner.tokio.shutdown_background();
    let traced = trace.map_or(Ok(()), |file| file.write_trace(&stories));
    let reported = junit.map_or(Ok(()), |file| file.write(|writer| write_junit(&cases, writer)));
    tally.denied = if denies_warnings { warned.count() } else { 0 };
    let status = tally.conclude();
    traced.and(reported).map(|()| status.into())
}

fn mode(arguments: &Arguments, options: &Options) -> Result<Mode, Status> {
    let scheduling = &options.scheduling;
    let is_seeded = scheduling.schedule().is_some()
        || arguments.explore.is_some()
        || scheduling.max_calls.is_some()
        || scheduling.jitter.is_some();
    match (arguments.real_time, arguments.explore, arguments.exhaustive) {
        (true, ..) if is_seeded => Err(misuse(
            "--real-time cannot be used with --seed, --switches, --explore, --jitter, --simulate or --max-calls",
            "those need the deterministic scheduler; leave out --real-time",
        )),
        (true, ..) => Ok(Mode::RealTime),
        (_, Some(count), _) => options.sweep(count).map(Mode::Explore),
        (.., Some(_)) if scheduling.switches.is_some() || scheduling.jitter.is_some() => Err(misuse(
            "--exhaustive cannot be used with --switches or --jitter",
            "--switches replays one run, and there are too many delays to try them all; use --explore with --jitter",
        )),
        (.., Some(_)) if scheduling.simulate => Err(misuse(
            "--exhaustive cannot be used with --simulate",
            "simulated I/O has too many orders to try them all; use --explore",
        )),
        (.., Some(_)) if let Some(count) = arguments.paths.iter().find_map(|path| misplaced_count(path)) => {
            Err(misuse(
                &format!("there is no file named {count}"),
                &format!("to allow so many runs, write --exhaustive={count}"),
            ))
        }
        (.., Some(max_runs)) => {
            // Whether a limit is reached depends on the order of all steps.
            let limits = options.confining.confinement().limits;
            let is_limited = limits.memory.is_some() || limits.fibers != Limits::default().fibers;
            let reduces = !is_limited && scheduling.max_calls.is_none();
            Ok(Mode::Exhaust(Exhaustive { seed: scheduling.seed.unwrap_or(0), max_runs, reduces }))
        }
        _ => scheduling.check_jitter().map(|()| Mode::Once(scheduling.schedule().unwrap_or_default())),
    }
}

/// The number in `--exhaustive 100`, which is taken for a path.
fn misplaced_count(path: &Path) -> Option<u64> {
    path.to_str()?.parse().ok().filter(|_| !path.exists())
}

/// A failure without its source, for the top of a trace.
fn summary(failure: &Diagnostic) -> String {
    [&[format!("{}: {}", failure.kind, failure.message)], &failure.notes[..]].concat().join("\n")
}

/// Prints a failure. Gives its sentence and its report, without colour or the test's output.
fn announce(
    failure: &Diagnostic,
    finding: &Finding,
    subject: &Subject,
    rest_of_command: impl Fn() -> String,
) -> (String, String) {
    let command = |seed: u64, script: Option<&Script>| {
        let switches = script.map(|script| format!(" --switches {script}"));
        format!("jaspr test --seed {seed}{} {}", switches.unwrap_or_default(), rest_of_command())
    };
    let (mut before, mut after) = (Vec::new(), describe_story(finding));
    if let Some(Schedule { seed, script, .. }) = &finding.schedule {
        before.push(format!("replay: {}", command(*seed, script.as_ref())));
        after.extend(
            finding.shrunk.iter().map(|shrunk| format!("replay shrunk: {}", command(*seed, Some(shrunk)))),
        );
    }
    after.extend(finding.met_outside.then(|| format!("note: {MAY_NOT_REPLAY}")));

    let sources = &subject.program.sources;
    print_line(&format!("FAILED {}", subject.title));
    before.iter().for_each(|line| print_line(line));
    print_report(failure, sources);
    describe_output(&finding.test_run.printed).iter().chain(&after).for_each(|line| print_line(line));
    print_line("");
    (failure.message.clone(), [before, vec![failure.render(sources, false)], after].concat().join("\n"))
}

/// The words, quoted for a shell, that run this test alone and on the same limits.
fn replay_command(subject: &Subject, path: &Path, arguments: &Arguments, options: &Options) -> String {
    let Subject { program, test, .. } = subject;
    let selects_it_alone = |filter: &&str| {
        !filter.contains(char::is_control)
            && is_selected(test, filter, &program.sources)
            && program.tests.iter().filter(|other| is_selected(other, filter, &program.sources)).count() == 1
    };
    let location = || program.sources.locate(test.place).map(|location| location.to_string());
    let filter =
        short_name(test).filter(selects_it_alone).map(String::from).or_else(location).unwrap_or_default();
    // Only a NUL cannot be quoted, and neither a path nor such a name has one.
    let quote = |word: &str| shlex::try_quote(word).unwrap_or_default().into_owned();
    let mut words = Vec::from_iter(options.scheduling.simulate.then(|| "--simulate".to_owned()));
    words.extend(arguments.leaks.then(|| "--leaks".to_owned()));
    words.extend(arguments.timeout.map(|time| format!("--timeout {}", time.as_secs_f64())));
    words.extend(options.grace.map(|time| format!("--grace {}", time.as_secs_f64())));
    words.extend(options.scheduling.max_calls.map(|calls| format!("--max-calls {calls}")));
    words.extend(options.scheduling.jitter.map(|time| format!("--jitter {}", time.as_nanos() as f64 / 1e6)));
    words.extend(options.confining.words());
    words.push(format!("--filter{}{}", if filter.starts_with('-') { '=' } else { ' ' }, quote(&filter)));
    let path = path.to_string_lossy();
    words.extend((path.starts_with('-') && path != "-").then(|| "--".to_owned()));
    words.push(quote(&path));
    words.join(" ")
}

/// The name of a `test.` definition, without that.
fn short_name(test: &Test) -> Option<&str> {
    test.key.as_ref()?.as_str().strip_prefix("test.")
}

/// An example's name is its code.
fn is_selected(test: &Test, filter: &str, sources: &Sources) -> bool {
    let is_named = match &test.key {
        Some(key) if filter.starts_with("test.") => key.as_str().contains(filter),
        Some(key) => key.as_str()["test.".len()..].contains(filter),
        None => sources.excerpt(test.place).is_some_and(|code| code.contains(filter)),
    };
    let is_located = |location: Location| {
        [format!("{}:{}", location.file, location.line), location.to_string()]
            .iter()
            .any(|whole| Path::new(whole).ends_with(filter))
    };
    is_named || sources.locate(test.place).is_some_and(is_located)
}

impl Tally {
    fn conclude(&self) -> Status {
        let failed = self.failed + self.broken;
        if self.passed + failed == 0 {
            let error = match self.filtered_out {
                0 => Diagnostic::new("", "no tests were found")
                    .hint("a test is a definition such as `test.adds: (= (+ 1 2) 3)`, or a quoted block in Markdown"),
                count => Diagnostic::new("", format!("no tests match the filter, of {count} found"))
                    .hint("the filter is a part of a test's name, or its FILE:LINE"),
            };
            report(&error, &Sources::default());
        }
        if self.denied > 0 {
            let error = Diagnostic::new("", "--deny-warnings was given, and there is a warning")
                .hint("correct the code, or put the comment `; allow KIND` beside it");
            report(&error, &Sources::default());
        }
        print_line(&format!("{} passed, {failed} failed", self.passed));
        match self {
            Tally { broken: 1.., .. } => Status::BadInput,
            Tally { passed: 1.., failed: 0, denied: 0, .. } => Status::Success,
            _ => Status::Failure,
        }
    }
}
