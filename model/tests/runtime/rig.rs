//! Fibers that follow a script, and threads that race them.
//!
//! As in the pool, a fiber that is woken goes on in the thread that woke it.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex};

use futures::future::BoxFuture;

use super::timers::Timers;
use super::*;
use crate::value::{Place, Value};

/// How often in one run a thread may be interrupted, unless `LOOM_MAX_PREEMPTIONS` says otherwise.
const PREEMPTIONS: usize = 2;

/// Asserts that the endings of `model`, over all its interleavings, are exactly `expected`.
#[track_caller]
pub(crate) fn assert_endings(expected: &[&str], model: impl Fn(&Rig) -> String + Send + Sync + 'static) {
    assert_endings_within(PREEMPTIONS, expected, model);
}

#[track_caller]
pub(crate) fn assert_endings_within(
    preemptions: usize,
    expected: &[&str],
    model: impl Fn(&Rig) -> String + Send + Sync + 'static,
) {
    let endings = Arc::new(Mutex::new((BTreeSet::new(), 0)));
    let seen = endings.clone();
    let mut explorer = loom::model::Builder::new();
    explorer.preemption_bound.get_or_insert(preemptions);
    explorer.check(move || {
        let ending = model(&Rig(Arc::new(Inline::default())));
        let (endings, runs) = &mut *seen.lock().unwrap();
        endings.insert(ending);
        *runs += 1;
    });
    let (endings, runs) = &*endings.lock().unwrap();
    println!("{runs} interleavings");
    assert_eq!(*endings, expected.iter().map(ToString::to_string).collect());
}

/// In the order of their addresses, so that every run of a model locks them in the same order.
pub(crate) fn channels<const COUNT: usize>(capacity: usize) -> [Channel; COUNT] {
    let mut channels = std::array::from_fn(|_| Channel::new(None, capacity, Place::NONE));
    channels.sort_by_key(Channel::identity);
    channels
}

pub(crate) fn send(message: i64, channel: &Channel) -> Operation {
    Operation::Send(channel.clone(), Value::Integer(message))
}

pub(crate) fn receive(channel: &Channel) -> Operation {
    Operation::Receive(channel.clone())
}

/// The offers that stand in `channel`.
pub(crate) fn offers(channel: &Channel) -> usize {
    channel.lock().footprint()
}

/// What one thread does. It gives an account of how that went, which is read when all threads have ended.
pub(crate) struct Part(Box<dyn FnOnce(&Rig) -> Account>);

/// How each wait has ended so far.
#[derive(Clone, Default)]
pub(crate) struct Account(Arc<Mutex<Vec<String>>>);

impl Account {
    fn of(entry: String) -> Account {
        Account(Arc::new(Mutex::new(vec![entry])))
    }

    fn begin_wait(&self) {
        self.0.lock().unwrap().push("waits".into());
    }

    fn end_wait(&self, outcome: &Outcome, is_choice: bool) {
        *self.0.lock().unwrap().last_mut().unwrap() = describe(outcome, is_choice);
    }

    pub(crate) fn read(&self) -> String {
        self.0.lock().unwrap().join(" then ")
    }
}

fn describe(Outcome { alternative, event }: &Outcome, is_choice: bool) -> String {
    let event = match event {
        Event::Received(message) => format!("got {message:?}"),
        Event::Sent => "sent".into(),
        Event::Closed => "closed".into(),
        Event::CutShort(_) => "cut short".into(),
        Event::Ready => "ready".into(),
        Event::Cancelled => return "cancelled".into(),
    };
    if is_choice { format!("{event} at {}", alternative.0) } else { event }
}

impl Part {
    /// Code that is no fiber, with a word on how it went.
    pub(crate) fn of(action: impl FnOnce(&Rig) -> String + 'static) -> Part {
        Part(Box::new(|rig| Account::of(action(rig))))
    }

