//! Argument checks by name, for the library's loops that are written in Jaspr. What each kind of parameter
//! admits, and what is said when it does not, is in `parameters`.
//!
//! `(%check-arguments map! {f: function, c: channel} body)` evaluates `body` if the variables hold what is said of
//! them. Otherwise it throws a `BadArgs` that names `map!`, and a handler's value stands in for all of
//! `body`: a loop is never entered with a value that would make it throw on every turn.

use super::forms::{form, fresh_name, library_name, misuse, quoted};
use crate::library::support::parameters::Parameter;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, Interrupt, MacroCall, Native, NativeResult};

pub(in crate::library) static MACROS: &[Native] = &[Native::new_macro("%check-arguments", check_arguments)];

pub(in crate::library) static NATIVES: &[Native] =
    &[Native::new("%argument-error", 1, Native::MANY, argument_error).strict().quick().pure()];

/// What `%check-arguments` calls each kind of parameter.
static KINDS: &[(&str, Parameter)] = &[
    ("channel", Parameter::Channel),
    ("channels", Parameter::Channels),
    ("ref", Parameter::Ref),
    ("function", Parameter::Callable),
    ("array", Parameter::Array),
    ("string", Parameter::Key),
    ("number", Parameter::Number),
    ("count", Parameter::Count),
    ("size", Parameter::Size),
    ("period", Parameter::Period),
];

fn check_arguments(call: &MacroCall) -> Result<Value, Error> {
    let usage = || misuse(call, "write (%check-arguments function {variable: kind} body)");
    let [function, variables, body] = call.arguments else { return Err(usage()) };
    let mut check = vec![library_name("%argument-error"), quoted(function.clone())];
    for (variable, kind) in variables.as_object().ok_or_else(usage)?.iter() {
        let position = KINDS.iter().position(|(name, _)| Some(*name) == kind.as_str()).ok_or_else(usage)?;
        check.extend([quoted(variable.clone()), position.into(), variable.clone().into()]);
    }
    let error = fresh_name(call.world);
    let throw = form([library_name("throw"), error.clone()]);
    let outcome = form([library_name("if"), error.clone(), throw, body.clone()]);
    Ok(form([library_name("seq-let"), error, check.into(), outcome]))
}

/// `(%argument-error function variable kind value …)` gives the error for the first value that does not fit,
/// or null.
fn argument_error(call: &mut Call) -> NativeResult {
    let kind_at = |position| Ok::<_, Interrupt>(KINDS[call.integer(position + 1)? as usize].1);
    for position in (1..call.count()).step_by(3) {
        let (kind, value) = (kind_at(position)?, call.value(position + 2)?);
        let Some(found) = unfit_part(call, kind, value)? else { continue };
        let (function, variable) = (call.string(0)?, call.string(position)?);
        let why = format!("`{function}` expected {} as `{variable}`, found {found}", kind.noun());
        let mut error = ErrorKind::BadArgs.because(why);
        if call.count() > position + 3 && kind_at(call.count() - 3)?.admits(value) {
            error = error.hint(format!("`{function}` takes {} last", kind_at(call.count() - 3)?.noun()));
        } else if let Some(hint) = kind.hint(value) {
            error = error.hint(hint);
        }
        return Ok(error.into());
    }
    Ok(Value::Null)
}

/// Describes what keeps `value` from being of this kind, if anything does.
fn unfit_part(call: &Call, kind: Parameter, value: &Value) -> NativeResult<Option<String>> {
    if !kind.admits(value) {
        return Ok(Some(value.describe()));
    }
    let Some(elements) = value.as_array().filter(|_| kind == Parameter::Channels) else { return Ok(None) };
    call.wait_for_each(elements.iter())?;
    let stranger = elements.iter().find(|element| !Parameter::Channel.admits(element.settled()));
    Ok(stranger.map(|stranger| format!("{} among them", stranger.describe())))
}
