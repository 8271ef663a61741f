//! Inexact numbers: a sign, a coefficient and a power of ten, with IEEE 754's rules for trailing zeros.

use std::fmt;

use dashu_int::ops::DivRem;
use dashu_int::{IBig, Sign, UBig};

use crate::value::{Error, ErrorKind};

/// The significant digits of a result.
const DIGITS: i64 = 28;

/// How far from the point the leading digit may lie.
pub(super) const MAX_EXPONENT: i64 = 999_999;

#[derive(Clone)]
pub(super) struct Decimal {
    /// Zero has one too.
    pub(super) sign: Sign,
    pub(super) coefficient: UBig,
    pub(super) exponent: i64,
}

/// `exponent` is not negative.
pub(super) fn power_of_ten(exponent: i64) -> UBig {
    UBig::from(10u8).pow(exponent as usize)
}

/// The nearest whole number to a quotient, and the even one of two.
pub(super) fn rounded_quotient(dividend: &UBig, divisor: &UBig) -> UBig {
    let (quotient, remainder) = dividend.div_rem(divisor);
    let twice = remainder << 1;
    let goes_up = twice > *divisor || (twice == *divisor && &quotient % 2u8 == 1);
    quotient + u8::from(goes_up)
}

impl Decimal {
    fn digits(&self) -> i64 {
        if self.coefficient.is_zero() { 1 } else { self.coefficient.ilog(&10u8.into()) as i64 + 1 }
    }

    /// The power of ten of the leading digit.
    fn leading(&self) -> i64 {
        self.exponent + self.digits() - 1
    }

    pub(super) fn checked(self) -> Result<Decimal, Error> {
        if self.leading().abs() <= MAX_EXPONENT {
            return Ok(self);
        }
        let why = format!("a decimal's exponent must lie between -{MAX_EXPONENT} and {MAX_EXPONENT}");
        Err(ErrorKind::LimitExceeded.because(why))
    }

    pub(super) fn rounded(mut self) -> Result<Decimal, Error> {
        // Rounding 99…9 up gives one digit too many again.
        while let excess @ 1.. = self.digits() - DIGITS {
            self.coefficient = rounded_quotient(&self.coefficient, &power_of_ten(excess));
            self.exponent += excess;
        }
        self.checked()
    }

    /// The coefficient that it has at a smaller exponent, which for zero may be any.
    fn scaled_to(&self, exponent: i64) -> IBig {
        match self.coefficient.is_zero() {
            true => IBig::ZERO,
            false => IBig::from_parts(self.sign, &self.coefficient * power_of_ten(self.exponent - exponent)),
        }
    }

    pub(super) fn negated(self) -> Decimal {
        Decimal { sign: -self.sign, ..self }
    }

    pub(super) fn add(self, other: Decimal) -> Result<Decimal, Error> {
        let (high, mut low) = if self.exponent >= other.exponent { (self, other) } else { (other, self) };
        // What lies wholly below the digits that decide the rounding counts only by not being zero.
        let floor = (high.exponent - 1).min(high.leading() - DIGITS - 2);
        if !high.coefficient.is_zero() && low.leading() < floor {
            (low.coefficient, low.exponent) = (u8::from(!low.coefficient.is_zero()).into(), floor);
        }
        let (sign, coefficient) = (high.scaled_to(low.exponent) + low.scaled_to(low.exponent)).into_parts();
        let sign = if high.sign == low.sign { low.sign } else { sign };
        Decimal { sign, coefficient, exponent: low.exponent }.rounded()
    }

    pub(super) fn multiply(self, other: Decimal) -> Result<Decimal, Error> {
        let (sign, exponent) = (self.sign * other.sign, self.exponent + other.exponent);
        Decimal { sign, coefficient: self.coefficient * other.coefficient, exponent }.rounded()
    }

    /// `other` is not zero.
    pub(super) fn divide(self, other: Decimal) -> Result<Decimal, Error> {
        let (sign, ideal) = (self.sign * other.sign, self.exponent - other.exponent);
        let shift = other.digits() - self.digits() + DIGITS + 1;
        let dividend = self.coefficient * power_of_ten(shift.max(0));
        let (mut coefficient, remainder) =
            dividend.div_rem(other.coefficient * power_of_ten((-shift).max(0)));
        let mut exponent = ideal - shift;
        if !remainder.is_zero() {
            // One more digit, so that what was cut off is not taken for a tie.
            (coefficient, exponent) = (coefficient * 10u8 + 1u8, exponent - 1);
        } else if coefficient.is_zero() {
            exponent = ideal;
        }
        while exponent < ideal && &coefficient % 10u8 == 0 {
            (coefficient, exponent) = (coefficient / 10u8, exponent + 1);
        }
        Decimal { sign, coefficient, exponent }.rounded()
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        let (sign, digits) =
            (if self.sign == Sign::Negative { "-" } else { "" }, self.coefficient.to_string());
        let leading = self.exponent + digits.len() as i64 - 1;
        let is_scientific = self.exponent > 0 || leading < -6;
        if !is_scientific && leading < 0 {
            return write!(output, "{sign}0.{}{digits}", "0".repeat((-leading - 1) as usize));
        }
        let (whole, fraction) = digits.split_at(if is_scientific { 1 } else { leading as usize + 1 });
        write!(output, "{sign}{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." })?;
        if is_scientific { write!(output, "E{leading:+}") } else { Ok(()) }
    }
}
