//! The inner loop: the common case of each common instruction.
//!
//! It never splits, throws or grows the stack. An instruction that needs any of that is left for
//! `general`, which knows every case.
//!
//! Every path that calls a Rust function is marked as cold, however often it runs. That makes the compiler
//! keep the cursor in machine registers, and save it around those calls instead of on every instruction.

use std::hint::cold_path;
use std::mem::ManuallyDrop;

use super::calls::run_native;
use super::machine::Core;
use super::select::{receive, send};
use super::stack::{Cursor, Stack, copy};
use super::{Callee, Instruction, Interrupt, Offset, Register, Relation};
use crate::runtime::Turn;
use crate::value::{Array, Function, MAX_ARRAY_LENGTH, Object, Text, Value, number};

pub(super) enum Exit {
    /// The fuel is used up.
    Heartbeat,
    /// The executing instruction is not one of the common cases.
    General,
    /// The executing instruction was interrupted.
    Interrupt,
    /// A call has just entered a function that the JIT wants to hear of.
    #[cfg(feature = "jit")]
    Entered,
    /// The watcher has seen enough.
    Paused,
}

/// Looks at each instruction before it runs.
pub(super) trait Watcher {
    /// Whether every instruction runs, with none skipped by a shortcut and none left to native code.
    const SEES_ALL: bool;

    /// False to pause before the cursor's next instruction.
    fn goes_on(&mut self, cursor: &Cursor) -> bool;
}

pub(super) struct Unwatched;

impl Watcher for Unwatched {
    const SEES_ALL: bool = false;

    #[inline(always)]
    fn goes_on(&mut self, _: &Cursor) -> bool {
        true
    }
}

