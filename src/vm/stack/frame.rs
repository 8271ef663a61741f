//! The record of one call in progress.

use std::ptr::NonNull;

use triomphe::ArcBorrow;

use crate::value::{Closure, Function, Place};
use crate::vm::{Annotation, Instruction, Prototype};

/// No frame below this one is at a site. Frames with this flag are a prefix of the stack.
const CLEAN: u32 = 0b01;
/// This call was already in progress at an earlier heartbeat.
const SEEN: u32 = 0b10;
/// The frames below this one have been asked whether they are in a loop with no way out.
const ASKED: u32 = 0b100;
const FLAG_BITS: u32 = 3;

/// A frame's flags describe the calls below it, so a new frame starts without any and a return need
/// not reset any.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub(super) next: NonNull<Instruction>,
    pub(super) prototype: NonNull<Prototype>,
    /// The leader of the running function's group. Stubs have none.
    pub(super) closure: Option<NonNull<Closure>>,
    base_and_flags: u32,
    /// The last tail call with a known place that led here. It stands in for the frames that those replaced.
    pub(super) entered_from: Place,
}

// SAFETY: the pointers are shared borrows of `Sync` data, which the stack that owns the frame keeps alive.
unsafe impl Send for Frame {}

impl Frame {
    #[inline(always)]
    pub(super) fn new(
        prototype: NonNull<Prototype>,
        closure: Option<NonNull<Closure>>,
        base: usize,
    ) -> Frame {
        let base_and_flags = (base as u32) << FLAG_BITS;
        Frame { next: NonNull::dangling(), prototype, closure, base_and_flags, entered_from: Place::NONE }
    }

    pub(super) fn of_stub(stub: &'static Prototype, base: usize) -> Frame {
        let mut frame = Frame::new(stub.into(), None, base);
        frame.go_to(0);
        frame
    }

    #[inline(always)]
    pub(super) fn prototype(&self) -> &Prototype {
        // SAFETY: invariant 1 of the stack.
        unsafe { self.prototype.as_ref() }
    }

    #[inline(always)]
    pub(super) fn closure(&self) -> Option<&Closure> {
        // SAFETY: invariant 1 of the stack.
        self.closure.map(|closure| unsafe { closure.as_ref() })
    }

    /// A counted reference to the closure, which keeps the prototype alive too.
    pub(super) fn leader(&self) -> Option<Function> {
        // SAFETY: the pointer came from `Arc::as_ptr`, and is alive by invariant 1 of the stack.
        self.closure.map(|closure| Function(unsafe { ArcBorrow::from_ptr(closure.as_ptr()) }.clone_arc()))
    }

    #[inline(always)]
    pub(super) fn base(&self) -> usize {
        (self.base_and_flags >> FLAG_BITS) as usize
    }

    #[inline]
    pub(super) fn end(&self) -> usize {
        self.base() + self.prototype().code().size as usize
    }

    /// The same frame after the stack has lost its first `registers`.
    pub(super) fn lowered(mut self, registers: usize) -> Frame {
        self.base_and_flags -= (registers as u32) << FLAG_BITS;
        self
    }

    /// The position of the next instruction.
    #[inline]
    pub(super) fn position(&self) -> usize {
        (self.next.addr().get() - self.prototype().code().instructions.as_ptr().addr())
            / size_of::<Instruction>()
    }

    #[inline]
    pub(super) fn go_to(&mut self, position: usize) {
        let instructions = self.prototype().code().instructions.as_slice();
        assert!(position < instructions.len());
        // SAFETY: the position is in bounds. The pointer is derived from the whole slice, as jumps need.
        self.next = unsafe { NonNull::from(instructions).cast::<Instruction>().add(position) };
    }

    /// The instruction that is executing.
    #[inline]
    pub(super) fn instruction(&self) -> Instruction {
        self.prototype().code().instructions[self.position() - 1]
    }

    /// That of the executing instruction; an empty one if the frame has not begun.
    #[inline]
    pub(super) fn annotation(&self) -> Annotation {
        let annotations = &self.prototype().code().annotations;
        annotations.get(self.position().wrapping_sub(1)).copied().unwrap_or_default()
    }

    pub(super) fn is_clean(&self) -> bool {
        self.base_and_flags & CLEAN != 0
    }

    pub(super) fn mark_clean(&mut self) {
        self.base_and_flags |= CLEAN;
    }

    /// Marks the frames below as asked, and gives whether they were.
    pub(super) fn replace_asked(&mut self) -> bool {
        let was_asked = self.base_and_flags & ASKED != 0;
        self.base_and_flags |= ASKED;
        was_asked
    }

    /// Sets whether the frame has been seen, and gives what it was.
    pub(super) fn replace_seen(&mut self, seen: bool) -> bool {
        let was_seen = self.base_and_flags & SEEN != 0;
        self.base_and_flags = self.base_and_flags & !SEEN | if seen { SEEN } else { 0 };
        was_seen
    }
}
