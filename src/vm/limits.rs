//! What one engine may use, and the end of a program that uses more.
//!
//! Such an end is no throw. It goes past every handler to the outermost trap, so no program can catch it.

use super::Machine;
use crate::runtime::{Escape, Turn};
use crate::value::{Error, ErrorKind};

/// About 8 GiB of small fibers. A program that gets here has a loop that starts them without end.
const MAX_FIBERS: u64 = 12_000_000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// Alive at once.
    pub(crate) fibers: u64,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits { fibers: MAX_FIBERS }
    }
}

fn too_many_fibers(limit: u64) -> Error {
    ErrorKind::LimitExceeded
        .because(format!("the program has more than {limit} fibers"))
        .hint("a function starts before its arguments finish, so a loop runs ahead of an argument that waits; wait for it with `seq-let`")
}

impl Machine {
    /// Ends the program if it is past a limit. The fiber is not running.
    pub(super) fn enforce_limits(&self, turn: &mut Turn) {
        let world = &self.core.world;
        if world.live_fibers() > world.limits.fibers {
            self.end_runaway_program(too_many_fibers(world.limits.fibers), turn);
        }
    }

    #[cold]
    fn end_runaway_program(&self, error: Error, turn: &mut Turn) {
        let escape =
            Escape::Throw { value: error.into(), trace: self.core.trace(self.stack.calls()).collect() };
        let context = self.context.as_ref().expect("a suspended fiber holds its context");
        self.core.world.program_of(context).spring(escape, self.core.member.scope(), &mut turn.ready);
    }
}
