//! What native code needs of a stack: to take over the running call, and to write its own calls back as frames.

use std::ptr::NonNull;

use super::{Cursor, Frame, MAX_DEPTH, MAX_REGISTERS, Stack};
use crate::value::{Closure, Function, Place, Value};
use crate::vm::{Index, Prototype, Register, Slot};

/// Where a frame that is written back goes.
#[derive(Clone, Copy)]
pub(crate) enum Footing {
    /// In place of the running one.
    InPlace,
    /// Above it, as for a call with this base.
    At(Register),
    /// Past its end, as a stub does.
    Beyond,
}

/// The running call, before its next instruction.
pub(crate) struct Running<'a> {
    pub(crate) prototype: &'a Prototype,
    pub(crate) closure: Option<&'a Closure>,
    pub(crate) position: usize,
    /// From register 0 of the frame on.
    pub(crate) registers: &'a [Value],
    /// The number of frames.
    pub(crate) depth: usize,
    frame: Frame,
}

impl<'a> Running<'a> {
    /// `next` is `frame` as it would be if the cursor had written its position back.
    pub(super) fn new(frame: &'a Frame, next: Frame, registers: &'a [Value], depth: usize) -> Running<'a> {
        let (prototype, closure, position) = (frame.prototype(), frame.closure(), next.position());
        Running { prototype, closure, position, registers, depth, frame: next }
    }

    pub(crate) fn leader(&self) -> Option<Function> {
        self.frame.leader()
    }

    /// The value of a top-level name, if it has one yet. `read` gets it from a slot.
    pub(crate) fn global(&self, link: Index, read: fn(&Slot) -> Value) -> Option<Value> {
        let link = &self.prototype.tables.links[link.get()];
        // SAFETY: as in `Cursor::global`.
        let cached = || unsafe { link.cache.load(std::sync::atomic::Ordering::Acquire).as_ref() }.cloned();
        link.slot().map(read).or_else(cached).filter(|value| !matches!(value, Value::Promise(_)))
    }
}

impl Stack {
    #[inline]
    pub(crate) fn running(&self) -> Running<'_> {
        let frame = self.frame();
        Running::new(frame, *frame, &self.registers[frame.base()..], self.frames.len())
    }

    /// Whether the running call is about to begin its body, in a function that the JIT wants to hear of.
    #[inline(always)]
    pub(crate) fn has_entered_hot_function(&self) -> bool {
        let (frame, prototype) = (self.frame(), self.frame().prototype());
        prototype.heat.stops_interpreter()
            && frame.position() == prototype.code().exact_entry as usize
            && self.frames.len() > self.floor + 1
    }

    pub(crate) fn innermost_prototypes(&self) -> impl Iterator<Item = &Prototype> {
        self.frames[self.floor..].iter().rev().take(super::TRACED_FRAMES).map(Frame::prototype)
    }

    /// Whether so many more frames, of that size, would be within the limits.
    #[inline]
    pub(crate) fn has_room_for(&self, frames: usize, size: usize) -> bool {
        self.calls().depth() + frames < MAX_DEPTH && self.frame().end() + frames * size < MAX_REGISTERS
    }

    /// Ends the running call, whose registers hold nothing that needs dropping.
    #[inline]
    pub(crate) fn return_with(&mut self, value: Value) {
        assert!(self.frames.len() > self.floor + 1, "the bottom frame never returns");
        let first = Register::new(1);
        super::assign(self.register(first), value);
        Cursor::new(self).return_from(first, 1);
    }

    /// Makes a frame for `prototype`, which is in the group that `leader` leads.
    pub(crate) fn reopen(&mut self, footing: Footing, leader: Function, prototype: &Prototype) {
        let prototype = NonNull::from(&**leader.0.member_with(prototype).expect("it is in the group"));
        let closure = NonNull::new(leader.0.as_ptr().cast_mut());
        match footing {
            Footing::InPlace => (self.frame_mut().prototype, self.frame_mut().closure) = (prototype, closure),
            Footing::At(base) => self.frames.push(Frame::new(prototype, closure, self.slot(base))),
            Footing::Beyond => self.frames.push(Frame::new(prototype, closure, self.frame().end())),
        }
        self.frame_mut().go_to(0);
        self.reach(self.frame().end());
        *self.register(Register::new(0)) = Value::Function(leader);
    }

    /// Makes `position` that of the running frame's next instruction. A tail call at `entered_from` led to the frame.
    pub(crate) fn resume_at(&mut self, position: usize, entered_from: Place) {
        let frame = self.frame_mut();
        frame.go_to(position);
        frame.entered_from = entered_from.or(frame.entered_from);
    }
}
