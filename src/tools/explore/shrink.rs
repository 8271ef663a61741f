//! From a failing run to the simplest script that fails in the same way, and to a run beside that one which passes.
//!
//! Every kind of choice is simplest at 0, so for each kind the first step is to leave departures out. For switches that
//! stops early: a switch is known by the number of its decision, which changes when an earlier one goes. So two more
//! stages follow. One leaves effects out of the order of their sites, in which nothing is numbered. The other searches
//! all schedules with no switch, then one, then two, as in CHESS (Musuvathi and Qadeer, PLDI 2007). Draws are deleted
//! and lowered as in Hypothesis (MacIver and Donaldson, ECOOP 2020).
//!
//! The effort is counted in calls and never in time, so the result is the same on every machine.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::runtime::ChoiceKind::{Delay, Draw, Fault, Latency, Pick, Switch};
use crate::runtime::{Choice, ChoiceKind, Departure, Schedule, Script, Seeded};

/// The calls that each stage may spend: up to a second.
const BUDGET: u64 = 8_000_000;

/// What setting up a run counts for, in calls.
const RUN_COST: u64 = 2000;

/// What a simpler run may spend beyond twice the calls of the original. It could loop for ever.
const SPARE_CALLS: u64 = 100_000;

/// More departures than this are no help on a command line.
const MAX_DEPARTURES: usize = 256;

/// The most draws that are taken to make up one element of a generated array.
const DRAWS_PER_ELEMENT: usize = 3;

/// A choice with more options than this, such as a fraction, is first lowered to within so many parts of them, so
/// that the budget is not all spent on the first of many.
const FINEST_PARTS: u64 = 1 << 32;
const ROUGH_PARTS: u64 = 256;

/// The runs with one more switch that are tried for one that passes.
const NEIGHBOURS: usize = 4000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Passes,
    FailsAlike,
    FailsOtherwise,
}

/// Tries variations of a recorded run that failed. `F` runs the program on a scheduler.
pub(crate) struct Shrinker<'a, F> {
    schedule: &'a Schedule,
    original: &'a Seeded,
    run: F,
    spent: u64,
}

struct Attempt {
    verdict: Verdict,
    choices: Vec<Choice>,
    sites: Vec<u64>,
}

/// A script that fails, and the choices of its run.
struct Failing {
    script: Script,
    attempt: Attempt,
}

impl<'a, F: FnMut(Arc<Seeded>) -> Verdict> Shrinker<'a, F> {
    /// `original` has run under `schedule`, and was [recorded](Seeded::record).
    pub(crate) fn new(schedule: &'a Schedule, original: &'a Seeded, run: F) -> Self {
        Shrinker { schedule, original, run, spent: 0 }
    }

    /// None if the run is as simple as it gets, or no script that is short enough repeats it.
    pub(crate) fn shrink(&mut self) -> Option<Script> {
        // Real I/O is neither repeatable nor to be done so often.
        let choices = self.original.choices().filter(|_| !self.original.met_outside())?;
        let has = |kind| of_kind(&choices, kind).next().is_some();
        if self.schedule.is_plain() && ![Draw, Fault, Latency].into_iter().any(has) {
            return None;
        }
        let mut kinds = vec![Switch, Delay, Fault, Latency];
        kinds.extend((self.schedule.script.is_some() && has(Pick)).then_some(Pick));
        let with_draws = has(Draw).then(|| [&kinds[..], &[Draw]].concat());
        with_draws.into_iter().chain([kinds]).find_map(|kinds| {
            let name = |script: Script, kind| script.with(kind, departures(&choices, kind));
            let script = self.simplify(kinds.into_iter().fold(Script::default(), name))?;
            (script.size() <= MAX_DEPARTURES).then_some(script)
        })
    }

