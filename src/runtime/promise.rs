//! Promises: values that another fiber is still computing.
//!
//! A promise is settled once, as fulfilled or as cancelled. A fiber whose result is itself a pending
//! promise does not wait for it: it makes its own promise a *follower* of that one, and ends. Followers
//! are handed on at each such step and dropped when nobody holds them, so a loop that goes through a
//! promise on every turn leaves no chain behind.

use std::sync::{Arc, Weak};

use super::collector::{Candidate, Counted, holders};
use super::erasable::Erasable;
use super::sync::{Mutex, MutexGuard, OnceLock};
use super::wait_list::{Serial, WaitList};
use super::waiter::Offer;
use super::watch::Watch;
use super::{Event, Ready, Visitor};
use crate::value::{Value, teardown};

#[derive(Clone, Default)]
pub(crate) struct Promise(Arc<Shared>);

pub(super) struct WeakPromise(Weak<Shared>);

/// The waiting fibers that are asked whether they have another way to go on.
const ASKED_WAITERS: usize = 8;

#[derive(Default)]
struct Shared {
    /// `None` inside means cancelled. Set only under the lock.
    result: Erasable<OnceLock<Option<Value>>>,
    lead: u32,
    watch: Watch,
    listeners: Mutex<Option<Box<Listeners>>>,
}

#[derive(Default)]
struct Listeners {
    offers: WaitList<Offer>,
    followers: Vec<Promise>,
    /// It is the value of a program, for which somebody waits without an offer.
    is_needed: bool,
}

impl Promise {
    pub(crate) fn pending() -> Promise {
        Promise::default()
    }

    /// `value` is not a promise.
    pub(crate) fn fulfilled(value: Value) -> Promise {
        Promise::of(Some(value).into(), 0)
    }

    /// A pending promise with the given [`lead`](Self::lead).
    pub(crate) fn with_lead(lead: u32) -> Promise {
        Promise::of(OnceLock::new(), lead)
    }

    fn of(result: OnceLock<Option<Value>>, lead: u32) -> Promise {
        let (result, watch, listeners) = (Erasable::new(result), Watch::default(), Mutex::new(None));
        Promise(Arc::new(Shared { result, lead, watch, listeners }))
    }

