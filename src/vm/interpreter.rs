//! The inner loop: the common case of each common instruction.
//!
//! It never waits, throws or grows the stack. An instruction that needs any of that is left untouched
//! for `general`, which knows every case.

use super::stack::{Cursor, Stack};
use super::{Callee, Instruction, Register, Relation};
use crate::value::{Array, Function, Object, Value, number};

pub(super) enum Exit {
    /// A call has used up the fuel. The callee has not begun.
    Heartbeat,
    /// The executing instruction is not one of the common cases.
    General,
}

pub(super) fn interpret(stack: &mut Stack, fuel_left: &mut i64) -> Exit {
    let mut cursor = Cursor::new(stack);
    let mut fuel = *fuel_left;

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
        // Whole numbers in line, other numbers by a call.
        macro_rules! arithmetic {
            ($to:expr, $left:expr, $right:expr, $exact:expr, $any:expr) => {{
                if let (&Value::Integer(left), &Value::Integer(right)) = (cursor.get($left), $right)
                    && let Some(result) = $exact(left, right)
                {
                    cursor.set($to, Value::Integer(result));
                } else {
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
                fuel -= 1;
                if fuel <= 0 {
                    break 'run Exit::Heartbeat;
                }
            }};
        }
        macro_rules! call {
            ($callee:expr, $base:expr, $count:expr, $tail:expr) => {{
                or_general!(cursor.call($callee, $base, $count, $tail).ok());
                burn_fuel!();
            }};
        }

        match cursor.fetch() {
            Instruction::Integer { to, value } => cursor.set(to, Value::Integer(value)),
            Instruction::Constant { to, constant } => {
                set!(to, copy(&cursor.prototype().tables.constants[constant.get()]))
            }
            Instruction::Copy { to, from } => set!(to, copy(cursor.get(from))),
            Instruction::Move { to, from } => set!(to, cursor.take(from)),
            Instruction::Capture { to, capture } => set!(to, copy(or_general!(cursor.capture(capture)))),
            Instruction::Global { to, link } => set!(to, copy(or_general!(cursor.global(link)))),
            Instruction::Member { to, member } => {
                set!(to, Value::Function(or_general!(cursor.member(member))))
            }
            Instruction::Closure { base, count, child } => {
                let (captures, prototype) = cursor.run_and_prototype(base, count);
                set!(base, close(&prototype.tables.children[child.get()], captures));
            }
            Instruction::Array { base, count } => {
                set!(base, Array::take_from(cursor.run(base, count)).into())
            }
            Instruction::Object { base, count, layout } => {
                let (values, prototype) = cursor.run_and_prototype(base, count);
                set!(base, Object::take_from(&prototype.tables.layouts[layout.get()], values).into());
            }

            Instruction::Add { to, left, right } => {
                arithmetic!(to, left, cursor.get(right), i64::checked_add, number::add)
            }
            Instruction::Subtract { to, left, right } => {
                arithmetic!(to, left, cursor.get(right), i64::checked_sub, number::subtract)
            }
            Instruction::Multiply { to, left, right } => {
                arithmetic!(to, left, cursor.get(right), i64::checked_mul, number::multiply)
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
                let key = &cursor.prototype().tables.keys[key.get()];
                let field =
                    copy(or_general!(cursor.get(from).as_object().and_then(|object| object.get(key))));
                extract(&mut cursor, to, from, last_use, field);
            }
            Instruction::Rest { last_use, to, from, skip } => {
                let array = if last_use { cursor.take(from) } else { cursor.get(from).clone() };
                cursor.set(to, rest(array, skip as usize));
            }

            Instruction::Jump { offset } => cursor.jump(offset),
            Instruction::JumpIf { truth, test, offset } => {
                let is_truthy = match cursor.get(test) {
                    Value::True => true,
                    Value::False | Value::Null => false,
                    Value::Integer(integer) => *integer != 0,
                    other => or_general!(resolved(other)).is_truthy(),
                };
                jump_unless!(is_truthy != truth, offset);
            }
            Instruction::JumpUnless { relation, left, right, offset } => {
                jump_unless!(or_general!(relate(relation, cursor.get(left), cursor.get(right))), offset)
            }
            Instruction::JumpUnlessInteger { relation, left, right, offset } => {
                let holds = match cursor.get(left) {
                    Value::Integer(left) => relation.holds_for(*left, right.into()),
                    other => or_general!(relate_others(relation, other, &integer(right))),
                };
                jump_unless!(holds, offset);
            }
            Instruction::MatchInteger { subject, value, offset } => {
                let subject = or_general!(resolved(cursor.get(subject)));
                jump_unless!(
                    matches!(subject, Value::Integer(integer) if *integer == i64::from(value)),
                    offset
                );
            }
            Instruction::MatchConstant { subject, constant, offset } => {
                let constant = &cursor.prototype().tables.constants[constant.get()];
                jump_unless!(
                    or_general!(super::operators::equal_at_a_glance(cursor.get(subject), constant)),
                    offset
                );
            }
            Instruction::MatchArray { or_more, subject, length, offset } => {
                let fits = |array: &Array| {
                    array.len() == length as usize || (or_more && array.len() > length as usize)
                };
                jump_unless!(or_general!(resolved(cursor.get(subject))).as_array().is_some_and(fits), offset);
            }
            Instruction::MatchKey { subject, key, offset } => {
                let key = &cursor.prototype().tables.keys[key.get()];
                jump_unless!(or_general!(cursor.get(subject).as_object()).get(key).is_some(), offset);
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
            Instruction::Loop { base, count, size } => {
                cursor.restart(base, count, size);
                burn_fuel!();
            }
            Instruction::Return { from, size } => cursor.return_from(from, size),
            Instruction::Await { subject } | Instruction::Force { subject } => {
                or_general!(resolved(cursor.get(subject)));
            }

            Instruction::Follower { .. }
            | Instruction::MatchObject { .. }
            | Instruction::Apply { .. }
            | Instruction::Native { .. }
            | Instruction::NewCell { .. }
            | Instruction::FillCell { .. }
            | Instruction::Select { .. }
            | Instruction::PushHandler { .. }
            | Instruction::PushDynamic { .. }
            | Instruction::PopContext
            | Instruction::Finish { .. }
            | Instruction::Complete { .. }
            | Instruction::Resume { .. } => break Exit::General,
        }
    };
    *fuel_left = fuel;
    exit
}

/// A clone, with the commonest case in line.
#[inline(always)]
fn copy(value: &Value) -> Value {
    #[inline(never)]
    fn copy_other(value: &Value) -> Value {
        value.settled().clone()
    }

    match value {
        Value::Integer(integer) => Value::Integer(*integer),
        other => copy_other(other),
    }
}

/// An immediate operand as a value that needs no dropping.
#[inline(always)]
fn integer(immediate: i32) -> std::mem::ManuallyDrop<Value> {
    std::mem::ManuallyDrop::new(Value::Integer(immediate.into()))
}

#[inline(always)]
fn resolved(value: &Value) -> Option<&Value> {
    match value {
        Value::Promise(promise) => promise.value(),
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
        _ => relate_others(relation, left, right),
    }
}

#[inline(never)]
fn relate_others(relation: Relation, left: &Value, right: &Value) -> Option<bool> {
    match relation {
        Relation::Equal => super::operators::equal_at_a_glance(left, right),
        Relation::Unequal => super::operators::equal_at_a_glance(left, right).map(|equal| !equal),
        _ => number::order(left, right).map(|ordering| relation.holds_in(ordering)),
    }
}

/// A negative position counts from the end.
#[inline(always)]
pub(super) fn element(array: &Array, position: i64) -> Option<&Value> {
    let from_start = if position < 0 { position + array.len() as i64 } else { position };
    array.get(usize::try_from(from_start).ok()?)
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
