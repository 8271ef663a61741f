//! When a fiber stops running, and when it splits. design/fibers.md gives the reasons.
//!
//! - **Blocked** inside a site, it splits at the youngest one. Unless the program asked for concurrency
//!   outright, it first gives the wait a chance to end, and then often need not split at all.
//! - At a **heartbeat** it splits at the oldest site, if that has been in progress for long enough.

use super::machine::{Core, Flow, Machine, Origin};
use super::natives::interface::{Dependency, Further};
use super::stack::{Calls, Cut, SplitPoint};
use super::trace::Action;
use super::{Interrupt, Verb};
use crate::runtime::{Attempt, Event, Operation, Outcome, Pacing, Promise, Turn, Visitor, Wait, WaitReport};
use crate::value::Value;

/// Heartbeats that a wait gets to end in. The first may come at once, so two are at least one whole beat.
const PATIENCE: u32 = 2;

/// The most waits in a row that split at once because earlier patience was in vain.
const MAX_HASTE: u16 = 1024;

/// Patient waits that count as one heartbeat, so that a fiber which never computes for long splits too.
const WAITS_PER_HEARTBEAT: u8 = 64;

/// Competing fibers for each further heartbeat that a site must last. With it the fibers of a long
/// computation grow with the square root of its time, and without it in proportion.
const CROWD_PER_HEARTBEAT: usize = 8;

/// Further heartbeats that a site must last once fibers are scarce, so that a program is not ended for
/// fibers that it never asked for.
const RELUCTANCE: usize = 10_000;

pub(super) struct Blocked {
    pub(super) wait: Wait,
    then: Then,
}

/// What the end of a wait means for the executing instruction.
pub(super) enum Then {
    Complete(Verb),
    Select,
    /// As `Complete`, unless the time of the [lazy `timeout`](super::lazy_timeouts) around it has ended.
    CompleteInTime(Verb),
    Retry(Dependency),
    /// The loop is being held back, and decides again.
    Hold,
}

impl Blocked {
    pub(super) fn show_references(&self, visitor: &mut Visitor) {
        self.wait.show_references(visitor);
        if let Then::Retry(dependency) = &self.then {
            dependency.show_references(visitor);
        }
    }

    pub(super) fn report(&self, core: &Core, calls: Calls) -> WaitReport {
        let channels: Vec<_> =
            self.wait.channels().map(|(sends, channel)| (sends, channel.clone())).collect();
        WaitReport {
            since: core.member.waiter.parked_at(),
            awaits_own_task: matches!(
                self.then,
                Then::Retry(Dependency { more: Further::OwnTask, .. })
                    | Then::Complete(Verb::Closing)
                    | Then::Hold
            ),
            fiber: core.id,
            began: core.began,
            awaits_timer: self.wait.has_timer(),
            trace: core.trace(calls).collect(),
            channels,
            promise: self.wait.only_promise().map(Promise::identity),
            awaits_value: !self.wait.needs_no_fiber(),
            count: 1,
            is_freed: false,
        }
    }
}

/// What a fiber has learnt about when to split. It affects cost, never meaning.
#[derive(Clone, Copy, Default)]
pub(super) struct Pace {
    /// Heartbeats that the oldest site has lasted.
    site_age: u32,
    /// Waits that will split without patience.
    haste: u16,
    /// What `haste` was last set to. It doubles each time that patience fails, and is 0 after it succeeds.
    failures: u16,
    patient_waits: u8,
    is_patient: bool,
    /// The calls in its last turn that ended in a wait.
    pub(super) last_effort: u8,
    /// The moment at which it ends may decide a race.
    pub(super) is_task: bool,
}

impl Machine {
    /// Acts on the reason why the executing instruction has no result.
    pub(super) fn interrupt(&mut self, interrupt: Interrupt, turn: &mut Turn) -> Flow {
        match interrupt {
            Interrupt::Perform(verb, wait) => self.block(wait, Then::Complete(verb)),
            Interrupt::Need(_) if self.core.lazy_tasks > 0 => self.promote_before_instruction(),
            Interrupt::Need(dependency) => {
                match Operation::Await(dependency.first.clone()).attempt(&self.core.member.waiter, turn) {
                    Attempt::Waiting(wait) => self.block(wait, Then::Retry(dependency)),
                    Attempt::Done(_) => Flow::Cancel,
                }
            }
            Interrupt::Throw(value) => self.throw(value, None, turn),
            Interrupt::Rethrow(value, trace) => self.throw(value, Some(trace), turn),
            Interrupt::Run(routine) => {
                self.stack.push_routine(routine);
                Flow::Continue
            }
            Interrupt::CutShort(verb, canceller) => self.throw_cut_short(verb, canceller, turn),
            Interrupt::GiveWay(value) => {
                self.complete(value);
                Flow::GiveWay
            }
            Interrupt::Cancelled => Flow::Cancel,
        }
    }

