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
}

impl Schedule {
    pub(crate) fn of_seed(seed: u64) -> Schedule {
        Schedule { seed, ..Schedule::default() }
    }

    pub(crate) fn with_script(&self, script: Script) -> Schedule {
        Schedule { seed: self.seed, script: Some(script), jitter: self.jitter }
    }

    /// Whether fibers run from left to right, each until it waits.
    pub(crate) fn is_plain(&self) -> bool {
        self.seed == 0 && self.script.is_none()
    }
}
