//! The shapes of schemas, and the words for a failure. schemas.jaspr does the validating.

use super::display::preview;
use super::errors::throw;
use super::instances::data_of;
use super::types::{describe, name_of_type, type_of};
use super::{quick, sized};
use crate::value::{Object, Value};
use crate::vm::{Call, Interrupt, Native, NativeResult};

/// The steps into a value that a sentence names.
const SHOWN_STEPS: usize = 8;

pub(super) static NATIVES: &[Native] = &[
    // Gives `type` for a class or protocol, and null for what is no schema.
    quick("%form", 1, |call| Ok(form(call.argument(0)).map(Value::from).unwrap_or_default())),
    quick("%invalid-schema", 1, |call| {
        let schema = call.argument(0);
        let why = match form(schema) {
            Some("optional") => {
                "`optional` belongs directly in the shape of a `tupleLike` or `recordLike`".into()
            }
            _ => format!("expected a class, a protocol or a schema object, found {}", describe(schema)),
        };
        Err(throw("invalidSchema", why, [("schema", schema.clone())]))
    }),
    sized("%fail-validation", 1, fail),
];

fn form(schema: &Value) -> Option<&str> {
    if name_of_type(schema).is_some() {
        return Some("type");
    }
    let fields = schema.as_object()?;
    let has = |key, kind| fields.get_str(key).is_some_and(|field| kind == "Any" || type_of(field) == kind);
    fields.get_str("form")?.as_str().filter(|form| match *form {
        "enum" => has("values", "Array"),
        "union" => has("options", "Array"),
        "condition" => has("schema", "Any") && has("condition", "Function"),
        "array" => has("elements", "Any"),
        "tuple" => has("shape", "Array"),
        "object" => true,
        "record" => has("shape", "Object"),
        "optional" => has("schema", "Any"),
        _ => false,
    })
}

fn parts(failure: &Value) -> Option<(&str, &Object)> {
    let data = data_of(failure)?;
    Some((data.get_str("type")?.as_str()?, data.get_str("details")?.as_object()?))
}

/// Throws an error value, with a sentence that follows its reasons to the innermost.
fn fail(call: &mut Call) -> NativeResult {
    let outermost = parts(call.argument(0));
    let chain: Vec<_> =
        std::iter::successors(outermost, |(_, details)| parts(details.get_str("reason")?)).collect();
    let (Some((kind, details)), Some((innermost, steps))) = (outermost, chain.split_last()) else {
        return Ok(Value::True);
    };
    let left_out = (steps.len() > SHOWN_STEPS).then(|| "…, ".to_owned());
    let why: String =
        steps.iter().take(SHOWN_STEPS).map(clause).chain(left_out).chain([clause(innermost)]).collect();
    let fields = [("err", kind.into()), ("why", why.into()), ("details", details.clone().into())];
    Err(Interrupt::Throw(super::errors::object(fields).into()))
}

fn clause(&(kind, details): &(&str, &Object)) -> String {
    let detail =
        |key| details.get_str(key).map(|part| part.as_str().map_or_else(|| preview(part), String::from));
    let (shown, value) =
        (|key| detail(key).unwrap_or_default(), details.get_str("value").map(describe).unwrap_or_default());
    match kind {
        "badElement" => format!("in element {}, ", shown("index")),
        "badProperty" => format!("in the property `{}`, ", shown("key")),
        "badKey" => format!("in the key `{}`, ", shown("key")),
        "wrongType" => format!("expected {}, found {value}", shown("expectedType")),
        "missingElement" => format!("there is no element {} in {value}", shown("index")),
        "missingProperty" => format!("there is no property `{}` in {value}", shown("key")),
        _ if let Some(options) = detail("options") => format!("expected one of {options}, found {value}"),
        _ if details.get_str("errors").is_some() => {
            format!("{value} fits none of the schemas of an `either`")
        }
        _ => format!("{value} does not satisfy the condition"),
    }
}
