//! Holding back a loop that has no way out, while a value that it passed to itself is pending.
//!
//! Such a loop would leave a fiber behind on every turn, for ever. It can only run ahead by splitting, so that is
//! when it is looked for, and other code pays nothing. Its frame is then armed to stop at its tail call, where this
//! file decides whether it goes on. design/fibers.md gives the rules.

mod arguments;
mod way_out;
mod witness;

use smallvec::SmallVec;

pub(super) use self::witness::{Deed, Witness};
use super::machine::{Flow, Machine};
use super::stack::{Height, SplitPoint};
use super::suspend::Then;
use super::{Index, World};
use crate::runtime::{Alternative, Attempt, Moment, Operation, Promise, Rest, Turn, Visitor};

/// The turns by which loops may be ahead between them, when it is unclear whether that helps anyone.
const ALLOWANCE: u32 = 32_768;

/// The turns that loops get between them at the end of a rest.
const TURNS_PER_REST: u32 = 1024;

/// The first rest, for every so many loops that are held. Each later one is four times as long.
const FIRST_REST_MS: f64 = 4.0;
const LOOPS_PER_FIRST_REST: u32 = 16;

/// The promises of one turn that are remembered, and the turns that are compared to find one that repeats.
const REMEMBERED: usize = 8;

/// The alternative of a held loop's timer.
const REST: Alternative = Alternative(0);

/// A loop with no way out, and how far it is ahead.
pub(super) struct EndlessLoop {
    /// Of the loop's frame, which is never popped.
    pub(super) height: Height,
    /// Those that this turn's splits have made.
    fresh: SmallVec<[Promise; 2]>,
    /// The identities of the turn before's.
    earlier: SmallVec<[usize; 2]>,
    /// A part of this turn waits for one of those.
    is_chained: bool,
    /// The loop itself has slept on this turn, and so sets its own pace.
    has_slept: bool,
    /// What the loop last passed to itself while it was pending.
    latest: Option<Promise>,
    witness: Option<Witness>,
    /// The fingerprint of a call that has been seen to lead back to itself and do nothing.
    fixed_point: Option<u64>,
    /// While the loop is at its tail call: whether that is the fixed point.
    is_repeating: Option<bool>,
    streak: Streak,
}

/// The turns since the loop last caught up.
#[derive(Default)]
struct Streak {
    turns: u32,
    /// What the first of them passed on.
    first: Option<Promise>,
    /// Since the last that exchanged a message.
    silent_turns: u32,
    /// The fingerprints of the last few, back to one that had an effect.
    quiet_calls: SmallVec<[u64; 2]>,
    rests: u8,
    /// When the next rest is over.
    due: Option<Moment>,
    /// Turns that it may take whatever they do.
    granted: u32,
    has_rested: bool,
}

impl EndlessLoop {
    fn new(height: Height) -> EndlessLoop {
        let (fresh, earlier, is_chained, has_slept, latest, witness, fixed_point, is_repeating, streak) =
            Default::default();
        EndlessLoop {
            height,
            fresh,
            earlier,
            is_chained,
            has_slept,
            latest,
            witness,
            fixed_point,
            is_repeating,
            streak,
        }
    }

    pub(super) fn show_references(&self, visitor: &mut Visitor) {
        self.fresh.iter().chain(&self.latest).for_each(|promise| visitor.promise(promise));
        self.streak.first.iter().for_each(|first| visitor.promise(first));
        self.witness.iter().for_each(|witness| witness.show_to(visitor));
    }

    /// Takes note of a turn that passes `latest` on, in a call with this `fingerprint`.
    fn end_turn(&mut self, latest: Promise, fingerprint: Option<u64>) {
        // The values of a loop that sets its own pace may overlap for ever, and still each arrive.
        let has_arrived = |promise: &Option<Promise>| promise.as_ref().is_none_or(|it| !it.is_pending());
        let keeps_up = self.has_slept && !self.is_chained && has_arrived(&self.streak.first);
        if has_arrived(&self.latest.replace(latest.clone())) || keeps_up {
            self.streak = Streak { first: Some(latest), ..Streak::default() };
        }
        let streak = &mut self.streak;
        (streak.turns, streak.silent_turns) =
            (streak.turns.saturating_add(1), streak.silent_turns.saturating_add(1));
        let is_quiet = !self.has_slept
            && self.witness.as_ref().is_some_and(|witness| witness.greatest_deed() == Deed::Nothing);
        if !is_quiet || fingerprint.is_none() || streak.quiet_calls.len() > REMEMBERED {
            streak.quiet_calls.clear();
        }
        self.fixed_point = fingerprint.filter(|call| streak.quiet_calls.contains(call)).or(self.fixed_point);
        streak.quiet_calls.extend(fingerprint);
        self.is_repeating = Some(fingerprint.is_some() && fingerprint == self.fixed_point);
    }

