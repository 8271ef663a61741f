//! What names one run of the deterministic scheduler.

use std::fmt;
use std::str::FromStr;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Schedule {
    pub(crate) seed: u64,
    /// If given, these take the place of the seed's strategy: the run keeps to the plain order except
    /// at each of them. The seed still decides random numbers and `select`. They are in order.
    pub(crate) switches: Option<Vec<Switch>>,
}

impl Schedule {
    pub(crate) fn of_seed(seed: u64) -> Schedule {
        Schedule { seed, switches: None }
    }

    /// Whether fibers run from left to right, each until it waits.
    pub(super) fn is_plain(&self) -> bool {
        self.seed == 0 && self.switches.is_none()
    }
}

/// One moment at which more than one thing could run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Decision {
    pub(crate) options: u32,
    /// The position, in the plain order, of what ran. 0 is no switch.
    pub(crate) taken: u32,
}

/// A departure from the plain order, written `decision:taken`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Switch {
    /// The decisions before this one.
    pub(crate) decision: u32,
    pub(crate) taken: u32,
}

impl fmt::Display for Switch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.decision, self.taken)
    }
}

impl FromStr for Switch {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Switch, &'static str> {
        let parse = |(decision, taken): (&str, &str)| {
            Some(Switch { decision: decision.parse().ok()?, taken: taken.parse().ok()? })
        };
        text.split_once(':')
            .and_then(parse)
            .ok_or("expected switches as a report prints them, such as 3:1,8:2")
    }
}
