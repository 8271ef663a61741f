//! Handing out shares of the input, and seeing them to their ends in order.
//!
//! Invariant: only so many shares are under way, so the input is read no faster than the output is taken.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::OptionFuture;

use super::reading::{Batch, Batches};
use super::share::{Evaluation, Failure, Format, Records, Share};
use crate::cli::printing::unwritten;
use crate::cli::process::stop_status;
use crate::engine::job::{Job, Work};
use crate::engine::report::uncaught;
use crate::engine::{Ending, Engine, Overtime, Unfinished};
use crate::runtime::{Escape, Operation, Promise, Turn, Until, Waiter, wait_for};
use crate::syntax::Diagnostic;
use crate::value::memory::{out_of_memory, process_bytes};
use crate::value::{Place, Value};

/// A thread that finishes a share early has another to go on with.
const SHARES_PER_THREAD: usize = 3;

/// How long a share should last: long enough that its start costs nothing, and no longer, so that a few slow records
/// are spread over the cores too.
const SHARE_TIME: Duration = Duration::from_millis(10);

/// The most by which one share is larger than the last.
const GROWTH: usize = 4;

/// Why the command ends before its input does.
enum Stop {
    BadInput(Diagnostic),
    Ended(Ending),
}

impl From<io::Error> for Stop {
    fn from(cause: io::Error) -> Stop {
        Stop::Ended(unwritten(&cause).map_or(Ending::Exit(0), Ending::Throw))
    }
}

struct Running {
    job: Job,
    share: Arc<Share>,
    records: usize,
}

pub(super) struct Pipeline<'engine> {
    engine: &'engine Engine,
    batches: Batches,
    format: Format,
    slurps: bool,
    /// The earliest first.
    running: VecDeque<Running>,
    /// It is 1 until a share has ended, so an expression that fails at once does so only once.
    most_running: usize,
    share_records: usize,
}

