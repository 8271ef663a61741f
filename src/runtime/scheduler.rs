//! The seam between fibers and whatever runs them.
//!
//! Starting, waking, time and randomness all pass through a [`Turn`] and the [`Scheduler`] behind it.
//! Nothing else in the runtime spawns a task, reads a clock or makes an arbitrary choice.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::future::BoxFuture;

use super::timers::Timers;
use super::waiter::Ticket;
use super::{Channel, Moment, Outcome, Wait, Waiter};
use crate::value::Place;

/// Runs fibers and keeps time for one engine.
pub(crate) trait Scheduler: Send + Sync {
    /// Runs fibers that were started or woken from outside any fiber.
    fn dispatch(self: Arc<Self>, ready: Ready);

    fn now(&self) -> Moment;

    /// The time of day, in milliseconds since 1970 began. Unlike [`now`](Self::now), it may jump.
    fn wall_clock(&self) -> i64;

    fn timers(&self) -> &Timers;

    /// Says that the earliest timer is earlier than it was.
    fn reset_alarm(&self);

    /// The seed for the choices of one [`Turn`].
    fn random_seed(&self) -> u64;

    /// Resolves when no fiber can run and none waits for a timer.
    fn idle(&self) -> BoxFuture<'_, ()>;
}

/// A computation that can be suspended.
pub(crate) trait Fiber: Send {
    /// Runs until it ends, parks itself, or runs out of fuel and hands itself to [`Turn::preempt`].
    /// `outcome` is how its last wait ended, if it was parked.
    fn run(self: Box<Self>, outcome: Option<Outcome>, turn: &mut Turn);

    /// Answers [`Turn::stall`]: starts what can go on without the wait as a new fiber, and parks again.
    fn split(self: Box<Self>, turn: &mut Turn);

    /// What it is parked for, unless that is only for other fibers of its own.
    fn report(&self) -> Option<WaitReport>;
}

pub(crate) struct WaitReport {
    /// Where it waits, then the calls that led there.
    pub(crate) trace: Vec<Place>,
    /// The channels on which it would send (true) or receive (false).
    pub(crate) channels: Vec<(bool, Channel)>,
    pub(crate) awaits_value: bool,
}

pub(super) struct Runnable {
    pub(super) fiber: Box<dyn Fiber>,
    pub(super) outcome: Option<Outcome>,
}

/// Fibers that can run. Whoever fills one must see that a scheduler gets it.
#[derive(Default)]
pub(crate) struct Ready(pub(super) VecDeque<Runnable>);

impl Ready {
    #[inline]
    pub(super) fn wake(&mut self, fiber: Box<dyn Fiber>, outcome: Outcome) {
        self.0.push_back(Runnable { fiber, outcome: Some(outcome) });
    }

    pub(crate) fn start(&mut self, fiber: Box<dyn Fiber>) {
        self.0.push_back(Runnable { fiber, outcome: None });
    }
}

/// A parked fiber that has work which does not depend on its wait.
pub(super) struct Stall {
    pub(super) waiter: Waiter,
    pub(super) ticket: Ticket,
    /// Heartbeats to give the wait before the work is split off.
    pub(super) patience: u32,
}

impl Stall {
    pub(super) fn is_over(&self) -> bool {
        self.waiter.ticket() != self.ticket
    }
}

/// What a running fiber has of its scheduler.
pub(crate) struct Turn {
    /// Calls left until the next heartbeat.
    pub(crate) fuel: i64,
    pub(crate) ready: Ready,
    /// About how many fibers are competing to compute.
    pub(crate) crowd: usize,
    pub(crate) scheduler: Arc<dyn Scheduler>,
    pub(super) preempted: VecDeque<Box<dyn Fiber>>,
    pub(super) stalls: Vec<Stall>,
    /// Operations attempted since the last heartbeat.
    pub(super) exchanges: i64,
    random: fastrand::Rng,
}

impl Turn {
    pub(super) fn new(scheduler: Arc<dyn Scheduler>, ready: Ready) -> Turn {
        let random = fastrand::Rng::with_seed(scheduler.random_seed());
        let (preempted, stalls) = Default::default();
        Turn { fuel: 0, ready, crowd: 0, scheduler, preempted, stalls, exchanges: 0, random }
    }

    /// Lets code that is not a fiber start or wake fibers.
    pub(crate) fn outside<T>(scheduler: &Arc<dyn Scheduler>, action: impl FnOnce(&mut Turn) -> T) -> T {
        let mut turn = Turn::new(scheduler.clone(), Ready::default());
        let result = action(&mut turn);
        if !turn.ready.0.is_empty() {
            turn.scheduler.dispatch(turn.ready);
        }
        result
    }

    pub(crate) fn now(&self) -> Moment {
        self.scheduler.now()
    }

    /// Random bits, which for one seed are the same on every machine.
    #[inline]
    pub(crate) fn random_bits(&mut self) -> u64 {
        self.random.u64(..)
    }

    /// An arbitrary position among `count`.
    #[inline]
    pub(super) fn pick(&mut self, count: usize) -> usize {
        self.random.u32(..count.max(1) as u32) as usize
    }

    /// Takes a fiber that could go on computing.
    pub(crate) fn preempt(&mut self, fiber: Box<dyn Fiber>) {
        self.preempted.push_back(fiber);
    }

    /// Takes the part of a split fiber that goes on, to run next.
    pub(crate) fn continue_with(&mut self, fiber: Box<dyn Fiber>) {
        self.ready.0.push_front(Runnable { fiber, outcome: None });
    }

    /// Asks for a call of [`Fiber::split`] if `wait` lasts: when nothing else can run, or after
    /// `patience` heartbeats. The fiber parks before its turn ends.
    pub(crate) fn stall(&mut self, waiter: &Waiter, wait: &Wait, patience: u32) {
        if self.stalls.last().is_some_and(Stall::is_over) {
            self.stalls.pop();
        }
        self.stalls.push(Stall { waiter: waiter.clone(), ticket: wait.ticket, patience });
    }
}
