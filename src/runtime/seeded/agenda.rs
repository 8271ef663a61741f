//! All that could run next under the deterministic scheduler, and the choice among it.
//!
//! Whatever the strategy, nothing starves: once something has waited too long, all run in order of
//! arrival for a while.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use indexmap::IndexMap;

use super::strategy::Strategy;
use super::walk::Walk;
use super::{CALL_TIME, Schedule};
use crate::runtime::choices::Choices;
use crate::runtime::scheduler::{Reason, Runnable};
use crate::runtime::simulation::Task;
use crate::runtime::wait_list::Serial;
use crate::runtime::waiter::Offer;
use crate::runtime::{ChoiceKind, FiberId, Intent};

/// Calls that a fiber may make in one step, and that something may be passed over for.
struct Fairness {
    slice: i64,
    patience: u64,
}

/// Long, so that only a long computation departs from left-to-right order.
const PLAIN: Fairness = Fairness { slice: 100_000, patience: 100_000 };

/// A tenth of a virtual millisecond and a whole one, so that timers of different milliseconds keep their order.
const INTERLEAVED: Fairness = Fairness { slice: 1000, patience: 10_000 };

/// The options that the decisions of a recorded run may have in all. Recording takes time for each.
const RECORDED_OPTIONS: usize = 2_000_000;

/// The sites of steps that are no effect, but whose order matters. No hash of places is likely to be one of them.
const TIMER_SITE: u64 = 1;
const LONG_COMPUTATION_SITE: u64 = 2;

/// That of the main host's I/O tasks. Those of the other machines follow, so that one can be held back alone.
const FIRST_TASK_SITE: u64 = 3;

pub(super) enum Work {
    Fiber(Runnable),
    /// It is due.
    Timer(Offer),
    /// A simulated I/O task that has been woken.
    Task(Arc<Task>),
}

pub(super) struct Item {
    pub(super) work: Work,
    /// None if all that it will do is compute for a moment.
    pub(super) intent: Option<Intent>,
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
    /// It decides in place of the strategy, until it stops.
    pub(super) walk: Option<Box<Walk>>,
    fairness: Fairness,
    /// The work up to which arrival order holds.
    fair_until: u64,
    record: Option<Record>,
}

struct Record {
    /// The site of each effect that has run.
    sites: Vec<u64>,
    /// The options that further decisions may have in all.
    room: usize,
}

impl Item {
    pub(super) fn of_timer(offer: Offer) -> Item {
        let intent = Some(Intent { site: TIMER_SITE, ..Intent::default() });
        Item { work: Work::Timer(offer), intent }
    }

    pub(super) fn of_task(task: Arc<Task>) -> Item {
        let intent = Some(Intent { site: FIRST_TASK_SITE + task.site(), ..Intent::default() });
        Item { work: Work::Task(task), intent }
    }

    /// `intent` counts only if the fiber has yielded.
    pub(super) fn of_fiber(runnable: Runnable, intent: Intent) -> Item {
        let intent = match runnable.reason {
            Reason::Yielded => Some(intent),
            Reason::Preempted | Reason::RunsAhead => {
                Some(Intent { site: LONG_COMPUTATION_SITE, object: 0, only_reads: true })
            }
            Reason::Ready | Reason::Defines | Reason::Continues => None,
        };
        Item { work: Work::Fiber(runnable), intent }
    }

    pub(super) fn is_timer(&self) -> bool {
        matches!(self.work, Work::Timer(_))
    }

    fn fiber(&self) -> Option<FiberId> {
        if let Work::Fiber(runnable) = &self.work { Some(runnable.fiber.id()) } else { None }
    }

    /// The plain order. What goes on after a wait comes after all that could end the wait, and the
    /// innermost first, which is what makes it left to right.
    fn plain_rank(&self, serial: Serial) -> Rank {
        let (earliest_first, latest_first) = (serial.get(), u64::MAX - serial.get());
        match &self.work {
            Work::Fiber(runnable) => match runnable.reason {
                Reason::Yielded => (0, latest_first),
                Reason::Ready | Reason::Defines => (1, earliest_first),
                Reason::Continues => (2, latest_first),
                Reason::Preempted => (4, earliest_first),
                Reason::RunsAhead => (5, earliest_first),
            },
            Work::Task(_) => (1, earliest_first),
            Work::Timer(_) => (3, earliest_first),
        }
    }
}