    #[inline]
    pub(super) fn block(&mut self, wait: Wait, then: Then) -> Flow {
        self.blocked = Some(Blocked { wait, then });
        Flow::Park
    }

    /// Goes on from a wait that has ended.
    #[inline]
    pub(super) fn wake(&mut self, outcome: Outcome, turn: &mut Turn) -> Flow {
        let Some(Blocked { wait, then }) = self.blocked.take() else { return Flow::Continue };
        if std::mem::take(&mut self.waits_outside) {
            turn.scheduler.end_outside();
        }
        wait.withdraw(outcome.alternative, turn.scheduler.as_ref());
        if std::mem::take(&mut self.pace.is_patient) {
            self.pace.failures = 0;
        }
        match then {
            _ if matches!(outcome.event, Event::Cancelled) => {
                self.desert_awaited_channels(&wait);
                Flow::Cancel
            }
            Then::Complete(verb) => self.conclude_operation(verb, outcome.event, turn),
            Then::CompleteInTime(verb) => self.conclude_lazy_exchange(verb, outcome, turn),
            Then::Select => self.conclude_select(outcome, turn),
            Then::Hold => {
                self.end_rest(outcome.alternative);
                Flow::Continue
            }
            Then::Retry(dependency) => match dependency.next() {
                Some(dependency) => self.interrupt(Interrupt::Need(dependency), turn),
                None => {
                    self.stack.rewind();
                    Flow::Continue
                }
            },
        }
    }

    /// Parks a blocked fiber, and sees to what could go on without it.
    #[inline]
    pub(super) fn park(mut self: Box<Self>, turn: &mut Turn) {
        debug_assert!(self.core.lazy_tasks <= 1);
        if let Some(point) = self.stack.youngest_site() {
            self.split_or_stall(point, turn);
        }
        match &self.blocked {
            Some(Blocked { wait, .. }) if wait.leads_outside() => {
                self.waits_outside = true;
                turn.scheduler.begin_outside();
            }
            Some(Blocked { wait, .. }) => self.core.member.waiter.nominate(wait, &mut turn.ready),
            None => {}
        }
        self.core.member.waiter.set_parked_at(turn.tick);
        self.stack.shrink();
        self.core.member.waiter.clone().park(self, &mut turn.ready);
    }

    fn split_or_stall(&mut self, point: SplitPoint, turn: &mut Turn) {
        let Some(Blocked { wait, .. }) = &self.blocked else { return };
        let lead = wait.lead();
        if point.is_eager()
            || turn.pacing != Pacing::Patient
            || wait.needs_no_fiber()
            || (lead == 0 && self.pace.haste > 0)
        {
            self.pace.haste = self.pace.haste.saturating_sub(1);
            return self.split_blocked(point, lead, turn);
        }
        // The further it has run ahead of a busy fiber, the longer it waits for that one.
        turn.stall(&self.core.member.waiter, wait, PATIENCE.saturating_add(lead));
        self.pace.is_patient = true;
        self.count_patient_wait(turn);
    }

    /// Goes to the back of the queue, which is like a patient wait that is sure to end.
    pub(super) fn give_way(mut self: Box<Self>, turn: &mut Turn) {
        self.count_patient_wait(turn);
        turn.ready.start(self);
    }

    #[inline]
    fn count_patient_wait(&mut self, turn: &mut Turn) {
        self.pace.patient_waits = (self.pace.patient_waits + 1) % WAITS_PER_HEARTBEAT;
        if self.pace.patient_waits == 0 {
            self.split_if_old(0, turn);
        }
    }