impl Pipeline<'_> {
    pub(super) fn new(engine: &Engine, batches: Batches, format: Format, slurps: bool) -> Pipeline<'_> {
        Pipeline {
            engine,
            batches,
            format,
            slurps,
            running: VecDeque::new(),
            most_running: 1,
            share_records: 1,
        }
    }

    /// `function` gives the function of a record.
    pub(super) async fn run(mut self, function: Work, is_input_bad: &Cell<bool>) -> (Ending, Unfinished) {
        let engine = self.engine;
        let whole = Job::awaiting(Promise::pending(), engine.world.root.clone(), engine);
        let run = async {
            let (asked_to_stop, waiter) =
                ([Operation::Await(engine.world.draining.clone())], Waiter::default());
            let stop = tokio::select! {
                biased;
                _ = wait_for(asked_to_stop, &waiter, &engine.scheduler) => Err(Stop::Ended(Ending::Exit(stop_status()))),
                stop = self.work(function) => stop,
            };
            (stop, engine.wind_up().await)
        };
        match whole.within_time_limit(Instant::now(), run).await {
            Ok((Ok(()), unfinished)) => (Ending::Exit(0), unfinished),
            Ok((Err(Stop::Ended(ending)), unfinished)) => (ending, unfinished),
            Ok((Err(Stop::BadInput(report)), unfinished)) => {
                is_input_bad.set(true);
                (Ending::Throw(report), unfinished)
            }
            Err(Overtime { value, trace }) => {
                (Ending::Throw(self.blame(uncaught(&value, &trace))), Unfinished::default())
            }
        }
    }

    async fn work(&mut self, function: Work) -> Result<(), Stop> {
        let (place, job) = (function.1, Job::start(self.engine, vec![function], |context| context));
        job.until_over_or_idle().await;
        let function = self.value_of(&job)?;
        if !self.slurps {
            return self.stream(&function, place).await;
        }
        let all = self.slurp().await?;
        self.start(Share::new(None, 0), Records::All(Some(all)), &function, place)?;
        until_done(&self.running[0].job).await;
        self.retire()
    }

    async fn stream(&mut self, function: &Value, place: Place) -> Result<(), Stop> {
        // A batch with the position of its first record that is in no share; and how the input has ended.
        let (mut rest, mut end) = (None::<(Arc<Batch>, usize)>, None);
        loop {
            while self.running.len() < self.most_running
                && let Some((batch, first)) = rest.take()
            {
                let next = batch.len().min(first.saturating_add(self.share_records));
                self.start(
                    Share::new(Some(batch.clone()), first),
                    Records::Some(first..next),
                    function,
                    place,
                )?;
                rest = (next < batch.len()).then_some((batch, next));
            }
            let earliest = OptionFuture::from(self.running.front().map(|earliest| until_done(&earliest.job)));
            tokio::select! {
                biased;
                Some(()) = earliest => self.retire()?,
                batch = self.batches.recv(), if rest.is_none() && end.is_none() => match batch {
                    Some(Ok(batch)) => rest = Some((Arc::new(batch), 0)),
                    Some(Err(report)) => end = Some(Err(Stop::BadInput(report))),
                    None => end = Some(Ok(())),
                },
                else => return end.unwrap_or(Ok(())),
            }
        }
    }

    async fn slurp(&mut self) -> Result<Value, Stop> {
        let mut records = Vec::new();
        while let Some(batch) = self.batches.recv().await.transpose().map_err(Stop::BadInput)? {
            for index in 0..batch.len() {
                records.push(batch.record(index).map_err(Stop::BadInput)?);
            }
            let held = usize::try_from(process_bytes()).unwrap_or(0);
            if let Some(limit) = self.engine.limits().memory.filter(|limit| held > *limit) {
                let report = Diagnostic::of_thrown(&out_of_memory(limit).into());
                return Err(Stop::Ended(Ending::Throw(report.note("--slurp holds all the records at once"))));
            }
        }
        Ok(records.into())
    }

    fn start(
        &mut self,
        share: Arc<Share>,
        records: Records,
        function: &Value,
        place: Place,
    ) -> Result<(), Stop> {
        if self.running.is_empty() {
            self.give_turn(&share)?;
        }
        let count = if let Records::Some(positions) = &records { positions.len() } else { 1 };
        let evaluation = Evaluation::new(share.clone(), records, function.clone(), place, self.format);
        let job =
            Job::start(self.engine, vec![(Box::new(evaluation), place, Promise::pending())], |context| {
                context
            });
        self.running.push_back(Running { job, share, records: count });
        Ok(())
    }

    fn give_turn(&self, share: &Share) -> io::Result<()> {
        Turn::outside(&self.engine.scheduler, |turn| share.take_turn(&mut turn.ready))
    }

    /// Ends the earliest share, which can do no more.
    fn retire(&mut self) -> Result<(), Stop> {
        let Running { job, share, records } = &self.running[0];
        self.value_of(job)?;
        job.cancel();
        match share.take_outcome() {
            Some(Err(Failure::BadRecord(report))) => return Err(Stop::BadInput(report)),
            Some(Err(Failure::Unwritten(cause))) => return Err(cause.into()),
            // A seeded run must not depend on the clock.
            Some(Ok(time)) if !self.engine.scheduler.is_seeded() => {
                let fitting = *records as f64 * SHARE_TIME.div_duration_f64(time);
                self.share_records = (fitting as usize).clamp(1, self.share_records.saturating_mul(GROWTH));
                let threads = tokio::runtime::Handle::current().metrics().num_workers();
                self.most_running = if threads == 1 { 1 } else { threads * SHARES_PER_THREAD };
            }
            _ => {}
        }
        self.running.pop_front();
        Ok(self.running.front().map_or(Ok(()), |next| self.give_turn(&next.share))?)
    }

    /// That of a job which can do no more.
    fn value_of(&self, job: &Job) -> Result<Value, Stop> {
        Err(Stop::Ended(match (job.trap.escape().or(self.engine.world.root.escape()), job.value.value()) {
            (None, Some(value)) => return Ok(value.clone()),
            (None, None) => Ending::Deadlock(self.blame(job.deadlock())),
            (Some(Escape::Exit(status)), _) => Ending::Exit(*status),
            (Some(Escape::Throw { value, trace }), _) => Ending::Throw(self.blame(uncaught(value, trace))),
        }))
    }

    fn blame(&self, report: Diagnostic) -> Diagnostic {
        match self.running.front() {
            Some(earliest) => earliest.share.blame(report),
            None => report,
        }
    }
}

/// As a program does, a job goes on after it has its value for as long as any of its fibers can.
async fn until_done(job: &Job) {
    if let Some(emptied) = job.trap.scope().emptied() {
        let settled = vec![emptied, job.trap.sprung().clone(), job.engine.world.root.sprung().clone()];
        job.engine.scheduler.clone().until(Until { settled, ..Until::default() }).await;
    }
}
