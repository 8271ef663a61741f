//! An argument that is an object of options. A key that is not known is refused, since it is a slip.

use std::fmt::{Display, from_fn};
use std::ops::RangeInclusive;

use crate::value::{Error, ErrorKind, Object, Value};
use crate::vm::{Call, NativeResult};

pub(in crate::library) struct Options {
    function: &'static str,
    given: Object,
}

impl Options {
    /// The options of `function` at `position`, which may be past the last argument.
    pub(in crate::library) fn of(
        call: &Call,
        function: &'static str,
        position: usize,
        known: &[&str],
    ) -> NativeResult<Options> {
        if position >= call.count() {
            return Ok(Options { function, given: Object::new() });
        }
        Ok(Options::within(call.resolved(position)?, function, "option", known)?)
    }

    /// The same of a fully resolved value. `noun` is what errors call one of its keys.
    pub(in crate::library) fn within(
        value: &Value,
        function: &'static str,
        noun: &str,
        known: &[&str],
    ) -> Result<Options, Error> {
        let refuse = |why: String| {
            let error = ErrorKind::BadArgs.because(format!("`{function}` {why}"));
            Err(error.hint(format!("its {noun}s are {{{}}}", known.join(", "))))
        };
        let Some(given) = value.as_object() else {
            return refuse(format!("expected an object of {noun}s, found {}", value.describe()));
        };
        match given.iter().find(|(key, _)| !known.contains(&key.as_str())) {
            Some((key, _)) => refuse(format!("has no {noun} `{}`", key.as_str())),
            None => Ok(Options { function, given: given.clone() }),
        }
    }

    /// None only if the option is left out.
    pub(in crate::library) fn nullable(&self, key: &str) -> Option<&Value> {
        self.given.get_str(key).map(Value::settled)
    }

    /// None if the option is left out or null.
    pub(in crate::library) fn value(&self, key: &str) -> Option<&Value> {
        self.nullable(key).filter(|value| !matches!(value, Value::Null))
    }

    pub(in crate::library) fn expected(&self, wanted: &str, key: &str, found: &Value) -> Error {
        let why = format!("`{}` expected {wanted} as `{key}`, found {}", self.function, found.describe());
        ErrorKind::BadArgs.because(why)
    }

    /// None if the option is left out or null. `wanted` says what `read` accepts.
    pub(in crate::library) fn get<'a, T>(
        &'a self,
        key: &str,
        wanted: impl Display,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let Some(value) = self.value(key) else { return Ok(None) };
        read(value).map(Some).ok_or_else(|| self.expected(&wanted.to_string(), key, value))
    }

    pub(in crate::library) fn string(&self, key: &str) -> Result<Option<String>, Error> {
        self.get(key, "a string", |value| value.as_str().map(String::from))
    }

    pub(in crate::library) fn boolean(&self, key: &str) -> Result<Option<bool>, Error> {
        self.get(key, "true or false", |value| {
            matches!(value, Value::True | Value::False).then(|| value.is_truthy())
        })
    }

    pub(in crate::library) fn whole(
        &self,
        key: &str,
        range: RangeInclusive<usize>,
    ) -> Result<Option<usize>, Error> {
        let wanted = from_fn(|text| match *range.end() {
            usize::MAX => write!(text, "a whole number from {}", range.start()),
            end => write!(text, "a whole number from {} to {end}", range.start()),
        });
        self.get(key, wanted, |value| {
            usize::try_from(value.as_integer()?).ok().filter(|number| range.contains(number))
        })
    }

    pub(in crate::library) fn milliseconds(&self, key: &str) -> Result<Option<f64>, Error> {
        self.get(key, "a number of milliseconds from 0", |value| value.as_double().filter(|ms| *ms >= 0.0))
    }
}