    /// A script that passes, and differs from the failing `script` in one choice of order or timing. The later that
    /// choice is, the nearer it is to the point at which the failure became certain.
    pub(crate) fn passing_neighbour(&mut self, script: &Script) -> Option<Script> {
        // Another order would give a fault to another operation, and the run would pass for that reason alone.
        if [Fault, Latency].into_iter().any(|kind| !script.departures(kind).is_empty()) {
            return None;
        }
        let choices = self.confirm(script.clone())?.attempt.choices;
        let later: Vec<_> = one_more_switch(script, &choices).take(NEIGHBOURS).collect();
        if let Some(latest) = later.iter().rev().find(|neighbour| self.passes(neighbour)) {
            return Some(latest.clone());
        }
        // In a run that goes on for long, the budget is spent before the search from its end gets anywhere.
        let untried = if std::mem::take(&mut self.spent) >= BUDGET { later } else { Vec::new() };
        let mut with_one_less = [Switch, Delay, Pick].into_iter().flat_map(|kind| {
            let all = script.departures(kind);
            (0..all.len()).rev().map(move |one| script.with(kind, [&all[..one], &all[one + 1..]].concat()))
        });
        let mut latest = with_one_less.find(|neighbour| self.passes(neighbour));
        let last_decision = |script: &Script| script.departures(Switch).last().map(|last| last.index);
        for neighbour in untried {
            if latest.as_ref().is_none_or(|it| last_decision(it) != last_decision(&neighbour))
                && self.passes(&neighbour)
            {
                latest = Some(neighbour);
            }
        }
        latest
    }

    fn passes(&mut self, script: &Script) -> bool {
        self.attempt(script, None).is_some_and(|attempt| attempt.verdict == Verdict::Passes)
    }

    fn simplify(&mut self, script: Script) -> Option<Script> {
        let mut best = self.confirm(script)?;
        for kind in [Delay, Latency, Switch, Fault, Pick] {
            best = self.remove_departures(best, kind);
        }
        if !best.script.departures(Draw).is_empty() {
            best = self.delete_draws(best);
            best = self.remove_departures(best, Draw);
            best = self.lower(best, Draw);
            // Smaller values may need fewer elements, and a shorter run fewer switches.
            best = self.delete_draws(best);
            best = self.remove_departures(best, Switch);
        }
        best = self.move_faults(best);
        best = self.remove_sites(best);
        best = self.search_switches(best);
        // In the new order a draw may go to another call, which has no need of it.
        best = self.remove_departures(best, Draw);
        for kind in [Fault, Latency, Delay] {
            best = self.remove_departures(best, kind);
            best = self.lower(best, kind);
        }
        Some(best.script)
    }

    /// None once the budget is spent. With `sites`, those decide the order in place of the script's switches.
    fn attempt(&mut self, script: &Script, sites: Option<&[u64]>) -> Option<Attempt> {
        if self.spent >= BUDGET {
            return None;
        }
        let scheduler = Seeded::new(&self.schedule.with_script(script.clone()));
        scheduler.record();
        scheduler.limit_calls(2 * self.original.calls() + SPARE_CALLS);
        sites.into_iter().for_each(|sites| scheduler.follow_sites(sites));
        let verdict = (self.run)(scheduler.clone());
        self.spent += scheduler.calls() + RUN_COST;
        let choices = scheduler.choices().filter(|_| !scheduler.is_exhausted() && !scheduler.met_outside());
        let verdict = if choices.is_some() { verdict } else { Verdict::FailsOtherwise };
        Some(Attempt { verdict, choices: choices.unwrap_or_default(), sites: scheduler.sites() })
    }

    fn fails(&mut self, script: &Script) -> Option<bool> {
        Some(self.attempt(script, None)?.verdict == Verdict::FailsAlike)
    }

    /// Ends a stage, and gives the next a new budget. The script loses the departures that its run does not reach.
    fn confirm(&mut self, script: Script) -> Option<Failing> {
        self.spent = 0;
        let attempt = self.attempt(&script, None).filter(|it| it.verdict == Verdict::FailsAlike)?;
        let decided = ChoiceKind::ALL.into_iter().filter(|kind| script.decides(*kind));
        let as_run = |script: Script, kind| script.with(kind, departures(&attempt.choices, kind));
        Some(Failing { script: decided.fold(script.clone(), as_run), attempt })
    }

