//! Objects, in insertion order. Methods that take `&mut self` change this object alone.
//!
//! Values are read through fulfilled promises. A key keeps the origin that it was first inserted with.

use indexmap::IndexMap;
use triomphe::Arc;

use super::{Text, Value};

#[derive(Clone, Default)]
pub(crate) struct Object(Arc<IndexMap<Text, Value>>);

/// The keys of an object literal, which all the objects that it makes can share.
#[derive(Clone)]
pub(crate) struct Layout(Vec<Text>);

impl Layout {
    /// `keys` are distinct.
    pub(crate) fn new(keys: Vec<Text>) -> Layout {
        Layout(keys)
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}

pub(crate) type Iter<'a> = Box<dyn ExactSizeIterator<Item = (&'a Text, &'a Value)> + Send + 'a>;

impl Object {
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }

    pub(super) fn mark_resolved(&self) {}

    pub(super) fn value_from(&self, position: usize) -> Option<(usize, &Value)> {
        self.0.get_index(position).map(|(_, value)| (position, value.settled()))
    }

    pub(crate) fn new() -> Object {
        Object::default()
    }

    /// Moves one value per key out of `slots`, leaving nulls.
    pub(crate) fn take_from(layout: &Layout, slots: &mut [Value]) -> Object {
        layout.0.iter().cloned().zip(slots.iter_mut().map(Value::take)).collect()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn get(&self, key: &Text) -> Option<&Value> {
        self.0.get(key).map(Value::settled)
    }

    pub(crate) fn get_str(&self, key: &str) -> Option<&Value> {
        self.get(&key.into())
    }

    pub(crate) fn iter(&self) -> Iter<'_> {
        Box::new(self.0.iter().map(|(key, value)| (key, value.settled())))
    }

    /// A key that is already there keeps its position.
    pub(crate) fn insert(&mut self, key: Text, value: Value) {
        Arc::make_mut(&mut self.0).insert(key, value);
    }

    pub(crate) fn remove(&mut self, key: &Text) {
        Arc::make_mut(&mut self.0).shift_remove(key);
    }

    pub(crate) fn is_known_resolved(&self) -> bool {
        self.0.values().all(Value::is_known_resolved)
    }
}

impl FromIterator<(Text, Value)> for Object {
    fn from_iter<I: IntoIterator<Item = (Text, Value)>>(entries: I) -> Object {
        Object(Arc::new(entries.into_iter().collect()))
    }
}
