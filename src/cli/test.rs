//! `jaspr test`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use super::Status;
use super::discovery::{Found, discover};
use super::session::{Options, name_of, parse_limit, print_line, print_report, report};
use super::verdict::{describe_failure, label, print_output};
use crate::engine::{Limits, run_test};
use crate::module::Test;
use crate::syntax::{Diagnostic, Location, Sources};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Files and folders to look in
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// Run only tests with this in their name, or the one at FILE:LINE
    #[arg(long, value_name = "TEXT")]
    filter: Option<String>,
    /// Seconds that each test gets
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_limit)]
    timeout: Duration,
}

#[derive(Default)]
struct Tally {
    passed: usize,
    failed: usize,
    /// Files that did not load.
    broken: usize,
    filtered_out: usize,
}

pub(super) fn run(arguments: Arguments, options: &Options) -> Result<ExitCode, Status> {
    let tokio = options.tokio()?;
    let limits = Limits { time: arguments.timeout, grace: options.grace() };
    let mut tally = Tally::default();
    for Found { path, sources, program } in discover(&arguments.paths) {
        let program = match program {
            Ok(program) => program,
            Err(error) => {
                tally.broken += 1;
                print_line(&format!("FAILED {}", name_of(&path)));
                report(&error, &sources);
                continue;
            }
        };
        for test in &program.tests {
            if arguments.filter.as_ref().is_some_and(|filter| !is_selected(test, filter, &sources)) {
                tally.filtered_out += 1;
                continue;
            }
            let trial = tokio.block_on(run_test(&program, test, options.scheduler(&tokio), limits));
            let Some(failure) = &trial.failure else {
                tally.passed += 1;
                continue;
            };
            tally.failed += 1;
            print_line(&format!("FAILED {}", label(test, &sources)));
            print_report(&describe_failure(failure, test, limits), &sources);
            print_output(&trial.printed);
            print_line("");
        }
    }
    // A thread may still be in a long native of a test that ran out of time.
    tokio.shutdown_background();
    Ok(tally.conclude().into())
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
        print_line(&format!("{} passed, {failed} failed", self.passed));
        match self {
            Tally { broken: 1.., .. } => Status::BadInput,
            Tally { passed: 1.., failed: 0, .. } => Status::Success,
            _ => Status::Failure,
        }
    }
}