    /// Code that is no fiber, and has nothing to tell.
    pub(crate) fn silent(action: impl FnOnce(&mut Ready) + 'static) -> Part {
        Part(Box::new(|rig| {
            rig.act(action);
            Account::default()
        }))
    }

    /// A fiber whose making is part of the race.
    pub(crate) fn later(make: impl FnOnce() -> Script + 'static) -> Part {
        Part(Box::new(|rig| rig.start(make())))
    }

    pub(crate) fn cancel(scope: &Scope) -> Part {
        let scope = scope.clone();
        Part::silent(move |ready| scope.cancel(ready))
    }

    /// A Rust task that performs `operation`. loom fails the test if it is never woken.
    pub(crate) fn future(scope: &Scope, operation: Operation) -> Part {
        let waiter = scope.join().waiter;
        Part::of(move |rig| describe(&loom::future::block_on(wait_for([operation], &waiter, &rig.0)), false))
    }
}

/// A fiber that waits for one thing after another, until it is cancelled.
pub(crate) struct Script {
    member: Membership,
    waits: VecDeque<Vec<Operation>>,
    /// That of its first wait.
    stake: Option<Stake>,
    race: Option<Race>,
    standing: Option<(Wait, bool)>,
    is_stalled: bool,
    account: Account,
}

/// A fiber in a scope of its own that performs one of `operations`.
pub(crate) fn fiber(operations: impl Into<Vec<Operation>>) -> Script {
    fiber_in(&Scope::default(), operations)
}

pub(crate) fn fiber_in(scope: &Scope, operations: impl Into<Vec<Operation>>) -> Script {
    let (stake, race, standing, is_stalled, account) = Default::default();
    Script {
        member: scope.join(),
        waits: [operations.into()].into(),
        stake,
        race,
        standing,
        is_stalled,
        account,
    }
}

impl Script {
    pub(crate) fn then(mut self, operations: impl Into<Vec<Operation>>) -> Script {
        self.waits.push_back(operations.into());
        self
    }

    /// Makes the first wait a `choice`, whose branch at `position` runs in `scope`.
    pub(crate) fn with_rival(mut self, position: u32, scope: &Scope) -> Script {
        let race = self.race.get_or_insert_with(|| Race::new(None, 0)).clone();
        race.add_rival(Alternative(position), scope.clone());
        self.with_stake(race.stake_of_chooser())
    }

    pub(crate) fn with_stake(self, stake: Stake) -> Script {
        Script { stake: Some(stake), ..self }
    }

    /// Has it taken out and parked again while it waits, as the pool does to split it.
    pub(crate) fn stalled(self) -> Script {
        Script { is_stalled: true, ..self }
    }

    fn park(self: Box<Self>, turn: &mut Turn) {
        self.member.waiter.clone().park(self, &mut turn.ready);
    }
}

impl From<Script> for Part {
    fn from(script: Script) -> Part {
        Part(Box::new(|rig| rig.start(script)))
    }
}

impl Fiber for Script {
    fn id(&self) -> FiberId {
        FiberId(0)
    }

    fn run(mut self: Box<Self>, outcome: Option<Outcome>, turn: &mut Turn) {
        let mut ended = outcome.map(|outcome| {
            let (wait, is_choice) = self.standing.take().expect("only a fiber that waits is woken");
            wait.withdraw(outcome.alternative, turn.scheduler.as_ref());
            (outcome, is_choice)
        });
        loop {
            if let Some((outcome, is_choice)) = ended {
                self.account.end_wait(&outcome, is_choice);
                if matches!(outcome.event, Event::Cancelled) {
                    break;
                }
            }
            let Some(mut operations) = self.waits.pop_front() else { break };
            self.account.begin_wait();
            let (waiter, is_choice) = (&self.member.waiter, operations.len() > 1);
            let attempt = if is_choice {
                let mut operations: Vec<_> = (0..).map(Alternative).zip(operations).collect();
                Operation::attempt_any(&mut operations, 0, self.stake.take(), waiter, turn)
            } else if let Some(stake) = self.stake.take() {
                operations.remove(0).attempt_at_stake(&stake, waiter, turn)
            } else {
                operations.remove(0).attempt(waiter, turn)
            };
            match attempt {
                Attempt::Done(outcome) => ended = Some((outcome, is_choice)),
                Attempt::Waiting(wait) => {
                    if self.is_stalled {
                        turn.stall(waiter, &wait, 0);
                    }
                    self.standing = Some((wait, is_choice));
                    return self.park(turn);
                }
            }
        }
        self.member.leave(&mut turn.ready);
    }

