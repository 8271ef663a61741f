//! The two ways that the characters of a string are stored.
//!
//! Both hold bytes that only ever come from a whole `str`, which is what lets them be read as one
//! without checking again. Key lookup and printing read strings too often to afford that check.

use smallvec::SmallVec;
use triomphe::Arc;

/// Up to eight bytes of UTF-8, padded with 0xFF, which UTF-8 never contains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ShortText(u64);

impl ShortText {
    #[inline]
    pub(super) fn new(string: &str) -> Option<ShortText> {
        let bytes = string.as_bytes();
        (bytes.len() <= 8).then(|| {
            ShortText(bytes.iter().rfold(u64::MAX, |bits, &byte| bits << 8 | u64::from(byte)).to_le())
        })
    }

    /// The two texts joined, if that is short too.
    #[inline]
    pub(super) fn followed_by(self, suffix: &str) -> Option<ShortText> {
        let length = self.as_str().len();
        let mut bytes = self.0.to_ne_bytes();
        bytes.get_mut(length..length + suffix.len())?.copy_from_slice(suffix.as_bytes());
        Some(ShortText(u64::from_ne_bytes(bytes)))
    }

    /// The same for two texts only if they are equal.
    #[inline(always)]
    pub(super) fn bits(self) -> u64 {
        self.0
    }

    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        let padding = u64::from_le(self.0).leading_ones() as usize / 8;
        // SAFETY: these are the bytes of whole `str`s, from `new` and `followed_by`. The last is not
        // 0xFF, so the count of whole bytes of ones covers the padding and nothing else.
        unsafe { std::str::from_utf8_unchecked(&bytemuck::bytes_of(&self.0)[..8 - padding]) }
    }
}

#[derive(Clone)]
pub(crate) struct LongText(Arc<Buffer>);

#[derive(Clone)]
struct Buffer {
    /// Most names and keys fit inline, and then a string is one allocation.
    bytes: SmallVec<[u8; 24]>,
    is_ascii: bool,
}

impl LongText {
    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        // SAFETY: the bytes are whole `str`s laid end to end, by `from` and `push_str`.
        unsafe { std::str::from_utf8_unchecked(&self.0.bytes) }
    }

    #[inline]
    pub(super) fn is_ascii(&self) -> bool {
        self.0.is_ascii
    }

    pub(super) fn push_str(&mut self, suffix: &str) {
        let buffer = Arc::make_mut(&mut self.0);
        buffer.bytes.extend_from_slice(suffix.as_bytes());
        buffer.is_ascii &= suffix.is_ascii();
    }

    /// Whether [`push_str`](Self::push_str) would work in place.
    pub(super) fn is_unique(&self) -> bool {
        self.0.is_unique()
    }
}

impl From<&str> for LongText {
    fn from(string: &str) -> LongText {
        LongText(Arc::new(Buffer {
            bytes: SmallVec::from_slice(string.as_bytes()),
            is_ascii: string.is_ascii(),
        }))
    }
}

impl From<String> for LongText {
    fn from(string: String) -> LongText {
        LongText(Arc::new(Buffer {
            is_ascii: string.is_ascii(),
            bytes: SmallVec::from_vec(string.into_bytes()),
        }))
    }
}
