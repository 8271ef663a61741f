//! A fiber's frames and registers.
//!
//! Frames point at their code without counting references, because a count that two cores share makes
//! them slower than one, and registers are read without bounds checks. All of that is inside this module,
//! which keeps these invariants:
//!
//! 1. A frame's prototype and closure are alive. They are static, or belong to the engine, or are held by
//!    register 0 of the frame, or by a lower frame that is suspended in the call.
//! 2. `registers` reaches to the end of every frame.
//! 3. A frame's `next` is one of its prototype's instructions, or their end while the last one executes.
//! 4. The bottom frame ends in `Finish`, and never returns or makes a tail call.

mod arming;
mod cursor;
mod frame;
mod nesting;
#[cfg(feature = "jit")]
mod rebuilding;
mod split;

pub(super) use arming::Suspended;
pub(super) use cursor::{Cursor, assign, copy};
use frame::Frame;
#[cfg(feature = "jit")]
pub(super) use rebuilding::{Footing, Running};
pub(super) use split::{Cut, SplitPoint};

use super::{Callee, Instruction, Offset, Prototype, Register};
use crate::runtime::Visitor;
use crate::value::{Place, Value};

/// Ten million calls, and a few frames that the runtime puts beneath them.
pub(super) const MAX_DEPTH: usize = 10_000_100;

/// Frames beyond the limit, in which a handler can deal with having reached it.
const HANDLER_DEPTH: usize = 10_000;

/// 4 GiB of registers. Only recursion through very large frames gets here before [`MAX_DEPTH`].
const MAX_REGISTERS: usize = 1 << 28;

/// The most frames that a trace looks at, so that a throw in deep recursion is cheap.
const TRACED_FRAMES: usize = 64;

/// A register's distance from the bottom frame, which stays the same when the stack is moved.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Height(usize);

impl Height {
    /// That of the same register in a stack whose bottom frame is at `origin`.
    pub(super) fn above(self, origin: Height) -> Height {
        Height(self.0 - origin.0)
    }
}

pub(super) struct Stack {
    registers: Vec<Value>,
    frames: Vec<Frame>,
    /// Frames below this were split off. They stay as dead space, since moving the rest could take long.
    floor: usize,
    /// The number of frames up to which a call needs no further check.
    room: u32,
    /// The depth of the fibers that wait for this one, so that recursion through `try` has its limit too.
    inherited_depth: u32,
}

/// The running frame, for code that is not in a hurry.
pub(super) struct Top<'a> {
    pub(super) prototype: &'a Prototype,
    /// From register 0 of the frame on.
    pub(super) registers: &'a mut [Value],
    pub(super) calls: Calls<'a>,
}

/// The calls in progress, the outermost first.
#[derive(Clone, Copy)]
pub(super) struct Calls<'a> {
    frames: &'a [Frame],
    inherited_depth: u32,
}

impl<'a> Calls<'a> {
    pub(super) fn depth(self) -> usize {
        self.own_depth() + self.inherited_depth as usize
    }

    /// Without the fibers that wait for this one.
    pub(super) fn own_depth(self) -> usize {
        self.frames.len()
    }

    /// Whether the result of the executing instruction is that of the whole fiber, with nothing left to do but
    /// return it.
    pub(super) fn end_with_result(self) -> bool {
        let top = self.frames[self.frames.len() - 1];
        top.instruction().effects().result.is_some_and(|result| self.end_with(top.position(), result))
    }

    /// The same, for what is in `register` once the running frame has come to `position`.
    pub(super) fn end_with(self, position: usize, register: Register) -> bool {
        let Some((top, callers)) = self.frames.split_last() else { return false };
        let passes_on = |caller: &Frame| {
            let result = caller.instruction().effects().result;
            result.is_some_and(|result| caller.prototype().code().only_gives(caller.position(), result))
        };
        callers.len() < TRACED_FRAMES
            && top.prototype().code().only_gives(position, register)
            && callers.iter().rev().all(passes_on)
    }

    /// That of the running frame's next instruction.
    pub(super) fn position(self) -> usize {
        self.frames.last().map_or(0, Frame::position)
    }

    /// The code that each call runs.
    pub(super) fn prototypes(self) -> impl DoubleEndedIterator<Item = &'a Prototype> + ExactSizeIterator {
        self.frames.iter().map(Frame::prototype)
    }

    /// The known places of the innermost calls, the innermost first.
    pub(super) fn places(self) -> impl Iterator<Item = Place> + 'a {
        let innermost = self.frames.iter().rev().take(TRACED_FRAMES);
        innermost
            .flat_map(|frame| [frame.annotation().place, frame.entered_from])
            .filter(|place| place.is_known())
    }
}

/// The stack is as deep as it may get.
pub(super) struct Overflow;

impl Stack {
    /// A stack that begins in `stub`, with `values` from register 1 on.
    pub(super) fn new(
        stub: &'static Prototype,
        values: impl IntoIterator<Item = Value>,
        depth: usize,
    ) -> Stack {
        let inherited_depth = depth.min(MAX_DEPTH) as u32;
        let (registers, frames) = (Vec::with_capacity(12), Vec::with_capacity(3));
        let mut stack = Stack { registers, frames, floor: 0, room: 0, inherited_depth };
        stack.push_stub_at(0, stub, values);
        stack
    }

    #[inline]
    fn frame(&self) -> &Frame {
        &self.frames[self.frames.len() - 1]
    }

    #[inline]
    fn frame_mut(&mut self) -> &mut Frame {
        let top = self.frames.len() - 1;
        &mut self.frames[top]
    }

