//! Types, which are values. A vector or a record of types is one as it stands; the others are [`Type`]s.

use std::sync::Arc;

use hashbrown::HashSet;

use super::objects::Action;
use super::scanner::is_identifier;
use super::show::quoted;
use super::syntax::Parameter;
use crate::guest::evaluator::{Context, Opaque, Trace, Tracer, held, hold};
use crate::value::{Text, Value, View, graph};

pub(super) enum Type {
    Simple(Simple),
    /// It has at least one member.
    Enum(Vec<Value>),
    /// The types of the fixed elements, and last that of any further ones.
    Vector(Vec<Value>),
    /// The types of the parameters, and last that of the result.
    Function(Arc<[Parameter]>, Vec<Value>),
    /// What `^{default: …}` makes of a type. `base` is not one of these.
    Defaulted {
        base: Value,
        default: Value,
    },
    /// What a record holds for `name?: type`. It is never found outside a record.
    Optional(Value),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Simple {
    Number,
    String,
    Boolean,
    Unit,
    Action,
    Top,
    Bottom,
}

impl Simple {
    pub(super) fn name(self) -> &'static str {
        match self {
            Simple::Number => "number",
            Simple::String => "string",
            Simple::Boolean => "boolean",
            Simple::Unit => "unit",
            Simple::Action => "IO",
            Simple::Top => "_",
            Simple::Bottom => "!",
        }
    }

    #[inline]
    pub(super) fn admits(self, value: &Value) -> bool {
        match self {
            Simple::Number => value.as_double().is_some(),
            Simple::String => value.as_str().is_some(),
            Simple::Boolean => matches!(value.view(), View::Boolean(_)),
            Simple::Unit => is_unit(value),
            Simple::Action => held::<Action>(value).is_some(),
            Simple::Top => true,
            Simple::Bottom => false,
        }
    }

    pub(super) fn default(self) -> Value {
        match self {
            Simple::Number => Value::Integer(0),
            Simple::String => "".into(),
            Simple::Boolean => Value::False,
            _ => Value::Null,
        }
    }
}

impl From<Simple> for Value {
    fn from(simple: Simple) -> Value {
        hold(Type::Simple(simple))
    }
}

impl Trace for Type {
    fn trace(&self, tracer: &mut Tracer) {
        match self {
            Type::Simple(_) => {}
            Type::Enum(parts) | Type::Vector(parts) | Type::Function(_, parts) => {
                parts.iter().for_each(|part| part.trace(tracer));
            }
            Type::Defaulted { base, default } => [base, default].iter().for_each(|part| part.trace(tracer)),
            Type::Optional(inner) => inner.trace(tracer),
        }
    }
}

impl Opaque for Type {
    fn kind(&self) -> &'static str {
        "type"
    }

    fn is_callable(&self) -> bool {
        false
    }
}

#[inline]
pub(super) fn is_unit(value: &Value) -> bool {
    matches!(value.settled(), Value::Null)
}

/// Which simple type `value` is, if it is one and has its own default.
#[inline]
pub(super) fn as_simple(value: &Value) -> Option<Simple> {
    if let Some(Type::Simple(simple)) = held(value) { Some(*simple) } else { None }
}

/// `value` without its metadata.
#[inline]
pub(super) fn plain(value: &Value) -> &Value {
    if let Some(Type::Defaulted { base, .. }) = held(value) { base } else { value.settled() }
}

pub(super) fn is_optional(field: &Value) -> bool {
    matches!(held(field), Some(Type::Optional(_)))
}

/// What a program gets for `field` of a record.
pub(super) fn field_value(field: &Value) -> &Value {
    if let Some(Type::Optional(inner)) = held(field) { inner } else { field.settled() }
}

/// What is written before a field's value. A key that is not a name can only have come from Jaspr.
pub(super) fn field_label(key: &Text, field: &Value) -> String {
    let key = if is_identifier(key.as_str()) { key.as_str().to_owned() } else { quoted(key.as_str()) };
    key + if is_optional(field) { "?: " } else { ": " }
}

/// Where a value stands, which decides whether `[]` and `{}` are types.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Position {
    Type,
    Value,
}

pub(super) fn is_type(value: &Value, position: Position, context: &mut Context) -> bool {
    let value = plain(value);
    if !matches!(value, Value::Array(_) | Value::Object(_)) {
        return held::<Type>(value).is_some();
    }
    let (mut pending, mut seen) = (vec![value], HashSet::new());
    while let Some(container) = pending.pop() {
        let elements = container.as_array().into_iter().flat_map(|elements| elements.iter());
        let fields =
            container.as_object().into_iter().flat_map(|fields| fields.iter().map(|(_, field)| field));
        let mut count = 0;
        for member in elements.chain(fields).map(plain) {
            count += 1;
            match member {
                Value::Array(_) | Value::Object(_) => {
                    pending.extend(seen.insert(graph::identity(member)).then_some(member))
                }
                _ if held::<Type>(member).is_some() => {}
                _ => return false,
            }
        }
        context.charge_for(count + 8);
        if count == 0 && position == Position::Value {
            return false;
        }
    }
    true
}
