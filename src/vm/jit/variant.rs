//! What the JIT compiles: one function, for one number of arguments and one choice of the functions among them.
//!
//! So the loop inside `map` has a variant for each function that is mapped, and can inline that function.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU8, AtomicU32, AtomicUsize};

use triomphe::Arc;

use crate::value::Value;
use crate::vm::{Code, Live, Prototype};

/// The most arguments that native code passes.
pub(super) const MAX_ARGUMENTS: usize = 24;

/// A variant's position in the table of its generation.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct VariantId(pub(super) u32);

/// A hash of which arguments are functions, and of their code. It only picks feedback: native code checks each callee.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Flavor(pub(super) u64);

impl Flavor {
    pub(super) const NO_FUNCTIONS: Flavor = Flavor(0);

    #[inline]
    pub(super) fn of(arguments: &[Value]) -> Flavor {
        let mut hash = 0u64;
        for argument in arguments {
            let address = match argument {
                Value::Function(function) => function.0.prototype.as_ptr().addr(),
                Value::Native(native) => std::ptr::from_ref(*native).addr(),
                _ => continue,
            };
            hash = hash.rotate_left(23) ^ address as u64;
        }
        Flavor(hash)
    }
}

/// What the interpreter does with a call of a variant.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Stage {
    /// It counts the call, and watches it once there have been enough.
    Warming,
    /// It runs the call itself, while the code is being compiled.
    Queued,
    /// It enters the native code.
    Entered,
    /// It runs the call itself, since that is quicker.
    Rejected,
}

pub(super) struct Variant {
    pub(super) id: VariantId,
    pub(super) prototype: Arc<Prototype>,
    pub(super) count: usize,
    pub(super) flavor: Flavor,
    /// The address of its native code, or 0. Native callers read it, whatever the stage is.
    entry: AtomicUsize,
    stage: AtomicU8,
    /// Calls that the interpreter has reported in this stage.
    pub(super) visits: AtomicU32,
    pub(super) rejections: AtomicU32,
    /// Exits from its present code because a guard failed.
    pub(super) failures: AtomicU32,
    /// What its exits have cost beyond what its native code has saved, in instructions.
    pub(super) debt: AtomicI64,
    pub(super) is_queued: AtomicBool,
}

impl Variant {
    pub(super) fn new(id: VariantId, prototype: Arc<Prototype>, count: usize, flavor: Flavor) -> Variant {
        let (entry, visits, rejections, failures, debt, is_queued) = Default::default();
        let stage = AtomicU8::new(Stage::Warming as u8);
        Variant { id, prototype, count, flavor, entry, stage, visits, rejections, failures, debt, is_queued }
    }

    #[inline]
    pub(super) fn stage(&self) -> Stage {
        [Stage::Warming, Stage::Queued, Stage::Entered, Stage::Rejected]
            [usize::from(self.stage.load(Relaxed) % 4)]
    }

    pub(super) fn set_stage(&self, stage: Stage) {
        self.visits.store(0, Relaxed);
        self.debt.store(0, Relaxed);
        self.stage.store(stage as u8, Relaxed);
    }

    #[inline]
    pub(super) fn entry(&self) -> Option<usize> {
        Some(self.entry.load(Acquire)).filter(|entry| *entry != 0)
    }

    /// Where native callers find the entry.
    pub(super) fn address_of_entry(&self) -> usize {
        self.entry.as_ptr().expose_provenance()
    }

    /// The code at `entry` was compiled for this variant, and its generation keeps it.
    pub(super) fn publish(&self, entry: usize) {
        self.failures.store(0, Relaxed);
        self.debt.store(0, Relaxed);
        self.entry.store(entry, Release);
    }
}

/// The most instructions in a function that is compiled.
const MAX_INSTRUCTIONS: usize = 2000;

pub(super) fn is_small_enough(code: &Code) -> bool {
    code.size <= Live::TRACKED && code.instructions.len() <= MAX_INSTRUCTIONS
}
