//! `jaspr.log`: one line on standard error for each event.
//!
//! Invariant: whatever text an event holds, it is one line, with no control character in it.

use std::fmt::Write;
use std::sync::LazyLock;

use super::time::iso_text;
use crate::runtime::{Host, Scheduler};
use crate::value::{Object, Text, Value, notation, preview, to_json};
use crate::vm::{Call, Effect, Native, NativeResult, Stream, World};

/// The fuel for a line, which takes a system call.
const LINE_FUEL: i64 = 64;

/// The keys that every event has. A field of the same name is written with a prefix.
const OWN_KEYS: [&str; 3] = ["time", "level", "message"];

pub(in crate::library) static NATIVES: &[Native] = &[
    logger("jaspr.log.debug!", |call| log_call(call, Level::Debug)),
    logger("jaspr.log.info!", |call| log_call(call, Level::Info)),
    logger("jaspr.log.warn!", |call| log_call(call, Level::Warn)),
    logger("jaspr.log.error!", |call| log_call(call, Level::Error)),
];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    Debug,
    Info,
    Warn,
    Error,
}

impl Level {
    fn name(self) -> &'static str {
        match self {
            Level::Debug => "debug",
            Level::Info => "info",
            Level::Warn => "warn",
            Level::Error => "error",
        }
    }
}

static LOWEST_SHOWN: LazyLock<Level> = LazyLock::new(|| {
    let wanted = std::env::var("JASPR_LOG").unwrap_or_default();
    let is_wanted = |level: &Level| level.name().eq_ignore_ascii_case(wanted.trim());
    [Level::Info, Level::Warn, Level::Error].into_iter().find(is_wanted).unwrap_or(Level::Debug)
});

const fn logger(name: &'static str, run: fn(&mut Call) -> NativeResult) -> Native {
    Native::new(name, 1, 2, run).with_effect(Effect::Other).strict()
}

fn log_call(call: &mut Call, level: Level) -> NativeResult {
    call.resolve_all()?;
    let fields = if call.count() == 2 { call.object(1)?.into_owned() } else { Object::new() };
    call.check_not_cancelled()?;
    call.turn.fuel -= LINE_FUEL;
    let fields = fields.iter().map(|(key, value)| (key.as_str(), value.clone()));
    log(call.world(), &*call.turn.scheduler, level, &as_text(call.argument(0)), fields);
    Ok(Value::Null)
}

/// Writes one event. It never fails: a service must outlive the reader of its log.
pub(crate) fn log<'a>(
    world: &World,
    scheduler: &dyn Scheduler,
    level: Level,
    message: &str,
    fields: impl IntoIterator<Item = (&'a str, Value)>,
) {
    if level < *LOWEST_SHOWN {
        return;
    }
    let time = iso_text(scheduler.wall_clock()).unwrap_or_default();
    let host = Host::current().filter(|host| host.scope().is_some());
    let fields = fields.into_iter().chain(host.map(|host| ("simulated-host", (**host.name()).into())));
    let line = if world.console.is_terminal(Stream::Error) {
        readable_line(&time, level, message, fields)
    } else {
        json_line(&time, level, message, fields)
    };
    let _ = world.console.write_line(Stream::Error, &(without_controls(&line) + "\n"));
}

fn json_line<'a>(
    time: &str,
    level: Level,
    message: &str,
    fields: impl IntoIterator<Item = (&'a str, Value)>,
) -> String {
    let message = as_json(&message.into());
    let mut line = format!(r#"{{"time":"{time}","level":"{}","message":{message}"#, level.name());
    for (key, value) in fields {
        let key = if OWN_KEYS.contains(&key) { format!("fields.{key}").into() } else { key.into() };
        let _ = write!(line, ",{}:{}", as_json(&key), as_json(&value));
    }
    line + "}"
}

fn readable_line<'a>(
    time: &str,
    level: Level,
    message: &str,
    fields: impl IntoIterator<Item = (&'a str, Value)>,
) -> String {
    let mut line = format!("{time} {:5} {message}", level.name().to_uppercase());
    for (key, value) in fields {
        let _ = write!(line, " {key}={}", as_json(&value));
    }
    line
}

fn as_text(value: &Value) -> String {
    let whole = || value.is_known_resolved().then(|| notation(value).ok()).flatten();
    value.as_str().map(String::from).or_else(whole).unwrap_or_else(|| preview(value))
}

/// What JSON cannot hold is written as a string. An object, such as an error, keeps its other keys.
pub(in crate::library) fn as_json(value: &Value) -> String {
    let mend = |part: &Value| if to_json(part).is_ok() { part.clone() } else { as_text(part).into() };
    let mend_entry = |(key, part): (&Text, &Value)| (key.clone(), mend(part));
    let mended = || match value.as_object() {
        Some(object) => object.iter().map(mend_entry).collect::<Object>().into(),
        None => mend(value),
    };
    to_json(value).or_else(|_| to_json(&mended())).unwrap_or_else(|_| "null".into())
}

/// Escapes, as JSON does, all that some reader takes for the end of a line or a command to a terminal.
fn without_controls(line: &str) -> String {
    let mut safe = String::with_capacity(line.len() + 1);
    for character in line.chars() {
        match character {
            '\n' => safe.push_str("\\n"),
            '\0'..='\x1F' | '\x7F'..='\u{9F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => {
                let _ = write!(safe, "\\u{:04x}", character as u32);
            }
            _ => safe.push(character),
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_forge_a_line_or_steer_a_terminal() {
        let line = readable_line("noon", Level::Warn, "a\nb\x1B[2J", [("k\r", "c\u{85}".into())]);
        assert_eq!(without_controls(&line), r#"noon WARN  a\nb\u001b[2J k\u000d="c\u0085""#);
    }
}
