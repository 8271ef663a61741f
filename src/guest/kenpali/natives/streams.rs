//! Streams: nodes with a first element and a rest, each of which is computed on demand, once.

use hashbrown::HashSet;
use parking_lot::Mutex;

use super::collections::elements;
use super::{handle, quick, resource};
use crate::value::{Array, Place, Resource, Value};
use crate::vm::{Call, Interrupt, Native, NativeResult, Routine, Step, World};

pub(super) static NATIVES: &[Native] = &[
    quick("%empty-stream", 0, |_| Ok(handle(Stream(None)))),
    quick("%stream", 2, |call| Ok(stream(Lazy::AtHand(call.take(0)), Lazy::Thunk(call.take(1))))),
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
    quick("%head", 1, |call| head(call)),
    // An array or an empty stream is its own tail, which lets a pattern step through either.
    quick("%tail", 1, |call| tail(call)),
    Native::of_any_value("%is-empty", |sequence| {
        Some(resource::<Stream>(sequence).map_or_else(|| !sequence.is_truthy(), Stream::is_empty).into())
    }),
];

/// The positions of a stream's two parts.
const HEAD: usize = 0;
const TAIL: usize = 1;

/// The first element and the rest, unless it is empty.
pub(super) struct Stream(Option<Mutex<[Lazy; 2]>>);

enum Lazy {
    /// It has been asked for.
    Known(Value),
    /// It has not, so `display` does not show it.
    AtHand(Value),
    /// A Jaspr function of no arguments.
    Thunk(Value),
    /// The stream of an array's elements from a position on.
    Elements(Array, usize),
}

impl Resource for Stream {
    fn kind(&self) -> &'static str {
        "stream"
    }

    fn is_state(&self) -> bool {
        false
    }
}

impl Stream {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }
}

fn stream(head: Lazy, tail: Lazy) -> Value {
    handle(Stream(Some(Mutex::new([head, tail]))))
}

fn stream_of(array: Array, position: usize) -> Value {
    match array.get(position).cloned() {
        Some(head) => stream(Lazy::AtHand(head), Lazy::Elements(array, position + 1)),
        None => handle(Stream(None)),
    }
}

/// The first element of the stream that is the first argument.
pub(super) fn head(call: &Call) -> NativeResult {
    force(call, HEAD)
}

pub(super) fn tail(call: &Call) -> NativeResult {
    force(call, TAIL)
}

/// The elements from the start that have been asked for, and whether the stream is known to end after them.
pub(super) fn asked_for(stream: &Value) -> (Array, bool) {
    let (mut elements, mut passed, mut rest) = (Array::new(), HashSet::new(), stream.clone());
    // A stream that is made by hand can be its own rest.
    while let Some(node @ Stream(Some(parts))) = resource(&rest.clone())
        && passed.insert(std::ptr::from_ref(node))
    {
        let [Lazy::Known(head), tail] = &*parts.lock() else { break };
        elements.push_back(head.clone());
        let Lazy::Known(tail) = tail else { break };
        rest = tail.clone();
    }
    (elements, resource(&rest).is_some_and(Stream::is_empty))
}

fn force(call: &Call, part: usize) -> NativeResult {
    let stream = call.argument(0);
    let Some(Stream(Some(parts))) = resource(stream) else { return Ok(stream.clone()) };
    let lazy = &mut parts.lock()[part];
    match lazy {
        Lazy::Known(value) => Ok(value.clone()),
        Lazy::AtHand(value) => {
            let value = value.take();
            *lazy = Lazy::Known(value.clone());
            Ok(value)
        }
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
