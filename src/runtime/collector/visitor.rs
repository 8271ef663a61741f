//! How a part of the heap shows the collector the references that it holds.
//!
//! A visit stops after a little work, since it may hold a lock, and a later one goes on from there. Each call on
//! a [`Visitor`] takes the next position on its level, and a stop is recorded as the path of such positions. So
//! between two visits the collector holds nothing inside the part, which would turn the program's next update
//! in place into a copy.

use triomphe::Arc;

use super::graph::{Purpose, Role, Scan, Traits};
use super::node::Reference;
use crate::runtime::{Channel, Promise, Scope, Variable, Waiter};
use crate::value::Value;

/// The work of one visit. The unit is a look at one slot.
const WORK_PER_VISIT: usize = 512;

/// The work of following a reference, which is likely to miss the processor's cache.
const WORK_PER_REFERENCE: usize = 8;

/// Levels that a visit enters on the native stack.
const MAX_DEPTH: usize = 48;

/// Something that never changes while it is shared, and holds counted references.
pub(crate) trait Holder: Send + Sync + 'static {
    /// Shows the references that this owns, always in the same order. To leave one out only keeps garbage. To show
    /// one twice, or one that something else owns, would free what is in use.
    fn show_references(&self, visitor: &mut Visitor);
}

/// Where a visit stopped: a position for each level, the innermost first. It is empty before the first visit.
pub(super) type Path = Vec<usize>;

pub(crate) struct Visitor<'a> {
    found: &'a mut Vec<(Reference, Role)>,
    purpose: Purpose,
    /// What is left of the way back to where the last visit stopped.
    resume: Path,
    stopped_at: Path,
    /// The address of each reference that was shown [`without_holding`](Self::without_holding).
    unheld: Vec<usize>,
    position: usize,
    depth: usize,
    work: usize,
    pub(super) traits: Traits,
}

