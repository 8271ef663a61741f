//! The production scheduler: fibers on tokio.
//!
//! A *carrier* is a tokio task that runs a queue of fibers. A fiber that another one starts or wakes joins
//! that one's queue, so fibers that talk to each other stay on one thread and a message costs no
//! wake-up. At each heartbeat a carrier yields to tokio and, if its fibers compute more than they talk
//! and a thread is spare, hands half of them to a new carrier. A carrier with nothing to run ends.
//!
//! Invariant: every fiber that can run is in a carrier, so with no carrier, timer or I/O nothing can happen.

mod carrier;
mod patrol;
mod standby;

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::{SystemTime, UNIX_EPOCH};

use futures::FutureExt;
use futures::future::{BoxFuture, OptionFuture};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::Instant;

use self::carrier::Carrier;
#[cfg(feature = "cli")]
pub(crate) use self::patrol::ON_IDLE;
use self::patrol::Patrol;
use self::standby::Standby;
use super::collector::Manner;
use super::scheduler::Stall;
use super::timers::Timers;
use super::wait_list::Serial;
use super::{Collector, Event, Fiber, Moment, Operation, Ready, Scheduler, Until, Waiter, wait_for};

/// Calls between heartbeats: about a tenth of a millisecond, a hundred times the cost of a split.
/// A fuzzer's programs are too short to be split at that pace.
const HEARTBEAT: i64 = if cfg!(fuzzing) { 3 } else { 4096 };

pub(crate) struct Pool {
    tokio: Handle,
    threads: usize,
    heartbeat: i64,
    started: Instant,
    state: Mutex<State>,
    timers: Timers,
    alarm: Arc<Notify>,
    idle: Notify,
    collector: Collector,
    patrol: Patrol,
    standby: Standby,
}

#[derive(Default)]
struct State {
    carriers: usize,
    outstanding: usize,
    /// A carrier was lost with its fibers, so the pool will never be idle.
    has_panicked: bool,
    /// Somebody waits for the last carrier to retire, whatever I/O is outstanding.
    is_lull_awaited: bool,
    /// Heartbeats so far, of all carriers.
    beats: u64,
    /// By the beat at which patience ends.
    stalls: BTreeMap<(u64, Serial), Stall>,
    next_stall: Serial,
}

impl State {
    fn adopt(&mut self, stalls: &mut Vec<Stall>) {
        for stall in stalls.drain(..).filter(|stall| !stall.is_over()) {
            self.stalls.insert((self.beats + u64::from(stall.patience), self.next_stall.advance()), stall);
        }
    }

    /// The next stalled fiber whose patience ends by `beat`.
    fn take_stalled(&mut self, beat: u64) -> Option<Box<dyn Fiber>> {
        loop {
            let stall = self.stalls.first_entry().filter(|first| first.key().0 <= beat)?.remove();
            if let Some(fiber) = stall.waiter.borrow_fiber(stall.ticket) {
                return Some(fiber);
            }
        }
    }
}

impl Pool {
    /// A scheduler on the tokio runtime behind `tokio`, which must have its timer enabled.
    pub(crate) fn new(tokio: Handle) -> Arc<Pool> {
        Pool::with_heartbeat(tokio, HEARTBEAT)
    }

    pub(crate) fn with_heartbeat(tokio: Handle, heartbeat: i64) -> Arc<Pool> {
        let pool = Arc::new(Pool {
            threads: tokio.metrics().num_workers(),
            tokio,
            heartbeat,
            started: Instant::now(),
            state: Mutex::default(),
            timers: Timers::default(),
            alarm: Arc::default(),
            idle: Notify::new(),
            collector: Collector::new(Manner::InSlices),
            patrol: Patrol::default(),
            standby: Standby::default(),
        });
        pool.tokio.spawn(keep_time(Arc::downgrade(&pool), pool.alarm.clone()));
        pool
    }

    /// Spawns a carrier that has been counted.
    fn launch(self: &Arc<Pool>, ready: Ready) {
        Carrier::new(self, ready).spawn();
    }

