//! The deterministic scheduler: one fiber at a time, in an order that a seed decides, on a virtual clock.
//!
//! It has no thread of its own. Fibers run while the future from [`Scheduler::until`] is polled. Nothing
//! that it decides depends on real time, addresses or the machine, unless real I/O is outstanding.
//! design/testing.md explains the strategies.

mod agenda;
mod schedule;
mod strategy;

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize};
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::Notify;

use self::agenda::{Agenda, Item};
pub(crate) use self::schedule::{Decision, Schedule, Switch};
use super::collector::{Manner, PATROL_INTERVAL};
use super::scheduler::{Choices, Pacing, Reason, Runnable, requeue};
use super::timers::Timers;
use super::{Collector, Context, Event, Moment, Ready, Scheduler, Tick, Turn, Until};

/// The virtual time that a call takes, in nanoseconds. It is a few times the real figure, so that a busy
/// loop soon loses to a timer, while a computation that fits its timeout well still does.
const CALL_TIME: i64 = 100;

/// What a step of the scheduler counts for, in calls.
const STEP_COST: i64 = 8;

/// What a step takes from the budget, in calls. It is nearer the real cost than [`STEP_COST`], so that an
/// endless exchange of messages is stopped as soon as an endless computation.
const STEP_PRICE: u64 = 64;

/// Calls between two yields to whoever polls, who may have a real time limit to enforce.
const CALLS_PER_POLL: u64 = 200_000;

/// The calls that each wait gets for cleanups once the budget is used up.
const CLEANUP_BUDGET: u64 = 1_000_000;

/// Calls between two turns of the collector.
const CALLS_PER_COLLECTION: u64 = 4096;

/// The time of day at which every run begins: the first moment of 2000, in milliseconds since 1970.
const EPOCH: i64 = 946_684_800_000;

pub(crate) struct Seeded {
    driver: Mutex<Driver>,
    /// Fibers that were started or woken from outside. It is apart from the driver, which is locked
    /// while a fiber runs.
    inbox: Mutex<Ready>,
    timers: Timers,
    now: AtomicI64,
    outstanding: AtomicUsize,
    met_outside: AtomicBool,
    changed: Notify,
    collector: Collector,
}

struct Driver {
    agenda: Agenda,
    pacing: Pacing,
    /// Lent to each turn.
    choices: Choices,
    /// Calls so far.
    work: u64,
    /// The same, with steps at their [`STEP_PRICE`].
    spent: u64,
    budget: u64,
    is_exhausted: bool,
    /// While I/O is outstanding: the real time up to which the clock has been moved.
    synchronised: Option<Instant>,
    /// What `work` was at the collector's last turn.
    collected_at: u64,
    /// None if no fiber has run since the last patrol.
    next_patrol: Option<Moment>,
}

enum Pause {
    Over,
    Breathe,
    /// Nothing can run until I/O completes, or this much real time has passed.
    Outside(Option<Duration>),
}

impl Seeded {
    pub(crate) fn new(schedule: &Schedule) -> Arc<Seeded> {
        let pacing = if schedule.is_plain() { Pacing::Plain } else { Pacing::Interleaved };
        let driver = Driver {
            agenda: Agenda::new(schedule),
            pacing,
            choices: Choices::new(schedule.seed, pacing),
            work: 0,
            spent: 0,
            budget: u64::MAX,
            is_exhausted: false,
            synchronised: None,
            collected_at: 0,
            next_patrol: None,
        };
        let (inbox, timers, now, outstanding, met_outside, changed) = Default::default();
        let (driver, collector) = (Mutex::new(driver), Collector::new(Manner::AtOnce));
        Arc::new(Seeded { driver, inbox, timers, now, outstanding, met_outside, changed, collector })
    }

    /// Ends the wait for the program once it has made so many calls. The lowest limit holds.
    pub(crate) fn limit_calls(&self, calls: u64) {
        let budget = &mut self.driver.lock().budget;
        *budget = calls.min(*budget);
    }

    /// Whether the program was cut short by [`limit_calls`](Self::limit_calls).
    pub(crate) fn is_exhausted(&self) -> bool {
        self.driver.lock().is_exhausted
    }

