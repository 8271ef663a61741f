//! Arrays. Methods that take `&mut self` change this array alone, never a clone of it.
//!
//! Elements are read through fulfilled promises, so a reader meets a promise only if it is unresolved.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use triomphe::Arc;

use super::{Place, Value};

#[derive(Clone)]
pub(crate) struct Array(Arc<(Vec<Value>, Place, AtomicBool)>);

pub(crate) type Iter<'a> = std::iter::Map<std::slice::Iter<'a, Value>, fn(&Value) -> &Value>;

impl Array {
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }

    pub(super) fn mark_resolved(&self) {
        self.0.2.store(true, Relaxed);
    }

    pub(crate) fn new() -> Array {
        Array::from(Vec::new())
    }

    /// Moves the values out of `slots`, leaving nulls.
    pub(crate) fn take_from(slots: &mut [Value]) -> Array {
        slots.iter_mut().map(Value::take).collect()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.0.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn get(&self, index: usize) -> Option<&Value> {
        self.0.0.get(index).map(Value::settled)
    }

    pub(crate) fn iter(&self) -> Iter<'_> {
        self.0.0.iter().map(Value::settled)
    }

    pub(crate) fn to_vec(&self) -> Vec<Value> {
        self.iter().cloned().collect()
    }

    pub(crate) fn push_back(&mut self, value: Value) {
        self.edit(|elements| elements.push(value));
    }

    pub(crate) fn push_front(&mut self, value: Value) {
        self.edit(|elements| elements.insert(0, value));
    }

    /// Replaces the element at `index`, if there is one.
    pub(crate) fn set(&mut self, index: usize, value: Value) {
        self.edit(|elements| elements.get_mut(index).into_iter().for_each(|slot| *slot = value.clone()));
    }

    pub(crate) fn append(&mut self, other: Array) {
        self.edit(|elements| elements.extend(other.iter().cloned()));
    }

    /// The elements in `range`, which is clamped to the array.
    pub(crate) fn slice(self, range: Range<usize>) -> Array {
        self.iter().take(range.end).skip(range.start).cloned().collect()
    }

    pub(crate) fn place(&self) -> Place {
        self.0.1
    }

    pub(crate) fn with_place(self, place: Place) -> Array {
        Array(Arc::new((self.to_vec(), place, self.is_known_resolved().into())))
    }

    pub(crate) fn is_known_resolved(&self) -> bool {
        self.0.2.load(Relaxed)
    }

    fn edit(&mut self, change: impl FnOnce(&mut Vec<Value>)) {
        let mut elements = self.to_vec();
        change(&mut elements);
        *self = elements.into();
    }
}

impl From<Vec<Value>> for Array {
    fn from(elements: Vec<Value>) -> Array {
        let resolved = elements.iter().all(Value::is_known_resolved);
        Array(Arc::new((elements, Place::NONE, resolved.into())))
    }
}

impl FromIterator<Value> for Array {
    fn from_iter<I: IntoIterator<Item = Value>>(elements: I) -> Array {
        Array::from(Vec::from_iter(elements))
    }
}
