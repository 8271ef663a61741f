//! Performing one of several operations, or waiting until one can be performed.
//!
//! All the channels of a wait are locked together, in the order of their addresses. While they are,
//! the waiter looks for a partner and, finding none, leaves its offers. So nobody sees its offers while
//! it looks: it cannot meet itself, and it needs to claim only its partner.

use smallvec::SmallVec;

use super::channel::Locked;
use super::race::Bid;
use super::timers::{Rest, TimerKey};
use super::wait_list::Serial;
use super::waiter::Ticket;
use super::{Alternative, Channel, Event, Moment, Outcome, Promise, Scheduler, Stake, Turn, Visitor, Waiter};
use crate::value::Value;

pub(crate) enum Operation {
    Receive(Channel),
    /// The message is fully resolved.
    Send(Channel, Value),
    Sleep(Moment),
    /// A sleep that is never ready at once, so that it gives way to any operation that is.
    Expire(Moment),
    /// A sleep that does not keep the program from being idle.
    Rest(Moment, Rest),
    /// Waits until the promise is fulfilled or cancelled.
    Await(Promise),
}

pub(crate) enum Attempt {
    Done(Outcome),
    /// Offers stand, and the waiter must be parked.
    Waiting(Wait),
}

/// The offers of one wait. They must be [withdrawn](Self::withdraw) when it ends.
pub(crate) struct Wait {
    pub(super) ticket: Ticket,
    offers: SmallVec<[Standing; 1]>,
}

struct Standing {
    alternative: Alternative,
    target: Target,
}

enum Target {
    Receive(Channel, Serial),
    Send(Channel, Serial),
    Timer(TimerKey),
    Promise(Promise, Serial),
}

impl Operation {
    fn channel(&self) -> Option<&Channel> {
        match self {
            Operation::Receive(channel) | Operation::Send(channel, _) => Some(channel),
            Operation::Sleep(_) | Operation::Expire(_) | Operation::Rest(..) | Operation::Await(_) => None,
        }
    }

    /// Performs this operation alone. A sleep always waits, however short, so that others get a turn.
    pub(crate) fn attempt(self, waiter: &Waiter, turn: &mut Turn) -> Attempt {
        match self {
            Operation::Receive(channel) => Operation::receive(&channel, None, waiter, turn),
            Operation::Send(channel, message) => Operation::send(message, &channel, None, waiter, turn),
            other => {
                turn.exchanges += 1;
                let ticket = waiter.ticket();
                let target = other.offer_without_channel(waiter, ticket, Alternative::ONLY, turn);
                turn.ready.do_deferred();
                match target {
                    Some(target) => Wait::on(target, ticket),
                    None => Attempt::Waiting(Wait { ticket, offers: SmallVec::new() }),
                }
            }
        }
    }

    /// As [`attempt`](Self::attempt), for an operation on a channel that must win the races of `stake`.
    pub(crate) fn attempt_at_stake(self, stake: &Stake, waiter: &Waiter, turn: &mut Turn) -> Attempt {
        match self {
            Operation::Receive(channel) => Operation::receive(&channel, Some(stake), waiter, turn),
            Operation::Send(channel, message) => {
                Operation::send(message, &channel, Some(stake), waiter, turn)
            }
            other => other.attempt(waiter, turn),
        }
    }

    #[inline(always)]
    pub(crate) fn receive(
        channel: &Channel,
        stake: Option<&Stake>,
        waiter: &Waiter,
        turn: &mut Turn,
    ) -> Attempt {
        let Some(mut locked) = lock_unless_cancelled(channel, waiter, turn) else {
            return Attempt::Done(Outcome::CANCELLED);
        };
        if let Some(event) = locked.try_receive(stake.map(only_bid), &mut turn.ready) {
            drop(locked);
            turn.ready.do_deferred();
            return Attempt::Done(Outcome { alternative: Alternative::ONLY, event });
        }
        stake.inspect(|&stake| waiter.set_stake(stake.clone()));
        let ticket = waiter.ticket();
        let serial = locked.offer_receive(waiter.offer(ticket, Alternative::ONLY));
        drop(locked);
        turn.ready.do_deferred();
        Wait::on(Target::Receive(channel.clone(), serial), ticket)
    }