impl<'a> Visitor<'a> {
    pub(super) fn new(purpose: Purpose, resume: Path, found: &'a mut Vec<(Reference, Role)>) -> Visitor<'a> {
        let (stopped_at, unheld, traits) = Default::default();
        Visitor { found, purpose, resume, stopped_at, unheld, position: 0, depth: 0, work: 0, traits }
    }

    pub(super) fn finish(self) -> Scan<Path> {
        let rest = (!self.stopped_at.is_empty()).then_some(self.stopped_at);
        Scan { work: self.work + WORK_PER_REFERENCE, traits: self.traits, rest }
    }

    /// Takes the next position, and runs `show` on the level below it unless that lies outside this visit.
    #[inline]
    fn step(&mut self, work: usize, show: impl FnOnce(&mut Self)) {
        let position = self.position;
        self.position += 1;
        if !self.stopped_at.is_empty() {
            return;
        }
        match self.resume.last() {
            Some(wanted) if position < *wanted => return,
            Some(_) => _ = self.resume.pop(),
            None if self.work >= WORK_PER_VISIT => return self.stopped_at.push(position),
            None => {}
        }
        (self.work, self.position, self.depth) = (self.work + work, 0, self.depth + 1);
        show(self);
        (self.position, self.depth) = (position + 1, self.depth - 1);
        if !self.stopped_at.is_empty() {
            self.stopped_at.push(position);
        }
    }

    fn reference(&mut self, role: Role, reference: impl FnOnce() -> Reference) {
        self.step(WORK_PER_REFERENCE, |this| this.found.push((reference(), role)));
    }

    /// Shows the items of a list that may be long. `from` gives those from a position on, without a walk to there.
    pub(crate) fn each<Items: Iterator>(
        &mut self,
        from: impl FnOnce(usize) -> Items,
        show: impl Fn(&mut Self, Items::Item),
    ) {
        self.step(0, |this| {
            this.position = this.resume.last().copied().unwrap_or(0);
            for item in from(this.position) {
                this.step(1, |this| show(this, item));
                if !this.stopped_at.is_empty() {
                    break;
                }
            }
        });
    }

    /// The values are as they are stored: a fulfilled promise is a reference to the promise.
    pub(crate) fn values<'v, Values: Iterator<Item = &'v Value>>(
        &mut self,
        from: impl FnOnce(usize) -> Values,
    ) {
        self.each(from, Self::value);
    }

    pub(crate) fn slice(&mut self, values: &[Value]) {
        self.values(|start| values.iter().skip(start));
    }

    #[inline]
    pub(crate) fn value(&mut self, value: &Value) {
        if value.is_plain() {
            self.position += 1;
        } else {
            value.show_to(self);
        }
    }

    /// A survey takes a part that has no other holder as a piece of this one.
    pub(crate) fn shared<T: Holder>(&mut self, part: &Arc<T>) {
        if self.purpose == Purpose::Survey && self.depth < MAX_DEPTH && part.is_unique() {
            self.step(WORK_PER_REFERENCE / 2, |this| part.show_references(this));
        } else {
            self.reference(Role::Holds, || Reference::Part(Box::new(part.clone())));
        }
    }

    /// For a part whose drop others wait for, which the collector must not put off by holding it between its steps.
    /// It is taken as a piece of this one if this visit meets all its holders.
    pub(crate) fn without_holding<T: Holder>(&mut self, part: &Arc<T>) {
        self.owes_a_cleanup();
        self.step(WORK_PER_REFERENCE, |this| {
            let address = part.as_ptr().addr();
            this.unheld.push(address);
            if this.unheld.iter().filter(|met| **met == address).count() == Arc::count(part) {
                part.show_references(this);
            }
        });
    }

    pub(crate) fn channel(&mut self, channel: &Channel) {
        self.reference(Role::Holds, || Reference::Channel(channel.clone()));
    }

    pub(crate) fn variable(&mut self, variable: &Variable) {
        self.reference(Role::Holds, || Reference::Variable(variable.clone()));
    }

    pub(crate) fn promise(&mut self, promise: &Promise) {
        self.promise_as(Role::Holds, promise);
    }

    /// A promise that this part is to fulfil or cancel.
    pub(crate) fn promise_to_settle(&mut self, promise: &Promise) {
        self.promise_as(Role::Settles, promise);
    }

    pub(in crate::runtime) fn promise_awaited(&mut self, promise: &Promise) {
        self.promise_as(Role::Awaits, promise);
    }

    fn promise_as(&mut self, role: Role, promise: &Promise) {
        if promise.leads_nowhere() {
            self.position += 1;
        } else {
            self.reference(role, || Reference::Promise(promise.clone()));
        }
    }

    pub(crate) fn scope(&mut self, scope: &Scope) {
        self.reference(Role::Holds, || Reference::Scope(scope.clone()));
    }

    pub(in crate::runtime) fn own_scope(&mut self, scope: &Scope) {
        self.reference(Role::BelongsTo, || Reference::Scope(scope.clone()));
    }

    pub(in crate::runtime) fn fiber(&mut self, waiter: &Waiter) {
        self.reference(Role::Holds, || Reference::Fiber(waiter.clone()));
    }

    /// Says that other fibers would notice if this were dropped, so the fiber that holds it must stay.
    pub(crate) fn owes_a_cleanup(&mut self) {
        self.traits.owes_cleanup = true;
    }

    /// Says that the part is in use, whatever its count.
    pub(crate) fn is_alive(&mut self) {
        self.traits.is_alive = true;
    }

    pub(in crate::runtime) fn is_beginning(&self) -> bool {
        self.resume.is_empty()
    }

    /// The test of a part that can change, under its lock. The first visit sets `is_watched` and any use clears
    /// it. False if the part was used since the last visit, and so is alive and need not be shown.
    pub(in crate::runtime) fn watch(&mut self, is_watched: &mut bool) -> bool {
        *is_watched |= self.is_beginning();
        self.traits.is_alive |= !*is_watched;
        *is_watched
    }
}
