//! The seam between fibers and whatever runs them.
//!
//! Starting, waking, time and randomness all pass through a [`Turn`] and the [`Scheduler`] behind it.
//! Nothing else in the runtime spawns a task, reads a clock or makes an arbitrary choice.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};

use futures::future::BoxFuture;

use super::choices::{ChoiceKind, Choices};
use super::collector::Candidate;
use super::footprint::{StepNotes, Touches};
use super::timers::Timers;
use super::waiter::Ticket;
use super::{
    Channel, Collector, Moment, Outcome, Promise, Race, Remains, Simulation, Tick, Visitor, Wait, Waiter,
};
use crate::value::{Place, Value};

/// Runs fibers and keeps time for one engine.
pub(crate) trait Scheduler: Send + Sync {
    /// Runs fibers that were started or woken from outside any fiber.
    fn dispatch(self: Arc<Self>, ready: Ready);

    fn now(&self) -> Moment;

    /// The time of day, in milliseconds since 1970 began. Unlike [`now`](Self::now), it may jump.
    fn wall_clock(&self) -> i64;

    fn timers(&self) -> &Timers;

    fn collector(&self) -> &Collector;

    /// Says that the earliest timer is earlier than it was.
    fn reset_alarm(&self);

    /// The seed for the choices of one [`Turn`].
    fn random_seed(&self) -> u64;

    /// Whether a seed decides the run, which must then take nothing from the system's chance.
    fn is_seeded(&self) -> bool {
        false
    }

    /// The world outside, under `--simulate`.
    fn simulation(&self) -> Option<&Arc<Simulation>> {
        None
    }

    /// A promise that is fulfilled once no fiber can run. Only a seeded scheduler has one.
    fn quiet(&self) -> Option<Promise> {
        None
    }

    /// Whether the promise with this identity is one from [`quiet`](Self::quiet) that is still pending.
    fn is_for_quiet(&self, _promise: usize) -> bool {
        false
    }

    /// Moves a virtual clock on by the calls that the running fiber has made in this turn. It has `fuel` left.
    fn catch_up(&self, _fuel: i64) {}

    /// The nanoseconds that so many calls take, if calls are what moves the clock.
    fn time_of_calls(&self, _calls: i64) -> Option<i64> {
        None
    }

    /// Notes a call of `jaspr.sim.sometimes!`, for whoever is exploring.
    fn note_sometimes(&self, _label: &str, _place: Place, _holds: bool) {}

    /// Counts one more piece of real I/O that the program waits for. See [`Outstanding`].
    fn begin_outside(&self);

    fn end_outside(&self);

    /// Runs the program until it is idle, or as `until` says. It is idle when no fiber can run, none waits
    /// for a timer, and no I/O is outstanding.
    fn until(self: Arc<Self>, until: Until) -> BoxFuture<'static, ()>;
}

/// What else ends [`Scheduler::until`].
#[derive(Default)]
pub(crate) struct Until {
    /// Any of these being fulfilled or cancelled.
    pub(crate) settled: Vec<Promise>,
    /// It is no timer of the program's, and does not keep the program from being idle.
    pub(crate) deadline: Option<Moment>,
    /// It is enough that no fiber can run now, whatever timers and I/O may bring.
    pub(crate) ignores_timers: bool,
}

impl Until {
    pub(super) fn is_met(&self, now: Moment) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= now)
            || self.settled.iter().any(|promise| !promise.is_pending())
    }
}

/// While this exists the program waits for the world outside: it is neither over nor deadlocked, and a
/// virtual clock moves at real speed. Whoever holds it wakes fibers first and drops it after. In a simulation it does
/// nothing, since the scheduler sees for itself what I/O tasks wait for.
pub(crate) struct Outstanding(Arc<dyn Scheduler>);

impl Outstanding {
    pub(crate) fn new(scheduler: &Arc<dyn Scheduler>) -> Outstanding {
        scheduler.begin_outside();
        Outstanding(scheduler.clone())
    }
}

impl Drop for Outstanding {
    fn drop(&mut self) {
        self.0.end_outside();
    }
}

/// Numbers an engine's fibers in the order in which they begin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FiberId(pub(crate) u64);

/// A computation that can be suspended.
pub(crate) trait Fiber: Send {
    fn id(&self) -> FiberId;

    /// Runs until it ends, parks itself, or runs out of fuel and hands itself to [`Turn::preempt`].
    /// `outcome` is how its last wait ended, if it was parked.
    fn run(self: Box<Self>, outcome: Option<Outcome>, turn: &mut Turn);

    /// Answers [`Turn::stall`]: starts what can go on without the wait as a new fiber, and parks again.
    fn split(self: Box<Self>, turn: &mut Turn);

