//! The few pieces of bytecode that the runtime runs on its own account.

use std::sync::LazyLock;

use crate::value::Value;
use crate::vm::Instruction::{self, *};
use crate::vm::{Annotation, Code, Offset, Prototype, Register, Signature, Tables};

pub(in crate::vm) const FIRST: Register = Register::new(1);
const SECOND: Register = Register::new(2);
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

fn call(count: u32) -> Instruction {
    Call { tail: false, base: FIRST, count, function: FIRST }
}

fn stub<const LENGTH: usize>(size: u32, instructions: [Instruction; LENGTH]) -> Prototype {
    let annotations = vec![Annotation::default(); LENGTH];
    let code = Code { instructions: instructions.into(), annotations, size, ..Code::default() };
    Prototype::new(code, Signature::NONE, Tables::default(), Value::Null)
}
