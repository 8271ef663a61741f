//! Integers, ratios and decimals. One operation cannot be interrupted, so sizes have limits, which are
//! checked before the work is done.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

use dashu_int::ops::{Abs, BitTest, UnsignedAbs};
use dashu_int::{IBig, Sign, UBig};
use dashu_ratio::RBig;

use super::decimal::{Decimal, power_of_ten, rounded_quotient};
use crate::guest::evaluator::{Opaque, Trace, Tracer, held, hold};
use crate::value::{Error, ErrorKind, Value};

/// The size of an integer: about 1.26 million digits.
const MAX_INTEGER_BITS: usize = 1 << 22;

/// Reducing a ratio takes time in proportion to the sizes of its two parts multiplied. Both may not be larger.
const MAX_RATIO_BITS: usize = 1 << 19;

/// The most places that `max-precision` takes.
pub(super) const MAX_PRECISION: i64 = 100_000;

#[derive(Clone)]
pub(super) enum Number {
    Integer(IBig),
    /// Never whole.
    Ratio(RBig),
    Decimal(Decimal),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
}

impl Operator {
    /// The result for two small integers, if it is one too.
    #[inline]
    pub(super) fn on_small(self, left: i64, right: i64) -> Option<i64> {
        match self {
            Operator::Add => left.checked_add(right),
            Operator::Subtract => left.checked_sub(right),
            Operator::Multiply => left.checked_mul(right),
            Operator::Divide => (left.checked_rem(right)? == 0).then(|| left / right),
        }
    }
}

/// A number as it is written.
pub(super) struct Literal {
    pub(super) is_negative: bool,
    pub(super) magnitude: UBig,
    pub(super) denominator: UBig,
    /// The digits after the point, if there is one.
    pub(super) places: Option<i64>,
    pub(super) exponent: i64,
}

impl Literal {
    pub(super) fn magnitude(digits: &str, radix: u32) -> Result<UBig, Error> {
        check_bits((digits.trim_start_matches('0').len() as f64 * f64::from(radix).log2()) as usize)?;
        UBig::from_str_radix(digits, radix).map_err(|cause| ErrorKind::ParseFailed.because(cause.to_string()))
    }
}

pub(super) fn check_bits(bits: usize) -> Result<(), Error> {
    if bits <= MAX_INTEGER_BITS {
        return Ok(());
    }
    Err(ErrorKind::LimitExceeded.because(format!("a number may have at most {MAX_INTEGER_BITS} bits")))
}

fn bits_of_digits(digits: i64) -> i64 {
    (digits as f64 * std::f64::consts::LOG2_10) as i64
}

pub(super) fn division_by_zero() -> Error {
    ErrorKind::BadArgs.because("division by zero")
}

