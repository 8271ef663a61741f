//! One simulated connection: what is on its way in each direction, and when that arrives.
//!
//! No task carries the bytes. Each write is stamped with the moment of its arrival, and the reader sleeps until then. A
//! partition holds back all that had not arrived when it began.
//!
//! Invariant: in each direction, nothing arrives before what was sent earlier.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::ReadBuf;

use super::summary::Summaries;
use super::{Network, system_error};
use crate::runtime::{Cause, Host, Moment, NoteKind};

/// The bytes that may be sent and not yet read, in each direction. Linux allows about as many.
const WINDOW: usize = 1 << 20;

/// How long Linux goes on sending what is not acknowledged.
const DELIVERY_PATIENCE: Duration = Duration::from_secs(15 * 60);

/// One of the two ends: 0 has connected, and 1 has accepted.
pub(super) type Side = usize;

pub(super) struct Link {
    hosts: [Host; 2],
    network: Arc<Network>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    ends: [End; 2],
    has_timed_out: bool,
    /// It is on the network's list of those to wake when a cut is mended.
    is_stalled: bool,
    summaries: Summaries,
}

/// One end, with all that is on its way there.
#[derive(Default)]
struct End {
    segments: VecDeque<Segment>,
    unread: usize,
    latest_arrival: Moment,
    /// When it learns that no more will come.
    finishes: Option<Moment>,
    /// When it learns that the connection is broken.
    breaks: Option<Moment>,
    /// When it learns that what it sends is not read, since the other end has been closed.
    is_refused: Option<Moment>,
    is_closed: bool,
    reader: Option<Waker>,
    writer: Option<Waker>,
    /// The call that it serves, if that is not the one which began the task that uses it.
    cause: Option<Arc<Cause>>,
}

struct Segment {
    arrives: Moment,
    bytes: Vec<u8>,
    taken: usize,
    /// What a timeline is still to say of it.
    summary: Option<String>,
}

/// How far an operation has got.
pub(super) enum Progress<T> {
    Done(io::Result<T>),
    /// It is to be tried again when its waker is woken, and at this moment.
    Waiting(Option<Moment>),
}

impl End {
    /// The moment at which something arrives that `sender` sends now.
    fn next_arrival(&mut self, sender: &Host) -> Moment {
        self.latest_arrival = self.latest_arrival.max(sender.simulation().now().plus(sender.choose_delay()));
        self.latest_arrival
    }

    /// Loses what had not arrived by `moment`.
    fn lose_from(&mut self, moment: Moment) {
        while let Some(lost) = self.segments.pop_back_if(|segment| segment.arrives >= moment) {
            self.unread -= lost.bytes.len() - lost.taken;
        }
        self.finishes.take_if(|finishes| *finishes >= moment);
    }

    fn wake(&mut self) {
        [self.reader.take(), self.writer.take()].into_iter().flatten().for_each(Waker::wake);
    }
}

impl Link {
    pub(super) fn new(hosts: [Host; 2], network: Arc<Network>) -> Arc<Link> {
        Arc::new(Link { hosts, network, state: Mutex::default() })
    }

    pub(super) fn host(&self, side: Side) -> &Host {
        &self.hosts[side]
    }

    fn now(&self) -> Moment {
        self.hosts[0].simulation().now()
    }

    fn cut_since(&self) -> Option<Moment> {
        self.network.cut_since(&self.hosts[0], &self.hosts[1])
    }

    /// Tells whether what was due at some moment has come.
    fn arrivals(&self) -> impl Fn(Moment) -> bool + use<> {
        let (now, cut) = (self.now(), self.cut_since());
        move |moment| moment <= now && cut.is_none_or(|since| moment < since)
    }

