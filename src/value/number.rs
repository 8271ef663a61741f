//! Arithmetic, reading and writing for the one number type.
//!
//! An operation on integers is exact if its result is whole and fits 64 bits. Any other is done as
//! IEEE doubles do it. Each gives `None` if an operand is not a number. Only reading makes a
//! [`LongInteger`].

use std::cmp::Ordering;

use super::long_integer::LEAST_MAGNITUDE;
use super::{LongInteger, Value};

#[inline(always)]
fn operate(
    left: &Value,
    right: &Value,
    exact: impl FnOnce(i64, i64) -> Option<Value>,
    rounded: impl FnOnce(f64, f64) -> f64,
) -> Option<Value> {
    if let (Some(left), Some(right)) = (left.as_integer(), right.as_integer())
        && let Some(result) = exact(left, right)
    {
        return Some(result);
    }
    Some(rounded(left.as_double()?, right.as_double()?).into())
}

/// Rounds once, after the operation, where converting the operands would round three times.
#[inline(always)]
pub(crate) fn narrow(wide: i128) -> Value {
    i64::try_from(wide).map_or_else(|_| Value::from(wide as f64), Value::Integer)
}

#[inline]
pub(crate) fn add(left: &Value, right: &Value) -> Option<Value> {
    operate(left, right, |x, y| Some(narrow(i128::from(x) + i128::from(y))), |x, y| x + y)
}

#[inline]
pub(crate) fn subtract(left: &Value, right: &Value) -> Option<Value> {
    operate(left, right, |x, y| Some(narrow(i128::from(x) - i128::from(y))), |x, y| x - y)
}

#[inline]
pub(crate) fn multiply(left: &Value, right: &Value) -> Option<Value> {
    operate(left, right, |x, y| Some(narrow(i128::from(x) * i128::from(y))), |x, y| x * y)
}

#[inline]
pub(crate) fn divide(left: &Value, right: &Value) -> Option<Value> {
    operate(left, right, |x, y| (x.checked_rem(y)? == 0).then(|| Value::Integer(x / y)), |x, y| x / y)
}

/// Has the sign of the dividend.
#[inline]
pub(crate) fn remainder(left: &Value, right: &Value) -> Option<Value> {
    operate(left, right, |x, y| x.checked_rem(y).map(Value::Integer), |x, y| x % y)
}

/// Has the sign of the divisor.
#[inline]
pub(crate) fn modulo(left: &Value, right: &Value) -> Option<Value> {
    fn floored<N: Copy + Default + PartialOrd + std::ops::Add<Output = N>>(rest: N, divisor: N) -> N {
        let zero = N::default();
        if rest != zero && (rest < zero) != (divisor < zero) { rest + divisor } else { rest }
    }
    operate(left, right, |x, y| Some(floored(x.checked_rem(y)?, y).into()), |x, y| floored(x % y, y))
}

#[inline]
pub(crate) fn negate(number: &Value) -> Option<Value> {
    subtract(&Value::Integer(0), number)
}

/// The exact order of two numbers. `NaN` has none.
#[inline]
pub(crate) fn order(left: &Value, right: &Value) -> Option<Ordering> {
    fn mixed(integer: i64, double: f64) -> Option<Ordering> {
        // Rounding keeps order, so only a tie needs a closer look, and then the double is whole.
        Some((integer as f64).partial_cmp(&double)?.then_with(|| i128::from(integer).cmp(&(double as i128))))
    }
    match (left.settled(), right.settled()) {
        (Value::Integer(left), Value::Integer(right)) => Some(left.cmp(right)),
        (Value::Double(left), Value::Double(right)) => left.get().partial_cmp(&right.get()),
        (Value::Integer(left), Value::Double(right)) => mixed(*left, right.get()),
        (Value::Double(left), Value::Integer(right)) => mixed(*right, left.get()).map(Ordering::reverse),
        (Value::LongInteger(left), right) => order_of_long(left, right),
        (left, Value::LongInteger(right)) => order_of_long(right, left).map(Ordering::reverse),
        _ => None,
    }
}

#[cold]
fn order_of_long(left: &LongInteger, right: &Value) -> Option<Ordering> {
    match right {
        Value::Integer(_) => left.order_with_double(0.0),
        Value::Double(right) => left.order_with_double(right.get()),
        Value::LongInteger(right) => Some(left.order(right)),
        _ => None,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ParseError {
    NotANumber,
    /// It is written as a number, but is beyond the largest double.
    TooLarge,
}

/// Reads an optional sign, then digits with an optional fraction (or a fraction alone) and exponent.
pub(crate) fn parse(token: &str) -> Result<Value, ParseError> {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = token.strip_prefix(['+', '-']).unwrap_or(token);
    if !unsigned.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
        return Err(ParseError::NotANumber);
    }
    if let Ok(integer) = token.parse() {
        return Ok(Value::Integer(integer));
    }
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, "0"));
    if !is_digits(fraction) {
        return Err(ParseError::NotANumber);
    }
    // What is left of the grammar is Rust's too.
    let double: f64 = token.parse().map_err(|_| ParseError::NotANumber)?;
    if double.is_infinite() {
        return Err(ParseError::TooLarge);
    }
    let may_have_lost_digits = (2f64.powi(53)..=2f64.powi(63)).contains(&double.abs());
    let exact = may_have_lost_digits.then(|| exact_integer(double < 0.0, whole, fraction, exponent));
    let is_written_out = mantissa == unsigned && fraction.bytes().all(|digit| digit == b'0');
    Ok(match exact.flatten() {
        Some(integer) => Value::Integer(integer),
        None if is_written_out && double.abs() >= LEAST_MAGNITUDE => {
            Value::LongInteger(LongInteger::new(whole, double))
        }
        None => double.into(),
    })
}

/// A whole number of any type, with all its digits. It is no larger than the largest double.
#[cold]
pub(crate) fn of_whole(whole: impl std::fmt::Display) -> Value {
    parse(&whole.to_string()).unwrap_or_else(|_| f64::NAN.into())
}

/// The integer that a decimal such as `9007199254740993.0` stands for, if it is whole and fits.
fn exact_integer(negative: bool, whole: &str, fraction: &str, exponent: &str) -> Option<i64> {
    let digits = [whole, fraction].concat();
    let significant = digits.trim_end_matches('0');
    let scale = exponent.parse::<i64>().ok()?.checked_add(whole.len() as i64 - significant.len() as i64)?;
    let magnitude =
        significant.parse::<i128>().ok()?.checked_mul(10i128.checked_pow(scale.try_into().ok()?)?)?;
    (if negative { -magnitude } else { magnitude }).try_into().ok()
}

/// Appends a number as JavaScript prints it, except that integers keep every digit.
#[inline]
pub(crate) fn write(number: &Value, output: &mut String) {
    match number.settled() {
        Value::Integer(integer) => output.push_str(itoa::Buffer::new().format(*integer)),
        Value::Double(double) => output.push_str(ryu_js::Buffer::new().format(double.get())),
        Value::LongInteger(long) => output.push_str(long.as_str()),
        _ => {}
    }
}