    /// Leaves out ever shorter stretches, the latest first, since nothing depends on those.
    fn leave_out<T: Clone>(
        &mut self,
        mut items: Vec<T>,
        mut fails: impl FnMut(&mut Self, &[T]) -> Option<bool>,
    ) -> Vec<T> {
        let mut length = items.len();
        while length > 0 {
            let (before, mut end) = (items.len(), items.len());
            while end > 0 {
                let start = end.saturating_sub(length);
                let rest = [&items[..start], &items[end..]].concat();
                match fails(self, &rest) {
                    Some(true) => items = rest,
                    Some(false) => {}
                    None => return items,
                }
                end = start;
            }
            length = if length == 1 && items.len() < before { 1 } else { length / 2 };
        }
        items
    }

    fn remove_departures(&mut self, best: Failing, kind: ChoiceKind) -> Failing {
        let (script, all) = (&best.script, best.script.departures(kind));
        if all.is_empty() {
            return best;
        }
        let kept = self.leave_out(all.to_vec(), |this, rest| this.fails(&script.with(kind, rest.to_vec())));
        self.confirm(script.with(kind, kept)).unwrap_or(best)
    }

    /// A fault is known by its number too, so switches and latencies may be needed only to bring the right operation to
    /// that number. This tries the run without them, with one fault in each other position.
    fn move_faults(&mut self, best: Failing) -> Failing {
        let (faults, plain) = (best.script.departures(Fault), best.script.with(Switch, Vec::new()));
        let plainest = plain.with(Latency, Vec::new());
        let count = of_kind(&best.attempt.choices, Fault).count() as u32;
        let moves = || {
            let free = (0..count).filter(|index| faults.iter().all(|fault| fault.index != *index));
            free.flat_map(|index| (0..faults.len()).map(move |moved| (index, moved))).map(|(index, moved)| {
                let mut faults = faults.to_vec();
                faults[moved].index = index;
                faults.sort_unstable_by_key(|fault| fault.index);
                faults
            })
        };
        let mut simpler = vec![plainest, plain, best.script.clone()];
        simpler.dedup();
        simpler.pop();
        let mut scripts = simpler.iter().flat_map(|script| moves().map(|faults| script.with(Fault, faults)));
        let found = scripts.find_map(|script| match self.fails(&script) {
            Some(false) => None,
            fails => Some(fails.and(Some(script))),
        });
        self.spent = 0;
        found.flatten().and_then(|script| self.confirm(script)).unwrap_or(best)
    }

    fn remove_sites(&mut self, best: Failing) -> Failing {
        let (count, unswitched) =
            (best.script.departures(Switch).len(), best.script.with(Switch, Vec::new()));
        if count < 2 {
            return best;
        }
        let mut fewest: Option<Vec<Departure>> = None;
        self.leave_out(best.attempt.sites.clone(), |this, sites| {
            let attempt = this.attempt(&unswitched, Some(sites))?;
            let (fails, switches) =
                (attempt.verdict == Verdict::FailsAlike, departures(&attempt.choices, Switch));
            if fails && switches.len() < fewest.as_ref().map_or(count, Vec::len) {
                fewest = Some(switches);
            }
            Some(fails)
        });
        self.spent = 0;
        match fewest.and_then(|switches| self.confirm(unswitched.with(Switch, switches))) {
            Some(better) => self.remove_departures(better, Switch),
            None => best,
        }
    }

    /// Takes the first failing schedule with fewer switches, by increasing number.
    fn search_switches(&mut self, best: Failing) -> Failing {
        let bound = best.script.departures(Switch).len();
        let mut search = || {
            let unswitched = Some(best.script.with(Switch, Vec::new())).filter(|_| bound > 1)?;
            let mut passing = VecDeque::from([(self.attempt(&unswitched, None)?.choices, unswitched)]);
            while let Some((choices, script)) =
                passing.pop_front().filter(|(_, script)| script.departures(Switch).len() + 1 < bound)
            {
                for longer in one_more_switch(&script, &choices) {
                    let attempt = self.attempt(&longer, None)?;
                    if attempt.verdict == Verdict::FailsAlike {
                        return Some(longer);
                    }
                    passing.push_back((attempt.choices, longer));
                }
            }
            None
        };
        let found = search();
        self.spent = 0;
        found.and_then(|script| self.confirm(script)).unwrap_or(best)
    }

