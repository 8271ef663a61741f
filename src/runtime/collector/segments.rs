//! A list that grows without ever being moved, since to move a long one would be a pause.

use std::ops::{Index, IndexMut};

const SEGMENT_LENGTH: usize = 4096;

pub(super) struct Segments<T> {
    /// All but the last are full.
    segments: Vec<Vec<T>>,
    length: usize,
}

impl<T> Default for Segments<T> {
    fn default() -> Self {
        Segments { segments: Vec::new(), length: 0 }
    }
}

impl<T> Segments<T> {
    pub(super) fn len(&self) -> usize {
        self.length
    }

    pub(super) fn push(&mut self, item: T) {
        if self.length.is_multiple_of(SEGMENT_LENGTH) {
            self.segments.push(Vec::with_capacity(if self.length == 0 { 0 } else { SEGMENT_LENGTH }));
        }
        self.segments[self.length / SEGMENT_LENGTH].push(item);
        self.length += 1;
    }

    /// Drops the last segment, and gives the number of its items.
    pub(super) fn drop_some(&mut self) -> Option<usize> {
        let dropped = self.segments.pop()?.len();
        self.length -= dropped;
        Some(dropped)
    }
}

impl<T> Index<usize> for Segments<T> {
    type Output = T;

    #[inline]
    fn index(&self, position: usize) -> &T {
        &self.segments[position / SEGMENT_LENGTH][position % SEGMENT_LENGTH]
    }
}

impl<T> IndexMut<usize> for Segments<T> {
    #[inline]
    fn index_mut(&mut self, position: usize) -> &mut T {
        &mut self.segments[position / SEGMENT_LENGTH][position % SEGMENT_LENGTH]
    }
}
