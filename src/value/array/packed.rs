//! Arrays of whole numbers from 0 to 255, at one byte an element.
//!
//! Bytes that came from outside are one buffer, which is shared and not copied. Joining or changing them makes a
//! rope of such buffers, so that no change costs more than a block, whichever old versions are in use.
//!
//! Indexes and ranges given here are within the array.

use std::ops::Range;
use std::sync::OnceLock;

use bytes::{Bytes, BytesMut};
use imbl::OrdMap;

use crate::value::Value;
use crate::value::tree::Tree;

/// Up to this length a copy costs less than keeping a piece apart.
const BLOCK: usize = 1024;

/// Readers borrow their elements, and a byte has no `Value` of its own to lend.
static ELEMENTS: [Value; 256] = {
    let mut elements = [const { Value::Null }; 256];
    let mut byte = 0;
    while byte < elements.len() {
        std::mem::forget(std::mem::replace(&mut elements[byte], Value::Integer(byte as i64)));
        byte += 1;
    }
    elements
};

pub(crate) fn byte_of(value: &Value) -> Option<u8> {
    u8::try_from(value.as_integer()?).ok()
}

pub(super) struct Packed {
    layout: Layout,
    /// The same elements, once a shared version has been given something that is no byte.
    tree: OnceLock<Tree<Value>>,
}

#[derive(Clone)]
enum Layout {
    Whole(Bytes),
    Rope(Box<Rope>),
}

/// Pieces that are not empty, each by where it begins. Adding at the front moves the origin, and not the pieces.
#[derive(Clone, Default)]
struct Rope {
    pieces: OrdMap<isize, Bytes>,
    span: Range<isize>,
}

impl Packed {
    pub(super) fn new(bytes: Bytes) -> Packed {
        Layout::Whole(bytes).into()
    }

    pub(super) fn len(&self) -> usize {
        match &self.layout {
            Layout::Whole(bytes) => bytes.len(),
            Layout::Rope(rope) => rope.span.len(),
        }
    }

    pub(super) fn get(&self, index: usize) -> Option<&'static Value> {
        self.run_from(index).first().map(|byte| &ELEMENTS[usize::from(*byte)])
    }

    pub(super) fn iter(&self, range: Range<usize>) -> Iter<'_> {
        Iter { packed: self, range, run: &[] }
    }

    /// The bytes from `index` on, as far as they are contiguous.
    fn run_from(&self, index: usize) -> &[u8] {
        let (piece, offset) = match &self.layout {
            Layout::Whole(bytes) => (bytes, index),
            Layout::Rope(rope) => rope.piece_at(index),
        };
        &piece[offset..]
    }

    fn pieces(&self) -> impl DoubleEndedIterator<Item = &Bytes> {
        let (whole, rope) = match &self.layout {
            Layout::Whole(bytes) => (Some(bytes), None),
            Layout::Rope(rope) => (None, Some(rope)),
        };
        whole.into_iter().chain(rope.into_iter().flat_map(|rope| rope.pieces.values()))
    }

    pub(super) fn to_bytes(&self) -> Bytes {
        match &self.layout {
            Layout::Whole(bytes) => bytes.clone(),
            Layout::Rope(_) => {
                let mut whole = Vec::with_capacity(self.len());
                self.pieces().for_each(|piece| whole.extend_from_slice(piece));
                whole.into()
            }
        }
    }

    pub(super) fn to_tree(&self) -> Tree<Value> {
        self.tree.get_or_init(|| self.iter(0..self.len()).cloned().collect()).clone()
    }

    pub(super) fn has_same_bytes(&self, other: &Packed) -> bool {
        let mut index = 0;
        while index < self.len().min(other.len()) {
            let (ours, theirs) = (self.run_from(index), other.run_from(index));
            let length = ours.len().min(theirs.len());
            if ours[..length] != theirs[..length] {
                return false;
            }
            index += length;
        }
        self.len() == other.len()
    }

    pub(super) fn slice(&self, range: Range<usize>) -> Packed {
        let rope = match &self.layout {
            _ if range.is_empty() => return Packed::new(Bytes::new()),
            Layout::Whole(bytes) => return Packed::new(part_of(bytes, range)),
            Layout::Rope(rope) => rope,
        };
        match rope.piece_at(range.start) {
            (piece, offset) if offset + range.len() <= piece.len() => {
                Packed::new(part_of(piece, offset..offset + range.len()))
            }
            _ => Layout::Rope(Box::new(rope.slice(range))).into(),
        }
    }

    /// Costs no more than the pieces of the shorter.
    pub(super) fn append(&mut self, mut other: Packed) {
        if self.len() >= other.len() {
            other.pieces().for_each(|piece| self.push_back(piece.clone()));
        } else {
            self.pieces().rev().for_each(|piece| other.push_front(piece.clone()));
            *self = other;
        }
    }

    pub(super) fn push_back(&mut self, piece: Bytes) {
        match self.edit() {
            _ if piece.is_empty() => {}
            Layout::Whole(bytes) if bytes.len() + piece.len() <= BLOCK => extend(bytes, &piece),
            layout => layout.rope().push_back(piece),
        }
    }

    pub(super) fn push_front(&mut self, mut piece: Bytes) {
        match self.edit() {
            _ if piece.is_empty() => {}
            Layout::Whole(bytes) if bytes.len() + piece.len() <= BLOCK => {
                extend(&mut piece, bytes);
                *bytes = piece;
            }
            layout => layout.rope().push_front(piece),
        }
    }

    pub(super) fn set(&mut self, index: usize, byte: u8) {
        match self.edit() {
            Layout::Whole(bytes) if bytes.is_unique() || bytes.len() <= BLOCK => {
                overwrite(bytes, index, byte)
            }
            layout => layout.rope().set(index, byte),
        }
    }

    fn edit(&mut self) -> &mut Layout {
        self.tree.take();
        &mut self.layout
    }
}

