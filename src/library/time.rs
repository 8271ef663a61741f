//! `jaspr.time`. Both clocks are the scheduler's, and no result depends on the machine's time zone.

use jiff::Timestamp;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use crate::value::{ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

const NANOSECONDS_PER_MILLISECOND: i64 = 1_000_000;

pub(super) static NATIVES: &[Native] = &[
    Native::new("jaspr.time.now!", 0, 0, |call| Ok(call.turn.scheduler.wall_clock().into())).quick(),
    Native::new("jaspr.time.monotonic!", 0, 0, monotonic).quick(),
    Native::new("jaspr.time.to-iso", 1, 1, to_iso).strict().quick(),
    Native::new("jaspr.time.from-iso", 1, 1, from_iso).strict(),
    Native::new("%check-period", 1, 1, check_period).strict().quick(),
];

fn monotonic(call: &mut Call) -> NativeResult {
    Ok((call.turn.now().0 as f64 / NANOSECONDS_PER_MILLISECOND as f64).into())
}

fn to_iso(call: &mut Call) -> NativeResult {
    let milliseconds = Value::from(call.number(0)?.floor()).as_integer();
    match milliseconds.and_then(|milliseconds| Timestamp::from_millisecond(milliseconds).ok()) {
        Some(time) => Ok(format!("{time:.3}").into()),
        None => Err(call.expected(0, "milliseconds since 1970, within the years -9999 to 9999").into()),
    }
}

fn from_iso(call: &mut Call) -> NativeResult {
    let time = read_iso(call.string(0)?.trim()).map_err(|cause| {
        let found = call.argument(0).describe();
        ErrorKind::ParseFailed
            .because(format!("`{}` expected an ISO 8601 date, found {found}: {cause}", call.name()))
            .hint("write a date as 2024-05-17, 2024-05-17T09:30:00Z or 2024-05-17T09:30:00+02:00")
    })?;
    Ok((time.as_nanosecond().div_euclid(NANOSECONDS_PER_MILLISECOND.into()) as i64).into())
}

fn read_iso(text: &str) -> Result<Timestamp, String> {
    let pieces = Pieces::parse(text).map_err(innermost_cause)?;
    let offset = match pieces.to_numeric_offset() {
        None if pieces.time_zone_annotation().is_some() => {
            return Err("a time zone's name needs its offset before it".into());
        }
        offset => offset.unwrap_or(Offset::UTC),
    };
    offset.to_timestamp(pieces.date().to_datetime(pieces.time().unwrap_or_default())).map_err(innermost_cause)
}

/// jiff's message is a chain of causes, of which any may quote all of the input.
fn innermost_cause(error: jiff::Error) -> String {
    const LONGEST: usize = 120;
    error.to_string().rsplit(": ").next().unwrap_or_default().chars().take(LONGEST).collect()
}

/// Checks the argument of `ticks!`. A period below the clock's unit would make every tick late.
fn check_period(call: &mut Call) -> NativeResult {
    let period = call.value(0)?;
    let is_valid = |period: f64| period.is_finite() && period * NANOSECONDS_PER_MILLISECOND as f64 >= 1.0;
    if period.as_double().is_some_and(is_valid) {
        return Ok(Value::Null);
    }
    let why = format!(
        "`jaspr.time.ticks!` expected a positive number of milliseconds, found {}",
        period.describe()
    );
    Err(ErrorKind::BadArgs.because(why).into())
}