/// An interrupt is left in `interrupt`, which is too large to pass around in a result on this path.
#[inline(never)]
pub(super) fn interpret<W: Watcher>(
    stack: &mut Stack,
    core: &Core,
    turn: &mut Turn,
    interrupt: &mut Option<Interrupt>,
    watcher: &mut W,
) -> Exit {
    // A drop during unwinding would take the cursor's address, and so keep it in memory.
    let mut cursor = ManuallyDrop::new(Cursor::new(stack));
    let exit = 'run: loop {
        macro_rules! or_general {
            ($attempt:expr) => {
                match $attempt {
                    Some(success) => success,
                    None => break 'run Exit::General,
                }
            };
        }
        macro_rules! set {
            ($to:expr, $value:expr) => {{
                let value = $value;
                cursor.set($to, value);
            }};
        }
        // Whole numbers and pairs of doubles in line, other numbers by a call.
        macro_rules! arithmetic {
            ($to:expr, $left:expr, $right:expr, $exact:expr, $any:expr $(, $rounded:tt)?) => {{
                if let (&Value::Integer(left), &Value::Integer(right)) = (cursor.get($left), $right)
                    && let Some(result) = $exact(left, right)
                {
                    cursor.set($to, Value::Integer(result));
                } $(else if let (Value::Double(left), Value::Double(right)) = (cursor.get($left), $right) {
                    set!($to, Value::from(left.get() $rounded right.get()));
                })? else {
                    cold_path();
                    set!($to, or_general!(out_of_line($any, cursor.get($left), $right)));
                }
            }};
        }
        macro_rules! jump_unless {
            ($holds:expr, $offset:expr) => {
                if !$holds {
                    cursor.jump($offset);
                }
            };
        }
        macro_rules! burn_fuel {
            () => {{
                turn.fuel -= 1;
                if turn.fuel <= 0 {
                    break 'run Exit::Heartbeat;
                }
                #[cfg(feature = "jit")]
                if !W::SEES_ALL && cursor.prototype().heat.stops_interpreter() {
                    break 'run Exit::Entered;
                }
            }};
        }
        // The result's register is cleared first if the operation waits, which may be for long.
        macro_rules! exchange {
            ($to:expr, $attempt:expr) => {{
                cold_path();
                let result = $attempt;
                let is_done = result.is_some();
                cursor.set($to, result.unwrap_or_default());
                if !is_done {
                    break 'run Exit::Interrupt;
                }
            }};
        }
        macro_rules! native {
            ($native:expr, $to:expr, $first:expr, $count:expr) => {{
                cold_path();
                if let Some(value) = $native.shortcut.consume(cursor.run($first, $count)) {
                    cursor.set($to, value);
                    continue 'run;
                }
                if !$native.is_pure && !core.calls_plainly($native, turn) {
                    break 'run Exit::General;
                }
                let fuel = turn.fuel;
                let (arguments, calls) = cursor.arguments($first, $count);
                match run_native($native, arguments, core, calls, turn, interrupt) {
                    Some(value) => cursor.set($to, value),
                    None => break 'run Exit::Interrupt,
                }
                if turn.fuel <= 0 && turn.fuel < fuel {
                    break 'run Exit::Heartbeat;
                }
            }};
        }
        macro_rules! call {
            ($callee:expr, $base:expr, $count:expr, $tail:expr) => {{
                if cursor.call($callee, $base, $count, $tail).is_ok() {
                    burn_fuel!();
                } else {
                    cold_path();
                    match or_general!(cursor.callee($callee)) {
                        &Value::Native(native) if native.accepts($count as usize) => {
                            native!(native, $base, $base.plus(1), $count)
                        }
                        key if $count == 1 => {
                            let part = or_general!(part_at(key, cursor.get($base.plus(1))));
                            extract(&mut cursor, $base, $base.plus(1), true, part);
                        }
                        _ => break 'run Exit::General,
                    }
                }
            }};
        }

        if !watcher.goes_on(&cursor) {
            break Exit::Paused;
        }
        match *cursor.fetch() {
            Instruction::Integer { to, value } => cursor.set(to, Value::Integer(value)),
            Instruction::Constant { to, constant } => {
                set!(to, copy(&cursor.prototype().tables.constants[constant.get()]))
            }
            Instruction::Copy { to, from } => set!(to, copy(cursor.get(from))),
            Instruction::Move { to, from } => set!(to, cursor.take(from)),
            Instruction::Capture { to, capture } => set!(to, copy(or_general!(cursor.capture(capture)))),
            Instruction::Global { to, link } => set!(to, copy(or_general!(cursor.global(link)))),
            Instruction::Member { to, member } => {
                cold_path();
                set!(to, Value::Function(or_general!(cursor.member(member))))
            }
            Instruction::Closure { base, count, child } => {
                cold_path();
                let (captures, prototype) = cursor.run_and_prototype(base, count);
                set!(base, close(&prototype.tables.children[child.get()], captures));
            }
            Instruction::Array { base, count } => {
                cold_path();
                set!(base, Array::take_from(cursor.run(base, count)).into())
            }
            Instruction::Object { base, count, layout } => {
                cold_path();
                let (values, prototype) = cursor.run_and_prototype(base, count);
                set!(base, Object::take_from(&prototype.tables.layouts[layout.get()], values).into());
            }

            Instruction::Add { to, left, right } => {
                arithmetic!(to, left, cursor.get(right), i64::checked_add, number::add, +)
            }
            Instruction::Subtract { to, left, right } => {
                arithmetic!(to, left, cursor.get(right), i64::checked_sub, number::subtract, -)
            }
            Instruction::Multiply { to, left, right } => {
                arithmetic!(to, left, cursor.get(right), i64::checked_mul, number::multiply, *)
            }
            Instruction::Modulo { to, left, right } => {
                arithmetic!(to, left, cursor.get(right), modulo_of_positive, number::modulo)
            }
            Instruction::Increment { to, from } => {
                arithmetic!(to, from, &*integer(1), i64::checked_add, number::add)
            }
            Instruction::Decrement { to, from } => {
                arithmetic!(to, from, &*integer(1), i64::checked_sub, number::subtract)
            }
            Instruction::AddInteger { to, left, right } => {
                arithmetic!(to, left, &*integer(right), i64::checked_add, number::add)
            }
            Instruction::SubtractInteger { to, left, right } => {
                arithmetic!(to, left, &*integer(right), i64::checked_sub, number::subtract)
            }
            Instruction::MultiplyInteger { to, left, right } => {
                arithmetic!(to, left, &*integer(right), i64::checked_mul, number::multiply)
            }
            Instruction::ModuloInteger { to, left, right } => {
                arithmetic!(to, left, &*integer(right), modulo_of_positive, number::modulo)
            }
            Instruction::Compare { relation, to, left, right } => {
                set!(to, or_general!(relate(relation, cursor.get(left), cursor.get(right))).into())
            }
            Instruction::Element { last_use, to, from, position } => {
                let element = or_general!(
                    cursor.get(from).as_array().and_then(|array| element(array, position.into()))
                );
                let element = copy(element);
                extract(&mut cursor, to, from, last_use, element);
            }
            Instruction::Field { last_use, to, from, key } => {
                cold_path();
                let (key, cache) = &cursor.prototype().tables.keys[key.get()];
                let field =
                    copy(or_general!(or_general!(cursor.get(from).as_object()).get_cached(key, cache)));
                extract(&mut cursor, to, from, last_use, field);
            }
            Instruction::Rest { last_use, to, from, skip } => {
                cold_path();
                let array = if last_use { cursor.take(from) } else { cursor.get(from).clone() };
                cursor.set(to, rest(array, skip as usize));
            }

            Instruction::Jump { offset } => cursor.jump(offset),
            Instruction::JumpIf { truth, test, offset } => {
                // A test by comparisons, where a `match` would be a second jump through a table.
                let test = cursor.get(test);
                let is_truthy = if matches!(test, Value::Null | Value::False | Value::True) {
                    matches!(test, Value::True)
                } else {
                    cold_path();
                    or_general!(resolved(test)).is_truthy()
                };
                jump_unless!(is_truthy != truth, offset);
            }
            Instruction::JumpUnless { relation, left, right, offset } => {
                jump_unless!(or_general!(relate(relation, cursor.get(left), cursor.get(right))), offset)
            }
            Instruction::JumpUnlessInteger { relation, left, right, offset } => {
                let holds = match cursor.get(left) {
                    Value::Integer(left) => relation.holds_for(*left, right.into()),
                    other => {
                        cold_path();
                        or_general!(relate_others(relation, other, &integer(right)))
                    }
                };
                jump_unless!(holds, offset);
            }
            Instruction::JumpIfCurrent { link, offset } => match cursor.slot_and_closure(link) {
                Some((slot, running)) if slot.is_confirmed(running) => cursor.jump(offset),
                _ => break Exit::General,
            },
            Instruction::MatchInteger { subject, value, offset } => {
                let subject = or_general!(resolved(cursor.get(subject)));
                jump_unless!(
                    matches!(subject, Value::Integer(integer) if *integer == i64::from(value)),
                    offset
                );
            }
            Instruction::MatchConstant { subject, constant, offset } => {
                let subject = or_general!(resolved(cursor.get(subject)));
                let is_equal = match &cursor.prototype().tables.constants[constant.get()] {
                    Value::Null => matches!(subject, Value::Null),
                    constant => {
                        cold_path();
                        or_general!(super::operators::equal_at_a_glance(subject, constant))
                    }
                };
                jump_unless!(is_equal, offset);
            }
            Instruction::MatchArray { or_more, subject, length, offset } => {
                let fits = |array: &Array| {
                    array.len() == length as usize || (or_more && array.len() > length as usize)
                };
                jump_unless!(or_general!(resolved(cursor.get(subject))).as_array().is_some_and(fits), offset);
            }
            Instruction::MatchKey { subject, key, offset } => {
                cold_path();
                let (key, cache) = &cursor.prototype().tables.keys[key.get()];
                jump_unless!(
                    or_general!(cursor.get(subject).as_object()).get_cached(key, cache).is_some(),
                    offset
                );
            }

            Instruction::Call { tail, base, count, function } => {
                call!(Callee::Register(function), base, count, tail)
            }
            Instruction::CallCapture { tail, base, count, capture } => {
                call!(Callee::Capture(capture), base, count, tail)
            }
            Instruction::CallGlobal { tail, base, count, link } => {
                call!(Callee::Global(link), base, count, tail)
            }
            Instruction::CallMember { tail, base, count, member } => {
                call!(Callee::Member(member), base, count, tail)
            }
            Instruction::Native { count, base, native } => native!(native, base, base, count.into()),
            Instruction::Append { base, .. } => match cursor.run(base, 2) {
                [Value::Array(array), element] if array.len() < MAX_ARRAY_LENGTH => {
                    cold_path();
                    append(array, element.take())
                }
                _ => break Exit::General,
            },
            Instruction::TryIndex { .. }
            | Instruction::TryLength { .. }
            | Instruction::TryShortcut { .. }
                if W::SEES_ALL => {}
            Instruction::TryIndex { last_use, to, key, from } => {
                if let Some(part) = part_at(cursor.get(key), cursor.get(from)) {
                    extract(&mut cursor, to, from, last_use, part);
                    cursor.jump(Offset::OVER_A_CALL);
                }
            }
            Instruction::TryLength { to, from } => {
                if let Value::Array(array) = cursor.get(from) {
                    set!(to, Value::Integer(array.len() as i64));
                    cursor.jump(Offset::OVER_A_CALL);
                }
            }
            Instruction::TryShortcut { last_use, to, from, native } => {
                cold_path();
                if let Value::Native(native) = cursor.prototype().tables.constants[native.get()]
                    && let Some(value) = native.shortcut.of_one(cursor.get(from))
                {
                    extract(&mut cursor, to, from, last_use, value);
                    cursor.jump(Offset::OVER_A_CALL);
                }
            }
            Instruction::Receive { verb, is_last, to, channel } => match cursor.get(channel).settled() {
                Value::Channel(channel) if core.lazy_tasks == 0 && core.exchanges_plainly(is_last, turn) => {
                    exchange!(to, receive(verb, channel, core, turn, interrupt))
                }
                _ => break Exit::General,
            },
            Instruction::Send { last_use, is_last, to, message, channel } => {
                cold_path();
                let is_channel = matches!(cursor.get(channel).settled(), Value::Channel(_));
                let is_ready = !cursor.get(message).is_counted() || cursor.get(message).is_known_resolved();
                if !is_channel || !is_ready || core.lazy_tasks > 0 || !core.exchanges_plainly(is_last, turn) {
                    break Exit::General;
                }
                let message =
                    if last_use { cursor.take(message).into_settled() } else { copy(cursor.get(message)) };
                exchange!(to, send(message, cursor.get(channel), core, turn, interrupt));
            }
            Instruction::Loop { parameters, changed, base, size } => {
                cursor.restart(parameters, changed, base, size);
                burn_fuel!();
            }
            Instruction::Return { from, size } => cursor.return_from(from, size),
            Instruction::Await { subject } | Instruction::Force { subject } => {
                or_general!(resolved(cursor.get(subject)));
            }

            Instruction::Follower { .. }
            | Instruction::MatchObject { .. }
            | Instruction::Apply { .. }
            | Instruction::NewCell { .. }
            | Instruction::FillCell { .. }
            | Instruction::Select { .. }
            | Instruction::StartRival { .. }
            | Instruction::Hold { .. }
            | Instruction::PushHandler { .. }
            | Instruction::PushDynamic { .. }
            | Instruction::PopContext
            | Instruction::Finish { .. }
            | Instruction::Complete { .. }
            | Instruction::EndTask { .. }
            | Instruction::Resume { .. } => break Exit::General,
        }
    };
    drop(ManuallyDrop::into_inner(cursor));
    exit
}

