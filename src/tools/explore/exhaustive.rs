//! Trying every distinct schedule of a program, for `--exhaustive`.
//!
//! This is dynamic partial-order reduction with source sets and sleep sets (Abdulla, Aronis, Jonsson and Sagonas, POPL
//! 2014). Two schedules are alike if they order every pair of conflicting steps alike. After each run, the search finds
//! the *races*: conflicting steps that nothing else orders. For each it makes sure that some later run begins, just
//! before the first of the two, with a step that leads to the second. It goes depth first, and keeps only one path.
//!
//! The picks and draws within a step are branches too. design/testing.md says what conflicts, and why that is enough.

use std::sync::Arc;

use super::shrink::script_of;
use crate::runtime::walk::{EntryId, Route, Sleeper, Stop, Walk, WalkStep};
use crate::runtime::{Choice, ChoiceKind, Footprint, Schedule, Script, Seeded};

/// A draw from more numbers than this is left to the seed.
const MAX_OPTIONS: u64 = 4096;

/// A run counts against the limit once for each so many steps or part of them, so that the limit bounds the time.
const STEPS_PER_RUN: usize = 250;

pub(crate) struct Exhaustive {
    /// It decides the draws that are not enumerated.
    pub(crate) seed: u64,
    pub(crate) max_runs: u64,
    /// If not, every order of all steps is tried.
    pub(crate) reduces: bool,
}

/// How far a search without a failure got.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Coverage {
    pub(crate) schedules: u64,
    /// None if there are no other schedules.
    pub(crate) gap: Option<Gap>,
    pub(crate) was_reduced: bool,
}

/// Why a search is no proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Gap {
    OutOfRuns,
    LongRun,
    WideDraw,
    RealIo,
}

/// The moment before a step of the current path.
struct Node {
    enabled: Vec<EntryId>,
    /// Those that slept when the path got here, and those that have been searched from here.
    sleepers: Vec<Sleeper>,
    /// Still to be searched from here.
    agenda: Vec<EntryId>,
    /// The one being searched, with all that it has touched under any of its branches.
    current: Sleeper,
    /// The choices of the run from before this step.
    earlier_choices: usize,
    branches: Vec<Branch>,
}

/// A pick or a draw. Its options are tried in turn, from the one that the seed gave.
struct Branch {
    choice: Choice,
    /// The options that were covered before the current one.
    covered: u64,
}

impl Branch {
    fn covered_after(&self) -> u64 {
        self.covered + 1 + self.choice.alike
    }

    /// Whether it has come round to an option that does what the first did.
    fn is_repeat(&self) -> bool {
        self.covered_after() > self.choice.options
    }

    fn advance(&mut self) -> bool {
        let Choice { options, taken, alike, .. } = self.choice;
        (self.covered, self.choice.taken) = (self.covered_after(), (taken + 1 + alike) % options);
        self.covered < options && options <= MAX_OPTIONS
    }
}

impl Exhaustive {
    /// The first schedule for which `run` gives something, and what it gave, or else the coverage. `run` is also told
    /// how many runs there have been.
    pub(crate) fn find<T>(
        &self,
        mut run: impl FnMut(Arc<Seeded>, u64) -> Option<T>,
    ) -> Result<Coverage, Box<(Schedule, T)>> {
        let (mut path, mut spent, seed) = (Path::new(self.reduces, false), 0, Schedule::of_seed(self.seed));
        let mut next = Some(path.first_route());
        while let Some((route, script)) = next {
            if spent >= self.max_runs {
                return Ok(Coverage { gap: Some(Gap::OutOfRuns), ..path.coverage });
            }
            let scheduler = Seeded::new(&seed.with_script(script.clone()));
            scheduler.begin_walk(route);
            let found = run(scheduler.clone(), spent);
            let (walk, choices) = (scheduler.end_walk(), scheduler.choices());
            if let Some(found) = found {
                return Err(Box::new((
                    seed.with_script(choices.as_deref().map_or(script, script_of)),
                    found,
                )));
            }
            spent += walk.steps.len().div_ceil(STEPS_PER_RUN).max(1) as u64;
            let Some(choices) = choices.filter(|_| !scheduler.met_outside()) else {
                let gap = if scheduler.met_outside() { Gap::RealIo } else { Gap::LongRun };
                return Ok(Coverage {
                    schedules: path.coverage.schedules + 1,
                    gap: Some(gap),
                    ..path.coverage
                });
            };
            next = if walk.defies_reduction && !path.moves_definitions {
                path = Path::new(false, true);
                Some(path.first_route())
            } else {
                path.extend(walk, &choices);
                path.next_route(&choices)
            };
        }
        Ok(path.coverage)
    }
}

struct Path {
    nodes: Vec<Node>,
    coverage: Coverage,
    /// As in a [`Route`].
    moves_definitions: bool,
}

impl Path {
    fn new(reduces: bool, moves_definitions: bool) -> Path {
        let coverage = Coverage { schedules: 0, gap: None, was_reduced: reduces };
        Path { nodes: Vec::new(), coverage, moves_definitions }
    }

    fn first_route(&self) -> (Route, Script) {
        (self.route(Vec::new(), Vec::new()), Script::default())
    }

    fn route(&self, entries: Vec<EntryId>, sleepers: Vec<Sleeper>) -> Route {
        Route {
            entries,
            sleepers,
            reduces: self.coverage.was_reduced,
            moves_definitions: self.moves_definitions,
        }
    }

