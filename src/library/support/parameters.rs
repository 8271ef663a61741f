//! What the library's functions accept, and the errors for what they do not.
//!
//! A native calls [`check`] first. A function written in Jaspr calls `%misuse` and throws what that gives,
//! so its errors name it too, and a handler's value stands in for the whole call.

use crate::library::concurrency::refs::is_ref;
use crate::value::memory::check_fits;
use crate::value::{Array, Error, ErrorKind, MAX_ARRAY_LENGTH, Tag, Value, View};
use crate::vm::{Call, Native, NativeResult, Primitive};

pub(in crate::library) static NATIVES: &[Native] = &[Native::new("%misuse", 2, Native::MANY, misuse)
    .quick()
    .pure()
    .primitive(Primitive::ArgumentCheck(always_admits))];

#[derive(Clone, Copy, PartialEq)]
pub(in crate::library) enum Parameter {
    Anything,
    Callable,
    Array,
    Object,
    Key,
    /// Of any size, since positions are clamped.
    Whole,
    /// The length of an array that is to be made.
    Length,
    Number,
    Count,
    Size,
    Period,
    Channel,
    /// Only `%check-arguments` waits for the elements and checks them.
    Channels,
    Ref,
}

impl Parameter {
    /// By the name that signatures give it.
    fn named(name: &Value) -> Parameter {
        match name.as_str() {
            Some("f") => Parameter::Callable,
            Some("xs") => Parameter::Array,
            Some("o") => Parameter::Object,
            Some("from") => Parameter::Whole,
            Some("n") => Parameter::Length,
            _ => Parameter::Anything,
        }
    }

    /// A callable is not needed until it is called, so it is checked only if it is already there.
    #[inline(always)]
    fn is_waited_for(self) -> bool {
        !matches!(self, Parameter::Anything | Parameter::Callable)
    }

    #[inline(always)]
    pub(in crate::library) fn admits(self, value: &Value) -> bool {
        match self {
            Parameter::Anything => true,
            Parameter::Callable => match value.view() {
                View::Null | View::Boolean(_) | View::Channel(_) | View::Handle(_) => false,
                View::Array(array) => array.is_empty(),
                View::Object(object) => object.is_empty() || value.is_function(),
                _ => true,
            },
            Parameter::Array | Parameter::Channels => value.as_array().is_some(),
            Parameter::Object => value.as_object().is_some() || value.is_function(),
            Parameter::Key => value.as_str().is_some(),
            Parameter::Whole => whole(value).is_some(),
            Parameter::Length => whole(value).is_some_and(|n| (0..=MAX_ARRAY_LENGTH as i64).contains(&n)),
            Parameter::Number => value.as_double().is_some(),
            Parameter::Count => value.as_integer().is_some_and(|count| count >= 0),
            Parameter::Size => value.as_integer().is_some_and(|size| size >= 1),
            // A period below the unit of the clock would make every tick late.
            Parameter::Period => value.as_double().is_some_and(|ms| ms.is_finite() && ms >= 1e-6),
            Parameter::Channel => matches!(value, Value::Channel(_)),
            Parameter::Ref => is_ref(value),
        }
    }

    pub(in crate::library) fn noun(self) -> &'static str {
        match self {
            Parameter::Anything => "a value",
            Parameter::Callable => "a function or an index",
            Parameter::Array => "an array",
            Parameter::Object => "an object",
            Parameter::Key => "a string",
            Parameter::Whole => "a whole number",
            Parameter::Length => "a whole number that is not negative",
            Parameter::Number => "a number",
            Parameter::Count => "a whole number from 0",
            Parameter::Size => "a whole number from 1",
            Parameter::Period => "a positive number of milliseconds",
            Parameter::Channel => "a channel",
            Parameter::Channels => "an array of channels",
            Parameter::Ref => "a ref",
        }
    }

    pub(in crate::library) fn hint(self, found: &Value) -> Option<&'static str> {
        Some(match (self, found.view()) {
            (Parameter::Array, View::String(_)) => {
                "a string is not an array: `chars` gives its length, and `to-chars` its characters"
            }
            (Parameter::Array, View::Object(_)) => {
                "an object is not an array: see `size`, `keys`, `values` and `entries`"
            }
            (Parameter::Array, View::Channel(_)) => "`collect!` reads a stream into an array",
            (Parameter::Channel, View::Array(_)) => "`stream!` makes a stream of an array",
            (Parameter::Key, View::Integer(_)) => "keys are strings: `str` makes one from a number",
            (Parameter::Whole | Parameter::Length, View::Double(_)) => "`floor` gives a whole number",
            _ => return None,
        })
    }
}

