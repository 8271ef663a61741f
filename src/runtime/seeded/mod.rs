//! The deterministic scheduler: one fiber at a time, in an order that a seed decides, on a virtual clock.
//!
//! It has no thread of its own. Fibers run while the future from [`Scheduler::until`] is polled. Nothing
//! that it decides depends on real time, addresses or the machine, unless real I/O is outstanding.
//! design/testing.md explains the strategies.

mod agenda;
mod driver;
mod jitter;
mod schedule;
mod sightings;
mod sites;
mod strategy;
pub(crate) mod walk;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize};
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::Notify;

use self::agenda::{Item, Work};
use self::driver::Driver;
pub(crate) use self::schedule::Schedule;
pub(crate) use self::sightings::Sightings;
use self::walk::{Route, Walk};
use super::collector::{Manner, PATROL_INTERVAL};
use super::scheduler::requeue;
use super::timers::Timers;
use super::{
    Choice, ChoiceKind, Collector, Context, Moment, Promise, Ready, Scheduler, Simulation, Tick, Turn, Until,
};
use crate::value::{Place, Value};

/// The virtual time that a call takes, in nanoseconds. It is a few times the real figure, so that a busy
/// loop soon loses to a timer, while a computation that fits its timeout well still does.
const CALL_TIME: i64 = 100;

/// Calls between two yields to whoever polls, who may have a real time limit to enforce.
const CALLS_PER_POLL: u64 = 200_000;

/// The calls that each wait gets for cleanups once the budget is used up.
const CLEANUP_BUDGET: u64 = 1_000_000;

/// Calls between two turns of the collector.
const CALLS_PER_COLLECTION: u64 = 4096;

/// The time of day at which every run begins: the first moment of 2000, in milliseconds since 1970.
pub(super) const EPOCH: i64 = 946_684_800_000;

pub(crate) struct Seeded {
    driver: Mutex<Driver>,
    /// Fibers that were started or woken from outside. It is apart from the driver, which is locked
    /// while a fiber runs.
    inbox: Mutex<Ready>,
    timers: Timers,
    now: AtomicI64,
    /// The time at which the running fiber will have used up its fuel.
    end_of_slice: AtomicI64,
    outstanding: AtomicUsize,
    met_outside: AtomicBool,
    changed: Notify,
    collector: Collector,
    /// Of the fibers that wait for all others to wait, in order.
    awaiting_quiet: Mutex<VecDeque<Promise>>,
    sightings: Mutex<Sightings>,
    simulation: Option<Arc<Simulation>>,
}

enum Pause {
    Over,
    Breathe,
    /// Nothing can run until I/O completes, or this much real time has passed.
    Outside(Option<Duration>),
}

