//! Powers: exact where both operands allow it, and otherwise a decimal, by way of logarithms.

use dashu_int::ops::{BitTest, UnsignedAbs};
use dashu_int::{IBig, Sign, UBig};

use super::decimal::{Decimal, power_of_ten, rounded_quotient};
use super::number::{Number, check_bits, division_by_zero};
use crate::value::{Error, ErrorKind};

/// The bits after the point of a logarithm.
const PLACES: usize = 512;

/// An exponent multiplies the error of a logarithm, so it may take only half of its [`PLACES`].
const MAX_EXPONENT_BITS: usize = PLACES / 2;

/// A result is first rounded to so many places, which makes one such as the root of 4 exact.
const TRUSTED_DIGITS: i64 = 60;

/// Up to this size a decimal's power is multiplied out, so that it has the trailing zeros of a product.
const MULTIPLIED_BITS: usize = 1 << 14;

/// About the work of a power that takes logarithms, in elements.
pub(super) const COST: usize = 1 << 15;

pub(super) fn power(base: &Number, exponent: &Number) -> Result<Number, Error> {
    let (numerator, denominator) = exponent.fraction();
    if numerator.bit_len() > denominator.bit_len() + MAX_EXPONENT_BITS {
        let why = format!("an exponent may have at most {MAX_EXPONENT_BITS} bits before its point");
        return Err(ErrorKind::LimitExceeded.because(why));
    }
    let (above, below) = base.fraction();
    if above.is_zero() && numerator < IBig::ZERO {
        return Err(division_by_zero());
    }
    let whole = (&numerator % &denominator).is_zero().then(|| &numerator / &denominator);
    if let Some(whole) = whole.as_ref().filter(|_| base.is_exact() && exponent.is_exact()) {
        return exact_power(above, below, whole);
    }
    if let Some(product) = whole.as_ref().and_then(|whole| multiplied_out(base, whole)) {
        return product.map(Number::Decimal);
    }
    let (sign, above) = above.into_parts();
    let sign = match whole {
        Some(whole) => sign_of_power(sign, &whole),
        None if sign == Sign::Positive => sign,
        None => return Err(ErrorKind::BadArgs.because("a negative number has only whole powers")),
    };
    if above.is_zero() {
        return Ok(Number::Decimal(Decimal { sign, coefficient: above, exponent: 0 }));
    }
    exponential(logarithm(above, below) * numerator / denominator, sign).map(Number::Decimal)
}

fn sign_of_power(base: Sign, exponent: &IBig) -> Sign {
    if exponent % 2i8 == 0 { Sign::Positive } else { base }
}

fn exact_power(above: IBig, below: UBig, exponent: &IBig) -> Result<Number, Error> {
    let count = usize::try_from(exponent.unsigned_abs()).unwrap_or(usize::MAX);
    let raised = |part: UBig| {
        if part <= UBig::ONE {
            return Ok(part.pow(count.min(1)));
        }
        check_bits((part.bit_len() - 1).saturating_mul(count)).map(|()| part.pow(count))
    };
    let (sign, above) = above.into_parts();
    let (above, below) = if *exponent < IBig::ZERO { (below, above) } else { (above, below) };
    Number::exact(IBig::from_parts(sign_of_power(sign, exponent), raised(above)?), raised(below)?)
}

/// None if `base` is a ratio, or the product would be long.
fn multiplied_out(base: &Number, exponent: &IBig) -> Option<Result<Decimal, Error>> {
    let base = (!matches!(base, Number::Ratio(_)) || exponent.is_zero()).then(|| base.to_inexact(0))?;
    let count = usize::try_from(exponent.unsigned_abs()).ok()?;
    (base.coefficient.bit_len().max(1).saturating_mul(count) <= MULTIPLIED_BITS).then(|| {
        let (sign, coefficient) = (sign_of_power(base.sign, exponent), base.coefficient.pow(count));
        let product = Decimal { sign, coefficient, exponent: base.exponent * count as i64 };
        let one = Decimal { sign: Sign::Positive, coefficient: UBig::ONE, exponent: 0 };
        if *exponent < IBig::ZERO { one.divide(product) } else { product.rounded() }
    })
}

/// The natural logarithm of a positive fraction, with [`PLACES`].
fn logarithm(above: UBig, below: UBig) -> IBig {
    let (above_bits, below_bits) = (above.bit_len(), below.bit_len());
    let leading = |part: UBig| {
        let bits = part.bit_len();
        IBig::from((part << PLACES) >> bits)
    };
    let doublings = IBig::from(above_bits) - IBig::from(below_bits);
    logarithm_near_one(leading(above), leading(below)) + doublings * logarithm_near_one(2.into(), IBig::ONE)
}

/// For a fraction from a half to two, by the series of the inverse hyperbolic tangent.
fn logarithm_near_one(above: IBig, below: IBig) -> IBig {
    let mut term = ((&above - &below) << PLACES) / (above + below);
    let (square, one, mut sum) = ((&term * &term) >> PLACES, IBig::ONE << PLACES, IBig::ZERO);
    for odd in (1u32..).step_by(2) {
        if term.is_zero() {
            break;
        }
        sum += &term / odd;
        term = term * &square / &one;
    }
    sum << 1
}

/// The decimal whose magnitude has this natural logarithm.
fn exponential(natural: IBig, sign: Sign) -> Result<Decimal, Error> {
    let of_ten = logarithm(10u8.into(), UBig::ONE);
    // Any that do not fit are far past the limit, which the rounding checks.
    let (tens, rest) = (i32::try_from(&natural / &of_ten).unwrap_or(i32::MAX), natural % of_ten);
    let one = UBig::ONE << PLACES;
    let (mut term, mut sum) = (IBig::from(one.clone()), IBig::ZERO);
    for position in 1u32.. {
        if term.is_zero() {
            break;
        }
        sum += &term;
        term = term * &rest / &one / position;
    }
    let coefficient = rounded_quotient(&(sum.unsigned_abs() * power_of_ten(TRUSTED_DIGITS)), &one);
    let mut result = Decimal { sign, coefficient, exponent: i64::from(tens) - TRUSTED_DIGITS }.rounded()?;
    while result.exponent < 0 && &result.coefficient % 10u8 == 0 {
        (result.coefficient, result.exponent) = (result.coefficient / 10u8, result.exponent + 1);
    }
    Ok(result)
}
