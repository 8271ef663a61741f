//! The two ways that the characters of a string are stored.
//!
//! Both hold bytes that only ever come from a whole `str`, which is what lets them be read as one
//! without checking again. Key lookup and printing read strings too often to afford that check.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;
use triomphe::Arc;

use super::span::Span;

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

struct Buffer {
    /// Most names and keys fit inline, and then a string is one allocation. Empty if `extra` has the text.
    bytes: SmallVec<[u8; 24]>,
    characters: usize,
    /// Most strings never have one, so all kinds share a field.
    extra: OnceLock<Box<Extra>>,
}

enum Extra {
    Notes(Notes),
    Part(Part),
    Span(Span),
}

/// About text that has bytes of its own.
#[derive(Default)]
struct Notes {
    /// Made when a position is first looked up far into text that is not ASCII.
    landmarks: OnceLock<Landmarks>,
    /// It was copied to make a longer text. Were it to go on growing in place, a loop could do that on every turn.
    was_copied: AtomicBool,
}

/// Text that borrows at least half of another, which has bytes of its own. So a part never keeps more than
/// twice its size alive, and a loop that peels a string copies it only each time that it has halved.
struct Part {
    whole: LongText,
    bytes: Range<usize>,
    /// The position in `whole` of its first character.
    first: usize,
}

/// Fewer bytes than this are quicker to copy than to share.
const SMALLEST_PART: usize = 256;

/// Fewer bytes than this are quicker to copy than to make a [`Span`] of.
pub(super) const SMALLEST_SPAN: usize = 1024;

/// The most characters that finding a position has to read. The landmarks then add an eighth to the size.
pub(super) const CHARACTERS_PER_LANDMARK: usize = 64;

/// The byte offset of every character whose position is a multiple of [`CHARACTERS_PER_LANDMARK`].
#[derive(Default)]
struct Landmarks(Vec<usize>);

impl Landmarks {
    fn of(string: &str) -> Landmarks {
        let mut landmarks = Landmarks::default();
        landmarks.extend(string, 0, 0);
        landmarks
    }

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
        LongText(Arc::new(Buffer { bytes, characters, extra: OnceLock::new() }))
    }

    fn borrowing(characters: usize, extra: Extra) -> LongText {
        LongText(Arc::new(Buffer { bytes: SmallVec::new(), characters, extra: Box::new(extra).into() }))
    }

    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        if self.0.bytes.is_empty() {
            return self.borrowed();
        }
        // SAFETY: the bytes are whole `str`s laid end to end, by `from`, `push_str` and `surround`.
        unsafe { std::str::from_utf8_unchecked(&self.0.bytes) }
    }

    #[cold]
    fn borrowed(&self) -> &str {
        match self.0.extra.get().map(Box::as_ref) {
            Some(Extra::Part(part)) => &part.whole.as_str()[part.bytes.clone()],
            Some(Extra::Span(span)) => span.as_str(),
            _ => "",
        }
    }

    fn part(&self) -> Option<&Part> {
        if let Extra::Part(part) = &**self.0.extra.get()? { Some(part) } else { None }
    }

    fn span(&self) -> Option<&Span> {
        if let Extra::Span(span) = &**self.0.extra.get()? { Some(span) } else { None }
    }

    /// The `characters` that lie at `bytes`, without a copy. None if they are better copied.
    pub(super) fn share(&self, characters: Range<usize>, bytes: Range<usize>) -> Option<LongText> {
        if let Some(span) = self.span() {
            return (bytes.len() >= SMALLEST_PART.max(span.capacity() / 2)).then(|| {
                LongText::borrowing(characters.len(), Extra::Span(span.part(bytes, characters.start)))
            });
        }
        let (whole, start, first) =
            self.part().map_or((self, 0, 0), |part| (&part.whole, part.bytes.start, part.first));
        (bytes.len() >= SMALLEST_PART.max(whole.0.bytes.len() / 2)).then(|| {
            let bytes = start + bytes.start..start + bytes.end;
            let part = Part { whole: whole.clone(), bytes, first: first + characters.start };
            LongText::borrowing(characters.len(), Extra::Part(part))
        })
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
            landmark => match self.extra() {
                Extra::Notes(notes) => notes.landmarks.get_or_init(|| Landmarks::of(string)).0[landmark],
                Extra::Part(part) => return part.whole.offset_of(part.first + position) - part.bytes.start,
                Extra::Span(span) => return span.offset_of(position),
            },
        };
        start + scan_to(&string[start..], position % CHARACTERS_PER_LANDMARK)
    }

    fn extra(&self) -> &Extra {
        self.0.extra.get_or_init(|| Box::new(Extra::Notes(Notes::default())))
    }

    /// [`surround`](Self::surround) at the end alone, in place if nobody else holds the bytes.
    pub(super) fn push_str(&mut self, suffix: &str) -> usize {
        let Some(buffer) = Arc::get_mut(&mut self.0) else { return self.surround("", suffix) };
        match buffer.extra.get_mut().map(Box::as_mut) {
            None => {}
            Some(Extra::Notes(notes)) if !notes.was_copied.load(Relaxed) => {
                if let Some(landmarks) = notes.landmarks.get_mut() {
                    landmarks.extend(suffix, buffer.bytes.len(), buffer.characters);
                }
            }
            Some(_) => return self.surround("", suffix),
        }
        buffer.bytes.extend_from_slice(suffix.as_bytes());
        buffer.characters += count_characters(suffix);
        0
    }

    /// Puts the text between `before` and `after`. Gives how many of its own bytes had to be copied.
    pub(super) fn surround(&mut self, before: &str, after: &str) -> usize {
        if before.is_empty() && after.is_empty() {
            return 0;
        }
        let characters = count_characters(before) + self.characters() + count_characters(after);
        if let Some(longer) = self.span().and_then(|span| span.between(before, after)) {
            if let Some(buffer) = Arc::get_mut(&mut self.0)
                && let Some(extra) = buffer.extra.get_mut()
            {
                (buffer.characters, **extra) = (characters, Extra::Span(longer));
            } else {
                *self = LongText::borrowing(characters, Extra::Span(longer));
            }
            return 0;
        }
        let parts = [before, self.as_str(), after];
        let copied = parts[1].len();
        // Text that has come to have one holder grows at its end fastest with bytes of its own.
        let leaves_arena = before.is_empty() && self.0.is_unique() && self.span().is_some();
        *self = if copied < SMALLEST_SPAN || leaves_arena {
            LongText::new(characters, SmallVec::from_vec(parts.concat().into_bytes()))
        } else {
            if let Extra::Notes(notes) = self.extra() {
                notes.was_copied.store(true, Relaxed);
            }
            LongText::borrowing(characters, Extra::Span(Span::new(parts)))
        };
        copied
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
