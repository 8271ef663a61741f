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

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// In bytes. It holds only under an allocator of [`memory`](crate::value::memory).
    pub(crate) memory: Option<usize>,
    /// Alive at once.
    pub(crate) fibers: u64,
    /// Real time, on any scheduler. It is kept by whoever waits for the program.
    pub(crate) time: Option<Duration>,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits { memory: None, fibers: MAX_FIBERS, time: None }
    }
}

impl Limits {
    /// Whether each turn of a fiber is looked at, and not only each heartbeat.
    pub(super) fn are_tight(&self) -> bool {
        self.memory.is_some() || self.fibers < MAX_FIBERS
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
        .hint("a function starts before its arguments finish, so a loop runs ahead of an argument that waits; wait for it with `seq-let`")
}

impl World {
    /// Whether a limit has ended the program, or a job in it.
    pub(crate) fn has_overrun(&self) -> bool {
        self.overran.load(Relaxed)
    }

    fn check_limits(&self) -> Result<(), Error> {
        if self.live_fibers() > self.limits.fibers {
            return Err(too_many_fibers(self.limits.fibers));
        }
        self.meter.as_ref().map_or(Ok(()), |meter| meter.check())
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
            && let Err(error) = world.check_limits()
        {
            self.end_runaway(error.into(), &Context::current(), turn);
        }
        flow
    }

    /// Ends the program if it is past a limit. The fiber is at a heartbeat.
    pub(super) fn enforce_limits(&self, turn: &mut Turn) {
        if let (Err(error), Some(context)) = (self.core.world.check_limits(), &self.context) {
            self.end_runaway(error.into(), context, turn);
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
