//! Waiting for a value to be fully resolved.
//!
//! The walk is depth first, and can stop at a promise and go on from there. It flags each container
//! that it finishes, so no walk enters that container again.

use super::{Value, walk};
use crate::runtime::Promise;

/// A walk in progress. It holds on to the containers that it is inside, and to none once it is done.
pub(crate) struct Resolution {
    /// The value, until its top level is resolved.
    root: Option<Value>,
    path: Vec<Frame>,
}

struct Frame {
    container: Value,
    /// Every child before this position is fully resolved.
    position: usize,
}

pub(crate) enum Progress {
    Done,
    /// This promise has no value: it is pending or was cancelled.
    Waiting(Promise),
    /// The value contains itself, so it will never be fully resolved.
    Cyclic,
}

impl Resolution {
    pub(crate) fn new(value: &Value) -> Resolution {
        Resolution { root: (!value.is_known_resolved()).then(|| value.clone()), path: Vec::new() }
    }

    pub(crate) fn advance(&mut self) -> Progress {
        if let Some(root) = &self.root {
            match root.settled() {
                Value::Promise(promise) => return Progress::Waiting(promise.clone()),
                root if root.is_known_resolved() => {}
                root => self.path.push(Frame { container: root.clone(), position: 0 }),
            }
            self.root = None;
        }
        while let Some(frame) = self.path.last_mut() {
            match frame.next_unresolved() {
                None => drop(self.path.pop()),
                Some(Value::Promise(promise)) => return Progress::Waiting(promise),
                Some(child) if walk::closes_cycle(&self.path, &child, |frame| &frame.container) => {
                    return Progress::Cyclic;
                }
                Some(container) => self.path.push(Frame { container, position: 0 }),
            }
        }
        Progress::Done
    }
}

impl Frame {
    /// Moves to the next child that is not known to be resolved. If there is none, flags the container.
    fn next_unresolved(&mut self) -> Option<Value> {
        loop {
            let next = match &self.container {
                Value::Array(array) => array.get(self.position).map(|element| (self.position, element)),
                Value::Object(object) => object.value_from(self.position),
                _ => None,
            };
            let Some((position, child)) = next else { break };
            if !child.is_known_resolved() {
                self.position = position;
                return Some(child.clone());
            }
            self.position = position + 1;
        }
        match &self.container {
            Value::Array(array) => array.mark_resolved(),
            Value::Object(object) => object.mark_resolved(),
            _ => {}
        }
        None
    }
}
