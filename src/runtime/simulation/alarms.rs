//! The timers of simulated I/O tasks.
//!
//! Some tasks set one timer after another for ever, to send pings or to look whether a channel is still held. Those
//! would keep a deadlock from being seen. So once many timers of a task have fired with no step of any fiber between
//! them, its next is *idle*: it fires in its turn, but does not keep the run from being over.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

use super::Simulation;
use crate::runtime::Moment;

/// A task that backs off from a millisecond to two seconds has looked for two minutes by then.
const FIRINGS_UNTIL_IDLE: u32 = 64;

/// Alarms fire by deadline, and those with one deadline in the order in which they were set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct AlarmKey(Moment, u64);

#[derive(Default)]
pub(super) struct Alarms {
    set: BTreeMap<AlarmKey, Alarm>,
    next: u64,
}

struct Alarm {
    waker: Waker,
    /// It is idle for as long as this is the count of the fibers' steps.
    idle_at: Option<u64>,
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
        if let Some((key, alarm)) = key.and_then(|key| Some((key, alarms.set.get_mut(&key)?))) {
            alarm.waker.clone_from(waker);
            return key;
        }
        let (steps, task) = (self.fiber_steps.load(Relaxed), self.tasks.running().filter(|_| may_idle));
        let is_idle = task.is_some_and(|task| *task.firings.lock().at(steps) >= FIRINGS_UNTIL_IDLE);
        alarms.next += 1;
        let key = AlarmKey(deadline, alarms.next);
        alarms.set.insert(key, Alarm { waker: waker.clone(), idle_at: is_idle.then_some(steps) });
        key
    }

    pub(super) fn clear_alarm(&self, key: AlarmKey) {
        let _alarm = self.alarms.lock().set.remove(&key);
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
        std::iter::from_fn(take_due).for_each(|alarm| alarm.waker.wake());
    }

    pub(in crate::runtime) fn next_alarm(&self) -> Option<Moment> {
        self.alarms.lock().set.keys().next().map(|key| key.0)
    }

    /// Whether some timer may yet lead to a fiber's running. One that is set for the end of time cannot.
    pub(in crate::runtime) fn awaits_alarm(&self) -> bool {
        let steps = Some(self.fiber_steps.load(Relaxed));
        self.alarms.lock().set.iter().any(|(key, alarm)| alarm.idle_at != steps && key.0 < Moment(i64::MAX))
    }
}
