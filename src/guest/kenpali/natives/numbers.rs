//! Arithmetic on 64-bit floats, and comparison.

use std::cmp::Ordering;

use hashbrown::HashSet;

use super::errors::wrong_argument;
use super::types::type_of;
use super::{quick, sized};
use crate::value::{Value, equal};
use crate::vm::{Call, Interrupt, Native, NativeResult, Shortcut};

/// Up to here every whole number is a float, so integer arithmetic gives what floats would.
const EXACT: u64 = 1 << 53;

/// A native of one or two numbers, for which `$compute` has an answer unless one is no number.
macro_rules! arithmetic {
    ($name:literal, |$n:ident| $compute:expr) => {{
        fn compute($n: &Value) -> Option<Value> {
            $compute
        }
        quick($name, 1, |call| compute(call.argument(0)).ok_or_else(|| no_number(call)))
            .with_shortcut(Shortcut::One(compute))
    }};
    ($name:literal, |$a:ident, $b:ident| $compute:expr) => {{
        fn compute($a: &Value, $b: &Value) -> Option<Value> {
            $compute
        }
        quick($name, 2, |call| compute(call.argument(0), call.argument(1)).ok_or_else(|| no_number(call)))
            .with_shortcut(Shortcut::Two(compute))
    }};
}

macro_rules! comparison {
    ($name:literal, $holds:path) => {
        sized($name, 2, |call| Ok(order(call.argument(0), call.argument(1))?.is_some_and($holds).into()))
            .with_shortcut(Shortcut::Two(|a, b| Some(order_of_numbers(a, b)?.is_some_and($holds).into())))
    };
}

pub(super) static NATIVES: &[Native] = &[
    arithmetic!("%add", |a, b| mostly_whole(a, b, i64::checked_add, |a, b| a + b)),
    arithmetic!("%subtract", |a, b| mostly_whole(a, b, i64::checked_sub, |a, b| a - b)),
    arithmetic!("%multiply", |a, b| mostly_whole(a, b, i64::checked_mul, |a, b| a * b)),
    arithmetic!("%divide", |a, b| Some((a.as_double()? / b.as_double()?).into())),
    arithmetic!("%quotient", |a, b| Some((a.as_double()? / b.as_double()?).floor().into())),
    arithmetic!("%remainder", |a, b| crate::value::number::modulo(a, b)),
    arithmetic!("%is-divisible", |a, b| Some((a.as_double()? % b.as_double()? == 0.0).into())),
    arithmetic!("%negative", |n| Some((-n.as_double()?).into())),
    arithmetic!("%absolute", |n| Some(n.as_double()?.abs().into())),
    arithmetic!("%up", |n| mostly_whole(n, &Value::Integer(1), i64::checked_add, |a, b| a + b)),
    arithmetic!("%down", |n| mostly_whole(n, &Value::Integer(1), i64::checked_sub, |a, b| a - b)),
    sized("%equals", 2, |call| Ok(equal(call.resolved(0)?, call.resolved(1)?).into())).with_shortcut(
        Shortcut::Two(|a, b| (!a.is_counted() || !b.is_counted()).then(|| equal(a, b).into())),
    ),
    comparison!("%is-less", Ordering::is_lt),
    comparison!("%is-at-most", Ordering::is_le),
    comparison!("%is-more", Ordering::is_gt),
    comparison!("%is-at-least", Ordering::is_ge),
];

#[inline(always)]
fn mostly_whole(
    a: &Value,
    b: &Value,
    exact: fn(i64, i64) -> Option<i64>,
    rounded: fn(f64, f64) -> f64,
) -> Option<Value> {
    if let (Value::Integer(a), Value::Integer(b)) = (a, b)
        && let Some(whole) = exact(*a, *b).filter(|whole| whole.unsigned_abs() <= EXACT)
    {
        return Some(Value::Integer(whole));
    }
    Some(rounded(a.as_double()?, b.as_double()?).into())
}

#[cold]
fn no_number(call: &Call) -> Interrupt {
    let position = if call.argument(0).as_double().is_none() { 0 } else { call.count() - 1 };
    wrong_argument(call.argument(position), "Number")
}

/// None unless both are numbers, and within that none for `NaN`.
#[inline(always)]
fn order_of_numbers(a: &Value, b: &Value) -> Option<Option<Ordering>> {
    match (a, b) {
        (Value::Integer(a), Value::Integer(b)) => Some(Some(a.cmp(b))),
        _ => Some(a.as_double()?.partial_cmp(&b.as_double()?)),
    }
}

/// Looks only as far as the first difference.
fn order<'a>(mut a: &'a Value, mut b: &'a Value) -> NativeResult<Option<Ordering>> {
    // Arrays that meet a second time were equal the first, and values that share parts can be astronomical.
    let (mut path, mut met) = (Vec::new(), HashSet::new());
    loop {
        let order = match type_of(a) {
            kind @ ("Number" | "String" | "Boolean" | "Array") if type_of(b) != kind => {
                return Err(wrong_argument(b, kind));
            }
            "Number" => order_of_numbers(a, b).flatten(),
            "String" => Some(a.as_str().cmp(&b.as_str())),
            "Boolean" => Some(a.is_truthy().cmp(&b.is_truthy())),
            "Array" => {
                let arrays = a.as_array().zip(b.as_array());
                let new = arrays.filter(|(a, b)| path.is_empty() || met.insert((a.identity(), b.identity())));
                path.extend(new.map(|(a, b)| (a.iter(), b.iter())));
                Some(Ordering::Equal)
            }
            _ => return Err(wrong_argument(a, "either(Number, String, Boolean, Array)")),
        };
        if order != Some(Ordering::Equal) {
            return Ok(order);
        }
        (a, b) = loop {
            let Some((left, right)) = path.last_mut() else { return Ok(order) };
            match (left.next(), right.next()) {
                (Some(a), Some(b)) => break (a, b),
                (None, None) => path.pop(),
                (a, b) => return Ok(Some(a.is_some().cmp(&b.is_some()))),
            };
        };
    }
}