impl Number {
    pub(super) fn of(value: &Value) -> Option<Cow<'_, Number>> {
        match value {
            Value::Integer(small) => Some(Cow::Owned(Number::Integer((*small).into()))),
            _ => held(value).map(Cow::Borrowed),
        }
    }

    pub(super) fn of_literal(literal: Literal) -> Result<Number, Error> {
        let Literal { is_negative, magnitude, denominator, places, exponent } = literal;
        let sign = if is_negative { Sign::Negative } else { Sign::Positive };
        if let Some(places) = places {
            let decimal = Decimal { sign, coefficient: magnitude, exponent: exponent - places };
            return decimal.checked().map(Number::Decimal);
        }
        check_bits(bits_of_digits(exponent.abs()) as usize)?;
        let numerator = IBig::from_parts(sign, magnitude * power_of_ten(exponent.max(0)));
        Number::exact(numerator, denominator * power_of_ten((-exponent).max(0)))
    }

    /// `denominator` is not zero.
    pub(super) fn exact(numerator: IBig, denominator: UBig) -> Result<Number, Error> {
        check_bits(numerator.bit_len().max(denominator.bit_len()))?;
        if denominator.is_one() {
            return Ok(Number::Integer(numerator));
        }
        if numerator.bit_len().min(denominator.bit_len()) > MAX_RATIO_BITS {
            let why =
                format!("a ratio's numerator and denominator may not both exceed {MAX_RATIO_BITS} bits");
            return Err(ErrorKind::LimitExceeded.because(why));
        }
        let ratio = RBig::from_parts(numerator, denominator);
        Ok(if ratio.is_int() { Number::Integer(ratio.into_parts().0) } else { Number::Ratio(ratio) })
    }

    /// The shortest decimal that reads back as `double`, if that is finite.
    pub(super) fn of_double(double: f64) -> Option<Number> {
        let text = format!("{:e}", double.abs());
        let (digits, exponent) = text.split_once('e')?;
        let digits = digits.replace('.', "");
        let exponent = exponent.parse::<i64>().ok()? + 1 - digits.len() as i64;
        let sign = if double < 0.0 { Sign::Negative } else { Sign::Positive };
        Some(Number::Decimal(Decimal { sign, coefficient: digits.parse().ok()?, exponent }))
    }

    pub(super) fn is_exact(&self) -> bool {
        !matches!(self, Number::Decimal(_))
    }

    /// Its numerator and denominator, which for a decimal are not in lowest terms.
    pub(super) fn fraction(&self) -> (IBig, UBig) {
        match self {
            Number::Integer(integer) => (integer.clone(), UBig::ONE),
            Number::Ratio(ratio) => ratio.clone().into_parts(),
            Number::Decimal(Decimal { sign, coefficient, exponent }) => (
                IBig::from_parts(*sign, coefficient * power_of_ten((*exponent).max(0))),
                power_of_ten((-exponent).max(0)),
            ),
        }
    }

    /// About the bits of the two parts of its [`fraction`](Self::fraction).
    fn sizes(&self) -> (usize, usize) {
        match self {
            Number::Integer(integer) => (integer.bit_len(), 0),
            Number::Ratio(ratio) => (ratio.numerator().bit_len(), ratio.denominator().bit_len()),
            Number::Decimal(decimal) => {
                let scale = bits_of_digits(decimal.exponent);
                (decimal.coefficient.bit_len() + scale.max(0) as usize, (-scale).max(0) as usize)
            }
        }
    }

    /// About the work of an operation on it and `other`, in elements.
    pub(super) fn cost_with(&self, other: &Number) -> usize {
        let [left, right] = [self, other].map(Number::sizes).map(|(above, below)| (above + below) / 64 + 1);
        left.max(right) * left.min(right).min(1024)
    }

    fn signum(&self) -> Ordering {
        match self {
            Number::Integer(integer) => integer.cmp(&IBig::ZERO),
            Number::Ratio(ratio) => ratio.numerator().cmp(&IBig::ZERO),
            Number::Decimal(decimal) if decimal.coefficient.is_zero() => Ordering::Equal,
            Number::Decimal(decimal) if decimal.sign == Sign::Negative => Ordering::Less,
            Number::Decimal(_) => Ordering::Greater,
        }
    }

    /// Never rounds.
    pub(super) fn compare(&self, other: &Number) -> Ordering {
        let (signum, other_signum) = (self.signum(), other.signum());
        if signum != other_signum || signum.is_eq() {
            return signum.cmp(&other_signum);
        }
        let [size, other_size] =
            [self, other].map(Number::sizes).map(|(above, below)| above as i64 - below as i64);
        // Each size is off by less than three bits.
        if size.abs_diff(other_size) > 8 {
            return if signum.is_gt() { size.cmp(&other_size) } else { other_size.cmp(&size) };
        }
        let ((above, below), (other_above, other_below)) = (self.fraction(), other.fraction());
        (above * other_below).cmp(&(other_above * below))
    }

    pub(super) fn absolute(&self) -> Number {
        match self.clone() {
            Number::Integer(integer) => Number::Integer(integer.abs()),
            Number::Ratio(ratio) => Number::Ratio(ratio.abs()),
            Number::Decimal(decimal) => Number::Decimal(Decimal { sign: Sign::Positive, ..decimal }),
        }
    }

    /// The nearest integer, or decimal of so many places. Of two it is the even one.
    pub(super) fn round(&self, places: Option<i64>) -> Result<Number, Error> {
        let rounded = self.rounded_to(places.unwrap_or(0));
        match places {
            Some(_) => rounded.checked().map(Number::Decimal),
            None => Number::exact(IBig::from_parts(rounded.sign, rounded.coefficient), UBig::ONE),
        }
    }

    fn rounded_to(&self, places: i64) -> Decimal {
        let (numerator, denominator) = self.fraction();
        let (sign, magnitude) = numerator.into_parts();
        let coefficient = rounded_quotient(&(magnitude * power_of_ten(places)), &denominator);
        Decimal { sign, coefficient, exponent: -places }
    }

    pub(super) fn to_inexact(&self, precision: i64) -> Decimal {
        match self {
            Number::Integer(_) => self.rounded_to(0),
            Number::Ratio(_) => self.rounded_to(precision),
            Number::Decimal(decimal) => decimal.clone(),
        }
    }

    pub(super) fn to_exact(&self, precision: i64) -> Result<Number, Error> {
        let (numerator, denominator) = match self {
            Number::Decimal(decimal) if -decimal.exponent > precision => {
                Number::Decimal(self.rounded_to(precision)).fraction()
            }
            Number::Decimal(_) => self.fraction(),
            _ => return Ok(self.clone()),
        };
        Number::exact(numerator, denominator)
    }

    pub(super) fn operate(
        &self,
        operator: Operator,
        other: &Number,
        precision: i64,
    ) -> Result<Number, Error> {
        if self.is_exact() && other.is_exact() {
            return self.operate_exactly(operator, other);
        }
        let (left, right) = (self.to_inexact(precision), other.to_inexact(precision));
        let result = match operator {
            Operator::Add => left.add(right),
            Operator::Subtract => left.add(right.negated()),
            Operator::Multiply => left.multiply(right),
            Operator::Divide if right.coefficient.is_zero() => Err(division_by_zero()),
            Operator::Divide => left.divide(right),
        };
        result.map(Number::Decimal)
    }

    fn operate_exactly(&self, operator: Operator, other: &Number) -> Result<Number, Error> {
        let ((above, below), (other_above, other_below)) = (self.fraction(), other.fraction());
        match operator {
            Operator::Add => Number::exact(above * &other_below + other_above * &below, below * other_below),
            Operator::Subtract => {
                Number::exact(above * &other_below - other_above * &below, below * other_below)
            }
            Operator::Multiply => {
                check_bits((above.bit_len() + other_above.bit_len()).saturating_sub(1))?;
                Number::exact(above * other_above, below * other_below)
            }
            Operator::Divide if other_above.is_zero() => Err(division_by_zero()),
            Operator::Divide => {
                Number::exact(above * other_below * other_above.signum(), below * other_above.unsigned_abs())
            }
        }
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Value {
        match &number {
            Number::Integer(integer) if let Ok(small) = i64::try_from(integer) => Value::Integer(small),
            _ => hold(number),
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Number::Integer(integer) => write!(output, "{integer}"),
            Number::Ratio(ratio) => write!(output, "{}/{}", ratio.numerator(), ratio.denominator()),
            Number::Decimal(decimal) => write!(output, "{decimal}"),
        }
    }
}

impl Trace for Number {
    fn trace(&self, _: &mut Tracer) {}
}

impl Opaque for Number {
    fn kind(&self) -> &'static str {
        "number"
    }

    fn is_callable(&self) -> bool {
        false
    }
}
