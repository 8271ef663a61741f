//! The properties and methods of instances, errors as values, and the cells behind names that are used early.
//!
//! An instance does not hold its methods, since each would hold it in turn, and it would never be freed.
//! core.jaspr makes a function for one when it is asked for, and that calls `%invoke`.

use super::access::missing_argument;
use super::containers::Container;
use super::display::display;
use super::errors::{object, throw, wrong_argument};
use super::streams::{Stream, head, tail};
use super::traces::calls_in;
use super::types::{Type, type_of};
use super::{handle, quick, resource, sized};
use crate::guest::kenpali::OneStep;
use crate::runtime::{Variable, Visitor};
use crate::value::{Array, Object, Place, Resource, Value};
use crate::vm::{Call, Interrupt, Native, NativeResult, Shortcut, Step};

pub(super) static NATIVES: &[Native] = &[
    quick("%error", 2, |call| Ok(error(call.take(0), call.take(1), Array::new()))),
    // Takes what was thrown, and the trace.
    sized("%caught", 2, |call| Ok(caught(call.resolved(0)?, calls_in(call.argument(1))))),
    quick("%error-data", 1, |call| {
        let mut data = call.resource::<ErrorValue>(0, "an error")?.0.clone();
        data.remove(&"calls".into());
        Ok(data.into())
    }),
    // The object of an instance's class and properties, without its methods.
    quick("%instance-data", 1, |call| {
        let mut all = object([("#class", type_of(call.argument(0)).into())]);
        let data = data_of(call.argument(0)).into_iter().flat_map(Object::iter);
        data.for_each(|(key, value)| all.insert(key.clone(), value.clone()));
        Ok(all.into())
    }),
    quick("%methods", 1, |call| Ok(methods(call.argument(0)).map(Value::from).collect::<Array>().into())),
    quick("%is-method", 2, |call| Ok(is_method(call.argument(0), call.argument(1)).into()))
        .with_shortcut(Shortcut::Two(|subject, key| Some(is_method(subject, key).into()))),
    // Takes an instance, the name of one of its methods, and the positional and named arguments.
    sized("%invoke", 4, invoke),
    quick("%cell", 0, |_| Ok(handle(Cell(Variable::new(Value::Native(&UNASSIGNED)))))),
    quick("%assign", 2, |call| {
        let value = call.take(1);
        let _old = call.resource::<Cell>(0, "a cell")?.0.clone().replace(value.clone(), &mut call.turn.ready);
        Ok(value)
    }),
    quick("%read", 2, |call| {
        let (value, name) = (call.resource::<Cell>(0, "a cell")?.0.get(), call.string(1)?);
        let value = Some(value)
            .filter(|it| !matches!(it, Value::Native(native) if std::ptr::eq(*native, &UNASSIGNED)));
        let why = || format!("`{name}` is used before its definition has run");
        value.ok_or_else(|| throw("nameUsedBeforeAssignment", why(), [("name", name.into())]))
    }),
];

/// Has `type`, `details` and `calls`.
pub(super) struct ErrorValue(Object);

struct Cell(Variable);

/// What a cell holds at first. No program can name it.
static UNASSIGNED: Native = quick("%unassigned", 0, |_| Ok(Value::Null));

impl Resource for ErrorValue {
    fn kind(&self) -> &'static str {
        "error"
    }

    fn is_state(&self) -> bool {
        false
    }
}

impl Resource for Cell {
    fn kind(&self) -> &'static str {
        "cell"
    }

    fn is_state(&self) -> bool {
        false
    }

    fn show_references(&self, visitor: &mut Visitor) {
        visitor.variable(&self.0);
    }
}

/// The properties that are not methods, of an instance that has any.
pub(super) fn data_of(instance: &Value) -> Option<&Object> {
    resource(instance).map(|ErrorValue(data)| data).or_else(|| Some(&resource::<Type>(instance)?.data))
}

