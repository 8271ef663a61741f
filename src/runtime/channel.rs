//! Channels: an async-channel queue, with rendezvous and atomic choice added.
//!
//! The queue holds the buffered messages. Beside it stand the offers of those who wait. A message enters the queue
//! only when there is room for it, so a send that is cancelled while it waits was never in the queue. One whose
//! partner is waiting is handed over directly.
//!
//! Invariants: receivers wait only while the queue is empty, and senders only while it has no room.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};

use super::buffer::{Buffer, PREALLOCATED_SLOTS};
use super::collector::{Candidate, Counted, holders};
use super::race::{Beaten, Bid};
use super::scheduler::Deferred;
use super::sync::{Lock, LockGuard};
use super::wait_list::{Serial, WaitList};
use super::waiter::Offer;
use super::{Batch, Canceller, Event, Promise, Ready, Turn, Visitor, Waiter};
use crate::value::{Error, Place, Text, Value};

/// Says why a fully resolved message cannot go where a channel leads.
type Check = Box<dyn Fn(&Value) -> Result<(), Error> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Channel(Arc<Shared>);

pub(crate) struct WeakChannel(Weak<Shared>);

struct Shared {
    name: Option<Text>,
    place: Place,
    capacity: usize,
    leads_outside: bool,
    /// Boxed again to be one word, since there may be millions of channels.
    check: Option<Box<Check>>,
    /// Its queue takes memory only as it fills.
    grows: bool,
    /// Changed only under the lock.
    is_closed: AtomicBool,
    offers: Lock<Offers>,
}

#[derive(Default)]
struct Offers {
    senders: WaitList<(Offer, Value)>,
    receivers: WaitList<Offer>,
    closing: Option<Promise>,
    buffer: Buffer,
    /// The further offers of the Rust task at the other end.
    batch: Option<Box<Batch>>,
    is_watched: bool,
    /// What last cancelled a fiber or a task that had the channel.
    deserted_by: Option<Canceller>,
    ending: Ending,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Ending {
    #[default]
    Clean,
    /// It was closed because of [`Offers::deserted_by`].
    CutShort,
    /// Its source stopped before its end. Receivers are not told, but can [ask](Channel::has_failed).
    Failed,
    /// The collector is freeing it, so it must wake nobody.
    Condemned,
}

impl Offers {
    /// What a receiver finds once the channel is closed and empty.
    #[cold]
    fn end(&self) -> Event {
        self.deserted_by.filter(|_| self.ending == Ending::CutShort).map_or(Event::Closed, Event::CutShort)
    }
}

impl Channel {
    /// With a `capacity` of 0, sender and receiver meet. `place` is where the program made it.
    pub(crate) fn new(name: Option<Text>, capacity: usize, place: Place) -> Channel {
        Channel::with_reach(name, capacity, place, false, None)
    }

    /// The same, for one that is mostly empty: its queue takes memory only as it fills.
    pub(crate) fn growing(name: Text, capacity: usize, place: Place) -> Channel {
        let mut channel = Channel::new(Some(name), capacity, place);
        Arc::get_mut(&mut channel.0).into_iter().for_each(|shared| shared.grows = true);
        channel
    }

    /// A channel with real I/O at its other end, so that a fiber which waits on it is not deadlocked.
    /// Whatever serves that end must close the channel when it stops.
    pub(crate) fn to_outside(name: Text, capacity: usize, place: Place) -> Channel {
        Channel::with_reach(Some(name), capacity, place, true, None)
    }

