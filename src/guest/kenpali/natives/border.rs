//! Values on their way to or from Jaspr, or to be printed.

use hashbrown::HashMap;

use super::{quick, sized};
use crate::value::{Object, Place, Value, View, json_line};
use crate::vm::{Interrupt, Native, Routine, Step, World};

/// Parts between two chances for the fiber to be preempted.
const PARTS_PER_PAUSE: usize = 64;

pub(super) static NATIVES: &[Native] = &[
    // Gives a value with what a function makes of each part that JSON cannot express.
    quick("%convert", 2, |call| {
        if is_scalar(call.argument(0)) {
            return Ok(call.take(0));
        }
        let whole =
            Open { container: Value::Null, parts: vec![call.take(0)], done: 0, is_changed: false, began: 0 };
        let (converter, known) = (call.take(1), HashMap::new());
        Err(Interrupt::Run(Box::new(Conversion {
            converter,
            current: whole,
            outer: Vec::new(),
            known,
            steps: 0,
            has_asked: false,
        })))
    }),
    sized("%json-line", 1, |call| Ok(json_line(call.resolved(0)?)?.into())),
];

fn is_scalar(value: &Value) -> bool {
    match value.view() {
        View::Null | View::Boolean(_) | View::Integer(_) | View::String(_) => true,
        View::Double(number) => number.is_finite(),
        _ => false,
    }
}

fn identity(container: &Value) -> Option<usize> {
    container.as_array().map(|array| array.identity()).or_else(|| Some(container.as_object()?.identity()))
}

struct Conversion {
    converter: Value,
    current: Open,
    outer: Vec<Open>,
    /// Containers that took long, by identity, so that shared parts are converted once. Each is kept alive.
    known: HashMap<usize, (Value, Value)>,
    steps: usize,
    /// Whether the next answer is the converter's.
    has_asked: bool,
}

/// A container whose first `done` parts are converted.
struct Open {
    container: Value,
    parts: Vec<Value>,
    done: usize,
    is_changed: bool,
    began: usize,
}

impl Open {
    fn replace_part(&mut self, part: Value, is_changed: bool) {
        self.parts[self.done] = part;
        self.done += 1;
        self.is_changed |= is_changed;
    }

    fn converted(&mut self) -> Value {
        let parts = std::mem::take(&mut self.parts);
        match self.container.as_object() {
            _ if !self.is_changed => self.container.clone(),
            Some(object) => object.iter().map(|(key, _)| key.clone()).zip(parts).collect::<Object>().into(),
            None => parts.into(),
        }
    }
}

impl Conversion {
    /// Goes past the next part or into it, unless it is one for the converter, which is given back.
    fn visit(&mut self) -> Option<Value> {
        let part = self.current.parts[self.current.done].take();
        let parts = match part.view() {
            _ if let Some((_, converted)) =
                identity(&part).and_then(|identity| self.known.get(&identity)) =>
            {
                self.current.replace_part(converted.clone(), identity(converted) != identity(&part));
                return None;
            }
            View::Array(array) => array.to_vec(),
            View::Object(object) => object.iter().map(|(_, value)| value.clone()).collect(),
            _ if is_scalar(&part) => {
                self.current.replace_part(part, false);
                return None;
            }
            _ => return Some(part),
        };
        let inner = Open { container: part, parts, done: 0, is_changed: false, began: self.steps };
        self.outer.push(std::mem::replace(&mut self.current, inner));
        None
    }

    fn close(&mut self, outer: Open) {
        let mut inner = std::mem::replace(&mut self.current, outer);
        let converted = inner.converted();
        if let Some(identity) =
            identity(&inner.container).filter(|_| self.steps - inner.began > PARTS_PER_PAUSE)
        {
            self.known.insert(identity, (inner.container, converted.clone()));
        }
        self.current.replace_part(converted, inner.is_changed);
    }
}

impl Routine for Conversion {
    fn resume(&mut self, answer: Value, _: &World) -> Step {
        if std::mem::take(&mut self.has_asked) {
            self.current.replace_part(answer, true);
        }
        for _ in 0..PARTS_PER_PAUSE {
            self.steps += 1;
            if self.current.done == self.current.parts.len() {
                let Some(outer) = self.outer.pop() else { return Step::Done(self.current.parts.remove(0)) };
                self.close(outer);
            } else if let Some(part) = self.visit() {
                self.has_asked = true;
                return Step::call(self.converter.clone(), [part], Place::NONE);
            }
        }
        Step::resolve(Value::Null, Place::NONE)
    }
}
