//! Arrays. Methods that take `&mut self` change this array alone, never a clone of it.
//!
//! An array that nobody else holds is changed in place. A shared one is copied if it is short, and
//! otherwise shares structure with its old version; [`storage`] has the representations.
//!
//! Elements are read through fulfilled promises, so a reader meets a promise only if it is unresolved.

mod bytes;
mod packed;
mod set;
mod storage;

use std::ops::Range;
use std::sync::atomic::AtomicPtr;

use triomphe::Arc;

pub(crate) use self::packed::byte_of;
pub(crate) use self::set::Set;
pub(crate) use self::storage::Iter;
use self::storage::{INLINE, MAX_COPIED, Storage};
use super::contents::{Contents, KnownContents};
use super::{Place, Value, teardown};
use crate::runtime::{Holder, Visitor};

/// A slice of a shared array is copied up to this length, so that it does not keep the rest alive.
const MAX_COPIED_SLICE: usize = 16;

/// An array with this many times the elements of the rest of a result is added to, and not copied.
const LOPSIDED: usize = 8;

#[derive(Clone)]
pub(crate) struct Array(Arc<Node>);

struct Node {
    length: usize,
    place: Place,
    contents: KnownContents,
    /// For native code: where the elements lie side by side. Null until that is asked, and after each change.
    first: AtomicPtr<Value>,
    storage: Storage,
}

impl Drop for Node {
    #[inline]
    fn drop(&mut self) {
        if self.storage.may_nest() {
            teardown::release(std::mem::take(&mut self.storage));
        }
    }
}

impl Holder for Node {
    fn show_references(&self, visitor: &mut Visitor) {
        self.storage.show_references(visitor);
    }
}

impl Array {
    #[inline]
    fn build(storage: Storage, length: usize, contents: Contents) -> Array {
        let (place, first) = (Place::NONE, AtomicPtr::default());
        Array(Arc::new(Node { length, place, contents: contents.into(), first, storage }))
    }

    #[inline]
    pub(crate) fn new() -> Array {
        Array::build(Storage::default(), 0, Contents::PLAIN)
    }

    /// An empty array with room for `capacity` elements.
    pub(crate) fn with_capacity(capacity: usize) -> Array {
        Array::build(Storage::with_capacity(capacity), 0, Contents::PLAIN)
    }

    /// Moves the values out of `slots`, leaving nulls.
    #[inline]
    pub(crate) fn take_from(slots: &mut [Value]) -> Array {
        slots.iter_mut().map(Value::take).collect()
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.0.length
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&Value> {
        if index < self.len() { self.0.storage.get(index).map(Value::settled) } else { None }
    }

    /// The index of a program's `position`, which counts from the end if it is negative. One that is out of range
    /// stays so.
    #[inline(always)]
    pub(crate) fn index_of(&self, position: i64) -> usize {
        usize::try_from(if position < 0 { position + self.len() as i64 } else { position })
            .unwrap_or(usize::MAX)
    }

    #[inline]
    pub(crate) fn iter(&self) -> Iter<'_> {
        self.0.storage.iter(0..self.len())
    }

    pub(crate) fn to_vec(&self) -> Vec<Value> {
        self.iter().cloned().collect()
    }

    /// [`to_vec`](Self::to_vec), without copying if nobody else holds the array.
    pub(crate) fn into_vec(mut self) -> Vec<Value> {
        let Some(mut elements) = Arc::get_mut(&mut self.0).and_then(|node| node.storage.take_flat()) else {
            return self.to_vec();
        };
        for element in elements.iter_mut().filter(|element| matches!(element, Value::Promise(_))) {
            *element = element.take().into_settled();
        }
        elements
    }

    /// Adds the elements to the end of `target`, moving them if nobody else holds the array.
    pub(crate) fn move_onto(self, target: &mut Vec<Value>) {
        if self.len() > INLINE && self.0.is_unique() {
            target.append(&mut self.into_vec());
        } else {
            target.extend(self.iter().cloned());
        }
    }

    #[inline]
    pub(crate) fn push_back(&mut self, value: Value) {
        if self.change_packed(&value, |packed, byte| packed.push_back(vec![byte].into())) {
            return;
        }
        let node = self.edit_to_hold(&value);
        node.storage.push_back(node.length, value);
        node.length += 1;
    }

    #[inline]
    pub(crate) fn push_front(&mut self, value: Value) {
        if self.change_packed(&value, |packed, byte| packed.push_front(vec![byte].into())) {
            return;
        }
        let node = self.edit_to_hold(&value);
        node.storage.push_front(node.length, value);
        node.length += 1;
    }

    /// Replaces the element at `index`, if there is one.
    #[inline]
    pub(crate) fn set(&mut self, index: usize, value: Value) {
        if index < self.len()
            && !self.change_packed(&value, |packed, byte| packed.set(index, byte))
            && let Some(slot) = self.edit_to_hold(&value).storage.get_mut(index)
        {
            *slot = value;
        }
    }

    /// Moves an element out and leaves null, so that it can be changed in place and [`set`](Self::set).
    pub(crate) fn take_element(&mut self, index: usize) -> Option<Value> {
        // A byte has nothing to change in place, and a null would unpack its array.
        if index >= self.len() || self.is_packed() {
            return self.get(index).cloned();
        }
        self.edit().storage.get_mut(index).map(|slot| slot.take().into_settled())
    }

    /// Removes the element at `index`, if there is one, and closes the gap.
    pub(crate) fn remove(&mut self, index: usize) -> Option<Value> {
        let removed = self.get(index)?.clone();
        if self.is_packed() {
            let after = self.clone().slice(index + 1..self.len());
            *self = std::mem::take(self).slice(0..index);
            self.append(after);
            return Some(removed);
        }
        let node = self.edit();
        node.storage.remove(node.length, index);
        node.length -= 1;
        Some(removed)
    }