    /// The calls made so far: a measure of cost that is the same on every machine.
    pub(crate) fn calls(&self) -> u64 {
        self.driver.lock().spent
    }

    /// Whether real I/O took part, so that the run may not replay.
    pub(crate) fn met_outside(&self) -> bool {
        self.met_outside.load(Relaxed)
    }

    /// Keeps the decisions from here on, until they have had `limit` options in all.
    pub(crate) fn record_decisions(&self, limit: usize) {
        self.driver.lock().agenda.record(limit);
    }

    /// All the decisions of the run, unless they went past the limit.
    pub(crate) fn decisions(&self) -> Option<Vec<Decision>> {
        self.driver.lock().agenda.decisions()
    }

    fn advance_to(&self, moment: Moment) {
        self.now.fetch_max(moment.0, Relaxed);
    }

    /// Runs fibers for a while.
    fn drive(self: &Arc<Seeded>, until: &Until) -> Pause {
        let driver = &mut *self.driver.lock();
        let mut turn = Turn::new(self.clone(), Ready::default());
        turn.pacing = driver.pacing;
        std::mem::swap(&mut turn.choices, &mut driver.choices);
        let breathe_at = driver.work + CALLS_PER_POLL;
        let pause = loop {
            // Read before the inbox: I/O wakes its fiber first, and stops being outstanding after.
            let is_outside = self.outstanding.load(Acquire) > 0;
            self.follow_real_time(driver, is_outside);
            driver.admit(&mut self.inbox.lock());
            if until.is_met(self.now()) {
                break Pause::Over;
            } else if driver.spent >= driver.budget {
                (driver.is_exhausted, driver.budget) = (true, driver.spent + CLEANUP_BUDGET);
                break Pause::Over;
            } else if driver.work >= breathe_at {
                break Pause::Breathe;
            }
            let next_timer = self.timers.next_deadline();
            if next_timer.is_some_and(|deadline| deadline <= self.now()) {
                self.release_timers(driver);
            }
            if let Some(item) = driver.agenda.take(driver.work) {
                turn.tick = Tick::at(self.now());
                let calls = driver.step(item, &mut turn);
                if !is_outside {
                    self.advance_to(Moment(self.now().0.saturating_add(calls.saturating_mul(CALL_TIME))));
                }
                self.collect(driver, is_outside, &mut turn.ready);
                continue;
            }
            if until.ignores_timers {
                break Pause::Over;
            } else if !is_outside && self.timers.is_idle() {
                let rests = self.timers.take_idle_rests();
                if rests.is_empty() {
                    break Pause::Over;
                }
                rests.into_iter().for_each(|offer| driver.agenda.add(Item::Timer(offer), driver.work));
                continue;
            } else if self.patrol_if_due(driver, is_outside, &mut turn.ready) {
                continue;
            }
            let next = [next_timer, until.deadline, driver.next_patrol].into_iter().flatten().min();
            if is_outside {
                break Pause::Outside(next.map(|next| Moment(next.0 - self.now().0).since_start()));
            }
            next.into_iter().for_each(|next| self.advance_to(next));
        };
        std::mem::swap(&mut turn.choices, &mut driver.choices);
        self.collector.admit(&mut turn.ready);
        pause
    }

    /// Gives the collector its turn after a step, if that is due.
    fn collect(&self, driver: &mut Driver, is_outside: bool, ready: &mut Ready) {
        let calls = driver.work - driver.collected_at;
        if calls >= CALLS_PER_COLLECTION || self.collector.is_eager() {
            driver.collected_at = driver.work;
            self.collector.advance(calls.cast_signed(), ready);
            driver.admit(ready);
            self.patrol_if_due(driver, is_outside, ready);
        }
        driver.next_patrol.get_or_insert_with(|| self.time_of_next_patrol());
    }

    fn time_of_next_patrol(&self) -> Moment {
        self.now().after(PATROL_INTERVAL.as_secs_f64() * 1e3)
    }