    fn listeners(&self) -> MutexGuard<'_, Option<Box<Listeners>>> {
        let listeners = self.0.listeners.lock();
        self.0.watch.touch();
        listeners
    }

    /// How many splits lie between this promise and a fiber that is busy computing; 0 if it does not come
    /// from one. The greater it is, the further the holder has run ahead of the real work.
    pub(crate) fn lead(&self) -> u32 {
        self.0.lead
    }

    #[inline]
    pub(crate) fn value(&self) -> Option<&Value> {
        self.0.watch.touch();
        self.0.result.get()?.as_ref()
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.0.result.get().is_none()
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        matches!(self.0.result.get(), Some(None))
    }

    /// Distinguishes this promise from every other that is alive.
    pub(crate) fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// Gives the promise its value, or makes it follow `value` if that is a pending promise.
    pub(crate) fn fulfil(self, value: Value, ready: &mut Ready) {
        match value {
            Value::Promise(leader) => self.follow(&leader, ready),
            value => self.settle(Some(value), ready),
        }
    }

    pub(crate) fn cancel(self, ready: &mut Ready) {
        self.settle(None, ready);
    }

    fn settle(self, result: Option<Value>, ready: &mut Ready) {
        let mut unsettled = self.announce(result, ready);
        while let Some(follower) = unsettled.pop() {
            unsettled.append(&mut follower.announce(self.value().cloned(), ready));
        }
    }

    /// Sets the result, wakes those who wait, and gives the followers.
    fn announce(&self, result: Option<Value>, ready: &mut Ready) -> Vec<Promise> {
        if result.as_ref().is_some_and(Value::may_close_cycle) && Arc::strong_count(&self.0) > 1 {
            ready.candidates.push(Candidate::Promise(WeakPromise(Arc::downgrade(&self.0))));
        }
        let listeners = {
            let mut listeners = self.listeners();
            let _ = self.0.result.set(result);
            listeners.take()
        };
        let Some(mut listeners) = listeners else { return Vec::new() };
        while let Some((_, offer)) = listeners.offers.pop() {
            offer.notify(Event::Ready, ready);
        }
        listeners.followers
    }

    fn follow(self, leader: &Promise, ready: &mut Ready) {
        // A promise that follows itself stays pending as it is.
        if self.identity() == leader.identity() {
            return;
        }
        let inherited = self.listeners().as_mut().map(|listeners| std::mem::take(&mut listeners.followers));
        let mut newcomers = inherited.unwrap_or_default();
        enlist(&mut newcomers, self);

        let mut listeners = leader.listeners();
        if leader.is_pending() {
            let followers = &mut listeners.get_or_insert_default().followers;
            if newcomers.len() > followers.len() {
                std::mem::swap(followers, &mut newcomers);
            }
            newcomers.into_iter().for_each(|newcomer| enlist(followers, newcomer));
        } else {
            drop(listeners);
            newcomers.into_iter().for_each(|follower| follower.settle(leader.value().cloned(), ready));
        }
    }

    /// Leaves `offer` to be claimed when the promise is settled, or gives it back if it is.
    pub(super) fn listen(&self, offer: Offer) -> Result<Serial, Offer> {
        let mut listeners = self.listeners();
        if self.is_pending() { Ok(listeners.get_or_insert_default().offers.push(offer)) } else { Err(offer) }
    }

    pub(super) fn withdraw(&self, serial: Serial) {
        if let Some(listeners) = self.listeners().as_mut() {
            listeners.offers.remove(serial);
        }
    }

    /// Whether settling this promise could matter to anyone but the holder of this reference.
    pub(super) fn is_observed(&self) -> bool {
        // Those who wait hold a reference. Followers do not, and the lock is only tried, because the
        // caller may hold the lock of another promise.
        Arc::strong_count(&self.0) > 1
            || self.0.listeners.try_lock().is_none_or(|listeners| {
                listeners.as_ref().is_some_and(|listeners| !listeners.followers.is_empty())
            })
    }

    /// Says that somebody waits for the value without an offer, so that its fiber is stuck if nothing can wake it.
    pub(crate) fn mark_as_needed(&self) {
        self.listeners().get_or_insert_default().is_needed = true;
    }

    /// Whether somebody can go on only once it is settled.
    pub(super) fn is_needed(&self) -> bool {
        self.0.listeners.lock().as_ref().is_some_and(|listeners| {
            listeners.is_needed || listeners.offers.iter().take(ASKED_WAITERS).any(Offer::is_only_hope)
        })
    }

    /// Whether it is settled, and holds nothing that could be part of a cycle.
    pub(super) fn leads_nowhere(&self) -> bool {
        self.0.result.get().is_some_and(|result| result.as_ref().is_none_or(Value::is_plain))
    }

    /// Makes it a cancelled promise, and drops what it held.
    ///
    /// # Safety
    /// Nobody has its value borrowed, or uses it meanwhile.
    pub(super) unsafe fn erase(&self) {
        let _listeners = self.0.listeners.lock().take();
        // SAFETY: the caller has the promise alone.
        drop(unsafe { self.0.result.replace(None.into()) });
    }

    /// Fulfils a promise that no fiber waits for.
    #[cfg(test)]
    pub(crate) fn fulfil_for_test(&self, value: Value) {
        self.clone().fulfil(value, &mut Ready::default());
    }

    #[cfg(test)]
    pub(super) fn follower_count(&self) -> usize {
        self.0.listeners.lock().as_ref().map_or(0, |listeners| listeners.followers.len())
    }
}

impl WeakPromise {
    pub(super) fn is_gone(&self) -> bool {
        self.0.strong_count() == 0
    }

    pub(super) fn upgrade(&self) -> Option<Promise> {
        self.0.upgrade().map(Promise)
    }
}

impl Counted for Promise {
    fn address(&self) -> usize {
        self.identity()
    }

    fn holders(&self) -> usize {
        holders(&self.0)
    }

    fn show_references(&self, visitor: &mut Visitor) {
        let listeners = self.0.listeners.lock();
        if visitor.is_beginning() {
            self.0.watch.set();
        }
        if !visitor.watch(&mut self.0.watch.is_set()) {
            return;
        }
        if let Some(Some(value)) = self.0.result.get() {
            visitor.value(value);
        } else if let Some(Listeners { offers, followers, .. }) = listeners.as_deref() {
            offers.show_references(visitor, Offer::show_to);
            visitor.each(
                |start| followers.iter().skip(start),
                |visitor, follower| visitor.promise_to_settle(follower),
            );
        }
    }

    fn bump_count(&self) {
        drop(self.clone());
    }

    fn is_untouched(&self) -> bool {
        self.0.watch.is_set()
    }
}

/// Adds a follower. Before the list grows it drops those that nobody observes, at constant amortised cost.
fn enlist(followers: &mut Vec<Promise>, newcomer: Promise) {
    if followers.len() == followers.capacity() {
        followers.retain(Promise::is_observed);
        followers.reserve(followers.len());
    }
    followers.push(newcomer);
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Followers and values can both lead to further promises, to any depth.
        if let Some(listeners) = self.listeners.get_mut().take() {
            teardown::release(listeners);
        }
        if let Some(Some(value)) =
            self.result.get_mut().take().filter(|result| result.as_ref().is_some_and(Value::is_counted))
        {
            teardown::release(value);
        }
    }
}
