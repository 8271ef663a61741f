//! The function that stands for whichever function a slot holds.
//!
//! Its captures are the slot, and the code that it prints as. To a program it is equal to the function that it stands
//! for, and has the same keys.

use std::sync::LazyLock;

use super::Slot;
use crate::value::{Function, Handle, Resource, Value};
use crate::vm::{Annotation, Code, Index, Instruction, Native, Prototype, Signature, Tables};

/// Names that are defined as each other could lead round in a circle, by way of a function that a ref has kept.
const MAX_ALIASES: usize = 10_000;

impl Resource for Slot {
    fn kind(&self) -> &'static str {
        "name"
    }

    fn is_state(&self) -> bool {
        false
    }
}

pub(super) fn new(slot: &Slot, function: &Function) -> Value {
    let captures = [Value::Handle(Handle::new(slot.clone())), function.code().clone()];
    Value::Function(Function::new(FORWARD.clone(), captures.into()))
}

impl Function {
    /// The slot that this forwards to and the code that it prints as, if it is a forwarder.
    #[inline]
    pub(crate) fn as_forwarder(&self) -> Option<(&Slot, &Value)> {
        let [Value::Handle(handle), code] = self.0.captures.as_slice() else { return None };
        Some((handle.get()?, code))
    }

    /// What a call of this would call now, if it is a forwarder.
    #[inline]
    pub(crate) fn forwarded(&self) -> Option<Value> {
        self.as_forwarder().map(|(slot, _)| follow(slot))
    }
}

fn follow(slot: &Slot) -> Value {
    let mut value = slot.function();
    for _ in 0..MAX_ALIASES {
        let Value::Function(function) = &value else { return value };
        let Some((slot, _)) = function.as_forwarder() else { return value };
        value = slot.function();
    }
    Value::Null
}

static FOLLOW: Native =
    Native::new("$follow", 1, 1, |call| Ok(follow(call.resource(0, "a name")?))).strict().quick().pure();

static FORWARD: LazyLock<triomphe::Arc<Prototype>> = LazyLock::new(|| {
    let signature = Signature { parameters: 0, exact: Signature::NEVER_EXACT, packs: true };
    let base = signature.array_register().plus(1);
    let size = base.index() as u32 + 2;
    let instructions = vec![
        Instruction::Capture { to: base, capture: Index(0) },
        Instruction::Native { count: 1, base, native: &FOLLOW },
        Instruction::Move { to: base.plus(1), from: signature.array_register() },
        Instruction::Apply { tail: true, base },
        Instruction::Return { from: base, size },
    ];
    let annotations = vec![Annotation::default(); instructions.len()];
    let code = Code { instructions, annotations, size, ..Code::default() };
    triomphe::Arc::new(Prototype::new(code, signature, Tables::default(), Value::Null))
});
