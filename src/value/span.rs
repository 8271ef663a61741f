//! Text that grows at either end without a copy, even while its older versions are in use.
//!
//! The versions are [`Span`]s of one [`Arena`], which has room on both sides of what is written. A longer version
//! writes into that room, where no older one looks. So a string is always in one piece and is read as a `str`,
//! which a rope would have to be flattened for. No safe type lets one thread write beside what others read.
//!
//! Invariant: the written bytes are UTF-8, every span is a whole `str` within them, and a byte is written only
//! under the lock and while no span covers it.

use std::cell::UnsafeCell;
use std::collections::VecDeque;
use std::mem::MaybeUninit;
use std::ops::Range;

use parking_lot::Mutex;
use triomphe::Arc;

use super::characters::{CHARACTERS_PER_LANDMARK, count_characters, scan_to};

/// The room on each side is this fraction of the text, so growing text is copied about this many times in all.
const ROOM_DIVISOR: usize = 8;

const LANDMARK_STRIDE: i64 = CHARACTERS_PER_LANDMARK as i64;

#[derive(Clone)]
pub(super) struct Span {
    arena: Arc<Arena>,
    bytes: Range<usize>,
    /// The position of its first character, counted from the first that the arena began with.
    first: i64,
}

struct Arena {
    bytes: Box<[UnsafeCell<MaybeUninit<u8>>]>,
    state: Mutex<State>,
}

// SAFETY: by the invariant, no byte is written while another thread can read or write it.
unsafe impl Sync for Arena {}

struct State {
    written: Range<usize>,
    /// The offsets of a run of written characters whose positions are multiples of [`LANDMARK_STRIDE`].
    landmarks: VecDeque<usize>,
    /// The position of the first landmark.
    first_landmark: i64,
}

impl Arena {
    fn address(&self, range: Range<usize>) -> *mut u8 {
        UnsafeCell::raw_get(self.bytes[range].as_ptr()).cast()
    }

    /// # Safety
    /// `range` is written, and stays as it is while the result is in use.
    unsafe fn read(&self, range: Range<usize>) -> &[u8] {
        // SAFETY: `address` checks the bounds, and the caller vouches for the contents.
        unsafe { std::slice::from_raw_parts(self.address(range.clone()), range.len()) }
    }

    /// # Safety
    /// Nothing else uses the bytes that this replaces.
    unsafe fn write(&self, start: usize, bytes: &[u8]) {
        // SAFETY: `address` checks the bounds, and `bytes` are in use, so they lie elsewhere.
        unsafe {
            self.address(start..start + bytes.len()).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        }
    }
}

impl Span {
    /// The `parts` end to end, in a new arena.
    pub(super) fn new(parts: [&str; 3]) -> Span {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        let room = length / ROOM_DIVISOR;
        let written = room..room + length;
        let state = State { written: written.clone(), landmarks: VecDeque::new(), first_landmark: 0 };
        let bytes = (0..length + 2 * room).map(|_| UnsafeCell::new(MaybeUninit::uninit())).collect();
        let arena = Arena { bytes, state: Mutex::new(state) };
        let mut start = room;
        for part in parts {
            // SAFETY: nothing else has the arena yet.
            unsafe { arena.write(start, part.as_bytes()) };
            start += part.len();
        }
        Span { arena: Arc::new(arena), bytes: written, first: 0 }
    }

    pub(super) fn as_str(&self) -> &str {
        // SAFETY: the invariant, and this span covers the bytes for as long as it is borrowed.
        unsafe { std::str::from_utf8_unchecked(self.arena.read(self.bytes.clone())) }
    }

    /// The bytes that this span keeps alive.
    pub(super) fn capacity(&self) -> usize {
        self.arena.bytes.len()
    }