    /// Wakes the sleepers that are due, and gives the next deadline.
    fn fire_timers(self: &Arc<Pool>) -> Option<Instant> {
        // Counted first, or the pool would look idle while a fiber is between the timers and a carrier.
        self.state.lock().carriers += 1;
        let mut ready = Ready::default();
        let next = self.timers.fire(self.now(), &mut ready);
        self.launch(ready);
        self.instant(next?)
    }

    fn instant(&self, moment: Moment) -> Option<Instant> {
        self.started.checked_add(moment.since_start())
    }

    async fn becomes_idle(self: &Arc<Pool>, ignores_timers: bool) {
        loop {
            let changed = self.idle.notified();
            // The timers are looked at under the lock, while no carrier can begin and change them.
            let is_idle = |state: &State| {
                assert!(!state.has_panicked, "a fiber has panicked, and its program cannot go on");
                state.carriers == 0 && (ignores_timers || (state.outstanding == 0 && self.timers.is_idle()))
            };
            let rests = {
                let mut state = self.state.lock();
                let is_idle = is_idle(&state);
                state.is_lull_awaited |= ignores_timers && !is_idle;
                let rests =
                    if is_idle && !ignores_timers { self.timers.take_idle_rests() } else { Vec::new() };
                if is_idle && rests.is_empty() {
                    return;
                }
                state.carriers += usize::from(is_idle);
                rests
            };
            if !rests.is_empty() {
                let mut ready = Ready::default();
                rests.iter().for_each(|offer| offer.notify(Event::Ready, &mut ready));
                self.launch(ready);
            }
            changed.await;
        }
    }
}

impl Scheduler for Pool {
    fn dispatch(self: Arc<Self>, ready: Ready) {
        self.state.lock().carriers += 1;
        self.launch(ready);
    }

    fn now(&self) -> Moment {
        Moment(self.started.elapsed().as_nanos() as i64)
    }

    fn wall_clock(&self) -> i64 {
        match SystemTime::now().duration_since(UNIX_EPOCH) {
            Ok(since) => since.as_millis() as i64,
            Err(before) => -(before.duration().as_millis() as i64),
        }
    }

    fn timers(&self) -> &Timers {
        &self.timers
    }

    fn collector(&self) -> &Collector {
        &self.collector
    }

    fn reset_alarm(&self) {
        self.alarm.notify_one();
    }

    fn random_seed(&self) -> u64 {
        fastrand::u64(..)
    }

    fn begin_outside(&self) {
        self.state.lock().outstanding += 1;
    }

    fn end_outside(&self) {
        let mut state = self.state.lock();
        state.outstanding -= 1;
        if state.outstanding == 0 && state.carriers == 0 {
            self.idle.notify_waiters();
        }
    }

    fn until(self: Arc<Self>, until: Until) -> BoxFuture<'static, ()> {
        async move {
            let (waiter, scheduler) = (Waiter::default(), self.clone() as Arc<dyn Scheduler>);
            let deadline = until.deadline.and_then(|deadline| self.instant(deadline));
            tokio::select! {
                () = self.becomes_idle(until.ignores_timers) => {}
                _ = wait_for(until.settled.into_iter().map(Operation::Await), &waiter, &scheduler) => {}
                Some(()) = OptionFuture::from(deadline.map(tokio::time::sleep_until)) => {}
            }
        }
        .boxed()
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.alarm.notify_one();
    }
}

/// Sleeps on tokio's timer on behalf of all fibers, for as long as the pool lives.
async fn keep_time(pool: Weak<Pool>, alarm: Arc<Notify>) {
    let mut deadline = None;
    loop {
        match deadline {
            Some(deadline) => drop(tokio::time::timeout_at(deadline, alarm.notified()).await),
            None => alarm.notified().await,
        }
        let Some(pool) = pool.upgrade() else { return };
        deadline = pool.fire_timers();
    }
}
