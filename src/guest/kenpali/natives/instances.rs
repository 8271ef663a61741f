//! The values that JSON lacks: streams, errors and variables, and the cells behind variables and late names.

use parking_lot::Mutex;

use super::collections::elements;
use super::errors::{object, throw};
use super::{quick, sized};
use crate::value::{Array, Handle, Object, Place, Resource, Value};
use crate::vm::{Call, Interrupt, Native, NativeResult, Routine, Step, World};

pub(super) static NATIVES: &[Native] = &[
    quick("%empty-stream", 0, |_| Ok(handle(Stream(None)))),
    quick("%stream", 2, |call| Ok(stream(Lazy::Known(call.take(0)), Lazy::Thunk(call.take(1))))),
    quick("%lazy-stream", 2, |call| Ok(stream(Lazy::Thunk(call.take(0)), Lazy::Thunk(call.take(1))))),
    quick("%stream-of", 1, |call| {
        call.charge_for(call.argument(0).as_str().map_or(0, str::len));
        let sequence = call.take(0);
        Ok(if resource::<Stream>(&sequence).is_some() {
            sequence
        } else {
            stream_of(elements(&sequence)?, 0)
        })
    }),
    quick("%head", 1, |call| force(call, HEAD)),
    // An array or an empty stream is its own tail, which lets a pattern step through either.
    quick("%tail", 1, |call| force(call, TAIL)),
    Native::of_any_value("%is-empty", |sequence| {
        Some(resource::<Stream>(sequence).map_or_else(|| !sequence.is_truthy(), Stream::is_empty).into())
    }),
    quick("%error", 2, |call| Ok(error(call.take(0), call.take(1)))),
    sized("%caught", 1, |call| Ok(caught(call.resolved(0)?))),
    quick("%error-data", 1, |call| {
        let mut data = call.resource::<Instance>(0, "an error")?.properties.clone();
        data.remove(&"calls".into());
        Ok(data.into())
    }),
    quick("%variable", 1, |call| Ok(handle(Instance { type_name: "Var", properties: call.take_object(0)? }))),
    quick("%cell", 0, |_| Ok(handle(Cell::default()))),
    quick("%assign", 2, |call| {
        let value = call.take(1);
        let _old = call.resource::<Cell>(0, "a cell")?.0.lock().replace(value.clone());
        Ok(value)
    }),
    quick("%read", 2, |call| {
        let (value, name) = (call.resource::<Cell>(0, "a cell")?.0.lock().clone(), call.string(1)?);
        let why = || format!("`{name}` is used before its definition has run");
        value.ok_or_else(|| throw("nameUsedBeforeAssignment", why(), [("name", name.into())]))
    }),
];

/// The positions of a stream's two parts.
const HEAD: usize = 0;
const TAIL: usize = 1;

/// The first element and the rest, unless it is empty.
pub(super) struct Stream(Option<Mutex<[Lazy; 2]>>);

enum Lazy {
    Known(Value),
    /// A Jaspr function of no arguments.
    Thunk(Value),
    /// The stream of an array's elements from a position on.
    Elements(Array, usize),
}

/// An error or a variable.
pub(super) struct Instance {
    pub(super) type_name: &'static str,
    pub(super) properties: Object,
}

#[derive(Default)]
struct Cell(Mutex<Option<Value>>);

impl Resource for Stream {
    fn kind(&self) -> &'static str {
        "stream"
    }
}

impl Resource for Instance {
    fn kind(&self) -> &'static str {
        if self.type_name == "Var" { "variable" } else { "error" }
    }
}

impl Resource for Cell {
    fn kind(&self) -> &'static str {
        "cell"
    }
}

impl Stream {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }
}

pub(super) fn resource<T: Resource>(value: &Value) -> Option<&T> {
    if let Value::Handle(handle) = value.settled() { handle.get() } else { None }
}

fn handle(resource: impl Resource) -> Value {
    Value::Handle(Handle::new(resource))
}

fn stream(head: Lazy, tail: Lazy) -> Value {
    handle(Stream(Some(Mutex::new([head, tail]))))
}

fn stream_of(array: Array, position: usize) -> Value {
    match array.get(position).cloned() {
        Some(head) => stream(Lazy::Known(head), Lazy::Elements(array, position + 1)),
        None => handle(Stream(None)),
    }
}

/// The first element of the stream that is the first argument.
pub(super) fn head(call: &Call) -> NativeResult {
    force(call, HEAD)
}

fn force(call: &Call, part: usize) -> NativeResult {
    let stream = call.argument(0);
    let Some(Stream(Some(parts))) = resource(stream) else { return Ok(stream.clone()) };
    let lazy = &mut parts.lock()[part];
    match lazy {
        Lazy::Known(value) => Ok(value.clone()),
        Lazy::Thunk(thunk) => Err(Interrupt::Run(Box::new(Forcing {
            stream: stream.clone(),
            part,
            thunk: Some(thunk.clone()),
        }))),
        Lazy::Elements(array, position) => {
            let rest = stream_of(array.clone(), *position);
            *lazy = Lazy::Known(rest.clone());
            Ok(rest)
        }
    }
}

/// Computes a part of a stream, and keeps it. The thunk stays until then, as a throw must leave it there.
struct Forcing {
    stream: Value,
    part: usize,
    thunk: Option<Value>,
}

impl Routine for Forcing {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        if let Some(thunk) = self.thunk.take() {
            return Step::call(thunk, [], Place::NONE);
        }
        if let Some(Stream(Some(parts))) = resource(&self.stream) {
            match &mut parts.lock()[self.part] {
                // Another fiber was quicker, and all must see the same.
                Lazy::Known(value) => return Step::Done(value.clone()),
                lazy => *lazy = Lazy::Known(answer.clone()),
            }
        }
        Step::Done(answer)
    }
}

fn error(kind: Value, details: Value) -> Value {
    let properties = object([("type", kind), ("details", details), ("calls", Array::new().into())]);
    handle(Instance { type_name: "Error", properties })
}

/// The error value for a throw, which may be that of a Jaspr function.
fn caught(thrown: &Value) -> Value {
    let typed = thrown.as_object().and_then(|fields| Some((fields, fields.get_str("err")?.as_str()?)));
    let Some((fields, kind)) = typed else {
        return error("thrown".into(), object([("value", thrown.clone())]).into());
    };
    let details = fields.get_str("details").and_then(Value::as_object).unwrap_or(fields);
    error(kind.into(), details.clone().into())
}
