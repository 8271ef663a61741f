//! One step of the deterministic scheduler, and the way onto the agenda of what it starts or wakes.

use std::time::Instant;

use super::Schedule;
use super::agenda::{Agenda, Item, Work};
use super::jitter::Jitter;
use super::walk::{Route, Walk};
use crate::runtime::choices::Choices;
use crate::runtime::footprint::StepNotes;
use crate::runtime::scheduler::{Pacing, Reason, Runnable};
use crate::runtime::{Event, Intent, Moment, Touches, Turn};

/// What a step of the scheduler counts for, in calls.
const STEP_COST: i64 = 8;

/// What a step takes from the budget, in calls. It is nearer the real cost than [`STEP_COST`], so that an
/// endless exchange of messages is stopped as soon as an endless computation.
const STEP_PRICE: u64 = 64;

/// What a wait for a value adds to a run, in calls: a step for the part that is split off, one for the part that is
/// woken, and one for whoever needs the result of that.
const WAIT_COST: u64 = 3 * STEP_COST.unsigned_abs();

pub(super) struct Driver {
    pub(super) agenda: Agenda,
    jitter: Option<Jitter>,
    // These three are lent to each turn.
    pacing: Pacing,
    pub(super) choices: Choices,
    notes: Option<Box<StepNotes>>,
    /// Calls so far.
    pub(super) work: u64,
    /// The same, with steps at their [`STEP_PRICE`].
    pub(super) spent: u64,
    pub(super) budget: u64,
    pub(super) is_exhausted: bool,
    /// While I/O is outstanding: the real time up to which the clock has been moved.
    pub(super) synchronised: Option<Instant>,
    /// What `work` was at the collector's last turn.
    pub(super) collected_at: u64,
    /// None if no fiber has run since the last patrol.
    pub(super) next_patrol: Option<Moment>,
}

impl Driver {
    pub(super) fn new(schedule: &Schedule) -> Driver {
        let (mut choices, is_plain) = (Choices::new(schedule.seed), schedule.is_plain());
        if is_plain {
            choices.prefer_first_operations();
        } else if let Some(script) = &schedule.script {
            choices.follow(script.clone());
        }
        Driver {
            agenda: Agenda::new(schedule),
            jitter: Jitter::new(schedule.seed, schedule.jitter).filter(|_| !is_plain),
            pacing: if is_plain { Pacing::Plain } else { Pacing::Interleaved },
            choices,
            notes: (!is_plain).then(Box::default),
            work: 0,
            spent: 0,
            budget: u64::MAX,
            is_exhausted: false,
            synchronised: None,
            collected_at: 0,
            next_patrol: None,
        }
    }

    /// A second call takes back what the first has lent.
    pub(super) fn lend_to(&mut self, turn: &mut Turn) {
        std::mem::swap(&mut turn.pacing, &mut self.pacing);
        std::mem::swap(&mut turn.choices, &mut self.choices);
        std::mem::swap(&mut turn.notes, &mut self.notes);
    }

    pub(super) fn begin_walk(&mut self, route: Route) {
        self.agenda.walk = Some(Box::new(Walk::along(route)));
        self.notes.get_or_insert_default().touches = Some(Touches::default());
    }

    pub(super) fn end_walk(&mut self) -> Walk {
        let mut walk = *self.agenda.walk.take().unwrap_or_default();
        let touches = self.notes.as_mut().and_then(|notes| notes.touches.take());
        walk.conclude(&touches.unwrap_or_default(), self.most_work());
        walk.has_unrecorded_chance = self.choices.has_given_bits();
        walk
    }

    /// What `work` could be in an order that is alike. There each call and each step may have to wait for a value that
    /// was ready here.
    fn most_work(&self) -> u64 {
        let step_cost = STEP_COST.unsigned_abs();
        let steps = (self.spent - self.work) / (STEP_PRICE - step_cost);
        let calls = self.work - steps * step_cost;
        self.work.saturating_add((calls + steps).saturating_mul(WAIT_COST))
    }

    /// Whoever waited goes on, and may cancel all that is left. So the last step conflicts with every other.
    pub(super) fn note_end_of_wait(&mut self, is_by_deadline: bool, turn: &mut Turn) {
        if let Some((walk, touches)) = self.agenda.walk.as_mut().zip(turn.touches()) {
            touches.everything();
            walk.extend_step(touches);
            walk.defies_reduction |= is_by_deadline;
        }
    }

