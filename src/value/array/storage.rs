//! The ways that an array holds its elements, and the moves between them.
//!
//! A long flat array that is changed while shared builds a persistent tree and keeps it, so that every
//! later version made from it is cheap. A tree that is then changed many times with no old version in
//! use goes back to being flat, and those changes pay for the move.
//!
//! The array keeps the length. Indexes and ranges given here are within it.

use std::collections::{VecDeque, vec_deque};
use std::ops::Range;
use std::sync::OnceLock;

use triomphe::Arc;

use super::Array;
use super::packed::{self, Packed};
use super::set::Index;
use crate::runtime::Visitor;
use crate::value::Value;
use crate::value::tree::{self, Tree};

/// Elements that fit in the array's own allocation.
pub(super) const INLINE: usize = 4;

/// Up to this length a copy costs no more than a change to a tree, which copies a node on each level.
pub(super) const MAX_COPIED: usize = 128;

pub(super) enum Storage {
    /// The slots past the length are null.
    Inline([Value; INLINE]),
    Flat(Flat),
    /// Part of another array, whose storage is flat.
    Window {
        base: Array,
        start: usize,
    },
    Tree(Box<Persistent>),
    /// A change that puts in anything but a byte unpacks it.
    Packed(Packed),
}

pub(super) struct Flat {
    elements: VecDeque<Value>,
    /// The same elements, once a change has been made to a shared version.
    tree: OnceLock<Tree<Value>>,
}

pub(super) struct Persistent {
    elements: Tree<Value>,
    edits_in_place: usize,
    /// Of an array that was made as a [`Set`](super::Set) and has not been changed.
    index: Option<Index>,
}

impl Default for Storage {
    #[inline]
    fn default() -> Storage {
        Storage::Inline([const { Value::Null }; INLINE])
    }
}

impl Storage {
    pub(super) fn with_capacity(capacity: usize) -> Storage {
        if capacity <= INLINE { Storage::default() } else { Storage::flat(Vec::with_capacity(capacity)) }
    }

    #[inline]
    pub(super) fn inline(elements: impl Iterator<Item = Value>) -> Storage {
        let mut elements = elements.fuse();
        Storage::Inline(std::array::from_fn(|_| elements.next().unwrap_or_default()))
    }

    pub(super) fn flat(elements: Vec<Value>) -> Storage {
        Storage::Flat(Flat { elements: elements.into(), tree: OnceLock::new() })
    }

    pub(super) fn tree(elements: Tree<Value>) -> Storage {
        Storage::Tree(Box::new(Persistent { elements, edits_in_place: 0, index: None }))
    }

    pub(super) fn indexed_tree(elements: Tree<Value>, index: Index) -> Storage {
        Storage::Tree(Box::new(Persistent { elements, edits_in_place: 0, index: Some(index) }))
    }

    pub(super) fn indexed(&self) -> Option<(&Tree<Value>, &Index)> {
        if let Storage::Tree(tree) = self { Some((&tree.elements, tree.index.as_ref()?)) } else { None }
    }

    /// Moves the elements out if they are flat. The array must then be dropped.
    pub(super) fn take_flat(&mut self) -> Option<Vec<Value>> {
        if let Storage::Flat(flat) = self { Some(std::mem::take(&mut flat.elements).into()) } else { None }
    }

