//! How many calls a run of `jaspr eval --explore` may make before it counts as endless.
//!
//! A long computation must be able to finish, and yet a thousand endless runs must not take a thousand
//! times as long as one. So the allowance falls as runs use it up. It changes only between rounds of
//! seeds, which makes the outcomes the same on any number of threads.

use std::ops::RangeInclusive;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// While nothing has been endless: about a second, and 6.4 on the virtual clock.
const MOST_CALLS: u64 = 64_000_000;

const LEAST_CALLS: u64 = 100_000;

/// A run may always be so many times as long as the longest that has ended.
const MARGIN: u64 = 16;

#[derive(Default)]
pub(crate) struct Allowance {
    endless_runs: AtomicU64,
    longest_run: AtomicU64,
}

impl Allowance {
    /// For each run of the next round.
    pub(crate) fn calls(&self) -> u64 {
        let share = MOST_CALLS / self.endless_runs.load(Relaxed).max(1).saturating_pow(3);
        share.max(self.longest_run.load(Relaxed).saturating_mul(MARGIN)).clamp(LEAST_CALLS, MOST_CALLS)
    }

    pub(crate) fn note_endless(&self) {
        self.endless_runs.fetch_add(1, Relaxed);
    }

    pub(crate) fn note_ended(&self, calls: u64) {
        self.longest_run.fetch_max(calls, Relaxed);
    }
}

/// `seeds` in stretches of 2, 4, 8 and so on.
pub(crate) fn rounds(seeds: RangeInclusive<u64>) -> impl Iterator<Item = RangeInclusive<u64>> {
    let (first, last) = seeds.into_inner();
    let round = move |start: u64| start..=start.saturating_add(start - first).saturating_add(1).min(last);
    std::iter::successors(Some(round(first)), move |before| {
        (*before.end() < last).then(|| round(before.end() + 1))
    })
}
