//! How a seed decides what runs next.
//!
//! No strategy finds every kind of bug soonest, so seeds take turns at them. One picks uniformly at each step, and
//! one is in `sites.rs`. The third is PCT (Burckhardt, Kothari, Musuvathi and Nagarakatte, ASPLOS 2010):
//! each fiber has a random priority, the highest runs, and at d - 1 random steps
//! the running one drops to the bottom. With n fibers and k steps, one run finds a given bug that needs
//! d ordering constraints with probability at least 1 / (n k^(d-1)). Neither d nor k is known beforehand,
//! so the seed picks them too.

use fastrand::Rng;

use super::Schedule;
use super::sites::Sites;
use crate::runtime::FiberId;

/// The greatest d that is tried. Nearly all known bugs need 3 or fewer.
const MAX_DEPTH: u32 = 4;

/// The guesses at k, as powers of two.
const LENGTH_EXPONENTS: std::ops::RangeInclusive<u32> = 3..=10;

/// Tells the strategy's random numbers from those that the program gets for the same seed.
const STREAM: u64 = 0x9E37_79B9_7F4A_7C15;

pub(super) enum Strategy {
    /// The plain order, but for a script's switches.
    Plain,
    /// Effects in the order of these sites, the next one last, and then the plain order.
    Guided(Vec<u64>),
    Uniform(Rng),
    Priorities(Priorities),
    Sites(Box<Sites>),
}

impl Strategy {
    pub(super) fn of(schedule: &Schedule) -> Strategy {
        let random = Rng::with_seed(schedule.seed.wrapping_mul(STREAM));
        let sites = |restlessness| Strategy::Sites(Box::new(Sites::new(random.clone(), restlessness)));
        match schedule.seed % 10 {
            _ if schedule.is_plain() || schedule.script.is_some() => Strategy::Plain,
            0 | 4 => Strategy::Uniform(random),
            1 | 5 => Strategy::Priorities(Priorities::new(random)),
            2 | 3 | 6 | 8 => sites(0.0),
            7 => sites(0.125),
            _ => sites(1.0),
        }
    }
}

pub(super) struct Priorities {
    random: Rng,
    salt: u64,
    decided: u32,
    /// The decisions at which the running fiber drops.
    change_points: Vec<u32>,
    /// The earliest to drop is first, and is the highest of them.
    dropped: Vec<FiberId>,
}

impl Priorities {
    fn new(mut random: Rng) -> Priorities {
        let length = 1 << random.u32(LENGTH_EXPONENTS);
        let change_points = (0..random.u32(..MAX_DEPTH)).map(|_| random.u32(..length)).collect();
        Priorities { salt: random.u64(..), random, decided: 0, change_points, dropped: Vec::new() }
    }

    /// Lower runs first. Those that have not dropped have 32 bits. A timer has no identity and draws anew.
    pub(super) fn rank(&mut self, fiber: Option<FiberId>) -> u64 {
        let Some(fiber) = fiber else { return self.random.u32(..).into() };
        match self.dropped.iter().rposition(|dropped| *dropped == fiber) {
            Some(position) => (1 << 32) + position as u64,
            None => Rng::with_seed(self.salt ^ fiber.0.wrapping_mul(STREAM)).u32(..).into(),
        }
    }

    /// Notes that `fiber` runs at the next decision.
    pub(super) fn note(&mut self, fiber: Option<FiberId>) {
        if self.change_points.contains(&self.decided) {
            self.dropped.extend(fiber);
        }
        self.decided = self.decided.saturating_add(1);
    }
}
