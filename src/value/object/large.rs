//! The entries of an object with many keys.
//!
//! They are in a hash table while nobody else holds the object. A table that is changed while shared
//! builds a persistent tree and keeps it, so that every later version made from it is cheap. A tree
//! that is then changed many times with no old version in use goes back to being a table.
//!
//! Only a tree can take a key at the front.
//!
//! In both, entries have positions that rise from first to last, with gaps where keys were removed.
//! Hashes only lead to positions, so no order depends on them.

use std::hash::BuildHasher;
use std::sync::OnceLock;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use imbl::GenericHashMap;
use imbl::shared_ptr::DefaultSharedPtr;

use crate::runtime::Visitor;
use crate::value::{Text, Value, tree};

type Entry = (Text, Value);

pub(super) enum Large {
    Table(Table),
    Tree { tree: Tree, edits_in_place: usize },
}

#[derive(Default)]
pub(super) struct Table {
    /// At least half are filled.
    entries: Vec<Option<Entry>>,
    positions: HashTable<usize>,
    hasher: RandomState,
    /// The same entries, once a change has been made to a shared version.
    tree: OnceLock<Box<Tree>>,
}

#[derive(Clone, Default)]
pub(super) struct Tree {
    entries: tree::Tree<Placed>,
    positions: GenericHashMap<Text, i64, RandomState, DefaultSharedPtr>,
}

#[derive(Clone)]
struct Placed {
    position: i64,
    entry: Entry,
}

impl tree::Element for Placed {
    fn value(&self) -> &Value {
        &self.entry.1
    }
}

fn key_at(entries: &[Option<Entry>], position: usize) -> Option<&Text> {
    entries[position].as_ref().map(|(key, _)| key)
}

impl Table {
    #[inline]
    fn position(&self, key: &Text) -> Option<usize> {
        let is_wanted = |&position: &usize| key_at(&self.entries, position) == Some(key);
        self.positions.find(self.hasher.hash_one(key), is_wanted).copied()
    }

    /// Adds a key that is not there.
    fn push(&mut self, entry: Entry) {
        let Table { entries, positions, hasher, .. } = self;
        let rehash = |&position: &usize| key_at(entries, position).map_or(0, |key| hasher.hash_one(key));
        positions.insert_unique(hasher.hash_one(&entry.0), entries.len(), rehash);
        entries.push(Some(entry));
    }

    fn remove(&mut self, key: &Text) {
        let is_wanted = |&position: &usize| key_at(&self.entries, position) == Some(key);
        let Ok(found) = self.positions.find_entry(self.hasher.hash_one(key), is_wanted) else { return };
        self.entries[found.remove().0] = None;
        if self.entries.len() > 2 * self.positions.len() {
            *self = Table::of(std::mem::take(&mut self.entries).into_iter().flatten());
        }
    }

    fn of(distinct: impl Iterator<Item = Entry>) -> Table {
        let mut table = Table::default();
        distinct.for_each(|entry| table.push(entry));
        table
    }

    fn to_tree(&self) -> Tree {
        Tree::clone(self.tree.get_or_init(|| {
            let placed = || (0..).zip(self.entries.iter().flatten());
            Box::new(Tree {
                entries: placed()
                    .map(|(position, entry)| Placed { position, entry: entry.clone() })
                    .collect(),
                positions: placed().map(|(position, (key, _))| (key.clone(), position)).collect(),
            })
        }))
    }
}

impl Tree {
    /// The entry with this key, and its index.
    fn find(&self, key: &Text) -> Option<(usize, &Entry)> {
        let (index, placed) = self.entries.search(*self.positions.get(key)?, |placed| placed.position)?;
        Some((index, &placed.entry))
    }

    fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter(0..self.entries.len()).map(|placed| &placed.entry)
    }

    /// Adds a key that is not there.
    fn push(&mut self, entry: Entry) {
        let position = self.entries.last().map_or(0, |last| last.position + 1);
        self.positions.insert(entry.0.clone(), position);
        self.entries.push_back(Placed { position, entry });
    }

    /// Adds a key that is not there.
    fn push_front(&mut self, entry: Entry) {
        let position = self.entries.first().map_or(0, |first| first.position - 1);
        self.positions.insert(entry.0.clone(), position);
        self.entries.push_front(Placed { position, entry });
    }

    fn remove(&mut self, key: &Text) {
        if let Some((index, _)) = self.find(key) {
            self.positions.remove(key);
            self.entries.remove(index);
        }
    }
}

