//! Runs one test as the options of `jaspr test` ask: in real time, on one schedule, under many seeds, or
//! under every schedule.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tokio::runtime::Runtime;

use super::Status;
use super::options::no_threads;
use super::process::watch_time;
use super::scheduling::{Progress, Scheduling, out_of_calls, unseen, warn_of_unfollowed};
use crate::guest;
use crate::module::{Program, Test};
use crate::runtime::{Pool, Schedule, Script, Seeded, Sightings};
use crate::tools::explore::{Coverage, Exhaustive, Shrinker, Story, Sweep, Verdict};
use crate::tools::testing::{Failure, TestChecks, TestLimits, TestRun, expected_sightings, run_test};

/// The calls that the timeline of a test which ran out of time covers: some 60,000 steps.
const CALLS_OF_ENDLESS_STORY: u64 = 4_000_000;

/// The runs of an exhaustive search between two updates of its progress.
const RUNS_PER_PROGRESS: u64 = 512;

pub(super) enum Mode {
    RealTime,
    Once(Schedule),
    Explore(Sweep),
    Exhaust(Exhaustive),
}

pub(super) struct Runner<'a> {
    pub(super) mode: Mode,
    pub(super) tokio: Runtime,
    pub(super) scheduling: &'a Scheduling,
    pub(super) limits: &'a TestLimits,
    pub(super) fails_leaks: bool,
}

/// `test_run` and `story` are of one run: that of `shrunk` if there is one, and otherwise that of `schedule`.
pub(super) struct Finding {
    pub(super) test_run: TestRun,
    /// The schedule that failed, unless it was left to the default.
    pub(super) schedule: Option<Schedule>,
    /// A script with which its seed fails alike.
    pub(super) shrunk: Option<Script>,
    pub(super) story: Option<Story>,
    pub(super) met_outside: bool,
    /// Only after an exhaustive search that found no failure.
    pub(super) coverage: Option<Coverage>,
    calls: u64,
}

impl Finding {
    fn ran_out_of_time(&self) -> bool {
        matches!(self.test_run.failure, Some(Failure::OutOfTime(_) | Failure::Overtime(_)))
    }

    fn verdict_beside(&self, original: &Finding) -> Verdict {
        match (&self.test_run.failure, &original.test_run.failure) {
            (None, _) => Verdict::Passes,
            (Some(new), Some(old)) if new.is_like(old) => Verdict::FailsAlike,
            _ => Verdict::FailsOtherwise,
        }
    }

