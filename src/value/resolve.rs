//! Waiting for a value to be fully resolved.
//!
//! The walk is depth first, and can stop at a promise and go on from there. It flags each container
//! that it finishes, so no walk enters that container again.

use super::contents::Contents;
use super::{Value, walk};
use crate::runtime::{Promise, Visitor};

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
    /// Of those children.
    contents: Contents,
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
                root => self.path.push(Frame::new(root.clone())),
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
                Some(container) => self.path.push(Frame::new(container)),
            }
        }
        Progress::Done
    }

    pub(crate) fn show_references(&self, visitor: &mut Visitor) {
        visitor.slice(self.root.as_slice());
        visitor.values(|start| self.path.iter().skip(start).map(|frame| &frame.container));
    }
}

impl Frame {
    fn new(container: Value) -> Frame {
        Frame { container, position: 0, contents: Contents::PLAIN }
    }

    /// Moves to the next child that is not known to be resolved. If there is none, flags the container.
    fn next_unresolved(&mut self) -> Option<Value> {
        loop {
            let next = match &self.container {
                Value::Array(array) => array.get(self.position).map(|element| (self.position, element)),
                Value::Object(object) => object.value_from(self.position),
                _ => None,
            };
            let Some((position, child)) = next else { break };
            let contents = Contents::of(child);
            if !contents.is_resolved() {
                self.position = position;
                return Some(child.clone());
            }
            (self.position, self.contents) = (position + 1, self.contents & contents);
        }
        match &self.container {
            Value::Array(array) => array.learn(self.contents),
            Value::Object(object) => object.learn(self.contents),
            _ => {}
        }
        None
    }
}
