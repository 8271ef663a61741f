//! The interpreter's view of a stack: the running frame as three pointers that stay in machine registers.
//!
//! The registers and offsets passed in must be operands of the instruction last fetched. `Prototype::new`
//! has verified that those lie inside the frame and the code, which is what each unchecked access relies
//! on beside the invariants of the stack.

use std::hint::cold_path;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::{Calls, Frame, Stack};
use crate::value::{Array, Closure, Function, Value};
use crate::vm::{Callee, Index, Instruction, Offset, Prototype, Register, Signature, Slot, Target, World};

pub(crate) struct Cursor<'a> {
    stack: &'a mut Stack,
    frame: NonNull<Frame>,
    next: NonNull<Instruction>,
    registers: NonNull<Value>,
}

/// The callee is not a compiled function, or the stack has no room for it.
pub(crate) struct Refusal;

/// `*slot = value`, with the drop of a counted value out of line.
#[inline(always)]
pub(crate) fn assign(slot: &mut Value, value: Value) {
    #[inline(never)]
    fn discard(_: Value) {}

    let old = std::mem::replace(slot, value);
    if old.is_counted() {
        cold_path();
        discard(old)
    } else {
        std::mem::forget(old)
    }
}

/// A clone that sees through a fulfilled promise, with the cloning of a counted value out of line.
#[inline(always)]
pub(crate) fn copy(value: &Value) -> Value {
    #[inline(never)]
    fn copy_counted(value: &Value) -> Value {
        match value {
            Value::Array(array) => Value::Array(array.clone()),
            other => other.settled().clone(),
        }
    }

    if value.is_counted() {
        cold_path();
        return copy_counted(value);
    }
    // SAFETY: a value that is not counted owns nothing, so its bits are a clone of it.
    unsafe { std::ptr::read(value) }
}