    /// Deletes draws, so that later ones take their places. An array usually has its length drawn before its elements,
    /// so the last draw of another range is also tried one lower.
    fn delete_draws(&mut self, best: Failing) -> Failing {
        let mut draws: Vec<Choice> = of_kind(&best.attempt.choices, Draw).collect();
        let script = |draws: &[Choice]| best.script.with(Draw, departures(draws, Draw));
        let mut position = draws.len();
        'positions: while position > 0 {
            position = (position - 1).min(draws.len());
            for end in (position + 1..=position + DRAWS_PER_ELEMENT).filter(|end| *end <= draws.len()) {
                let rest = [&draws[..position], &draws[end..]].concat();
                let is_length =
                    |it: &Choice| draws[position..end].iter().all(|own| own.options != it.options);
                let lengths = [rest[..position].iter().rposition(is_length), (position > 0).then_some(0)];
                let shortened =
                    lengths.into_iter().flatten().filter(|it| rest[*it].taken > 0).map(|length| {
                        let mut rest = rest.clone();
                        rest[length].taken -= 1;
                        rest
                    });
                let mut candidates: Vec<_> = shortened.chain([rest.clone()]).collect();
                candidates.dedup_by_key(|candidate| departures(candidate, Draw));
                for candidate in candidates {
                    match self.fails(&script(&candidate)) {
                        Some(true) => {
                            draws = candidate;
                            continue 'positions;
                        }
                        Some(false) => {}
                        None => break 'positions,
                    }
                }
            }
        }
        self.confirm(script(&draws)).unwrap_or(best)
    }

    /// Brings each departure down by bisection.
    fn lower(&mut self, best: Failing, kind: ChoiceKind) -> Failing {
        let mut choices: Vec<Choice> = of_kind(&best.attempt.choices, kind).collect();
        if best.script.departures(kind).is_empty() {
            return best;
        }
        let script = |choices: &[Choice]| best.script.with(kind, departures(choices, kind));
        // For each, the highest value that is known to pass.
        let (mut floors, count) = (vec![0; choices.len()], choices.len());
        for (is_rough, position) in
            [true, false].into_iter().flat_map(|it| (0..count).map(move |at| (it, at)))
        {
            let Choice { options, taken: mut failing, .. } = choices[position];
            let (mut passing, precision) = (
                floors[position],
                if is_rough && options > FINEST_PARTS { options / ROUGH_PARTS } else { 1 },
            );
            while failing - passing > precision {
                choices[position].taken = passing + (failing - passing) / 2;
                match self.fails(&script(&choices)) {
                    Some(true) => failing = choices[position].taken,
                    Some(false) => passing = choices[position].taken,
                    None => break,
                }
            }
            (choices[position].taken, floors[position]) = (failing, passing);
        }
        self.confirm(script(&choices)).unwrap_or(best)
    }
}

fn of_kind(choices: &[Choice], kind: ChoiceKind) -> impl Iterator<Item = Choice> {
    choices.iter().copied().filter(move |choice| choice.kind == kind)
}

fn departures(choices: &[Choice], kind: ChoiceKind) -> Vec<Departure> {
    let all = (0..).zip(of_kind(choices, kind)).map(|(index, made)| Departure { index, taken: made.taken });
    all.filter(|departure| departure.taken != 0).collect()
}

/// The scripts that add a switch after the last of `script`, whose run made `choices`.
fn one_more_switch(script: &Script, choices: &[Choice]) -> impl Iterator<Item = Script> {
    let switches = script.departures(Switch);
    let first = switches.last().map_or(0, |last| last.index as usize + 1);
    (0..).zip(of_kind(choices, Switch)).skip(first).flat_map(move |(index, made)| {
        (1..made.options)
            .map(move |taken| script.with(Switch, [switches, &[Departure { index, taken }]].concat()))
    })
}

/// The script that repeats a recorded run, whatever decided it.
pub(super) fn script_of(choices: &[Choice]) -> Script {
    let made = ChoiceKind::ALL.into_iter().filter(|kind| of_kind(choices, *kind).next().is_some());
    made.fold(Script::default(), |script, kind| script.with(kind, departures(choices, kind)))
}
