//! The two ways that the characters of a string are stored.
//!
//! Both hold bytes that only ever come from a whole `str`, which is what lets them be read as one
//! without checking again. Key lookup and printing read strings too often to afford that check.

use std::sync::OnceLock;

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
    characters: usize,
    /// Made when a position is first looked up far into text that is not ASCII.
    landmarks: OnceLock<Box<Landmarks>>,
}

/// The most characters that finding a position has to read. The landmarks then add an eighth to the size.
const CHARACTERS_PER_LANDMARK: usize = 64;

/// The byte offset of every character whose position is a multiple of [`CHARACTERS_PER_LANDMARK`].
#[derive(Clone, Default)]
struct Landmarks(Vec<usize>);

impl Landmarks {
    /// Notes those in `suffix`, which follows text of so many `bytes` and `characters`.
    fn extend(&mut self, suffix: &str, bytes: usize, characters: usize) {
        let first = characters.next_multiple_of(CHARACTERS_PER_LANDMARK) - characters;
        let marked = suffix.char_indices().skip(first).step_by(CHARACTERS_PER_LANDMARK);
        self.0.extend(marked.map(|(offset, _)| bytes + offset));
    }
}

#[inline]
pub(super) fn count_characters(string: &str) -> usize {
    if string.is_ascii() { string.len() } else { string.chars().count() }
}

/// Where the character at `position` begins, or the end if there is none.
pub(super) fn scan_to(string: &str, position: usize) -> usize {
    string.char_indices().nth(position).map_or(string.len(), |(offset, _)| offset)
}

impl LongText {
    fn new(characters: usize, bytes: SmallVec<[u8; 24]>) -> LongText {
        LongText(Arc::new(Buffer { bytes, characters, landmarks: OnceLock::new() }))
    }

    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        // SAFETY: the bytes are whole `str`s laid end to end, by `from` and `push_str`.
        unsafe { std::str::from_utf8_unchecked(&self.0.bytes) }
    }

    #[inline]
    pub(super) fn characters(&self) -> usize {
        self.0.characters
    }

    /// [`scan_to`], from the nearest landmark.
    pub(super) fn offset_of(&self, position: usize) -> usize {
        let string = self.as_str();
        if position >= self.0.characters {
            return string.len();
        }
        let start = match position / CHARACTERS_PER_LANDMARK {
            0 => 0,
            landmark => self.landmarks().0[landmark],
        };
        start + scan_to(&string[start..], position % CHARACTERS_PER_LANDMARK)
    }

    fn landmarks(&self) -> &Landmarks {
        self.0.landmarks.get_or_init(|| {
            let mut landmarks = Box::<Landmarks>::default();
            landmarks.extend(self.as_str(), 0, 0);
            landmarks
        })
    }

    pub(super) fn push_str(&mut self, suffix: &str) {
        let buffer = Arc::make_mut(&mut self.0);
        if let Some(landmarks) = buffer.landmarks.get_mut() {
            landmarks.extend(suffix, buffer.bytes.len(), buffer.characters);
        }
        buffer.bytes.extend_from_slice(suffix.as_bytes());
        buffer.characters += count_characters(suffix);
    }

    /// Whether [`push_str`](Self::push_str) would work in place.
    pub(super) fn is_unique(&self) -> bool {
        self.0.is_unique()
    }
}

impl From<&str> for LongText {
    fn from(string: &str) -> LongText {
        LongText::new(count_characters(string), SmallVec::from_slice(string.as_bytes()))
    }
}

impl From<String> for LongText {
    fn from(string: String) -> LongText {
        LongText::new(count_characters(&string), SmallVec::from_vec(string.into_bytes()))
    }
}
