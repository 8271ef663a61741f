//! When a cron expression is next due.
//!
//! croner finds the local times that match. What a change of the clocks does to them is decided here, by the rule of
//! Vixie cron, since croner would drop a fixed time that a gap moves into the next day.

use croner::parser::{CronParser, Year};
use croner::{Cron, CronError};
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::zones::{instant, zone_named};
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("jaspr.time.next-cron", 3, 3, |call| next_due(call, call.name())).strict(),
    Native::new("%next-cron", 3, 3, |call| next_due(call, "jaspr.time.cron!")).strict(),
    Native::new("%cron-pause", 1, 1, pause).strict().quick(),
];

/// Room to list every value of every field.
const MAX_EXPRESSION_BYTES: usize = 1024;

/// How long `cron!` goes without a look at the wall clock. Timers do not notice when that is set, and stand still
/// while the machine sleeps.
const LONGEST_PAUSE_MS: f64 = 1000.0;

const SECOND: SignedDuration = SignedDuration::from_secs(1);

const HOURS_PER_DAY: usize = 24;

/// The fields, and how many values each has.
const FIELDS: [(&str, usize); 6] =
    [("second", 60), ("minute", 60), ("hour", HOURS_PER_DAY), ("day", 31), ("month", 12), ("weekday", 7)];

/// Says which step is longer than its field. It would match only the first value, and so be due too often.
fn overlong_step(fields: &[&str]) -> Option<String> {
    fields.iter().rev().zip(FIELDS.iter().rev()).find_map(|(field, (name, count))| {
        let mut steps = field.split(',').filter_map(|part| part.split_once('/')?.1.parse::<usize>().ok());
        let step = steps.find(|step| step > count)?;
        Some(format!(": the step {step} is beyond the {count} values of the {name} field"))
    })
}

/// How long to sleep towards a time that is so many milliseconds away. A virtual clock never jumps.
fn pause(call: &mut Call) -> NativeResult {
    let remaining = call.number(0)?;
    Ok(if call.turn.scheduler.is_seeded() { remaining } else { remaining.min(LONGEST_PAUSE_MS) }.into())
}

fn next_due(call: &Call, function: &str) -> NativeResult {
    call.wait_for_all()?;
    let schedule = Schedule::read(function, call.argument(0), zone_named(function, call.argument(1))?)?;
    let after = instant(call, 2)?;
    schedule.next(after).map(|due| due.as_millisecond().into()).ok_or_else(|| {
        let found = call.argument(0).describe();
        ErrorKind::BadArgs
            .because(format!("`{function}` found {found}, which is never due after {after}"))
            .hint("check that the day exists in the month; only the years 1 to 4999 are searched")
            .into()
    })
}

struct Schedule {
    cron: Cron,
    zone: TimeZone,
    /// It means "every so often", and not "at this time of day".
    is_periodic: bool,
}

impl Schedule {
    fn read(function: &str, expression: &Value, zone: TimeZone) -> Result<Schedule, Error> {
        let bad = |kind: ErrorKind, cause: &str| {
            let found = expression.describe();
            kind.because(format!("`{function}` expected a cron expression, found {found}{cause}"))
                .hint("the fields are [second] minute hour day month weekday, as in \"30 2 * * MON-FRI\"")
        };
        let text = expression.as_str().ok_or_else(|| bad(ErrorKind::BadArgs, ""))?;
        if text.len() > MAX_EXPRESSION_BYTES {
            return Err(bad(ErrorKind::LimitExceeded, &format!(": it is over {MAX_EXPRESSION_BYTES} bytes")));
        }
        let fields: Vec<_> = text.split_whitespace().collect();
        let has_star = match fields[..] {
            [nickname] if nickname.starts_with('@') => false,
            [minute, hour, _, _, _] | [_, minute, hour, _, _, _] => {
                minute.starts_with('*') || hour.starts_with('*')
            }
            _ => {
                return Err(bad(
                    ErrorKind::ParseFailed,
                    &format!(": it needs 5 or 6 fields, and has {}", fields.len()),
                ));
            }
        };
        if let Some(cause) = overlong_step(&fields) {
            return Err(bad(ErrorKind::ParseFailed, &cause).hint(
                "a step starts again with each hour, day or month: use the next larger field, as in \"0 */2 * * *\", or `jaspr.time.ticks!` for any interval",
            ));
        }
        let parser = CronParser::builder().year(Year::Disallowed).sloppy_ranges(true).build();
        let cron = parser.parse(text).map_err(|error| {
            let cause = match error {
                _ if fields.len() == 1 => {
                    "the names are @hourly, @daily, @weekly, @monthly and @yearly".into()
                }
                CronError::InvalidPattern(cause) | CronError::ComponentError(cause) => cause,
                CronError::IllegalCharacters(cause) => cause.replace("CronPattern contains", "it has the"),
                other => other.to_string(),
            };
            bad(ErrorKind::ParseFailed, &format!(": {}", cause.trim_end_matches('.')))
        })?;
        let is_periodic = has_star || cron.pattern.hours.values().len() == HOURS_PER_DAY;
        Ok(Schedule { cron, zone, is_periodic })
    }

    /// The first time that is due, and is later than `after`.
    fn next(&self, after: Timestamp) -> Option<Timestamp> {
        let after = Timestamp::from_second(after.as_millisecond().div_euclid(1000)).ok()?;
        if self.is_periodic {
            self.next_shown(after.checked_add(SECOND).ok()?)
        } else {
            self.next_fixed(after)
        }
    }

    /// The first local time from `start` on that matches.
    fn first_match(&self, start: DateTime) -> Option<DateTime> {
        self.cron.find_next_occurrence(&start, true).ok()
    }

    fn next_change(&self, after: Timestamp) -> Option<Timestamp> {
        self.zone.following(after).next().map(|change| change.timestamp())
    }

    /// The first time from `start` on at which the clocks show a match. Each stretch of one offset is searched in turn.
    fn next_shown(&self, mut start: Timestamp) -> Option<Timestamp> {
        loop {
            let offset = self.zone.to_offset(start);
            let due = offset.to_timestamp(self.first_match(offset.to_datetime(start))?).ok()?;
            match self.next_change(start) {
                Some(change) if change <= due => start = change,
                _ => return Some(due),
            }
        }
    }

    /// Each local time that matches is due once: when the clocks first show it or pass it.
    fn next_fixed(&self, after: Timestamp) -> Option<Timestamp> {
        let mut local = self.zone.to_datetime(after);
        loop {
            local = self.first_match(local.checked_add(SECOND).ok()?)?;
            let readings = self.zone.to_ambiguous_timestamp(local);
            let due = match (readings.offset(), readings.earlier().ok()?) {
                (AmbiguousOffset::Gap { .. }, before_gap) => self.next_change(before_gap)?,
                (_, first) => first,
            };
            if due > after {
                return Some(due);
            }
        }
    }
}
