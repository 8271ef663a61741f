//! The claim protocol: how exactly one of the things that a fiber waits for wakes it.
//!
//! A fiber has one [`Waiter`] for life. To wait, it leaves an [`Offer`] with each channel, promise or
//! timer, all with the waiter's current ticket, and parks itself in the waiter. Whoever wants to
//! complete an offer must first claim it. A claim moves the ticket on, which voids the other offers.
//!
//! Invariants: a ticket is claimed at most once, and no offer of a cancelled waiter is claimed.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::Waker;

use triomphe::Arc;

use super::collector::{Candidate, Counted};
use super::race::{Beaten, Bid, decide};
use super::scheduler::Deferred;
use super::sync::{AtomicBool, AtomicU64, Lock, LockGuard};
use super::{Canceller, Fiber, Ready, Stake, Tick, Visitor, Wait, WaitReport};
use crate::value::Value;

/// Which of the operations of one wait is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Alternative(pub(crate) u32);

impl Alternative {
    pub(crate) const ONLY: Alternative = Alternative(0);
    /// Ends the wait without deciding it: an operand became available, or the waiter was cancelled.
    pub(crate) const UNDECIDED: Alternative = Alternative(u32::MAX);
}

/// How a wait ended.
#[derive(Debug)]
pub(crate) struct Outcome {
    pub(crate) alternative: Alternative,
    pub(crate) event: Event,
}

#[derive(Debug)]
pub(crate) enum Event {
    Received(Value),
    Sent,
    Closed,
    /// For a receiver, in place of `Closed`: the stream did not reach its end.
    CutShort(Canceller),
    /// The timer is due, or the promise is fulfilled or cancelled.
    Ready,
    Cancelled,
}

impl Outcome {
    pub(super) const CANCELLED: Outcome =
        Outcome { alternative: Alternative::UNDECIDED, event: Event::Cancelled };
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Ticket(u64);

#[derive(Clone, Default)]
pub(crate) struct Waiter(Arc<Shared>);

/// The collector's reference. It is counted, but the waiter knows of it, and is empty once its fiber has ended.
pub(super) struct WeakWaiter(Waiter);

/// Distinguishes a waiter from every other that is alive.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct WaiterId(usize);

/// What an onlooker can see of a fiber.
pub(crate) enum Activity {
    Parked(WaitReport),
    /// It runs, or is ready to.
    Unparked(WaiterId),
}

#[derive(Default)]
struct Shared {
    /// Changed only under the lock.
    ticket: AtomicU64,
    cancelled: AtomicBool,
    /// Whether there is a [`WeakWaiter`].
    is_candidate: AtomicBool,
    /// These two are for onlookers. They take no room but what would be padding.
    is_no_fiber: AtomicBool,
    parked_at: AtomicU32,
    state: Lock<State>,
}

#[derive(Default)]
struct State {
    occupant: Occupant,
    /// What a claim must win. Beside an outcome, it is the stake of the claimer.
    stake: Option<Stake>,
    /// Set by the collector while a fiber is parked.
    is_watched: bool,
}

#[derive(Default)]
enum Occupant {
    #[default]
    Nobody,
    Fiber(Box<dyn Fiber>),
    Future(Waker),
    /// The claim came while nobody was parked.
    Outcome(Outcome),
}

impl Waiter {
    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.0.cancelled.load(Acquire)
    }

    /// Read once, before the first offer of a wait: any offer may be claimed as soon as it is made.
    #[inline]
    pub(super) fn ticket(&self) -> Ticket {
        Ticket(self.0.ticket.load(Relaxed))
    }

    #[inline]
    pub(super) fn offer(&self, ticket: Ticket, alternative: Alternative) -> Offer {
        Offer { waiter: self.clone(), ticket, alternative }
    }

    pub(super) fn set_stake(&self, stake: Stake) {
        self.0.state.lock().stake = Some(stake);
    }

    /// Tells the collector of a fiber that is about to park, if it may never be woken.
    #[inline]
    pub(crate) fn nominate(&self, wait: &Wait, ready: &mut Ready) {
        if !self.0.is_candidate.load(Relaxed) && !wait.is_sure_to_be_held() {
            self.0.is_candidate.store(true, Relaxed);
            ready.candidates.push(Candidate::Fiber(WeakWaiter(self.clone())));
        }
    }

    /// Leaves `fiber` here until the wait ends, or makes it ready if the wait has ended already.
    #[inline]
    pub(crate) fn park(&self, fiber: Box<dyn Fiber>, ready: &mut Ready) {
        let mut state = self.0.state.lock();
        match self.take_outcome(&mut state) {
            Some(outcome) => {
                let stake = state.stake.take();
                drop(state);
                // This fiber does not go on in its claimer's thread, which may still be cancelling the losers of a
                // `choice`. Any sooner, one of them could take this fiber's next message.
                stake.inspect(|stake| stake.cancel_losers(ready));
                ready.wake(fiber, outcome);
            }
            None => (state.occupant, state.is_watched) = (Occupant::Fiber(fiber), false),
        }
    }

