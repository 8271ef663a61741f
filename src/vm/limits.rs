//! What one engine may use, and the end of a program that uses more.
//!
//! Such an end is no throw. It goes past every handler to the outermost trap, so no program can catch it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::machine::Flow;
use super::{Machine, World};
use crate::runtime::{Context, Escape, Outcome, Turn};
use crate::value::{Error, ErrorKind, Value};

/// About 8 GiB of small fibers. A program that gets here has a loop that starts them without end.
const MAX_FIBERS: u64 = 12_000_000;

/// With so many fibers, a program that is past a limit is told that a loop may have run ahead.
const MANY_FIBERS: u64 = 1000;

/// How often in a row collecting may leave a program all but at a limit. It would do little else from then on.
const MAX_NARROW_ESCAPES: u8 = 4;

const RUNS_AHEAD: &str = "a function starts before its arguments finish, so a loop runs ahead of an argument that \
    waits, and leaves a fiber behind on each turn; wait for the argument with `seq-let`";

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// In bytes. It holds only under an allocator of [`memory`](crate::value::memory).
    pub(crate) memory: Option<usize>,
    /// Alive at once.
    pub(crate) fibers: u64,
    /// Real time, on any scheduler. It is kept by whoever waits for the program.
    pub(crate) time: Option<Duration>,
    #[cfg_attr(not(feature = "jit"), expect(dead_code))]
    pub(crate) allows_native_code: bool,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits { memory: None, fibers: MAX_FIBERS, time: None, allows_native_code: true }
    }
}

impl Limits {
    /// Whether each turn of a fiber is looked at, and not only each heartbeat.
    pub(super) fn are_tight(&self) -> bool {
        self.memory.is_some() || self.has_own_fiber_limit()
    }

    pub(super) fn has_own_fiber_limit(&self) -> bool {
        self.fibers < MAX_FIBERS
    }
}

pub(crate) fn out_of_time(limit: Duration) -> Error {
    ErrorKind::LimitExceeded
        .because(format!(
            "the program ran for longer than its time limit of {} ms",
            limit.as_secs_f64() * 1e3
        ))
        .with("limit", "time")
        .hint("look for a loop or a wait that never ends, or raise --time-limit")
}

fn too_many_fibers(limit: u64) -> Error {
    ErrorKind::LimitExceeded
        .because(format!("the program has more than {limit} fibers"))
        .with("limit", "fibers")
        .hint(RUNS_AHEAD)
}

impl World {
    /// Whether a limit has ended the program, or a job in it.
    pub(crate) fn has_overrun(&self) -> bool {
        self.overran.load(Relaxed)
    }

    /// Whether it has used no more than so many sixteenths of each limit.
    fn is_within(&self, sixteenths: u8) -> bool {
        self.live_fibers().saturating_mul(16) <= self.limits.fibers.saturating_mul(sixteenths.into())
            && self.meter.as_ref().is_none_or(|meter| meter.is_within(sixteenths))
    }

    /// Whether loops may be let run ahead in case that helps.
    pub(super) fn has_room_to_spare(&self) -> bool {
        self.is_within(8)
    }

    fn measure(&self) -> Result<(), Error> {
        if self.live_fibers() > self.limits.fibers {
            return Err(too_many_fibers(self.limits.fibers));
        }
        self.meter.as_ref().map_or(Ok(()), |meter| meter.check())
    }

    /// Garbage does not count.
    fn check_limits(&self, turn: &mut Turn) -> Result<(), Error> {
        let Err(error) = self.measure() else { return Ok(()) };
        turn.scheduler.collector().collect_all(&mut turn.ready);
        if self.is_within(15) {
            self.narrow_escapes.store(0, Relaxed);
        } else if self.measure().is_err() || self.narrow_escapes.fetch_add(1, Relaxed) >= MAX_NARROW_ESCAPES {
            self.narrow_escapes.store(0, Relaxed);
            return Err(self.blame_running_ahead(error));
        }
        Ok(())
    }

    /// Names the likely cause, if it is fibers that have used up the memory or the time.
    pub(crate) fn blame_running_ahead(&self, error: Error) -> Error {
        match self.live_fibers() {
            fibers if fibers > self.limits.fibers => error,
            fibers @ MANY_FIBERS.. => {
                error.add_hint(&format!("it has {fibers} fibers, which may be why: {RUNS_AHEAD}"))
            }
            _ => error,
        }
    }
}

impl Machine {
    /// Advances a fiber whose engine has [tight](Limits::are_tight) limits.
    #[cold]
    #[inline(never)]
    pub(super) fn advance_within_limits(&mut self, outcome: Option<Outcome>, turn: &mut Turn) -> Flow {
        let world = self.core.world.clone();
        let flow = match &world.meter {
            Some(meter) => meter.count(|| self.advance(outcome, turn)),
            None => self.advance(outcome, turn),
        };
        // Once the program is over, cleanups may wait while what it held is freed. They may not compute for long.
        if matches!(flow, Flow::Park | Flow::Yield)
            && world.root.escape().is_none()
            && !self.core.member.waiter.is_cancelled()
            && let Err(error) = world.check_limits(turn)
        {
            self.end_runaway(error.into(), &Context::current(), turn);
        }
        flow
    }

    /// Ends the program if it is past a limit. The fiber is at a heartbeat.
    pub(super) fn enforce_limits(&self, turn: &mut Turn) {
        if !self.core.member.waiter.is_cancelled()
            && let Err(error) = self.core.world.check_limits(turn)
        {
            self.end_runaway(error.into(), &self.context, turn);
        }
    }

    /// This fiber is cancelled even if it is a cleanup.
    #[cold]
    pub(super) fn end_runaway(&self, value: Value, context: &Context, turn: &mut Turn) {
        if !self.core.member.waiter.is_cancelled() {
            self.core.world.overran.store(true, Relaxed);
            let escape = Escape::Throw { value, trace: self.core.trace(self.stack.calls()).collect() };
            context.outermost_trap().spring(escape, self.core.member.scope(), &mut turn.ready);
        }
    }
}