    /// The same, for a far end that cannot take every value.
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
        Channel(Arc::new(Shared {
            name,
            place,
            capacity,
            leads_outside,
            check,
            grows: capacity > PREALLOCATED_SLOTS,
            is_closed: AtomicBool::new(false),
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
        Arc::as_ptr(&self.0).addr()
    }

    /// The references to it, this one included.
    #[cfg(feature = "http")]
    pub(crate) fn holder_count(&self) -> usize {
        holders(&self.0)
    }

    pub(crate) fn capacity(&self) -> usize {
        self.0.capacity
    }

    pub(crate) fn buffered(&self) -> usize {
        self.0.offers.lock().buffer.len()
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.0.is_closed()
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
    pub(crate) fn try_send(&self, message: &mut Value, ready: &mut Ready) -> Option<Event> {
        let event = self.lock().try_send(message, None, ready);
        ready.do_deferred();
        event
    }

    /// None if it would have to wait.
    pub(crate) fn try_receive(&self, ready: &mut Ready) -> Option<Event> {
        let event = self.lock().try_receive(None, ready);
        ready.do_deferred();
        event
    }

    /// The usual case of a send by `waiter`, in which no offer takes part. Gives the message back in any other.
    #[inline(always)]
    pub(crate) fn put_in_buffer(&self, message: Value, waiter: &Waiter, turn: &mut Turn) -> Option<Value> {
        if self.0.capacity == 0 || self.0.check.is_some() {
            return Some(message);
        }
        let mut locked = self.lock();
        let Offers { receivers, buffer, .. } = &*locked.offers;
        if !receivers.is_empty()
            || buffer.len() == self.0.capacity
            || self.is_closed()
            || waiter.is_cancelled()
        {
            return Some(message);
        }
        turn.exchanges += 1;
        locked.commit(message, &mut turn.ready);
        None
    }

    /// The same for a receive.
    #[inline(always)]
    pub(crate) fn take_from_buffer(&self, waiter: &Waiter, turn: &mut Turn) -> Option<Value> {
        if self.0.capacity == 0 {
            return None;
        }
        let mut locked = self.lock();
        if !locked.offers.senders.is_empty() || waiter.is_cancelled() {
            return None;
        }
        locked.offers.buffer.pop().inspect(|_| turn.exchanges += 1)
    }

    /// Lets `batch` stand until [`end_batch`](Self::end_batch). Receivers that wait already are served at once.
    pub(crate) fn begin_batch(&self, batch: Batch, ready: &mut Ready) {
        debug_assert_eq!(self.capacity(), 0);
        let (mut batch, mut locked) = (Box::new(batch), self.lock());
        while batch.can_give()
            && !locked.offers.receivers.is_empty()
            && let Some(mut message) = batch.give()
        {
            if !matches!(locked.try_send(&mut message, None, ready), Some(Event::Sent)) {
                batch.put_back(message);
                break;
            }
        }
        locked.offers.batch = Some(batch);
        drop(locked);
        ready.do_deferred();
    }

    /// The messages of the batch that nobody has received, or those that were sent to it.
    pub(crate) fn end_batch(&self) -> VecDeque<Value> {
        let batch = self.lock().offers.batch.take();
        batch.map(|batch| batch.into_messages()).unwrap_or_default()
    }

    /// Whether something waits to receive.
    pub(crate) fn has_receiver(&self) -> bool {
        !self.0.offers.lock().receivers.is_empty()
    }

    /// Whether nothing but this handle can reach the channel any more.
    pub(crate) fn has_one_holder(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    /// Whether some fiber waits to send or to receive.
    pub(crate) fn is_awaited(&self) -> bool {
        let offers = self.0.offers.lock();
        offers.senders.iter().map(|(offer, _)| offer).chain(offers.receivers.iter()).any(Offer::is_of_fiber)
    }

    /// A promise that is fulfilled when the channel is closed.
    pub(crate) fn closing(&self) -> Promise {
        let mut offers = self.lock().offers;
        let fresh = || if self.is_closed() { Promise::fulfilled(Value::Null) } else { Promise::pending() };
        offers.closing.get_or_insert_with(fresh).clone()
    }

    /// Closes the channel and wakes all who wait on it. True the first time.
    pub(crate) fn close(&self, ready: &mut Ready) -> bool {
        self.close_locked(self.lock().offers, ready)
    }

    /// Closes a stream that has not reached its end, so that its receivers can tell.
    pub(crate) fn cut_short(&self, canceller: Canceller, ready: &mut Ready) {
        let mut offers = self.lock().offers;
        if !self.is_closed() && offers.ending != Ending::Condemned {
            (offers.deserted_by, offers.ending) = (Some(canceller), Ending::CutShort);
            self.close_locked(offers, ready);
        }
    }

    /// Notes that a stream which is about to be closed has not reached its end.
    pub(crate) fn note_failure(&self) {
        let mut offers = self.0.offers.lock();
        if !self.is_closed() && offers.ending == Ending::Clean {
            offers.ending = Ending::Failed;
        }
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.0.offers.lock().ending == Ending::Failed
    }

    /// Notes, for a deadlock report, that a fiber which had this channel has been cancelled.
    pub(crate) fn note_deserted(&self, canceller: Canceller) {
        let mut offers = self.0.offers.lock();
        if !self.is_closed() {
            offers.deserted_by = Some(canceller);
        }
    }

    pub(crate) fn deserted_by(&self) -> Option<Canceller> {
        self.0.offers.lock().deserted_by
    }

    /// For garbage, which a scope can still reach to cut it short. From now on that does nothing. False if it has
    /// happened since the collector looked, and so may have woken a fiber.
    pub(super) fn condemn(&self) -> bool {
        let mut offers = self.0.offers.lock();
        if offers.ending == Ending::CutShort {
            return offers.is_watched;
        }
        offers.ending = Ending::Condemned;
        true
    }

    pub(crate) fn downgrade(&self) -> WeakChannel {
        WeakChannel(Arc::downgrade(&self.0))
    }

    fn close_locked(&self, mut offers: LockGuard<'_, Offers>, ready: &mut Ready) -> bool {
        let first = !self.0.is_closed.swap(true, SeqCst);
        let cut_by = offers.deserted_by.filter(|_| offers.ending == Ending::CutShort);
        let (senders, receivers) = (offers.senders.take_all(), offers.receivers.take_all());
        let closing = offers.closing.clone();
        // There may be millions of them, and no more can come.
        drop(offers);
        senders.for_each(|(offer, _)| offer.notify(Event::Closed, ready));
        receivers.for_each(|offer| offer.notify(cut_by.map_or(Event::Closed, Event::CutShort), ready));
        if let Some(closing) = closing {
            closing.fulfil(Value::Null, ready);
        }
        first
    }

    /// For a channel that nobody can use again.
    pub(super) fn discard_messages(&self) {
        let _dropped_without_the_lock = std::mem::take(&mut self.lock().offers.buffer);
    }

    #[inline]
    pub(super) fn lock(&self) -> Locked<'_> {
        let mut offers = self.0.offers.lock();
        offers.is_watched = false;
        Locked { channel: &self.0, offers }
    }
}

impl WeakChannel {
    pub(super) fn is_gone(&self) -> bool {
        self.0.strong_count() == 0
    }

    pub(super) fn upgrade(&self) -> Option<Channel> {
        self.0.upgrade().map(Channel)
    }
}

impl Counted for Channel {
    fn address(&self) -> usize {
        self.identity()
    }

    fn holders(&self) -> usize {
        holders(&self.0)
    }

    fn show_references(&self, visitor: &mut Visitor) {
        let Offers { senders, receivers, closing, buffer, is_watched, .. } = &mut *self.0.offers.lock();
        if visitor.watch(is_watched) {
            receivers.show_references(visitor, Offer::show_to);
            senders.show_references(visitor, |(offer, message), visitor| {
                offer.show_to(visitor);
                visitor.value(message);
            });
            closing.iter().for_each(|closing| visitor.promise(closing));
            buffer.show_references(visitor);
        }
    }

    fn bump_count(&self) {
        drop(self.clone());
    }

    fn is_untouched(&self) -> bool {
        self.0.offers.lock().is_watched
    }
}

impl Shared {
    #[inline(always)]
    fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }
}

/// A channel that nobody else can use meanwhile. Whoever lets go of it must then [`Ready::do_deferred`].
pub(super) struct Locked<'a> {
    channel: &'a Arc<Shared>,
    offers: LockGuard<'a, Offers>,
}

impl Locked<'_> {
    /// Sends without waiting, unless `bid` is beaten. Takes `message` only if it is sent.
    #[inline(always)]
    pub(super) fn try_send(
        &mut self,
        message: &mut Value,
        bid: Option<Bid>,
        ready: &mut Ready,
    ) -> Option<Event> {
        if self.channel.is_closed() {
            return wins(bid, ready).then_some(Event::Closed);
        }
        while let Some((serial, offer)) = self.offers.receivers.pop() {
            let claimed =
                offer.claim(bid, ready).map(|it| it.deliver(Event::Received(message.take()), ready));
            match claimed {
                Ok(()) => return Some(Event::Sent),
                Err(Beaten::Waiter) => {}
                Err(Beaten::Claimer) => {
                    self.offers.receivers.put_back(serial, offer);
                    return None;
                }
            }
        }
        if self.offers.batch.is_some() {
            return self.send_to_batch(message, bid, ready);
        }
        (self.offers.buffer.len() < self.channel.capacity && wins(bid, ready)).then(|| {
            self.commit(message.take(), ready);
            Event::Sent
        })
    }

