//! The production scheduler: fibers on tokio.
//!
//! A *carrier* is a tokio task that runs a queue of fibers. A fiber that another one starts or wakes joins
//! that one's queue, so fibers that talk to each other stay on one thread and a message costs no
//! wake-up. At each heartbeat a carrier yields to tokio and, if its fibers compute more than they talk
//! and a thread is spare, hands half of them to a new carrier. A carrier with nothing to run ends.
//!
//! Invariant: every fiber that can run is in a carrier, so with no carrier, timer or I/O nothing can happen.

mod patrol;

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::{SystemTime, UNIX_EPOCH};

use futures::FutureExt;
use futures::future::{BoxFuture, OptionFuture};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::Instant;

#[cfg(feature = "cli")]
pub(crate) use self::patrol::ON_IDLE;
use self::patrol::Patrol;
use super::collector::{Manner, Progress};
use super::scheduler::{Runnable, Stall, requeue};
use super::timers::Timers;
use super::wait_list::Serial;
use super::{
    Collector, Context, Event, Fiber, Moment, Operation, Ready, Scheduler, Tick, Turn, Until, Waiter,
    wait_for,
};

/// Calls between heartbeats: about a tenth of a millisecond, a hundred times the cost of a split.
/// A fuzzer's programs are too short to be split at that pace.
const HEARTBEAT: i64 = if cfg!(fuzzing) { 3 } else { 4096 };

/// Heartbeats between yields to tokio, each of which may cost a system call.
const BEATS_PER_YIELD: u64 = 4;

/// Fibers that make fewer calls than this for each channel operation are quicker on one thread than on two.
const CALLS_WORTH_A_THREAD: i64 = 24;

/// How much sooner a heartbeat comes while the collector is behind.
const HASTE: i64 = 32;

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
        });
        pool.tokio.spawn(keep_time(Arc::downgrade(&pool), pool.alarm.clone()));
        pool
    }

    /// Spawns a carrier that has been counted.
    fn launch(self: &Arc<Pool>, turn: Turn) {
        self.tokio.spawn(Context::carried_by(
            Carrier { pool: self.clone(), turn, beats: 0, collected: Progress::default() }.run(),
        ));
    }

    /// Wakes the sleepers that are due, and gives the next deadline.
    fn fire_timers(self: &Arc<Pool>) -> Option<Instant> {
        // Counted first, or the pool would look idle while a fiber is between the timers and a carrier.
        self.state.lock().carriers += 1;
        let mut ready = Ready::default();
        let next = self.timers.fire(self.now(), &mut ready);
        self.launch(Turn::new(self.clone(), ready));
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
                self.launch(Turn::new(self.clone(), ready));
            }
            changed.await;
        }
    }
}

impl Scheduler for Pool {
    fn dispatch(self: Arc<Self>, ready: Ready) {
        self.state.lock().carriers += 1;
        self.launch(Turn::new(self.clone(), ready));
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

struct Carrier {
    pool: Arc<Pool>,
    turn: Turn,
    beats: u64,
    /// How the collector's last turn went.
    collected: Progress,
}

/// tokio swallows a task's panic. Whoever waits for the program gets it instead of waiting for ever.
impl Drop for Carrier {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.pool.state.lock().has_panicked = true;
            self.pool.idle.notify_waiters();
        }
    }
}

impl Carrier {
    async fn run(mut self) {
        while self.run_for_a_beat() {
            let has_shared = self.heartbeat();
            let has_collected = std::mem::take(&mut self.collected.has_worked);
            if has_shared {
                requeue().await;
            } else if has_collected || self.beats.is_multiple_of(BEATS_PER_YIELD) {
                tokio::task::yield_now().await;
            }
        }
    }

    /// False if it ran out of fibers, and is not counted any more.
    fn run_for_a_beat(&mut self) -> bool {
        self.turn.fuel = self.beat();
        self.turn.exchanges = 0;
        self.turn.tick = Tick::at(self.pool.now());
        // Busy fibers get every other beat. Those that talk share the rest, and so can exchange many
        // messages in a row however many busy ones there are.
        if self.beats.is_multiple_of(2)
            && let Some(fiber) = self.turn.preempted.pop_front()
        {
            fiber.run(None, &mut self.turn);
        }
        while self.turn.fuel > 0 {
            self.turn.fuel -= 1;
            if let Some(Runnable { fiber, outcome, .. }) = self.turn.ready.fibers.pop_front() {
                fiber.run(outcome, &mut self.turn);
            } else if let Some(fiber) = self.turn.preempted.pop_front() {
                fiber.run(None, &mut self.turn);
            } else if !self.turn.ready.candidates.is_empty() {
                self.collect();
                if self.collected.has_worked {
                    return true;
                }
            } else if let Some(fiber) = self.stalled_or_retire() {
                fiber.split(&mut self.turn);
            } else {
                Patrol::note_activity(&self.pool);
                return false;
            }
        }
        true
    }

    /// The calls between two heartbeats.
    fn beat(&self) -> i64 {
        if self.collected.is_behind { (self.pool.heartbeat / HASTE).max(1) } else { self.pool.heartbeat }
    }

    fn collect(&mut self) {
        let calls = self.beat() - self.turn.fuel;
        self.collected = self.pool.collector.advance(calls.max(0), &mut self.turn.ready);
    }

    /// The last carrier splits stalled fibers at once, since nothing else can end their waits. Any other
    /// leaves them to the heartbeats of the rest.
    fn stalled_or_retire(&mut self) -> Option<Box<dyn Fiber>> {
        let mut state = self.pool.state.lock();
        state.adopt(&mut self.turn.stalls);
        let stalled = if state.carriers == 1 { state.take_stalled(u64::MAX) } else { None };
        if stalled.is_none() {
            state.carriers -= 1;
            // A server has a lull after nearly every request, and waking a thread costs more than most of those.
            if state.carriers == 0 && (std::mem::take(&mut state.is_lull_awaited) || state.outstanding == 0) {
                self.pool.idle.notify_waiters();
            }
        }
        stalled
    }

    /// Splits the fibers whose patience is over and shares out work. True if it spawned a carrier.
    fn heartbeat(&mut self) -> bool {
        self.beats += 1;
        if !self.collected.has_worked {
            self.collect();
        }
        Patrol::note_activity(&self.pool);
        let mut state = self.pool.state.lock();
        state.beats += 1;
        state.adopt(&mut self.turn.stalls);
        let beat = state.beats;
        let impatient: Vec<_> = std::iter::from_fn(|| state.take_stalled(beat)).collect();

        let turn = &mut self.turn;
        turn.crowd = state.carriers * turn.preempted.len();
        let shares = state.carriers < self.pool.threads
            && turn.ready.fibers.len() + turn.preempted.len() > 1
            && turn.exchanges * CALLS_WORTH_A_THREAD <= self.pool.heartbeat;
        state.carriers += usize::from(shares);
        drop(state);

        if shares {
            let mut shared = Turn::new(self.pool.clone(), Ready::default());
            shared.ready.fibers = turn.ready.fibers.split_off(turn.ready.fibers.len() / 2);
            shared.preempted.extend(turn.preempted.drain(..turn.preempted.len() / 2));
            self.pool.launch(shared);
        }
        impatient.into_iter().for_each(|fiber| fiber.split(turn));
        shares
    }
}
