//! The timers of simulated I/O tasks.
//!
//! Some tasks set one timer after another for ever, to send pings or to look whether a channel is still held. Those
//! would keep a deadlock from being seen, and make a long sleep slow. So once many timers of a task have fired with no
//! step of any fiber between them, its next is *idle*: it does not fire until a fiber has run again.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use super::Simulation;
use crate::runtime::{Moment, Scheduler};

/// A task that backs off from a millisecond to two seconds has looked for two minutes by then.
const FIRINGS_UNTIL_IDLE: u32 = 64;

/// Alarms fire by deadline, and those with one deadline in the order in which they were set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct AlarmKey(Moment, u64);

#[derive(Default)]
pub(super) struct Alarms {
    set: BTreeMap<AlarmKey, Waker>,
    idle: BTreeMap<AlarmKey, Waker>,
    next: u64,
}

/// How many timers of a task have fired since a fiber last ran.
#[derive(Default)]
pub(super) struct Firings {
    fiber_steps: u64,
    count: u32,
}

impl Firings {
    fn at(&mut self, fiber_steps: u64) -> &mut u32 {
        if std::mem::replace(&mut self.fiber_steps, fiber_steps) != fiber_steps {
            self.count = 0;
        }
        &mut self.count
    }
}

impl Simulation {
    /// Sets an alarm, or gives the one at `key` another waker. One that `may_idle` is the running task's.
    pub(super) fn set_alarm(
        &self,
        key: Option<AlarmKey>,
        deadline: Moment,
        may_idle: bool,
        waker: &Waker,
    ) -> AlarmKey {
        let alarms = &mut *self.alarms.lock();
        if let Some(key) = key
            && let Some(former) = alarms.set.get_mut(&key).or(alarms.idle.get_mut(&key))
        {
            former.clone_from(waker);
            return key;
        }
        let (steps, task) = (self.fiber_steps.load(Relaxed), self.tasks.running().filter(|_| may_idle));
        let is_idle = task.is_some_and(|task| *task.firings.lock().at(steps) >= FIRINGS_UNTIL_IDLE);
        alarms.next += 1;
        let key = AlarmKey(deadline, alarms.next);
        if is_idle { &mut alarms.idle } else { &mut alarms.set }.insert(key, waker.clone());
        key
    }

    pub(super) fn clear_alarm(&self, key: AlarmKey) {
        let alarms = &mut *self.alarms.lock();
        alarms.set.remove(&key).or_else(|| alarms.idle.remove(&key));
    }

    pub(in crate::runtime) fn note_fiber_step(&self) {
        self.fiber_steps.fetch_add(1, Relaxed);
        let Alarms { set, idle, .. } = &mut *self.alarms.lock();
        if !idle.is_empty() {
            set.extend(std::mem::take(idle));
        }
    }

    pub(crate) fn fiber_steps(&self) -> u64 {
        self.fiber_steps.load(Relaxed)
    }

    /// When the next timer of a fiber or a task is due.
    pub(crate) fn next_timer(&self, scheduler: &dyn Scheduler) -> Option<Moment> {
        scheduler.timers().next_deadline().into_iter().chain(self.next_alarm()).min()
    }

    /// Counts a timer of the running task.
    pub(super) fn note_firing(&self) {
        if let Some(task) = self.tasks.running() {
            let mut firings = task.firings.lock();
            let count = firings.at(self.fiber_steps.load(Relaxed));
            *count = count.saturating_add(1);
        }
    }

    /// Wakes the tasks whose timers are due.
    pub(in crate::runtime) fn ring_alarms(&self) {
        let now = self.now();
        let take_due = || Some(self.alarms.lock().set.first_entry().filter(|it| it.key().0 <= now)?.remove());
        std::iter::from_fn(take_due).for_each(Waker::wake);
    }

    /// One that is set for the end of time does not count.
    pub(in crate::runtime) fn next_alarm(&self) -> Option<Moment> {
        self.alarms.lock().set.keys().next().map(|key| key.0).filter(|deadline| *deadline < Moment(i64::MAX))
    }
}
