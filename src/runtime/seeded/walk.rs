//! One run of an exhaustive search: it follows a [`Route`], goes on past its end, and says what each step touched.
//!
//! `tools/explore/exhaustive.rs` plans the routes. Runs are deterministic, so up to the step at which two runs part,
//! the same numbers name the same entries of the agenda in both.

use hashbrown::{HashMap, HashSet};

use super::CALL_TIME;
use super::agenda::{Item, Work};
use crate::runtime::scheduler::Reason;
use crate::runtime::wait_list::Serial;
use crate::runtime::{Footprint, Moment, Touches};

/// A longer run is not searched to its end. Finding its races takes time in the square of this.
pub(crate) const MAX_STEPS: usize = 2000;

const MILLISECOND: i64 = 1_000_000;

/// Names an entry of the agenda, which is one step of a fiber or the firing of a timer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct EntryId(pub(super) Serial);

/// An entry that need not run until something has conflicted with it, since an earlier run has covered that.
#[derive(Clone)]
pub(crate) struct Sleeper {
    pub(crate) entry: EntryId,
    pub(crate) footprint: Footprint,
    /// As for [`Footprint::conflicts_across_runs`].
    pub(crate) known: u32,
}

impl Sleeper {
    pub(crate) fn sleeps_through(&self, step: &Footprint) -> bool {
        !self.footprint.conflicts_across_runs(step, self.known)
    }
}

#[derive(Default)]
pub(crate) struct Route {
    pub(crate) entries: Vec<EntryId>,
    /// Those that sleep as the last of `entries` begins.
    pub(crate) sleepers: Vec<Sleeper>,
    /// If not, every step conflicts with every other.
    pub(crate) reduces: bool,
    /// If not, the steps that make top-level functions come first in every order.
    pub(crate) moves_definitions: bool,
}

pub(crate) struct WalkStep {
    pub(crate) entry: EntryId,
    /// All that could have run. It is empty on the route, where the search knows them.
    pub(crate) enabled: Vec<EntryId>,
    /// The step that put the entry on the agenda.
    pub(crate) cause: Option<usize>,
    /// The steps before this position come before it in every order.
    pub(crate) barrier: usize,
    pub(crate) footprint: Footprint,
    /// The objects that had numbers as it began.
    pub(crate) known: u32,
    /// Where its own choices are in the run's log.
    pub(crate) choices: std::ops::Range<usize>,
}

/// Why a walk has no steps for the rest of its run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    /// Only sleepers could run, so earlier runs have covered all that could follow.
    Covered,
    TooLong,
}

#[derive(Default)]
pub(crate) struct Walk {
    route: Route,
    pub(crate) steps: Vec<WalkStep>,
    pub(crate) stop: Option<Stop>,
    /// The run may depend on the order of steps that do not conflict, even of those that make functions.
    pub(crate) defies_reduction: bool,
    /// The run used chance that is no recorded choice.
    pub(crate) has_unrecorded_chance: bool,
    causes: HashMap<EntryId, usize>,
    /// The entries that only make a top-level function, and have not run. The next is last.
    definitions: Vec<EntryId>,
    is_defining: bool,
    barrier: usize,
    timing: Timing,
}

/// Every step takes virtual time, so strictly all steps conflict. That can be ignored while all the computing of a run
/// is too short, in any order, to reach a timer or to change which of two is due first.
#[derive(Default)]
struct Timing {
    deadlines: HashSet<i64>,
    /// Of the timers that were not due at once.
    shortest: Option<i64>,
    has_fraction: bool,
    /// Two timers had one deadline.
    has_tie: bool,
    has_fired: bool,
}

impl Timing {
    /// Whether two timers could fall into one millisecond if each moved by up to `drift`.
    fn could_meet(&self, drift: i64) -> bool {
        let mut deadlines: Vec<_> = self.deadlines.iter().copied().collect();
        deadlines.sort_unstable();
        let reach = drift.saturating_mul(2).saturating_add(MILLISECOND);
        self.has_tie || deadlines.windows(2).any(|pair| pair[1] - pair[0] <= reach)
    }
}

impl Walk {
    pub(super) fn along(route: Route) -> Walk {
        Walk { route, ..Walk::default() }
    }