impl Clone for Packed {
    fn clone(&self) -> Packed {
        self.layout.clone().into()
    }
}

impl From<Layout> for Packed {
    fn from(layout: Layout) -> Packed {
        Packed { layout, tree: OnceLock::new() }
    }
}

impl Layout {
    fn rope(&mut self) -> &mut Rope {
        match self {
            Layout::Rope(rope) => rope,
            Layout::Whole(bytes) => {
                let mut rope = Rope::default();
                Some(std::mem::take(bytes)).into_iter().filter(|bytes| !bytes.is_empty()).for_each(|bytes| {
                    rope.push_back(bytes);
                });
                *self = Layout::Rope(Box::new(rope));
                self.rope()
            }
        }
    }
}

impl Rope {
    fn position(&self, index: usize) -> isize {
        self.span.start + index as isize
    }

    /// The piece that has `index`, and how far into it that is.
    fn piece_at(&self, index: usize) -> (&Bytes, usize) {
        let position = self.position(index);
        let (start, piece) = self.pieces.get_prev(&position).expect("the pieces cover the span");
        (piece, position.abs_diff(*start))
    }

    fn push_back(&mut self, piece: Bytes) {
        let end = self.span.end;
        self.span.end += piece.len() as isize;
        match self.pieces.get_prev_mut(&end) {
            Some((_, last)) if last.len() + piece.len() <= BLOCK => extend(last, &piece),
            _ => drop(self.pieces.insert(end, piece)),
        }
    }

    fn push_front(&mut self, mut piece: Bytes) {
        let start = self.span.start;
        self.span.start -= piece.len() as isize;
        if let Some(first) = self.pieces.get(&start).filter(|first| first.len() + piece.len() <= BLOCK) {
            extend(&mut piece, first);
            self.pieces.remove(&start);
        }
        self.pieces.insert(self.span.start, piece);
    }

    /// A long piece that others hold is split, so that only the block around `index` is copied.
    fn set(&mut self, index: usize, byte: u8) {
        let position = self.position(index);
        let (&start, piece) = self.pieces.get_prev_mut(&position).expect("the pieces cover the span");
        let offset = position.abs_diff(start);
        if piece.is_unique() || piece.len() <= BLOCK {
            return overwrite(piece, offset, byte);
        }
        let block_start = offset - offset % BLOCK;
        let mut before = std::mem::take(piece);
        let mut block = before.split_off(block_start);
        let after = block.split_off(BLOCK.min(block.len()));
        overwrite(&mut block, offset - block_start, byte);
        let mut start = start;
        for piece in [before, block, after].into_iter().filter(|piece| !piece.is_empty()) {
            let next = start + piece.len() as isize;
            self.pieces.insert(start, piece);
            start = next;
        }
    }

    /// `range` is in two pieces or more. It costs the pieces that are kept or those that are not, whichever are fewer.
    fn slice(&self, range: Range<usize>) -> Rope {
        let span = self.position(range.start)..self.position(range.end);
        let ((first, skipped), (last, kept)) = (self.piece_at(range.start), self.piece_at(range.end - 1));
        let last_start = span.end - 1 - kept as isize;
        let mut pieces = if range.len() < self.span.len() / 2 {
            self.pieces.range(span.start..last_start).map(|(start, piece)| (*start, piece.clone())).collect()
        } else {
            let mut pieces = self.pieces.clone();
            for (start, _) in self.pieces.range(..span.start).chain(self.pieces.range(span.end..)) {
                pieces.remove(start);
            }
            pieces
        };
        pieces.insert(span.start, part_of(first, skipped..first.len()));
        pieces.insert(last_start, part_of(last, 0..kept + 1));
        Rope { pieces, span }
    }
}

/// A short part of a long buffer is copied, so that it does not keep the rest alive.
fn part_of(bytes: &Bytes, range: Range<usize>) -> Bytes {
    if range.len() <= 4 * BLOCK && range.len() < bytes.len() / 2 {
        Bytes::copy_from_slice(&bytes[range])
    } else {
        bytes.slice(range)
    }
}

/// Changes the buffer in place if nobody else holds it, and otherwise a copy.
fn change(bytes: &mut Bytes, edit: impl FnOnce(&mut BytesMut)) {
    let mut own = BytesMut::from(std::mem::take(bytes));
    edit(&mut own);
    *bytes = own.freeze();
}

fn extend(bytes: &mut Bytes, more: &[u8]) {
    change(bytes, |own| own.extend_from_slice(more));
}

fn overwrite(bytes: &mut Bytes, index: usize, byte: u8) {
    change(bytes, |own| own[index] = byte);
}

#[derive(Clone)]
pub(super) struct Iter<'a> {
    packed: &'a Packed,
    range: Range<usize>,
    /// Bytes from the start of `range` on, or none.
    run: &'a [u8],
}

impl<'a> Iterator for Iter<'a> {
    type Item = &'a Value;

    #[inline(never)]
    fn next(&mut self) -> Option<&'a Value> {
        let index = self.range.next()?;
        if self.run.is_empty() {
            self.run = self.packed.run_from(index);
        }
        self.run.split_off_first().map(|byte| &ELEMENTS[usize::from(*byte)])
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.range.size_hint()
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline(never)]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.packed.get(self.range.next_back()?)
    }
}