    /// Virtual time costs nothing, so it pays for no collecting unless it follows real time.
    fn patrol_if_due(&self, driver: &mut Driver, is_outside: bool, ready: &mut Ready) -> bool {
        if driver.next_patrol.take_if(|due| *due <= self.now()).is_none() {
            return false;
        }
        self.collector.admit(ready);
        self.collector.patrol(true, is_outside, ready);
        while self.collector.finish_patrol(is_outside, ready) {}
        driver.admit(ready);
        let has_more =
            self.collector.announce(Tick::at(self.now())) || (is_outside && self.collector.needs_recount());
        // The clock saturates.
        driver.next_patrol = Some(self.time_of_next_patrol()).filter(|due| has_more && *due > self.now());
        true
    }

    fn follow_real_time(&self, driver: &mut Driver, is_outside: bool) {
        if is_outside || driver.synchronised.is_some() {
            let real = Instant::now();
            let elapsed = driver.synchronised.map_or(Duration::ZERO, |last| real - last);
            self.advance_to(self.now().after(elapsed.as_secs_f64() * 1e3));
            driver.synchronised = is_outside.then_some(real);
        }
    }

    /// Each timer of the earliest millisecond becomes a step of its own, so that they race with each other
    /// and with the fibers that they wake.
    fn release_timers(&self, driver: &mut Driver) {
        for (deadline, offer) in self.timers.take_earliest_millisecond() {
            self.advance_to(deadline);
            driver.agenda.add(Item::Timer(offer), driver.work);
        }
    }
}

impl Driver {
    fn admit(&mut self, ready: &mut Ready) {
        while let Some(runnable) = ready.fibers.pop_front() {
            self.agenda.add(Item::Fiber(runnable), self.work);
        }
    }

    /// Gives the calls that it took.
    fn step(&mut self, item: Item, turn: &mut Turn) -> i64 {
        let slice = self.agenda.slice();
        (turn.fuel, turn.crowd) = (slice, self.agenda.len());
        match item {
            Item::Fiber(Runnable { fiber, outcome, .. }) => fiber.run(outcome, turn),
            Item::Timer(offer) => offer.notify(Event::Ready, &mut turn.ready),
        }
        let calls = slice - turn.fuel + STEP_COST;
        self.work += calls.unsigned_abs();
        self.spent += (calls - STEP_COST).unsigned_abs() + STEP_PRICE;
        while let Some(fiber) = turn.preempted.pop_front() {
            turn.ready.fibers.push_back(Runnable { fiber, outcome: None, reason: Reason::Preempted });
        }
        self.admit(&mut turn.ready);
        calls
    }
}

impl Scheduler for Seeded {
    fn dispatch(self: Arc<Self>, mut ready: Ready) {
        self.inbox.lock().append(&mut ready);
        self.changed.notify_waiters();
    }

    fn now(&self) -> Moment {
        Moment(self.now.load(Relaxed))
    }

    fn wall_clock(&self) -> i64 {
        EPOCH + self.now().0 / 1_000_000
    }

    fn timers(&self) -> &Timers {
        &self.timers
    }

    fn collector(&self) -> &Collector {
        &self.collector
    }

    fn reset_alarm(&self) {
        self.changed.notify_waiters();
    }

    fn is_seeded(&self) -> bool {
        true
    }

    /// Only turns outside any fiber use it.
    fn random_seed(&self) -> u64 {
        0
    }

    fn begin_outside(&self) {
        self.met_outside.store(true, Relaxed);
        self.outstanding.fetch_add(1, AcqRel);
    }

    fn end_outside(&self) {
        self.outstanding.fetch_sub(1, AcqRel);
        self.changed.notify_waiters();
    }

    fn until(self: Arc<Self>, until: Until) -> BoxFuture<'static, ()> {
        let run = async move {
            loop {
                let (changed, calls) = (self.changed.notified(), self.calls());
                let pause = self.drive(&until);
                // What ran may be what another caller of this waits for.
                if self.calls() != calls {
                    self.changed.notify_waiters();
                }
                match pause {
                    Pause::Over => return,
                    Pause::Breathe => requeue().await,
                    Pause::Outside(None) => changed.await,
                    Pause::Outside(Some(wait)) => drop(tokio::time::timeout(wait, changed).await),
                }
            }
        };
        Context::carried_by(run).boxed()
    }
}
