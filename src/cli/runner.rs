//! Runs one test as the options of `jaspr test` ask: in real time, on one schedule, or under many seeds.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use tokio::runtime::Runtime;

use super::Status;
use super::options::no_threads;
use super::process::watch_time;
use super::scheduling::{Progress, Scheduling, out_of_calls};
use crate::module::{Program, Test};
use crate::runtime::{Pool, Schedule, Seeded, Switch};
use crate::tools::explore::{Replay, Story, Sweep, explain};
use crate::tools::testing::{Failure, TestChecks, TestLimits, TestRun, run_test};

pub(super) enum Mode {
    RealTime,
    Once(Schedule),
    Explore(Sweep),
}

pub(super) struct Runner<'a> {
    pub(super) mode: Mode,
    pub(super) tokio: Runtime,
    pub(super) scheduling: &'a Scheduling,
    pub(super) limits: &'a TestLimits,
    pub(super) fails_leaks: bool,
}

pub(super) struct Finding {
    pub(super) test_run: TestRun,
    /// The schedule that gave `test_run`, unless it was left to the default.
    pub(super) schedule: Option<Schedule>,
    /// Switches with which the seed fails alike. The story is then that of the run with these.
    pub(super) shrunk: Option<Vec<Switch>>,
    pub(super) story: Option<Story>,
    pub(super) met_outside: bool,
}

/// A test, and what its story is called.
pub(super) struct Subject<'a> {
    pub(super) program: &'a Program,
    pub(super) test: &'a Test,
    pub(super) title: String,
}

impl Runner<'_> {
    pub(super) fn run(&self, subject: &Subject) -> Result<Finding, Status> {
        let is_traced = self.scheduling.trace.is_some();
        Ok(match &self.mode {
            Mode::RealTime => {
                let scheduler = Pool::new(self.tokio.handle().clone());
                let _watchdog = watch_time(&self.limits.confinement.limits);
                let run =
                    run_test(subject.program, subject.test, scheduler, self.limits, self.checks(is_traced));
                self.finding(subject, self.tokio.block_on(run))
            }
            Mode::Once(schedule) => {
                // Whoever names a schedule is looking into a failure, and gets its timeline.
                let named = self.scheduling.schedule();
                let scheduler = self.scheduling.scheduler(schedule);
                let finding = self.run_on(scheduler, subject, is_traced || named.is_some(), &self.tokio);
                Finding { schedule: named, ..finding }
            }
            Mode::Explore(sweep) => self.explore(sweep, subject)?,
        })
    }

    fn explore(&self, sweep: &Sweep, subject: &Subject) -> Result<Finding, Status> {
        let first = parking_lot::Mutex::new(None);
        let met_outside = AtomicBool::new(false);
        let run = |seed, tokio: &Runtime| {
            let is_first = seed == *sweep.seeds.start();
            let scheduler = self.scheduling.scheduler(&Schedule::of_seed(seed));
            let finding = self.run_on(scheduler, subject, is_first && self.scheduling.trace.is_some(), tokio);
            met_outside.fetch_or(finding.met_outside, Relaxed);
            if finding.test_run.failure.is_some() {
                return Some(finding);
            } else if is_first {
                *first.lock() = Some(finding);
            }
            None
        };
        let mut progress = Progress::of(sweep);
        let failed = sweep.find(run, move |begun| progress.show(begun));
        let Some((seed, mut finding)) = failed.map_err(no_threads)? else {
            let first = first.into_inner().expect("the first seed has run, and passed");
            return Ok(Finding { met_outside: met_outside.into_inner(), ..first });
        };
        finding.schedule = Some(Schedule::of_seed(seed));
        // A run that was cut off in real time would stop elsewhere each time, and take as long.
        let failure = finding
            .test_run
            .failure
            .as_ref()
            .filter(|failure| !matches!(failure, Failure::OutOfTime(_) | Failure::Overtime(_)));
        let replay = |scheduler: Arc<Seeded>, is_traced| {
            scheduler.limit_calls(self.scheduling.max_calls.unwrap_or(u64::MAX));
            let Finding { test_run, story, .. } = self.run_on(scheduler, subject, is_traced, &self.tokio);
            let fails_alike =
                test_run.failure.as_ref().zip(failure).is_some_and(|(new, old)| new.is_like(old));
            Replay { fails_alike, story }
        };
        if let Some(explanation) = failure.and_then(|_| explain(seed, replay)) {
            (finding.shrunk, finding.story) = (explanation.switches, Some(explanation.story));
        }
        Ok(finding)
    }

    fn run_on(&self, scheduler: Arc<Seeded>, subject: &Subject, is_traced: bool, tokio: &Runtime) -> Finding {
        let Subject { program, test, .. } = subject;
        let _watchdog = watch_time(&self.limits.confinement.limits);
        let mut test_run =
            tokio.block_on(run_test(program, test, scheduler.clone(), self.limits, self.checks(is_traced)));
        if scheduler.is_exhausted() {
            test_run.failure = Some(Failure::Throw(out_of_calls().at(test.place)));
        }
        Finding { met_outside: scheduler.met_outside(), ..self.finding(subject, test_run) }
    }

    fn checks(&self, is_traced: bool) -> TestChecks {
        TestChecks { is_traced, fails_leaks: self.fails_leaks }
    }

    fn finding(&self, subject: &Subject, mut test_run: TestRun) -> Finding {
        let trace =
            test_run.trace.take().filter(|_| test_run.failure.is_some() || self.scheduling.trace.is_some());
        let story = trace.map(|trace| Story::new(&subject.title, trace, &subject.program.sources));
        Finding { test_run, schedule: None, shrunk: None, story, met_outside: false }
    }
}
