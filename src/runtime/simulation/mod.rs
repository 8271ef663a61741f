//! The world outside a program under `--simulate`: hosts, their I/O tasks, and what goes wrong for them.
//!
//! A [`Simulation`] belongs to one seeded scheduler, and so to one engine. While that scheduler runs, it is the thread's
//! *current* simulation. That is how [`spawn`], the functions of [`time`] and [`Host::current`] know which world they are
//! in, wherever they are called from. design/simulation.md has the overview.

mod alarms;
mod host;
mod tasks;
pub(crate) mod time;

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;

use self::alarms::Alarms;
use self::host::Machines;
pub(crate) use self::host::{Host, HostPart, MAIN_HOST};
pub(super) use self::tasks::Task;
use self::tasks::Tasks;
pub(crate) use self::tasks::{TaskSet, consume_budget, spawn, yield_now};
use super::choices::Choices;
use super::{Choice, FiberId, Moment, Schedule};
use crate::value::{Error, ErrorKind, Place};

/// Tells the random numbers of faults from the strategy's and the program's.
const STREAM: u64 = 0xA24B_AED4_963E_E407;

thread_local! {
    static CURRENT: RefCell<Option<Arc<Simulation>>> = const { RefCell::new(None) };
}

/// Only the thread that runs the scheduler uses it, so no lock is ever contended.
pub(crate) struct Simulation {
    now: AtomicI64,
    /// The steps that fibers have taken.
    fiber_steps: AtomicU64,
    tasks: Tasks,
    alarms: Mutex<Alarms>,
    machines: Mutex<Machines>,
    /// Apart from the fibers' choices, which are lent to the running fiber.
    choices: Mutex<Choices>,
    faults: Mutex<Faults>,
    observer: OnceLock<Box<dyn Fn(Note) + Send + Sync>>,
    /// The latest call that may begin I/O. It is kept only for an observer.
    cause: Mutex<Option<Arc<Cause>>>,
}

/// The settings of `jaspr.sim.faults!`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Faults {
    /// The longest that a message or an operation of a disk is delayed.
    pub(crate) delay: Duration,
    /// The chance that to send breaks a connection.
    pub(crate) reset: f64,
    /// The chance that a write to a disk fails.
    pub(crate) disk_error: f64,
}

/// The call that some I/O goes back to.
pub(crate) struct Cause {
    pub(crate) fiber: FiberId,
    /// Its place, and then its callers.
    pub(crate) places: Vec<Place>,
}

/// Something for a timeline.
pub(crate) struct Note {
    pub(crate) host: Arc<str>,
    pub(crate) cause: Arc<Cause>,
    pub(crate) at: Moment,
    pub(crate) kind: NoteKind,
    pub(crate) description: String,
}

pub(crate) enum NoteKind {
    Io,
    Fault,
    /// Bytes have come from the host of this name.
    Message(Arc<str>),
}

/// While this exists, its simulation is the thread's current one.
pub(super) struct Entered(Option<Arc<Simulation>>);

impl Drop for Entered {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}

impl Simulation {
    pub(super) fn new(schedule: &Schedule) -> Arc<Simulation> {
        let mut choices = Choices::new(schedule.seed.wrapping_add(1).wrapping_mul(STREAM));
        schedule.script.iter().for_each(|script| choices.follow(script.clone()));
        let (now, fiber_steps, tasks, alarms, machines, faults, observer, cause) = Default::default();
        let choices = Mutex::new(choices);
        Arc::new(Simulation { now, fiber_steps, tasks, alarms, machines, choices, faults, observer, cause })
    }

    /// None in the real world.
    #[inline]
    pub(crate) fn current() -> Option<Arc<Simulation>> {
        CURRENT.try_with(|current| current.borrow().clone()).ok()?
    }

    /// Fails under `--simulate`. `what` is the subject of a sentence, such as "a child process".
    pub(crate) fn refuse(what: &str) -> Result<(), Error> {
        if Simulation::current().is_none() {
            return Ok(());
        }
        let error = ErrorKind::NotAllowed.because(format!("{what} cannot be simulated"));
        Err(error.hint("give the code a stand-in for it, or leave out --simulate"))
    }

    pub(super) fn enter(self: &Arc<Self>) -> Entered {
        Entered(CURRENT.replace(Some(self.clone())))
    }

    pub(crate) fn now(&self) -> Moment {
        Moment(self.now.load(Relaxed))
    }

    pub(super) fn advance_to(&self, moment: Moment) {
        self.now.fetch_max(moment.0, Relaxed);
    }

    pub(crate) fn set_faults(&self, faults: Faults) {
        *self.faults.lock() = faults;
    }

    pub(super) fn begin_log(&self) {
        self.choices.lock().begin_log();
    }

    pub(super) fn log(&self) -> Option<Vec<Choice>> {
        self.choices.lock().log().map(Vec::from)
    }

    pub(super) fn unfollowed(&self, kind: super::ChoiceKind) -> Vec<String> {
        self.choices.lock().unfollowed(kind)
    }

    /// Has `observer` told of I/O and faults. Nothing has run yet.
    pub(crate) fn observe(&self, observer: impl Fn(Note) + Send + Sync + 'static) {
        self.observer.get_or_init(|| Box::new(observer));
    }

    pub(crate) fn is_observed(&self) -> bool {
        self.observer.get().is_some()
    }

    /// Says which call the running fiber is about to make.
    pub(crate) fn note_cause(&self, cause: Cause) {
        *self.cause.lock() = Some(Arc::new(cause));
    }

    /// That of the running task, or else of the running fiber.
    pub(crate) fn cause(&self) -> Option<Arc<Cause>> {
        self.observer.get()?;
        self.tasks.running().map_or_else(|| self.cause.lock().clone(), |task| task.cause.clone())
    }

    /// Drops all that is left of the hosts, which hold the engine as it holds them.
    pub(crate) fn end(self: &Arc<Self>) {
        let _entered = self.enter();
        self.tasks.drop_all(|_| true);
        let machines = std::mem::take(&mut *self.machines.lock());
        machines.dismantle();
        let alarms = std::mem::take(&mut *self.alarms.lock());
        drop(alarms);
    }
}
