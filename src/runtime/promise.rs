//! Promises: values that another fiber is still computing.
//!
//! A promise is settled once, as fulfilled or as cancelled. A fiber whose result is itself a pending
//! promise does not wait for it: it makes its own promise a *follower* of that one, and ends. Followers
//! are handed on at each such step and dropped when nobody holds them, so a loop that goes through a
//! promise on every turn leaves no chain behind.

use triomphe::Arc;

use super::sync::{Mutex, OnceLock};
use super::wait_list::{Serial, WaitList};
use super::waiter::Offer;
use super::{Event, Ready};
use crate::value::{Value, teardown};

#[derive(Clone, Default)]
pub(crate) struct Promise(Arc<Shared>);

#[derive(Default)]
struct Shared {
    /// `None` inside means cancelled. Set only under the lock.
    result: OnceLock<Option<Value>>,
    lead: u32,
    listeners: Mutex<Option<Box<Listeners>>>,
}

#[derive(Default)]
struct Listeners {
    offers: WaitList<Offer>,
    followers: Vec<Promise>,
}

impl Promise {
    pub(crate) fn pending() -> Promise {
        Promise::default()
    }

    /// `value` is not a promise.
    pub(crate) fn fulfilled(value: Value) -> Promise {
        Promise(Arc::new(Shared { result: Some(value).into(), lead: 0, listeners: Mutex::new(None) }))
    }

    /// A pending promise with the given [`lead`](Self::lead).
    pub(crate) fn with_lead(lead: u32) -> Promise {
        Promise(Arc::new(Shared { result: OnceLock::new(), lead, listeners: Mutex::new(None) }))
    }

    /// How many splits lie between this promise and a fiber that is busy computing; 0 if it does not come
    /// from one. The greater it is, the further the holder has run ahead of the real work.
    pub(crate) fn lead(&self) -> u32 {
        self.0.lead
    }

    #[inline]
    pub(crate) fn value(&self) -> Option<&Value> {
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
        self.0.as_ptr().addr()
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
        let listeners = {
            let mut listeners = self.0.listeners.lock();
            let _ = self.0.result.set(result);
            listeners.take()
        };
        let Some(mut listeners) = listeners else { return Vec::new() };
        while let Some(offer) = listeners.offers.pop() {
            offer.notify(Event::Ready, ready);
        }
        listeners.followers
    }

    fn follow(self, leader: &Promise, ready: &mut Ready) {
        let inherited =
            self.0.listeners.lock().as_mut().map(|listeners| std::mem::take(&mut listeners.followers));
        let mut newcomers = inherited.unwrap_or_default();
        enlist(&mut newcomers, self);

        let mut listeners = leader.0.listeners.lock();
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
        let mut listeners = self.0.listeners.lock();
        if self.is_pending() { Ok(listeners.get_or_insert_default().offers.push(offer)) } else { Err(offer) }
    }

    pub(super) fn withdraw(&self, serial: Serial) {
        if let Some(listeners) = self.0.listeners.lock().as_mut() {
            listeners.offers.remove(serial);
        }
    }

    /// Whether settling this promise could matter to anyone but the holder of this reference.
    fn is_observed(&self) -> bool {
        // Those who wait hold a reference. Followers do not, and the lock is only tried, because the
        // caller may hold the lock of another promise.
        !self.0.is_unique()
            || self.0.listeners.try_lock().is_none_or(|listeners| {
                listeners.as_ref().is_some_and(|listeners| !listeners.followers.is_empty())
            })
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
            self.result.take().filter(|result| result.as_ref().is_some_and(Value::is_counted))
        {
            teardown::release(value);
        }
    }
}
