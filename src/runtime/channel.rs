//! Channels: an async-channel queue, with rendezvous and atomic choice added.
//!
//! The queue holds the buffered messages, and knows whether the channel is closed. Beside it stand the
//! offers of those who wait. A message enters the queue only when there is room for it, so a send that is
//! cancelled while it waits was never in the queue. One whose partner is waiting is handed over directly.
//!
//! Invariants: receivers wait only while the queue is empty, and senders only while it has no room.

use async_channel::{Receiver, Sender};
use triomphe::Arc;

use super::sync::{Lock, LockGuard};
use super::wait_list::{Serial, WaitList};
use super::waiter::Offer;
use super::{Event, Promise, Ready};
use crate::value::{Error, Place, Text, Value, teardown};

/// A bounded queue allocates all its slots at once. Past this size the queue grows as it fills.
const PREALLOCATED_SLOTS: usize = 4096;

/// Says why a fully resolved message cannot go where a channel leads.
type Check = Box<dyn Fn(&Value) -> Result<(), Error> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Channel(Arc<Shared>);

struct Shared {
    name: Option<Text>,
    place: Place,
    capacity: usize,
    leads_outside: bool,
    /// Boxed again to be one word, since there may be millions of channels.
    check: Option<Box<Check>>,
    entrance: Sender<Value>,
    exit: Receiver<Value>,
    offers: Lock<Offers>,
}

#[derive(Default)]
struct Offers {
    senders: WaitList<(Offer, Value)>,
    receivers: WaitList<Offer>,
    closing: Option<Promise>,
}

impl Channel {
    /// With a `capacity` of 0, sender and receiver meet. `place` is where the program made it.
    pub(crate) fn new(name: Option<Text>, capacity: usize, place: Place) -> Channel {
        Channel::with_reach(name, capacity, place, false, None)
    }

    /// A channel with real I/O at its other end, so that a fiber which waits on it is not deadlocked.
    /// Whatever serves that end must close the channel when it stops.
    pub(crate) fn to_outside(name: Text, capacity: usize, place: Place) -> Channel {
        Channel::with_reach(Some(name), capacity, place, true, None)
    }

    /// The same, for a far end that cannot take every value.
    #[cfg(feature = "nats")]
    pub(crate) fn checked(name: Text, capacity: usize, place: Place, check: Check) -> Channel {
        Channel::with_reach(Some(name), capacity, place, true, Some(Box::new(check)))
    }

    fn with_reach(
        name: Option<Text>,
        capacity: usize,
        place: Place,
        leads_outside: bool,
        check: Option<Box<Check>>,
    ) -> Channel {
        let (entrance, exit) = if capacity <= PREALLOCATED_SLOTS {
            async_channel::bounded(capacity.max(1))
        } else {
            async_channel::unbounded()
        };
        Channel(Arc::new(Shared {
            name,
            place,
            capacity,
            leads_outside,
            check,
            entrance,
            exit,
            offers: Lock::default(),
        }))
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.0.name.as_ref().map(Text::as_str)
    }

    pub(crate) fn place(&self) -> Place {
        self.0.place
    }

