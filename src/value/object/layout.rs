//! The keys of a small object, kept apart from its values so that objects of one shape share them.

use std::hash::BuildHasher;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashMap;
use smallvec::SmallVec;
use triomphe::Arc;

use super::Object;
use crate::value::{Text, Value};

/// The most keys that are found by a scan. An object with more has a hash table.
pub(super) const MAX_KEYS: usize = 32;

/// A document whose objects all differ must not fill memory with layouts that are never reused.
const MAX_CACHED_LAYOUTS: usize = 1024;

/// Distinct keys in order, such as those of an object literal.
#[derive(Clone, Default)]
pub(crate) struct Layout(Arc<Keys>);

#[derive(Default)]
struct Keys {
    keys: SmallVec<[Key; 4]>,
    /// The first layout made by adding a key to this one. Records that gain the same key share it.
    extended: OnceLock<Layout>,
}

#[derive(Clone)]
pub(super) struct Key {
    fingerprint: u64,
    pub(super) text: Text,
}

impl From<Text> for Key {
    fn from(text: Text) -> Key {
        Key { fingerprint: text.fingerprint(), text }
    }
}

impl Key {
    /// With `conclusive`, no other text has the fingerprint.
    #[inline(always)]
    fn is(&self, wanted: &Text, fingerprint: u64, conclusive: bool) -> bool {
        self.fingerprint == fingerprint && (conclusive || self.text == *wanted)
    }
}

impl Clone for Keys {
    fn clone(&self) -> Keys {
        Keys { keys: self.keys.clone(), extended: OnceLock::new() }
    }
}

impl Layout {
    /// `keys` are distinct.
    pub(crate) fn new(keys: Vec<Text>) -> Layout {
        Layout(Arc::new(Keys { keys: keys.into_iter().map(Key::from).collect(), extended: OnceLock::new() }))
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.keys().len()
    }

    #[inline]
    pub(super) fn keys(&self) -> &[Key] {
        &self.0.keys
    }

    #[inline]
    pub(crate) fn position(&self, wanted: &Text) -> Option<usize> {
        let (fingerprint, conclusive) = (wanted.fingerprint(), wanted.is_short());
        self.keys().iter().position(|key| key.is(wanted, fingerprint, conclusive))
    }

    /// Adds a key that is not there.
    pub(super) fn push(&mut self, key: Text) {
        if !self.0.is_unique() {
            let extended = self.0.extended.get_or_init(|| {
                let mut keys = Keys::clone(&self.0);
                keys.keys.push(key.clone().into());
                Layout(Arc::new(keys))
            });
            if let Some(Key { text, .. }) = extended.keys().last()
                && (text, text.place(), text.mark()) == (&key, key.place(), key.mark())
            {
                *self = extended.clone();
                return;
            }
        }
        self.edit().push(key.into());
    }

    pub(super) fn remove(&mut self, position: usize) {
        self.edit().remove(position);
    }

    fn edit(&mut self) -> &mut SmallVec<[Key; 4]> {
        let keys = Arc::make_mut(&mut self.0);
        keys.extended.take();
        &mut keys.keys
    }
}

#[cfg(feature = "jit")]
impl Layout {
    /// Distinguishes this layout from every other that is alive. One that is shared never changes.
    #[inline]
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ptr().addr()
    }

    /// Whether a program could not tell objects of the two apart by their keys.
    pub(crate) fn is_like(&self, other: &Layout) -> bool {
        let origin = |key: &Key| (key.text.clone(), key.text.mark());
        self.keys().iter().map(origin).eq(other.keys().iter().map(origin))
    }
}

/// An inline cache: one more than the position at which an instruction first found its key, or 0. It is written
/// only once, since cores that took turns to write it would slow each other.
#[derive(Default)]
pub(crate) struct PositionCache(AtomicU8);

impl PositionCache {
    #[inline]
    pub(super) fn position(&self, layout: &Layout, wanted: &Text) -> Option<usize> {
        let cached = usize::from(self.0.load(Relaxed)).checked_sub(1);
        let key = cached.and_then(|position| layout.keys().get(position));
        if key.is_some_and(|key| key.is(wanted, wanted.fingerprint(), wanted.is_short())) {
            return cached;
        }
        let position = layout.position(wanted)?;
        if cached.is_none() {
            self.0.store(position as u8 + 1, Relaxed);
        }
        Some(position)
    }
}

/// Makes objects from keys that are not known in advance, with one layout for each sequence of keys.
#[derive(Default)]
pub(crate) struct LayoutCache(HashMap<u64, Layout>);

impl LayoutCache {
    /// Moves one value per key out of `slots`. Of duplicate keys the last wins.
    pub(crate) fn object(&mut self, keys: &[Text], slots: &mut [Value]) -> Object {
        let hash = (keys.len() <= MAX_KEYS).then(|| self.0.hasher().hash_one(keys));
        if let Some(layout) = hash.and_then(|hash| self.0.get(&hash))
            && layout.keys().iter().map(|key| &key.text).eq(keys)
        {
            return Object::take_from(layout, slots);
        }
        let object: Object = keys.iter().cloned().zip(slots.iter_mut().map(Value::take)).collect();
        if let (Some(hash), Some(layout)) = (hash, object.layout()) {
            if self.0.len() == MAX_CACHED_LAYOUTS {
                self.0.clear();
            }
            self.0.insert(hash, layout.clone());
        }
        object
    }
}
