//! Checking arguments. Subjects and names go into protocol lines, so nothing that could end one gets past.

use std::time::Duration;

use super::connection::Connection;
use crate::library::support::options::Options;
use crate::value::{Error, ErrorKind, Object, Value, preview};
use crate::vm::{Call, NativeResult};

/// A subject and a queue group together stay well within the server's 4,096 bytes for a line.
const MAX_SUBJECT_BYTES: usize = 1024;

/// A day. The server counts nanoseconds in 64 bits, and adds times up.
const LONGEST_MILLISECONDS: f64 = 86_400_000.0;

/// The options at `position`, where a string stands for the first of `known` alone.
pub(super) fn options(
    call: &Call,
    function: &'static str,
    position: usize,
    known: &[&str],
) -> NativeResult<Options> {
    let given = call.resolved(position)?;
    if given.as_str().is_none() {
        return Options::of(call, function, position, known);
    }
    let alone: Object = [(known[0].into(), given.clone())].into_iter().collect();
    Ok(Options::within(&alone.into(), function, "option", known)?)
}

/// The last argument. What is there in its place is not shown, since it may well be a URL with a password.
pub(super) fn connection(call: &Call, function: &str) -> NativeResult<Connection> {
    let given = call.value(call.count() - 1)?;
    if let Value::Handle(handle) = given
        && let Some(connection) = handle.get::<Connection>()
    {
        return Ok(connection.clone());
    }
    let why = format!(
        "`{function}` expected a connection as its last argument, found a value of type {}",
        given.type_name()
    );
    Err(ErrorKind::BadArgs.because(why).hint("`jaspr.nats.connect!` gives one").into())
}

/// The string at `key`, if there is one and `fault` has nothing to say against it as `noun`.
pub(super) fn word(
    options: &Options,
    key: &str,
    noun: &str,
    fault: impl FnOnce(&str) -> Option<&'static str>,
) -> Result<Option<String>, Error> {
    let Some(word) = options.string(key)? else { return Ok(None) };
    let fault = match &word {
        word if word.is_empty() => Some("it is empty"),
        word if word.len() > MAX_SUBJECT_BYTES => Some("it is longer than 1024 bytes"),
        word if word.contains(|c: char| c.is_whitespace() || c.is_control()) => {
            Some("it has a space or a control character")
        }
        word => fault(word),
    };
    let Some(fault) = fault else { return Ok(Some(word)) };
    Err(ErrorKind::BadArgs.because(format!("{} cannot be {noun}: {fault}", preview(&word.into()))))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wildcards {
    Allowed,
    Refused,
}

pub(super) fn subject(options: &Options, wildcards: Wildcards) -> Result<String, Error> {
    let fault = |subject: &str| {
        let has = |wanted: &str| subject.split('.').any(|part| part == wanted);
        if has("") {
            Some("a part between its dots is empty")
        } else if wildcards == Wildcards::Refused && (has("*") || has(">")) {
            Some("a wildcard can be listened to, but not sent to")
        } else if subject.split('.').rev().skip(1).any(|part| part == ">") {
            Some("`>` must be its last part")
        } else {
            None
        }
    };
    word(options, "subject", "a subject", fault)?
        .ok_or_else(|| options.expected("a string", "subject", &Value::Null))
}

pub(super) fn queue_group(options: &Options) -> Result<Option<String>, Error> {
    word(options, "queue", "a queue group", |_| None)
}

pub(super) fn duration(options: &Options, key: &str, default: Duration) -> Result<Duration, Error> {
    let given = options.get(key, "a number of milliseconds from 1", |value| {
        let milliseconds = value.as_double().filter(|milliseconds| *milliseconds >= 1.0)?;
        Some(Duration::from_secs_f64(milliseconds.min(LONGEST_MILLISECONDS) / 1e3))
    });
    Ok(given?.unwrap_or(default))
}