impl Agenda {
    pub(super) fn new(schedule: &Schedule) -> Agenda {
        let (entries, by_rank, by_arrival, next) = Default::default();
        let mut fairness = if schedule.is_plain() { PLAIN } else { INTERLEAVED };
        // To be passed over is one way to stall.
        let stall = u64::try_from(schedule.jitter.as_nanos() / CALL_TIME as u128).unwrap_or(u64::MAX);
        fairness.patience = fairness.patience.max(if schedule.is_plain() { 0 } else { stall });
        Agenda {
            entries,
            by_rank,
            by_arrival,
            next,
            strategy: Strategy::of(schedule),
            walk: None,
            fairness,
            fair_until: 0,
            record: None,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn slice(&self) -> i64 {
        self.fairness.slice
    }

    pub(super) fn record(&mut self) {
        self.record = Some(Record { sites: Vec::new(), room: RECORDED_OPTIONS });
    }

    pub(super) fn sites(&self) -> Vec<u64> {
        self.record.as_ref().map(|record| record.sites.clone()).unwrap_or_default()
    }

    /// Nothing is on the agenda yet.
    pub(super) fn follow_sites(&mut self, sites: &[u64]) {
        self.strategy = Strategy::Guided(sites.iter().rev().copied().collect());
    }

    pub(super) fn add(&mut self, item: Item, work: u64) {
        let serial = self.next.advance();
        let rank = match (&mut self.strategy, &item.work) {
            (Strategy::Uniform(_), _) => None,
            (Strategy::Sites(sites), _) => {
                sites.add(serial, item.intent);
                None
            }
            (Strategy::Plain | Strategy::Guided(_), _) => Some(item.plain_rank(serial)),
            (Strategy::Priorities(_), Work::Fiber(Runnable { reason: Reason::RunsAhead, .. })) => {
                Some((u64::MAX, 0))
            }
            (Strategy::Priorities(priorities), _) => Some((priorities.rank(item.fiber()), 0)),
        };
        self.walk.iter_mut().for_each(|walk| walk.add(serial, &item));
        self.by_rank.extend(rank.map(|rank| Reverse((rank, serial))));
        self.by_arrival.push_back(serial);
        self.entries.insert(serial, Entry { item, arrived: work });
        if self.by_rank.len() > 2 * self.entries.len() + 64 {
            self.by_rank.retain(|Reverse((_, serial))| self.entries.contains_key(serial));
        }
    }

    pub(super) fn take(&mut self, work: u64, choices: &mut Choices) -> Option<Item> {
        let Some(oldest) = self.oldest() else {
            self.walk.iter_mut().for_each(|walk| walk.mark_barrier());
            return None;
        };
        if work >= self.fair_until && work - self.entries[&oldest].arrived > self.fairness.patience {
            self.fair_until = work.saturating_add(self.fairness.patience);
        }
        let wanted = match &mut self.walk {
            Some(walk) => walk.choose(self.entries.keys().copied()),
            None => self.next_of_guide(),
        };
        let serial = match self.entries.len() {
            1 => oldest,
            _ => self.decide(wanted, Some(oldest).filter(|_| work < self.fair_until), choices)?,
        };
        let item = self.entries.swap_remove(&serial)?.item;
        if let Strategy::Sites(sites) = &mut self.strategy {
            sites.remove(serial, item.intent);
        }
        self.record.iter_mut().for_each(|record| record.sites.extend(item.intent.map(|it| it.site)));
        Some(item)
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

    /// An effect at the guide's next site, or else a step that may lead to one. A site that nothing leads to is skipped.
    fn next_of_guide(&mut self) -> Option<Serial> {
        let Strategy::Guided(sites) = &mut self.strategy else { return None };
        let first_at = |site: Option<u64>| {
            let there = self.entries.iter().filter(|(_, entry)| entry.item.intent.map(|it| it.site) == site);
            there.min_by_key(|(serial, entry)| entry.item.plain_rank(**serial)).map(|(serial, _)| *serial)
        };
        loop {
            if let Some(serial) = first_at(Some(*sites.last()?)) {
                sites.pop();
                return Some(serial);
            } else if let Some(serial) = first_at(None) {
                return Some(serial);
            }
            sites.pop();
        }
    }

    /// `oldest` is given while entries run in order of arrival, which is then the plain order.
    fn decide(
        &mut self,
        wanted: Option<Serial>,
        oldest: Option<Serial>,
        choices: &mut Choices,
    ) -> Option<Serial> {
        let options = self.entries.len();
        let rank = |(serial, entry): (&Serial, &Entry)| {
            (if oldest.is_some() { (0, 0) } else { entry.item.plain_rank(*serial) }, *serial)
        };
        let switch = choices.scripted(ChoiceKind::Switch, options as u64).filter(|taken| *taken != 0);
        let serial = match (wanted.filter(|it| self.entries.contains_key(it)), switch, oldest) {
            (Some(wanted), ..) => wanted,
            (_, Some(taken), _) => {
                self.entries.iter().map(rank).collect::<Vec<_>>().select_nth_unstable(taken as usize).1.1
            }
            (.., Some(oldest)) => oldest,
            _ => match &mut self.strategy {
                Strategy::Uniform(random) => {
                    *self.entries.get_index(random.u32(..options as u32) as usize)?.0
                }
                Strategy::Sites(sites) => sites.choose()?,
                _ => self.best()?,
            },
        };
        if let Strategy::Priorities(priorities) = &mut self.strategy {
            priorities.note(self.entries[&serial].item.fiber());
        }
        if self.record.take_if(|record| record.room < options).is_some() {
            choices.drop_log();
        }
        let mut taken = 0;
        if let Some(record) = &mut self.record {
            record.room -= options;
            let own = rank((&serial, &self.entries[&serial]));
            taken = self.entries.iter().filter(|entry| rank(*entry) < own).count();
        }
        choices.note(ChoiceKind::Switch, options as u64, taken as u64);
        Some(serial)
    }
}
