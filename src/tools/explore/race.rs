//! Which two operations raced.
//!
//! A failing run has many pairs of conflicting operations, and most are harmless. So it is set against a run that
//! stays the same for as long as possible and still passes. The race is the first pair that the two runs have in
//! opposite orders.

use hashbrown::HashMap;

use super::story::{Kind, Operation, Step, Story};

/// The steps that are compared, from the first in which the runs differ. The time is in the square of this.
const WINDOW: usize = 400;

/// The same step in two runs of one program: an operation, and how often that had come before.
type Key<'a> = (&'a Operation, usize);

struct Run<'a> {
    /// Each with its position in the story.
    steps: Vec<(usize, &'a Step)>,
    keys: Vec<Key<'a>>,
    positions: HashMap<Key<'a>, usize>,
}

impl Run<'_> {
    fn of(story: &Story) -> Run<'_> {
        let matters = |step: &Step| {
            !step.is_shutdown
                && !matches!(step.kind, Kind::Began | Kind::Ended | Kind::Fault | Kind::Computed)
        };
        let steps: Vec<_> = story.steps.iter().enumerate().filter(|(_, step)| matters(step)).collect();
        let mut counts = HashMap::new();
        let keys: Vec<Key> = (steps.iter())
            .map(|(_, step)| {
                (&step.operation, *counts.entry(&step.operation).and_modify(|it| *it += 1).or_insert(0))
            })
            .collect();
        let positions = keys.iter().copied().zip(0..).collect();
        Run { steps, keys, positions }
    }

    /// The steps that both runs begin with.
    fn fork_from(&self, other: &Run) -> usize {
        let is_same = |((_, one), (_, twin)): &(&(usize, &Step), &(usize, &Step))| {
            one.operation == twin.operation && one.text == twin.text
        };
        self.steps.iter().zip(&other.steps).take_while(is_same).count()
    }

    /// Where `other` has this run's step at `position`.
    fn position_in(&self, other: &Run, position: usize) -> Option<usize> {
        other.positions.get(&self.keys[position]).copied()
    }
}

impl Story {
    pub(crate) fn has_race(&self) -> bool {
        self.steps.iter().any(|step| step.is_raced)
    }

    /// Marks the race, given a run that is nearly the same and passes.
    pub(crate) fn mark_race(&mut self, passing: &Story) {
        let (failed, passed) = (Run::of(self), Run::of(passing));
        let Some((first, second)) = find_race(&failed, &passed) else { return };
        let late = second.and_then(|second| passed.position_in(&failed, second));
        let missed = match second {
            Some(second) => passed.steps[second].1.clone(),
            None => Step { text: "finished".to_owned(), ..failed.steps[failed.fork_from(&passed)].1.clone() },
        };
        let raced: Vec<_> = [first].into_iter().chain(late).map(|it| failed.steps[it].0).collect();
        drop((failed, passed));
        self.missed = late.is_none().then_some(Step { is_raced: true, ..missed });
        raced.into_iter().for_each(|position| self.steps[position].is_raced = true);
    }
}

/// The position in `failed` of a step, and that in `passed` of one which it overtook. The second is missing if the
/// first cancelled a fiber that would have finished.
fn find_race(failed: &Run, passed: &Run) -> Option<(usize, Option<usize>)> {
    let fork = failed.fork_from(passed);
    let window = |run: &Run| fork..run.keys.len().min(fork + WINDOW);
    let is_cancellation = |position: &usize| failed.steps[*position].1.kind == Kind::Cancelled;
    // A fiber that is cancelled may be told of it before the one that timed out or chose is.
    if window(failed)
        .next()
        .filter(is_cancellation)
        .is_some_and(|it| failed.position_in(passed, it).is_none())
    {
        let is_its_next = |it: &usize| passed.steps[*it].1.is_at(failed.steps[fork].1);
        return Some((
            window(failed).find(|it| !is_cancellation(it)).unwrap_or(fork),
            window(passed).find(is_its_next),
        ));
    }
    let overtaken_by = |first: usize| {
        let before = window(passed).take(failed.position_in(passed, first)?.saturating_sub(fork));
        let conflicting =
            before.filter(|second| failed.steps[first].1.conflicts_with(passed.steps[*second].1));
        let when = |second| (passed.position_in(failed, second).unwrap_or(usize::MAX), second);
        conflicting.map(when).filter(|(late, _)| *late > first).min().map(|(_, second)| (first, Some(second)))
    };
    // Another order gives the draws to other fibers, and then the runs differ for that reason alone.
    let is_undrawn =
        |run: &Run, position: usize| run.steps.get(position).is_some_and(|it| it.1.kind != Kind::Drew);
    // With no ref or channel in common, as when two fibers throw, the runs part at the race.
    let is_at_fork =
        is_undrawn(failed, fork) && is_undrawn(passed, fork) && failed.keys[fork] != passed.keys[fork];
    let overtaking = window(failed).take_while(|first| is_undrawn(failed, *first)).find_map(overtaken_by);
    overtaking.or(is_at_fork.then_some((fork, Some(fork))))
}
