//! Cancel scopes: the tree that every fiber belongs to.
//!
//! A fiber joins one scope when it begins and leaves it when it ends. A scope leaves its parent when its
//! last member has left; only members add members, so it then stays empty. Cancelling a scope cancels all
//! below it except *shielded* scopes, in which `finally` cleanups run. Whoever cancels a scope waits for
//! it to empty, and so for those cleanups.
//!
//! A *released* scope is never again cancelled alone, so its members are as good as its parent's. As it is
//! released it moves up past the released scopes above it, so that a loop leaves no chain of them.
//!
//! The scope of a `try` or an `attempt` has a [`Canceller`], which a cancellation that begins there passes to every
//! scope that it reaches. It also cuts short the streams that those scopes were feeding.

use slab::Slab;
use smallvec::SmallVec;
use triomphe::Arc;

use super::channel::WeakChannel;
use super::collector::Counted;
use super::sync::Mutex;
use super::{Activity, Channel, Outstanding, Promise, Ready, Scheduler, Visitor, WaitReport, Waiter};
use crate::value::{Place, Value, teardown};

/// How far up [`Scope::nearest_owned`] looks at a time.
const MAX_CLIMB: usize = 64;

/// A form that cancels a scope, for the reports on what that cut short. Packed, it fits in a channel's padding.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(Rust, packed)]
pub(crate) struct Canceller {
    pub(crate) place: Place,
    pub(crate) form: TrappingForm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TrappingForm {
    Try,
    Attempt,
    /// A server, at the end of a request whose streamed body had not been read to its end.
    #[cfg(feature = "http")]
    Request,
}

impl std::fmt::Debug for Canceller {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.form.fmt(formatter)
    }
}

/// An operation of I/O, such as a write or a child process.
pub(crate) struct IoWork {
    pub(crate) place: Place,
    /// It is done as soon as one of these is settled.
    pub(crate) ends: SmallVec<[Promise; 2]>,
}

#[derive(Clone, Default)]
pub(crate) struct Scope(Arc<Shared>);

#[derive(Default)]
struct Shared {
    /// Greater than that of any scope above it.
    depth: u64,
    canceller: Option<Canceller>,
    /// Whether it or a scope above it has a canceller. The others keep no account of their streams.
    is_within_canceller: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Changes at most once, at a release. Where two states are locked, the upper is first.
    parent: Option<(Scope, MemberKey)>,
    cancelled: bool,
    /// That of the scope at which the first cancellation began.
    cancelled_by: Option<Canceller>,
    /// The streams that its fibers feed.
    #[expect(clippy::box_collection, reason = "one word, since few scopes have any")]
    streams: Option<Box<Vec<WeakChannel>>>,
    is_released: bool,
    shielded: bool,
    is_disowned: bool,
    /// Set by the collector, and cleared when `emptied` is used.
    is_watched: bool,
    members: Slab<Member>,
    emptied: Option<Promise>,
}

#[derive(Clone, Copy)]
struct MemberKey(usize);

enum Member {
    Fiber(Waiter),
    Scope(Scope),
    Outsider(Box<Outsider>),
}

/// A member that is no fiber, such as the task that serves a socket.
struct Outsider {
    waiter: Waiter,
    scheduler: std::sync::Arc<dyn Scheduler>,
    /// Whoever cancels it waits for it to leave, and is not deadlocked meanwhile, though no fiber may be running.
    winding_down: Option<Outstanding>,
    work: Option<IoWork>,
}

impl Member {
    fn waiter(&self) -> Option<&Waiter> {
        match self {
            Member::Fiber(waiter) => Some(waiter),
            Member::Outsider(outsider) => Some(&outsider.waiter),
            Member::Scope(_) => None,
        }
    }

    fn mark_cancelled(&mut self) {
        if let Member::Outsider(outsider) = self {
            outsider.winding_down.get_or_insert_with(|| Outstanding::new(&outsider.scheduler));
        }
        self.waiter().into_iter().for_each(Waiter::mark_cancelled);
    }
}

/// A fiber's place in its scope.
pub(crate) struct Membership {
    scope: Scope,
    key: MemberKey,
    pub(crate) waiter: Waiter,
}

impl Scope {
    /// A scope below this one. The caller is a member of this one, and joins a fiber to the new one at once.
    pub(crate) fn child(&self) -> Scope {
        self.add_child(false, None)
    }

    /// A [`child`](Self::child) that only `canceller` cancels alone.
    pub(crate) fn child_of(&self, canceller: Canceller) -> Scope {
        self.add_child(false, Some(canceller))
    }

    /// A [`child`](Self::child) that cancellation from above does not reach until it is unshielded.
    pub(crate) fn shielded_child(&self) -> Scope {
        self.add_child(true, None)
    }

