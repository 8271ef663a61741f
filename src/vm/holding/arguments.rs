//! What a loop passes to itself.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use crate::runtime::Promise;
use crate::value::{Value, View};
use crate::vm::{Instruction, Register};

/// The parts of one argument that are looked at.
const MAX_PARTS: usize = 256;

/// The longest string that a fingerprint reads.
const MAX_BYTES: usize = 1024;

/// Where a tail call has its arguments, in order. `Apply` has one array of them.
pub(super) fn registers_of(call: Instruction) -> impl Iterator<Item = Register> {
    use Instruction::*;
    let (first, count, changed) = match call {
        Loop { parameters, changed, base, .. } => (base, u32::from(parameters), Some(changed)),
        Call { base, count, .. }
        | CallCapture { base, count, .. }
        | CallGlobal { base, count, .. }
        | CallMember { base, count, .. } => (base.plus(1), count, None),
        Apply { base, .. } => (base.plus(1), 1, None),
        _ => (Register::new(1), 0, None),
    };
    (0..count as usize).map(move |position| match changed {
        Some(changed) if changed >> position & 1 == 0 => Register::new(position + 1),
        Some(changed) => first.plus((changed & ((1 << position) - 1)).count_ones() as usize),
        None => first.plus(position),
    })
}

/// Those, and the callee if it may have been made on this turn.
fn passed(call: Instruction) -> impl Iterator<Item = Register> {
    let callee = match call {
        Instruction::Call { function, .. } | Instruction::Apply { base: function, .. } => Some(function),
        _ => None,
    };
    registers_of(call).chain(callee)
}

/// Whether the call leaves the parameter in `register` as it is.
fn is_kept(call: Instruction, register: Register) -> bool {
    matches!(call, Instruction::Loop { base, .. } if register < base)
}

/// Shows `visit` the value and what is within it, unless it answers false for a part. None if there are too many.
fn walk<'a>(value: &'a Value, mut visit: impl FnMut(&'a Value) -> bool) -> Option<()> {
    let (mut unvisited, mut room) = (SmallVec::<[&Value; 8]>::from_elem(value, 1), MAX_PARTS);
    while let Some(part) = unvisited.pop().map(Value::settled) {
        let before = unvisited.len();
        match part {
            _ if !visit(part) => {}
            Value::Array(array) => unvisited.extend(array.iter().take(room + 1)),
            Value::Object(object) => unvisited.extend(object.iter().map(|(_, value)| value).take(room + 1)),
            Value::Function(function) if function.as_forwarder().is_some() => {}
            Value::Function(function) => unvisited.extend(function.leader().0.captures.iter().take(room + 1)),
            _ => {}
        }
        room = room.checked_sub(unvisited.len() - before)?;
    }
    Some(())
}

/// The last of `fresh` that is pending and that the call passes on. A large argument that is not resolved is taken
/// to hold them all.
pub(super) fn last_passed<'a>(
    fresh: &'a [Promise],
    call: Instruction,
    registers: &[Value],
) -> Option<&'a Promise> {
    let mut is_passed = SmallVec::<[bool; 8]>::from_elem(false, fresh.len());
    for register in passed(call).filter(|register| !is_kept(call, *register)) {
        let argument = registers[register.index()].settled();
        let visit = |part: &Value| {
            if let Value::Promise(promise) = part {
                let position = fresh.iter().position(|made| made.identity() == promise.identity());
                position.into_iter().for_each(|position| is_passed[position] = true);
            }
            !part.is_known_resolved() || (std::ptr::eq(part, argument) && matches!(part, Value::Function(_)))
        };
        if walk(argument, visit).is_none() {
            is_passed.fill(true);
        }
    }
    fresh
        .iter()
        .zip(is_passed)
        .rfind(|(promise, is_passed)| *is_passed && promise.is_pending())
        .map(|(it, _)| it)
}

/// The same for two calls only if they begin alike: in one place, with arguments that differ only in which promises
/// are pending. None if the arguments are too large to tell.
pub(super) fn fingerprint(call: &Instruction, registers: &[Value]) -> Option<u64> {
    let mut whole = FixedState::default().build_hasher();
    std::ptr::from_ref(call).hash(&mut whole);
    for register in passed(*call) {
        let argument = registers[register.index()].settled();
        let (mut hasher, mut is_short) = (FixedState::default().build_hasher(), true);
        let is_small = walk(argument, |part| {
            is_short &= hash_top_level(part, &mut hasher);
            true
        });
        match argument {
            _ if is_small.is_some() && is_short => hasher.finish().hash(&mut whole),
            Value::Array(array) if is_kept(*call, register) => array.identity().hash(&mut whole),
            Value::Object(object) if is_kept(*call, register) => object.identity().hash(&mut whole),
            Value::Function(function) if is_kept(*call, register) => function.identity().hash(&mut whole),
            _ => return None,
        }
    }
    Some(whole.finish())
}

/// False if it is too long.
fn hash_top_level(value: &Value, hasher: &mut impl Hasher) -> bool {
    std::mem::discriminant(value).hash(hasher);
    match value.view() {
        View::Null | View::Boolean(_) => {}
        View::Unresolved(promise) => promise.is_pending().hash(hasher),
        View::Integer(integer) => integer.hash(hasher),
        View::Double(double) => double.to_bits().hash(hasher),
        View::String(text) if text.len() <= MAX_BYTES => text.hash(hasher),
        View::Array(array) => array.len().hash(hasher),
        View::Object(object) => object.iter().take(MAX_PARTS).for_each(|(key, _)| key.hash(hasher)),
        View::Function(function) => function.identity().1.hash(hasher),
        View::Native(native) => std::ptr::from_ref(native).hash(hasher),
        View::Channel(channel) => channel.identity().hash(hasher),
        View::Handle(handle) => handle.identity().hash(hasher),
        _ => return false,
    }
    true
}
