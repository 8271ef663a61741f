//! Numbers written with fixed decimals or in another radix.

use std::num::IntErrorKind;
use std::ops::RangeInclusive;

use crate::value::{ErrorKind, Value, number};
use crate::vm::{Call, Native, NativeResult};

/// As in JavaScript.
const DECIMALS: RangeInclusive<u8> = 0..=100;

/// The digits are 0 to 9 and then the letters.
const RADIXES: RangeInclusive<u8> = 2..=36;

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("to-fixed", 2, 2, to_fixed).strict(),
    Native::new("to-radix", 2, 2, to_radix).strict(),
    Native::new("from-radix", 2, 2, from_radix).strict(),
]);

/// The first argument, which is a `noun` within `range`.
fn first_within(call: &Call, noun: &str, range: RangeInclusive<u8>) -> NativeResult<u8> {
    let given = call.value(0)?.as_integer().and_then(|given| u8::try_from(given).ok());
    given.filter(|given| range.contains(given)).ok_or_else(|| {
        let wanted = format!("a {noun} from {} to {}", range.start(), range.end());
        call.expected(0, &wanted).hint(format!("the {noun} comes first")).into()
    })
}

/// The digits of a whole number that a double may not hold.
fn exact_digits(x: &Value) -> Option<String> {
    x.as_integer().map(|whole| whole.to_string()).or_else(|| Some(x.as_long_integer()?.as_str().to_owned()))
}

fn to_fixed(call: &mut Call) -> NativeResult {
    let (decimals, x) = (first_within(call, "number of digits", DECIMALS)?, call.number(1)?);
    Ok(match exact_digits(call.argument(1)) {
        Some(whole) if decimals == 0 => whole.into(),
        Some(whole) => format!("{whole}.{}", "0".repeat(decimals.into())).into(),
        None => ryu_js::Buffer::new().format_to_fixed(x, decimals).into(),
    })
}

fn to_radix(call: &mut Call) -> NativeResult {
    let (radix, x) = (first_within(call, "radix", RADIXES)?, call.number(1)?);
    let digits = exact_digits(call.argument(1)).or_else(|| (x.fract() == 0.0).then(|| format!("{x:.0}")));
    let magnitude = digits.and_then(|digits| digits.trim_start_matches('-').parse::<u128>().ok());
    let magnitude = magnitude.ok_or_else(|| call.expected(1, "a whole number of at most 128 bits"))?;
    let base = u128::from(radix);
    let backwards: Vec<char> =
        std::iter::successors(Some(magnitude), |rest| Some(rest / base).filter(|rest| *rest > 0))
            .filter_map(|rest| char::from_digit((rest % base) as u32, radix.into()))
            .chain((x < 0.0).then_some('-'))
            .collect();
    Ok(backwards.iter().rev().collect::<String>().into())
}

fn from_radix(call: &mut Call) -> NativeResult {
    let (radix, text) = (u32::from(first_within(call, "radix", RADIXES)?), call.string(1)?.trim());
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let digits = match (radix, unsigned.split_at_checked(2)) {
        (16, Some(("0x" | "0X", digits))) | (8, Some(("0o", digits))) | (2, Some(("0b", digits))) => digits,
        _ => unsigned,
    };
    let cause =
        match (digits.chars().find(|digit| !digit.is_digit(radix)), u128::from_str_radix(digits, radix)) {
            (Some(stray), _) => format!("{stray:?} is not one of its digits"),
            (None, Ok(magnitude)) if text.starts_with('-') => {
                return Ok(number::of_whole(format!("-{magnitude}")));
            }
            (None, Ok(magnitude)) => return Ok(number::of_whole(magnitude)),
            (None, Err(fault)) if *fault.kind() == IntErrorKind::Empty => "it has no digits".into(),
            (None, Err(_)) => "it needs more than 128 bits".into(),
        };
    let found = call.argument(1).describe();
    let why = format!("`from-radix` expected a whole number in radix {radix}, found {found}: {cause}");
    Err(ErrorKind::ParseFailed.because(why).into())
}