    fn add_child(&self, shielded: bool, canceller: Option<Canceller>) -> Scope {
        let mut parent = self.0.state.lock();
        let cancelled = parent.cancelled && !shielded;
        let cancelled_by = parent.cancelled_by.filter(|_| cancelled);
        let entry = parent.members.vacant_entry();
        let place = Some((self.clone(), MemberKey(entry.key())));
        let state =
            Mutex::new(State { parent: place, cancelled, cancelled_by, shielded, ..State::default() });
        let is_within_canceller = self.0.is_within_canceller || canceller.is_some();
        let child =
            Scope(Arc::new(Shared { depth: self.0.depth + 1, canceller, is_within_canceller, state }));
        entry.insert(Member::Scope(child.clone()));
        child
    }

    /// Admits a new fiber, which is cancelled from the start if the scope is.
    pub(crate) fn join(&self) -> Membership {
        let waiter = Waiter::default();
        self.admit(Member::Fiber(waiter.clone()), waiter)
    }

    /// Admits a Rust task, which must leave soon after it is cancelled.
    pub(crate) fn join_from_outside(
        &self,
        scheduler: std::sync::Arc<dyn Scheduler>,
        work: Option<IoWork>,
    ) -> Membership {
        let waiter = Waiter::default();
        waiter.mark_as_no_fiber();
        let outsider = Outsider { waiter: waiter.clone(), scheduler, winding_down: None, work };
        self.admit(Member::Outsider(Box::new(outsider)), waiter)
    }

    #[inline]
    fn admit(&self, mut member: Member, waiter: Waiter) -> Membership {
        let mut state = self.0.state.lock();
        if state.cancelled {
            member.mark_cancelled();
        }
        Membership { scope: self.clone(), key: MemberKey(state.members.insert(member)), waiter }
    }

    fn parent(&self) -> Option<Scope> {
        self.0.state.lock().parent.as_ref().map(|(parent, _)| parent.clone())
    }

    /// This scope, and then those above it.
    fn upwards(&self) -> impl Iterator<Item = Scope> {
        std::iter::successors(Some(self.clone()), Scope::parent)
    }

    fn is_released(&self) -> bool {
        self.0.state.lock().is_released
    }

    /// Whether this scope, or one of the `levels` nearest above it, is released.
    pub(crate) fn is_just_below_released(&self, levels: usize) -> bool {
        self.upwards().take(levels + 1).any(|scope| scope.is_released())
    }

    /// Promises that this scope will not be cancelled alone. The caller is a member of its parent.
    pub(crate) fn release(&self, ready: &mut Ready) {
        self.0.state.lock().is_released = true;
        let Some(parent) = self.parent().filter(Scope::is_released) else { return };
        let Some(home) = parent.upwards().find(|scope| !scope.is_released()) else { return };
        let (mut above, mut own) = (home.0.state.lock(), self.0.state.lock());
        // A cancellation that has passed `home` must find this scope where it is.
        if above.cancelled || above.members.is_empty() || own.members.is_empty() {
            return;
        }
        let key = MemberKey(above.members.insert(Member::Scope(self.clone())));
        let former = own.parent.replace((home.clone(), key));
        own.is_watched = false;
        drop((above, own));
        if let Some((parent, key)) = former {
            parent.remove(key, ready);
        }
    }

    /// Takes a member out, and with it each scope that this leaves empty.
    fn remove(self, key: MemberKey, ready: &mut Ready) {
        let mut leaving = Some((self, key));
        while let Some((scope, key)) = leaving {
            let mut state = scope.0.state.lock();
            // It is gone already if the scope has been dismantled.
            state.members.try_remove(key.0);
            if !state.members.is_empty() {
                return;
            }
            state.is_watched = false;
            let emptied = state.emptied.take();
            leaving = state.parent.clone();
            drop(state);
            if let Some(emptied) = emptied {
                emptied.fulfil(Value::Null, ready);
            }
        }
    }

    /// Has `stream` [cut short](Channel::cut_short) if a canceller ends this scope.
    pub(crate) fn feeds(&self, stream: &Channel) {
        if self.0.is_within_canceller {
            let mut state = self.0.state.lock();
            let streams = state.streams.get_or_insert_default();
            // Those that are gone are dropped before the list grows, at constant amortised cost.
            if streams.len() == streams.capacity() {
                streams.retain(|stream| !stream.is_gone());
                streams.reserve(streams.len());
            }
            streams.push(stream.downgrade());
        }
    }

    /// None unless it has been cancelled by a `try` or an `attempt`.
    #[inline]
    pub(crate) fn cancelled_by(&self) -> Option<Canceller> {
        if self.0.is_within_canceller { self.0.state.lock().cancelled_by } else { None }
    }

    /// Cancels every fiber in and below this scope that no shield protects.
    pub(crate) fn cancel(&self, ready: &mut Ready) {
        self.cancel_down(false, self.0.canceller, ready);
    }

