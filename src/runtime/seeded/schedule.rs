//! What names one run of the deterministic scheduler.

use std::time::Duration;

use crate::runtime::Script;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Schedule {
    pub(crate) seed: u64,
    /// If given, it takes the place of the seed's strategy.
    pub(crate) script: Option<Script>,
    /// The most that a timer may be late, or a fiber stall before an effect.
    pub(crate) jitter: Duration,
    /// Whether the world outside is simulated.
    pub(crate) simulates: bool,
}

impl Schedule {
    pub(crate) fn of_seed(seed: u64) -> Schedule {
        Schedule { seed, ..Schedule::default() }
    }

    pub(crate) fn with_script(&self, script: Script) -> Schedule {
        Schedule { script: Some(script), ..*self }
    }

    /// Whether fibers run from left to right, each until it waits.
    pub(crate) fn is_plain(&self) -> bool {
        self.seed == 0 && self.script.is_none()
    }
}