    /// What the loop must wait for, of which any one is enough. None if it may go on.
    fn obstacles(&mut self, world: &World, turn: &Turn) -> Option<SmallVec<[(Alternative, Operation); 3]>> {
        // Nothing is known of a turn that had no witness.
        let (latest, witness) =
            self.latest.as_ref().filter(|it| it.is_pending()).zip(self.witness.as_ref())?;
        let (deed, streak) = (witness.greatest_deed(), &mut self.streak);
        let crowd = (turn.scheduler.timers().count_rests() + 1).try_into().unwrap_or(u32::MAX);
        let allowed = if world.has_room_to_spare() { ALLOWANCE / crowd } else { 0 };
        // To take a message and queue it behind the turn before helps its sender only for so long.
        if deed == Deed::Sent || (deed == Deed::Received && (!self.is_chained || streak.turns < allowed)) {
            streak.silent_turns = 0;
            return None;
        }
        if self.has_slept && streak.turns < allowed {
            return None;
        }
        streak.grant_turns(crowd, allowed, turn.now());
        if streak.granted > 0 {
            streak.granted -= 1;
            return None;
        }
        let news = [Some(latest), witness.news_after(deed)].into_iter().flatten();
        let mut waits: SmallVec<_> =
            news.map(|it| (Alternative::UNDECIDED, Operation::Await(it.clone()))).collect();
        // More turns like this one would only queue up behind it.
        if self.is_repeating != Some(true) || deed != Deed::Nothing {
            let length = FIRST_REST_MS
                * f64::from(crowd.div_ceil(LOOPS_PER_FIRST_REST))
                * 4f64.powi(streak.rests.into());
            let due = *streak.due.get_or_insert_with(|| turn.now().after(length));
            let rest = if streak.silent_turns < allowed { Rest::UntilDueOrIdle } else { Rest::UntilDue };
            waits.push((REST, Operation::Rest(due, rest)));
        }
        Some(waits)
    }

    fn begin_turn(&mut self) {
        self.earlier = self.fresh.drain(..).map(|promise| promise.identity()).collect();
        (self.is_chained, self.has_slept, self.is_repeating) = (false, false, None);
    }
}

impl Streak {
    /// The turns double each time. A rest that ends before it is due does so because nothing else can run.
    fn grant_turns(&mut self, crowd: u32, allowed: u32, now: Moment) {
        if !std::mem::take(&mut self.has_rested) {
            return;
        }
        self.granted = if self.due.take_if(|due| *due <= now).is_some() {
            self.rests = self.rests.saturating_add(1);
            2u32.saturating_pow(u32::from(self.rests) - 1).min(TURNS_PER_REST / crowd)
        } else {
            self.silent_turns.min(allowed.saturating_sub(self.silent_turns))
        }
        .max(1);
    }
}

impl Machine {
    fn endless(&mut self) -> Option<&mut EndlessLoop> {
        self.core.extras.as_mut()?.endless.as_deref_mut()
    }

    /// For the outer part of a fiber that has just been split at `point`.
    #[inline]
    pub(super) fn watch_for_running_ahead(&mut self, inner: &Machine, point: SplitPoint) {
        // Nobody gets the value of a part of a `do`, and `par` waits for its own.
        if point.is_eager() {
            return;
        }
        let (known, world) = (self.endless().map(|endless| endless.height), &self.core.world);
        let armed = self.stack.arm(|call| Some(call.height) == known || way_out::is_endless(&call, world));
        if let Some(height) = armed.filter(|_| armed != known) {
            self.core.change_extras(|extras| extras.endless = Some(Box::new(EndlessLoop::new(height))));
        }
        let Some(endless) = self.endless() else { return };
        let is_earlier = |promise: &Promise| endless.earlier.contains(&promise.identity());
        endless.is_chained |=
            inner.blocked.as_ref().is_some_and(|blocked| blocked.wait.is_only_for(is_earlier));
        endless.fresh.retain(|promise| promise.is_pending());
        if endless.fresh.len() == REMEMBERED {
            endless.fresh.remove(0);
        }
        endless.fresh.push(inner.result.clone());
    }

    /// Runs `Hold`: waits, or puts the tail call back and lets it go ahead.
    pub(super) fn hold(&mut self, member: Index, turn: &mut Turn) -> Flow {
        let endless = self.core.extras.as_mut().and_then(|extras| extras.endless.as_deref_mut());
        let (Some(endless), Some(call)) = (endless, self.stack.held_call(member)) else {
            self.stack.disarm(member);
            return Flow::Continue;
        };
        if endless.is_repeating.is_none()
            && let Some(latest) = arguments::last_passed(&endless.fresh, *call, self.stack.own_registers())
        {
            endless.end_turn(latest.clone(), arguments::fingerprint(call, self.stack.own_registers()));
        }
        let is_ahead = endless.is_repeating.is_some();
        if is_ahead && let Some(mut waits) = endless.obstacles(&self.core.world, turn) {
            return match Operation::attempt_any(&mut waits, 0, None, &self.core.member.waiter, turn) {
                Attempt::Waiting(wait) => self.block(wait, Then::Hold),
                Attempt::Done(_) if self.core.member.waiter.is_cancelled() => Flow::Cancel,
                Attempt::Done(outcome) => {
                    self.end_rest(outcome.alternative);
                    Flow::Continue
                }
            };
        }
        endless.begin_turn();
        if is_ahead {
            let witness = endless.witness.insert(Witness::default()).clone();
            self.core.change_extras(|extras| extras.witness = Some(witness));
        }
        self.stack.disarm(member);
        Flow::Continue
    }

    /// Makes the loop decide again.
    pub(super) fn end_rest(&mut self, cause: Alternative) {
        self.endless().into_iter().for_each(|endless| endless.streak.has_rested = cause == REST);
        self.stack.rewind();
    }
}
