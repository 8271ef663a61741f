//! The functions on numbers that have no instruction of their own.
//!
//! A result that is whole and fits 64 bits is exact whenever the arguments were. The functions on
//! doubles come from libm and not from the platform, so they give the same digits on every machine.

use super::arrays::only_array;
use super::types::predicate;
use crate::library::support::parameters::bad_element;
use crate::value::{Value, number};
use crate::vm::{Call, Native, NativeResult, Primitive, Shortcut};

const fn unary(name: &'static str, compute: fn(&Value) -> Option<Value>) -> Native {
    Native::of_numbers(name, Shortcut::One(compute))
}

const fn binary(name: &'static str, compute: fn(&Value, &Value) -> Option<Value>) -> Native {
    Native::of_numbers(name, Shortcut::Two(compute))
}

/// A native that applies a function to its argument as a double.
macro_rules! on_double {
    ($name:literal, $function:expr) => {
        unary($name, |number| number.as_double().map($function).map(Value::from))
    };
}

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    binary("sub", number::subtract),
    binary("rem", number::remainder),
    binary("pow", power),
    unary("neg", number::negate),
    unary("abs", absolute).primitive(Primitive::Absolute),
    unary("floor", |x| to_whole(x, f64::floor)).primitive(Primitive::Floor),
    unary("ceil", |x| to_whole(x, f64::ceil)),
    unary("round", |x| to_whole(x, f64::round)),
    on_double!("sign", |x| if x == 0.0 { x } else { x.signum() }),
    on_double!("sqrt", f64::sqrt).primitive(Primitive::SquareRoot),
    on_double!("cbrt", libm::cbrt),
    on_double!("exp", libm::exp),
    on_double!("log", libm::log),
    on_double!("log2", libm::log2),
    on_double!("log10", libm::log10),
    on_double!("sin", libm::sin),
    on_double!("cos", libm::cos),
    on_double!("tan", libm::tan),
    on_double!("asin", libm::asin),
    on_double!("acos", libm::acos),
    on_double!("atan", libm::atan),
    on_double!("sinh", libm::sinh),
    on_double!("cosh", libm::cosh),
    on_double!("tanh", libm::tanh),
    on_double!("asinh", libm::asinh),
    on_double!("acosh", libm::acosh),
    on_double!("atanh", libm::atanh),
    binary("atan2", |y, x| Some(libm::atan2(y.as_double()?, x.as_double()?).into())),
    Native::new("hypot", 0, Native::MANY, hypotenuse).strict(),
    Native::new("sum", 1, 1, |call| total(call, 0, i128::checked_add, number::add)).strict(),
    Native::new("product", 1, 1, |call| total(call, 1, i128::checked_mul, number::multiply)).strict(),
    predicate!("integer?", |value| value.as_double().is_some_and(|x| x.fract() == 0.0)),
    predicate!("finite?", |value| value.as_double().is_some_and(f64::is_finite)),
    predicate!("NaN?", |value| value.as_double().is_some_and(f64::is_nan)),
    on_double!("zero?", |x| x == 0.0),
    on_double!("pos?", |x| x > 0.0),
    on_double!("neg?", |x| x < 0.0),
    unary("even?", |x| has_parity(x, 0)),
    unary("odd?", |x| has_parity(x, 1)),
]);

/// An integer is left alone, since a double may not hold all its digits.
fn to_whole(x: &Value, round: fn(f64) -> f64) -> Option<Value> {
    if x.as_integer().is_some() { Some(x.clone()) } else { Some(round(x.as_double()?).into()) }
}

fn absolute(x: &Value) -> Option<Value> {
    if x.as_double()? < 0.0 { number::negate(x) } else { to_whole(x, f64::abs) }
}

fn power(base: &Value, exponent: &Value) -> Option<Value> {
    let exact = match (base.as_integer(), exponent.as_integer()) {
        // As a double, a large odd exponent would be even.
        (Some(-1), Some(exponent)) => Some(if exponent % 2 == 0 { 1 } else { -1 }),
        (Some(base), Some(exponent)) => {
            u32::try_from(exponent).ok().and_then(|small| base.checked_pow(small))
        }
        _ => None,
    };
    exact.map(Value::Integer).or_else(|| Some(libm::pow(base.as_double()?, exponent.as_double()?).into()))
}

fn hypotenuse(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    (0..call.count())
        .try_fold(0.0, |length, side| Ok(libm::hypot(length, call.number(side)?)))
        .map(Value::from)
}

fn has_parity(x: &Value, parity: i64) -> Option<Value> {
    if let Some(long) = x.as_long_integer() {
        return Some((i64::from(long.is_odd()) == parity).into());
    }
    Some((number::modulo(x, &Value::Integer(2))?.as_integer() == Some(parity)).into())
}

/// Combines the elements of an array. Integers are combined in 128 bits, so that a total which fits
/// is exact even if one on the way to it does not.
#[inline]
fn total(
    call: &Call,
    unit: i64,
    exact: impl Fn(i128, i128) -> Option<i128>,
    rounded: impl Fn(&Value, &Value) -> Option<Value>,
) -> NativeResult {
    let numbers = only_array(call)?;
    let wide = numbers.iter().try_fold(unit.into(), |total, x| exact(total, x.as_integer()?.into()));
    if let Some(wide) = wide {
        return Ok(number::narrow(wide));
    }
    call.wait_for_each(numbers.iter())?;
    numbers.iter().enumerate().try_fold(Value::Integer(unit), |total, (index, x)| {
        rounded(&total, x).ok_or_else(|| bad_element(call.name(), "an array of numbers", index, x).into())
    })
}
