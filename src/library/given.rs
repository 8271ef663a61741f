//! Argument checks for library functions that are written in Jaspr.
//!
//! `(%given map! {f: function, c: channel} body)` evaluates `body` if the variables hold what is said of
//! them. Otherwise it throws a `BadArgs` that names `map!`, and a handler's value stands in for all of
//! `body`: a loop is never entered with a value that would make it throw on every turn.

use super::forms::{form, fresh_name, library_name, misuse, quoted};
use super::parameters::Parameter;
use super::refs::is_ref;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Interrupt, MacroCall, Native, NativeResult};

pub(super) static MACROS: &[Native] = &[Native::new_macro("%given", given)];

pub(super) static NATIVES: &[Native] = &[Native::new("%misfit", 1, Native::MANY, misfit).strict().quick()];

struct Kind {
    name: &'static str,
    wanted: &'static str,
    fits: fn(&Value) -> bool,
    /// It is an array whose elements must be channels.
    has_channels: bool,
}

const fn kind(name: &'static str, wanted: &'static str, fits: fn(&Value) -> bool) -> Kind {
    Kind { name, wanted, fits, has_channels: false }
}

static KINDS: &[Kind] = &[
    kind("channel", "a channel", is_channel),
    kind("ref", "a ref", is_ref),
    kind("function", "a function or an index", |value| Parameter::Callable.admits(value)),
    kind("array", "an array", is_array),
    kind("number", "a number", |value| value.as_double().is_some()),
    kind("count", "a whole number from 0", |value| value.as_integer().is_some_and(|count| count >= 0)),
    kind("size", "a whole number from 1", |value| value.as_integer().is_some_and(|size| size >= 1)),
    // A period below the unit of the clock would make every tick late.
    kind("period", "a positive number of milliseconds", |value| {
        value.as_double().is_some_and(|ms| ms.is_finite() && ms >= 1e-6)
    }),
    Kind { has_channels: true, ..kind("channels", "an array of channels", is_array) },
];

fn is_channel(value: &Value) -> bool {
    matches!(value, Value::Channel(_))
}

fn is_array(value: &Value) -> bool {
    value.as_array().is_some()
}

fn given(call: &MacroCall) -> Result<Value, Error> {
    let usage = || misuse(call, "write (%given function {variable: kind} body)");
    let [function, variables, body] = call.arguments else { return Err(usage()) };
    let mut check = vec![library_name("%misfit"), quoted(function.clone())];
    for (variable, kind) in variables.as_object().ok_or_else(usage)?.iter() {
        let position = KINDS.iter().position(|known| Some(known.name) == kind.as_str()).ok_or_else(usage)?;
        check.extend([quoted(variable.clone()), position.into(), variable.clone().into()]);
    }
    let error = fresh_name(call.world);
    let throw = form([library_name("throw"), error.clone()]);
    let outcome = form([library_name("if"), error.clone(), throw, body.clone()]);
    Ok(form([library_name("seq-let"), error, check.into(), outcome]))
}

/// `(%misfit function variable kind value …)` gives the error for the first value that does not fit, or null.
fn misfit(call: &mut Call) -> NativeResult {
    let kind_at = |position| Ok::<_, Interrupt>(&KINDS[call.integer(position + 1)? as usize]);
    for position in (1..call.count()).step_by(3) {
        let (kind, value) = (kind_at(position)?, call.value(position + 2)?);
        let Some(found) = unfit_part(call, kind, value)? else { continue };
        let (function, variable) = (call.string(0)?, call.string(position)?);
        let why = format!("`{function}` expected {} as `{variable}`, found {found}", kind.wanted);
        let mut error = ErrorKind::BadArgs.because(why);
        if call.count() > position + 3 && (kind_at(call.count() - 3)?.fits)(value) {
            error = error.hint(format!("`{function}` takes {} last", kind_at(call.count() - 3)?.wanted));
        } else if kind.name == "channel" && is_array(value) {
            error = error.hint("`stream!` makes a stream of an array");
        }
        return Ok(error.into());
    }
    Ok(Value::Null)
}

/// Describes what keeps `value` from being of this kind, if anything does.
fn unfit_part(call: &Call, kind: &Kind, value: &Value) -> NativeResult<Option<String>> {
    if !(kind.fits)(value) {
        return Ok(Some(value.describe()));
    }
    let Some(elements) = value.as_array().filter(|_| kind.has_channels) else { return Ok(None) };
    call.wait_for_each(elements.iter())?;
    let stranger = elements.iter().find(|element| !is_channel(element.settled()));
    Ok(stranger.map(|stranger| format!("{} among them", stranger.describe())))
}