    /// Splits a parked fiber whose wait has outlasted its patience.
    pub(super) fn lose_patience(mut self: Box<Self>, turn: &mut Turn) {
        if let (Some(point), Some(blocked)) = (self.stack.youngest_site(), &self.blocked) {
            let failures = (self.pace.failures * 2 + 1).min(MAX_HASTE);
            self.pace = Pace { haste: failures, failures, is_patient: false, ..self.pace };
            self.split_blocked(point, blocked.wait.lead(), turn);
        }
        self.core.member.waiter.clone().park(self, &mut turn.ready);
    }

    pub(super) fn split_blocked(&mut self, point: SplitPoint, lead: u32, turn: &mut Turn) {
        let outer = self.split_at(point, if lead == 0 { 0 } else { lead.saturating_add(1) }, turn);
        turn.continue_with(outer, lead > 0);
    }

    /// Gives way to other fibers after a fair share of computing.
    pub(super) fn heartbeat(mut self: Box<Self>, turn: &mut Turn) {
        self.stack.shrink();
        self.give_stack_sample();
        self.split_if_old(1, turn);
        self.enforce_limits(turn);
        turn.preempt(self);
    }

    fn split_if_old(&mut self, lead: u32, turn: &mut Turn) {
        let Some((point, was_seen)) = self.stack.oldest_site() else { return };
        self.pace.site_age = if was_seen { self.pace.site_age.saturating_add(1) } else { 0 };
        let world = &self.core.world;
        let required = match turn.crowd / CROWD_PER_HEARTBEAT {
            _ if point.is_eager() => 0,
            beats if world.has_tight_limits && world.live_fibers() > world.limits.fibers / 4 => {
                beats + RELUCTANCE
            }
            beats => beats,
        };
        if self.pace.site_age as usize > required {
            self.pace.site_age = 0;
            let outer = self.split_at(point, lead, turn);
            turn.ready.start(outer);
        }
    }

    /// This fiber keeps the site's computation, with its wait if it has one. Gives the fiber that goes
    /// on after the site, in the context that the site began in.
    fn split_at(&mut self, point: SplitPoint, lead: u32, turn: &Turn) -> Box<Machine> {
        let promise = Promise::with_lead(lead);
        let inner_origin: Origin =
            self.stack.places_outside(point).chain(self.core.origin.places()).collect();
        let (outer_stack, cut) = self.stack.split(point, Value::Promise(promise.clone()));

        let kept = self.outer_contexts.partition_point(|(height, _)| *height < cut.boundary);
        let mut inner_contexts = self.outer_contexts.split_off(kept);
        inner_contexts.iter_mut().for_each(|(height, _)| *height = height.above(cut.inner_origin));
        let context = inner_contexts.first().map_or(&self.context, |(_, context)| context).clone();

        let origin = std::mem::replace(&mut self.core.origin, inner_origin);
        let result = std::mem::replace(&mut self.result, promise);
        let mut outer = Machine::new(&self.core.world, outer_stack, context, origin, result);
        outer.outer_contexts = std::mem::replace(&mut self.outer_contexts, inner_contexts);

        // To anyone watching, the outer part is the same fiber as before and the inner part is new.
        outer.pace = std::mem::take(&mut self.pace);
        std::mem::swap(&mut self.core.id, &mut outer.core.id);
        let began = point.place().or(inner_origin.places().next().unwrap_or(self.core.began));
        outer.core.began = std::mem::replace(&mut self.core.began, began);
        self.record(turn, || Some(Action::Began { parent: Some(outer.core.id) }));
        if self.core.extras.is_some() {
            self.divide_extras(&mut outer, &cut);
        }
        outer.watch_for_running_ahead(self, point);
        outer
    }

    /// The outer part has the fiber's value, and so its stake. What is known of a loop goes with the loop's frame.
    fn divide_extras(&mut self, outer: &mut Machine, cut: &Cut) {
        let (mut stake, mut endless, witness) = (None, None, self.core.witness().cloned());
        self.core.change_extras(|inner| {
            (stake, endless) =
                (inner.stake.take(), inner.endless.take_if(|endless| endless.height < cut.boundary));
            inner
                .endless
                .iter_mut()
                .for_each(|endless| endless.height = endless.height.above(cut.inner_origin));
        });
        if stake.is_some() || endless.is_some() || witness.is_some() {
            outer.core.change_extras(|extras| {
                (extras.stake, extras.endless, extras.witness) = (stake, endless, witness)
            });
        }
    }
}