    /// Whether this array is better added to than copied, to make one of `total` elements.
    pub(crate) fn is_worth_extending(&self, total: usize) -> bool {
        self.len() > MAX_COPIED && self.len() / LOPSIDED >= total - self.len()
    }

    /// Costs no more than the shorter of the two arrays, apart from a shared array's first change.
    pub(crate) fn append(&mut self, mut other: Array) {
        if self.is_packed() || other.is_packed() {
            let Some(unpacked) = self.append_packed(other) else { return };
            other = unpacked;
        }
        let (longer, shorter) = if self.len() >= other.len() { (&*self, &other) } else { (&other, &*self) };
        let grows_in_place = longer.0.is_unique() && matches!(longer.0.storage, Storage::Flat(_));
        if shorter.len() > MAX_COPIED && !grows_in_place {
            let (length, contents) = (self.len() + other.len(), self.contents() & other.contents());
            let joined =
                self.0.storage.to_tree(0..self.len()).followed_by(other.0.storage.to_tree(0..other.len()));
            *self = Array::build(Storage::tree(joined), length, contents);
        } else if self.len() >= other.len() {
            other.iter().for_each(|element| self.push_back(element.clone()));
        } else {
            self.iter().rev().for_each(|element| other.push_front(element.clone()));
            *self = other;
        }
    }

    /// The elements in `range`, which is clamped to the array.
    pub(crate) fn slice(mut self, range: Range<usize>) -> Array {
        let end = range.end.min(self.len());
        let range = range.start.min(end)..end;
        let length = range.len();
        if let Some(packed) = self.packed() {
            Array::of_packed(packed.slice(range))
        } else if let Some(node) = Arc::get_mut(&mut self.0) {
            node.storage.keep(node.length, range);
            (node.length, node.place, node.first) = (length, Place::NONE, AtomicPtr::default());
            self
        } else if length <= MAX_COPIED_SLICE {
            self.0.storage.iter(range).cloned().collect()
        } else {
            Array::build(Storage::share(&self, range), length, self.contents())
        }
    }

    pub(crate) fn place(&self) -> Place {
        self.0.place
    }

    pub(crate) fn with_place(mut self, place: Place) -> Array {
        self.edit().place = place;
        self
    }

    /// Distinguishes this array and its clones from every other array that is alive.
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

    /// How many hold this array, and whether it has a reference of its own to each element.
    #[cfg(feature = "_evaluator")]
    pub(super) fn ownership(&self) -> (usize, bool) {
        (Arc::count(&self.0), matches!(self.0.storage, Storage::Inline(_) | Storage::Flat(_)))
    }

    pub(super) fn learn(&self, contents: Contents) {
        self.0.contents.learn(contents);
    }

    #[inline]
    fn edit_to_hold(&mut self, value: &Value) -> &mut Node {
        let node = self.edit();
        node.contents.include(value);
        node
    }

    /// This array's own node, with storage that can be changed. It is no longer a form from source.
    #[inline]
    fn edit(&mut self) -> &mut Node {
        let node = Arc::make_mut(&mut self.0);
        (node.place, node.first) = (Place::NONE, AtomicPtr::default());
        node.storage.prepare_for_edit(node.length);
        node
    }
}

/// What native code reads without a call. Offsets are from the payload of an array's value.
#[cfg(feature = "jit")]
impl Array {
    pub(crate) const LENGTH_OFFSET: usize = super::words::COUNT_BYTES + std::mem::offset_of!(Node, length);
    pub(crate) const FIRST_OFFSET: usize = super::words::COUNT_BYTES + std::mem::offset_of!(Node, first);

    /// As [`get`](Self::get), but it may be a promise that is fulfilled.
    #[inline]
    pub(crate) fn stored(&self, index: usize) -> Option<&Value> {
        if index < self.len() { self.0.storage.get(index) } else { None }
    }

    /// Puts the address of the elements at [`FIRST_OFFSET`](Self::FIRST_OFFSET), if they are in one piece.
    #[inline]
    pub(crate) fn note_elements(&self) {
        if let Some(elements) = self.0.storage.as_slice(0..self.len()) {
            self.0.first.store(elements.as_ptr().cast_mut(), std::sync::atomic::Ordering::Relaxed);
        }
    }
}

impl Clone for Node {
    fn clone(&self) -> Node {
        Node {
            length: self.length,
            place: self.place,
            contents: self.contents.get().into(),
            first: AtomicPtr::default(),
            storage: self.storage.fork(0..self.length),
        }
    }
}

impl Default for Array {
    fn default() -> Array {
        Array::new()
    }
}

impl From<Vec<Value>> for Array {
    fn from(elements: Vec<Value>) -> Array {
        let (length, contents) = (elements.len(), Contents::of_all(&elements));
        let storage =
            if length <= INLINE { Storage::inline(elements.into_iter()) } else { Storage::flat(elements) };
        Array::build(storage, length, contents)
    }
}

impl FromIterator<Value> for Array {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Value>>(elements: I) -> Array {
        let elements = elements.into_iter();
        if elements.size_hint().1.is_none_or(|most| most > INLINE) {
            return Array::from(Vec::from_iter(elements));
        }
        let (mut slots, mut length, mut contents) = ([const { Value::Null }; INLINE], 0, Contents::PLAIN);
        for (slot, element) in slots.iter_mut().zip(elements) {
            (length, contents) = (length + 1, contents & Contents::of(&element));
            // The slot is null, and has nothing to drop.
            std::mem::forget(std::mem::replace(slot, element));
        }
        Array::build(Storage::Inline(slots), length, contents)
    }
}