    #[inline]
    pub(super) fn top(&mut self) -> Top<'_> {
        let frame = &self.frames[self.frames.len() - 1];
        let calls = Calls { frames: &self.frames[self.floor..], inherited_depth: self.inherited_depth };
        Top { prototype: frame.prototype(), registers: &mut self.registers[frame.base()..], calls }
    }

    pub(super) fn calls(&self) -> Calls<'_> {
        Calls { frames: &self.frames[self.floor..], inherited_depth: self.inherited_depth }
    }

    #[inline]
    pub(super) fn register(&mut self, register: Register) -> &mut Value {
        let slot = self.slot(register);
        &mut self.registers[slot]
    }

    #[inline]
    fn slot(&self, register: Register) -> usize {
        self.frame().base() + register.index()
    }

    pub(super) fn height(&self, register: Register) -> Height {
        self.height_of(self.slot(register))
    }

    fn height_of(&self, slot: usize) -> Height {
        Height(slot - self.frames[self.floor].base())
    }

    /// The instruction that is executing.
    #[inline]
    pub(super) fn instruction(&self) -> Instruction {
        self.frame().instruction()
    }

    /// Makes the executing instruction the next one again.
    pub(super) fn rewind(&mut self) {
        self.jump(Offset(-1));
    }

    /// Makes the next instruction the executing one.
    pub(super) fn skip_instruction(&mut self) {
        let frame = self.frame_mut();
        frame.go_to(frame.position() + 1);
    }

    pub(super) fn jump(&mut self, offset: Offset) {
        let frame = self.frame_mut();
        frame.go_to(offset.target(frame.position() - 1));
    }

    /// Says which form the running stub works for.
    pub(super) fn attribute_to(&mut self, place: Place) {
        self.frame_mut().entered_from = place;
    }

    /// Suspends the executing instruction until `stub` completes it.
    pub(super) fn push_stub(&mut self, stub: &'static Prototype, values: impl IntoIterator<Item = Value>) {
        self.push_stub_at(self.frame().end(), stub, values);
    }

    fn push_stub_at(
        &mut self,
        base: usize,
        stub: &'static Prototype,
        values: impl IntoIterator<Item = Value>,
    ) {
        let frame = Frame::of_stub(stub, base);
        self.reach(frame.end());
        self.registers[base + 1..frame.end()].iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
        self.frames.push(frame);
    }

    pub(super) fn pop_stub(&mut self) {
        assert!(self.frames.len() > self.floor + 1, "the bottom frame is never popped");
        let range = self.frame().base()..self.frame().end();
        self.frames.pop();
        self.registers[range].fill(Value::Null);
    }

    /// Calls the compiled function in `base` with the `count` arguments that follow it, and makes
    /// whatever room that takes. The arguments may reach past the frame.
    pub(super) fn call(&mut self, base: Register, count: u32, tail: bool) -> Result<(), Overflow> {
        let Value::Function(function) = self.register(base).settled() else { return Ok(()) };
        let size = (function.0.prototype.code().size as usize).max(count as usize + 1);
        let end = self.slot(base) + size;
        // Only the depth itself is refused. A handler starts from a stub, one frame further on.
        let depth = self.calls().depth();
        if end > MAX_REGISTERS || (!tail && (depth == MAX_DEPTH || depth >= MAX_DEPTH + HANDLER_DEPTH)) {
            return Err(Overflow);
        }
        self.reach(end);
        self.frames.reserve(1);
        self.room = self.frames.len() as u32 + 1;
        let entered = Cursor::new(self).call(Callee::Register(base), base, count, tail);
        debug_assert!(entered.is_ok());
        let allowed = (self.floor + MAX_DEPTH).saturating_sub(self.inherited_depth as usize);
        self.room = self.frames.capacity().min(allowed) as u32;
        Ok(())
    }

    /// Puts `values` in the registers from `first` on, which may reach past the frame.
    pub(super) fn spread(&mut self, first: Register, values: impl ExactSizeIterator<Item = Value>) {
        let first = self.slot(first);
        self.reach(first + values.len());
        self.registers[first..].iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
    }

    fn reach(&mut self, end: usize) {
        if end > self.registers.len() {
            // Use what the allocation has to spare, but do not touch pages long before they are needed.
            self.registers.reserve(end - self.registers.len());
            self.registers.resize(self.registers.capacity().min(end + 4096), Value::Null);
        }
    }

    pub(super) fn show_references(&self, visitor: &mut Visitor) {
        visitor.slice(&self.registers);
    }

    /// What the calls in progress have captured or hold in registers, the innermost call first.
    pub(super) fn innermost_values(&self) -> impl Iterator<Item = &Value> {
        self.frames[self.floor..].iter().rev().take(TRACED_FRAMES).flat_map(|frame| {
            let captures = frame.closure().into_iter().flat_map(|closure| &closure.captures);
            captures.chain(self.registers.get(frame.base()..frame.end()).unwrap_or_default())
        })
    }

    /// Gives back the memory of a deep recursion that is over.
    #[inline(always)]
    pub(super) fn shrink(&mut self) {
        #[cold]
        fn give_back(stack: &mut Stack) {
            stack.registers.truncate(extent(&stack.frames[stack.floor..]));
            stack.registers.shrink_to_fit();
            stack.frames.shrink_to_fit();
            stack.room = 0;
        }
        if self.frames.capacity() > 4 * self.frames.len() + 1024 {
            give_back(self);
        }
    }
}

/// The end of the registers of `frames`. A caller's frame may reach further than its callee's.
fn extent(frames: &[Frame]) -> usize {
    frames.iter().map(Frame::end).max().unwrap_or(0)
}