/// The same pointer, with its origin hidden from the optimiser. That would otherwise rewrite the position in
/// the code as a base and a counter, which costs every instruction two machine registers.
#[inline(always)]
fn opaque(pointer: NonNull<Instruction>) -> NonNull<Instruction> {
    #[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), not(miri)))]
    // SAFETY: the assembly is empty, and so leaves the pointer as it is.
    unsafe {
        let mut pointer = pointer.as_ptr();
        std::arch::asm!("/* {0} */", inout(reg) pointer, options(pure, readonly, nostack, preserves_flags));
        NonNull::new_unchecked(pointer)
    }
    #[cfg(not(all(any(target_arch = "x86_64", target_arch = "aarch64"), not(miri))))]
    pointer
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    pub(crate) fn new(stack: &'a mut Stack) -> Cursor<'a> {
        // SAFETY: a stack always has a frame, whose registers exist by invariant 2.
        unsafe {
            let frame = NonNull::new_unchecked(stack.frames.as_mut_ptr().add(stack.frames.len() - 1));
            let registers = NonNull::new_unchecked(stack.registers.as_mut_ptr().add(frame.as_ref().base()));
            Cursor { next: frame.as_ref().next, frame, registers, stack }
        }
    }

    #[inline(always)]
    fn frame(&self) -> &Frame {
        // SAFETY: it is the top frame of the stack, which this cursor borrows exclusively.
        unsafe { self.frame.as_ref() }
    }

    #[inline(always)]
    fn frame_mut(&mut self) -> &mut Frame {
        // SAFETY: as in `frame`.
        unsafe { self.frame.as_mut() }
    }

    #[inline(always)]
    pub(crate) fn prototype(&self) -> &Prototype {
        self.frame().prototype()
    }

    #[cfg(feature = "jit")]
    pub(crate) fn running(&self) -> super::Running<'_> {
        let (frame, mut next) = (self.frame(), *self.frame());
        next.next = self.next;
        // SAFETY: the registers of the frame exist by invariant 2, and are reached through the cursor's own pointer.
        let registers =
            unsafe { std::slice::from_raw_parts(self.registers.as_ptr(), frame.end() - frame.base()) };
        super::Running::new(frame, next, registers, self.stack.frames.len())
    }

    /// By reference, so that each operand is read where it is used. Read ahead of the dispatch, the operands
    /// would take the machine registers that the cursor needs.
    #[inline(always)]
    pub(crate) fn fetch(&mut self) -> &Instruction {
        // SAFETY: verified code ends in an instruction that control does not pass.
        unsafe {
            self.next = opaque(self.next.add(1));
            self.next.sub(1).as_ref()
        }
    }

    #[inline(always)]
    pub(crate) fn jump(&mut self, offset: Offset) {
        // SAFETY: verified jumps land on an instruction.
        self.next = unsafe { self.next.offset(offset.0 as isize) };
    }

    #[inline(always)]
    pub(crate) fn get(&self, register: Register) -> &Value {
        debug_assert!(self.frame().base() + register.index() < self.stack.registers.len());
        // SAFETY: a verified register is inside the frame.
        unsafe { self.registers.byte_add(register.bytes()).as_ref() }
    }

    #[inline(always)]
    pub(crate) fn run(&mut self, first: Register, count: u32) -> &mut [Value] {
        debug_assert!(self.frame().base() + first.index() + count as usize <= self.stack.registers.len());
        // SAFETY: a verified run is inside the frame.
        unsafe {
            std::slice::from_raw_parts_mut(self.registers.byte_add(first.bytes()).as_ptr(), count as usize)
        }
    }

    /// A run of registers together with the prototype, which no operand keeps alive.
    #[inline(always)]
    pub(crate) fn run_and_prototype(&mut self, first: Register, count: u32) -> (&mut [Value], &Prototype) {
        let prototype = self.frame().prototype;
        // SAFETY: invariant 1. Register 0 is never an operand, so nothing done to the run can free it.
        (self.run(first, count), unsafe { prototype.as_ref() })
    }

    /// A run of registers as the arguments of a native, with the calls that led to it.
    #[inline(always)]
    pub(crate) fn arguments(&mut self, first: Register, count: u32) -> (&mut [Value], Calls<'_>) {
        self.frame_mut().next = self.next;
        let depth = self.stack.frames.len() - self.stack.floor;
        // SAFETY: these are the live frames, which end at this one and are apart from the registers. They
        // are reached through the cursor's own pointer, so that it stays valid.
        let frames = unsafe { std::slice::from_raw_parts(self.frame.add(1).sub(depth).as_ptr(), depth) };
        let calls = Calls { frames, inherited_depth: self.stack.inherited_depth };
        (self.run(first, count), calls)
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, register: Register, value: Value) {
        assign(&mut self.run(register, 1)[0], value);
    }

    #[inline(always)]
    pub(crate) fn take(&mut self, register: Register) -> Value {
        self.run(register, 1)[0].take()
    }

    #[inline(always)]
    pub(crate) fn capture(&self, capture: Index) -> Option<&Value> {
        self.frame().closure()?.captures.get(capture.get())
    }

    /// The value of a top-level definition, if the link has been [filled](Self::fill_link).
    #[inline(always)]
    pub(crate) fn global(&self, link: Index) -> Option<&Value> {
        let cached = self.prototype().tables.links.get(link.get())?.cache.load(Acquire);
        // SAFETY: `fill_link` stored a value that is immutable and lives as long as the engine. By the
        // invariant of `Link`, that is the engine which this fiber keeps alive.
        unsafe { cached.as_ref() }
    }

    /// The value of a top-level definition or its promise. Remembers the value once there is one.
    pub(crate) fn fill_link(&self, link: Index, world: &World) -> Value {
        let link = &self.prototype().tables.links[link.get()];
        assert!(link.engine == world.id, "code runs outside the engine that compiled it");
        let promise = match &link.target {
            Target::Global(global) => world.use_global(*global),
            Target::Slot(slot) => return slot.value(),
        };
        let Some(value) = promise.value() else { return Value::Promise(promise.clone()) };
        link.cache.store(std::ptr::from_ref(value).cast_mut(), Release);
        value.clone()
    }

    #[inline(always)]
    pub(crate) fn slot(&self, link: Index) -> Option<&Slot> {
        self.prototype().tables.links.get(link.get())?.slot()
    }

    /// The slot of a link, with the running function.
    #[inline(always)]
    pub(crate) fn slot_and_closure(&self, link: Index) -> Option<(&Slot, &Closure)> {
        self.slot(link).zip(self.frame().closure())
    }

    /// A member of the running function's group, as a value.
    #[inline(always)]
    pub(crate) fn member(&self, member: Index) -> Option<Function> {
        Some(self.frame().leader()?.member(member.get()))
    }

    /// The function that `callee` names, unless it is a member or a link that is not filled.
    #[inline(always)]
    pub(crate) fn callee(&self, callee: Callee) -> Option<&Value> {
        match callee {
            Callee::Register(register) => Some(self.get(register).settled()),
            Callee::Capture(capture) => self.capture(capture).map(Value::settled),
            Callee::Global(link) => self.global(link),
            Callee::Member(_) => None,
        }
    }

    #[inline(always)]
    fn target(&self, callee: Callee) -> Option<(NonNull<Prototype>, NonNull<Closure>)> {
        if let Callee::Member(member) = callee {
            let prototype = self.frame().closure()?.member_prototype(member.get());
            return Some((NonNull::from(&**prototype), self.frame().closure?));
        }
        let Value::Function(function) = self.callee(callee)? else { return None };
        Some((NonNull::from(&*function.0.prototype), NonNull::new(function.leader().0.as_ptr().cast_mut())?))
    }

    /// Enters a compiled function, whose `count` arguments follow `base`.
    #[inline(always)]
    pub(crate) fn call(
        &mut self,
        callee: Callee,
        base: Register,
        count: u32,
        tail: bool,
    ) -> Result<(), Refusal> {
        let (prototype, closure) = self.target(callee).ok_or(Refusal)?;
        // SAFETY: what `callee` names is alive, and stays so: it belongs to the engine or to this frame,
        // which is suspended for the call or, in a tail call, hands it on below.
        let code = unsafe { prototype.as_ref() };
        let new_base = self.frame().base() + if tail { 0 } else { base.index() };
        if new_base + code.code().size as usize > self.stack.registers.len() {
            return Err(Refusal);
        }
        self.frame_mut().next = self.next;
        if tail {
            self.replace_frame(callee, base, count);
            let frame = self.frame_mut();
            (frame.prototype, frame.closure) = (prototype, Some(closure));
        } else {
            let depth = self.stack.frames.len();
            if depth >= self.stack.room as usize {
                return Err(Refusal);
            }
            // SAFETY: `room` is within the capacity of `frames`, and the new registers were checked above.
            unsafe {
                self.frame = self.frame.add(1);
                self.frame.write(Frame::new(prototype, Some(closure), new_base));
                self.stack.frames.set_len(depth + 1);
                self.registers = self.registers.byte_add(base.bytes());
            }
        }
        if count == code.signature.exact {
            self.enter(code.code().exact_entry);
        } else {
            cold_path();
            let reach = code.code().size.max(count + 1);
            adapt_arguments(self.run(Register::new(0), reach), count as usize, code.signature);
            self.enter(0);
        }
        Ok(())
    }

    #[inline(always)]
    fn enter(&mut self, position: u32) {
        let instructions = NonNull::from(self.prototype().code().instructions.as_slice());
        // SAFETY: both entries are verified to be instructions.
        self.next = unsafe { instructions.cast::<Instruction>().add(position as usize) };
    }

    /// Turns the running frame into the callee's. The old prototype may be gone afterwards.
    #[inline(always)]
    fn replace_frame(&mut self, callee: Callee, base: Register, count: u32) {
        let frame = self.frame_mut();
        frame.entered_from = frame.annotation().place.or(frame.entered_from);
        let reach = self.prototype().code().size.max(base.index() as u32 + count + 1);
        let owner = match callee {
            Callee::Register(register) => self.take(register),
            Callee::Capture(capture) => self.capture(capture).cloned().unwrap_or_default(),
            Callee::Global(_) => Value::Null,
            Callee::Member(_) => self.take(Register::new(0)),
        };
        for position in 1..=count as usize {
            let argument = self.take(base.plus(position));
            self.set(Register::new(position), argument);
        }
        self.clear(1 + count, reach);
        self.set(Register::new(0), owner);
    }

    #[inline(always)]
    fn clear(&mut self, from: u32, to: u32) {
        for slot in self.run(Register::new(from as usize), to.saturating_sub(from)) {
            if slot.is_counted() {
                assign(slot, Value::Null);
            }
        }
    }

    /// Begins the running function again. The `changed` parameters take their values from `first` on.
    #[inline(always)]
    pub(crate) fn restart(&mut self, parameters: u8, mut changed: u16, mut first: Register, size: u32) {
        while changed != 0 {
            let argument = self.take(first);
            self.set(Register::new(1 + changed.trailing_zeros() as usize), argument);
            (changed, first) = (changed & (changed - 1), first.plus(1));
        }
        self.clear(1 + u32::from(parameters), size);
        self.enter(self.prototype().code().exact_entry);
    }

    /// Pops the frame, whose register 0 is where the caller expects the result.
    #[inline(always)]
    pub(crate) fn return_from(&mut self, from: Register, size: u32) {
        let result = self.take(from);
        self.clear(1, size);
        self.set(Register::new(0), result);
        // SAFETY: by invariant 4 there is a frame below, and by invariant 2 its registers exist.
        unsafe {
            self.stack.frames.set_len(self.stack.frames.len() - 1);
            self.frame = self.frame.sub(1);
            self.registers =
                NonNull::new_unchecked(self.stack.registers.as_mut_ptr().add(self.frame().base()));
        }
        self.next = self.frame().next;
    }
}

impl Drop for Cursor<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.frame_mut().next = self.next;
    }
}

/// Lays out a frame as [`Signature`] says for a call that is not exact.
#[inline(never)]
fn adapt_arguments(registers: &mut [Value], count: usize, signature: Signature) {
    let parameters = signature.parameters as usize;
    let array = signature.packs.then(|| {
        let arguments = registers[1..=count].iter_mut().enumerate();
        arguments
            .map(|(position, slot)| if position < parameters { slot.clone() } else { slot.take() })
            .collect::<Array>()
    });
    for slot in &mut registers[1 + count.min(parameters)..1 + count.max(parameters)] {
        assign(slot, Value::Null);
    }
    assign(&mut registers[signature.count_register().index()], count.into());
    if let Some(array) = array {
        assign(&mut registers[signature.array_register().index()], array.into());
    }
}
