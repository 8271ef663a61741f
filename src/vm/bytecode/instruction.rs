//! The instruction set.
//!
//! Register 0 of a frame keeps the running function alive and is no operand. Parameters follow it.
//! An instruction that consumes a run of registers starts at `base` and leaves its result there.
//! Any instruction that needs the top level of a value waits if it finds a pending promise.

use crate::value::Value;
use crate::vm::{Native, Verb};

/// A register of the current frame, kept as its offset in bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Register(u32);

impl Register {
    /// The most that one frame can have.
    pub(crate) const LIMIT: usize = 1 << 24;

    pub(crate) const fn new(index: usize) -> Register {
        Register((index * size_of::<Value>()) as u32)
    }

    #[inline(always)]
    pub(crate) const fn index(self) -> usize {
        self.0 as usize / size_of::<Value>()
    }

    #[inline(always)]
    pub(in crate::vm) const fn bytes(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub(crate) const fn plus(self, count: usize) -> Register {
        Register(self.0 + Register::new(count).0)
    }
}

/// A position in one of a prototype's tables, or among a closure's captures.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Index(pub(crate) u32);

impl Index {
    #[inline(always)]
    pub(crate) fn get(self) -> usize {
        self.0 as usize
    }
}

/// A jump, counted from the next instruction.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Offset(pub(crate) i32);

impl Offset {
    /// Past the copy of one argument and the call.
    pub(in crate::vm) const OVER_A_CALL: Offset = Offset(2);

    /// Where the instruction at `position` jumps to.
    pub(crate) fn target(self, position: usize) -> usize {
        (position + 1).wrapping_add_signed(self.0 as isize)
    }
}

/// A comparison, as the set of orderings in which it holds: bit 0 for less, 1 for equal, 2 for greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Relation {
    Less = 0b001,
    Equal = 0b010,
    AtMost = 0b011,
    Greater = 0b100,
    Unequal = 0b101,
    AtLeast = 0b110,
}

impl Relation {
    #[inline(always)]
    pub(in crate::vm) fn holds_for(self, left: i64, right: i64) -> bool {
        (self as u8 >> (u8::from(left >= right) + u8::from(left > right))) & 1 == 1
    }

    #[inline]
    pub(in crate::vm) fn holds_in(self, ordering: std::cmp::Ordering) -> bool {
        self.holds_for(ordering as i64, 0)
    }
}

/// Where a call finds its function. None of these touches a reference count.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Callee {
    Register(Register),
    Capture(Index),
    Global(Index),
    /// A member of the running function's group, which may be the function itself.
    Member(Index),
}

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
#[rustfmt::skip]
pub(crate) enum Instruction {
    Integer { to: Register, value: i64 },
    Constant { to: Register, constant: Index },
    Copy { to: Register, from: Register },
    /// A copy at the last use, which leaves the value unshared.
    Move { to: Register, from: Register },
    Capture { to: Register, capture: Index },
    Global { to: Register, link: Index },
    Member { to: Register, member: Index },
    Closure { base: Register, count: u32, child: Index },
    /// A later member of the group whose first member is in `leader`.
    Follower { to: Register, leader: Register, member: Index },
    Array { base: Register, count: u32 },
    Object { base: Register, count: u32, layout: Index },

    Add { to: Register, left: Register, right: Register },
    Subtract { to: Register, left: Register, right: Register },
    Multiply { to: Register, left: Register, right: Register },
    Modulo { to: Register, left: Register, right: Register },
    /// Apart from `AddInteger` so that an error names `inc`, which is what the program called.
    Increment { to: Register, from: Register },
    Decrement { to: Register, from: Register },
    AddInteger { to: Register, left: Register, right: i32 },
    SubtractInteger { to: Register, left: Register, right: i32 },
    MultiplyInteger { to: Register, left: Register, right: i32 },
    /// `right` is positive.
    ModuloInteger { to: Register, left: Register, right: i32 },
    Compare { relation: Relation, to: Register, left: Register, right: Register },
    /// With `last_use` it lets go of `from`, so that the element may be left unshared.
    Element { last_use: bool, to: Register, from: Register, position: i32 },
    Field { last_use: bool, to: Register, from: Register, key: Index },
    /// The array in `from` without its first `skip` elements.
    Rest { last_use: bool, to: Register, from: Register, skip: u32 },

