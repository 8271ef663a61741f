//! The part of `jaspr.time` that needs a time zone: the parts of a local time, and strftime patterns.
//!
//! The zones are compiled in, so a result never depends on the machine's files.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use jiff::civil::DateTime;
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone, TimeZoneDatabase};
use jiff::{SignedDuration, Timestamp, ZonedDateTime};

use crate::compile::names::nearest;
use crate::library::io::streams::record;
use crate::library::support::options::Options;
use crate::value::{Error, ErrorKind, Value, preview};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("jaspr.time.parts", 2, 2, parts).strict(),
    Native::new("jaspr.time.from-parts", 2, 2, from_parts).strict(),
    Native::new("jaspr.time.format", 3, 3, format).strict(),
    Native::new("jaspr.time.parse", 3, 3, parse).strict(),
];

static DATABASE: LazyLock<TimeZoneDatabase> = LazyLock::new(TimeZoneDatabase::bundled);

const PARTS: [&str; 9] =
    ["year", "month", "day", "hour", "minute", "second", "millisecond", "weekday", "offset-minutes"];

/// The longest pattern. A directive of a few bytes can ask for hundreds.
const MAX_PATTERN_BYTES: usize = 64 << 10;

/// The lengths of the names that get a suggestion. A shorter one, such as PST, is like those of other zones.
const SUGGESTED_LENGTHS: RangeInclusive<usize> = 4..=64;

/// How much of jiff's message is kept. It may quote all of the input.
const LONGEST_CAUSE: usize = 200;

/// The zone that `name` stands for, as an argument of `function`.
pub(super) fn zone_named(function: &str, name: &Value) -> Result<TimeZone, Error> {
    let find = |name: &str| match name.starts_with(['+', '-']) {
        true => fixed_offset(name).map(TimeZone::fixed),
        false => DATABASE.get(name).ok().filter(|zone| !zone.is_unknown()),
    };
    name.as_str().and_then(find).ok_or_else(|| {
        let why = format!("`{function}` expected a time zone, found {}", name.describe());
        ErrorKind::BadArgs.because(why).hint(match name.as_str().and_then(similar_zone) {
            Some(similar) => format!("did you mean \"{similar}\"?"),
            None => {
                r#"a zone is an IANA name such as "Europe/Berlin" or "UTC", or an offset such as "+05:30""#
                    .into()
            }
        })
    })
}

fn fixed_offset(text: &str) -> Option<Offset> {
    ["%:z", "%z"].into_iter().find_map(|pattern| BrokenDownTime::parse(pattern, text).ok()?.offset())
}

/// By the whole name, or else by the city alone.
fn similar_zone(wanted: &str) -> Option<String> {
    let wanted =
        Some(wanted).filter(|wanted| SUGGESTED_LENGTHS.contains(&wanted.len()))?.trim().replace(' ', "_");
    let mut names: Vec<String> = DATABASE.available().map(|name| name.as_str().to_owned()).collect();
    names.sort_unstable();
    let city = |name: &str| name.rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    [city, str::to_ascii_lowercase].into_iter().find_map(|key: fn(&str) -> String| {
        let keys: Vec<String> = names.iter().map(|name| key(name)).collect();
        let similar = nearest(&key(&wanted), keys.iter().map(String::as_str))?;
        Some(names[keys.iter().position(|key| key == similar)?].clone())
    })
}

fn zone(call: &Call, position: usize) -> NativeResult<TimeZone> {
    Ok(zone_named(call.name(), call.value(position)?)?)
}

pub(super) fn instant(call: &Call, position: usize) -> NativeResult<Timestamp> {
    let milliseconds = Value::from(call.number(position)?.floor()).as_integer();
    let instant = milliseconds.and_then(|milliseconds| Timestamp::from_millisecond(milliseconds).ok());
    Ok(instant
        .ok_or_else(|| call.expected(position, "milliseconds since 1970, from -9999-01-03 to 9999-12-30"))?)
}

/// The zone at `position`, and the time after it.
fn local_time(call: &Call, position: usize) -> NativeResult<ZonedDateTime> {
    let zone = zone(call, position)?;
    Ok(instant(call, position + 1)?.to_zoned_datetime(zone))
}

/// Rounded down, as by `from-iso`.
fn milliseconds(instant: Timestamp) -> Value {
    (instant.as_nanosecond().div_euclid(1_000_000) as i64).into()
}

/// It has a fraction where a town once kept its own mean time.
fn minutes(offset: Offset) -> f64 {
    f64::from(offset.seconds()) / 60.0
}

fn cause(error: &jiff::Error) -> String {
    let message = error.to_string();
    let causes = message.split(": ").filter(|cause| !cause.ends_with("failed"));
    causes.collect::<Vec<_>>().join(": ").chars().take(LONGEST_CAUSE).collect()
}