impl Clone for Large {
    fn clone(&self) -> Large {
        let tree = match self {
            Large::Table(table) => table.to_tree(),
            Large::Tree { tree, .. } => tree.clone(),
        };
        Large::Tree { tree, edits_in_place: 0 }
    }
}

impl Large {
    pub(super) fn of(distinct: impl Iterator<Item = Entry>) -> Large {
        Large::Table(Table::of(distinct))
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Large::Table(table) => table.positions.len(),
            Large::Tree { tree, .. } => tree.entries.len(),
        }
    }

    pub(super) fn get(&self, key: &Text) -> Option<&Value> {
        let entry = match self {
            Large::Table(table) => table.entries[table.position(key)?].as_ref(),
            Large::Tree { tree, .. } => tree.find(key).map(|(_, entry)| entry),
        };
        entry.map(|(_, value)| value)
    }

    /// The first value at or after `start`, with its index in the table or the tree.
    pub(super) fn value_from(&self, start: usize) -> Option<(usize, &Value)> {
        match self {
            Large::Table(table) => (start..)
                .zip(table.entries.get(start..)?)
                .find_map(|(position, entry)| Some((position, &entry.as_ref()?.1))),
            Large::Tree { tree, .. } => tree.entries.get(start).map(|placed| (start, &placed.entry.1)),
        }
    }

    pub(super) fn iter(&self) -> Box<dyn Iterator<Item = &Entry> + Send + '_> {
        match self {
            Large::Table(table) => Box::new(table.entries.iter().flatten()),
            Large::Tree { tree, .. } => Box::new(tree.iter()),
        }
    }

    pub(super) fn show_references(&self, visitor: &mut Visitor) {
        fn value_of(entry: &Option<Entry>) -> &Value {
            entry.as_ref().map_or(&Value::Null, |(_, value)| value)
        }
        match self {
            Large::Table(table) => {
                visitor.values(|start| table.entries.iter().skip(start).map(value_of));
                // It comes last because it can appear between two visits.
                table.tree.get().into_iter().for_each(|tree| tree.entries.show_to(visitor));
            }
            Large::Tree { tree, .. } => tree.entries.show_to(visitor),
        }
    }

    /// Must come before each of the changes below. It leaves no kept tree to go stale.
    #[inline]
    pub(super) fn prepare_for_edit(&mut self) {
        match self {
            // Dropping the tree here would let shared and unshared changes take turns to rebuild it.
            Large::Table(table) => {
                if let Some(tree) = table.tree.take() {
                    *self = Large::Tree { tree: *tree, edits_in_place: 0 };
                }
            }
            Large::Tree { tree, edits_in_place } => {
                *edits_in_place += 1;
                if *edits_in_place > tree.entries.len() / 2 + 1 {
                    *self = Large::of(tree.iter().cloned());
                }
            }
        }
    }

    pub(super) fn get_mut(&mut self, key: &Text) -> Option<&mut Value> {
        let entry = match self {
            Large::Table(table) => table.position(key).and_then(|position| table.entries[position].as_mut()),
            Large::Tree { tree, .. } => {
                let (index, _) = tree.find(key)?;
                tree.entries.get_mut(index).map(|placed| &mut placed.entry)
            }
        };
        entry.map(|(_, value)| value)
    }

    /// Adds a key that is not there.
    pub(super) fn push(&mut self, entry: Entry) {
        match self {
            Large::Table(table) => table.push(entry),
            Large::Tree { tree, .. } => tree.push(entry),
        }
    }

    /// Makes `entry` the first, in place of any with its key.
    pub(super) fn push_front(&mut self, entry: Entry) {
        if let Large::Table(_) = self {
            *self = self.clone();
        }
        if let Large::Tree { tree, edits_in_place } = self {
            tree.remove(&entry.0);
            tree.push_front(entry);
            // The next change may well be another of these, which a table would be no use for.
            *edits_in_place = 0;
        }
    }

    pub(super) fn remove(&mut self, key: &Text) {
        match self {
            Large::Table(table) => table.remove(key),
            Large::Tree { tree, .. } => tree.remove(key),
        }
    }
}