    /// Receives from the first of `channels` that is ready, for a fiber with no stake. It locks one at a time, so if
    /// it finds none, one may be ready by then.
    #[inline]
    pub(crate) fn receive_from_any<'a>(
        channels: impl Iterator<Item = (Alternative, &'a Channel)>,
        waiter: &Waiter,
        turn: &mut Turn,
    ) -> Option<Outcome> {
        for (alternative, channel) in channels {
            let locked = Some(channel.lock()).filter(|_| !waiter.is_cancelled());
            let event = locked?.try_receive(None, &mut turn.ready);
            turn.ready.do_deferred();
            if let Some(event) = event {
                turn.exchanges += 1;
                return Some(Outcome { alternative, event });
            }
        }
        None
    }

    /// `message` is fully resolved.
    #[inline(always)]
    pub(crate) fn send(
        mut message: Value,
        channel: &Channel,
        stake: Option<&Stake>,
        waiter: &Waiter,
        turn: &mut Turn,
    ) -> Attempt {
        let Some(mut locked) = lock_unless_cancelled(channel, waiter, turn) else {
            return Attempt::Done(Outcome::CANCELLED);
        };
        if let Some(event) = locked.try_send(&mut message, stake.map(only_bid), &mut turn.ready) {
            drop(locked);
            turn.ready.do_deferred();
            return Attempt::Done(Outcome { alternative: Alternative::ONLY, event });
        }
        stake.inspect(|&stake| waiter.set_stake(stake.clone()));
        let ticket = waiter.ticket();
        let serial = locked.offer_send(waiter.offer(ticket, Alternative::ONLY), message);
        Wait::on(Target::Send(channel.clone(), serial), ticket)
    }

    /// Performs exactly one of `operations`, the first that is ready from `first` on, and wins the races
    /// of `stake`. With no operations it waits for ever.
    pub(crate) fn attempt_any(
        operations: &mut [(Alternative, Operation)],
        first: usize,
        stake: Option<Stake>,
        waiter: &Waiter,
        turn: &mut Turn,
    ) -> Attempt {
        let attempt = Operation::attempt_under_locks(operations, first, stake, waiter, turn);
        turn.ready.do_deferred();
        attempt
    }

    #[inline(always)]
    fn attempt_under_locks(
        operations: &mut [(Alternative, Operation)],
        first: usize,
        stake: Option<Stake>,
        waiter: &Waiter,
        turn: &mut Turn,
    ) -> Attempt {
        turn.exchanges += 1;
        let mut messages: SmallVec<[Value; 4]> = SmallVec::new();
        messages.extend(operations.iter_mut().map(|(_, operation)| match operation {
            Operation::Send(_, message) => message.take(),
            _ => Value::Null,
        }));
        let operations = &*operations;
        let mut channels = LockedChannels::of(operations);
        if waiter.is_cancelled() {
            return Attempt::Done(Outcome::CANCELLED);
        }

        for position in (first..operations.len()).chain(0..first) {
            let (alternative, operation) = &operations[position];
            let bid = |is_exchange| {
                let stake = stake.as_ref().filter(|_| *alternative != Alternative::UNDECIDED)?;
                Some(Bid { stake, alternative: *alternative, is_exchange })
            };
            let end_if = |is_ready: bool, turn: &mut Turn| {
                (is_ready && bid(false).is_none_or(|bid| bid.wins(&mut turn.ready))).then_some(Event::Ready)
            };
            let event = match operation {
                Operation::Receive(channel) => channels.get(channel).try_receive(bid(true), &mut turn.ready),
                Operation::Send(channel, _) => {
                    channels.get(channel).try_send(&mut messages[position], bid(true), &mut turn.ready)
                }
                Operation::Sleep(deadline) => end_if(*deadline <= turn.now(), turn),
                Operation::Expire(_) | Operation::Rest(..) => None,
                Operation::Await(promise) => end_if(!promise.is_pending(), turn),
            };
            if let Some(event) = event {
                return Attempt::Done(Outcome { alternative: *alternative, event });
            }
        }

        if let Some(stake) = stake {
            waiter.set_stake(stake);
        }
        let ticket = waiter.ticket();
        let mut offers = SmallVec::with_capacity(operations.len());
        for ((alternative, operation), message) in operations.iter().zip(messages) {
            let offer = || waiter.offer(ticket, *alternative);
            let target = match operation {
                Operation::Receive(channel) => {
                    Some(Target::Receive(channel.clone(), channels.get(channel).offer_receive(offer())))
                }
                Operation::Send(channel, _) => {
                    Some(Target::Send(channel.clone(), channels.get(channel).offer_send(offer(), message)))
                }
                other => other.offer_without_channel(waiter, ticket, *alternative, turn),
            };
            offers.extend(target.map(|target| Standing { alternative: *alternative, target }));
        }
        Attempt::Waiting(Wait { ticket, offers })
    }

