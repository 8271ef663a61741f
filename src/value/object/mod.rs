//! Objects, in insertion order. Methods that take `&mut self` change this object alone.
//!
//! A small object is a [`Layout`], which others may share, and a value for each key. A [`Large`] one is
//! hashed. Either is changed in place if nobody else holds it.
//!
//! Values are read through fulfilled promises. A key keeps the origin that it was first inserted with.

mod large;
mod layout;

use smallvec::SmallVec;
use triomphe::Arc;

use self::large::Large;
use self::layout::{Key, MAX_KEYS};
pub(crate) use self::layout::{Layout, LayoutCache, PositionCache};
use super::contents::{Contents, KnownContents};
use super::{Text, Value, teardown};
use crate::runtime::{Holder, Visitor};

/// The values that fit in the node itself.
const INLINE: usize = 4;

/// An object with this many times the keys of another is added to, and not copied, when they are merged.
const LOPSIDED: usize = 8;

#[derive(Clone)]
pub(crate) struct Object(Arc<Node>);

struct Node {
    contents: KnownContents,
    entries: Entries,
}

#[derive(Clone)]
enum Entries {
    Small { layout: Layout, values: SmallVec<[Value; INLINE]> },
    Large(Box<Large>),
}

impl Clone for Node {
    fn clone(&self) -> Node {
        Node { contents: self.contents.get().into(), entries: self.entries.clone() }
    }
}

impl Drop for Node {
    #[inline]
    fn drop(&mut self) {
        match &mut self.entries {
            Entries::Small { values, .. } if !values.iter().any(Value::is_counted) => {}
            Entries::Small { values, .. } => teardown::release(std::mem::take(values)),
            Entries::Large(large) => {
                teardown::release(std::mem::replace(&mut **large, Large::of(std::iter::empty())));
            }
        }
    }
}

impl Holder for Node {
    fn show_references(&self, visitor: &mut Visitor) {
        match &self.entries {
            Entries::Small { values, .. } => visitor.slice(values),
            Entries::Large(large) => large.show_references(visitor),
        }
    }
}

impl Entries {
    #[inline]
    fn get_mut(&mut self, key: &Text) -> Option<&mut Value> {
        match self {
            Entries::Small { layout, values } => values.get_mut(layout.position(key)?),
            Entries::Large(large) => large.get_mut(key),
        }
    }

    /// Moves one value per key out of `slots`.
    fn large(layout: &Layout, slots: &mut [Value]) -> Entries {
        let keys = layout.keys().iter().map(|key| key.text.clone());
        Entries::Large(Box::new(Large::of(keys.zip(slots.iter_mut().map(Value::take)))))
    }

    /// Adds a key that is not there.
    fn push(&mut self, key: Text, value: Value) {
        match self {
            Entries::Small { layout, values } if values.len() == MAX_KEYS => {
                *self = Entries::large(layout, values);
                self.push(key, value);
            }
            Entries::Small { layout, values } => {
                layout.push(key);
                values.push(value);
            }
            Entries::Large(large) => large.push((key, value)),
        }
    }
}

impl Object {
    pub(crate) fn new() -> Object {
        Object::take_from(&Layout::default(), &mut [])
    }