    fn split(self: Box<Self>, turn: &mut Turn) {
        self.park(turn);
    }

    fn wait(&self) -> Option<&Wait> {
        self.standing.as_ref().map(|(wait, _)| wait)
    }

    fn report(&self) -> Option<WaitReport> {
        None
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.is_alive();
    }

    fn free(self: Box<Self>) -> Box<Remains> {
        unreachable!("it says that it is alive")
    }
}

#[derive(Clone)]
pub(crate) struct Rig(Arc<dyn Scheduler>);

impl Rig {
    /// Runs each part on a thread of its own, and joins what they tell with commas.
    pub(crate) fn race<const COUNT: usize>(&self, parts: [Part; COUNT]) -> String {
        let threads = parts.map(|part| {
            let rig = self.clone();
            loom::thread::spawn(move || part.0(&rig))
        });
        let accounts = threads.map(|thread| thread.join().unwrap());
        accounts.iter().map(Account::read).filter(|text| !text.is_empty()).collect::<Vec<_>>().join(", ")
    }

    /// Runs a fiber on this thread, until it ends or parks.
    pub(crate) fn start(&self, script: Script) -> Account {
        let account = script.account.clone();
        self.act(|ready| ready.start(Box::new(script)));
        account
    }

    /// Does `action`, and runs the fibers that it wakes.
    pub(crate) fn act<T>(&self, action: impl FnOnce(&mut Ready) -> T) -> T {
        Turn::outside(&self.0, |turn| action(&mut turn.ready))
    }

    /// The messages that can be had from `channel` without waiting.
    pub(crate) fn drain(&self, channel: &Channel) -> String {
        let next = || match self.act(|ready| channel.try_receive(ready)) {
            Some(Event::Received(message)) => Some(message),
            _ => None,
        };
        format!("{:?}", std::iter::from_fn(next).collect::<Vec<_>>())
    }

    /// Makes every timer due.
    pub(crate) fn alarm(&self) -> Part {
        let scheduler = self.0.clone();
        Part::silent(move |ready| _ = scheduler.timers().fire(Moment(i64::MAX), ready))
    }
}

/// Runs fibers in whichever thread hands them over. Its clock stands still.
#[derive(Default)]
struct Inline(Timers);

impl Scheduler for Inline {
    fn dispatch(self: Arc<Self>, ready: Ready) {
        let mut turn = Turn::new(self, ready);
        while let Some(runnable) = turn.ready.fibers.pop_front() {
            runnable.fiber.run(runnable.outcome, &mut turn);
            if let Some(fiber) = turn.stalls.pop().and_then(|stall| stall.waiter.borrow_fiber(stall.ticket)) {
                fiber.split(&mut turn);
            }
        }
    }

    fn now(&self) -> Moment {
        Moment(0)
    }

    fn wall_clock(&self) -> i64 {
        0
    }

    fn timers(&self) -> &Timers {
        &self.0
    }

    fn collector(&self) -> &Collector {
        &Collector
    }

    fn reset_alarm(&self) {}

    fn random_seed(&self) -> u64 {
        0
    }

    fn begin_outside(&self) {}

    fn end_outside(&self) {}

    fn until(self: Arc<Self>, _: Until) -> BoxFuture<'static, ()> {
        unreachable!("a model ends when its threads do")
    }
}
