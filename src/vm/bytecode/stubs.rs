//! The few pieces of bytecode that the runtime runs on its own account.

use std::sync::LazyLock;

use triomphe::Arc;

use crate::value::Value;
use crate::vm::Instruction::{self, *};
use crate::vm::lazy_tasks::RAISE;
use crate::vm::tasks::UNSHIELD;
use crate::vm::{Annotation, Code, Offset, Prototype, Register, Signature, Tables};

pub(in crate::vm) const FIRST: Register = Register::new(1);
pub(in crate::vm) const SECOND: Register = Register::new(2);
const THIRD: Register = Register::new(3);

/// The bottom of a fiber that calls register 1 with no arguments.
pub(in crate::vm) static START: LazyLock<Prototype> =
    LazyLock::new(|| stub(2, [call(0), Finish { from: FIRST }]));

/// The bottom of a fiber whose only call is already in progress at register 1.
pub(in crate::vm) static FINISH: LazyLock<Prototype> = LazyLock::new(|| stub(2, [Finish { from: FIRST }]));

/// Calls the handler in register 1 with the error in register 2.
pub(in crate::vm) static HANDLE: LazyLock<Prototype> =
    LazyLock::new(|| stub(3, [call(1), PopContext, Force { subject: FIRST }, Complete { from: FIRST }]));

/// Makes the calls that the routine in register 1 asks for.
pub(in crate::vm) static DRIVE: LazyLock<Prototype> = LazyLock::new(|| {
    let apply = Apply { tail: false, base: THIRD };
    stub(5, [Resume { base: FIRST }, apply, Move { to: SECOND, from: THIRD }, Jump { offset: Offset(-4) }])
});

/// Runs the body of a lazy task, which is in register 2. Register 1 has the moment at which a `timeout` began.
pub(in crate::vm) static LAZY: LazyLock<Arc<Prototype>> =
    LazyLock::new(|| Arc::new(stub(3, [call_thunk(SECOND), EndTask { from: SECOND }])));

/// What takes the place of [`LAZY`] when the task gets a fiber.
pub(in crate::vm) static PROMOTED: LazyLock<Prototype> =
    LazyLock::new(|| stub(3, [call_thunk(SECOND), Finish { from: SECOND }]));

/// Runs the body of a lazy `finally` as [`LAZY`] does, and then the cleanup in register 1.
pub(in crate::vm) static LAZY_GUARD: LazyLock<Arc<Prototype>> = LazyLock::new(|| {
    let cleanup = Move { to: THIRD, from: FIRST };
    Arc::new(stub(4, [call_thunk(SECOND), cleanup, call_thunk(THIRD), EndTask { from: SECOND }]))
});

/// What takes the place of [`LAZY_GUARD`] when the cleanup gets a fiber.
pub(in crate::vm) static PROMOTED_CLEANUP: LazyLock<Prototype> = LazyLock::new(|| {
    let (cleanup, unshield) =
        (Move { to: THIRD, from: FIRST }, Native { count: 0, base: THIRD, native: &UNSHIELD });
    stub(4, [call_thunk(SECOND), cleanup, call_thunk(THIRD), unshield, Finish { from: SECOND }])
});

/// Throws register 1, on behalf of the instruction that it was pushed for.
pub(in crate::vm) static THROW_AGAIN: LazyLock<Prototype> =
    LazyLock::new(|| stub(2, [Native { count: 1, base: FIRST, native: &RAISE }, Complete { from: FIRST }]));

fn call(count: u32) -> Instruction {
    Call { tail: false, base: FIRST, count, function: FIRST }
}

fn call_thunk(function: Register) -> Instruction {
    Call { tail: false, base: function, count: 0, function }
}

fn stub<const LENGTH: usize>(size: u32, instructions: [Instruction; LENGTH]) -> Prototype {
    let annotations = vec![Annotation::default(); LENGTH];
    let code = Code { instructions: instructions.into(), annotations, size, ..Code::default() };
    Prototype::new(code, Signature::NONE, Tables::default(), Value::Null)
}