    /// Cancels the cleanups too.
    pub(crate) fn cancel_despite_shields(&self, ready: &mut Ready) {
        self.cancel_down(true, None, ready);
    }

    fn cancel_down(&self, despite_shields: bool, canceller: Option<Canceller>, ready: &mut Ready) {
        ready.has_cancelled = true;
        // All are marked before any is woken. Otherwise one could end, and another that is about to be
        // cancelled could see that and act on it.
        let (mut marked, mut streams) = (Vec::new(), Vec::new());
        let mut unvisited = Vec::new();
        let mut visit = |scope: &Scope, is_top: bool, unvisited: &mut Vec<Scope>| {
            let mut state = scope.0.state.lock();
            if !despite_shields && (state.cancelled || (state.shielded && !is_top)) {
                return;
            }
            if !std::mem::replace(&mut state.cancelled, true) && canceller.is_some() {
                state.cancelled_by = canceller;
                streams.extend(state.streams.take().into_iter().flat_map(|streams| *streams));
            }
            for (_, member) in &mut state.members {
                match member {
                    Member::Scope(child) => unvisited.push(child.clone()),
                    member => {
                        member.mark_cancelled();
                        marked.extend(member.waiter().cloned());
                    }
                }
            }
        };
        visit(self, true, &mut unvisited);
        while let Some(scope) = unvisited.pop() {
            visit(&scope, false, &mut unvisited);
        }
        if let Some(canceller) = canceller {
            streams.iter().filter_map(WeakChannel::upgrade).for_each(|it| it.cut_short(canceller, ready));
        }
        marked.iter().for_each(|waiter| waiter.interrupt(ready));
    }

    /// Whether a cancellation has begun that reaches this scope, though another thread may still be
    /// on its way down.
    pub(crate) fn is_doomed(&self) -> bool {
        for scope in self.upwards() {
            let state = scope.0.state.lock();
            if state.cancelled || state.shielded {
                return state.cancelled;
            }
        }
        false
    }

    /// Lowers the shield, and applies any cancellation that it kept off.
    pub(crate) fn unshield(&self, ready: &mut Ready) {
        let was_shielded = std::mem::take(&mut self.0.state.lock().shielded);
        let Some(parent) = was_shielded.then(|| self.parent()).flatten() else { return };
        let State { cancelled, cancelled_by, .. } = *parent.0.state.lock();
        if cancelled {
            self.cancel_down(false, cancelled_by, ready);
        }
    }

    /// Cancels `ancestor` on behalf of a fiber in this scope, which no shield then protects: a cleanup
    /// that throws its way out is over.
    pub(crate) fn unwind_to(&self, ancestor: &Scope, ready: &mut Ready) {
        ancestor.cancel(ready);
        if !Arc::ptr_eq(&self.0, &ancestor.0) {
            let between = self.upwards().take_while(|scope| !Arc::ptr_eq(&scope.0, &ancestor.0));
            between.for_each(|scope| scope.unshield(ready));
        }
    }

    /// A promise that is fulfilled when the last member leaves; none if it has left.
    pub(crate) fn emptied(&self) -> Option<Promise> {
        let mut state = self.0.state.lock();
        state.is_watched = false;
        (!state.members.is_empty()).then(|| state.emptied.get_or_insert_default().clone())
    }

    /// Says that its owner waits for no fiber in it that nothing can wake.
    pub(crate) fn disown(&self) {
        self.0.state.lock().is_disowned = true;
    }

    /// This scope or the nearest above it that somebody could cancel alone, or see empty. The caller is a member.
    pub(super) fn nearest_owned(&self) -> Scope {
        let is_owned = |scope: &Scope| {
            let state = scope.0.state.lock();
            // Its parent has one reference to it, and so have this climb and each member. A fiber that can run has more.
            let is_held = Arc::count(&scope.0) > 2 + state.members.len()
                || state.emptied.as_ref().is_some_and(Promise::is_observed);
            state.cancelled || state.shielded || (is_held && !state.is_disowned && !state.is_released)
        };
        let mut scope = self.clone();
        for _ in 1..MAX_CLIMB {
            let Some(parent) = scope.parent().filter(|_| !is_owned(&scope)) else { break };
            scope = parent;
        }
        scope
    }

    /// The highest scope that has this one in it and not `other`, and that could be cancelled alone.
    pub(super) fn highest_apart_from(&self, other: &Scope) -> Option<Scope> {
        if Arc::ptr_eq(&self.0, &other.0) {
            return None;
        }
        let (mut own, mut other, mut apart) = (self.clone(), other.clone(), None);
        while !Arc::ptr_eq(&own.0, &other.0) {
            if own.0.depth >= other.0.depth {
                let parent = own.parent()?;
                apart = Some(std::mem::replace(&mut own, parent)).filter(|it| !it.is_released()).or(apart);
            } else {
                other = other.parent()?;
            }
        }
        apart
    }

