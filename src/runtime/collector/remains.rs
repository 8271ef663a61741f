//! What is left of freed fibers.
//!
//! A freed fiber still counts in a deadlock report, keeps its scope from being empty, and ends when that scope is
//! cancelled. So a small fiber with its report waits in its place. Past a number of those, one stands for all that
//! were alike, in the nearest scope that somebody can still cancel or watch.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::node::Counted;
use super::visitor::Visitor;
use crate::runtime::{Fiber, FiberId, Membership, Outcome, Ready, Turn, Wait, WaitReport, Waiter};
use crate::value::Place;

/// Freed fibers that keep remains of their own. Until there are more, freeing changes no seed's schedule.
const KEPT_APART: usize = 1024;

/// With more groups than this, channels are told apart only by their place: a program may name each differently.
const GROUPS_BY_NAME: usize = 1024;

/// What a fiber does as it is cancelled.
pub(crate) type LastWords = Box<dyn FnOnce(&Turn) + Send>;

pub(crate) struct Remains {
    member: Membership,
    report: WaitReport,
    last_words: Option<LastWords>,
    /// The fibers that it stands for.
    count: Arc<AtomicUsize>,
}

impl Remains {
    pub(crate) fn new(member: Membership, report: WaitReport, last_words: Option<LastWords>) -> Box<Remains> {
        Box::new(Remains { member, report, last_words, count: Arc::new(1.into()) })
    }

    pub(super) fn park(self: Box<Self>, ready: &mut Ready) {
        self.member.waiter.clone().park(self, ready);
    }
}

impl Fiber for Remains {
    fn id(&self) -> FiberId {
        self.report.fiber
    }

    /// Only a cancellation wakes it.
    fn run(self: Box<Self>, _: Option<Outcome>, turn: &mut Turn) {
        self.last_words.into_iter().for_each(|last_words| last_words(turn));
        self.member.leave(&mut turn.ready);
    }

    fn split(self: Box<Self>, turn: &mut Turn) {
        self.park(&mut turn.ready);
    }

    fn wait(&self) -> Option<&Wait> {
        None
    }

    fn report(&self) -> Option<WaitReport> {
        Some(WaitReport { is_freed: true, count: self.count.load(Relaxed), ..self.report.clone() })
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.is_alive();
    }

    fn free(self: Box<Self>) -> Box<Remains> {
        self
    }
}

/// What reports tell fibers apart by.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Likeness {
    scope: usize,
    began: Place,
    place: Place,
    awaits: (bool, bool),
    channels: SmallVec<[(bool, Place, Option<String>); 1]>,
}

#[derive(Default)]
pub(super) struct Graveyard {
    kept_apart: usize,
    groups: HashMap<Likeness, Weak<AtomicUsize>>,
    /// The same groups, the one that was longest ago looked at first.
    order: VecDeque<(Likeness, Waiter)>,
}

impl Graveyard {
    /// Takes charge of the remains that are parked in `waiter`.
    pub(super) fn bury(&mut self, waiter: &Waiter, ready: &mut Ready) {
        if self.kept_apart < KEPT_APART {
            self.kept_apart += 1;
        } else if self.gather(waiter, ready) {
            // A scope may have been cancelled or let go of since. Two for each new group keeps those few.
            for _ in 0..2 {
                let Some((likeness, waiter)) = self.order.pop_front() else { break };
                self.groups.remove(&likeness);
                self.gather(&waiter, ready);
            }
        }
    }

    /// True if the remains begin a group.
    fn gather(&mut self, waiter: &Waiter, ready: &mut Ready) -> bool {
        let Some(mut remains) = waiter.take_fiber().map(|fiber| fiber.free()) else { return false };
        let (home, report) = (remains.member.scope().nearest_owned(), &remains.report);
        let is_by_name = self.groups.len() < GROUPS_BY_NAME;
        let channels = report.channels.iter().map(|(sends, channel)| {
            (*sends, channel.place(), channel.name().filter(|_| is_by_name).map(String::from))
        });
        let likeness = Likeness {
            scope: home.address(),
            began: report.began,
            place: report.place(),
            awaits: (report.awaits_value, report.awaits_own_task),
            channels: channels.collect(),
        };
        if let Some(count) = self.groups.get(&likeness).and_then(Weak::upgrade) {
            count.fetch_add(remains.count.load(Relaxed), Relaxed);
            remains.member.leave(ready);
            return false;
        }
        if home.address() != remains.member.scope().address() {
            std::mem::replace(&mut remains.member, home.join()).leave(ready);
        }
        self.groups.insert(likeness.clone(), Arc::downgrade(&remains.count));
        self.order.push_back((likeness, remains.member.waiter.clone()));
        remains.park(ready);
        true
    }
}
