//! A proof finds no garbage in a cycle that another thread is going round.

use crate::runtime::heap::Held;
use crate::runtime::rig::*;

/// Enough for a thread to move between any two of the collector's readings.
const PREEMPTIONS: usize = 4;

fn race_with_hops(length: usize, start: usize, hops: usize, lets_go: bool) -> String {
    let held = Held::in_ring(length, start);
    let candidate = held.candidate();
    let hopper =
        loom::thread::spawn(move || Some((0..hops).fold(held, |held, _| held.hop())).filter(|_| !lets_go));
    let is_garbage = candidate.proves_garbage();
    let _held_to_the_end = hopper.join().unwrap();
    if is_garbage { "garbage" } else { "alive" }.into()
}

#[test]
fn a_thread_that_hops_round_a_cycle_keeps_it_alive() {
    for (length, start, hops) in [(2, 0, 3), (2, 1, 4), (3, 1, 2)] {
        assert_endings_within(PREEMPTIONS, &["alive"], move |_| race_with_hops(length, start, hops, false));
    }
}

#[test]
fn a_cycle_that_is_let_go_of_is_garbage() {
    assert_endings(&["alive", "garbage"], |_| race_with_hops(2, 0, 2, true));
}
