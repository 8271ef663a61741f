//! Arrays as bytes. Whether an array is packed decides what it costs, and never what it means.

use bytes::Bytes;
use triomphe::Arc;

use super::Array;
use super::packed::{Packed, byte_of};
use super::storage::{MAX_COPIED, Storage};
use crate::value::contents::Contents;
use crate::value::{Place, Value};

impl Array {
    /// The elements, which must be resolved, as bytes; or else the first that is no byte, and its index.
    pub(crate) fn to_bytes(&self) -> Result<Bytes, (usize, &Value)> {
        if let Some(packed) = self.packed() {
            return Ok(packed.to_bytes());
        }
        self.iter().enumerate().map(|(index, element)| byte_of(element).ok_or((index, element))).collect()
    }

    /// Whether it takes one byte an element.
    #[inline]
    pub(crate) fn is_packed(&self) -> bool {
        self.packed().is_some()
    }

    /// Whether joining the resolved `parts`, of which each is an array or one element, gives a packed array.
    pub(crate) fn joins_packed<'p>(parts: impl Iterator<Item = &'p Value> + Clone) -> bool {
        let packed_length = |part: &Value| part.as_array().filter(|array| array.is_packed()).map(Array::len);
        let Some(longest) = parts.clone().filter_map(packed_length).max() else { return false };
        parts.into_iter().all(|part| match part.as_array() {
            Some(array) => array.packs_beside(longest),
            None => byte_of(part).is_some(),
        })
    }

    /// Joins parts of which [`joins_packed`](Self::joins_packed) holds.
    pub(crate) fn join_packed(parts: impl Iterator<Item = Value>) -> Array {
        let mut joined = Packed::new(Bytes::new());
        for part in parts {
            match part.into_settled() {
                Value::Array(array) => joined.append(array.into_packed()),
                element => joined.push_back(byte_of(&element).into_iter().collect()),
            }
        }
        Array::of_packed(joined)
    }

    /// Whether the two are equal, if both are packed.
    pub(in crate::value) fn has_same_bytes(&self, other: &Array) -> Option<bool> {
        Some(self.packed()?.has_same_bytes(other.packed()?))
    }

    /// Appends `other` if the result can be packed, and otherwise gives it back.
    #[inline(never)]
    pub(super) fn append_packed(&mut self, other: Array) -> Option<Array> {
        if !self.packs_beside(other.len()) || !other.packs_beside(self.len()) {
            return Some(other);
        }
        let mut joined = std::mem::take(self).into_packed();
        joined.append(other.into_packed());
        *self = Array::of_packed(joined);
        None
    }

    /// Makes a change that puts `value` in, if it is a byte and this array is packed.
    #[inline]
    pub(super) fn change_packed(&mut self, value: &Value, change: impl FnOnce(&mut Packed, u8)) -> bool {
        self.is_packed() && byte_of(value).is_some_and(|byte| self.edit_packed(|packed| change(packed, byte)))
    }

    #[inline(never)]
    fn edit_packed(&mut self, change: impl FnOnce(&mut Packed)) -> bool {
        let node = Arc::get_mut(&mut self.0);
        if let Some(node) = node
            && let Storage::Packed(packed) = &mut node.storage
        {
            change(packed);
            (node.length, node.place) = (packed.len(), Place::NONE);
        } else {
            let mut packed = std::mem::take(self).into_packed();
            change(&mut packed);
            *self = Array::of_packed(packed);
        }
        true
    }

    #[inline]
    pub(super) fn packed(&self) -> Option<&Packed> {
        if let Storage::Packed(packed) = &self.0.storage { Some(packed) } else { None }
    }

    /// An array that is not packed is looked through only if that costs no more than a packed one of `length` did.
    fn packs_beside(&self, length: usize) -> bool {
        self.is_packed()
            || (self.len() <= length.max(MAX_COPIED) && self.iter().all(|element| byte_of(element).is_some()))
    }

    /// The elements must be bytes.
    fn into_packed(self) -> Packed {
        // Dropping `self` then leaves the buffers to the clone alone, if nobody else holds them.
        self.packed().cloned().unwrap_or_else(|| Packed::new(self.iter().filter_map(byte_of).collect()))
    }

    pub(super) fn of_packed(packed: Packed) -> Array {
        let length = packed.len();
        Array::build(Storage::Packed(packed), length, Contents::PLAIN)
    }
}

impl From<Bytes> for Value {
    fn from(bytes: Bytes) -> Value {
        Value::Array(Array::of_packed(Packed::new(bytes)))
    }
}
