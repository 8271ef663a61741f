//! The report of an error that nothing caught: its details in Kenpali's notation, and what to try.
//!
//! None of this is in the thrown value, so a program that catches its errors does not pay for it.

use super::Kenpali;
use super::natives::display::{abridged, preview};
use super::natives::instances::property_names;
use crate::compile::names::nearest;
use crate::compile::too_deep;
use crate::syntax::Diagnostic;
use crate::value::{Object, Value};

/// As many as a report shows of any thrown value.
const SHOWN_CHARACTERS: usize = 2000;

/// None if `thrown` is not one of Kenpali's.
pub(super) fn report(thrown: &Value, notation: Kenpali) -> Option<Diagnostic> {
    let mut error = thrown.as_object()?.clone();
    if error.get_str("why")?.as_str() == Value::from(too_deep()).as_object()?.get_str("why")?.as_str() {
        let why = "the program is too long: a block can have about 45,000 definitions, with those around it";
        let hint = "put some of them in a block of their own that gives an object, or put data in one array";
        return Some(Diagnostic::new("LimitExceeded", why).hint(hint));
    }
    let details = error.get_str("details")?.clone();
    let hint = advice(error.get_str("err")?.as_str()?, details.as_object()?, notation);
    error.remove(&"details".into());
    let note = format!("details: {}", abridged(&details, SHOWN_CHARACTERS));
    Some(hint.into_iter().fold(Diagnostic::of_thrown(&error.into()).note(note), Diagnostic::hint))
}

fn advice(kind: &str, details: &Object, notation: Kenpali) -> Option<String> {
    let (value, text) = (details.get_str("value")?, |key| details.get_str(key)?.as_str());
    if kind == "missingProperty" {
        return nearest(text("key")?, property_names(value)).map(|near| format!("did you mean `{near}`?"));
    }
    let expected = text("expectedType").filter(|_| kind == "wrongArgumentType")?;
    Some(match (expected, notation) {
        ("Function" | "either(Function, Null)", Kenpali::Code) => {
            let is_literal =
                value.as_double().is_some() || value.as_str().is_some() || value.as_array().is_some();
            let value = if is_literal { preview(value) } else { "value".to_owned() };
            format!("a function that gives a value is written `$ {value}`, or with a parameter `(x) => …`")
        }
        ("tuple(Function, Function)", Kenpali::Code) => {
            "each clause is an array of two functions, as in `[$ test, $ result]`".to_owned()
        }
        ("Function" | "either(Function, Null)", Kenpali::Json) => {
            "make the value the `body` of a `function` node".to_owned()
        }
        _ => return None,
    })
}
