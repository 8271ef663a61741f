//! A first-come, first-served queue that an entry can leave from the middle.

use std::collections::VecDeque;

use super::Visitor;

/// An empty list gives back its memory if it had grown past this many entries.
const KEPT_CAPACITY: usize = 64;

/// Names one entry of a list. Serials only grow, so the entries are sorted by them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Serial(u64);

impl Serial {
    pub(super) fn get(self) -> u64 {
        self.0
    }

    /// Gives this serial and moves on to the next.
    pub(super) fn advance(&mut self) -> Serial {
        std::mem::replace(self, Serial(self.0 + 1))
    }
}

/// Invariant: at most half of the entries are gaps.
pub(super) struct WaitList<T> {
    entries: VecDeque<(Serial, Option<T>)>,
    gaps: usize,
    next: Serial,
}

impl<T> Default for WaitList<T> {
    fn default() -> Self {
        WaitList { entries: VecDeque::new(), gaps: 0, next: Serial::default() }
    }
}

impl<T> WaitList<T> {
    #[inline]
    pub(super) fn push(&mut self, item: T) -> Serial {
        let serial = self.next.advance();
        self.entries.push_back((serial, Some(item)));
        serial
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<(Serial, T)> {
        loop {
            if let (serial, Some(item)) = self.entries.pop_front()? {
                self.tidy();
                return Some((serial, item));
            }
            self.gaps -= 1;
        }
    }

    /// Undoes the last [`pop`](Self::pop).
    #[cold]
    pub(super) fn put_back(&mut self, serial: Serial, item: T) {
        self.entries.push_front((serial, Some(item)));
    }

    /// Takes out all entries, in constant time.
    pub(super) fn take_all(&mut self) -> impl Iterator<Item = T> + use<T> {
        self.gaps = 0;
        std::mem::take(&mut self.entries).into_iter().filter_map(|(_, item)| item)
    }

    pub(super) fn show_references(&self, visitor: &mut Visitor, show: impl Fn(&T, &mut Visitor)) {
        let entries = |start| self.entries.iter().skip(start);
        visitor.each(entries, |visitor, (_, item)| item.iter().for_each(|item| show(item, visitor)));
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.entries.iter().filter_map(|(_, item)| item.as_ref())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Takes out the entry, unless it has been served.
    pub(super) fn remove(&mut self, serial: Serial) -> Option<T> {
        let position = self.entries.binary_search_by_key(&serial, |entry| entry.0).ok()?;
        let item = self.entries[position].1.take()?;
        self.gaps += 1;
        self.tidy();
        Some(item)
    }

    #[inline]
    fn tidy(&mut self) {
        if self.gaps * 2 > self.entries.len() {
            self.entries.retain(|entry| entry.1.is_some());
            self.gaps = 0;
        }
        if self.entries.is_empty() && self.entries.capacity() > KEPT_CAPACITY {
            self.entries = VecDeque::new();
        }
    }

    #[cfg(test)]
    pub(super) fn footprint(&self) -> usize {
        self.entries.len()
    }
}