/// A whole number or an infinity, as the nearest 64-bit integer.
#[inline]
pub(in crate::library) fn whole(value: &Value) -> Option<i64> {
    value.as_integer().or_else(|| value.as_double().filter(|n| n.trunc() == *n).map(|n| n as i64))
}

/// The argument for a [`Parameter::Whole`] or [`Parameter::Length`] that has been checked.
#[inline]
pub(in crate::library) fn checked_whole(call: &Call, position: usize) -> i64 {
    whole(call.argument(position)).unwrap_or(0)
}

/// Waits for the arguments and checks them. The last of `parameters` stands for any further ones.
#[inline(always)]
pub(in crate::library) fn check(call: &Call, parameters: &[Parameter]) -> NativeResult<()> {
    let parameter = |position: usize| parameters[position.min(parameters.len() - 1)];
    if (0..call.count()).all(|position| parameter(position).admits(call.argument(position))) {
        return Ok(());
    }
    fault(call, call.name(), 0, &parameter)?.map_or(Ok(()), |error| Err(error.into()))
}

/// `(%misuse name parameters argument…)` gives the error for a call of `name`, or null if it is sound.
fn misuse(call: &mut Call) -> NativeResult {
    let names = call.array(1)?;
    let parameter = |position| parameter_at(names, position);
    if (2..call.count()).all(|position| parameter(position - 2).admits(call.argument(position))) {
        return Ok(Value::Null);
    }
    Ok(fault(call, call.string(0)?, 2, &parameter)?.map_or(Value::Null, Value::from))
}

/// The last name stands for all further parameters too.
fn parameter_at(names: &Array, position: usize) -> Parameter {
    names.get(position.min(names.len().saturating_sub(1))).map_or(Parameter::Anything, Parameter::named)
}

fn always_admits(names: &Array, position: usize, tag: Option<Tag>) -> bool {
    matches!(
        (parameter_at(names, position), tag),
        (Parameter::Anything, _)
            | (Parameter::Callable, Some(Tag::Function | Tag::Native | Tag::Short | Tag::Integer))
            | (Parameter::Array, Some(Tag::Array))
            | (Parameter::Object, Some(Tag::Object))
    )
}

/// What is wrong with the arguments from `first` on, once those that are needed are resolved.
#[cold]
fn fault(
    call: &Call,
    name: &str,
    first: usize,
    parameter: &dyn Fn(usize) -> Parameter,
) -> NativeResult<Option<Error>> {
    let positions = 0..call.count() - first;
    let argument = |position: usize| call.argument(first + position);
    let fits = |position: usize, given: usize| parameter(position).admits(argument(given));
    call.wait_for_each(positions.clone().filter(|at| parameter(*at).is_waited_for()).map(argument))?;
    let Some(position) = positions.clone().find(|at| !fits(*at, *at)) else { return Ok(None) };

    let (wanted, found) = (parameter(position), argument(position));
    if wanted == Parameter::Length && whole(found).is_some_and(|length| length > 0) {
        return Ok(Some(too_long(name)));
    }
    let which = if positions.len() > 1 { format!(" as argument {}", position + 1) } else { String::new() };
    let error = ErrorKind::BadArgs.because(format!(
        "`{name}` expected {}{which}, found {}",
        wanted.noun(),
        found.describe()
    ));
    let swapped = positions.clone().find(|other| fits(position, *other) && fits(*other, position));
    Ok(Some(match (swapped, wanted.hint(found)) {
        (Some(other), _) => error.hint(format!(
            "arguments {} and {} may be the wrong way round",
            position.min(other) + 1,
            position.max(other) + 1
        )),
        (None, Some(hint)) => error.hint(hint),
        (None, None) => error,
    }))
}

/// Refuses to make more than [`MAX_ARRAY_LENGTH`] elements, or more than fit in the memory limit.
#[inline]
pub(in crate::library) fn check_length(name: &str, length: usize) -> Result<usize, Error> {
    if length > MAX_ARRAY_LENGTH {
        return Err(too_long(name));
    }
    check_fits(length * size_of::<Value>()).map(|()| length)
}

#[cold]
pub(super) fn too_long(name: &str) -> Error {
    ErrorKind::LimitExceeded
        .because(format!("`{name}` would make more than {MAX_ARRAY_LENGTH} elements, the most in an array"))
        .hint("a stream holds one element at a time: see `upto!` and `map!`")
}

/// For an element of the wrong type. `wanted` completes "expected", as in "an array of arrays".
#[cold]
pub(in crate::library) fn bad_element(name: &str, wanted: &str, index: usize, found: &Value) -> Error {
    ErrorKind::BadArgs
        .because(format!("`{name}` expected {wanted}, found {} at index {index}", found.describe()))
}