    fn offer_without_channel(
        &self,
        waiter: &Waiter,
        ticket: Ticket,
        alternative: Alternative,
        turn: &mut Turn,
    ) -> Option<Target> {
        let offer = waiter.offer(ticket, alternative);
        let set_timer = |deadline, rest, offer| {
            let (key, is_earliest) = turn.scheduler.timers().insert(deadline, rest, offer);
            if is_earliest {
                turn.scheduler.reset_alarm();
            }
            Some(Target::Timer(key))
        };
        match self {
            Operation::Sleep(deadline) | Operation::Expire(deadline) => set_timer(*deadline, None, offer),
            Operation::Rest(deadline, rest) => set_timer(*deadline, Some(*rest), offer),
            Operation::Await(promise) => match promise.listen(offer) {
                Ok(serial) => Some(Target::Promise(promise.clone(), serial)),
                Err(offer) => {
                    // It was settled just now. The waiter finds the outcome when it parks.
                    offer.notify_under_lock(Event::Ready, &mut turn.ready);
                    None
                }
            },
            Operation::Receive(_) | Operation::Send(..) => None,
        }
    }
}

#[inline(always)]
fn only_bid(stake: &Stake) -> Bid<'_> {
    Bid { stake, alternative: Alternative::ONLY, is_exchange: true }
}

/// Cancellation is checked under the lock: whoever cancels the waiter and then uses the channel comes
/// wholly after this operation, or prevents it.
#[inline(always)]
fn lock_unless_cancelled<'a>(channel: &'a Channel, waiter: &Waiter, turn: &mut Turn) -> Option<Locked<'a>> {
    turn.exchanges += 1;
    Some(channel.lock()).filter(|_| !waiter.is_cancelled())
}

struct LockedChannels<'a>(SmallVec<[(usize, Locked<'a>); 4]>);

impl<'a> LockedChannels<'a> {
    fn of(operations: &'a [(Alternative, Operation)]) -> LockedChannels<'a> {
        let mut channels: SmallVec<[&Channel; 8]> =
            operations.iter().filter_map(|(_, operation)| operation.channel()).collect();
        channels.sort_unstable_by_key(|channel| channel.identity());
        channels.dedup_by_key(|channel| channel.identity());
        LockedChannels(channels.into_iter().map(|channel| (channel.identity(), channel.lock())).collect())
    }

    fn get(&mut self, channel: &Channel) -> &mut Locked<'a> {
        let position = self.0.partition_point(|(identity, _)| *identity < channel.identity());
        &mut self.0[position].1
    }
}

impl Wait {
    #[inline(always)]
    fn on(target: Target, ticket: Ticket) -> Attempt {
        Attempt::Waiting(Wait {
            ticket,
            offers: SmallVec::from_buf([Standing { alternative: Alternative::ONLY, target }]),
        })
    }

    /// Lets it also end at `deadline`, as `alternative`. Its waiter has not parked yet.
    pub(crate) fn limit(
        &mut self,
        deadline: Moment,
        alternative: Alternative,
        waiter: &Waiter,
        turn: &mut Turn,
    ) {
        let target =
            Operation::Expire(deadline).offer_without_channel(waiter, self.ticket, alternative, turn);
        self.offers.extend(target.map(|target| Standing { alternative, target }));
    }