    /// Receives without waiting, unless `bid` is beaten.
    #[inline(always)]
    pub(super) fn try_receive(&mut self, mut bid: Option<Bid>, ready: &mut Ready) -> Option<Event> {
        if self.offers.batch.is_some() && self.has_batch_to_give() {
            return self.receive_from_batch(bid, ready);
        }
        let needs_no_sender = self.offers.buffer.len() > 0 || self.channel.is_closed();
        if !wins(bid.take_if(|_| needs_no_sender), ready) {
            return None;
        }
        let buffered = self.offers.buffer.pop().map(Event::Received);
        while let Some((serial, (offer, message))) = self.offers.senders.pop() {
            let claimed = offer.claim(bid, ready).map(|sender| sender.deliver(Event::Sent, ready));
            match claimed {
                Ok(()) if buffered.is_none() => return Some(Event::Received(message)),
                Ok(()) => {
                    self.commit(message, ready);
                    return buffered;
                }
                Err(Beaten::Waiter) if message.is_counted() => ready.deferred.push(Deferred::Drop(message)),
                Err(Beaten::Waiter) => {}
                Err(Beaten::Claimer) => {
                    self.offers.senders.put_back(serial, (offer, message));
                    return None;
                }
            }
        }
        buffered.or_else(|| self.channel.is_closed().then(|| self.offers.end()))
    }

