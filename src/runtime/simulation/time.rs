//! The clock of I/O tasks: tokio's in the real world, and the virtual one under `--simulate`.
//!
//! Each item is used as its namesake in `tokio::time` is. The real side adds no allocation.

use std::ops::{Add, Sub};
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use futures::future::Either;
use futures::{FutureExt, TryFutureExt};

use super::Simulation;
use super::alarms::AlarmKey;
use crate::runtime::Moment;
use crate::runtime::seeded::EPOCH;

/// Stands for the first moment of every simulation. Only differences from it are ever seen.
static ORIGIN: LazyLock<tokio::time::Instant> = LazyLock::new(tokio::time::Instant::now);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Instant(tokio::time::Instant);

impl Instant {
    #[inline]
    pub(crate) fn now() -> Instant {
        Simulation::current().map_or_else(|| Instant(tokio::time::Instant::now()), |it| Instant::at(it.now()))
    }

    pub(crate) fn elapsed(self) -> Duration {
        Instant::now() - self
    }

    fn at(moment: Moment) -> Instant {
        Instant(*ORIGIN + moment.since_start())
    }

    fn moment(self) -> Moment {
        Moment(0).plus(self.0 - *ORIGIN)
    }
}

impl Add<Duration> for Instant {
    type Output = Instant;

    fn add(self, duration: Duration) -> Instant {
        Instant(self.0 + duration)
    }
}

/// Zero if the other is later.
impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Instant) -> Duration {
        self.0 - earlier.0
    }
}

/// The time of day.
pub(crate) fn system_time() -> SystemTime {
    let start = || SystemTime::UNIX_EPOCH + Duration::from_millis(EPOCH.unsigned_abs());
    Simulation::current().map_or_else(SystemTime::now, |it| start() + it.now().since_start())
}

impl Moment {
    pub(crate) fn plus(self, duration: Duration) -> Moment {
        Moment(self.0.saturating_add(duration.as_nanos().try_into().unwrap_or(i64::MAX)))
    }
}

pub(crate) type Sleep = Either<tokio::time::Sleep, VirtualSleep>;

#[inline]
pub(crate) fn sleep(duration: Duration) -> Sleep {
    match Simulation::current() {
        None => Either::Left(tokio::time::sleep(duration)),
        Some(simulation) => Either::Right(VirtualSleep::new(simulation, duration)),
    }
}

pub(crate) fn sleep_until(deadline: Instant) -> Sleep {
    match Simulation::current() {
        None => Either::Left(tokio::time::sleep_until(deadline.0)),
        Some(_) => sleep(deadline - Instant::now()),
    }
}

/// Makes `sleep` end at `deadline`, whether or not it has ended.
#[inline]
pub(crate) fn reset(sleep: Pin<&mut Sleep>, deadline: Instant) {
    match sleep.as_pin_mut() {
        Either::Left(real) if real.deadline() != deadline.0 => real.reset(deadline.0),
        Either::Left(_) => {}
        Either::Right(simulated) => simulated.get_mut().reset(deadline.moment()),
    }
}

#[derive(Debug)]
pub(crate) struct Elapsed;

#[inline]
pub(crate) fn timeout<F: Future>(
    duration: Duration,
    future: F,
) -> impl Future<Output = Result<F::Output, Elapsed>> {
    let Some(simulation) = Simulation::current() else {
        return Either::Left(tokio::time::timeout(duration, future).map_err(|_| Elapsed));
    };
    let race = futures::future::select(Box::pin(future), VirtualSleep::new(simulation, duration));
    Either::Right(
        race.map(|first| if let Either::Left((output, _)) = first { Ok(output) } else { Err(Elapsed) }),
    )
}

pub(crate) struct VirtualSleep {
    simulation: Arc<Simulation>,
    deadline: Moment,
    key: Option<AlarmKey>,
    may_idle: bool,
}

impl VirtualSleep {
    fn new(simulation: Arc<Simulation>, duration: Duration) -> VirtualSleep {
        VirtualSleep { deadline: simulation.now().plus(duration), simulation, key: None, may_idle: true }
    }

    /// One for an operation that is under way. However many a task has in a row, the run waits for them.
    pub(super) fn of_operation(simulation: Arc<Simulation>, deadline: Moment) -> VirtualSleep {
        VirtualSleep { simulation, deadline, key: None, may_idle: false }
    }

    fn reset(&mut self, deadline: Moment) {
        if std::mem::replace(&mut self.deadline, deadline) != deadline {
            self.clear();
        }
    }

    fn clear(&mut self) {
        self.key.take().into_iter().for_each(|key| self.simulation.clear_alarm(key));
    }
}

impl Future for VirtualSleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<()> {
        if self.simulation.now() < self.deadline {
            self.key =
                Some(self.simulation.set_alarm(self.key, self.deadline, self.may_idle, context.waker()));
            return Poll::Pending;
        }
        if self.key.is_some() && self.may_idle {
            self.simulation.note_firing();
        }
        self.clear();
        Poll::Ready(())
    }
}

impl Drop for VirtualSleep {
    fn drop(&mut self) {
        self.clear();
    }
}