    /// Takes bytes that have come. To take none means that no more will.
    pub(super) fn read(self: &Arc<Self>, side: Side, buffer: &mut ReadBuf, waker: &Waker) -> Progress<()> {
        let (state, has_come, room) = (&mut *self.state.lock(), self.arrivals(), buffer.remaining());
        let end = &mut state.ends[side];
        while let Some(segment) =
            end.segments.front_mut().filter(|it| has_come(it.arrives) && buffer.remaining() > 0)
        {
            if let Some(summary) = segment.summary.take() {
                let from = self.hosts[1 - side].name();
                let description = || format!("received {summary} from {from}");
                self.hosts[side].record(NoteKind::Message(from.clone()), end.cause.as_ref(), description);
            }
            let count = buffer.remaining().min(segment.bytes.len() - segment.taken);
            buffer.put_slice(&segment.bytes[segment.taken..][..count]);
            (segment.taken, end.unread) = (segment.taken + count, end.unread - count);
            end.segments.pop_front_if(|segment| segment.taken == segment.bytes.len());
        }
        if buffer.remaining() < room || room == 0 {
            state.ends[1 - side].writer.take().into_iter().for_each(Waker::wake);
            return Progress::Done(Ok(()));
        } else if end.breaks.is_some_and(&has_come) {
            return Progress::Done(Err(system_error(libc::ECONNRESET)));
        } else if end.finishes.is_some_and(&has_come) {
            return Progress::Done(Ok(()));
        }
        end.reader = Some(waker.clone());
        let next = [end.segments.front().map(|segment| segment.arrives), end.finishes, end.breaks];
        self.wait(state, next.into_iter().flatten().min())
    }

    /// Gives how many bytes were taken.
    pub(super) fn write(self: &Arc<Self>, side: Side, slices: &[IoSlice], waker: &Waker) -> Progress<usize> {
        let (state, has_come) = (&mut *self.state.lock(), self.arrivals());
        let ([own, other], [host, peer]) =
            (sides(&mut state.ends, side), [side, 1 - side].map(|it| &self.hosts[it]));
        let count = slices.iter().map(|slice| slice.len()).sum::<usize>();
        if own.breaks.is_some_and(&has_come) {
            return Progress::Done(Err(system_error(libc::ECONNRESET)));
        } else if own.is_refused.is_some_and(&has_come) || other.finishes.is_some() {
            return Progress::Done(Err(system_error(libc::EPIPE)));
        } else if state.has_timed_out {
            return Progress::Done(Err(system_error(libc::ETIMEDOUT)));
        } else if count == 0 {
            return Progress::Done(Ok(0));
        } else if other.unread >= WINDOW {
            own.writer = Some(waker.clone());
            let next = [own.breaks, own.is_refused].into_iter().flatten().min();
            return self.wait(state, next);
        }
        let mut bytes = Vec::with_capacity(count.min(WINDOW - other.unread));
        for slice in slices {
            bytes.extend_from_slice(&slice[..slice.len().min(WINDOW - other.unread - bytes.len())]);
        }
        let (count, is_cut) = (bytes.len(), self.cut_since().is_some());
        let summary = host.simulation().is_observed().then(|| state.summaries.of_write(side, &bytes));
        let text = summary.as_ref().map_or("", |summary| &summary.text);
        if !is_cut && host.fails(host.faults().reset) {
            let description = || format!("lost its connection to {} as it sent {text}", peer.name());
            host.record(NoteKind::Fault, own.cause.as_ref(), description);
            for end in [own, other] {
                end.lose_from(self.now());
                end.breaks = Some(self.now());
                end.wake();
            }
            return Progress::Done(Err(system_error(libc::ECONNRESET)));
        } else if is_cut {
            if summary.as_ref().is_some_and(|summary| !summary.is_routine) {
                let description = || format!("sent {text} to {}, which is cut off", peer.name());
                host.record(NoteKind::Fault, own.cause.as_ref(), description);
            }
            // Its reader now has a time limit to keep.
            own.wake();
        }
        let arrives = other.next_arrival(host);
        if other.is_closed {
            own.is_refused.get_or_insert(arrives);
        }
        other.unread += count;
        let summary = summary.filter(|summary| !summary.is_routine).map(|summary| summary.text);
        other.segments.push_back(Segment { arrives, bytes, taken: 0, summary });
        other.reader.take().into_iter().for_each(Waker::wake);
        Progress::Done(Ok(count))
    }

