//! The types of values, and their truth. Each native waits only for the top level of its arguments.

use crate::value::Value;
use crate::vm::{Call, Intrinsic, Native, NativeResult, Primitive};

/// A native that asks something of one value of any type.
macro_rules! predicate {
    ($name:literal, $test:expr) => {
        Native::of_any_value($name, |value| {
            let test: fn(&Value) -> bool = $test;
            Some(test(value).into())
        })
    };
}
pub(in crate::library) use predicate;

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::of_any_value("type-of", |value| Some(value.type_name().into())),
    predicate!("null?", |value| matches!(value, Value::Null)).primitive(Primitive::IsNull),
    predicate!("boolean?", |value| matches!(value, Value::True | Value::False)),
    predicate!("number?", |value| value.as_double().is_some()),
    predicate!("string?", |value| value.as_str().is_some()),
    predicate!("array?", |value| value.as_array().is_some()),
    predicate!("object?", |value| value.type_name() == "object"),
    predicate!("function?", Value::is_function),
    predicate!("closure?", is_closure),
    predicate!("true?", Value::is_truthy),
    predicate!("no", |value| !value.is_truthy()).known_as(Intrinsic::Not),
    Native::new("and?", 0, Native::MANY, |call| Ok((count_truthy(call)? == call.count()).into())).strict(),
    Native::new("or?", 0, Native::MANY, |call| Ok((count_truthy(call)? > 0).into())).strict(),
    Native::new("xor?", 0, Native::MANY, |call| Ok((count_truthy(call)? % 2 == 1).into())).strict(),
]);

fn is_closure(value: &Value) -> bool {
    value.is_function() || value.as_object().is_some_and(|object| object.get_str("$closure").is_some())
}

fn count_truthy(call: &Call) -> NativeResult<usize> {
    call.wait_for_all()?;
    Ok((0..call.count()).filter(|&position| call.argument(position).is_truthy()).count())
}
