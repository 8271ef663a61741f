//! The tokio task that runs a queue of fibers, and shares them out.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Pool;
use super::patrol::Patrol;
use super::standby::Share;
use crate::runtime::collector::Progress;
use crate::runtime::scheduler::{Runnable, requeue};
use crate::runtime::{Context, Fiber, Ready, Scheduler, Tick, Turn};

/// Heartbeats between yields to tokio, each of which may cost a system call.
const BEATS_PER_YIELD: u64 = 4;

/// Fibers that make fewer calls than this for each channel operation are quicker on one thread than on two.
const CALLS_WORTH_A_THREAD: i64 = 24;

/// The most heartbeats for which fibers that work let those that only talk go first.
const BEATS_PUT_OFF: u64 = 8;

/// How much sooner a heartbeat comes while the collector is behind.
const HASTE: i64 = 32;

pub(super) struct Carrier {
    pool: Arc<Pool>,
    turn: Turn,
    beats: u64,
    /// How the collector's last turn went.
    collected: Progress,
    /// In its last beat its fibers computed enough between messages to be worth several threads.
    computes: bool,
    /// Fibers that are ready, but [let others go first](Self::next_ready).
    put_off: VecDeque<Runnable>,
    /// How many of those let nobody go first any more.
    overdue: usize,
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
    /// The pool has counted it.
    pub(super) fn new(pool: &Arc<Pool>, ready: Ready) -> Carrier {
        let (turn, (collected, put_off)) = (Turn::new(pool.clone(), ready), Default::default());
        Carrier { pool: pool.clone(), turn, beats: 0, collected, computes: false, put_off, overdue: 0 }
    }

    pub(super) fn spawn(self) {
        let pool = self.pool.clone();
        pool.tokio.spawn(Context::carried_by(self.run()));
    }

    async fn run(mut self) {
        let mut standbys = 0_u64;
        loop {
            self.begin_beat();
            while !self.use_up_fuel() {
                let is_useful = self.computes && self.pool.state.lock().carriers > 0;
                let Some(share) = is_useful.then(|| self.pool.standby.wait()).flatten() else { return };
                self.take(share);
                standbys += 1;
                if standbys.is_multiple_of(BEATS_PER_YIELD) {
                    tokio::task::yield_now().await;
                }
            }
            let has_spawned = self.heartbeat();
            let has_collected = std::mem::take(&mut self.collected.has_worked);
            if has_spawned {
                requeue().await;
            } else if has_collected || self.beats.is_multiple_of(BEATS_PER_YIELD) {
                tokio::task::yield_now().await;
            }
        }
    }

    fn begin_beat(&mut self) {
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
    }

    /// False if it ran out of fibers, and is not counted any more.
    fn use_up_fuel(&mut self) -> bool {
        while self.turn.fuel > 0 {
            self.turn.fuel -= 1;
            if self.computes && self.pool.standby.has_thread() && self.has_fibers_to_share() {
                self.pool.state.lock().carriers += 1;
                self.share();
            }
            if let Some(Runnable { fiber, outcome, .. }) = self.next_ready() {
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

    /// While its fibers compute, those that only pass messages go before those that work on them. Otherwise a stream
    /// would hand out one job for each that is done, and never have two to give to two threads.
    #[inline]
    fn next_ready(&mut self) -> Option<Runnable> {
        while self.overdue == 0
            && let Some(next) = self.turn.ready.fibers.pop_front()
        {
            if !self.computes || i64::from(next.fiber.last_effort()) <= 2 * CALLS_WORTH_A_THREAD {
                return Some(next);
            }
            self.put_off.push_back(next);
        }
        self.overdue = self.overdue.saturating_sub(1);
        self.put_off.pop_front()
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

        self.turn.crowd = state.carriers * self.turn.preempted.len();
        self.computes =
            self.pool.threads > 1 && self.turn.exchanges * CALLS_WORTH_A_THREAD <= self.pool.heartbeat;
        let shares = self.computes && state.carriers < self.pool.threads && self.has_fibers_to_share();
        state.carriers += usize::from(shares);
        drop(state);

        let has_spawned = shares && self.share();
        if self.overdue == 0 && (!self.computes || self.beats.is_multiple_of(BEATS_PUT_OFF)) {
            self.overdue = self.put_off.len();
        }
        impatient.into_iter().for_each(|fiber| fiber.split(&mut self.turn));
        has_spawned
    }

    fn has_fibers_to_share(&self) -> bool {
        self.turn.ready.fibers.len() + self.put_off.len() + self.turn.preempted.len() > 1
    }

    /// Gives half its fibers to a carrier that has been counted. True if that had to be spawned.
    fn share(&mut self) -> bool {
        let Turn { ready, preempted, .. } = &mut self.turn;
        let waiting = if self.put_off.is_empty() { &mut ready.fibers } else { &mut self.put_off };
        let share = Share {
            ready: waiting.split_off(waiting.len() / 2),
            preempted: preempted.drain(..preempted.len() / 2).collect(),
        };
        self.overdue = self.overdue.min(self.put_off.len());
        let Some(share) = self.pool.standby.hand_over(share) else { return false };
        let mut carrier = Carrier::new(&self.pool, Ready::default());
        carrier.take(share);
        carrier.spawn();
        true
    }

    fn take(&mut self, Share { ready, preempted }: Share) {
        self.turn.ready.fibers.extend(ready);
        self.turn.preempted.extend(preempted);
        self.computes = true;
    }
}