    /// The part at `bytes`, which begins with the character at `position`.
    pub(super) fn part(&self, bytes: Range<usize>, position: usize) -> Span {
        let (start, length) = (self.bytes.start + bytes.start, self.as_str()[bytes].len());
        Span { arena: self.arena.clone(), bytes: start..start + length, first: self.first + position as i64 }
    }

    /// This text between `before` and `after`, unless the room has run out or another version has taken it.
    pub(super) fn between(&self, before: &str, after: &str) -> Option<Span> {
        let arena = &self.arena;
        let bytes = self.bytes.start.checked_sub(before.len())?..self.bytes.end + after.len();
        if bytes.end > self.capacity() {
            return None;
        }
        let first = self.first - count_characters(before) as i64;
        let mut state = arena.state.lock();
        // A span made since the test can only be part of this one, since a longer one is counted under the lock.
        if arena.is_unique() {
            state.forget_all_but(self.bytes.clone());
        }
        // Another version may have written the very text that is wanted.
        let old = bytes.start.max(state.written.start)..bytes.end.min(state.written.end);
        let (new_before, old_before) = before.as_bytes().split_at(old.start - bytes.start);
        let (old_after, new_after) = after.as_bytes().split_at(old.end - self.bytes.end);
        // SAFETY: the lock is held. What is read is within the written bytes, and what is written is outside
        // them, where no span is. Each side then equals a whole `str`, so the written bytes are still UTF-8.
        unsafe {
            if arena.read(old.start..self.bytes.start) != old_before
                || arena.read(self.bytes.end..old.end) != old_after
            {
                return None;
            }
            arena.write(bytes.start, new_before);
            arena.write(old.end, new_after);
        }
        state.written = bytes.start.min(state.written.start)..bytes.end.max(state.written.end);
        Some(Span { arena: arena.clone(), bytes, first })
    }

    /// Where the character at `position` begins. There is one.
    pub(super) fn offset_of(&self, position: usize) -> usize {
        let beyond = (self.first + position as i64).rem_euclid(LANDMARK_STRIDE) as usize;
        let Some(marked) = position.checked_sub(beyond) else { return scan_to(self.as_str(), position) };
        let start = self.landmark(marked) - self.bytes.start;
        start + scan_to(&self.as_str()[start..], beyond)
    }

    /// The offset in the arena of the landmark at `position` in this span. All versions share what this finds.
    fn landmark(&self, position: usize) -> usize {
        let State { written, landmarks, first_landmark } = &mut *self.arena.state.lock();
        // SAFETY: the invariant, and the lock is held.
        let text = unsafe { std::str::from_utf8_unchecked(self.arena.read(written.clone())) };
        let wanted = self.first + position as i64;
        if landmarks.is_empty() {
            let nearest = position % CHARACTERS_PER_LANDMARK;
            landmarks.push_back(self.bytes.start + scan_to(self.as_str(), nearest));
            *first_landmark = self.first + nearest as i64;
        }
        while wanted < *first_landmark {
            let earlier =
                text[..landmarks[0] - written.start].char_indices().nth_back(CHARACTERS_PER_LANDMARK - 1);
            landmarks.push_front(written.start + earlier.map_or(0, |(offset, _)| offset));
            *first_landmark -= LANDMARK_STRIDE;
        }
        let index = ((wanted - *first_landmark) / LANDMARK_STRIDE) as usize;
        while landmarks.len() <= index {
            let last = landmarks[landmarks.len() - 1];
            landmarks.push_back(last + scan_to(&text[last - written.start..], CHARACTERS_PER_LANDMARK));
        }
        landmarks[index]
    }
}

impl State {
    /// Gives back the room of versions that are gone.
    fn forget_all_but(&mut self, kept: Range<usize>) {
        while self.landmarks.pop_back_if(|offset| *offset >= kept.end).is_some() {}
        while self.landmarks.pop_front_if(|offset| *offset < kept.start).is_some() {
            self.first_landmark += LANDMARK_STRIDE;
        }
        self.written = kept;
    }
}
