//! A value as the two machine words that native code handles.

use std::mem::{MaybeUninit, transmute};

use super::{Tag, Value};

/// The bytes between what a counted value's payload points at and its data: the count of references.
pub(crate) const COUNT_BYTES: usize = size_of::<usize>();

/// The bits of a [`Value`], or a tag that no value has. It counts no reference.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Words {
    pub(crate) tag: u64,
    payload: MaybeUninit<u64>,
}

impl Words {
    #[inline(always)]
    pub(crate) const fn new(tag: u64, payload: u64) -> Words {
        Words { tag, payload: MaybeUninit::new(payload) }
    }

    /// The value's reference is now the caller's to let go of.
    #[inline(always)]
    pub(crate) fn leak(value: Value) -> Words {
        // SAFETY: `Value` is `repr(u64)`, and each payload is one word or none.
        unsafe { transmute(value) }
    }

    #[inline(always)]
    pub(crate) fn of(value: &Value) -> Words {
        // SAFETY: as in `leak`. The copy is plain bits, and is never dropped.
        unsafe { std::ptr::from_ref(value).cast::<Words>().read() }
    }

    /// # Safety
    /// These are the words of a value that is alive. If the result is dropped, the caller had a reference to give.
    #[inline(always)]
    pub(crate) unsafe fn into_value(self) -> Value {
        // SAFETY: the caller's promise.
        unsafe { transmute(self) }
    }

    /// Zero for null and the booleans, which have none.
    #[inline(always)]
    pub(crate) fn payload(self) -> u64 {
        // SAFETY: every other value has a payload, and `new` always sets one.
        if self.tag <= Tag::True as u64 { 0 } else { unsafe { self.payload.assume_init() } }
    }
}

impl Tag {
    /// Tags from this one on are those of values that count references.
    pub(crate) const FIRST_COUNTED: Tag = Tag::Long;
}

impl Value {
    #[inline(always)]
    pub(crate) fn tag(&self) -> Tag {
        // SAFETY: each variant's discriminant is the tag of its name.
        unsafe { std::ptr::from_ref(self).cast::<Tag>().read() }
    }
}