    #[inline(never)]
    fn send_to_batch(&mut self, message: &mut Value, bid: Option<Bid>, ready: &mut Ready) -> Option<Event> {
        self.offers.batch.as_mut()?.take(message, || wins(bid, ready)).then_some(Event::Sent)
    }

    #[inline(never)]
    fn has_batch_to_give(&self) -> bool {
        self.offers.batch.as_ref().is_some_and(|batch| batch.can_give()) && !self.channel.is_closed()
    }

    #[inline(never)]
    fn receive_from_batch(&mut self, bid: Option<Bid>, ready: &mut Ready) -> Option<Event> {
        self.offers.batch.as_mut().filter(|_| wins(bid, ready))?.give().map(Event::Received)
    }

    /// The caller has seen that the queue is open and has a free slot.
    #[inline(always)]
    fn commit(&mut self, message: Value, ready: &mut Ready) {
        if self.offers.buffer.would_first_show(&message) {
            ready.candidates.push(Candidate::Channel(WeakChannel(Arc::downgrade(self.channel))));
        }
        self.offers.buffer.push(message, self.channel.capacity, self.channel.grows);
    }

    #[inline]
    pub(super) fn offer_send(&mut self, offer: Offer, message: Value) -> Serial {
        self.offers.senders.push((offer, message))
    }

    #[inline]
    pub(super) fn offer_receive(&mut self, offer: Offer) -> Serial {
        self.offers.receivers.push(offer)
    }

    /// Gives the message, which may be large, to be dropped without the lock.
    pub(super) fn withdraw_send(&mut self, serial: Serial) -> Option<Value> {
        self.offers.senders.remove(serial).map(|(_, message)| message)
    }

    pub(super) fn withdraw_receive(&mut self, serial: Serial) {
        self.offers.receivers.remove(serial);
    }

    #[cfg(test)]
    pub(super) fn footprint(&self) -> usize {
        self.offers.senders.footprint() + self.offers.receivers.footprint()
    }
}

#[inline(always)]
fn wins(bid: Option<Bid>, ready: &mut Ready) -> bool {
    bid.is_none_or(|bid| bid.wins(ready))
}