/// Whether any instance has a method of this name.
pub(in crate::guest::kenpali) fn may_be_method(name: &str) -> bool {
    matches!(name, "display" | "isEmpty" | "value" | "next") || Container::may_have_method(name)
}

fn methods(value: &Value) -> impl Iterator<Item = &'static str> {
    let own: Option<&[_]> = match resource::<Stream>(value) {
        Some(stream) if stream.is_empty() => Some(&["isEmpty"]),
        Some(_) => Some(&["isEmpty", "value", "next"]),
        None if resource::<Type>(value).is_some() => Some(&[]),
        None => resource(value).map(Container::methods),
    };
    own.into_iter().flat_map(|own| own.iter().copied().chain(["display"]))
}

/// Every name that `.` finds in an object or an instance.
pub(in crate::guest::kenpali) fn property_names(value: &Value) -> impl Iterator<Item = &str> {
    let data = value.as_object().or_else(|| data_of(value)).into_iter().flat_map(Object::iter);
    data.map(|(key, _)| key.as_str()).chain(methods(value).map(|name| -> &str { name }))
}

fn is_method(subject: &Value, key: &Value) -> bool {
    matches!(subject, Value::Handle(_))
        && key.as_str().is_some_and(|key| methods(subject).any(|name| name == key))
}

/// One call of a method.
pub(super) struct Invocation<'a> {
    pub(super) subject: &'a Value,
    pub(super) method: &'a str,
    positional: &'a Array,
    named: Option<&'a Object>,
}

impl Invocation<'_> {
    pub(super) fn argument(&self, position: usize, name: &str) -> NativeResult<&Value> {
        self.positional.get(position).ok_or_else(|| missing_argument(&name.into()))
    }

    /// The named argument `default`, unless it is absent or null.
    pub(super) fn default(&self) -> NativeResult<Option<&Value>> {
        let Some(default) = self.named.and_then(|named| named.get_str("default")) else { return Ok(None) };
        match type_of(default) {
            "Null" => Ok(None),
            "Function" => Ok(Some(default)),
            _ => Err(wrong_argument(default, "either(Function, Null)")),
        }
    }

    /// What was `found`, or else what the [`default`](Self::default) gives, or else `error`.
    pub(super) fn or_default(&self, found: Option<Value>, error: impl FnOnce() -> Interrupt) -> NativeResult {
        let default = self.default()?;
        found.ok_or_else(|| {
            let call =
                |thunk: &Value| Step::call(thunk.clone(), [Array::new().into(), Value::Null], Place::NONE);
            default.map_or_else(error, |thunk| Interrupt::Run(OneStep::routine(call(thunk))))
        })
    }
}

fn invoke(call: &mut Call) -> NativeResult {
    let (subject, method) = (call.argument(0), call.string(1)?);
    let invocation =
        Invocation { subject, method, positional: call.array(2)?, named: call.argument(3).as_object() };
    match (resource::<Container>(subject), method) {
        (_, "display") => Ok(display(subject)?.into()),
        (Some(container), _) => container.invoke(&invocation),
        (None, "value") => head(call),
        (None, "next") => tail(call),
        (None, _) => Ok(resource(subject).is_some_and(Stream::is_empty).into()),
    }
}

fn error(kind: Value, details: Value, calls: Array) -> Value {
    handle(ErrorValue(object([("type", kind), ("details", details), ("calls", calls.into())])))
}

/// The error value for a throw, which may be that of a Jaspr function.
fn caught(thrown: &Value, calls: Array) -> Value {
    let typed = thrown.as_object().and_then(|fields| Some((fields, fields.get_str("err")?.as_str()?)));
    let Some((fields, kind)) = typed else {
        return error("thrown".into(), object([("value", thrown.clone())]).into(), calls);
    };
    let details = fields.get_str("details").and_then(Value::as_object).unwrap_or(fields);
    error(kind.into(), details.clone().into(), calls)
}
