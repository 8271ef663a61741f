//! How a seed decides what runs next.
//!
//! Even seeds pick uniformly at each step. Odd seeds use PCT (Burckhardt, Kothari, Musuvathi and
//! Nagarakatte, ASPLOS 2010): each fiber has a random priority, the highest runs, and at d - 1 random steps
//! the running one drops to the bottom. With n fibers and k steps, one run finds a given bug that needs
//! d ordering constraints with probability at least 1 / (n k^(d-1)). Neither d nor k is known beforehand,
//! so the seed picks them too.

use fastrand::Rng;

use super::{Schedule, Switch};
use crate::runtime::FiberId;

/// The greatest d that is tried. Nearly all known bugs need 3 or fewer.
const MAX_DEPTH: u32 = 4;

/// The guesses at k, as powers of two.
const LENGTH_EXPONENTS: std::ops::RangeInclusive<u32> = 3..=10;

/// Tells the strategy's random numbers from those that the program gets for the same seed.
const STREAM: u64 = 0x9E37_79B9_7F4A_7C15;

pub(super) enum Strategy {
    /// The plain order but for these, the next one last.
    Script(Vec<Switch>),
    Uniform(Rng),
    Priorities(Priorities),
}

impl Strategy {
    pub(super) fn of(schedule: &Schedule) -> Strategy {
        let random = Rng::with_seed(schedule.seed.wrapping_mul(STREAM));
        match (&schedule.switches, schedule.seed) {
            (Some(switches), _) => Strategy::Script(switches.iter().rev().copied().collect()),
            (None, 0) => Strategy::Script(Vec::new()),
            (None, seed) if seed.is_multiple_of(2) => Strategy::Uniform(random),
            (None, _) => Strategy::Priorities(Priorities::new(random)),
        }
    }
}

pub(super) struct Priorities {
    random: Rng,
    salt: u64,
    /// The decisions at which the running fiber drops.
    change_points: Vec<u32>,
    /// The earliest to drop is first, and is the highest of them.
    dropped: Vec<FiberId>,
}

impl Priorities {
    fn new(mut random: Rng) -> Priorities {
        let length = 1 << random.u32(LENGTH_EXPONENTS);
        let change_points = (0..random.u32(..MAX_DEPTH)).map(|_| random.u32(..length)).collect();
        Priorities { salt: random.u64(..), random, change_points, dropped: Vec::new() }
    }

    /// Lower runs first. Those that have not dropped have 32 bits. A timer has no identity and draws anew.
    pub(super) fn rank(&mut self, fiber: Option<FiberId>) -> u64 {
        let Some(fiber) = fiber else { return self.random.u32(..).into() };
        match self.dropped.iter().rposition(|dropped| *dropped == fiber) {
            Some(position) => (1 << 32) + position as u64,
            None => Rng::with_seed(self.salt ^ fiber.0.wrapping_mul(STREAM)).u32(..).into(),
        }
    }

    /// Notes that `fiber` runs at this decision.
    pub(super) fn note(&mut self, decision: u32, fiber: Option<FiberId>) {
        if self.change_points.contains(&decision) {
            self.dropped.extend(fiber);
        }
    }
}
