//! The queue of sleeping fibers. It has no clock: the scheduler says what time it is.

use std::collections::BTreeMap;
use std::time::Duration;

use super::sync::Mutex;
use super::wait_list::Serial;
use super::waiter::Offer;
use super::{Event, Ready};

/// Nanoseconds since the scheduler began. It saturates after some 290 years, so that it fits a value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) i64);

impl Moment {
    /// `milliseconds` later; a negative wait is no wait.
    pub(crate) fn after(self, milliseconds: f64) -> Moment {
        Moment(self.0.saturating_add((milliseconds * 1e6).max(0.0) as i64))
    }

    pub(super) fn since_start(self) -> Duration {
        Duration::from_nanos(self.0.unsigned_abs())
    }
}

/// A moment to a tenth of a second, small enough for every fiber to keep one. It wraps after 13 years.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tick(pub(super) u32);

impl Tick {
    const NANOSECONDS: i64 = 100_000_000;

    pub(crate) fn at(moment: Moment) -> Tick {
        Tick((moment.0 / Tick::NANOSECONDS) as u32)
    }

    /// Zero if `earlier` is in fact later.
    pub(crate) fn since(self, earlier: Tick) -> Duration {
        let ticks = self.0.wrapping_sub(earlier.0).cast_signed().max(0);
        Moment(i64::from(ticks) * Tick::NANOSECONDS).since_start()
    }
}

/// Timers fire by deadline, and those with one deadline in the order they were set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TimerKey(Moment, Serial);

/// The timer of a loop that is being held back. It does not keep a program from being idle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rest {
    UntilDue,
    /// It also ends early if nothing else can ever run.
    UntilDueOrIdle,
}

#[derive(Default)]
pub(crate) struct Timers(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    offers: BTreeMap<TimerKey, Offer>,
    /// Those of `offers` that are rests.
    rests: BTreeMap<TimerKey, Rest>,
    next: Serial,
    /// When the scheduler will next look at the queue of its own accord.
    alarm: Option<Moment>,
}

impl Queue {
    fn remove(&mut self, key: TimerKey) -> Option<Offer> {
        self.rests.remove(&key);
        self.offers.remove(&key)
    }

    fn take_first_if(&mut self, is_due: impl FnOnce(Moment) -> bool) -> Option<(Moment, Offer)> {
        let (key, offer) = self.offers.first_entry().filter(|first| is_due(first.key().0))?.remove_entry();
        self.rests.remove(&key);
        Some((key.0, offer))
    }
}

impl Timers {
    /// Also says whether the scheduler must be told, because its alarm is now too late.
    pub(super) fn insert(&self, deadline: Moment, rest: Option<Rest>, offer: Offer) -> (TimerKey, bool) {
        let mut queue = self.0.lock();
        let key = TimerKey(deadline, queue.next.advance());
        queue.offers.insert(key, offer);
        if let Some(rest) = rest {
            queue.rests.insert(key, rest);
        }
        let earlier = queue.alarm.is_none_or(|alarm| deadline < alarm);
        if earlier {
            queue.alarm = Some(deadline);
        }
        (key, earlier)
    }

    pub(super) fn withdraw(&self, key: TimerKey) {
        self.0.lock().remove(key);
    }

    /// Whether it has nothing but rests.
    pub(super) fn is_idle(&self) -> bool {
        let queue = self.0.lock();
        queue.offers.len() == queue.rests.len()
    }

    pub(crate) fn count_rests(&self) -> usize {
        self.0.lock().rests.len()
    }

    /// Takes out the rests that end when nothing else can run.
    pub(super) fn take_idle_rests(&self) -> Vec<Offer> {
        let queue = &mut *self.0.lock();
        let ended = queue.rests.extract_if(.., |_, rest| *rest == Rest::UntilDueOrIdle);
        ended.filter_map(|(key, _)| queue.offers.remove(&key)).collect()
    }

    pub(super) fn next_deadline(&self) -> Option<Moment> {
        self.0.lock().offers.first_key_value().map(|(key, _)| key.0)
    }

    pub(super) fn deadlines(&self) -> Vec<Moment> {
        self.0.lock().offers.keys().map(|key| key.0).collect()
    }

    /// Takes out the earliest timer, and all that are due in the same millisecond.
    pub(super) fn take_earliest_millisecond(&self) -> Vec<(Moment, Offer)> {
        let millisecond = |moment: Moment| moment.0 / 1_000_000;
        let mut queue = self.0.lock();
        let earliest = queue.offers.keys().next().map(|key| millisecond(key.0));
        std::iter::from_fn(|| queue.take_first_if(|deadline| Some(millisecond(deadline)) == earliest))
            .collect()
    }

    /// Wakes all that are due at `now`, and gives the next deadline.
    pub(super) fn fire(&self, now: Moment, ready: &mut Ready) -> Option<Moment> {
        loop {
            let mut queue = self.0.lock();
            let Some((_, offer)) = queue.take_first_if(|deadline| deadline <= now) else {
                queue.alarm = queue.offers.first_key_value().map(|(key, _)| key.0);
                return queue.alarm;
            };
            drop(queue);
            offer.notify(Event::Ready, ready);
        }
    }
}
