//! Argument checks for the functions that make functions, which are themselves written in Jaspr.
//!
//! A bad argument is reported where the function is made, and not wherever it is called later.

use crate::value::{ErrorKind, Value, View};
use crate::vm::{Call, Native, NativeResult};

pub(super) static NATIVES: &[Native] = &[
    Native::new("%check-callables", 2, 2, check_callables).strict(),
    Native::new("%check-arity", 1, 1, check_arity).strict().quick(),
];

/// Given the name of a public function and an array of its first arguments.
fn check_callables(call: &mut Call) -> NativeResult {
    let (name, arguments) = (call.string(0)?, call.array(1)?);
    call.wait_for_each(arguments.iter())?;
    let Some(refused) = arguments.iter().find(|argument| !is_callable(argument)) else {
        return Ok(Value::Null);
    };
    let why = format!("`{name}` expected a function or an index, found {}", refused.describe());
    Err(ErrorKind::BadArgs.because(why).into())
}

fn is_callable(value: &Value) -> bool {
    match value.view() {
        View::Integer(_) | View::String(_) => true,
        View::Array(array) => array.is_empty(),
        View::Object(object) if object.is_empty() => true,
        _ => value.is_function(),
    }
}

fn check_arity(call: &mut Call) -> NativeResult {
    let arity = call.value(0)?;
    if arity.as_integer().is_some_and(|arity| arity > 0) {
        return Ok(Value::Null);
    }
    let why = format!("`curry` expected a whole number from 1 up as argument 2, found {}", arity.describe());
    Err(ErrorKind::BadArgs.because(why).hint("`partial` supplies the first arguments of a function").into())
}