    /// The outcome if there is one; otherwise `waker` is woken when there is.
    pub(super) fn poll(&self, waker: &Waker) -> Option<Outcome> {
        // A waker is the host's code, and so is neither cloned nor dropped under the lock.
        let mut waiting = Some(Occupant::Future(waker.clone()));
        let mut state = self.0.state.lock();
        let is_over = self.is_cancelled() || matches!(state.occupant, Occupant::Outcome(_));
        let former =
            std::mem::replace(&mut state.occupant, waiting.take_if(|_| !is_over).unwrap_or_default());
        drop(state);
        if let Occupant::Outcome(outcome) = former {
            Some(outcome)
        } else {
            is_over.then_some(Outcome::CANCELLED)
        }
    }

    #[inline]
    fn take_outcome(&self, state: &mut State) -> Option<Outcome> {
        // The flag is read under the lock. Read any earlier, a cancellation could come in between, find
        // nobody parked, and leave the fiber asleep for ever.
        match std::mem::take(&mut state.occupant) {
            Occupant::Outcome(outcome) => Some(outcome),
            _ => self.is_cancelled().then_some(Outcome::CANCELLED),
        }
    }

    /// Looks at the message that a Rust task has been handed, unless it has woken since, or is cancelled.
    pub(super) fn uncollected_message<T>(&self, look: impl FnOnce(&Value) -> T) -> Option<T> {
        match &self.0.state.lock().occupant {
            Occupant::Outcome(Outcome { event: Event::Received(message), .. }) if !self.is_cancelled() => {
                Some(look(message))
            }
            _ => None,
        }
    }

    /// Voids the offers of the current wait, and forgets an outcome that nobody collected.
    pub(super) fn abandon(&self) {
        let mut state = self.0.state.lock();
        self.0.ticket.fetch_add(1, Relaxed);
        let abandoned = std::mem::take(&mut *state);
        drop(state);
        drop(abandoned);
    }

    /// The first half of a cancellation: from here on no offer can be claimed.
    pub(super) fn mark_cancelled(&self) {
        self.0.cancelled.store(true, Release);
    }

    /// The second half of a cancellation.
    pub(super) fn interrupt(&self, ready: &mut Ready) {
        let mut state = self.0.state.lock();
        match std::mem::take(&mut state.occupant) {
            Occupant::Fiber(fiber) => ready.wake(fiber, Outcome::CANCELLED),
            Occupant::Future(waker) => {
                drop(state);
                waker.wake();
            }
            other => state.occupant = other,
        }
    }

    /// Takes the parked fiber out with its offers still standing. The caller must park it again.
    pub(super) fn borrow_fiber(&self, ticket: Ticket) -> Option<Box<dyn Fiber>> {
        let mut state = self.0.state.lock();
        match std::mem::take(&mut state.occupant) {
            Occupant::Fiber(fiber) if self.ticket() == ticket => Some(fiber),
            other => {
                state.occupant = other;
                None
            }
        }
    }

    /// Takes the parked fiber out, and voids its offers.
    pub(super) fn take_fiber(&self) -> Option<Box<dyn Fiber>> {
        let mut state = self.0.state.lock();
        match std::mem::take(&mut state.occupant) {
            Occupant::Fiber(fiber) => {
                self.0.ticket.fetch_add(1, Relaxed);
                let _stake = state.stake.take();
                drop(state);
                Some(fiber)
            }
            other => {
                state.occupant = other;
                None
            }
        }
    }

    pub(crate) fn id(&self) -> WaiterId {
        WaiterId(self.0.as_ptr().addr())
    }

    #[inline]
    pub(crate) fn set_parked_at(&self, tick: Tick) {
        self.0.parked_at.store(tick.0, Relaxed);
    }

    pub(crate) fn parked_at(&self) -> Tick {
        Tick(self.0.parked_at.load(Relaxed))
    }

    /// Says that it belongs to a Rust task, which onlookers are not shown.
    pub(crate) fn mark_as_no_fiber(&self) {
        self.0.is_no_fiber.store(true, Relaxed);
    }

    pub(crate) fn activity(&self) -> Option<Activity> {
        match &self.0.state.lock().occupant {
            Occupant::Fiber(fiber) => fiber.report().map(Activity::Parked),
            _ => (!self.0.is_no_fiber.load(Relaxed)).then(|| Activity::Unparked(self.id())),
        }
    }
}

impl WeakWaiter {
    #[inline]
    pub(super) fn is_gone(&self) -> bool {
        self.0.0.is_unique()
    }

    pub(super) fn upgrade(&self) -> Option<Waiter> {
        (!self.is_gone()).then(|| self.0.clone())
    }
}

impl Drop for WeakWaiter {
    fn drop(&mut self) {
        self.0.0.is_candidate.store(false, Relaxed);
    }
}

impl Counted for Waiter {
    fn address(&self) -> usize {
        self.id().0
    }

