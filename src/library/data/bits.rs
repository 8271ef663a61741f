//! Whole numbers as 64 bits in two's complement.

use crate::value::Value;
use crate::vm::{Call, Native, NativeResult, Primitive};

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("bit-and", 2, Native::MANY, |call| combine(call, |x, y| x & y))
        .strict()
        .quick()
        .primitive(Primitive::BitAnd),
    Native::new("bit-or", 2, Native::MANY, |call| combine(call, |x, y| x | y))
        .strict()
        .quick()
        .primitive(Primitive::BitOr),
    Native::new("bit-xor", 2, Native::MANY, |call| combine(call, |x, y| x ^ y))
        .strict()
        .quick()
        .primitive(Primitive::BitXor),
    Native::new("bit-not", 1, 1, |call| Ok((!bits(call, 0)?).into())).strict().quick(),
    Native::new("shift-left", 2, 2, |call| shift(call, i64::unbounded_shl))
        .strict()
        .quick()
        .primitive(Primitive::ShiftLeft),
    Native::new("shift-right", 2, 2, |call| shift(call, i64::unbounded_shr))
        .strict()
        .quick()
        .primitive(Primitive::ShiftRight),
]);

fn bits(call: &Call, position: usize) -> NativeResult<i64> {
    let bits = call.value(position)?.as_integer();
    Ok(bits.ok_or_else(|| call.expected(position, "a whole number that fits 64 signed bits"))?)
}

fn combine(call: &Call, operation: fn(i64, i64) -> i64) -> NativeResult {
    call.wait_for_all()?;
    (1..call.count())
        .try_fold(bits(call, 0)?, |so_far, position| Ok(operation(so_far, bits(call, position)?)))
        .map(Value::from)
}

fn shift(call: &Call, operation: fn(i64, u32) -> i64) -> NativeResult {
    let x = bits(call, 0)?;
    match call.value(1)?.as_integer() {
        Some(places @ 0..) => Ok(operation(x, places.try_into().unwrap_or(u32::MAX)).into()),
        _ => Err(call.expected(1, "a whole number of places from 0").into()),
    }
}
