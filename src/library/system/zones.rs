//! The part of `jaspr.time` that needs a time zone: the parts of a local time, and strftime patterns.
//!
//! The zones are compiled in, so a result never depends on the machine's files.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use jiff::civil::DateTime;
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone, TimeZoneDatabase};
use jiff::{SignedDuration, Timestamp, ZonedDateTime};

use crate::compile::names::nearest;
use crate::library::support::data::record;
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
        if name.as_str().is_some_and(is_abbreviation) {
            return ErrorKind::BadArgs
                .because(why)
                .hint(r#"an abbreviation does not say when the clocks change: use a name such as "Europe/Berlin" or "America/New_York""#);
        }
        ErrorKind::BadArgs.because(why).hint(match name.as_str().and_then(similar_zone) {
            Some(similar) => format!("did you mean \"{similar}\"?"),
            None => {
                r#"a zone is an IANA name such as "Europe/Berlin" or "UTC", or an offset such as "+05:30""#
                    .into()
            }
        })
    })
}

/// Such as CEST or pst. Some cities are as short, but those are not written so.
fn is_abbreviation(name: &str) -> bool {
    let is_in_one_case = name.bytes().all(|byte| byte.is_ascii_uppercase())
        || name.bytes().all(|byte| byte.is_ascii_lowercase());
    is_in_one_case && (3..=4).contains(&name.len()) && name.ends_with(['T', 't', 'Z', 'z', 'K', 'k'])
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
    let values = [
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
    Ok(record(PARTS.into_iter().zip(values)))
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
    let (name, pattern) = (call.name(), pattern.trim());
    let has = |letters| last_directive(pattern, letters).is_some();
    if has("Il") && !has("pP") {
        let why = format!("`{name}` cannot tell morning from afternoon by {}", preview(call.argument(0)));
        return Err(ErrorKind::BadArgs
            .because(why)
            .hint("%I needs %p for AM or PM; %H is the hour from 0 to 23")
            .into());
    }
    let misfit = |cause: &str| {
        let (shown, found) = (preview(call.argument(0)), call.argument(2).describe());
        ErrorKind::ParseFailed
            .because(format!("`{name}` expected a time like {shown}, found {found}: {cause}"))
    };
    let text = with_numeric_offset(pattern, text.trim());
    if has_short_year(pattern, &text) {
        return Err(misfit("the year has fewer than four digits")
            .hint("%y reads a year of two digits")
            .into());
    }
    let instant = BrokenDownTime::parse(pattern, &*text).and_then(|fields| instant_of(fields, &zone));
    Ok(instant.map(milliseconds).map_err(|error| misfit(&cause(&error)))?)
}

/// The last directive that ends in one of `letters`, which is the one that counts: the pattern before it, and what
/// stands between its `%` and its letter.
fn last_directive<'p>(pattern: &'p str, letters: &str) -> Option<(&'p str, &'p str)> {
    let (mut found, mut start) = (None, None);
    for (offset, character) in pattern.char_indices() {
        match start {
            None => start = (character == '%').then_some(offset),
            Some(percent) if character == '%' || character.is_alphabetic() => {
                if letters.contains(character) {
                    found = Some((&pattern[..percent], &pattern[percent + 1..offset]));
                }
                start = None;
            }
            Some(_) => {}
        }
    }
    found
}

/// What is left of `text` once `pattern` has read its start.
fn text_after<'t>(pattern: &str, text: &'t str) -> Option<&'t str> {
    text.get(BrokenDownTime::parse_prefix(pattern, text).ok()?.1..)
}

/// A directive with a flag or a width, such as `%-Y`, asks for such years.
fn has_short_year(pattern: &str, text: &str) -> bool {
    let Some((before, "")) = last_directive(pattern, "YGF") else { return false };
    text_after(before, text).is_some_and(|year| {
        let digits = year.trim_start().trim_start_matches(['+', '-']).bytes().take_while(u8::is_ascii_digit);
        (1..4).contains(&digits.count())
    })
}

/// jiff reads no `Z` as an offset.
fn with_numeric_offset<'t>(pattern: &str, text: &'t str) -> Cow<'t, str> {
    let respelled = last_directive(pattern, "z").and_then(|(before, colons)| {
        let after = text_after(before, text)?.strip_prefix(['Z', 'z'])?;
        let zero = match colons {
            ":" => "+00:00",
            "::" => "+00:00:00",
            ":::" => "+00",
            _ => "+0000",
        };
        Some([&text[..text.len() - after.len() - 1], zero, after].concat())
    });
    respelled.map_or(text.into(), Cow::from)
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
