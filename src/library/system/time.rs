//! `jaspr.time`. Both clocks are the scheduler's, and no result depends on the machine's time zone.

use std::borrow::Cow;

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::fmt::temporal::{Pieces, TimeZoneAnnotationKind};
use jiff::tz::Offset;

use crate::value::{ErrorKind, Value};
use crate::vm::{Call, Effect, Native, NativeResult};

const NANOSECONDS_PER_MILLISECOND: i64 = 1_000_000;

/// jiff reads no more of a fraction than this, which is far more than a millisecond needs.
const FRACTION_DIGITS: usize = 9;

const SECONDS_PER_DAY: i32 = 86_400;

/// Times are reckoned from this by the calendar, since jiff's timestamps stop short of 9999-12-31,
/// which data often has for "never".
const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("jaspr.time.now!", 0, 0, |call| Ok(call.turn.clock().wall_clock().into()))
        .with_effect(Effect::Other)
        .quick(),
    Native::new("jaspr.time.monotonic!", 0, 0, monotonic).with_effect(Effect::Other).quick(),
    Native::new("jaspr.time.to-iso", 1, 1, to_iso).strict().quick(),
    Native::new("jaspr.time.from-iso", 1, 1, from_iso).strict(),
];

fn monotonic(call: &mut Call) -> NativeResult {
    Ok(monotonic_milliseconds(call).into())
}

pub(in crate::library) fn monotonic_milliseconds(call: &Call) -> f64 {
    call.turn.clock().now().0 as f64 / NANOSECONDS_PER_MILLISECOND as f64
}

fn to_iso(call: &mut Call) -> NativeResult {
    let milliseconds = Value::from(call.number(0)?.floor()).as_integer();
    match milliseconds.and_then(iso_text) {
        Some(text) => Ok(text.into()),
        None => Err(call.expected(0, "milliseconds since 1970, within the years -9999 to 9999").into()),
    }
}

pub(in crate::library) fn iso_text(milliseconds: i64) -> Option<String> {
    EPOCH.checked_add(SignedDuration::from_millis(milliseconds)).ok().map(|time| format!("{time:.3}Z"))
}

fn from_iso(call: &mut Call) -> NativeResult {
    let time = read_iso(call.string(0)?.trim()).map_err(|cause| {
        let found = call.argument(0).describe();
        ErrorKind::ParseFailed
            .because(format!("`{}` expected an ISO 8601 date, found {found}: {cause}", call.name()))
            .hint("write a date as 2024-05-17, 2024-05-17T09:30:00Z or 2024-05-17T09:30:00+02:00")
    })?;
    Ok((time.as_nanos().div_euclid(NANOSECONDS_PER_MILLISECOND.into()) as i64).into())
}

/// The time since [`EPOCH`].
fn read_iso(text: &str) -> Result<SignedDuration, String> {
    let text = with_short_fraction(text);
    let pieces = Pieces::parse(&*text).map_err(innermost_cause)?;
    let annotated = pieces.time_zone_annotation().and_then(|zone| match zone.kind() {
        TimeZoneAnnotationKind::Offset(offset) => Some(*offset),
        _ => None,
    });
    // jiff allows up to 25:59:59.
    if pieces
        .to_numeric_offset()
        .iter()
        .chain(&annotated)
        .any(|offset| offset.seconds().abs() >= SECONDS_PER_DAY)
    {
        return Err("an offset must be less than 24 hours".into());
    }
    let offset = match pieces.to_numeric_offset() {
        None if pieces.time_zone_annotation().is_some() => {
            return Err("a time zone's name needs its offset before it".into());
        }
        offset => offset.unwrap_or(Offset::UTC),
    };
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    Ok(local.duration_since(EPOCH) - offset.duration_since(Offset::UTC))
}

fn with_short_fraction(text: &str) -> Cow<'_, str> {
    let start = text.find(['.', ',']).map_or(text.len(), |point| point + 1);
    match text[start..].bytes().take_while(u8::is_ascii_digit).count() {
        ..=FRACTION_DIGITS => text.into(),
        digits => [&text[..start + FRACTION_DIGITS], &text[start + digits..]].concat().into(),
    }
}

/// jiff's message is a chain of causes, of which any may quote all of the input.
fn innermost_cause(error: jiff::Error) -> String {
    const LONGEST: usize = 120;
    error.to_string().rsplit(": ").next().unwrap_or_default().chars().take(LONGEST).collect()
}