    /// The calls that it made in its last turn, or 255 if more.
    fn last_effort(&self) -> u8 {
        0
    }

    /// Says that from `now` on it is held back, or its timer is if it waits.
    fn note_delay(&self, _now: Moment, _nanoseconds: i64) {}

    /// The offers that it has left, if it is waiting.
    fn wait(&self) -> Option<&Wait>;

    /// What it is parked for.
    fn report(&self) -> Option<WaitReport>;

    /// As [`Holder::show_references`](super::Holder::show_references), while it is parked.
    fn show_references(&self, visitor: &mut Visitor);

    /// Drops all that it holds, since nothing can wake it.
    fn free(self: Box<Self>) -> Box<Remains>;
}

#[derive(Clone)]
pub(crate) struct WaitReport {
    pub(crate) fiber: FiberId,
    pub(crate) began: Place,
    /// Where it waits, then the calls that led there.
    pub(crate) trace: Vec<Place>,
    /// The channels on which it would send (true) or receive (false).
    pub(crate) channels: Vec<(bool, Channel)>,
    pub(crate) awaits_value: bool,
    /// The identity of the promise that is all it waits for.
    pub(crate) promise: Option<usize>,
    pub(crate) awaits_timer: bool,
    /// It waits only for other fibers of its own.
    pub(crate) awaits_own_task: bool,
    pub(crate) since: Tick,
    /// The fibers that it tells of. Only freed ones share a report.
    pub(crate) count: usize,
    pub(crate) is_freed: bool,
}

impl WaitReport {
    /// Where it waits.
    pub(crate) fn place(&self) -> Place {
        self.trace.first().copied().unwrap_or(Place::NONE)
    }
}

pub(super) struct Runnable {
    pub(super) fiber: Box<dyn Fiber>,
    pub(super) outcome: Option<Outcome>,
    pub(super) reason: Reason,
}

/// Why a fiber can run.
#[derive(Clone, Copy)]
pub(super) enum Reason {
    /// It is new, or its wait has ended.
    Ready,
    /// It is new, and only makes a top-level function.
    Defines,
    /// It goes on after a part of it that waits.
    Continues,
    /// It goes on after a part of it that waits for a busy fiber.
    RunsAhead,
    /// It is about to have an effect.
    Yielded,
    Preempted,
}

/// How a scheduler wants fibers to give way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pacing {
    /// As seldom as possible: a blocked fiber may [stall](Turn::stall) and not split.
    Patient,
    /// A blocked fiber splits at once.
    Plain,
    /// A fiber also splits before each effect, and [offers](Turn::offer) its turn.
    Interleaved,
}

/// Fibers that can run. Whoever fills one must see that a scheduler gets it.
#[derive(Default)]
pub(crate) struct Ready {
    pub(super) fibers: VecDeque<Runnable>,
    /// For the scheduler's collector.
    pub(super) candidates: Vec<Candidate>,
    /// Empty whenever its thread holds no spin lock.
    pub(super) deferred: Vec<Deferred>,
    /// A scope has been cancelled since a seeded scheduler last looked.
    pub(super) has_cancelled: bool,
}

/// What a claim leads to that may take long, and so is not done under a spin lock.
pub(super) enum Deferred {
    CancelLosers(Race),
    Wake(Waker),
    Drop(Value),
}

impl Ready {
    #[inline(always)]
    pub(super) fn do_deferred(&mut self) {
        #[inline(never)]
        fn do_all(ready: &mut Ready) {
            let mut deferred = std::mem::take(&mut ready.deferred);
            for work in deferred.drain(..) {
                match work {
                    Deferred::CancelLosers(race) => race.cancel_losers(ready),
                    Deferred::Wake(waker) => waker.wake(),
                    Deferred::Drop(message) => drop(message),
                }
            }
            ready.deferred = deferred;
        }
        if !self.deferred.is_empty() {
            do_all(self);
        }
    }

    pub(super) fn append(&mut self, other: &mut Ready) {
        self.fibers.append(&mut other.fibers);
        self.candidates.append(&mut other.candidates);
    }

    #[inline]
    pub(super) fn wake(&mut self, fiber: Box<dyn Fiber>, outcome: Outcome) {
        self.fibers.push_back(Runnable { fiber, outcome: Some(outcome), reason: Reason::Ready });
    }

    pub(crate) fn start(&mut self, fiber: Box<dyn Fiber>) {
        self.fibers.push_back(Runnable { fiber, outcome: None, reason: Reason::Ready });
    }

