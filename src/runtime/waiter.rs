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

use super::sync::{AtomicBool, AtomicU64, Lock, LockGuard};
use super::{Fiber, Ready, Scope, Tick, Wait, WaitReport};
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
    /// These two are for onlookers. They take no room but what would be padding.
    is_no_fiber: AtomicBool,
    parked_at: AtomicU32,
    state: Lock<State>,
}

#[derive(Default)]
struct State {
    occupant: Occupant,
    /// The branches of the `choice` being waited on. The claim itself cancels the losers, so that they
    /// do nothing more between the decision and the moment when the waiting fiber next runs.
    rivals: Box<[(Alternative, Scope)]>,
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

    pub(super) fn set_rivals(&self, rivals: Box<[(Alternative, Scope)]>) {
        self.0.state.lock().rivals = rivals;
    }

    /// Leaves `fiber` here until the wait ends, or makes it ready if the wait has ended already.
    #[inline]
    pub(crate) fn park(&self, fiber: Box<dyn Fiber>, ready: &mut Ready) {
        let mut state = self.0.state.lock();
        match self.take_outcome(&mut state) {
            Some(outcome) => {
                drop(state);
                fiber.wait().into_iter().for_each(Wait::let_claimer_finish);
                ready.wake(fiber, outcome);
            }
            None => state.occupant = Occupant::Fiber(fiber),
        }
    }

    /// The outcome if there is one; otherwise `waker` is woken when there is.
    pub(super) fn poll(&self, waker: &Waker) -> Option<Outcome> {
        let mut state = self.0.state.lock();
        let outcome = self.take_outcome(&mut state);
        if outcome.is_none() {
            state.occupant = Occupant::Future(waker.clone());
        }
        outcome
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
            Occupant::Future(waker) => waker.wake(),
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

    /// The sole right to end the wait, unless it has ended or its waiter was cancelled.
    #[inline]
    pub(super) fn claim(&self) -> Option<Claim<'_>> {
        let state = self.waiter.0.state.lock();
        (self.waiter.ticket() == self.ticket && !self.waiter.is_cancelled())
            .then_some(Claim { offer: self, state })
    }

    /// Ends the wait with `event` if it can still be ended.
    #[inline]
    pub(super) fn notify(&self, event: Event, ready: &mut Ready) {
        if let Some(claim) = self.claim() {
            claim.deliver(event, ready);
        }
    }
}

pub(super) struct Claim<'a> {
    offer: &'a Offer,
    state: LockGuard<'a, State>,
}

impl Claim<'_> {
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
                    waker.wake();
                }
            }
        }
        if !state.rivals.is_empty() {
            let rivals = std::mem::take(&mut state.rivals);
            drop(state);
            cancel_losers(&rivals, offer.alternative, ready);
        }
    }
}

pub(super) fn cancel_losers(rivals: &[(Alternative, Scope)], winner: Alternative, ready: &mut Ready) {
    if winner != Alternative::UNDECIDED {
        let losers = rivals.iter().filter(|(alternative, _)| *alternative != winner);
        losers.for_each(|(_, scope)| scope.cancel(ready));
    }
}
