//! Sorting and choosing by the one order that all values have.

use std::cmp::Ordering;

use super::arrays::{array_of, only_array};
use crate::value::{Value, compare, number};
use crate::vm::{Call, Native, NativeResult, Primitive, Shortcut};

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("compare", 2, 2, |call| {
        call.resolve_all()?;
        Ok(Value::Integer(compare(call.argument(0), call.argument(1)) as i64))
    })
    .strict(),
    Native::new("min", 1, Native::MANY, |call| extreme(call, Ordering::Less))
        .strict()
        .with_shortcut(Shortcut::Two(|x, y| Some(if number::order(y, x)?.is_lt() { y } else { x }.clone())))
        .primitive(Primitive::Minimum),
    Native::new("max", 1, Native::MANY, |call| extreme(call, Ordering::Greater))
        .strict()
        .with_shortcut(Shortcut::Two(|x, y| Some(if number::order(y, x)?.is_gt() { y } else { x }.clone())))
        .primitive(Primitive::Maximum),
    Native::new("sort", 1, 1, sort).strict(),
    Native::new("%sort-by-keys", 2, 2, sort_by_keys).strict(),
]);

/// The first argument that no other lies beyond in this `direction`.
fn extreme(call: &mut Call, direction: Ordering) -> NativeResult {
    call.resolve_all()?;
    let further = |best, next| {
        if compare(call.argument(next), call.argument(best)) == direction { next } else { best }
    };
    let best = (1..call.count()).fold(0, further);
    Ok(call.take(best))
}

fn sort(call: &mut Call) -> NativeResult {
    only_array(call)?;
    call.resolved(0)?;
    let mut elements = call.take_array(0)?.into_vec();
    elements.sort_by(compare);
    Ok(elements.into())
}

/// `(%sort-by-keys keys xs)` orders `xs` as `keys` sort, and does not wait for its elements.
fn sort_by_keys(call: &mut Call) -> NativeResult {
    call.resolved(0)?;
    call.array(1)?;
    let keys = call.take_array(0)?.into_vec();
    let mut pairs: Vec<_> = keys.into_iter().zip(call.take_array(1)?.into_vec()).collect();
    pairs.sort_by(|(left, _), (right, _)| compare(left, right));
    Ok(array_of(pairs.into_iter().map(|(_, element)| element)))
}
