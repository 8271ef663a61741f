//! Moving a frame between its code and the [armed](Prototype::armed) twin of that, which stops before a tail call.
//!
//! Twins have the same positions and frame size, and the unarmed one owns the other, so the stack's invariants hold.

use super::{Frame, Height, Stack};
use crate::value::{Function, Value};
use crate::vm::{Index, Instruction, Prototype};

/// A call in progress, whose code always ends in a tail call.
pub(crate) struct Suspended<'a> {
    pub(crate) leader: Function,
    pub(crate) prototype: &'a Prototype,
    /// That of its next instruction.
    pub(crate) position: usize,
    /// From register 0 of the frame on, without those of the call that it is in.
    pub(crate) registers: &'a [Value],
    pub(crate) height: Height,
}

impl Frame {
    pub(super) fn switch_to(&mut self, twin: &Prototype) {
        let position = self.position();
        self.prototype = twin.into();
        self.go_to(position);
    }
}

impl Stack {
    /// Arms the innermost frame for which `is_endless` holds, and gives its height. A frame is asked only once while
    /// it is in one call.
    #[inline]
    pub(crate) fn arm(&mut self, mut is_endless: impl FnMut(Suspended) -> bool) -> Option<Height> {
        for position in (self.floor + 1..self.frames.len()).rev() {
            let frame = self.frames[position];
            if frame.prototype().never_returns_itself {
                let (leader, height) = (frame.leader()?, self.height_of(frame.base()));
                let end = self
                    .frames
                    .get(position + 1)
                    .map_or(frame.end(), |callee| callee.base().min(frame.end()));
                let (prototype, registers) = (frame.prototype(), &self.registers[frame.base()..end]);
                if is_endless(Suspended { leader, prototype, position: frame.position(), registers, height })
                {
                    let closure = frame.closure()?;
                    let is_own =
                        |member: &usize| std::ptr::eq(&**closure.member_prototype(*member), prototype);
                    let member = || Index((0..).find(is_own).unwrap_or_default() as u32);
                    self.frames[position].switch_to(prototype.armed(member));
                    return Some(height);
                }
            }
            if self.frames[position].replace_asked() {
                break;
            }
        }
        None
    }

    /// The tail call in whose place the executing `Hold` stands.
    pub(crate) fn held_call(&self, member: Index) -> Option<&Instruction> {
        let unarmed = self.frame().closure()?.member_prototype(member.get());
        unarmed.code().instructions.get(self.frame().position() - 1)
    }

    /// From register 0 of the running frame on.
    pub(crate) fn own_registers(&self) -> &[Value] {
        &self.registers[self.frame().base()..]
    }

    /// Makes that call the next instruction.
    pub(crate) fn disarm(&mut self, member: Index) {
        let frame = *self.frame();
        if let Some(closure) = frame.closure() {
            self.frame_mut().switch_to(closure.member_prototype(member.get()));
        }
        self.rewind();
    }
}
