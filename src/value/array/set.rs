//! An array of distinct elements with an index of them, so that a union can add to it without reading it all.
//!
//! The index stays with the array that a [`Set`] becomes, until that is changed in any other way. It holds no
//! values. A hash leads to a label, and labels rise along the array, so a search for one gives an element's place.

use foldhash::fast::RandomState;
use imbl::GenericHashMap;
use imbl::shared_ptr::DefaultSharedPtr;

use super::Array;
use super::storage::Storage;
use crate::value::contents::Contents;
use crate::value::tree::Tree;
use crate::value::{Hashed, Value, equal};

type Label = i64;

#[derive(Clone, Default)]
pub(super) struct Index {
    /// One for each element.
    labels: Tree<Label>,
    /// An element whose hash is taken has the next one that is free. None is ever given up.
    by_hash: GenericHashMap<u64, Label, RandomState, DefaultSharedPtr>,
}

/// Its elements are fully resolved.
pub(crate) struct Set {
    elements: Tree<Value>,
    index: Index,
    contents: Contents,
}

impl Set {
    /// The distinct elements of `array`, and how many had to be read for that.
    pub(crate) fn of(array: Array) -> (Set, usize) {
        if let Some((elements, index)) = array.0.storage.indexed() {
            return (Set { elements: elements.clone(), index: index.clone(), contents: array.contents() }, 0);
        }
        let mut set = Set { elements: Tree::default(), index: Index::default(), contents: Contents::PLAIN };
        array.iter().for_each(|element| set.push_back(element.clone()));
        (set, array.len())
    }

    /// Adds `element` unless an equal one is there.
    pub(crate) fn push_back(&mut self, element: Value) {
        let (hash, None) = self.find(&element) else { return };
        let label = self.index.labels.last().map_or(0, |last| last + 1);
        self.index.by_hash.insert(hash, label);
        self.index.labels.push_back(label);
        self.contents = self.contents & Contents::of(&element);
        self.elements.push_back(element);
    }

    /// Adds `element`, and removes any that is equal.
    pub(crate) fn push_front(&mut self, element: Value) {
        let (hash, place) = self.find(&element);
        if let Some(place) = place {
            self.index.labels.remove(place);
            self.elements.remove(place);
        }
        let label = self.index.labels.first().map_or(0, |first| first - 1);
        self.index.by_hash.insert(hash, label);
        self.index.labels.push_front(label);
        self.contents = self.contents & Contents::of(&element);
        self.elements.push_front(element);
    }

    /// The hash that `element` has or would have in the index, and its place if it is there.
    fn find(&self, element: &Value) -> (u64, Option<usize>) {
        let mut hash = Hashed::hash_of(element);
        while let Some(&label) = self.index.by_hash.get(&hash) {
            if let Some((place, _)) = self.index.labels.search(label, |label| *label)
                && self.elements.get(place).is_some_and(|found| equal(found, element))
            {
                return (hash, Some(place));
            }
            hash = hash.wrapping_add(1);
        }
        (hash, None)
    }
}

impl From<Set> for Array {
    fn from(set: Set) -> Array {
        let length = set.elements.len();
        Array::build(Storage::indexed_tree(set.elements, set.index), length, set.contents)
    }
}
