//! From a failing seed to the simplest run that fails in the same way.

use std::sync::Arc;

use super::Story;
use super::shrink::{Attempt, shrink};
use crate::runtime::{Schedule, Seeded, Switch};

/// The options that one run's decisions may have in all. Recording takes time for each.
const RECORDED_OPTIONS: usize = 200_000;

/// More switches than this are no help on a command line.
const MAX_SWITCHES: usize = 64;

/// What a simpler run may spend beyond twice the calls of the original. It could loop for ever.
const SPARE_CALLS: u64 = 100_000;

/// One more run of what failed.
pub(crate) struct Replay {
    pub(crate) fails_alike: bool,
    /// If it was asked for.
    pub(crate) story: Option<Story>,
}

pub(crate) struct Explanation {
    /// With these the story is that of the shrunk run, and otherwise that of the seed's own.
    pub(crate) switches: Option<Vec<Switch>>,
    pub(crate) story: Story,
}

/// `run` runs the program on a scheduler, and traces it if told to. `None` if `seed` does not fail again.
pub(crate) fn explain(seed: u64, run: impl Fn(Arc<Seeded>, bool) -> Replay) -> Option<Explanation> {
    let recording = |switches: Option<&[Switch]>| {
        let scheduler = Seeded::new(&Schedule { seed, switches: switches.map(Vec::from) });
        scheduler.record_decisions(RECORDED_OPTIONS);
        scheduler
    };
    let story_on = |scheduler| Some(run(scheduler, true)).filter(|replay| replay.fails_alike)?.story;
    let original = recording(None);
    let story = story_on(original.clone())?;
    let attempt = |switches: &[Switch]| {
        let scheduler = recording(Some(switches));
        scheduler.limit_calls(2 * original.calls() + SPARE_CALLS);
        let fails = run(scheduler.clone(), false).fails_alike && !scheduler.is_exhausted();
        Attempt { fails, decisions: scheduler.decisions().unwrap_or_default(), calls: scheduler.calls() }
    };
    let shrunk = || {
        // Seed 0 is as simple as a run gets, and real I/O is neither repeatable nor to be done so often.
        let decisions = original.decisions().filter(|_| seed != 0 && !original.met_outside())?;
        let switches = shrink(&decisions, attempt).filter(|switches| switches.len() <= MAX_SWITCHES)?;
        Some(Explanation { story: story_on(recording(Some(&switches)))?, switches: Some(switches) })
    };
    Some(shrunk().unwrap_or(Explanation { switches: None, story }))
}