/// What calling `key` with `container` gives, if that is an element or a field that is there.
#[inline(always)]
fn part_at(key: &Value, container: &Value) -> Option<Value> {
    #[inline(never)]
    fn field(key: &Value, object: &Object) -> Option<Value> {
        object.get(&Text::of(key)?).map(copy)
    }

    match (key, container) {
        (Value::Integer(position), Value::Array(array)) => element(array, *position).map(copy),
        (_, Value::Object(object)) => {
            cold_path();
            field(key, object)
        }
        _ => None,
    }
}

#[inline(never)]
fn append(array: &mut Array, element: Value) {
    array.push_back(element.into_settled());
}

/// An immediate operand as a value that needs no dropping.
#[inline(always)]
fn integer(immediate: i32) -> ManuallyDrop<Value> {
    ManuallyDrop::new(Value::Integer(immediate.into()))
}

#[inline(always)]
pub(super) fn resolved(value: &Value) -> Option<&Value> {
    match value {
        Value::Promise(promise) => {
            cold_path();
            promise.value()
        }
        value => Some(value),
    }
}

#[inline(never)]
fn out_of_line(
    operator: impl Fn(&Value, &Value) -> Option<Value>,
    left: &Value,
    right: &Value,
) -> Option<Value> {
    operator(left, right)
}

