//! `jaspr.random`. Every choice is made from the scheduler's random bits with 64-bit arithmetic, so a
//! seed gives the same results on every machine. All but a UUID are recorded choices, which shrink towards 0.

use fastrand::Rng;

use crate::runtime::{ChoiceKind, Turn};
use crate::value::{Value, preview};
use crate::vm::trace::Action;
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("jaspr.random.float!", 0, 0, float).quick(),
    Native::new("jaspr.random.integer!", 1, 1, integer).strict().quick(),
    Native::new("jaspr.random.pick!", 1, 1, pick).strict().quick(),
    Native::new("jaspr.random.shuffle!", 1, 1, shuffle).strict(),
    Native::new("jaspr.random.uuid!", 0, 0, uuid).quick(),
];

/// Any number below `bound`, which is not 0, with equal chances.
fn sample(random: &mut Rng, bound: u64) -> u64 {
    // Draws from the incomplete last round of `bound` would favour small results.
    let fair = u64::MAX - u64::MAX % bound;
    loop {
        let bits = random.u64(..);
        if bits < fair {
            return bits % bound;
        }
    }
}

fn below(turn: &mut Turn, bound: u64) -> u64 {
    turn.choose(ChoiceKind::Draw, bound, |random| sample(random, bound))
}

/// Any number from 0 that is below 1. A trace shows it.
pub(in crate::library) fn fraction(call: &mut Call) -> f64 {
    let steps = 1u64 << f64::MANTISSA_DIGITS;
    let taken = call.turn_for_chance().choose(ChoiceKind::Draw, steps, |random| random.u64(..) % steps);
    let number = taken as f64 / steps as f64;
    call.record(|| Action::Drew { value: preview(&number.into()) });
    number
}

/// Gives `value`, and shows it in a trace.
fn drawn(call: &Call, value: Value) -> NativeResult {
    call.record(|| Action::Drew { value: preview(&value) });
    Ok(value)
}

fn float(call: &mut Call) -> NativeResult {
    Ok(fraction(call).into())
}

fn integer(call: &mut Call) -> NativeResult {
    match call.value(0)?.as_integer() {
        Some(bound @ 1..) => {
            let number = below(call.turn_for_chance(), bound as u64) as i64;
            drawn(call, number.into())
        }
        _ => Err(call.expected(0, "a whole number from 1 up that fits 64 bits").into()),
    }
}

fn pick(call: &mut Call) -> NativeResult {
    let length = call.array(0)?.len();
    let index = below(call.turn_for_chance(), length.max(1) as u64) as usize;
    drawn(
        call,
        call.array(0)?.get(index).cloned().ok_or_else(|| call.expected(0, "an array that is not empty"))?,
    )
}

fn shuffle(call: &mut Call) -> NativeResult {
    let mut elements = call.array(0)?.to_vec();
    for last in (1..elements.len()).rev() {
        // A draw of 0 leaves the element where it is, so that a shuffle shrinks to the order that it was given.
        let bound = last as u64 + 1;
        let distance = call
            .turn_for_chance()
            .choose(ChoiceKind::Draw, bound, |random| bound - 1 - sample(random, bound));
        elements.swap(last, last - distance as usize);
    }
    drawn(call, elements.into())
}

/// RFC 9562 fixes four bits as the version, 4, and two as the variant.
fn uuid(call: &mut Call) -> NativeResult {
    let high = call.turn_for_chance().random_bits() & !0xF000 | 0x4000;
    let low = call.turn_for_chance().random_bits() >> 2 | 1 << 63;
    let digits = format!("{high:016x}{low:016x}");
    Ok([0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-").into())
}