    /// For an operation that could go on at `next`, if there were no partition.
    fn wait<T>(self: &Arc<Self>, state: &mut State, next: Option<Moment>) -> Progress<T> {
        let Some(since) = self.cut_since().filter(|_| !state.has_timed_out) else {
            return if state.has_timed_out {
                Progress::Done(Err(system_error(libc::ETIMEDOUT)))
            } else {
                Progress::Waiting(next)
            };
        };
        let first_held = |end: &End| {
            Some(end.segments.get(end.segments.partition_point(|it| it.arrives < since))?.arrives)
        };
        let limit = state.ends.iter().filter_map(first_held).min().map(|sent| sent.plus(DELIVERY_PATIENCE));
        if limit.is_some_and(|limit| limit <= self.now()) {
            state.has_timed_out = true;
            for end in &mut state.ends {
                end.lose_from(since);
                end.wake();
            }
            return Progress::Done(Err(system_error(libc::ETIMEDOUT)));
        }
        if !std::mem::replace(&mut state.is_stalled, true) {
            self.network.stalled.lock().push(Arc::downgrade(self));
        }
        Progress::Waiting(limit)
    }

    /// Says that every cut has been mended.
    pub(super) fn resume(&self) {
        let state = &mut *self.state.lock();
        state.is_stalled = false;
        state.ends.iter_mut().for_each(End::wake);
    }

    /// Tells the other end that no more will come. A host that has crashed tells nothing.
    pub(super) fn finish(&self, side: Side) {
        let (host, other) = (&self.hosts[side], &mut self.state.lock().ends[1 - side]);
        if host.is_alive() && other.finishes.is_none() {
            other.finishes =
                Some(if other.is_closed { other.latest_arrival } else { other.next_arrival(host) });
            other.reader.take().into_iter().for_each(Waker::wake);
        }
    }

    /// Lets go of an end. The other sees a reset if this one `is_abrupt`, has crashed, or leaves bytes unread.
    pub(super) fn close(&self, side: Side, is_abrupt: bool) {
        let (state, has_come, host) = (&mut *self.state.lock(), self.arrivals(), &self.hosts[side]);
        let [own, other] = sides(&mut state.ends, side);
        if let Some(since) = self.cut_since().filter(|_| !host.is_alive()) {
            other.lose_from(since);
        }
        let notice = other.latest_arrival.max(self.now());
        match own.segments.front() {
            _ if is_abrupt || !host.is_alive() => _ = other.breaks.get_or_insert(notice),
            Some(first) if has_come(first.arrives) => _ = other.breaks.get_or_insert(notice),
            Some(first) => _ = other.is_refused.get_or_insert(first.arrives),
            None => {}
        }
        (own.is_closed, own.reader, own.writer) = (true, None, None);
        other.wake();
    }

    /// Whether this end has had anything that it has not read: bytes, or word that the connection is over.
    #[cfg(feature = "http")]
    pub(super) fn has_news(&self, side: Side) -> bool {
        let state = self.state.lock();
        let End { segments, finishes, breaks, .. } = &state.ends[side];
        let news = [segments.front().map(|segment| segment.arrives), *finishes, *breaks];
        state.has_timed_out || news.into_iter().flatten().any(self.arrivals())
    }

    /// Puts what happens at this end from now on down to the running task's call.
    #[cfg(feature = "http")]
    pub(super) fn take_over(&self, side: Side) {
        self.state.lock().ends[side].cause = self.hosts[side].simulation().cause();
    }
}

/// The end at `side`, and the other.
fn sides([first, second]: &mut [End; 2], side: Side) -> [&mut End; 2] {
    if side == 0 { [first, second] } else { [second, first] }
}
