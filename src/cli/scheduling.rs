//! The options that choose a schedule or a range of seeds, and the progress of exploring one.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::Status;
use super::console::Terminal;
use super::printing::misuse;
use super::units::parse_milliseconds;
use crate::runtime::{Schedule, Script, Seeded, Sightings};
use crate::syntax::Diagnostic;
use crate::tools::explore::Sweep;
use crate::vm::{Console, Stream};

pub(super) const MAY_NOT_REPLAY: &str = "real I/O took part, so this run may not replay";

#[derive(clap::Args)]
pub(super) struct Scheduling {
    /// Run under the deterministic scheduler, on a virtual clock; 0 is left-to-right order
    #[arg(long, global = true, value_name = "N")]
    pub(super) seed: Option<u64>,
    /// Replay a shrunk run: the list that --explore printed, such as 3:1,8:2, or none
    #[arg(long, global = true, value_name = "LIST", value_parser = Script::from_str)]
    pub(super) switches: Option<Script>,
    /// Under a seed, let any timer be late and any fiber stall by up to so many milliseconds
    #[arg(long, global = true, value_name = "MS", value_parser = parse_milliseconds)]
    pub(super) jitter: Option<Duration>,
    /// Simulate sockets, HTTP, files and SQLite in a seeded run, with the hosts and faults of jaspr.sim
    #[arg(long, global = true)]
    pub(super) simulate: bool,
    /// Stop a seeded run after so many calls [default with eval --explore: up to 64000000]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) max_calls: Option<u64>,
    /// Write fibers and messages as a web page (.html), a Mermaid diagram (.mmd) or else Chrome trace events
    #[arg(long, global = true, value_name = "FILE")]
    pub(super) trace: Option<PathBuf>,
}

impl Scheduling {
    /// The schedule that was asked for, if any was.
    pub(super) fn schedule(&self) -> Option<Schedule> {
        (self.seed.is_some() || self.switches.is_some() || self.simulate)
            .then(|| Schedule { script: self.switches.clone(), ..self.of_seed(self.seed.unwrap_or(0)) })
    }

    pub(super) fn of_seed(&self, seed: u64) -> Schedule {
        Schedule { seed, script: None, jitter: self.jitter.unwrap_or_default(), simulates: self.simulate }
    }

    /// For a single run. `--jitter` would do nothing on the real scheduler, or in the plain order.
    pub(super) fn check_jitter(&self) -> Result<(), Status> {
        if self.jitter.is_some() && self.seed.is_none() && self.switches.is_none() {
            return Err(misuse(
                "--jitter delays the steps of a seeded run",
                "add --explore 1000, or --seed 1",
            ));
        }
        Ok(())
    }

    pub(super) fn scheduler(&self, schedule: &Schedule) -> Arc<Seeded> {
        let scheduler = Seeded::new(schedule);
        scheduler.limit_calls(self.max_calls.unwrap_or(u64::MAX));
        scheduler
    }
}

pub(super) fn note_outside() {
    let _ = Terminal.write_line(Stream::Error, &format!("note: {MAY_NOT_REPLAY}\n"));
}

/// A stale replay command that passes must not look like a fix. `run` says what ran.
pub(super) fn warn_of_unfollowed(scheduler: &Seeded, run: &str) {
    let unfollowed = scheduler.unfollowed();
    if let Some(first) = unfollowed.first() {
        let more =
            if unfollowed.len() > 1 { format!(" and {} more", unfollowed.len() - 1) } else { String::new() };
        let warning = format!(
            "warning: {run} has no choice that fits {first}{more} of --switches, so this is not the run that was reported\n\
             hint: a list belongs to one program and its options; after a change, explore again\n"
        );
        let _ = Terminal.write_line(Stream::Error, &warning);
    }
}

pub(super) fn out_of_calls() -> Diagnostic {
    Diagnostic::new("LimitExceeded", "the run made all the calls that --max-calls allows")
        .hint("look for a loop that never ends, or allow more")
}

/// The report on the calls of `jaspr.sim.sometimes!` that no run has satisfied, if there are any.
pub(super) fn unseen(sightings: &Sightings) -> Option<Diagnostic> {
    let mut missed = sightings.missed();
    let (label, place) = missed.next()?;
    let report =
        Diagnostic::new("TestFailed", format!("`jaspr.sim.sometimes!` saw {label:?} in no run")).at(place);
    let report =
        missed.fold(report, |report, (label, place)| report.related(place, format!("nor {label:?}")));
    Some(report.hint("explore more seeds, or change the test so that this case can happen"))
}

/// A line that counts seeds, if standard error is a terminal. It is wiped when this is dropped.
pub(super) struct Progress {
    total: u64,
    unit: &'static str,
    width: usize,
}

impl Progress {
    pub(super) fn of(sweep: &Sweep) -> Progress {
        Progress { total: sweep.count(), unit: "seeds", width: 0 }
    }

    pub(super) fn of_runs(total: u64) -> Progress {
        Progress { total, unit: "runs at most", width: 0 }
    }

    pub(super) fn show(&mut self, begun: u64) {
        if io::stderr().is_terminal() {
            let line = format!("exploring: {begun} of {} {}", self.total, self.unit);
            self.width = line.len();
            let _ = write!(io::stderr(), "\r{line}");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.width > 0 {
            let _ = write!(io::stderr(), "\r{:1$}\r", "", self.width);
        }
    }
}
