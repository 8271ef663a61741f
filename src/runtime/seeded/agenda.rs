//! All that could run next under the deterministic scheduler, and the choice among it.
//!
//! Whatever the strategy, nothing starves: once something has waited too long, all run in order of
//! arrival for a while.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use indexmap::IndexMap;

use super::strategy::Strategy;
use super::{Decision, Schedule};
use crate::runtime::FiberId;
use crate::runtime::scheduler::{Reason, Runnable};
use crate::runtime::wait_list::Serial;
use crate::runtime::waiter::Offer;

/// Calls that a fiber may make in one step, and that something may be passed over for.
struct Fairness {
    slice: i64,
    patience: u64,
}

/// Long, so that only a long computation departs from left-to-right order.
const PLAIN: Fairness = Fairness { slice: 100_000, patience: 100_000 };

/// A tenth of a virtual millisecond and a whole one, so that timers of different milliseconds keep their order.
const INTERLEAVED: Fairness = Fairness { slice: 1000, patience: 10_000 };

pub(super) enum Item {
    Fiber(Runnable),
    /// It is due.
    Timer(Offer),
}

struct Entry {
    item: Item,
    /// The work that had been done when it arrived.
    arrived: u64,
}

/// Lower runs first.
type Rank = (u64, u64);

pub(super) struct Agenda {
    entries: IndexMap<Serial, Entry, foldhash::fast::FixedState>,
    // These two may name entries that have run, which are skipped.
    by_rank: BinaryHeap<Reverse<(Rank, Serial)>>,
    by_arrival: VecDeque<Serial>,
    next: Serial,
    strategy: Strategy,
    fairness: Fairness,
    /// The work up to which arrival order holds.
    fair_until: u64,
    decided: u32,
    record: Option<Record>,
}

struct Record {
    decisions: Vec<Decision>,
    /// The options that further decisions may have in all.
    room: usize,
}

impl Item {
    fn fiber(&self) -> Option<FiberId> {
        if let Item::Fiber(runnable) = self { Some(runnable.fiber.id()) } else { None }
    }

    /// The plain order. What goes on after a wait comes after all that could end the wait, and the
    /// innermost first, which is what makes it left to right.
    fn plain_rank(&self, serial: Serial) -> Rank {
        let (earliest_first, latest_first) = (serial.get(), u64::MAX - serial.get());
        match self {
            Item::Fiber(runnable) => match runnable.reason {
                Reason::Yielded => (0, latest_first),
                Reason::Ready => (1, earliest_first),
                Reason::Continues => (2, latest_first),
                Reason::Preempted => (4, earliest_first),
                Reason::RunsAhead => (5, earliest_first),
            },
            Item::Timer(_) => (3, earliest_first),
        }
    }
}

impl Agenda {
    pub(super) fn new(schedule: &Schedule) -> Agenda {
        let (entries, by_rank, by_arrival, next) = Default::default();
        let (strategy, fairness) =
            (Strategy::of(schedule), if schedule.is_plain() { PLAIN } else { INTERLEAVED });
        Agenda {
            entries,
            by_rank,
            by_arrival,
            next,
            strategy,
            fairness,
            fair_until: 0,
            decided: 0,
            record: None,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn slice(&self) -> i64 {
        self.fairness.slice
    }

    pub(super) fn record(&mut self, limit: usize) {
        self.record = Some(Record { decisions: Vec::new(), room: limit });
    }

    pub(super) fn decisions(&self) -> Option<Vec<Decision>> {
        Some(self.record.as_ref()?.decisions.clone())
    }

    pub(super) fn add(&mut self, item: Item, work: u64) {
        let serial = self.next.advance();
        let rank = match (&mut self.strategy, &item) {
            (Strategy::Uniform(_), _) => None,
            (Strategy::Script(_), _) => Some(item.plain_rank(serial)),
            (Strategy::Priorities(_), Item::Fiber(Runnable { reason: Reason::RunsAhead, .. })) => {
                Some((u64::MAX, 0))
            }
            (Strategy::Priorities(priorities), _) => Some((priorities.rank(item.fiber()), 0)),
        };
        self.by_rank.extend(rank.map(|rank| Reverse((rank, serial))));
        self.by_arrival.push_back(serial);
        self.entries.insert(serial, Entry { item, arrived: work });
        if self.by_rank.len() > 2 * self.entries.len() + 64 {
            self.by_rank.retain(|Reverse((_, serial))| self.entries.contains_key(serial));
        }
    }

    pub(super) fn take(&mut self, work: u64) -> Option<Item> {
        let oldest = self.oldest()?;
        if work >= self.fair_until && work - self.entries[&oldest].arrived > self.fairness.patience {
            self.fair_until = work + self.fairness.patience;
        }
        let serial =
            if self.entries.len() == 1 { oldest } else { self.decide(oldest, work < self.fair_until)? };
        Some(self.entries.swap_remove(&serial)?.item)
    }

    fn oldest(&mut self) -> Option<Serial> {
        while !self.entries.contains_key(self.by_arrival.front()?) {
            self.by_arrival.pop_front();
        }
        self.by_arrival.front().copied()
    }

    fn best(&mut self) -> Option<Serial> {
        while !self.entries.contains_key(&self.by_rank.peek()?.0.1) {
            self.by_rank.pop();
        }
        Some(self.by_rank.peek()?.0.1)
    }

    fn decide(&mut self, oldest: Serial, by_arrival: bool) -> Option<Serial> {
        let (decision, options) = (self.decided, self.entries.len() as u32);
        self.decided = decision.saturating_add(1);
        let switch = match &mut self.strategy {
            Strategy::Script(switches) => switches.pop_if(|switch| switch.decision <= decision),
            _ => None,
        };
        let serial = match (switch, &mut self.strategy) {
            (Some(switch), _) => self.in_plain_order(by_arrival)[(switch.taken % options) as usize],
            _ if by_arrival => oldest,
            (_, Strategy::Uniform(random)) => *self.entries.get_index(random.u32(..options) as usize)?.0,
            _ => self.best()?,
        };
        if let Strategy::Priorities(priorities) = &mut self.strategy {
            priorities.note(decision, self.entries[&serial].item.fiber());
        }
        self.record.take_if(|record| record.room < self.entries.len());
        if self.record.is_some() {
            let taken = self.in_plain_order(by_arrival).iter().position(|other| *other == serial)? as u32;
            let record = self.record.as_mut()?;
            record.decisions.push(Decision { options, taken });
            record.room -= self.entries.len();
        }
        Some(serial)
    }

    fn in_plain_order(&self, by_arrival: bool) -> Vec<Serial> {
        let rank = |(serial, entry): (&Serial, &Entry)| {
            (if by_arrival { (0, 0) } else { entry.item.plain_rank(*serial) }, *serial)
        };
        let mut ranked: Vec<_> = self.entries.iter().map(rank).collect();
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, serial)| serial).collect()
    }
}
