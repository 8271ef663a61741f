//! The options that choose a schedule or a range of seeds, and the progress of exploring one.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::Arc;

use super::console::Terminal;
use crate::runtime::{Schedule, Seeded, Switch};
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
    #[arg(long, global = true, value_name = "LIST", value_parser = parse_switches)]
    pub(super) switches: Option<Switches>,
    /// Stop a seeded run after so many calls [default with eval --explore: up to 64000000]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) max_calls: Option<u64>,
    /// Write fibers and messages as Chrome trace events, or as a Mermaid diagram if FILE ends in .mmd
    #[arg(long, global = true, value_name = "FILE")]
    pub(super) trace: Option<PathBuf>,
}

#[derive(Clone)]
pub(super) struct Switches(Vec<Switch>);

fn parse_switches(text: &str) -> Result<Switches, &'static str> {
    if text == "none" {
        return Ok(Switches(Vec::new()));
    }
    let switches = text.split(',').map(|switch| switch.trim().parse()).collect::<Result<Vec<Switch>, _>>()?;
    if !switches.is_sorted_by(|one, next| one.decision < next.decision) {
        return Err("the numbers before the colons must increase, as in 3:1,8:2");
    }
    Ok(Switches(switches))
}

pub(super) fn switches_text(switches: &[Switch]) -> String {
    let texts: Vec<_> = switches.iter().map(Switch::to_string).collect();
    if texts.is_empty() { "none".to_owned() } else { texts.join(",") }
}

impl Scheduling {
    /// The schedule that was asked for, if any was.
    pub(super) fn schedule(&self) -> Option<Schedule> {
        let switches = self.switches.clone().map(|switches| switches.0);
        (self.seed.is_some() || switches.is_some())
            .then(|| Schedule { seed: self.seed.unwrap_or(0), switches })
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

pub(super) fn out_of_calls() -> Diagnostic {
    Diagnostic::new("LimitExceeded", "the run made all the calls that --max-calls allows")
        .hint("look for a loop that never ends, or allow more")
}

/// A line that counts seeds, if standard error is a terminal. It is wiped when this is dropped.
pub(super) struct Progress {
    total: u64,
    width: usize,
}

impl Progress {
    pub(super) fn of(sweep: &Sweep) -> Progress {
        Progress { total: sweep.count(), width: 0 }
    }

    pub(super) fn show(&mut self, begun: u64) {
        if io::stderr().is_terminal() {
            let line = format!("exploring: {begun} of {} seeds", self.total);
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
