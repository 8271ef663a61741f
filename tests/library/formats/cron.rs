//! `next-cron` around changes of the clocks, against a cron that looks at them every minute.

use jiff::civil::DateTime;
use jiff::tz::{TimeZone, TimeZoneDatabase};
use jiff::{SignedDuration, Timestamp};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::json;

use crate::common::jaspr;

const MINUTE: SignedDuration = SignedDuration::from_mins(1);

/// Each zone with a day before one of its changes.
const CHANGES: &[(&str, &str)] = &[
    ("Europe/Berlin", "2026-03-01"),
    ("Europe/Berlin", "2026-10-01"),
    ("America/New_York", "2050-10-01"),
    // By half an hour.
    ("Australia/Lord_Howe", "2026-04-01"),
    ("Australia/Lord_Howe", "2026-10-01"),
    // From midnight, back to it, and up to it.
    ("America/Santiago", "2026-09-01"),
    ("America/Santiago", "2026-04-01"),
    ("America/Havana", "2026-10-01"),
    ("America/Nuuk", "2026-03-01"),
    // By two hours, and by a day.
    ("Antarctica/Troll", "2026-10-01"),
    ("Pacific/Apia", "2011-12-01"),
];

/// The text of a field, and the values that it matches.
type Field = (&'static str, fn(i8) -> bool);

const MINUTES: &[Field] = &[
    ("*", |_| true),
    ("*/20", |minute| minute % 20 == 0),
    ("0", |minute| minute == 0),
    ("15,45", |minute| minute % 30 == 15),
    ("30", |minute| minute == 30),
    ("59", |minute| minute == 59),
];

const HOURS: &[Field] = &[
    ("*", |_| true),
    ("*/2", |hour| hour % 2 == 0),
    ("0", |hour| hour == 0),
    ("1", |hour| hour == 1),
    ("2", |hour| hour == 2),
    ("1-3", |hour| (1..=3).contains(&hour)),
    ("23", |hour| hour == 23),
];

const WEEKDAYS: &[Field] = &[("*", |_| true), ("SAT", |day| day == 6), ("0,5", |day| day % 5 == 0)];

fn first_due([minute, hour, weekday]: [Field; 3], zone: &TimeZone, after: Timestamp) -> Timestamp {
    let matches = |local: DateTime| {
        minute.1(local.minute()) && hour.1(local.hour()) && weekday.1(local.weekday().to_sunday_zero_offset())
    };
    let mut now = Timestamp::from_second(after.as_second() / 60 * 60).unwrap() - 180 * MINUTE;
    let mut latest = zone.to_datetime(now);
    loop {
        now += MINUTE;
        let local = zone.to_datetime(now);
        let mut has_passed_match = false;
        while latest < local {
            latest += MINUTE;
            has_passed_match |= matches(latest);
        }
        let is_periodic = minute.0.starts_with('*') || hour.0.starts_with('*');
        if now > after && if is_periodic { matches(local) } else { has_passed_match } {
            return now;
        }
    }
}

fn question() -> impl Strategy<Value = ([Field; 3], &'static str, Timestamp)> {
    let distance = prop_oneof![-9_000_000..9_000_000_i64, (-6..6_i64).prop_map(|halves| halves * 1_800_000)];
    ([select(MINUTES), select(HOURS), select(WEEKDAYS)], select(CHANGES), distance).prop_map(
        |(fields, (name, day), distance)| {
            let zone = TimeZoneDatabase::bundled().get(name).unwrap();
            let change = zone.following(format!("{day}T00:00Z").parse().unwrap()).next().unwrap().timestamp();
            (fields, name, change + SignedDuration::from_millis(distance))
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4, max_shrink_iters: 0, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_next_time_is_that_of_a_cron_that_looks_every_minute(questions in vec(question(), 1500)) {
        let arguments = |([minute, hour, weekday], zone, after): &([Field; 3], &str, Timestamp)| {
            json!([format!("{} {} * * {}", minute.0, hour.0, weekday.0), zone, after.as_millisecond()])
        };
        let all: serde_json::Value = questions.iter().map(arguments).collect();
        let run = jaspr(&["eval", "-"], format!("(map (fn xs (apply jaspr.time.next-cron xs)) (from-json {}))", json!(all.to_string())));
        let answers: Vec<i64> = serde_json::from_str(&run.output).expect(&run.errors);
        for (index, (fields, zone, after)) in questions.iter().enumerate() {
            let expected = first_due(*fields, &TimeZoneDatabase::bundled().get(zone).unwrap(), *after);
            assert_eq!(answers[index], expected.as_millisecond(), "{}", all[index]);
        }
    }
}
