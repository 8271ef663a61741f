//! Late timers and stalled fibers, for `--jitter`.
//!
//! Some bugs need one long stall among steps that are all on time, and others need every timer to be late. So the seed
//! first picks how often each is delayed.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::agenda::{Item, Work};
use crate::runtime::choices::Choices;
use crate::runtime::wait_list::Serial;
use crate::runtime::{ChoiceKind, Moment};

const STALL_CHANCES: [f32; 4] = [0.0, 1.0 / 128.0, 1.0 / 16.0, 1.0 / 4.0];
const LATENESS_CHANCES: [f32; 4] = [0.0, 1.0 / 16.0, 1.0 / 2.0, 1.0];

/// Tells these random numbers from the strategy's and the program's.
const STREAM: u64 = 0xD1B5_4A32_D192_ED03;

const NANOSECONDS_PER_MICROSECOND: i64 = 1000;

pub(super) struct Jitter {
    /// In microseconds.
    longest: u64,
    random: Rng,
    stall_chance: f32,
    lateness_chance: f32,
    /// By the moment at which each is let go.
    held: BTreeMap<(Moment, Serial), Item>,
    held_fibers: usize,
    next: Serial,
}

impl Jitter {
    /// None if nothing can be delayed.
    pub(super) fn new(seed: u64, longest: Duration) -> Option<Jitter> {
        let longest = longest.as_micros().min((i64::MAX / NANOSECONDS_PER_MICROSECOND) as u128) as u64;
        let mut random = Rng::with_seed(seed.wrapping_mul(STREAM));
        let [stall_chance, lateness_chance] =
            [STALL_CHANCES, LATENESS_CHANCES].map(|chances| chances[random.u32(..4) as usize]);
        let (held, held_fibers, next) = Default::default();
        (longest > 0).then_some(Jitter {
            longest,
            random,
            stall_chance,
            lateness_chance,
            held,
            held_fibers,
            next,
        })
    }

    /// Gives `item` back unless it is held. It is a timer that is due, or a fiber that is about to have an effect.
    pub(super) fn pass(&mut self, item: Item, now: Moment, choices: &mut Choices) -> Option<Item> {
        let chance = if item.is_timer() { self.lateness_chance } else { self.stall_chance };
        let sample = |_: &mut Rng| match self.random.f32() < chance {
            false => 0,
            // The longest delay is the likeliest to show a bug.
            true if self.random.bool() => self.longest,
            true => self.random.u64(1..=self.longest),
        };
        let delay =
            choices.choose(ChoiceKind::Delay, self.longest + 1, sample) as i64 * NANOSECONDS_PER_MICROSECOND;
        if delay == 0 {
            return Some(item);
        }
        // It is told now, since the run may end before the delay does.
        match &item.work {
            Work::Fiber(runnable) => runnable.fiber.note_delay(now, delay),
            Work::Timer(offer) => offer.look_at_fiber(|fiber| fiber.note_delay(now, delay)),
            Work::Task(_) => {}
        }
        self.held_fibers += usize::from(!item.is_timer());
        self.held.insert((Moment(now.0.saturating_add(delay)), self.next.advance()), item);
        None
    }

    pub(super) fn next_release(&self) -> Option<Moment> {
        self.held.keys().next().map(|(moment, _)| *moment)
    }

    pub(super) fn take_due(&mut self, now: Moment) -> Option<Item> {
        let item = self.held.first_entry().filter(|first| first.key().0 <= now)?.remove();
        self.held_fibers -= usize::from(!item.is_timer());
        Some(item)
    }

    /// Whether a fiber is held that would otherwise be running.
    pub(super) fn holds_a_fiber(&self) -> bool {
        self.held_fibers > 0
    }
}