    Jump { offset: Offset },
    JumpIf { truth: bool, test: Register, offset: Offset },
    JumpUnless { relation: Relation, left: Register, right: Register, offset: Offset },
    JumpUnlessInteger { relation: Relation, left: Register, right: i32, offset: Offset },
    /// Jumps unless a reload has put another function in the running one's slot.
    JumpIfCurrent { link: Index, offset: Offset },

    // The tests of patterns jump when they fail.
    MatchInteger { subject: Register, value: i32, offset: Offset },
    MatchConstant { subject: Register, constant: Index, offset: Offset },
    MatchArray { or_more: bool, subject: Register, length: u32, offset: Offset },
    MatchObject { subject: Register, offset: Offset },
    MatchKey { subject: Register, key: Index, offset: Offset },

    // Arguments follow `base`, where the callee's frame begins. A `Return` follows each tail call, for
    // callees that have no frame.
    Call { tail: bool, base: Register, count: u32, function: Register },
    CallCapture { tail: bool, base: Register, count: u32, capture: Index },
    CallGlobal { tail: bool, base: Register, count: u32, link: Index },
    CallMember { tail: bool, base: Register, count: u32, member: Index },
    /// Calls `base` with the elements of the array in the next register.
    Apply { tail: bool, base: Register },
    /// The arguments begin at `base` itself, and are as many as the function accepts.
    Native { count: u16, base: Register, native: &'static Native },
    /// The same as `Native`, for `snoc` with one element.
    Append { base: Register, native: &'static Native },
    // These three come before a copy of `from` and a call, and skip both if they can do the call's work.
    TryIndex { last_use: bool, to: Register, key: Register, from: Register },
    TryLength { to: Register, from: Register },
    /// `native` is among the constants.
    TryShortcut { last_use: bool, to: Register, from: Register, native: Index },
    /// With `is_last`, the function does nothing after it but return its result.
    Receive { verb: Verb, is_last: bool, to: Register, channel: Register },
    Send { last_use: bool, is_last: bool, to: Register, message: Register, channel: Register },
    /// A tail call of the running function with exactly its parameters. Those with a bit in `changed` take
    /// their new values from `base` on, and the others stay as they are.
    Loop { parameters: u8, changed: u16, base: Register, size: u32 },
    /// The registers below `size` are all that may hold a value.
    Return { from: Register, size: u32 },

    /// Waits until the register is resolved.
    Await { subject: Register },
    /// The same for a temporary, which a handler's value replaces if the wait fails.
    Force { subject: Register },
    /// A promise for a binding that is used before it is evaluated.
    NewCell { to: Register },
    FillCell { cell: Register, from: Register },
    /// The result goes to `base` and the position of the arm that won to the next register.
    Select { base: Register, count: u32, table: Index },
    /// Calls the function in `task` as the task at `rival` among those of a `Select`, and leaves the task there.
    StartRival { task: Register, table: Index, rival: Index },
    PushHandler { handler: Register },
    /// Binds the dynamic variable in `base` to the value in the next register.
    PushDynamic { base: Register },
    PopContext,

    // Only stubs and slices have these.
    /// Ends the fiber.
    Finish { from: Register },
    /// Pops the frame and makes `from` the result of the instruction that it was pushed for.
    Complete { from: Register },
    /// Ends a [lazy task](crate::vm::lazy_tasks) with the value in `from`.
    EndTask { from: Register },
    /// Advances the routine in `base`, given the next register, and puts its next call in the two after.
    Resume { base: Register },
    /// Only [armed](super::prototype::Prototype::armed) code has this, in place of each tail call. `member` is the
    /// position of the unarmed code in the running function's group.
    Hold { member: Index },
}

/// What an instruction does with registers and control.
#[derive(Default)]
pub(crate) struct Effects {
    operands: [Option<Register>; 2],
    /// A run of registers that it reads, as the first and their number.
    run: Option<(Register, usize)>,
    /// A bit for each parameter that it reads, the first lowest.
    parameters: u16,
    pub(crate) result: Option<Register>,
    pub(crate) jump: Option<Offset>,
    /// Control never passes to the next instruction.
    pub(crate) ends: bool,
}

impl Effects {
    pub(crate) fn reads(&self) -> impl Iterator<Item = Register> {
        let run =
            self.run.into_iter().flat_map(|(first, count)| (0..count).map(move |step| first.plus(step)));
        let parameters = self.parameters;
        let kept = (0..u16::BITS - parameters.leading_zeros()).filter(move |bit| parameters >> bit & 1 == 1);
        self.operands.into_iter().flatten().chain(run).chain(kept.map(|bit| Register::new(bit as usize + 1)))
    }

    fn of(operands: &[Register]) -> Effects {
        Effects { operands: [operands.first().copied(), operands.get(1).copied()], ..Effects::default() }
    }

    fn and_run(self, first: Register, count: u32) -> Effects {
        Effects { run: Some((first, count as usize)), ..self }
    }

    fn writing(self, result: Register) -> Effects {
        Effects { result: Some(result), ..self }
    }

    fn jumping(self, offset: Offset) -> Effects {
        Effects { jump: Some(offset), ..self }
    }

    fn ending(self) -> Effects {
        Effects { ends: true, ..self }
    }
}

impl Instruction {
    /// The most parameters that `Loop` has a bit for.
    pub(crate) const LOOP_PARAMETERS: usize = u16::BITS as usize;

    pub(crate) fn call(callee: Callee, base: Register, count: u32, tail: bool) -> Instruction {
        match callee {
            Callee::Register(function) => Instruction::Call { tail, base, count, function },
            Callee::Capture(capture) => Instruction::CallCapture { tail, base, count, capture },
            Callee::Global(link) => Instruction::CallGlobal { tail, base, count, link },
            Callee::Member(member) => Instruction::CallMember { tail, base, count, member },
        }
    }

    /// The callee, the base and the number of arguments.
    #[cfg(feature = "jit")]
    pub(in crate::vm) fn as_call(self) -> Option<(Callee, Register, u32)> {
        match self {
            Instruction::Call { base, count, function, .. } => {
                Some((Callee::Register(function), base, count))
            }
            Instruction::CallCapture { base, count, capture, .. } => {
                Some((Callee::Capture(capture), base, count))
            }
            Instruction::CallGlobal { base, count, link, .. } => Some((Callee::Global(link), base, count)),
            Instruction::CallMember { base, count, member, .. } => {
                Some((Callee::Member(member), base, count))
            }
            _ => None,
        }
    }

    pub(crate) fn effects(self) -> Effects {
        use Instruction::*;
        let reading = Effects::of;
        match self {
            Integer { to, .. }
            | Constant { to, .. }
            | Capture { to, .. }
            | Global { to, .. }
            | Member { to, .. }
            | NewCell { to } => reading(&[]).writing(to),
            Copy { to, from }
            | Move { to, from }
            | Follower { to, leader: from, .. }
            | Increment { to, from }
            | Decrement { to, from }
            | AddInteger { to, left: from, .. }
            | SubtractInteger { to, left: from, .. }
            | MultiplyInteger { to, left: from, .. }
            | ModuloInteger { to, left: from, .. }
            | Element { to, from, .. }
            | Field { to, from, .. }
            | Rest { to, from, .. } => reading(&[from]).writing(to),
            Add { to, left, right }
            | Subtract { to, left, right }
            | Multiply { to, left, right }
            | Modulo { to, left, right }
            | Compare { to, left, right, .. } => reading(&[left, right]).writing(to),
            Closure { base, count, .. }
            | Array { base, count }
            | Object { base, count, .. }
            | Select { base, count, .. } => reading(&[]).and_run(base, count).writing(base),
            Native { base, count, .. } => reading(&[]).and_run(base, count.into()).writing(base),
            Jump { offset } => reading(&[]).jumping(offset).ending(),
            JumpIfCurrent { offset, .. } => reading(&[]).jumping(offset),
            JumpUnless { left, right, offset, .. } => reading(&[left, right]).jumping(offset),
            JumpIf { test: subject, offset, .. }
            | JumpUnlessInteger { left: subject, offset, .. }
            | MatchInteger { subject, offset, .. }
            | MatchConstant { subject, offset, .. }
            | MatchArray { subject, offset, .. }
            | MatchObject { subject, offset }
            | MatchKey { subject, offset, .. } => reading(&[subject]).jumping(offset),
            Call { base, count, function, .. } => {
                reading(&[function]).and_run(base.plus(1), count).writing(base)
            }
            CallCapture { base, count, .. }
            | CallGlobal { base, count, .. }
            | CallMember { base, count, .. } => reading(&[]).and_run(base.plus(1), count).writing(base),
            Apply { base, .. } => reading(&[]).and_run(base, 2).writing(base),
            Append { base, .. } => reading(&[]).and_run(base, 2).writing(base),
            TryIndex { to, key, from, .. } => reading(&[key, from]).writing(to).jumping(Offset::OVER_A_CALL),
            TryLength { to, from } | TryShortcut { to, from, .. } => {
                reading(&[from]).writing(to).jumping(Offset::OVER_A_CALL)
            }
            Receive { to, channel, .. } => reading(&[channel]).writing(to),
            Send { to, message, channel, .. } => reading(&[message, channel]).writing(to),
            Loop { parameters, changed, base, .. } => {
                let parameters = !changed & ((1u32 << parameters) - 1) as u16;
                Effects { parameters, ..reading(&[]) }.and_run(base, changed.count_ones()).ending()
            }
            Return { from, .. } | Finish { from } | Complete { from } | EndTask { from } => {
                reading(&[from]).ending()
            }
            Await { subject } | PushHandler { handler: subject } => reading(&[subject]),
            Force { subject } => reading(&[subject]).writing(subject),
            FillCell { cell, from } => reading(&[cell, from]),
            PushDynamic { base } => reading(&[]).and_run(base, 2),
            Resume { base } => reading(&[]).and_run(base, 4),
            StartRival { task, .. } => reading(&[task]).writing(task),
            PopContext => reading(&[]),
            Hold { .. } => reading(&[]).ending(),
        }
    }

    /// Whether it pops the running frame, or replaces it.
    pub(super) fn leaves_frame(self) -> bool {
        use Instruction::*;
        matches!(self, Return { .. } | Complete { .. } | EndTask { .. } | Hold { .. }) || self.is_tail_call()
    }

    pub(in crate::vm) fn is_tail_call(self) -> bool {
        use Instruction::*;
        match self {
            Loop { .. } => true,
            Call { tail, .. }
            | CallCapture { tail, .. }
            | CallGlobal { tail, .. }
            | CallMember { tail, .. }
            | Apply { tail, .. } => tail,
            _ => false,
        }
    }

    pub(crate) fn offset_mut(&mut self) -> Option<&mut Offset> {
        use Instruction::*;
        match self {
            Jump { offset }
            | JumpIf { offset, .. }
            | JumpIfCurrent { offset, .. }
            | JumpUnless { offset, .. }
            | JumpUnlessInteger { offset, .. }
            | MatchInteger { offset, .. }
            | MatchConstant { offset, .. }
            | MatchArray { offset, .. }
            | MatchObject { offset, .. }
            | MatchKey { offset, .. } => Some(offset),
            _ => None,
        }
    }
}

const _: () = assert!(size_of::<Instruction>() == 16);
