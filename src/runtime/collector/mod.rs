//! Frees what reference counts cannot: cycles, and fibers that nothing can wake. design/collecting.md explains it.
//!
//! This file decides when to look, and how hard. Looking is paid for out of two accounts, one for short local
//! collections and one for full ones. Both grow slowly as the program runs, and quickly when garbage is found. So
//! a program without garbage pays about one part in a hundred, and one with garbage pays in proportion to it.
//!
//! Invariant: at most one proof is under way, since all proofs share the gates' flags.

mod batches;
mod candidate;
mod cycle;
mod effort;
mod graph;
mod node;
mod remains;
mod segments;
mod stuck;
mod visitor;

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;

use self::batches::{BATCH, BatchId, Batches};
pub(super) use self::candidate::Candidate;
use self::cycle::{Extent, collect};
use self::effort::STEP;
pub(super) use self::node::{Counted, holders};
use self::remains::Graveyard;
pub(crate) use self::remains::{LastWords, Remains};
use self::stuck::Stuck;
pub(crate) use self::visitor::{Holder, Visitor};
use super::{Ready, Tick, WaitReport};

/// How often a scheduler calls [`Collector::patrol`], if anything has run.
pub(super) const PATROL_INTERVAL: Duration = Duration::from_secs(2);

/// The calls that earn each account one unit of work.
const CALLS_PER_UNIT: i64 = 96;

/// What each account starts with, and what the local one gets at a patrol.
const GRANT: i64 = 128 << 10;

/// How many times over the work that went into garbage is paid back. Collecting then pays for itself as long as
/// a quarter of what it looks at is garbage.
const REWARD: i64 = 6;

/// Calls after which candidates are looked at however few they are, since each may hold a lot.
const CALLS_PER_LOOK: i64 = 64 << 10;

/// The work after which a thread goes back to its fibers: under a millisecond, even if it misses the cache.
const SLICE: i64 = 12 << 10;

/// With so many candidates waiting, the collector is behind.
const BACKLOG: usize = 8 * BATCH;

/// The kinds of work, which take turns.
const CHORES: [fn(&Collector, &mut Pace) -> Option<i64>; 3] =
    [Collector::look_at_young, Collector::look_at_sample, Collector::look_at_all];

/// How a turn of the collector went.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// It took long enough that timers and sockets should be served next.
    pub(super) has_worked: bool,
    /// It should get another turn soon.
    pub(super) is_behind: bool,
}

/// Whether a full collection lets fibers run between its steps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Manner {
    InSlices,
    /// What it finds then depends on no address, and so a seed replays.
    AtOnce,
}

pub(crate) struct Collector {
    manner: Manner,
    inbox: Mutex<Vec<Candidate>>,
    is_in_use: AtomicBool,
    /// Threads then queue up to collect, and so make no more garbage meanwhile.
    is_behind: AtomicBool,
    pace: Mutex<Pace>,
    ledger: Arc<Ledger>,
    announce_stuck: OnceLock<Box<dyn Fn(WaitReport) + Send + Sync>>,
    is_eager: AtomicBool,
}

/// What collections read and write.
#[derive(Default)]
struct Ledger {
    batches: Mutex<Batches>,
    graveyard: Mutex<Graveyard>,
    stuck: Mutex<Stuck>,
    /// Remains that were cancelled as they were being moved.
    ready: Mutex<Ready>,
    is_proving: AtomicBool,
    freed: AtomicU64,
}

struct Pace {
    /// Too new to look at: most fibers are about to be woken, and most promises to be dropped.
    fresh: VecDeque<Candidate>,
    /// Those that outlived that, until they are a batch.
    young: Vec<Candidate>,
    local_credit: i64,
    full_credit: i64,
    calls_since_look: i64,
    /// The fresh candidates are to be looked at however few they are.
    is_due: bool,
    next_chore: usize,
    /// The last sample of old batches had garbage.
    is_sampling: bool,
    has_new_batches: bool,
    wants_full: bool,
    full: Option<BoxFuture<'static, usize>>,
    random: fastrand::Rng,
}

