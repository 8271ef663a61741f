//! Macros that only abbreviate: short lambdas, threading and small conditionals.
//!
//! The user's forms pass through unchanged, or keep their places, so that errors point at them.

use super::forms::{form, fresh_name, library_name, misuse, quoted};
use crate::value::{Array, Error, Place, Text, Value};
use crate::vm::{MacroCall, Native};

pub(in crate::library) static MACROS: &[Native] = &[
    Native::new_macro("unless", unless),
    Native::new_macro("\\", |call| lambda(call, &["_"])),
    Native::new_macro("\\x", |call| lambda(call, &["x"])),
    Native::new_macro("\\y", |call| lambda(call, &["y"])),
    Native::new_macro("\\z", |call| lambda(call, &["z"])),
    Native::new_macro("\\xy", |call| lambda(call, &["x", "y"])),
    Native::new_macro("->", |call| thread_value(call, Slot::First)),
    Native::new_macro("->>", |call| thread_value(call, Slot::Last)),
    Native::new_macro("\\->", |call| Ok(thread_parameter(call, Slot::First))),
    Native::new_macro("\\->>", |call| Ok(thread_parameter(call, Slot::Last))),
    Native::new_macro("case=", case_equal),
    Native::new_macro("any=?", any_equal),
    Native::new_macro("assert", assert),
    Native::new_macro("comment", |_| Ok(Value::Null)),
];

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("quote", 1, 1, |call| Ok(quoted(call.take(0)))).quick(),
    Native::new("gensym!", 0, 0, |call| Ok(fresh_name(call.world()))).quick(),
];

fn unless(call: &MacroCall) -> Result<Value, Error> {
    let (test, body, otherwise) = match call.arguments {
        [test, body] => (test, body, &Value::Null),
        [test, body, otherwise] => (test, body, otherwise),
        _ => return Err(misuse(call, "write (unless test body) or (unless test body otherwise)")),
    };
    Ok(form([library_name("if"), test.clone(), otherwise.clone(), body.clone()]))
}

fn lambda(call: &MacroCall, parameters: &[&str]) -> Result<Value, Error> {
    let Some(callee) = call.arguments.first() else {
        return Err(misuse(call, &format!("write ({} function {})", call.name, parameters.join(" "))));
    };
    let body = Array::from(call.arguments.to_vec()).with_place(callee.place());
    let parameters = parameters.iter().map(|name| Text::from(*name).annotated(Place::NONE, call.mark).into());
    Ok(form([library_name("fn-")].into_iter().chain(parameters).chain([body.into()])))
}

/// Where among a step's arguments the threaded value goes.
#[derive(Clone, Copy)]
enum Slot {
    First,
    Last,
}

fn thread_value(call: &MacroCall, slot: Slot) -> Result<Value, Error> {
    match call.arguments {
        [value, steps @ ..] => Ok(thread(value.clone(), steps, slot)),
        [] => Err(misuse(call, &format!("write ({} value step…)", call.name))),
    }
}

fn thread_parameter(call: &MacroCall, slot: Slot) -> Value {
    let parameter = fresh_name(call.world);
    form([library_name("fn-"), parameter.clone(), thread(parameter, call.arguments, slot)])
}

fn thread(value: Value, steps: &[Value], slot: Slot) -> Value {
    steps.iter().fold(value, |value, step| {
        // A quoted key is an array too, but it is the function to call and not a call.
        let written_call =
            step.as_array().filter(|call| call.get(0).is_some_and(|head| head.as_str() != Some("")));
        let mut elements = written_call.map_or_else(|| vec![step.clone()], Array::to_vec);
        match slot {
            Slot::First => elements.insert(1, value),
            Slot::Last => elements.push(value),
        }
        Array::from(elements).with_place(step.place()).into()
    })
}

fn case_equal(call: &MacroCall) -> Result<Value, Error> {
    let [subject, clauses @ ..] = call.arguments else {
        return Err(misuse(call, "write (case= subject value result … default)"));
    };
    let (pairs, default) = clauses.as_chunks();
    let pairs = pairs.iter().map(|[value, result]| (value, result.clone()));
    Ok(first_equal(call, subject, pairs, default.first().cloned().unwrap_or_default()))
}

fn any_equal(call: &MacroCall) -> Result<Value, Error> {
    let [subject, values @ ..] = call.arguments else {
        return Err(misuse(call, "write (any=? subject value…)"));
    };
    Ok(first_equal(call, subject, values.iter().map(|value| (value, Value::True)), Value::False))
}

/// Evaluates `subject` once, and gives the result that is paired with the first value equal to it.
fn first_equal<'a>(
    call: &MacroCall,
    subject: &Value,
    pairs: impl Iterator<Item = (&'a Value, Value)>,
    default: Value,
) -> Value {
    let name = fresh_name(call.world);
    let clauses =
        pairs.flat_map(|(value, result)| [form([library_name("="), name.clone(), value.clone()]), result]);
    let mut clauses = clauses.peekable();
    let choice = match clauses.peek() {
        Some(_) => form([library_name("if")].into_iter().chain(clauses).chain([default])),
        None => default,
    };
    form([library_name("let*"), name, subject.clone(), choice])
}

fn assert(call: &MacroCall) -> Result<Value, Error> {
    let [test, error] = call.arguments else { return Err(misuse(call, "write (assert test error)")) };
    Ok(form([library_name("if"), test.clone(), Value::True, form([library_name("throw"), error.clone()])]))
}