    /// Whether dropping this could go on to drop another container.
    #[inline]
    pub(super) fn may_nest(&self) -> bool {
        !matches!(self, Storage::Inline(slots) if !slots.iter().any(Value::is_counted))
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<&Value> {
        match self {
            Storage::Inline(slots) => slots.get(index),
            Storage::Flat(flat) => flat.elements.get(index),
            _ => self.get_indirect(index),
        }
    }

    #[inline(never)]
    fn get_indirect(&self, index: usize) -> Option<&Value> {
        match self {
            Storage::Window { base, start } => base.0.storage.get(start + index),
            Storage::Tree(tree) => tree.elements.get(index),
            Storage::Packed(packed) => packed.get(index),
            _ => self.get(index),
        }
    }

    #[cfg(feature = "jit")]
    #[inline]
    pub(super) fn as_slice(&self, range: Range<usize>) -> Option<&[Value]> {
        let (storage, range) = match self {
            Storage::Window { base, start } => (&base.0.storage, shifted(range, *start)),
            _ => (self, range),
        };
        match storage {
            Storage::Inline(slots) => slots.get(range),
            Storage::Flat(flat) => flat.elements.as_slices().0.get(range),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn iter(&self, range: Range<usize>) -> Iter<'_> {
        Iter(match self {
            Storage::Inline(slots) => Cursor::Inline(slots[range].iter()),
            Storage::Flat(flat) => Cursor::Flat(flat.elements.range(range)),
            Storage::Window { base, start } => return base.0.storage.iter(shifted(range, *start)),
            Storage::Tree(tree) => Cursor::Tree(Box::new(tree.elements.iter(range))),
            Storage::Packed(packed) => Cursor::Packed(Box::new(packed.iter(range))),
        })
    }

    pub(super) fn show_references(&self, visitor: &mut Visitor) {
        match self {
            Storage::Inline(slots) => visitor.slice(slots),
            Storage::Flat(flat) => {
                visitor.values(|start| flat.elements.iter().skip(start));
                // It comes last because it can appear between two visits.
                flat.tree.get().into_iter().for_each(|tree| tree.show_to(visitor));
            }
            Storage::Window { base, .. } => base.show_to(visitor),
            Storage::Tree(tree) => tree.elements.show_to(visitor),
            Storage::Packed(_) => {}
        }
    }

    /// Part of a shared array, for reading.
    pub(super) fn share(array: &Array, range: Range<usize>) -> Storage {
        match &array.0.storage {
            Storage::Flat(_) => Storage::Window { base: array.clone(), start: range.start },
            Storage::Window { base, start } => {
                Storage::Window { base: base.clone(), start: start + range.start }
            }
            other => other.fork(range),
        }
    }

    /// Part of a shared array, for changing.
    pub(super) fn fork(&self, range: Range<usize>) -> Storage {
        if range.len() <= INLINE {
            Storage::inline(self.iter(range).cloned())
        } else if range.len() <= MAX_COPIED {
            // The change is often a push.
            let mut elements = Vec::with_capacity(range.len() + 1);
            elements.extend(self.iter(range).cloned());
            Storage::flat(elements)
        } else {
            Storage::tree(self.to_tree(range))
        }
    }

    pub(super) fn to_tree(&self, range: Range<usize>) -> Tree<Value> {
        let elements = match self {
            Storage::Inline(slots) => slots.iter().cloned().collect(),
            Storage::Flat(flat) => flat.tree.get_or_init(|| flat.elements.iter().cloned().collect()).clone(),
            Storage::Window { base, start } => return base.0.storage.to_tree(shifted(range, *start)),
            Storage::Tree(tree) => tree.elements.clone(),
            Storage::Packed(packed) => packed.to_tree(),
        };
        elements.slice(range)
    }

    /// Drops all but `range`.
    pub(super) fn keep(&mut self, length: usize, range: Range<usize>) {
        if let Storage::Window { base, start } = self
            && !base.0.is_unique()
            && range.len() > INLINE
        {
            *start += range.start;
            return;
        }
        if matches!(self, Storage::Window { .. }) {
            return self.leave_window(range);
        }
        self.prepare_for_edit(length);
        match self {
            Storage::Inline(slots) => {
                slots.rotate_left(range.start);
                slots[range.len()..].fill(Value::Null);
            }
            Storage::Flat(Flat { elements, .. }) => {
                elements.truncate(range.end);
                elements.drain(..range.start);
                if elements.capacity() > MAX_COPIED.max(elements.len() * 4) {
                    elements.shrink_to(elements.len() * 2);
                }
            }
            Storage::Tree(tree) => tree.elements = std::mem::take(&mut tree.elements).slice(range),
            Storage::Window { .. } | Storage::Packed(_) => {}
        }
    }

    /// Must come before each of the changes below. It leaves no window, nothing packed, and no kept
    /// tree or index to go stale.
    #[inline]
    pub(super) fn prepare_for_edit(&mut self, length: usize) {
        match self {
            Storage::Inline(_) => {}
            Storage::Flat(flat) if flat.tree.get().is_none() => {}
            _ => self.change_representation(length),
        }
    }

    fn change_representation(&mut self, length: usize) {
        match self {
            Storage::Inline(_) => {}
            // Dropping the tree here would let shared and unshared changes take turns to rebuild it.
            Storage::Flat(flat) => {
                if let Some(elements) = flat.tree.take() {
                    *self = Storage::tree(elements);
                }
            }
            Storage::Window { .. } => self.leave_window(0..length),
            Storage::Packed(_) => *self = Storage::flat(self.iter(0..length).cloned().collect()),
            Storage::Tree(tree) => {
                tree.index = None;
                tree.edits_in_place += 1;
                if tree.edits_in_place > length / 4 {
                    *self = Storage::flat(std::mem::take(&mut tree.elements).into_vec());
                }
            }
        }
    }

    /// Replaces a window with `range` of it, taking over the base's elements if nobody else has them.
    fn leave_window(&mut self, range: Range<usize>) {
        if let Storage::Window { base, start } = self
            && let Some(base) = Arc::get_mut(&mut base.0)
        {
            let mut whole = std::mem::take(&mut base.storage);
            whole.keep(base.length, shifted(range, *start));
            *self = whole;
        } else {
            *self = self.fork(range);
        }
    }

    #[inline]
    pub(super) fn get_mut(&mut self, index: usize) -> Option<&mut Value> {
        match self {
            Storage::Inline(slots) => slots.get_mut(index),
            Storage::Flat(flat) => flat.elements.get_mut(index),
            Storage::Tree(tree) => tree.elements.get_mut(index),
            Storage::Window { .. } | Storage::Packed(_) => unreachable!("it was prepared for a change"),
        }
    }

    #[inline]
    pub(super) fn push_back(&mut self, length: usize, value: Value) {
        self.make_room(length);
        match self {
            Storage::Inline(slots) => slots[length] = value,
            Storage::Flat(flat) => flat.elements.push_back(value),
            Storage::Tree(tree) => tree.elements.push_back(value),
            Storage::Window { .. } | Storage::Packed(_) => unreachable!("it was prepared for a change"),
        }
    }

    #[inline]
    pub(super) fn push_front(&mut self, length: usize, value: Value) {
        self.make_room(length);
        match self {
            Storage::Inline(slots) => {
                slots.rotate_right(1);
                slots[0] = value;
            }
            Storage::Flat(flat) => flat.elements.push_front(value),
            Storage::Tree(tree) => tree.elements.push_front(value),
            Storage::Window { .. } | Storage::Packed(_) => unreachable!("it was prepared for a change"),
        }
    }

    pub(super) fn remove(&mut self, length: usize, index: usize) {
        match self {
            Storage::Inline(slots) => {
                slots[index] = Value::Null;
                slots[index..length].rotate_left(1);
            }
            Storage::Flat(flat) => drop(flat.elements.remove(index)),
            Storage::Tree(tree) => tree.elements.remove(index),
            Storage::Window { .. } | Storage::Packed(_) => unreachable!("it was prepared for a change"),
        }
    }

    #[inline]
    fn make_room(&mut self, length: usize) {
        if length == INLINE
            && let Storage::Inline(slots) = self
        {
            let mut elements = Vec::with_capacity(2 * INLINE);
            elements.extend(slots.iter_mut().map(Value::take));
            *self = Storage::flat(elements);
        }
    }
}

fn shifted(range: Range<usize>, distance: usize) -> Range<usize> {
    range.start + distance..range.end + distance
}

#[derive(Clone)]
pub(crate) struct Iter<'a>(Cursor<'a>);

#[derive(Clone)]
enum Cursor<'a> {
    Inline(std::slice::Iter<'a, Value>),
    Flat(vec_deque::Iter<'a, Value>),
    Tree(Box<tree::Iter<'a, Value>>),
    Packed(Box<packed::Iter<'a>>),
}

impl<'a> Iterator for Iter<'a> {
    type Item = &'a Value;

    #[inline]
    fn next(&mut self) -> Option<&'a Value> {
        let element = match &mut self.0 {
            Cursor::Inline(elements) => elements.next(),
            Cursor::Flat(elements) => elements.next(),
            Cursor::Tree(elements) => elements.next(),
            Cursor::Packed(elements) => elements.next(),
        };
        element.map(Value::settled)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        match &self.0 {
            Cursor::Inline(elements) => elements.size_hint(),
            Cursor::Flat(elements) => elements.size_hint(),
            Cursor::Tree(elements) => elements.size_hint(),
            Cursor::Packed(elements) => elements.size_hint(),
        }
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<&'a Value> {
        let element = match &mut self.0 {
            Cursor::Inline(elements) => elements.next_back(),
            Cursor::Flat(elements) => elements.next_back(),
            Cursor::Tree(elements) => elements.next_back(),
            Cursor::Packed(elements) => elements.next_back(),
        };
        element.map(Value::settled)
    }
}

impl ExactSizeIterator for Iter<'_> {}