    /// Drops the parked fibers in and below this scope, and parts the scopes, which hold each other. It is
    /// for when nothing will run them again.
    pub(crate) fn dismantle(&self) {
        let mut unvisited = vec![self.clone()];
        while let Some(scope) = unvisited.pop() {
            let members = std::mem::take(&mut scope.0.state.lock().members);
            for (_, member) in members {
                match member {
                    Member::Scope(child) => unvisited.push(child),
                    member => member.waiter().into_iter().for_each(|waiter| {
                        waiter.mark_cancelled();
                        waiter.abandon();
                    }),
                }
            }
        }
    }

    /// Distinguishes this scope from every other that is alive.
    pub(crate) fn identity(&self) -> usize {
        self.address()
    }

    /// The fibers and the scopes that are directly in this scope.
    pub(crate) fn members(&self) -> (Vec<Waiter>, Vec<Scope>) {
        let (mut fibers, mut scopes) = (Vec::new(), Vec::new());
        for (_, member) in &self.0.state.lock().members {
            match member {
                Member::Scope(child) => scopes.push(child.clone()),
                member => fibers.extend(member.waiter().cloned()),
            }
        }
        (fibers, scopes)
    }

    /// Reports each parked fiber in and below this scope.
    pub(crate) fn for_each_wait(&self, mut visit: impl FnMut(WaitReport)) {
        let mut unvisited = vec![self.clone()];
        while let Some((fibers, scopes)) = unvisited.pop().map(|scope| scope.members()) {
            unvisited.extend(scopes);
            for activity in fibers.iter().filter_map(Waiter::activity) {
                if let Activity::Parked(report) = activity {
                    visit(report);
                }
            }
        }
    }

    /// The places of the I/O that to cancel this scope would cut short: work that is not done, and messages that
    /// wait to go out. A source that is merely open is none.
    pub(crate) fn unfinished_io(&self) -> Vec<Place> {
        // Most requests leave nothing behind, and should not pay for the search.
        if self.0.state.lock().members.is_empty() {
            return Vec::new();
        }
        let (mut places, mut fibers, mut unvisited) = (Vec::new(), Vec::new(), vec![self.clone()]);
        while let Some(scope) = unvisited.pop() {
            let state = scope.0.state.lock();
            for (_, member) in state.members.iter().filter(|_| !state.cancelled && !state.shielded) {
                match member {
                    Member::Scope(child) => unvisited.push(child.clone()),
                    Member::Fiber(waiter) => fibers.push(waiter.clone()),
                    Member::Outsider(outsider) => {
                        let work =
                            outsider.work.iter().filter(|work| work.ends.iter().all(Promise::is_pending));
                        places.extend(work.map(|work| work.place));
                    }
                }
            }
        }
        for activity in fibers.iter().filter_map(Waiter::activity) {
            if let Activity::Parked(report) = activity
                && report.channels.iter().any(|(sends, channel)| *sends && channel.leads_outside())
            {
                places.push(report.place());
            }
        }
        places
    }

    /// What the parked fibers in and below this scope wait for, unless that is only for their own tasks.
    pub(crate) fn waiting_fibers(&self) -> Vec<WaitReport> {
        let mut reports = Vec::new();
        self.for_each_wait(|report| reports.extend((!report.awaits_own_task).then_some(report)));
        reports
    }
}

/// A scope does not hold its members: it can end their waits only by cancelling them.
impl Counted for Scope {
    fn address(&self) -> usize {
        self.0.as_ptr().addr()
    }

    /// Without its parent's reference, which it has as long as it has members.
    fn holders(&self) -> usize {
        let state = self.0.state.lock();
        Arc::count(&self.0) - usize::from(state.parent.is_some() && !state.members.is_empty())
    }

    fn show_references(&self, visitor: &mut Visitor) {
        let state = &mut *self.0.state.lock();
        match &state.parent {
            Some((parent, _)) if visitor.watch(&mut state.is_watched) => {
                visitor.scope(parent);
                state.emptied.iter().for_each(|emptied| visitor.promise(emptied));
            }
            _ => visitor.is_alive(),
        }
    }

    fn bump_count(&self) {
        drop(self.clone());
    }

    fn is_untouched(&self) -> bool {
        self.0.state.lock().is_watched
    }
}

impl Membership {
    pub(crate) fn scope(&self) -> &Scope {
        &self.scope
    }

    pub(crate) fn show_references(&self, visitor: &mut Visitor) {
        visitor.own_scope(&self.scope);
    }

    pub(crate) fn leave(self, ready: &mut Ready) {
        self.scope.remove(self.key, ready);
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        teardown::release(self.state.get_mut().parent.take());
    }
}