    /// For a search in which every run passed.
    fn judge_sightings(mut self, sightings: &Sightings) -> Finding {
        if let Some(report) = unseen(sightings) {
            (self.test_run.failure, self.story, self.coverage) = (Some(Failure::Unseen(report)), None, None);
            self.test_run.printed = Default::default();
        }
        self
    }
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
            Mode::Once(schedule) => self.once(schedule, subject),
            Mode::Explore(sweep) => self.explore(sweep, subject)?,
            Mode::Exhaust(search) => self.exhaust(search, subject),
        })
    }

    fn once(&self, schedule: &Schedule, subject: &Subject) -> Finding {
        // Whoever names a schedule is looking into a failure, and gets its timeline.
        let (named, scheduler) = (self.scheduling.schedule(), self.scheduling.scheduler(schedule));
        let is_traced = self.scheduling.trace.is_some() || named.is_some();
        let mut finding = self.run_on(scheduler.clone(), subject, is_traced, &self.tokio);
        warn_of_unfollowed(&scheduler, &subject.title);
        if finding.ran_out_of_time() {
            self.tell_of_endless_run(&mut finding, schedule, subject);
        } else if scheduler.is_exhausted() && !is_traced && !finding.met_outside {
            finding = self.traced(schedule, subject);
        } else if finding.test_run.failure.is_some() {
            self.mark_race(&mut finding, schedule, &scheduler, subject);
        }
        Finding { schedule: named, ..finding }
    }

    fn explore(&self, sweep: &Sweep, subject: &Subject) -> Result<Finding, Status> {
        let (first, sightings) = (Mutex::new(None), Mutex::new(expected_sightings(subject.test)));
        let met_outside = AtomicBool::new(false);
        let run = |seed, tokio: &Runtime| {
            let is_first = seed == *sweep.seeds.start();
            let scheduler = self.scheduling.scheduler(&self.scheduling.of_seed(seed));
            let finding =
                self.run_on(scheduler.clone(), subject, is_first && self.scheduling.trace.is_some(), tokio);
            met_outside.fetch_or(finding.met_outside, Relaxed);
            sightings.lock().add(&scheduler.take_sightings());
            if finding.test_run.failure.is_some() {
                return Some(finding);
            } else if is_first {
                *first.lock() = Some(finding);
            }
            None
        };
        let mut progress = Progress::of(sweep);
        let failed = sweep.find(run, move |begun| progress.show(begun));
        let Some((seed, finding)) = failed.map_err(no_threads)? else {
            let first = first.into_inner().expect("the first seed has run, and passed");
            return Ok(
                Finding { met_outside: met_outside.into_inner(), ..first }.judge_sightings(&sightings.lock())
            );
        };
        Ok(self.explain(finding, self.scheduling.of_seed(seed), subject))
    }

    fn exhaust(&self, search: &Exhaustive, subject: &Subject) -> Finding {
        // A guest's variables can be changed by steps that seem only to compute.
        let has_guest = subject.program.sources.names().iter().any(|name| guest::of_file(name).is_some());
        let search = Exhaustive { reduces: search.reduces && !has_guest, ..*search };
        let (mut first, mut sightings) = (None, expected_sightings(subject.test));
        let mut progress = Progress::of_runs(search.max_runs);
        let outcome = search.find(|scheduler, runs| {
            if runs % RUNS_PER_PROGRESS == RUNS_PER_PROGRESS - 1 {
                progress.show(runs);
            }
            let is_traced = first.is_none() && self.scheduling.trace.is_some();
            let finding = self.run_on(scheduler.clone(), subject, is_traced, &self.tokio);
            sightings.add(&scheduler.take_sightings());
            if finding.test_run.failure.is_some() {
                return Some(finding);
            }
            first.get_or_insert(finding);
            None
        });
        drop(progress);
        match outcome {
            Ok(coverage) => {
                let first = first.expect("a search makes at least one run");
                Finding { coverage: Some(coverage), ..first }.judge_sightings(&sightings)
            }
            Err(failed) => {
                let (schedule, finding) = *failed;
                self.explain(finding, schedule, subject)
            }
        }
    }

    /// From a run that failed under `schedule` to the simplest that fails in the same way, with its story.
    fn explain(&self, mut found: Finding, schedule: Schedule, subject: &Subject) -> Finding {
        if found.ran_out_of_time() {
            self.tell_of_endless_run(&mut found, &schedule, subject);
            return Finding { schedule: Some(schedule), ..found };
        }
        let original = self.scheduling.scheduler(&schedule);
        original.record();
        let again = self.run_on(original.clone(), subject, true, &self.tokio);
        if again.verdict_beside(&found) != Verdict::FailsAlike {
            return Finding { schedule: Some(schedule), ..found };
        }
        let judge = |scheduler| self.run_on(scheduler, subject, false, &self.tokio).verdict_beside(&found);
        let shrunk = Shrinker::new(&schedule, &original, judge).shrink();
        // The plain order is as simple as a run gets, but only a script has neighbours that could show a race.
        let needs_race = shrunk.is_none();
        let script = shrunk.or_else(|| (schedule.is_plain() && !again.met_outside).then(Script::default));
        let simplest = script.and_then(|script| {
            let simplest = schedule.with_script(script);
            let scheduler = self.scheduling.scheduler(&simplest);
            scheduler.limit_calls(if needs_race { CALLS_OF_ENDLESS_STORY } else { u64::MAX });
            let run = self.run_on(scheduler.clone(), subject, true, &self.tokio);
            let mut finding = Some(run).filter(|run| run.verdict_beside(&found) == Verdict::FailsAlike)?;
            self.mark_race(&mut finding, &simplest, &scheduler, subject);
            let has_race = finding.story.as_ref().is_some_and(Story::has_race);
            (has_race || !needs_race).then_some(Finding { shrunk: simplest.script, ..finding })
        });
        Finding { schedule: Some(schedule), ..simplest.unwrap_or(again) }
    }

    /// `finding` is the failure under `schedule`, and `original` the scheduler that it ran on.
    fn mark_race(&self, finding: &mut Finding, schedule: &Schedule, original: &Seeded, subject: &Subject) {
        let judge = |scheduler| self.run_on(scheduler, subject, false, &self.tokio).verdict_beside(finding);
        let script = schedule.script.as_ref().filter(|_| !original.met_outside() && !original.is_exhausted());
        let neighbour =
            script.and_then(|script| Shrinker::new(schedule, original, judge).passing_neighbour(script));
        let passing = neighbour.and_then(|script| self.traced(&schedule.with_script(script), subject).story);
        finding.story.iter_mut().zip(passing).for_each(|(story, passing)| story.mark_race(&passing));
    }

    /// Real time would cut the run off elsewhere each time, so its story is that of its first calls.
    fn tell_of_endless_run(&self, finding: &mut Finding, schedule: &Schedule, subject: &Subject) {
        if !finding.met_outside {
            let scheduler = self.scheduling.scheduler(schedule);
            scheduler.limit_calls(finding.calls.min(CALLS_OF_ENDLESS_STORY));
            finding.story = self.run_on(scheduler, subject, true, &self.tokio).story;
        }
        finding.story.iter_mut().for_each(|story| story.is_cut_off = true);
    }

    fn traced(&self, schedule: &Schedule, subject: &Subject) -> Finding {
        self.run_on(self.scheduling.scheduler(schedule), subject, true, &self.tokio)
    }

    fn run_on(&self, scheduler: Arc<Seeded>, subject: &Subject, is_traced: bool, tokio: &Runtime) -> Finding {
        let Subject { program, test, .. } = subject;
        let _watchdog = watch_time(&self.limits.confinement.limits);
        scheduler.limit_calls(self.scheduling.max_calls.unwrap_or(u64::MAX));
        let mut test_run =
            tokio.block_on(run_test(program, test, scheduler.clone(), self.limits, self.checks(is_traced)));
        if scheduler.is_exhausted() {
            test_run.failure = Some(Failure::Throw(out_of_calls().at(test.place)));
        }
        let mut finding = self.finding(subject, test_run);
        finding.story.iter_mut().for_each(|story| story.is_cut_off = scheduler.is_exhausted());
        Finding { met_outside: scheduler.met_outside(), calls: scheduler.calls(), ..finding }
    }

    fn checks(&self, is_traced: bool) -> TestChecks {
        TestChecks { is_traced, fails_leaks: self.fails_leaks }
    }

    fn finding(&self, subject: &Subject, mut test_run: TestRun) -> Finding {
        let story =
            test_run.trace.take().map(|trace| Story::new(&subject.title, trace, &subject.program.sources));
        Finding {
            test_run,
            schedule: None,
            shrunk: None,
            story,
            met_outside: false,
            coverage: None,
            calls: 0,
        }
    }
}
