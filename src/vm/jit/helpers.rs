//! The Rust functions that native code calls.
//!
//! # Safety
//! Only native code calls these. Each `Words` or payload that it passes is that of a live value of the kind that the
//! parameter names. It gives up a reference to those that a helper says it *takes*, and lends the others for the call.
//! A pointer that a helper gives back is good for as long as the value that it points into is held.

use std::mem::ManuallyDrop;

use smallvec::SmallVec;

use super::running::{Context, EXITED, INSTRUCTIONS_PER_CALL};
use super::snapshot::{Composite, Leaf, Snapshot};
use super::variant::Flavor;
use crate::value::words::Words;
use crate::value::{Array, Function, Tag, Text, Value};
use crate::vm::calls::{new_call, run_native};
use crate::vm::{Native, NativeResult, Prototype, Relation, interpreter, operators};

const NO_VALUE: Words = Words::new(EXITED, 0);

/// Two results, which the C convention puts in registers.
#[repr(C)]
pub(super) struct Record {
    layout: usize,
    values: *const Value,
}

#[inline(always)]
unsafe fn lent(words: Words) -> ManuallyDrop<Value> {
    // SAFETY: the value is alive, and is not dropped here.
    ManuallyDrop::new(unsafe { words.into_value() })
}

#[inline(always)]
unsafe fn lent_as(tag: Tag, payload: u64) -> ManuallyDrop<Value> {
    // SAFETY: the payload is that of a value with the tag.
    unsafe { lent(Words::new(tag as u64, payload)) }
}

#[inline(always)]
unsafe fn taken_array(payload: u64) -> Array {
    // SAFETY: the payload is an array's, and comes with a reference.
    match unsafe { Words::new(Tag::Array as u64, payload).into_value() } {
        Value::Array(array) => array,
        _ => unreachable!("it has the tag of an array"),
    }
}

#[inline(always)]
unsafe fn leader(payload: u64) -> Function {
    // SAFETY: the payload is a function's.
    match &*unsafe { lent_as(Tag::Function, payload) } {
        Value::Function(function) => function.clone(),
        _ => unreachable!("it has the tag of a function"),
    }
}

#[inline(always)]
fn pointer_to(value: Option<&Value>) -> *const Value {
    value.map_or(std::ptr::null(), std::ptr::from_ref)
}

pub(super) unsafe extern "C" fn retain(value: Words) {
    // SAFETY: the value is lent.
    std::mem::forget(Value::clone(&*unsafe { lent(value) }));
}

/// Takes the value.
pub(super) unsafe extern "C" fn release(value: Words) {
    // SAFETY: the reference is given.
    drop(unsafe { value.into_value() });
}

/// What a promise was fulfilled with, which lives as long as the promise does. Anything else as it is.
pub(super) unsafe extern "C" fn settle(value: Words) -> Words {
    // SAFETY: the value is lent.
    Words::of(unsafe { lent(value) }.settled())
}

/// For a value that is not a promise.
pub(super) unsafe extern "C" fn is_truthy(value: Words) -> u64 {
    // SAFETY: the value is lent.
    unsafe { lent(value) }.is_truthy().into()
}

/// The index is in range.
pub(super) unsafe extern "C" fn element(array: u64, index: usize) -> *const Value {
    // SAFETY: the array is lent.
    let array = unsafe { lent_as(Tag::Array, array) };
    pointer_to(array.as_array().inspect(|array| array.note_elements()).and_then(|array| array.stored(index)))
}

/// Takes both.
pub(super) unsafe extern "C" fn append(array: u64, element: Words) -> u64 {
    // SAFETY: both references are given.
    let (mut array, element) = unsafe { (taken_array(array), element.into_value()) };
    array.push_back(element.into_settled());
    Words::leak(array.into()).payload()
}

/// Takes the array and the element.
pub(super) unsafe extern "C" fn put(array: u64, index: usize, element: Words) -> u64 {
    // SAFETY: both references are given.
    let (mut array, element) = unsafe { (taken_array(array), element.into_value()) };
    array.set(index, element.into_settled());
    array.note_elements();
    Words::leak(array.into()).payload()
}

/// The layout is 0 for an object that has none.
pub(super) unsafe extern "C" fn record(object: u64) -> Record {
    // SAFETY: the object is lent.
    match unsafe { lent_as(Tag::Object, object) }.as_object().and_then(|object| object.as_record()) {
        Some((layout, values)) => Record { layout: layout.identity(), values: values.as_ptr() },
        None => Record { layout: 0, values: std::ptr::null() },
    }
}

/// Null unless the first is an object that has the second as a key.
pub(super) unsafe extern "C" fn field(container: Words, key: Words) -> *const Value {
    // SAFETY: both are lent, and neither is dropped.
    let (container, key) = unsafe { (lent(container), ManuallyDrop::new(Text::try_from(key.into_value()))) };
    pointer_to(container.as_object().zip(key.as_ref().ok()).and_then(|(object, key)| object.get(key)))
}

