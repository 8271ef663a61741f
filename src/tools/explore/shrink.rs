//! Cuts a failing schedule down to as few switches as still fail.
//!
//! Leaving switches out is quick, but stops early: a switch is known by the number of its decision, which
//! changes when an earlier one goes. So a search follows through all schedules with no switch, then one,
//! then two, as in CHESS (Musuvathi and Qadeer, PLDI 2007). If it gets to the end, no fewer switches fail.
//!
//! The effort is counted in calls and never in time, so the result is the same on every machine.

use std::collections::VecDeque;

use crate::runtime::{Decision, Switch};

/// The calls that each of the two stages may spend: about a second.
const BUDGET: u64 = 8_000_000;

/// What setting up a run counts for, in calls.
const RUN_COST: u64 = 2000;

/// How a run with some switches went.
pub(super) struct Attempt {
    /// It failed as the original did.
    pub(super) fails: bool,
    pub(super) decisions: Vec<Decision>,
    pub(super) calls: u64,
}

/// The fewest switches that were found to fail, or `None` if not even those of `decisions` do.
pub(super) fn shrink(decisions: &[Decision], run: impl FnMut(&[Switch]) -> Attempt) -> Option<Vec<Switch>> {
    let mut shrinker = Shrinker { run, spent: 0 };
    let switches = switches_of(decisions);
    if !shrinker.attempt(&switches)?.fails {
        return None;
    }
    let switches = shrinker.remove(switches);
    shrinker.spent = 0;
    Some(shrinker.search(switches.len()).unwrap_or(switches))
}

fn switches_of(decisions: &[Decision]) -> Vec<Switch> {
    let all = (0..).zip(decisions).map(|(decision, made)| Switch { decision, taken: made.taken });
    all.filter(|switch| switch.taken != 0).collect()
}

struct Shrinker<F> {
    run: F,
    spent: u64,
}

impl<F: FnMut(&[Switch]) -> Attempt> Shrinker<F> {
    /// `None` once the budget is spent.
    fn attempt(&mut self, switches: &[Switch]) -> Option<Attempt> {
        let attempt = (self.spent < BUDGET).then(|| (self.run)(switches))?;
        self.spent += attempt.calls + RUN_COST;
        Some(attempt)
    }

    /// Leaves out ever shorter stretches, the latest first, since nothing depends on those.
    fn remove(&mut self, mut switches: Vec<Switch>) -> Vec<Switch> {
        let mut length = switches.len();
        while length > 0 {
            let (before, mut end) = (switches.len(), switches.len());
            while end > 0 {
                let start = end.saturating_sub(length);
                let rest = [&switches[..start], &switches[end..]].concat();
                match self.attempt(&rest) {
                    Some(attempt) if attempt.fails => switches = rest,
                    Some(_) => {}
                    None => return switches,
                }
                end = start;
            }
            length = if length == 1 && switches.len() < before { 1 } else { length / 2 };
        }
        switches
    }

    /// The first failing schedule with fewer than `bound` switches, by increasing number.
    fn search(&mut self, bound: usize) -> Option<Vec<Switch>> {
        let mut passing = VecDeque::from([(Vec::<Switch>::new(), self.attempt(&[])?.decisions)]);
        while let Some((switches, decisions)) = passing.pop_front().filter(|(kept, _)| kept.len() + 1 < bound)
        {
            let first = switches.last().map_or(0, |last| last.decision as usize + 1);
            for (decision, made) in (0..).zip(decisions).skip(first) {
                for taken in 1..made.options {
                    let longer = [&switches[..], &[Switch { decision, taken }]].concat();
                    let attempt = self.attempt(&longer)?;
                    if attempt.fails {
                        return Some(longer);
                    }
                    passing.push_back((longer, attempt.decisions));
                }
            }
        }
        None
    }
}
