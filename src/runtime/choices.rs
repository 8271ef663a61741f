//! A program's arbitrary choices, and how a seeded run records and replays them.
//!
//! Whatever could have gone otherwise is a *choice*: a whole number below some bound, of which 0 is the simplest. A
//! [`Script`] overrides choices by their position among those of their kind. So one shrinker and one replay serve every
//! kind, and leaving out a choice of one kind does not renumber the others.

use std::fmt;
use std::str::FromStr;

use fastrand::Rng;
use hashbrown::HashSet;

use crate::value::Place;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ChoiceKind {
    /// What runs next, by its position in the plain order.
    Switch,
    /// The operation that a `select` tries first.
    Pick,
    /// A random number that the program asked for.
    Draw,
    /// The microseconds for which a timer or a fiber is held back.
    Delay,
    /// What goes wrong in a simulation.
    Fault,
    /// The microseconds that a simulated message or operation takes.
    Latency,
}

const KINDS: usize = ChoiceKind::ALL.len();

impl ChoiceKind {
    pub(crate) const ALL: [ChoiceKind; 6] = [
        ChoiceKind::Switch,
        ChoiceKind::Pick,
        ChoiceKind::Draw,
        ChoiceKind::Delay,
        ChoiceKind::Fault,
        ChoiceKind::Latency,
    ];

    /// What its departures begin with in a script's text.
    fn prefix(self) -> &'static str {
        match self {
            ChoiceKind::Switch => "",
            ChoiceKind::Pick => "s",
            ChoiceKind::Draw => "r",
            ChoiceKind::Delay => "d",
            ChoiceKind::Fault => "f",
            ChoiceKind::Latency => "l",
        }
    }

    /// Whether the seed decides this kind for a script that does not mention it. For the others, 0 means that nothing
    /// unusual happens, and is a fair default.
    pub(crate) fn is_left_to_seed(self) -> bool {
        matches!(self, ChoiceKind::Pick | ChoiceKind::Draw)
    }
}

/// A choice that a run made.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub(crate) kind: ChoiceKind,
    pub(crate) options: u64,
    pub(crate) taken: u64,
    /// How many of the options after this one are known to do the same, counting round from the last to 0.
    pub(crate) alike: u64,
}

/// A choice that is not 0, written `index:taken`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Departure {
    /// The choices of its kind before it.
    pub(crate) index: u32,
    pub(crate) taken: u64,
}

/// The choices that a run is to make.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Script([Part; KINDS]);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Part {
    /// In order.
    departures: Vec<Departure>,
    /// The script decides so many choices, and the seed the rest.
    length: u32,
}

/// The plain order, with no delays and no faults.
impl Default for Script {
    fn default() -> Script {
        let length = |kind: ChoiceKind| if kind.is_left_to_seed() { 0 } else { u32::MAX };
        Script(ChoiceKind::ALL.map(|kind| Part { departures: Vec::new(), length: length(kind) }))
    }
}

impl Script {
    /// Repeats `choices`, and leaves later picks and draws to the seed.
    pub(crate) fn beginning_with(choices: impl IntoIterator<Item = Choice>) -> Script {
        let (mut script, mut counts) = (Script::default(), [0; KINDS]);
        for Choice { kind, taken, .. } in choices {
            let (part, count) = (&mut script.0[kind as usize], &mut counts[kind as usize]);
            part.departures.extend((taken != 0).then_some(Departure { index: *count, taken }));
            *count += 1;
            part.length = part.length.max(*count);
        }
        script
    }

    /// This script, but that all choices of `kind` are 0 except at `departures`, which are in order.
    pub(crate) fn with(&self, kind: ChoiceKind, departures: Vec<Departure>) -> Script {
        let mut script = self.clone();
        script.0[kind as usize] = Part { departures, length: u32::MAX };
        script
    }

    /// Whether it decides every choice of `kind`.
    pub(crate) fn decides(&self, kind: ChoiceKind) -> bool {
        self.0[kind as usize].length == u32::MAX
    }

