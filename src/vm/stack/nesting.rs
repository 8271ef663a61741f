//! The part of a stack that lies above a stub, and taking it away as a stack of its own.

use super::{MAX_DEPTH, Stack, extent};
use crate::value::Value;
use crate::vm::{Instruction, Prototype, Register};

/// A frame that runs a stub, for an instruction of the frame below it.
#[derive(Clone, Copy)]
pub(crate) struct Nested(usize);

impl Stack {
    /// The innermost frame whose code `is_stub` holds for.
    pub(crate) fn innermost(&self, is_stub: impl Fn(&Prototype) -> bool) -> Option<Nested> {
        (self.floor + 1..self.frames.len())
            .rfind(|frame| is_stub(self.frames[*frame].prototype()))
            .map(Nested)
    }

    /// The instruction that the stub was pushed for.
    pub(crate) fn cause_of(&self, nested: Nested) -> Instruction {
        self.frames[nested.0 - 1].instruction()
    }

    /// The code and the registers of the frame that the stub was pushed for.
    pub(crate) fn frame_below(&self, nested: Nested) -> (&Prototype, &[Value]) {
        let frame = &self.frames[nested.0 - 1];
        (frame.prototype(), &self.registers[frame.base()..frame.end()])
    }

    /// Whether a wait now could split the stack above the stub.
    pub(crate) fn has_site_above(&self, nested: Nested) -> bool {
        self.frames[nested.0..].iter().any(|frame| frame.annotation().site.is_some())
    }

    /// That of the stub's next instruction.
    pub(crate) fn position_of(&self, nested: Nested) -> usize {
        self.frames[nested.0].position()
    }

    pub(crate) fn register_of(&mut self, nested: Nested, register: Register) -> &mut Value {
        &mut self.registers[self.frames[nested.0].base() + register.index()]
    }

    /// Drops the stub's frame and all above it.
    pub(crate) fn unwind(&mut self, nested: Nested) {
        self.registers[self.frames[nested.0].base()..extent(&self.frames[nested.0..])].fill(Value::Null);
        self.frames.truncate(nested.0);
    }

    /// Moves the stub's frame and all above it to a new stack, where `bottom` goes on in the stub's place. None of
    /// them may borrow its function from below.
    pub(crate) fn lift(&mut self, nested: Nested, bottom: &'static Prototype) -> Stack {
        let origin = self.frames[nested.0].base();
        let mut frames: Vec<_> = self.frames.drain(nested.0..).map(|frame| frame.lowered(origin)).collect();
        let mut registers: Vec<_> =
            self.registers[origin..][..extent(&frames)].iter_mut().map(Value::take).collect();
        frames[0].switch_to(bottom);
        registers.resize(registers.len().max(frames[0].end()), Value::Null);
        Stack { registers, frames, floor: 0, room: 0, inherited_depth: 0 }
    }

    /// Says how deep the fibers are that wait for this one.
    pub(crate) fn inherit_depth(&mut self, depth: usize) {
        (self.inherited_depth, self.room) = (depth.min(MAX_DEPTH) as u32, 0);
    }
}