    /// Takes back the offers that were not claimed, so that an idle channel collects none.
    #[inline]
    pub(crate) fn withdraw(&self, claimed: Alternative, scheduler: &dyn Scheduler) {
        for standing in &self.offers {
            if standing.alternative != claimed || claimed == Alternative::UNDECIDED {
                standing.target.withdraw(Some(scheduler));
            }
        }
    }

    /// Takes back the offers of a fiber that is being freed, none of which is a timer's.
    pub(crate) fn give_up(&self) {
        self.offers.iter().for_each(|standing| standing.target.withdraw(None));
    }

    pub(crate) fn show_references(&self, visitor: &mut Visitor) {
        let offers = |start| self.offers.iter().skip(start);
        visitor.each(offers, |visitor, standing| match &standing.target {
            Target::Receive(channel, _) | Target::Send(channel, _) => visitor.channel(channel),
            Target::Promise(promise, _) => visitor.promise_awaited(promise),
            Target::Timer(_) => {}
        });
    }

    pub(super) fn has_one_offer(&self) -> bool {
        self.offers.len() == 1
    }

    pub(super) fn has_promise(&self) -> bool {
        self.offers.iter().any(|standing| matches!(standing.target, Target::Promise(..)))
    }

    /// Whether it waits for one such promise and nothing else.
    pub(crate) fn is_only_for(&self, is_wanted: impl Fn(&Promise) -> bool) -> bool {
        self.only_promise().is_some_and(is_wanted)
    }

    /// The promise that it waits for, if it waits for nothing else.
    pub(crate) fn only_promise(&self) -> Option<&Promise> {
        if let [Standing { target: Target::Promise(promise, _), .. }] = &self.offers[..] {
            Some(promise)
        } else {
            None
        }
    }

    /// The channels on which it would send (true) or receive (false).
    pub(crate) fn channels(&self) -> impl Iterator<Item = (bool, &Channel)> {
        self.offers.iter().filter_map(|standing| match &standing.target {
            Target::Send(channel, _) => Some((true, channel)),
            Target::Receive(channel, _) => Some((false, channel)),
            Target::Timer(_) | Target::Promise(..) => None,
        })
    }

    /// Whether real I/O could end the wait.
    #[inline]
    pub(crate) fn leads_outside(&self) -> bool {
        self.channels().any(|(_, channel)| channel.leads_outside())
    }

    /// Whether a timer or a Rust task holds the fiber, so that the collector need not look at it.
    #[inline]
    pub(crate) fn is_sure_to_be_held(&self) -> bool {
        self.has_timer() || self.leads_outside()
    }

    #[inline]
    pub(crate) fn has_timer(&self) -> bool {
        self.offers.iter().any(|standing| matches!(standing.target, Target::Timer(_)))
    }

    /// Whether only time can end the wait, or nothing can.
    pub(crate) fn needs_no_fiber(&self) -> bool {
        self.offers.iter().all(|standing| matches!(standing.target, Target::Timer(_)))
    }

    /// The greatest [lead](Promise::lead) of the promises that it waits for.
    pub(crate) fn lead(&self) -> u32 {
        let leads = self.offers.iter().map(|standing| match &standing.target {
            Target::Promise(promise, _) => promise.lead(),
            _ => 0,
        });
        leads.max().unwrap_or(0)
    }
}

impl Target {
    /// A timer's offer needs its `scheduler`.
    fn withdraw(&self, scheduler: Option<&dyn Scheduler>) {
        match self {
            Target::Receive(channel, serial) => channel.lock().withdraw_receive(*serial),
            Target::Send(channel, serial) => {
                let _message = channel.lock().withdraw_send(*serial);
            }
            Target::Timer(key) => scheduler.iter().for_each(|scheduler| scheduler.timers().withdraw(*key)),
            Target::Promise(promise, serial) => promise.withdraw(*serial),
        }
    }
}
