//! One call of native code, and the context that it shares with its helpers.
//!
//! Every variant's code has one signature, [`Entry`]. It owns its arguments, borrows its function, and gives a value
//! that it owned or else the tag [`EXITED`].

use std::mem::offset_of;

use smallvec::SmallVec;

use super::generation::Generation;
use super::snapshot::Unwound;
use super::variant::Variant;
use crate::runtime::Turn;
use crate::value::words::{COUNT_BYTES, Words};
use crate::value::{Closure, Value};
use crate::vm::Interrupt;
use crate::vm::machine::Core;
use crate::vm::observation::profiler;
use crate::vm::stack::Calls;

/// In place of a tag: a callee has exited, or a helper has no value.
pub(super) const EXITED: u64 = u8::MAX as u64;

/// Native code counts fuel in instructions, and runs this many in the time that the interpreter takes for a call.
pub(super) const INSTRUCTIONS_PER_CALL: i64 = 64;

/// How deep native calls go before they are written back as frames.
const STACK_BYTES: usize = 128 << 10;

/// More than the frames that an exit can write: there are at most 16 for each 32 bytes of native stack.
pub(super) const MAX_FRAMES: usize = STACK_BYTES / 2;

type Entry = unsafe extern "C" fn(context: *mut Context, leader: usize, arguments: *const Words) -> Words;

#[repr(C)]
pub(super) struct Context<'a> {
    /// In instructions. While native code runs it is in a machine register, and is here across calls.
    fuel: i64,
    stack_limit: usize,
    /// The fuel that the last native used.
    pub(super) charge: i64,
    pub(super) core: &'a Core,
    pub(super) calls: Calls<'a>,
    pub(super) turn: &'a mut Turn,
    pub(super) generation: &'a Generation,
    pub(super) exit: &'a mut Departure<'static>,
}

/// What native code leaves behind when it exits. Its references are good while its generation lives.
#[derive(Default)]
pub(super) struct Departure<'a> {
    pub(super) unwound: Unwound<'a>,
    pub(super) interrupt: Option<Interrupt>,
    /// A callee that had no code.
    pub(super) missing: Option<super::variant::VariantId>,
}

impl Context<'_> {
    pub(super) const FUEL_OFFSET: usize = offset_of!(Context, fuel);
    pub(super) const STACK_LIMIT_OFFSET: usize = offset_of!(Context, stack_limit);
    pub(super) const CHARGE_OFFSET: usize = offset_of!(Context, charge);
}

/// A call that the interpreter has entered, and that native code is to run.
pub(super) struct Handover<'a> {
    pub(super) variant: &'a Variant,
    pub(super) leader: &'a Closure,
    pub(super) arguments: SmallVec<[Value; 8]>,
    pub(super) core: &'a Core,
    pub(super) calls: Calls<'a>,
}

#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// In instructions.
    pub(super) work: i64,
    /// It has none of the fuel left that it was given.
    pub(super) is_used_up: bool,
}

impl Generation {
    /// Runs the code of one of its variants.
    #[inline]
    pub(super) fn run<'g>(
        &'g self,
        call: Handover,
        turn: &mut Turn,
    ) -> (Result<Value, Departure<'g>>, Effort) {
        let Handover { variant, leader, arguments, core, calls } = call;
        assert!(std::ptr::eq(self.get(variant.id), variant) && arguments.len() == variant.count);
        assert!(leader.member_with(&variant.prototype).is_some());
        let entry = variant.entry().expect("only a variant with code is entered");
        let arguments: SmallVec<[Words; 8]> = arguments.into_iter().map(Words::leak).collect();

        let mut exit = Departure::default();
        let room = stacker::remaining_stack().map_or(STACK_BYTES, |remaining| STACK_BYTES.min(remaining / 4));
        let stack_limit = std::ptr::from_ref(&exit).addr().saturating_sub(room);
        let whole = turn.fuel.saturating_mul(INSTRUCTIONS_PER_CALL);
        let fuel = profiler::ration().map_or(whole, |ration| ration.min(whole));
        let mut context =
            Context { fuel, stack_limit, charge: 0, core, calls, turn, generation: self, exit: &mut exit };
        let leader = std::ptr::from_ref(leader).expose_provenance() - COUNT_BYTES;
        if self.is_profiled {
            profiler::note_native_code(true);
        }
        // SAFETY: the entry is code that `translate` made for this variant and this signature. It is alive, with all
        // that it points at, since the generation is. The function and the number of arguments were checked above.
        let result = unsafe {
            let entry = std::mem::transmute::<*const u8, Entry>(std::ptr::with_exposed_provenance(entry));
            entry(&raw mut context, leader, arguments.as_ptr())
        };
        if self.is_profiled {
            profiler::note_native_code(false);
        }
        let (work, is_used_up) = (fuel - context.fuel, context.fuel <= 0);
        turn.fuel = (whole - work).div_euclid(INSTRUCTIONS_PER_CALL);
        // SAFETY: native code gives up a reference to the value that it returns.
        (
            if result.tag == EXITED { Err(exit) } else { Ok(unsafe { result.into_value() }) },
            Effort { work, is_used_up },
        )
    }
}
