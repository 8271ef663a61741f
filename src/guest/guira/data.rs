//! Guira's values, as they are kept in a [`Value`].
//!
//! Nil is null, and a proper list is an array that is never empty. An improper list is the object
//! `{list, tail}`, whose tail is neither nil nor a list. A symbol is a `Value::Symbol`, even if it has
//! no place, and a string never is. An integer that fits is a `Value::Integer`. The rest are held.

use super::intrinsics::Intrinsic;
use super::number::Number;
use crate::guest::evaluator::{Environment, Opaque, Trace, Tracer, held};
use crate::value::{Array, Object, Place, Text, Value};

pub(super) const NIL: Value = Value::Null;

/// The marks of the reader, each with the name that it stands for.
pub(super) const GRAINS: [(char, &str); 5] =
    [('\'', "quote"), (',', "unquote"), ('@', "splice"), ('!', "eval"), (';', "form-unquote")];

/// In the order in which they compare.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Nil,
    Number,
    Symbol,
    String,
    Pair,
    IntrinsicForm,
    IntrinsicFunction,
    Form,
    Function,
    /// A value of Jaspr's that Guira can only pass on.
    Foreign,
}

impl Kind {
    pub(super) fn of(value: &Value) -> Kind {
        match value {
            Value::Null => Kind::Nil,
            Value::Integer(_) => Kind::Number,
            Value::Symbol(_) => Kind::Symbol,
            Value::Short(_) | Value::Long(_) => Kind::String,
            Value::Array(_) | Value::Object(_) => Kind::Pair,
            Value::Function(_) | Value::Native(_) => Kind::Function,
            _ if held::<Number>(value).is_some() => Kind::Number,
            _ if held::<Partial>(value).is_some() => Kind::Function,
            _ => match (held::<Closure>(value), held::<Intrinsic>(value)) {
                (Some(closure), _) if closure.is_form => Kind::Form,
                (Some(_), _) => Kind::Function,
                (_, Some(Intrinsic::Form(_))) => Kind::IntrinsicForm,
                (_, Some(Intrinsic::Function(_))) => Kind::IntrinsicFunction,
                _ => Kind::Foreign,
            },
        }
    }

    pub(super) fn is_function(self) -> bool {
        matches!(self, Kind::Function | Kind::IntrinsicFunction)
    }

    pub(super) fn is_form(self) -> bool {
        matches!(self, Kind::Form | Kind::IntrinsicForm)
    }
}

#[inline]
pub(super) fn is_nil(value: &Value) -> bool {
    matches!(value, Value::Null)
}

#[inline]
pub(super) fn truth(holds: bool) -> Value {
    if holds { Value::Integer(1) } else { NIL }
}

pub(super) fn symbol(name: &str, place: Place) -> Value {
    Text::from(name).to_symbol(place, None).into()
}

pub(super) fn list(items: Array) -> Value {
    if items.is_empty() { NIL } else { items.into() }
}

/// `items` in front of `tail`, which may be any value.
pub(super) fn join(mut items: Array, tail: Value) -> Value {
    if items.is_empty() {
        return tail;
    }
    let Some((more, end)) = parts(&tail) else { return end_with(items, tail) };
    items.append(more.clone());
    end_with(items, end.clone())
}

/// `items`, which are not none, and an `end` that is no pair.
pub(super) fn end_with(items: Array, end: Value) -> Value {
    if is_nil(&end) {
        return items.into();
    }
    Object::from_iter([("list".into(), items.into()), ("tail".into(), end)]).into()
}

/// The items of a pair, and what ends them: nil, if the list is proper.
pub(super) fn parts(value: &Value) -> Option<(&Array, &Value)> {
    match value {
        Value::Array(items) => Some((items, &Value::Null)),
        Value::Object(object) => Some((object.get_str("list")?.as_array()?, object.get_str("tail")?)),
        _ => None,
    }
}

/// The name and the `x` of `[name x]`.
#[inline]
pub(super) fn marked(value: &Value) -> Option<(&str, &Value)> {
    let Value::Array(items) = value else { return None };
    match (items.len(), items.get(0)?) {
        (2, Value::Symbol(name)) => Some((name.as_str(), items.get(1)?)),
        _ => None,
    }
}

/// What `function` or `form` makes.
pub(super) struct Closure {
    pub(super) parameters: Vec<Text>,
    pub(super) rest: Option<Text>,
    pub(super) body: Value,
    pub(super) environment: Environment,
    pub(super) is_form: bool,
}

impl Closure {
    pub(super) fn parameter_list(&self) -> Value {
        let names = self.parameters.iter().cloned().map(Value::from).collect();
        end_with(names, self.rest.clone().map_or(NIL, Value::from))
    }
}

impl Trace for Closure {
    fn trace(&self, tracer: &mut Tracer) {
        self.body.trace(tracer);
        self.environment.trace(tracer);
    }
}

impl Opaque for Closure {
    fn kind(&self) -> &'static str {
        if self.is_form { "form" } else { "function" }
    }

    fn is_callable(&self) -> bool {
        true
    }
}

/// An intrinsic such as `map` that has all its arguments but the list.
pub(super) struct Partial {
    pub(super) intrinsic: Intrinsic,
    pub(super) arguments: Vec<Value>,
}

impl Trace for Partial {
    fn trace(&self, tracer: &mut Tracer) {
        self.arguments.iter().for_each(|argument| argument.trace(tracer));
    }
}

impl Opaque for Partial {
    fn kind(&self) -> &'static str {
        "function"
    }

    fn is_callable(&self) -> bool {
        true
    }
}

/// A value of Jaspr's, such as an object, that would otherwise be mistaken for one of Guira's.
pub(super) struct Foreign(pub(super) Value);

impl Trace for Foreign {
    fn trace(&self, _: &mut Tracer) {}
}

impl Opaque for Foreign {
    fn kind(&self) -> &'static str {
        self.0.type_name()
    }

    fn is_callable(&self) -> bool {
        false
    }
}
