//! `jaspr.random`. Every choice is made from the scheduler's random bits with 64-bit arithmetic, so a
//! seed gives the same results on every machine.

use crate::runtime::Turn;
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("jaspr.random.float!", 0, 0, |call| Ok(fraction(call).into())).quick(),
    Native::new("jaspr.random.integer!", 1, 1, integer).strict().quick(),
    Native::new("jaspr.random.pick!", 1, 1, pick).strict().quick(),
    Native::new("jaspr.random.shuffle!", 1, 1, shuffle).strict(),
    Native::new("jaspr.random.uuid!", 0, 0, uuid).quick(),
];

/// Any number below `bound`, which is not 0, with equal chances.
fn below(turn: &mut Turn, bound: u64) -> u64 {
    // Draws from the incomplete last round of `bound` would favour small results.
    let fair = u64::MAX - u64::MAX % bound;
    loop {
        let bits = turn.random_bits();
        if bits < fair {
            return bits % bound;
        }
    }
}

/// Any number from 0 that is below 1.
pub(in crate::library) fn fraction(call: &mut Call) -> f64 {
    let steps = 1u64 << f64::MANTISSA_DIGITS;
    (call.turn_for_chance().random_bits() % steps) as f64 / steps as f64
}

fn integer(call: &mut Call) -> NativeResult {
    match call.value(0)?.as_integer() {
        Some(bound @ 1..) => Ok((below(call.turn_for_chance(), bound as u64) as i64).into()),
        _ => Err(call.expected(0, "a whole number from 1 up that fits 64 bits").into()),
    }
}

fn pick(call: &mut Call) -> NativeResult {
    let length = call.array(0)?.len();
    let index = below(call.turn_for_chance(), length.max(1) as u64) as usize;
    call.array(0)?.get(index).cloned().ok_or_else(|| call.expected(0, "an array that is not empty").into())
}

fn shuffle(call: &mut Call) -> NativeResult {
    let mut elements = call.array(0)?.to_vec();
    for last in (1..elements.len()).rev() {
        elements.swap(last, below(call.turn_for_chance(), last as u64 + 1) as usize);
    }
    Ok(elements.into())
}

/// RFC 9562 fixes four bits as the version, 4, and two as the variant.
fn uuid(call: &mut Call) -> NativeResult {
    let high = call.turn_for_chance().random_bits() & !0xF000 | 0x4000;
    let low = call.turn_for_chance().random_bits() >> 2 | 1 << 63;
    let digits = format!("{high:016x}{low:016x}");
    Ok([0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-").into())
}