    pub(crate) fn departures(&self, kind: ChoiceKind) -> &[Departure] {
        &self.0[kind as usize].departures
    }

    /// The departures of all kinds.
    pub(crate) fn size(&self) -> usize {
        self.0.iter().map(|part| part.departures.len()).sum()
    }
}

impl fmt::Display for Script {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for kind in ChoiceKind::ALL {
            let departures = match self.departures(kind) {
                // A kind has to be mentioned to be taken from the seed's hands.
                [] if kind.is_left_to_seed() && self.decides(kind) => &[Departure { index: 0, taken: 0 }],
                departures => departures,
            };
            for Departure { index, taken } in departures {
                let separator = std::mem::replace(&mut separator, ",");
                write!(formatter, "{separator}{}{index}:{taken}", kind.prefix())?;
            }
        }
        formatter.write_str(if separator.is_empty() { "none" } else { "" })
    }
}

impl FromStr for Script {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Script, &'static str> {
        let mut script = Script::default();
        for entry in text.split(',').map(str::trim).filter(|_| text != "none") {
            let parse = |kind: ChoiceKind| {
                let (index, taken) = entry.strip_prefix(kind.prefix())?.split_once(':')?;
                Some((kind, Departure { index: index.parse().ok()?, taken: taken.parse().ok()? }))
            };
            let Some((kind, departure)) = ChoiceKind::ALL.into_iter().find_map(parse) else {
                return Err("expected switches as a report prints them, such as 3:1,8:2");
            };
            let part = &mut script.0[kind as usize];
            if part.departures.last().is_some_and(|last| last.index >= departure.index) {
                return Err("the numbers before the colons must increase, as in 3:1,8:2");
            }
            part.departures.push(departure);
            part.length = u32::MAX;
        }
        Ok(script)
    }
}

/// The source of a program's arbitrary choices.
pub(super) struct Choices {
    random: Rng,
    /// In the plain order, the `select`s that have run. Each prefers its first operation the first time.
    /// It cannot always, or it would starve the others.
    visited: Option<HashSet<Place>>,
    /// None unless there is a script to follow or a log to keep.
    recorder: Option<Box<Recorder>>,
}

#[derive(Default)]
struct Recorder {
    script: Option<Script>,
    /// For each kind, the choices that have been made.
    counts: [u32; KINDS],
    log: Option<Vec<Choice>>,
    has_given_bits: bool,
    /// For each kind, the script's departures that have been passed, and whether each named one of the options.
    fitted: [Vec<bool>; KINDS],
}

/// A run that makes more choices than this is not shrunk.
const MAX_LOGGED: usize = 1_000_000;

impl Choices {
    pub(super) fn new(seed: u64) -> Choices {
        Choices { random: Rng::with_seed(seed), visited: None, recorder: None }
    }

    pub(super) fn prefer_first_operations(&mut self) {
        self.visited = Some(HashSet::new());
    }

    pub(super) fn follow(&mut self, script: Script) {
        self.recorder.get_or_insert_default().script = Some(script);
    }

    pub(super) fn begin_log(&mut self) {
        self.recorder.get_or_insert_default().log = Some(Vec::new());
    }

    pub(super) fn drop_log(&mut self) {
        self.recorder.iter_mut().for_each(|recorder| recorder.log = None);
    }

    /// All that was chosen since [`begin_log`](Self::begin_log), unless that is too much.
    pub(super) fn log(&self) -> Option<&[Choice]> {
        self.recorder.as_ref()?.log.as_deref()
    }

    /// The script's departures of `kind` that no choice has come to, or that named no option, as they are written.
    pub(super) fn unfollowed(&self, kind: ChoiceKind) -> Vec<String> {
        let Some(Recorder { script: Some(script), fitted, .. }) = self.recorder.as_deref() else {
            return Vec::new();
        };
        let is_unfollowed = |(position, departure): &(usize, &Departure)| {
            departure.taken != 0 && fitted[kind as usize].get(*position) != Some(&true)
        };
        let unfollowed = script.departures(kind).iter().enumerate().filter(is_unfollowed);
        unfollowed.map(|(_, it)| format!("{}{}:{}", kind.prefix(), it.index, it.taken)).collect()
    }