    /// Distinguishes this channel from every other that is alive.
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }

    pub(crate) fn capacity(&self) -> usize {
        self.0.capacity
    }

    pub(crate) fn buffered(&self) -> usize {
        self.0.exit.len().min(self.0.capacity)
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.entrance.is_closed()
    }

    #[inline]
    pub(super) fn leads_outside(&self) -> bool {
        self.0.leads_outside
    }

    /// To be asked before a fiber sends, so that the fiber is the one to throw.
    #[inline(always)]
    pub(crate) fn admit(&self, message: &Value) -> Result<(), Error> {
        self.0.check.as_ref().map_or(Ok(()), |check| check(message))
    }

    /// None if it would have to wait. Takes `message` only if it is sent.
    #[cfg(feature = "nats")]
    pub(crate) fn try_send(&self, message: &mut Value, ready: &mut Ready) -> Option<Event> {
        self.lock().try_send(message, ready)
    }

    /// None if it would have to wait.
    #[cfg(feature = "nats")]
    pub(crate) fn try_receive(&self, ready: &mut Ready) -> Option<Event> {
        self.lock().try_receive(ready)
    }

    /// Whether something waits to receive.
    pub(crate) fn has_receiver(&self) -> bool {
        !self.0.offers.lock().receivers.is_empty()
    }

    /// Whether nothing but this handle can reach the channel any more.
    pub(crate) fn has_one_holder(&self) -> bool {
        self.0.is_unique()
    }

    /// Whether some fiber waits to send or to receive.
    pub(crate) fn is_awaited(&self) -> bool {
        let offers = self.0.offers.lock();
        offers.senders.iter().map(|(offer, _)| offer).chain(offers.receivers.iter()).any(Offer::is_of_fiber)
    }

    /// A promise that is fulfilled when the channel is closed.
    pub(crate) fn closing(&self) -> Promise {
        let mut offers = self.0.offers.lock();
        let fresh = || if self.is_closed() { Promise::fulfilled(Value::Null) } else { Promise::pending() };
        offers.closing.get_or_insert_with(fresh).clone()
    }

    /// Closes the channel and wakes all who wait on it. True the first time.
    pub(crate) fn close(&self, ready: &mut Ready) -> bool {
        let mut offers = self.0.offers.lock();
        let first = self.0.entrance.close();
        while let Some((offer, _)) = offers.senders.pop() {
            offer.notify(Event::Closed, ready);
        }
        while let Some(offer) = offers.receivers.pop() {
            offer.notify(Event::Closed, ready);
        }
        if let Some(closing) = offers.closing.clone() {
            closing.fulfil(Value::Null, ready);
        }
        first
    }

    #[inline]
    pub(super) fn lock(&self) -> Locked<'_> {
        Locked { channel: &self.0, offers: self.0.offers.lock() }
    }
}

impl Shared {
    /// The caller holds the lock, and has seen that the queue is open and has a free slot.
    #[inline(always)]
    fn commit(&self, message: Value) {
        let committed = self.entrance.try_send(message).is_ok();
        debug_assert!(committed, "a committed message must find room");
    }

    #[inline(always)]
    fn has_room(&self) -> bool {
        match self.capacity {
            0 => false,
            1..=PREALLOCATED_SLOTS => !self.entrance.is_full(),
            capacity => self.entrance.len() < capacity,
        }
    }

    #[inline(always)]
    fn take(&self) -> Option<Event> {
        match self.exit.try_recv() {
            Ok(message) => Some(Event::Received(message)),
            Err(refusal) => refusal.is_closed().then_some(Event::Closed),
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // A message may hold a channel that holds a message, to any depth.
        while let Ok(message) = self.exit.try_recv() {
            teardown::release(message);
        }
    }
}

/// A channel that nobody else can use meanwhile.
pub(super) struct Locked<'a> {
    channel: &'a Shared,
    offers: LockGuard<'a, Offers>,
}

impl Locked<'_> {
    /// Sends without waiting. Takes `message` only if it is sent.
    #[inline(always)]
    pub(super) fn try_send(&mut self, message: &mut Value, ready: &mut Ready) -> Option<Event> {
        if self.channel.entrance.is_closed() {
            return Some(Event::Closed);
        }
        while let Some(offer) = self.offers.receivers.pop() {
            if let Some(receiver) = offer.claim() {
                receiver.deliver(Event::Received(message.take()), ready);
                return Some(Event::Sent);
            }
        }
        self.channel.has_room().then(|| {
            self.channel.commit(message.take());
            Event::Sent
        })
    }

    /// Receives without waiting.
    #[inline(always)]
    pub(super) fn try_receive(&mut self, ready: &mut Ready) -> Option<Event> {
        let buffered = if self.channel.capacity > 0 { self.channel.take() } else { None };
        while let Some((offer, message)) = self.offers.senders.pop() {
            if let Some(sender) = offer.claim() {
                sender.deliver(Event::Sent, ready);
                if buffered.is_none() {
                    return Some(Event::Received(message));
                }
                self.channel.commit(message);
                return buffered;
            }
        }
        buffered.or_else(|| self.channel.entrance.is_closed().then_some(Event::Closed))
    }

    #[inline]
    pub(super) fn offer_send(&mut self, offer: Offer, message: Value) -> Serial {
        self.offers.senders.push((offer, message))
    }

    #[inline]
    pub(super) fn offer_receive(&mut self, offer: Offer) -> Serial {
        self.offers.receivers.push(offer)
    }

    pub(super) fn withdraw_send(&mut self, serial: Serial) {
        self.offers.senders.remove(serial);
    }

    pub(super) fn withdraw_receive(&mut self, serial: Serial) {
        self.offers.receivers.remove(serial);
    }

    #[cfg(test)]
    pub(super) fn footprint(&self) -> usize {
        self.offers.senders.footprint() + self.offers.receivers.footprint()
    }
}