    /// Moves one value per key out of `slots`, leaving nulls.
    #[inline]
    pub(crate) fn take_from(layout: &Layout, slots: &mut [Value]) -> Object {
        let slots = &mut slots[..layout.len()];
        let contents = Contents::of_all(slots).into();
        let entries = if slots.len() <= INLINE {
            // The nulls past the length have nothing to drop.
            let buffer = std::array::from_fn(|slot| slots.get_mut(slot).map_or(Value::Null, Value::take));
            Entries::Small { layout: layout.clone(), values: SmallVec::from_buf_and_len(buffer, slots.len()) }
        } else if slots.len() <= MAX_KEYS {
            let mut values = SmallVec::with_capacity(slots.len());
            values.extend(slots.iter_mut().map(Value::take));
            Entries::Small { layout: layout.clone(), values }
        } else {
            Entries::large(layout, slots)
        };
        Object(Arc::new(Node { contents, entries }))
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        match &self.0.entries {
            Entries::Small { values, .. } => values.len(),
            Entries::Large(large) => large.len(),
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub(crate) fn get(&self, key: &Text) -> Option<&Value> {
        let value = match &self.0.entries {
            Entries::Small { layout, values } => values.get(layout.position(key)?),
            Entries::Large(large) => large.get(key),
        };
        value.map(Value::settled)
    }

    /// As [`get`](Self::get), for a place in the code that mostly meets objects of one shape.
    #[inline]
    pub(crate) fn get_cached(&self, key: &Text, cache: &PositionCache) -> Option<&Value> {
        match &self.0.entries {
            Entries::Small { layout, values } => values.get(cache.position(layout, key)?).map(Value::settled),
            Entries::Large(_) => self.get(key),
        }
    }

    /// The layout of a small object, and its values, among which may be promises that are fulfilled.
    #[cfg(feature = "jit")]
    #[inline]
    pub(crate) fn as_record(&self) -> Option<(&Layout, &[Value])> {
        if let Entries::Small { layout, values } = &self.0.entries { Some((layout, values)) } else { None }
    }

    #[inline]
    pub(crate) fn get_str(&self, key: &str) -> Option<&Value> {
        self.get(&key.into())
    }

    #[inline]
    pub(crate) fn iter(&self) -> Iter<'_> {
        Iter(match &self.0.entries {
            Entries::Small { layout, values } => Cursor::Small(layout.keys().iter(), values.iter()),
            Entries::Large(large) => Cursor::Large { entries: large.iter(), remaining: large.len() },
        })
    }

    /// A key that is already there keeps its position.
    pub(crate) fn insert(&mut self, key: Text, value: Value) {
        let node = self.edit();
        node.contents.include(&value);
        match node.entries.get_mut(&key) {
            Some(slot) => *slot = value,
            None => node.entries.push(key, value),
        }
    }

    /// Whether going through `other` and looking into this object is far quicker than the reverse.
    #[inline]
    pub(crate) fn dwarfs(&self, other: &Object) -> bool {
        self.len() > MAX_KEYS && self.len() / LOPSIDED >= other.len()
    }

    /// Gives what inserting each entry of `later` would, at a cost in proportion to the smaller of the two
    /// objects. Returns how many entries it went through.
    pub(crate) fn merge(&mut self, later: Object) -> usize {
        if !self.is_empty() && !later.dwarfs(self) {
            later.iter().for_each(|(key, value)| self.insert(key.clone(), value.clone()));
            return later.len();
        }
        let earlier = std::mem::replace(self, later);
        for (key, value) in Vec::from_iter(earlier.iter()).into_iter().rev() {
            let value = self.get(key).unwrap_or(value).clone();
            let node = self.edit();
            node.contents.include(&value);
            let Entries::Large(large) = &mut node.entries else {
                unreachable!("it has too many keys to be small")
            };
            large.push_front((key.clone(), value));
        }
        earlier.len()
    }

    /// Moves a value out and leaves null, so that it can be changed in place and inserted again.
    pub(crate) fn take_value(&mut self, key: &Text) -> Option<Value> {
        self.edit().entries.get_mut(key).map(|slot| slot.take().into_settled())
    }

    pub(crate) fn remove(&mut self, key: &Text) {
        if self.get(key).is_none() {
            return;
        }
        match &mut self.edit().entries {
            Entries::Small { layout, values } => {
                if let Some(position) = layout.position(key) {
                    layout.remove(position);
                    values.remove(position);
                }
            }
            Entries::Large(large) => large.remove(key),
        }
    }

    /// Distinguishes this object and its clones from every other object that is alive.
    #[inline]
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }

    #[inline]
    pub(crate) fn is_known_resolved(&self) -> bool {
        self.contents().is_resolved()
    }

    #[inline]
    pub(super) fn contents(&self) -> Contents {
        self.0.contents.get()
    }

    pub(super) fn show_to(&self, visitor: &mut Visitor) {
        visitor.shared(&self.0);
    }

    /// How many hold this object, and whether it has a reference of its own to each value.
    #[cfg(feature = "_evaluator")]
    pub(super) fn ownership(&self) -> (usize, bool) {
        let is_tree =
            matches!(&self.0.entries, Entries::Large(large) if matches!(**large, Large::Tree { .. }));
        (Arc::count(&self.0), !is_tree)
    }

    pub(super) fn learn(&self, contents: Contents) {
        self.0.contents.learn(contents);
    }

    /// The first value at or after `start`, with its position. Positions rise, but may have gaps.
    pub(super) fn value_from(&self, start: usize) -> Option<(usize, &Value)> {
        let (position, value) = match &self.0.entries {
            Entries::Small { values, .. } => (start, values.get(start)?),
            Entries::Large(large) => large.value_from(start)?,
        };
        Some((position, value.settled()))
    }

    fn layout(&self) -> Option<&Layout> {
        match &self.0.entries {
            Entries::Small { layout, .. } => Some(layout),
            Entries::Large(_) => None,
        }
    }

    #[inline]
    fn edit(&mut self) -> &mut Node {
        let node = Arc::make_mut(&mut self.0);
        if let Entries::Large(large) = &mut node.entries {
            large.prepare_for_edit();
        }
        node
    }
}

impl Default for Object {
    fn default() -> Object {
        Object::new()
    }
}

impl FromIterator<(Text, Value)> for Object {
    fn from_iter<I: IntoIterator<Item = (Text, Value)>>(entries: I) -> Object {
        let mut object = Object::new();
        entries.into_iter().for_each(|(key, value)| object.insert(key, value));
        object
    }
}

pub(crate) struct Iter<'a>(Cursor<'a>);

enum Cursor<'a> {
    Small(std::slice::Iter<'a, Key>, std::slice::Iter<'a, Value>),
    Large { entries: Box<dyn Iterator<Item = &'a (Text, Value)> + Send + 'a>, remaining: usize },
}

impl<'a> Iterator for Iter<'a> {
    type Item = (&'a Text, &'a Value);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        match &mut self.0 {
            Cursor::Small(keys, values) => Some((&keys.next()?.text, values.next()?.settled())),
            Cursor::Large { entries, remaining } => {
                let (key, value) = entries.next()?;
                *remaining -= 1;
                Some((key, value.settled()))
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match &self.0 {
            Cursor::Small(_, values) => values.size_hint(),
            Cursor::Large { remaining, .. } => (*remaining, Some(*remaining)),
        }
    }
}

impl ExactSizeIterator for Iter<'_> {}
