//! What is known of all that a value holds, without a walk. Arrays and objects remember it.

use std::ops::BitAnd;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::Value;

/// A set of facts. One that is missing may still be true.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Contents(u8);

impl Contents {
    const UNKNOWN: Contents = Contents(0b00);
    /// No promise at any depth is unresolved.
    pub(super) const RESOLVED: Contents = Contents(0b01);
    /// Resolved, and with no function, channel or handle at any depth, so that it leads to no cycle.
    pub(super) const PLAIN: Contents = Contents(0b11);

    #[inline(always)]
    pub(super) fn of(value: &Value) -> Contents {
        if !value.is_counted() {
            return Contents::PLAIN;
        }
        match value.settled() {
            Value::Array(array) => array.contents(),
            Value::Object(object) => object.contents(),
            Value::Promise(_) => Contents::UNKNOWN,
            Value::Function(_) | Value::Channel(_) | Value::Handle(_) => Contents::RESOLVED,
            _ => Contents::PLAIN,
        }
    }

    #[inline]
    pub(super) fn of_all(values: &[Value]) -> Contents {
        values.iter().fold(Contents::PLAIN, |contents, value| contents & Contents::of(value))
    }

    #[inline(always)]
    pub(super) fn is_resolved(self) -> bool {
        self != Contents::UNKNOWN
    }
}

impl BitAnd for Contents {
    type Output = Contents;

    #[inline(always)]
    fn bitand(self, other: Contents) -> Contents {
        Contents(self.0 & other.0)
    }
}

/// A container's [`Contents`], which any of its holders may learn more of.
pub(super) struct KnownContents(AtomicU8);

impl KnownContents {
    #[inline(always)]
    pub(super) fn get(&self) -> Contents {
        Contents(self.0.load(Acquire))
    }

    pub(super) fn learn(&self, contents: Contents) {
        self.0.store(contents.0, Release);
    }

    /// Keeps what is still true once the container holds `value`.
    #[inline(always)]
    pub(super) fn include(&mut self, value: &Value) {
        *self.0.get_mut() &= Contents::of(value).0;
    }
}

impl From<Contents> for KnownContents {
    #[inline(always)]
    fn from(contents: Contents) -> KnownContents {
        KnownContents(contents.0.into())
    }
}