    /// Takes in a run that has followed the path, whose last node is the first that the run did anew.
    fn extend(&mut self, walk: Walk, choices: &[Choice]) {
        let (first_new, mut is_new) = (self.nodes.len().saturating_sub(1), walk.stop != Some(Stop::Covered));
        for (position, step) in walk.steps.iter().enumerate().skip(first_new) {
            if position == self.nodes.len() {
                let inherited = position.checked_sub(1).into_iter().flat_map(|before| {
                    let footprint = &walk.steps[before].footprint;
                    self.nodes[before].sleepers.iter().filter(|it| it.sleeps_through(footprint)).cloned()
                });
                self.nodes.push(Node {
                    enabled: step.enabled.clone(),
                    sleepers: inherited.collect(),
                    agenda: Vec::new(),
                    current: Sleeper {
                        entry: step.entry,
                        footprint: Footprint::default(),
                        known: step.known,
                    },
                    earlier_choices: 0,
                    branches: Vec::new(),
                });
            }
            let node = &mut self.nodes[position];
            node.take_in(step, choices);
            if node.branches.iter().any(|branch| branch.choice.options > MAX_OPTIONS) {
                self.coverage.gap.get_or_insert(Gap::WideDraw);
            }
            if node.branches.iter().any(Branch::is_repeat) {
                is_new = false;
                break;
            }
        }
        self.coverage.schedules += u64::from(is_new);
        if walk.stop == Some(Stop::TooLong) {
            self.coverage.gap = Some(Gap::LongRun);
        } else if walk.has_unrecorded_chance {
            self.coverage.gap.get_or_insert(Gap::WideDraw);
        }
        self.reverse_races(&walk.steps[..self.nodes.len().min(walk.steps.len())], first_new);
    }

    /// Plans the other order of each race whose second step is at `first_new` or later.
    fn reverse_races(&mut self, steps: &[WalkStep], first_new: usize) {
        let mut order = Order::new(steps.len());
        for (second, step) in steps.iter().enumerate() {
            step.cause.into_iter().for_each(|cause| order.put_after(second, cause));
            let mut races = Vec::new();
            for first in (step.barrier..second).rev() {
                if !order.follows(second, first) && steps[first].footprint.conflicts_with(&step.footprint) {
                    order.put_after(second, first);
                    races.push(first);
                }
            }
            if second < first_new {
                continue;
            }
            for first in races {
                // What can come before the first step, in its order, and then the second.
                let mut moved: Vec<_> = (first + 1..second).filter(|it| !order.follows(*it, first)).collect();
                moved.push(second);
                let is_initial =
                    |index: &usize| moved[..*index].iter().all(|it| !order.follows(moved[*index], *it));
                let initials: Vec<_> =
                    (0..moved.len()).filter(is_initial).map(|it| steps[moved[it]].entry).collect();
                self.nodes[first].plan_one_of(&initials);
            }
            // It may end the run, and then there is no second step to find the race by.
            if step.footprint.is_everything() {
                let node = &mut self.nodes[second];
                node.enabled.clone().into_iter().for_each(|entry| node.plan_one_of(&[entry]));
            }
        }
    }

    /// Goes back to the last node that has something left to try. `choices` are those of the latest run.
    fn next_route(&mut self, choices: &[Choice]) -> Option<(Route, Script)> {
        while !self.nodes.last_mut()?.advance() {
            self.nodes.pop();
        }
        let last = self.nodes.last()?;
        let earlier =
            choices[..last.earlier_choices].iter().copied().filter(|it| it.kind != ChoiceKind::Switch);
        let script = Script::beginning_with(earlier.chain(last.branches.iter().map(|branch| branch.choice)));
        let entries = self.nodes.iter().map(|node| node.current.entry).collect();
        Some((self.route(entries, last.sleepers.clone()), script))
    }
}

impl Node {
    fn take_in(&mut self, step: &WalkStep, choices: &[Choice]) {
        self.current.footprint.absorb(&step.footprint);
        self.earlier_choices = step.choices.start;
        for (position, &choice) in choices[step.choices.clone()].iter().enumerate() {
            match self.branches.get_mut(position) {
                Some(branch) => branch.choice = choice,
                None => self.branches.push(Branch { choice, covered: 0 }),
            }
        }
    }

    fn plan_one_of(&mut self, entries: &[EntryId]) {
        let is_planned = |entry: &EntryId| {
            self.agenda.contains(entry)
                || self.sleepers.iter().chain([&self.current]).any(|it| it.entry == *entry)
        };
        if !entries.iter().any(is_planned) {
            debug_assert!(entries.iter().all(|entry| self.enabled.contains(entry)));
            self.agenda.extend(entries.first());
        }
    }

    /// Moves on to the next branch of its step, or else to the next entry. False if there is neither.
    fn advance(&mut self) -> bool {
        while let Some(last) = self.branches.last_mut() {
            if last.advance() {
                return true;
            }
            self.branches.pop();
        }
        let Some(entry) = self.agenda.pop() else { return false };
        let next = Sleeper { entry, footprint: Footprint::default(), known: self.current.known };
        self.sleepers.push(std::mem::replace(&mut self.current, next));
        true
    }
}

/// For each step, a bit for each step that must come before it.
struct Order {
    bits: Vec<u64>,
    words: usize,
}

impl Order {
    fn new(steps: usize) -> Order {
        let words = steps.div_ceil(64);
        Order { bits: vec![0; steps * words], words }
    }

    fn follows(&self, later: usize, earlier: usize) -> bool {
        self.bits[later * self.words + earlier / 64] >> (earlier % 64) & 1 == 1
    }

    fn put_after(&mut self, later: usize, earlier: usize) {
        for word in 0..=earlier / 64 {
            self.bits[later * self.words + word] |= self.bits[earlier * self.words + word];
        }
        self.bits[later * self.words + earlier / 64] |= 1 << (earlier % 64);
    }
}

#[cfg(test)]
mod tests;