pub(super) unsafe extern "C" fn captures(function: u64) -> *const Value {
    // SAFETY: the function is lent.
    match &*unsafe { lent_as(Tag::Function, function) } {
        Value::Function(function) => function.0.captures.as_ptr(),
        _ => std::ptr::null(),
    }
}

/// The member at `position` of the group that the function leads.
pub(super) unsafe extern "C" fn member(function: u64, position: usize) -> u64 {
    // SAFETY: the function is lent.
    Words::leak(Value::Function(unsafe { leader(function) }.member(position))).payload()
}

/// Takes the parts.
pub(super) unsafe extern "C" fn build(composite: &Composite, parts: *mut Value, count: usize) -> u64 {
    // SAFETY: so many values are there, in memory that is the caller's own.
    Words::leak(composite.build(unsafe { std::slice::from_raw_parts_mut(parts, count) })).payload()
}

impl Context<'_> {
    #[inline(always)]
    fn charging<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let fuel = self.turn.fuel;
        let result = work(self);
        self.charge = (fuel - self.turn.fuel).saturating_mul(INSTRUCTIONS_PER_CALL);
        result
    }

    /// Calls a pure native with copies. If that fails, the interpreter can make the call again.
    #[inline(never)]
    fn call_with_copies(&mut self, native: &'static Native, arguments: &[Value]) -> Words {
        let mut copies: SmallVec<[Value; 4]> = arguments.iter().cloned().collect();
        let result: NativeResult =
            self.charging(|it| new_call(native, &mut copies, it.core, it.calls, it.turn).run());
        result.map_or(NO_VALUE, Words::leak)
    }
}

/// Calls a pure native, and takes the arguments. If it is interrupted they stay where they are, as it left them.
pub(super) unsafe extern "C" fn call_native(
    context: &mut Context,
    native: &'static Native,
    arguments: *mut Value,
    count: usize,
) -> Words {
    // SAFETY: so many values are there, in memory that is the caller's own.
    let arguments = unsafe { std::slice::from_raw_parts_mut(arguments, count) };
    let result = context
        .charging(|it| run_native(native, arguments, it.core, it.calls, it.turn, &mut it.exit.interrupt));
    result.map_or(NO_VALUE, Words::leak)
}

/// Calls a pure native with arguments that are lent. Gives no value if it is interrupted.
pub(super) unsafe extern "C" fn compute(
    context: &mut Context,
    native: &'static Native,
    arguments: *const Value,
    count: usize,
) -> Words {
    // SAFETY: so many values are there.
    let arguments = unsafe { std::slice::from_raw_parts(arguments, count) };
    context.charge = 0;
    native.shortcut.of(arguments).map_or_else(|| context.call_with_copies(native, arguments), Words::leak)
}

/// As [`compute`], for a comparison. It gives only the tag.
pub(super) unsafe extern "C" fn relate(
    context: &mut Context,
    relation: Relation,
    operands: &[Value; 2],
) -> u64 {
    context.charge = 0;
    match interpreter::relate_others(relation, &operands[0], &operands[1]) {
        Some(holds) => Value::from(holds).tag() as u64,
        None => context.call_with_copies(operators::of_relation(relation), operands).tag,
    }
}

pub(super) unsafe extern "C" fn now(context: &mut Context) -> i64 {
    context.turn.now().0
}

/// The code for a call with these arguments, or 0.
pub(super) unsafe extern "C" fn entry_for(
    context: &mut Context,
    prototype: &triomphe::Arc<Prototype>,
    arguments: *const Value,
    count: usize,
) -> usize {
    // SAFETY: so many values are there.
    let flavor = Flavor::of(unsafe { std::slice::from_raw_parts(arguments, count) });
    let Some(variant) = context.generation.variant(prototype, count, flavor) else { return 0 };
    variant.entry().unwrap_or_else(|| {
        context.exit.missing = Some(variant.id);
        0
    })
}

/// Takes the values that `snapshot` says are owned, and copies the others while they are still alive.
pub(super) unsafe extern "C" fn exit(
    context: &mut Context,
    snapshot: &'static Snapshot,
    mut words: *const u64,
) {
    // SAFETY: the exit has written a word for each that the leaves ask for.
    let mut next = || unsafe {
        words = words.add(1);
        words.sub(1).read()
    };
    let unwound = &mut context.exit.unwound;
    unwound.snapshots.push(snapshot);
    unwound.leaves.extend(snapshot.leaves.iter().map(|leaf| {
        let (words, is_owned) = match leaf {
            Leaf::Constant(value) => return value.clone(),
            Leaf::Float => return f64::from_bits(next()).into(),
            Leaf::Boolean => return (next() == Tag::True as u64).into(),
            Leaf::Words { known_tag, is_owned } => {
                (Words::new(known_tag.map_or_else(&mut next, |tag| tag as u64), next()), *is_owned)
            }
        };
        // SAFETY: the words are those of a live value, whose reference is given if it is owned.
        unsafe { if is_owned { words.into_value() } else { Value::clone(&lent(words)) } }
    }));
}