#[inline(always)]
fn modulo_of_positive(dividend: i64, divisor: i64) -> Option<i64> {
    (divisor > 0).then(|| dividend.rem_euclid(divisor))
}

#[inline(always)]
fn relate(relation: Relation, left: &Value, right: &Value) -> Option<bool> {
    match (left, right) {
        (Value::Integer(left), Value::Integer(right)) => Some(relation.holds_for(*left, *right)),
        (Value::Double(left), Value::Double(right))
            if let Some(order) = left.get().partial_cmp(&right.get()) =>
        {
            Some(relation.holds_in(order))
        }
        _ => {
            cold_path();
            relate_others(relation, left, right)
        }
    }
}

#[inline(never)]
pub(super) fn relate_others(relation: Relation, left: &Value, right: &Value) -> Option<bool> {
    match relation {
        Relation::Equal => super::operators::equal_at_a_glance(left, right),
        Relation::Unequal => super::operators::equal_at_a_glance(left, right).map(|equal| !equal),
        _ => number::order(left, right).map(|ordering| relation.holds_in(ordering)),
    }
}

/// A negative position counts from the end.
#[inline(always)]
pub(super) fn element(array: &Array, position: i64) -> Option<&Value> {
    array.get(array.index_of(position))
}

#[inline(always)]
fn extract(cursor: &mut Cursor, to: Register, from: Register, last_use: bool, part: Value) {
    if last_use {
        cursor.set(from, Value::Null);
    }
    cursor.set(to, part);
}

#[inline(never)]
fn rest(array: Value, skip: usize) -> Value {
    match array.into_settled() {
        Value::Array(array) => array.slice(skip..usize::MAX).into(),
        other => other,
    }
}

#[inline(never)]
fn close(prototype: &triomphe::Arc<super::Prototype>, captures: &mut [Value]) -> Value {
    Value::Function(Function::new(prototype.clone(), captures.iter_mut().map(Value::take).collect()))
}