    /// A parked fiber cannot be woken through its own reference or the collector's, and its scope's only cancels it.
    fn holders(&self) -> usize {
        let count = Arc::count(&self.0);
        count.wrapping_sub(2 + usize::from(self.0.is_candidate.load(Relaxed)))
    }

    fn show_references(&self, visitor: &mut Visitor) {
        let State { occupant, stake, is_watched } = &mut *self.0.state.lock();
        match occupant {
            Occupant::Fiber(fiber) if visitor.watch(is_watched) => {
                stake.iter().for_each(|stake| stake.show_to(visitor));
                fiber.show_references(visitor);
            }
            _ => visitor.is_alive(),
        }
    }

    fn bump_count(&self) {
        drop(self.clone());
    }

    fn is_untouched(&self) -> bool {
        let state = self.0.state.lock();
        state.is_watched && matches!(state.occupant, Occupant::Fiber(_)) && !self.is_cancelled()
    }
}

/// A waiter's standing willingness to perform one operation.
pub(super) struct Offer {
    waiter: Waiter,
    ticket: Ticket,
    alternative: Alternative,
}

impl Offer {
    pub(super) fn is_of_fiber(&self) -> bool {
        !self.waiter.0.is_no_fiber.load(Relaxed)
    }

    /// Whether the waiter has no other way to go on.
    pub(super) fn is_only_hope(&self) -> bool {
        match &self.waiter.0.state.lock().occupant {
            Occupant::Fiber(fiber) => fiber.wait().is_some_and(|wait| wait.has_one_offer()),
            occupant => matches!(occupant, Occupant::Future(_)),
        }
    }

    /// Does nothing unless a fiber is parked there.
    pub(super) fn look_at_fiber(&self, look: impl FnOnce(&dyn Fiber)) {
        if let Occupant::Fiber(fiber) = &self.waiter.0.state.lock().occupant {
            look(&**fiber);
        }
    }

    pub(super) fn show_to(&self, visitor: &mut Visitor) {
        visitor.fiber(&self.waiter);
    }

    /// The sole right to end the wait with an operation on a channel, of which `claimer` is the other side.
    #[inline(always)]
    pub(super) fn claim(&self, claimer: Option<Bid>, ready: &mut Ready) -> Result<Claim<'_>, Beaten> {
        self.claim_for(true, claimer, ready)
    }

    #[inline(always)]
    fn claim_for(
        &self,
        is_exchange: bool,
        claimer: Option<Bid>,
        ready: &mut Ready,
    ) -> Result<Claim<'_>, Beaten> {
        let mut state = self.waiter.0.state.lock();
        if self.waiter.ticket() != self.ticket || self.waiter.is_cancelled() {
            return Err(Beaten::Waiter);
        }
        if state.stake.is_some() || claimer.is_some() {
            self.win_races(&mut state, is_exchange, claimer, ready)?;
        }
        Ok(Claim { offer: self, state })
    }

    #[inline(never)]
    fn win_races(
        &self,
        state: &mut State,
        is_exchange: bool,
        claimer: Option<Bid>,
        ready: &mut Ready,
    ) -> Result<(), Beaten> {
        let stake = state.stake.as_ref().filter(|_| self.alternative != Alternative::UNDECIDED);
        decide(stake.map(|stake| Bid { stake, alternative: self.alternative, is_exchange }), claimer, ready)?;
        let has_not_parked = matches!(state.occupant, Occupant::Nobody);
        state.stake = claimer.filter(|_| has_not_parked).map(|bid| bid.stake.clone());
        Ok(())
    }

    /// Ends the wait with `event` if it can still be ended. No spin lock may be held.
    #[inline]
    pub(super) fn notify(&self, event: Event, ready: &mut Ready) {
        self.notify_under_lock(event, ready);
        ready.do_deferred();
    }

    /// The caller must [`Ready::do_deferred`] once it holds no lock.
    #[inline]
    pub(super) fn notify_under_lock(&self, event: Event, ready: &mut Ready) {
        if let Ok(claim) = self.claim_for(matches!(event, Event::Closed | Event::CutShort(_)), None, ready) {
            claim.deliver(event, ready);
        }
    }
}

pub(super) struct Claim<'a> {
    offer: &'a Offer,
    state: LockGuard<'a, State>,
}

impl Claim<'_> {
    /// The caller must [`Ready::do_deferred`] once it holds no lock.
    #[inline]
    pub(super) fn deliver(self, event: Event, ready: &mut Ready) {
        let Claim { offer, mut state } = self;
        offer.waiter.0.ticket.store(offer.ticket.0 + 1, Relaxed);
        let outcome = Outcome { alternative: offer.alternative, event };
        match std::mem::take(&mut state.occupant) {
            Occupant::Fiber(fiber) => ready.wake(fiber, outcome),
            occupant => {
                state.occupant = Occupant::Outcome(outcome);
                if let Occupant::Future(waker) = occupant {
                    ready.deferred.push(Deferred::Wake(waker));
                }
            }
        }
    }
}