    /// Says that the fiber which was started last only makes a top-level function.
    pub(crate) fn mark_as_definition(&mut self) {
        self.fibers.back_mut().into_iter().for_each(|runnable| runnable.reason = Reason::Defines);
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
    /// The time at the last heartbeat.
    pub(crate) tick: Tick,
    pub(crate) scheduler: Arc<dyn Scheduler>,
    pub(super) preempted: VecDeque<Box<dyn Fiber>>,
    pub(super) stalls: Vec<Stall>,
    /// Operations attempted since the last heartbeat.
    pub(super) exchanges: i64,
    pub(crate) pacing: Pacing,
    pub(super) choices: Choices,
    /// Only while fibers are [interleaved](Pacing::Interleaved).
    pub(crate) notes: Option<Box<StepNotes>>,
    /// The engine's native code. It is held here so that entering it touches no count that cores share.
    #[cfg(feature = "jit")]
    pub(crate) native_code: Option<Arc<dyn std::any::Any + Send + Sync>>,
}

impl Turn {
    pub(super) fn new(scheduler: Arc<dyn Scheduler>, ready: Ready) -> Turn {
        let pacing = Pacing::Patient;
        let choices = Choices::new(scheduler.random_seed());
        let (preempted, stalls) = Default::default();
        Turn {
            fuel: 0,
            ready,
            crowd: 0,
            tick: Tick::default(),
            scheduler,
            preempted,
            stalls,
            exchanges: 0,
            pacing,
            choices,
            notes: None,
            #[cfg(feature = "jit")]
            native_code: None,
        }
    }

    /// Lets code that is not a fiber start or wake fibers.
    pub(crate) fn outside<T>(scheduler: &Arc<dyn Scheduler>, action: impl FnOnce(&mut Turn) -> T) -> T {
        let mut turn = Turn::new(scheduler.clone(), Ready::default());
        let result = action(&mut turn);
        scheduler.collector().admit(&mut turn.ready);
        if !turn.ready.fibers.is_empty() {
            turn.scheduler.dispatch(turn.ready);
        }
        result
    }

    pub(crate) fn now(&self) -> Moment {
        self.scheduler.now()
    }

    /// The scheduler, with its clock up to date for a program that reads it.
    pub(crate) fn clock(&self) -> &dyn Scheduler {
        // An interleaved fiber has yielded just before, so no time has passed.
        if self.pacing == Pacing::Plain {
            self.scheduler.catch_up(self.fuel);
        }
        &*self.scheduler
    }

    /// Random bits, which for one seed are the same on every machine. They are for identities and keys, and so are no
    /// recorded choice: shrunk to 0 they would all be equal.
    #[inline]
    pub(crate) fn random_bits(&mut self) -> u64 {
        self.choices.bits()
    }

    /// A recorded choice of a number below `options`, which is not 0. Unless a script decides it, `sample` does.
    #[inline]
    pub(crate) fn choose(
        &mut self,
        kind: ChoiceKind,
        options: u64,
        sample: impl FnOnce(&mut fastrand::Rng) -> u64,
    ) -> u64 {
        self.choices.choose(kind, options, sample)
    }

    /// Which of the `count` operations of the `select` at `place` to try first.
    #[inline]
    pub(crate) fn pick(&mut self, count: usize, place: impl FnOnce() -> Place) -> usize {
        self.choices.pick(count, place)
    }

    /// Says that so many of the options after the latest choice would have done the same.
    pub(crate) fn note_alike_options(&mut self, count: usize) {
        self.choices.note_alike(count as u64);
    }

    /// Where to note what the step touches, in an exhaustive search.
    #[inline]
    pub(crate) fn touches(&mut self) -> Option<&mut Touches> {
        self.notes.as_mut()?.touches.as_mut()
    }

    /// Takes a fiber that could go on computing.
    pub(crate) fn preempt(&mut self, fiber: Box<dyn Fiber>) {
        self.preempted.push_back(fiber);
    }

    /// Takes the part of a split fiber that goes on, to run next.
    pub(crate) fn continue_with(&mut self, fiber: Box<dyn Fiber>, runs_ahead: bool) {
        let reason = if runs_ahead { Reason::RunsAhead } else { Reason::Continues };
        self.ready.fibers.push_front(Runnable { fiber, outcome: None, reason });
    }

    /// Takes a fiber that is about to have an effect, so that another may go first.
    pub(crate) fn offer(&mut self, fiber: Box<dyn Fiber>) {
        self.ready.fibers.push_back(Runnable { fiber, outcome: None, reason: Reason::Yielded });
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

/// Goes to the back of the worker's queue. A task just spawned sits in the worker's LIFO slot, from which
/// no other worker can steal it. Waking oneself leaves this task where it can be stolen, and rouses an
/// idle worker to do so; `yield_now` does neither.
pub(super) async fn requeue() {
    let mut polled = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut polled, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