impl Seeded {
    pub(crate) fn new(schedule: &Schedule) -> Arc<Seeded> {
        Arc::new(Seeded {
            driver: Mutex::new(Driver::new(schedule)),
            inbox: Mutex::default(),
            timers: Timers::default(),
            now: AtomicI64::new(0),
            end_of_slice: AtomicI64::new(0),
            outstanding: AtomicUsize::new(0),
            met_outside: AtomicBool::new(false),
            changed: Notify::new(),
            collector: Collector::new(Manner::AtOnce),
            awaiting_quiet: Mutex::default(),
            sightings: Mutex::default(),
            simulation: schedule.simulates.then(|| Simulation::new(schedule)),
        })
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

    /// Keeps the run's choices, and the sites of its effects. Nothing has run yet.
    pub(crate) fn record(&self) {
        let driver = &mut *self.driver.lock();
        driver.agenda.record();
        driver.choices.begin_log();
        self.simulation.iter().for_each(|simulation| simulation.begin_log());
    }

    /// All the choices of a recorded run, unless there were too many.
    pub(crate) fn choices(&self) -> Option<Vec<Choice>> {
        let of_faults = self.simulation.as_ref().map_or(Some(Vec::new()), |simulation| simulation.log());
        Some([self.driver.lock().choices.log()?, &of_faults?].concat())
    }

    /// The entries of the schedule's script that the run has had no use for, as they are written.
    pub(crate) fn unfollowed(&self) -> Vec<String> {
        let is_of_simulation = |kind| matches!(kind, ChoiceKind::Fault | ChoiceKind::Latency);
        let of_kind = |kind| match &self.simulation {
            Some(simulation) if is_of_simulation(kind) => simulation.unfollowed(kind),
            _ => self.driver.lock().choices.unfollowed(kind),
        };
        ChoiceKind::ALL.into_iter().flat_map(of_kind).collect()
    }

    /// The [site](super::Intent::site) of each effect of a recorded run.
    pub(crate) fn sites(&self) -> Vec<u64> {
        self.driver.lock().agenda.sites()
    }

    /// Runs effects in the order of `sites` as far as it can, in place of the schedule's switches. Nothing has run yet.
    pub(crate) fn follow_sites(&self, sites: &[u64]) {
        self.driver.lock().agenda.follow_sites(sites);
    }

    /// Makes this a recorded run of an exhaustive search. The schedule has a script, and nothing has run yet.
    pub(crate) fn begin_walk(&self, route: Route) {
        self.record();
        self.driver.lock().begin_walk(route);
    }

    pub(crate) fn end_walk(&self) -> Walk {
        self.driver.lock().end_walk()
    }

    /// Takes what the calls of `jaspr.sim.sometimes!` have seen.
    pub(crate) fn take_sightings(&self) -> Sightings {
        std::mem::take(&mut self.sightings.lock())
    }

    fn advance_to(&self, moment: Moment) {
        self.now.fetch_max(moment.0, Relaxed);
        self.simulation.iter().for_each(|simulation| simulation.advance_to(moment));
    }

    /// Runs fibers for a while.
    fn drive(self: &Arc<Seeded>, until: &Until) -> Pause {
        let (driver, simulation) = (&mut *self.driver.lock(), self.simulation.as_ref());
        let _entered = simulation.map(Simulation::enter);
        let mut turn = Turn::new(self.clone(), Ready::default());
        driver.lend_to(&mut turn);
        let breathe_at = driver.work + CALLS_PER_POLL;
        let pause = loop {
            // Read before the inbox: I/O wakes its fiber first, and stops being outstanding after.
            let is_outside = self.outstanding.load(Acquire) > 0;
            self.follow_real_time(driver, is_outside);
            turn.ready.append(&mut self.inbox.lock());
            driver.admit(&mut turn);
            if until.is_met(self.now()) {
                driver.note_end_of_wait(until.deadline.is_some_and(|it| it <= self.now()), &mut turn);
                break Pause::Over;
            } else if driver.spent >= driver.budget {
                (driver.is_exhausted, driver.budget) = (true, driver.spent + CLEANUP_BUDGET);
                break Pause::Over;
            } else if driver.work >= breathe_at {
                break Pause::Breathe;
            }
            let next_timer = self.timers.next_deadline();
            if next_timer.is_some_and(|deadline| deadline <= self.now()) {
                self.release_timers(driver, &mut turn);
            }
            driver.release_held(self.now());
            if let Some(simulation) = simulation {
                simulation.ring_alarms();
                while let Some(task) = simulation.next_woken() {
                    driver.agenda.add(Item::of_task(task), driver.work);
                }
            }
            if let Some(item) = driver.agenda.take(driver.work, &mut turn.choices) {
                if let (Some(simulation), Work::Fiber(_)) = (simulation, &item.work) {
                    simulation.note_fiber_step();
                }
                let began = self.now();
                let after = |calls: i64| began.0.saturating_add(calls.saturating_mul(CALL_TIME));
                turn.tick = Tick::at(began);
                self.end_of_slice.store(after(driver.agenda.slice()), Relaxed);
                let calls = driver.step(item, &mut turn);
                if !is_outside {
                    self.advance_to(Moment(after(calls)));
                }
                self.collect(driver, is_outside, &mut turn);
                continue;
            }
            let (is_quiet, next_release) = (!driver.holds_a_fiber(), driver.next_release());
            let next_alarm = simulation.and_then(|simulation| simulation.next_alarm());
            if is_quiet && let Some(promise) = self.next_awaiting_quiet() {
                promise.fulfil(Value::Null, &mut turn.ready);
                continue;
            } else if is_quiet && until.ignores_timers {
                break Pause::Over;
            } else if !is_outside && next_release.or(next_alarm).is_none() && self.timers.is_idle() {
                let rests = self.timers.take_idle_rests();
                if rests.is_empty() {
                    break Pause::Over;
                }
                rests.into_iter().for_each(|offer| driver.agenda.add(Item::of_timer(offer), driver.work));
                continue;
            } else if self.patrol_if_due(driver, is_outside, &mut turn) {
                continue;
            }
            let next = [next_timer, next_release, next_alarm, until.deadline, driver.next_patrol];
            let next = next.into_iter().flatten().min();
            if is_outside {
                break Pause::Outside(next.map(|next| Moment(next.0 - self.now().0).since_start()));
            }
            next.into_iter().for_each(|next| self.advance_to(next));
        };
        driver.lend_to(&mut turn);
        self.collector.admit(&mut turn.ready);
        pause
    }

    fn next_awaiting_quiet(&self) -> Option<Promise> {
        self.awaiting_quiet.lock().pop_front()
    }

    /// Gives the collector its turn after a step, if that is due.
    fn collect(&self, driver: &mut Driver, is_outside: bool, turn: &mut Turn) {
        let calls = driver.work - driver.collected_at;
        if calls >= CALLS_PER_COLLECTION || self.collector.is_eager() {
            driver.collected_at = driver.work;
            self.collector.advance(calls.cast_signed(), &mut turn.ready);
            driver.admit_from_collector(turn);
            self.patrol_if_due(driver, is_outside, turn);
        }
        driver.next_patrol.get_or_insert_with(|| self.time_of_next_patrol());
    }

    fn time_of_next_patrol(&self) -> Moment {
        self.now().after(PATROL_INTERVAL.as_secs_f64() * 1e3)
    }

    /// Virtual time costs nothing, so it pays for no collecting unless it follows real time.
    fn patrol_if_due(&self, driver: &mut Driver, is_outside: bool, turn: &mut Turn) -> bool {
        if driver.next_patrol.take_if(|due| *due <= self.now()).is_none() {
            return false;
        }
        let ready = &mut turn.ready;
        self.collector.admit(ready);
        self.collector.patrol(true, is_outside, ready);
        while self.collector.finish_patrol(is_outside, ready) {}
        driver.admit_from_collector(turn);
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
    fn release_timers(&self, driver: &mut Driver, turn: &mut Turn) {
        for (deadline, offer) in self.timers.take_earliest_millisecond() {
            self.advance_to(deadline);
            driver.add_or_hold(Item::of_timer(offer), turn);
        }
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

    fn simulation(&self) -> Option<&Arc<Simulation>> {
        self.simulation.as_ref()
    }

    fn quiet(&self) -> Option<Promise> {
        let promise = Promise::pending();
        self.awaiting_quiet.lock().push_back(promise.clone());
        Some(promise)
    }

    fn is_for_quiet(&self, promise: usize) -> bool {
        self.awaiting_quiet.lock().iter().any(|it| it.identity() == promise)
    }

    fn catch_up(&self, fuel: i64) {
        if let Some(left) = self.time_of_calls(fuel) {
            self.advance_to(Moment(self.end_of_slice.load(Relaxed).saturating_sub(left)));
        }
    }

    fn time_of_calls(&self, calls: i64) -> Option<i64> {
        (self.outstanding.load(Acquire) == 0).then(|| calls.saturating_mul(CALL_TIME))
    }

    fn note_sometimes(&self, label: &str, place: Place, holds: bool) {
        self.sightings.lock().note(label, place, holds);
    }

    /// Only turns outside any fiber use it.
    fn random_seed(&self) -> u64 {
        0
    }

    fn begin_outside(&self) {
        if self.simulation.is_none() {
            self.met_outside.store(true, Relaxed);
            self.outstanding.fetch_add(1, AcqRel);
        }
    }

    fn end_outside(&self) {
        if self.simulation.is_none() {
            self.outstanding.fetch_sub(1, AcqRel);
            self.changed.notify_waiters();
        }
    }

    fn until(self: Arc<Self>, until: Until) -> BoxFuture<'static, ()> {
        let is_simulated = self.simulation.is_some();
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
        let run = Context::carried_by(run);
        // tokio's channels and locks would otherwise make simulated tasks wait when the thread's budget is spent.
        if is_simulated { tokio::task::unconstrained(run).boxed() } else { run.boxed() }
    }
}