    /// Takes the fibers that have become ready since the last step.
    pub(super) fn admit(&mut self, turn: &mut Turn) {
        if !turn.ready.fibers.is_empty() {
            self.admit_all(turn);
            if let Some((walk, touches)) = self.agenda.walk.as_mut().zip(turn.touches()) {
                walk.extend_step(touches);
            }
        }
    }

    /// When the collector runs depends on the work of all fibers.
    pub(super) fn admit_from_collector(&mut self, turn: &mut Turn) {
        if let Some(walk) = &mut self.agenda.walk {
            walk.defies_reduction |= !turn.ready.fibers.is_empty();
        }
        self.admit(turn);
    }

    fn admit_all(&mut self, turn: &mut Turn) {
        while let Some(runnable) = turn.ready.fibers.pop_front() {
            if let Some(touches) = turn.touches() {
                touch_voided_offers(&runnable, touches);
            }
            if let (Reason::Yielded, Some(notes)) = (runnable.reason, &mut turn.notes) {
                self.add_or_hold(Item::of_fiber(runnable, std::mem::take(&mut notes.intent)), turn);
            } else {
                self.agenda.add(Item::of_fiber(runnable, Intent::default()), self.work);
            }
        }
    }

    pub(super) fn add_or_hold(&mut self, item: Item, turn: &mut Turn) {
        let item = match &mut self.jitter {
            Some(jitter) => jitter.pass(item, turn.now(), &mut turn.choices),
            None => Some(item),
        };
        item.into_iter().for_each(|item| self.agenda.add(item, self.work));
    }

    pub(super) fn release_held(&mut self, now: Moment) {
        while let Some(item) = self.jitter.as_mut().and_then(|jitter| jitter.take_due(now)) {
            self.agenda.add(item, self.work);
        }
    }

    pub(super) fn next_release(&self) -> Option<Moment> {
        self.jitter.as_ref()?.next_release()
    }

    pub(super) fn holds_a_fiber(&self) -> bool {
        self.jitter.as_ref().is_some_and(Jitter::holds_a_fiber)
    }

    /// Gives the calls that it took.
    pub(super) fn step(&mut self, item: Item, turn: &mut Turn) -> i64 {
        let (slice, is_timer) = (self.agenda.slice(), item.is_timer());
        (turn.fuel, turn.crowd) = (slice, self.agenda.len());
        if let Some((walk, logged, touches)) = self.walking(turn) {
            walk.begin_step(touches, logged);
            if is_timer {
                touches.timers(false);
            }
        }
        match item.work {
            Work::Fiber(Runnable { fiber, outcome, .. }) => fiber.run(outcome, turn),
            Work::Timer(offer) => offer.notify(Event::Ready, &mut turn.ready),
            Work::Task(task) => task.run(),
        }
        let calls = slice - turn.fuel + STEP_COST;
        self.work += calls.unsigned_abs();
        self.spent += (calls - STEP_COST).unsigned_abs() + STEP_PRICE;
        while let Some(fiber) = turn.preempted.pop_front() {
            turn.ready.fibers.push_back(Runnable { fiber, outcome: None, reason: Reason::Preempted });
        }
        self.admit_all(turn);
        if self.agenda.walk.is_some() {
            self.end_step_of_walk(turn);
        }
        calls
    }

    /// The walk, the length of the log of choices, and the touches.
    fn walking<'a>(&'a mut self, turn: &'a mut Turn) -> Option<(&'a mut Walk, usize, &'a mut Touches)> {
        Some((self.agenda.walk.as_mut()?, turn.choices.log().map_or(0, <[_]>::len), turn.touches()?))
    }

    fn end_step_of_walk(&mut self, turn: &mut Turn) {
        let (has_cancelled, scheduler) =
            (std::mem::take(&mut turn.ready.has_cancelled), turn.scheduler.clone());
        let Some((walk, logged, touches)) = self.walking(turn) else { return };
        // Whether a fiber is cancelled before or after any step of its own can be told.
        if has_cancelled {
            touches.everything();
        }
        if walk.stop.is_none() {
            walk.note_timers(scheduler.timers().deadlines(), scheduler.now());
        }
        walk.end_step(touches, logged);
    }
}

/// To wake a fiber that has several offers voids the others, which is a use of all that they were left with.
fn touch_voided_offers(woken: &Runnable, touches: &mut Touches) {
    let Some(wait) = woken.fiber.wait().filter(|wait| !wait.has_one_offer()) else { return };
    wait.channels().for_each(|(_, channel)| touches.channel(channel));
    if wait.has_timer() {
        touches.timers(true);
    }
    if wait.has_promise() {
        touches.everything();
    }
}