    /// Whether chance has taken part that the log does not have.
    pub(super) fn has_given_bits(&self) -> bool {
        self.recorder.as_ref().is_some_and(|recorder| recorder.has_given_bits)
    }

    /// A number below `options`, which is not 0: the script's, or else the one that `sample` gives.
    #[inline]
    pub(super) fn choose(
        &mut self,
        kind: ChoiceKind,
        options: u64,
        sample: impl FnOnce(&mut Rng) -> u64,
    ) -> u64 {
        // Also under a script, so that what the script leaves to the seed stays as it was.
        let sampled = sample(&mut self.random);
        if self.recorder.is_none() {
            return sampled;
        }
        let taken = self.scripted(kind, options).unwrap_or(sampled);
        self.note(kind, options, taken);
        taken
    }

    /// What the script says of the next choice of `kind`.
    #[inline(never)]
    pub(super) fn scripted(&self, kind: ChoiceKind, options: u64) -> Option<u64> {
        let recorder = self.recorder.as_ref()?;
        let (part, index) = (&recorder.script.as_ref()?.0[kind as usize], recorder.counts[kind as usize]);
        let found = part.departures.binary_search_by_key(&index, |departure| departure.index);
        (index < part.length).then(|| found.map_or(0, |position| part.departures[position].taken % options))
    }

    /// Counts a choice that has been made. `taken` matters only if there is a log.
    #[inline(never)]
    pub(super) fn note(&mut self, kind: ChoiceKind, options: u64, taken: u64) {
        let Some(recorder) = &mut self.recorder else { return };
        let (count, fitted) = (&mut recorder.counts[kind as usize], &mut recorder.fitted[kind as usize]);
        let next = recorder.script.as_ref().and_then(|script| script.departures(kind).get(fitted.len()));
        fitted.extend(next.filter(|it| it.index == *count).map(|it| it.taken < options));
        *count = count.saturating_add(1).min(u32::MAX - 1);
        recorder.log.take_if(|log| log.len() >= MAX_LOGGED);
        recorder.log.iter_mut().for_each(|log| log.push(Choice { kind, options, taken, alike: 0 }));
    }

    /// Sets [`Choice::alike`] for the latest choice.
    pub(super) fn note_alike(&mut self, alike: u64) {
        if let Some(latest) = self.recorder.as_mut().and_then(|recorder| recorder.log.as_mut()?.last_mut()) {
            latest.alike = alike;
        }
    }

    #[inline]
    pub(super) fn bits(&mut self) -> u64 {
        self.recorder.iter_mut().for_each(|recorder| recorder.has_given_bits = true);
        self.random.u64(..)
    }

    #[inline]
    pub(super) fn pick(&mut self, count: usize, place: impl FnOnce() -> Place) -> usize {
        if self.visited.as_mut().is_some_and(|visited| visited.insert(place())) {
            return 0;
        }
        let count = count.max(1) as u32;
        self.choose(ChoiceKind::Pick, count.into(), |random| random.u32(..count).into()) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_reads_back_as_it_is_written() {
        for text in ["none", "3:1,8:2", "r0:0", "3:1,s2:1,r0:17,r4:9007199254740991,d1:500,f2:1,l0:30"] {
            assert_eq!(text.parse::<Script>().unwrap().to_string(), text);
        }
        for text in ["", "3", "x1:1", "3:1,3:2", "r2:1,r1:1", "none,1:1"] {
            assert!(text.parse::<Script>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_seed_decides_draws_only_if_the_script_mentions_none() {
        let draws = |text: &str| {
            let mut choices = Choices::new(1);
            choices.follow(text.parse().unwrap());
            [(); 3].map(|()| choices.choose(ChoiceKind::Draw, 10, |_| 7))
        };
        assert_eq!([draws("3:1"), draws("r1:4"), draws("r0:12")], [[7, 7, 7], [0, 4, 0], [2, 0, 0]]);
    }
}