    pub(super) fn add(&mut self, serial: Serial, item: &Item) {
        self.timing.has_fired |= item.is_timer();
        if self.stop.is_none() {
            self.causes.extend(self.steps.len().checked_sub(1).map(|step| (EntryId(serial), step)));
        }
        if matches!(&item.work, Work::Fiber(runnable) if matches!(runnable.reason, Reason::Defines)) {
            self.definitions.insert(0, EntryId(serial));
        }
    }

    /// What runs next, of `entries`. None once the walk has stopped.
    pub(super) fn choose(&mut self, entries: impl Iterator<Item = Serial>) -> Option<Serial> {
        if self.stop.is_some() {
            return None;
        }
        let position = self.steps.len();
        // Only now is the last step's footprint complete.
        if let Some(last) = self.steps.last().filter(|_| position >= self.route.entries.len()) {
            self.route.sleepers.retain(|sleeper| sleeper.sleeps_through(&last.footprint));
        }
        let mut enabled = Vec::new();
        let entry = self.route.entries.get(position).copied().or_else(|| {
            enabled.extend(entries.map(EntryId));
            enabled.sort_unstable();
            let is_awake = |entry: &&EntryId| self.route.sleepers.iter().all(|it| it.entry != **entry);
            // The oldest, so that a fiber which spins starves no other.
            self.definitions.last().filter(is_awake).or(enabled.iter().find(is_awake)).copied()
        });
        let Some(entry) = entry.filter(|_| position < MAX_STEPS) else {
            self.stop = Some(if entry.is_some() { Stop::TooLong } else { Stop::Covered });
            return None;
        };
        self.is_defining = self.barrier == position && self.definitions.pop_if(|it| *it == entry).is_some();
        if !self.is_defining {
            self.definitions.clear();
        }
        let (cause, barrier, footprint) = (self.causes.remove(&entry), self.barrier, Footprint::default());
        self.steps.push(WalkStep { entry, enabled, cause, barrier, footprint, known: 0, choices: 0..0 });
        Some(entry.0)
    }

    /// `choices` is the length of the run's log.
    pub(super) fn begin_step(&mut self, touches: &Touches, choices: usize) {
        if let Some(step) = self.steps.last_mut().filter(|_| self.stop.is_none()) {
            (step.known, step.choices) = (touches.known(), choices..choices);
        }
    }

    pub(super) fn end_step(&mut self, touches: &mut Touches, choices: usize) {
        if std::mem::take(&mut self.is_defining) && touches.step.is_empty() && !self.route.moves_definitions {
            self.mark_barrier();
        } else if !self.route.reduces {
            touches.everything();
        }
        self.extend_step(touches);
        if let Some(step) = self.steps.last_mut().filter(|_| self.stop.is_none()) {
            step.choices.end = choices;
        }
    }

    /// Adds what has been touched since to the last step.
    pub(super) fn extend_step(&mut self, touches: &mut Touches) {
        let footprint = std::mem::take(&mut touches.step);
        if let Some(step) = self.steps.last_mut().filter(|_| self.stop.is_none()) {
            step.footprint.absorb(&footprint);
        }
    }

    /// Says that no later step could have come before an earlier one.
    pub(super) fn mark_barrier(&mut self) {
        self.barrier = self.steps.len();
    }

    /// `deadlines` are those of all timers in order, after a step that ran at `now`.
    pub(super) fn note_timers(&mut self, deadlines: Vec<Moment>, now: Moment) {
        let timing = &mut self.timing;
        timing.has_tie |= deadlines.windows(2).any(|pair| pair[0] == pair[1]);
        for deadline in deadlines.into_iter().filter(|deadline| timing.deadlines.insert(deadline.0)) {
            let length = deadline.0 - now.0;
            timing.has_fraction |= length % MILLISECOND != 0;
            timing.shortest = timing.shortest.into_iter().chain((length > 0).then_some(length)).min();
        }
    }

    /// `work` is the most calls that the run's steps could take in any order.
    pub(super) fn conclude(&mut self, touches: &Touches, work: u64) {
        let Timing { shortest, has_fraction, has_fired, .. } = self.timing;
        let drift = work.cast_signed().saturating_mul(CALL_TIME);
        let may_cross = has_fraction || drift >= MILLISECOND;
        self.defies_reduction |= touches.is_indescribable
            || (may_cross && (touches.has_read_date || (has_fired && self.timing.could_meet(drift))))
            || shortest.is_some_and(|shortest| shortest <= drift);
    }
}