impl Collector {
    pub(super) fn new(manner: Manner) -> Collector {
        let pace = Pace {
            fresh: VecDeque::new(),
            young: Vec::new(),
            local_credit: GRANT,
            full_credit: GRANT,
            calls_since_look: 0,
            is_due: false,
            next_chore: 0,
            is_sampling: false,
            has_new_batches: false,
            wants_full: false,
            full: None,
            random: fastrand::Rng::with_seed(0),
        };
        let (inbox, is_in_use, is_behind, ledger, announce_stuck) = Default::default();
        Collector {
            manner,
            inbox,
            is_in_use,
            is_behind,
            pace: Mutex::new(pace),
            ledger,
            announce_stuck,
            is_eager: AtomicBool::new(false),
        }
    }

    /// Says who is told of a stuck fiber, once for each place. Only the first call counts.
    pub(crate) fn on_stuck<F: Fn(WaitReport) + Send + Sync + 'static>(&self, make: impl FnOnce() -> F) {
        self.announce_stuck.get_or_init(|| Box::new(make()));
    }

    pub(crate) fn fibers_freed(&self) -> u64 {
        self.ledger.freed.load(Relaxed)
    }

    pub(crate) fn fibers_stuck(&self) -> usize {
        self.ledger.stuck.lock().count
    }

    /// How many of those wait at each place.
    #[cfg(feature = "cli")]
    pub(crate) fn stuck_places(&self) -> Vec<(crate::value::Place, usize)> {
        self.ledger.stuck.lock().places.iter().map(|(place, count)| (*place, *count)).collect()
    }

    /// Makes every chance to collect a full collection.
    #[cfg(test)]
    pub(crate) fn make_eager(&self) {
        self.is_eager.store(true, Relaxed);
    }

    pub(super) fn is_eager(&self) -> bool {
        cfg!(test) && self.is_eager.load(Relaxed)
    }

    pub(super) fn is_in_use(&self) -> bool {
        self.is_in_use.load(Relaxed)
    }

    /// Takes the candidates that `ready` has gathered, and gives the number that now wait.
    pub(super) fn admit(&self, ready: &mut Ready) -> usize {
        if ready.candidates.is_empty() {
            return 0;
        }
        self.is_in_use.store(true, Relaxed);
        let mut inbox = self.inbox.lock();
        inbox.append(&mut ready.candidates);
        inbox.len()
    }

    /// Does the work that is due after so many more calls.
    pub(super) fn advance(&self, calls: i64, ready: &mut Ready) -> Progress {
        if self.is_eager() {
            self.collect_all(ready);
        }
        let is_flooded = self.admit(ready) > BACKLOG || self.is_behind.load(Relaxed);
        let pace = if is_flooded { Some(self.pace.lock()) } else { self.pace.try_lock() };
        let Some(mut pace) = pace.filter(|_| self.is_in_use()) else { return Progress::default() };
        let income = calls / CALLS_PER_UNIT + self.empty_inbox(&mut pace) as i64 / 2;
        pace.local_credit = pace.local_credit.saturating_add(income);
        pace.full_credit = pace.full_credit.saturating_add(income);
        pace.calls_since_look += calls;
        let progress = self.work(&mut pace);
        ready.append(&mut self.ledger.ready.lock());
        progress
    }

    fn empty_inbox(&self, pace: &mut Pace) -> usize {
        let mut inbox = self.inbox.lock();
        let count = inbox.len();
        pace.fresh.extend(inbox.drain(..));
        count
    }

    fn work(&self, pace: &mut Pace) -> Progress {
        if pace.calls_since_look >= CALLS_PER_LOOK {
            (pace.calls_since_look, pace.is_due, pace.is_sampling) = (0, true, true);
        }
        let (mut done, mut idle_chores) = (0, 0);
        while done < self.slice() && idle_chores < CHORES.len() {
            pace.next_chore = (pace.next_chore + 1) % CHORES.len();
            let work = match self.is_proving() {
                true => Some(self.continue_full(pace, self.slice())),
                false => CHORES[pace.next_chore](self, pace),
            };
            (done, idle_chores) = work.map_or((done, idle_chores + 1), |work| (done + work, 0));
        }
        let is_pressing = self.is_proving() || pace.fresh.len() > BACKLOG || pace.is_sampling;
        let progress = Progress { has_worked: done >= SLICE / 2, is_behind: done >= SLICE && is_pressing };
        self.is_behind.store(progress.is_behind, Relaxed);
        progress
    }

    fn slice(&self) -> i64 {
        if self.manner == Manner::AtOnce { i64::MAX } else { SLICE }
    }

    /// Each chore gives the work that it did, or none if it had nothing to do. With no credit, the young candidates
    /// grow old unseen.
    fn look_at_young(&self, pace: &mut Pace) -> Option<i64> {
        let batch = self.promote(pace, if pace.is_due { 0 } else { BATCH });
        pace.is_due &= !pace.fresh.is_empty();
        batch.map(|batch| if pace.local_credit > 0 { self.collect_near(pace, vec![batch]).0 } else { 1 })
    }

    fn look_at_sample(&self, pace: &mut Pace) -> Option<i64> {
        pace.is_sampling &= pace.local_credit > GRANT / 2;
        pace.is_sampling.then(|| {
            let sample = self.ledger.batches.lock().sample(&mut pace.random);
            let (work, has_paid) = self.collect_near(pace, sample);
            pace.is_sampling = has_paid;
            work
        })
    }

    fn look_at_all(&self, pace: &mut Pace) -> Option<i64> {
        if pace.full.is_none() && pace.has_new_batches && pace.full_credit >= GRANT {
            self.begin_full(pace);
        }
        (pace.full.is_some() && pace.full_credit > 0).then(|| self.continue_full(pace, self.slice()))
    }

    fn is_proving(&self) -> bool {
        self.ledger.is_proving.load(Relaxed)
    }

    /// Makes a batch of the young candidates, all but the `spared` newest. With none spared, it need not be full.
    fn promote(&self, pace: &mut Pace, spared: usize) -> Option<BatchId> {
        while pace.young.len() < BATCH && pace.fresh.len() > spared {
            pace.young.extend(pace.fresh.pop_front().filter(|candidate| !candidate.is_gone()));
        }
        if pace.young.is_empty() || (pace.young.len() < BATCH && spared > 0) {
            return None;
        }
        pace.has_new_batches = true;
        let batch = std::mem::replace(&mut pace.young, Vec::with_capacity(BATCH));
        Some(self.ledger.batches.lock().add(batch))
    }

    /// Gives the work that it took, and whether it paid for itself.
    fn collect_near(&self, pace: &mut Pace, batches: Vec<BatchId>) -> (i64, bool) {
        let mut cycle = collect(self.ledger.clone(), batches.clone(), Extent::Local).boxed();
        let (work, reward) = run(&mut cycle, i64::MAX);
        let reward = reward.unwrap_or(0);
        pace.local_credit = (pace.local_credit - work + reward).min(16 * GRANT);
        batches.into_iter().for_each(|batch| _ = self.ledger.batches.lock().sift(batch));
        (work, reward > work)
    }

    fn begin_full(&self, pace: &mut Pace) {
        let batches = self.ledger.batches.lock().all();
        let stuck = &mut *self.ledger.stuck.lock();
        stuck.is_count_stale = stuck.has_news();
        pace.full = Some(collect(self.ledger.clone(), batches, Extent::Full).boxed());
        // Savings from long ago would let one collection follow another for a long time.
        pace.full_credit = pace.full_credit.min(256 * GRANT);
        (pace.has_new_batches, pace.wants_full) = (false, false);
    }

    /// Gives the work that it did.
    fn continue_full(&self, pace: &mut Pace, allowed: i64) -> i64 {
        let Some((work, reward)) = pace.full.as_mut().map(|cycle| run(cycle, allowed)) else { return 0 };
        pace.full_credit = (pace.full_credit - work).saturating_add(reward.unwrap_or(0));
        pace.full.take_if(|_| reward.is_some());
        work
    }

    /// Looks at the new candidates. `is_paid` says that real time has passed, which pays for that. With `wants_full`,
    /// [`finish_patrol`](Self::finish_patrol) must follow.
    pub(super) fn patrol(&self, wants_full: bool, is_paid: bool, ready: &mut Ready) {
        let mut pace = self.pace.lock();
        pace.calls_since_look = CALLS_PER_LOOK;
        if is_paid {
            pace.local_credit = pace.local_credit.max(GRANT);
        }
        self.empty_inbox(&mut pace);
        self.work(&mut pace);
        pace.wants_full |= wants_full;
        ready.append(&mut self.ledger.ready.lock());
    }

    /// Announces the fibers that are stuck. True if some have not waited long enough to be announced.
    pub(super) fn announce(&self, now: Tick) -> bool {
        let news = self.ledger.stuck.lock().take_news(now);
        if let Some(announce) = self.announce_stuck.get() {
            news.into_iter().for_each(announce);
        }
        self.ledger.stuck.lock().has_news()
    }

    /// Whether another full collection is needed to count the stuck fibers.
    pub(super) fn needs_recount(&self) -> bool {
        self.ledger.stuck.lock().is_count_stale
    }

    /// One slice towards a full collection that began after the last patrol. False once that is over. Unless it
    /// `is_paid`, it goes no further than the account allows.
    pub(super) fn finish_patrol(&self, is_paid: bool, ready: &mut Ready) -> bool {
        let mut pace = self.pace.lock();
        if pace.full.is_none() && pace.wants_full && (is_paid || pace.full_credit > 0) {
            while self.promote(&mut pace, 0).is_some() {}
            self.begin_full(&mut pace);
        }
        let work = self.continue_full(&mut pace, SLICE);
        pace.full_credit += if is_paid { work } else { 0 };
        ready.append(&mut self.ledger.ready.lock());
        work > 0
    }

    /// Frees all that is garbage now, however long that takes.
    pub(crate) fn collect_all(&self, ready: &mut Ready) {
        self.admit(ready);
        let mut pace = self.pace.lock();
        self.end_full(&mut pace);
        self.empty_inbox(&mut pace);
        while self.promote(&mut pace, 0).is_some() {}
        let credit = pace.full_credit;
        self.begin_full(&mut pace);
        self.continue_full(&mut pace, i64::MAX);
        pace.full_credit = pace.full_credit.max(credit);
        ready.append(&mut self.ledger.ready.lock());
    }

    /// Lets go of what a collection that is under way holds, which may hold the scheduler in turn.
    pub(crate) fn rest(&self, ready: &mut Ready) {
        self.end_full(&mut self.pace.lock());
        ready.append(&mut self.ledger.ready.lock());
    }

    fn end_full(&self, pace: &mut Pace) {
        if self.is_proving() {
            self.continue_full(pace, i64::MAX);
        }
        pace.full = None;
    }
}

/// An engine's definitions are dropped before its scheduler, and may leave cycles.
impl Drop for Collector {
    fn drop(&mut self) {
        if self.is_in_use() && !std::thread::panicking() {
            self.collect_all(&mut Ready::default());
        }
    }
}

/// Gives the work that it did, which is at least one step, and its reward if the collection is over.
fn run(cycle: &mut BoxFuture<'static, usize>, allowed: i64) -> (i64, Option<i64>) {
    let (mut context, mut work) = (Context::from_waker(Waker::noop()), 0);
    loop {
        work += STEP as i64;
        match cycle.poll_unpin(&mut context) {
            Poll::Ready(on_garbage) => return (work, Some(REWARD * on_garbage as i64)),
            Poll::Pending if work >= allowed => return (work, None),
            Poll::Pending => {}
        }
    }
}
