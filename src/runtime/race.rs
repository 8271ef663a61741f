//! Who wins a `choice` or a `timeout` that has tasks among its branches.
//!
//! The fiber that chose has one ticket for all its offers, which decides between those. But a task that ends in a
//! channel operation has a ticket of its own, and must not take a message and then lose. So both put up a [`Stake`] in
//! one [`Race`], and a claim succeeds only if it wins the races of both sides, in one step.
//!
//! Invariant: a race has at most one winner, which it keeps.

use smallvec::SmallVec;
use triomphe::Arc;

use super::scheduler::Deferred;
use super::sync::{Lock, Mutex};
use super::{Alternative, Holder, Ready, Scope, Visitor};

/// Races that one operation can win at once. It bounds the work under a channel's lock.
const MAX_NESTING: u8 = 32;

#[derive(Clone)]
pub(crate) struct Race(Arc<Shared>);

struct Shared {
    state: Lock<State>,
    /// Held while the losers are being cancelled, which may take long. True once they are.
    has_cancelled: Mutex<bool>,
    /// The branch whose whole value is that of this race, if an alternative with its bit in `passing` wins.
    outer: Option<Stake>,
    passing: u64,
    nesting: u8,
}

#[derive(Default)]
struct State {
    winner: Option<Alternative>,
    /// The tasks, each of which is cancelled unless its alternative wins.
    rivals: SmallVec<[(Alternative, Scope); 2]>,
}

/// A fiber's part in a race.
#[derive(Clone)]
pub(crate) struct Stake {
    race: Race,
    /// That of a task. The fiber that chose has none: each of its offers is an alternative.
    branch: Option<Alternative>,
}

/// A stake, with the alternative of the operation that is about to take effect.
#[derive(Clone, Copy)]
pub(super) struct Bid<'a> {
    pub(super) stake: &'a Stake,
    pub(super) alternative: Alternative,
    /// It is an operation on a channel, which cannot be undone, and so must win the outer races too.
    pub(super) is_exchange: bool,
}

/// The side whose race another alternative has won.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Beaten {
    Waiter,
    Claimer,
}

impl Race {
    pub(crate) fn new(outer: Option<Stake>, passing: u64) -> Race {
        let outer = outer.filter(|outer| outer.race.0.nesting < MAX_NESTING);
        let nesting = outer.as_ref().map_or(0, |outer| outer.race.0.nesting + 1);
        let (state, has_cancelled) = Default::default();
        Race(Arc::new(Shared { state, has_cancelled, outer, passing, nesting }))
    }

    pub(crate) fn add_rival(&self, alternative: Alternative, scope: Scope) {
        self.0.state.lock().rivals.push((alternative, scope));
    }

    pub(crate) fn stake_of_chooser(self) -> Stake {
        Stake { race: self, branch: None }
    }

    pub(crate) fn stake_of_branch(self, alternative: Alternative) -> Stake {
        Stake { race: self, branch: Some(alternative) }
    }

    /// Returns once the losers are cancelled, by this thread or another. No spin lock may be held.
    pub(super) fn cancel_losers(&self, ready: &mut Ready) {
        let mut has_cancelled = self.0.has_cancelled.lock();
        let losers: SmallVec<[Scope; 2]> = self.0.state.lock().losers().cloned().collect();
        if !losers.is_empty() && !std::mem::replace(&mut *has_cancelled, true) {
            losers.iter().for_each(|scope| scope.cancel(ready));
        }
    }

    pub(crate) fn show_to(&self, visitor: &mut Visitor) {
        visitor.shared(&self.0);
    }
}

/// Rivals are only ever added, so a reference that was shown stays.
impl Holder for Shared {
    fn show_references(&self, visitor: &mut Visitor) {
        self.outer.iter().for_each(|outer| outer.show_to(visitor));
        let state = self.state.lock();
        visitor.each(|start| state.rivals.iter().skip(start), |visitor, (_, scope)| visitor.scope(scope));
    }
}

impl State {
    fn losers(&self) -> impl Iterator<Item = &Scope> {
        let has_lost = |alternative| self.winner.is_some_and(|winner| winner != alternative);
        self.rivals.iter().filter(move |(alternative, _)| has_lost(*alternative)).map(|(_, scope)| scope)
    }

    fn is_open_to(&self, alternative: Alternative) -> bool {
        self.winner.is_none_or(|winner| winner == alternative)
    }

    fn award(&mut self, alternative: Alternative, race: &Race, ready: &mut Ready) {
        self.winner.get_or_insert(alternative);
        if self.losers().next().is_some() {
            ready.deferred.push(Deferred::CancelLosers(race.clone()));
        }
    }
}

impl Stake {
    /// [`Race::cancel_losers`], for each race that this stake may have won.
    #[cold]
    pub(super) fn cancel_losers(&self, ready: &mut Ready) {
        std::iter::successors(Some(self), |stake| stake.race.0.outer.as_ref())
            .for_each(|stake| stake.race.cancel_losers(ready));
    }

    pub(crate) fn show_to(&self, visitor: &mut Visitor) {
        self.race.show_to(visitor);
    }
}

impl<'a> Bid<'a> {
    /// The races that it must win, each with its alternative there.
    fn entries(self) -> impl Iterator<Item = (&'a Race, Alternative)> {
        let entry = move |stake: &'a Stake| (&stake.race, stake.branch.unwrap_or(self.alternative));
        std::iter::successors(Some(entry(self.stake)), move |(race, Alternative(position))| {
            let passes =
                self.is_exchange && race.0.passing.checked_shr(*position).is_some_and(|bits| bits & 1 == 1);
            race.0.outer.as_ref().filter(|_| passes).map(entry)
        })
    }

    /// Wins its races, for an operation that needs no partner.
    pub(super) fn wins(self, ready: &mut Ready) -> bool {
        decide(None, Some(self), ready).is_ok()
    }
}

/// Lets both bids win all their races, or neither any. If they are two alternatives of one race, they may meet, and
/// the waiter's wins.
pub(super) fn decide(waiter: Option<Bid>, claimer: Option<Bid>, ready: &mut Ready) -> Result<(), Beaten> {
    let mut entries: SmallVec<[_; 4]> = SmallVec::new();
    for (bid, side) in [(waiter, Beaten::Waiter), (claimer, Beaten::Claimer)] {
        entries.extend(
            bid.into_iter().flat_map(Bid::entries).map(|(race, alternative)| (race, alternative, side)),
        );
    }
    if let [(race, alternative, side)] = entries[..] {
        let mut state = race.0.state.lock();
        return state.is_open_to(alternative).then(|| state.award(alternative, race, ready)).ok_or(side);
    }
    let mut races: SmallVec<[&Race; 4]> = entries.iter().map(|(race, ..)| *race).collect();
    races.sort_unstable_by_key(|race| race.0.as_ptr());
    races.dedup_by_key(|race| race.0.as_ptr());
    let mut states: SmallVec<[_; 4]> = races.iter().map(|race| race.0.state.lock()).collect();
    let position = |race: &Race| races.partition_point(|other| other.0.as_ptr() < race.0.as_ptr());
    if let Some((.., side)) = entries.iter().find(|(race, it, _)| !states[position(race)].is_open_to(*it)) {
        return Err(*side);
    }
    entries.iter().for_each(|(race, alternative, _)| states[position(race)].award(*alternative, race, ready));
    Ok(())
}