fn parts(call: &mut Call) -> NativeResult {
    let time = local_time(call, 0)?;
    let small = |part: i8| Value::from(i64::from(part));
    let mut values = [
        i64::from(time.year()).into(),
        small(time.month()),
        small(time.day()),
        small(time.hour()),
        small(time.minute()),
        small(time.second()),
        i64::from(time.millisecond()).into(),
        small(time.weekday().to_monday_one_offset()),
        minutes(time.offset()).into(),
    ];
    Ok(record::<{ PARTS.len() }>(std::array::from_fn(|index| (PARTS[index], values[index].take()))))
}

fn from_parts(call: &mut Call) -> NativeResult {
    let (name, zone) = (call.name(), zone(call, 0)?);
    let given = Options::within(call.resolved(1)?, name, "part", &PARTS)?;
    let part = |key: &str, range: RangeInclusive<i16>| {
        let wanted = format_args!("a whole number from {} to {}", range.start(), range.end());
        let read = |part: &Value| i16::try_from(part.as_integer()?).ok().filter(|part| range.contains(part));
        Ok::<_, Error>(given.get(key, wanted, read)?.unwrap_or(*range.start()))
    };
    if given.value("year").is_none() {
        return Err(ErrorKind::BadArgs.because(format!("`{name}` needs the part `year`")).into());
    }
    let local = DateTime::new(
        part("year", -9999..=9999)?,
        part("month", 1..=12)? as i8,
        part("day", 1..=31)? as i8,
        part("hour", 0..=23)? as i8,
        part("minute", 0..=59)? as i8,
        part("second", 0..=59)? as i8,
        i32::from(part("millisecond", 0..=999)?) * 1_000_000,
    );
    let offset = given.get("offset-minutes", "a number", Value::as_double)?;
    let instant = local.and_then(|local| {
        let readings = zone.to_ambiguous_timestamp(local);
        match readings.offset() {
            AmbiguousOffset::Fold { after, .. } if offset == Some(minutes(after)) => readings.later(),
            _ => readings.compatible(),
        }
    });
    instant.map(milliseconds).map_err(|error| {
        ErrorKind::BadArgs.because(format!("`{name}` expected a day that exists: {}", cause(&error))).into()
    })
}

fn pattern<'c>(call: &'c Call) -> NativeResult<&'c str> {
    let pattern = call.string(0)?;
    if pattern.len() > MAX_PATTERN_BYTES {
        let why = format!("`{}` expected a pattern of at most {MAX_PATTERN_BYTES} bytes", call.name());
        return Err(ErrorKind::LimitExceeded.because(why).into());
    }
    Ok(pattern)
}

fn format(call: &mut Call) -> NativeResult {
    let (pattern, time) = (pattern(call)?, local_time(call, 1)?);
    let text =
        BrokenDownTime::from(&time).to_string_with_config(&Config::new().custom(PosixCustom::new()), pattern);
    text.map(Value::from).map_err(|error| {
        let (name, found) = (call.name(), call.argument(0).describe());
        ErrorKind::BadArgs
            .because(format!("`{name}` expected a strftime pattern, found {found}: {}", cause(&error)))
            .hint("a pattern is like \"%Y-%m-%d %H:%M:%S\", and has %% for a percent sign")
            .into()
    })
}

fn parse(call: &mut Call) -> NativeResult {
    let (pattern, zone, text) = (pattern(call)?, zone(call, 1)?, call.string(2)?);
    let instant =
        BrokenDownTime::parse(pattern.trim(), text.trim()).and_then(|fields| instant_of(fields, &zone));
    instant.map(milliseconds).map_err(|error| {
        let (name, found) = (call.name(), call.argument(2).describe());
        let shown = preview(call.argument(0));
        let why = format!("`{name}` expected a time like {shown}, found {found}: {}", cause(&error));
        ErrorKind::ParseFailed.because(why).into()
    })
}

/// An offset or a zone in the text itself wins over `zone`.
fn instant_of(mut fields: BrokenDownTime, zone: &TimeZone) -> Result<Timestamp, jiff::Error> {
    if let Some(whole) = fields.timestamp() {
        let fraction = SignedDuration::from_nanos(fields.subsec_nanosecond().unwrap_or(0).into());
        return whole.checked_add(fraction);
    }
    let weeks = [fields.iso_week(), fields.sunday_based_week(), fields.monday_based_week()];
    if fields.day().is_none() && fields.day_of_year().is_none() && weeks == [None; 3] {
        fields.set_month(fields.month().or(Some(1)))?;
        fields.set_day(Some(1))?;
    }
    match (fields.offset(), fields.iana_time_zone()) {
        (None, None) => zone.to_timestamp(fields.to_datetime()?),
        _ => Ok(fields.to_zoned_datetime_with(&DATABASE)?.timestamp()),
    }
}
