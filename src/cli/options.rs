//! The options that every subcommand takes.

use std::path::PathBuf;
use std::time::Duration;

use super::Status;
use super::confining::Confining;
use super::printing::misuse;
use super::scheduling::Scheduling;
use super::units::parse_time;
use crate::engine::DEFAULT_GRACE;
use crate::tools::explore::{Sweep, local_runtime};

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
    /// Write a flame graph of where the time went, as SVG, or as text if FILE ends in .folded
    #[arg(long, global = true, value_name = "FILE")]
    pub(super) profile: Option<PathBuf>,
    /// Show no warnings of code that is legal but probably a mistake
    #[arg(long, global = true)]
    pub(super) no_warnings: bool,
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

    /// What `--explore count` asks for.
    pub(super) fn sweep(&self, count: u64) -> Result<Sweep, Status> {
        if self.scheduling.switches.is_some() {
            return Err(misuse(
                "--switches replays one run, and --explore tries many",
                "leave one of them out",
            ));
        }
        let first = self.scheduling.seed.unwrap_or(0);
        let Some(last) = first.checked_add(count - 1) else {
            return Err(misuse(
                &format!("there are no seeds past {}", u64::MAX),
                "start from a lower --seed",
            ));
        };
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        // Memory is counted for the whole process, so each run must have it to itself.
        let threads = if self.confining.max_memory.is_some() { Some(1) } else { self.threads };
        Ok(Sweep { seeds: first..=last, threads: threads.map_or_else(cores, usize::from) })
    }
}

pub(super) fn no_threads(cause: std::io::Error) -> Status {
    misuse(&format!("could not start the worker threads: {cause}"), "ask for fewer with --threads")
}
