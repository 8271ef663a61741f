//! What the higher-order functions do before and after their calls. The calls themselves are made in
//! Jaspr, on the page, where a fiber can split at each.

use super::arrays::{array_of, clamp, flatten, inner_arrays};
use crate::library::support::parameters::checked_whole;
use crate::value::{Array, Object, Text, Value, equal, notation};
use crate::vm::{Call, Native, NativeResult};

/// The most elements that one search passes over, so that a long search still has heartbeats.
const SEARCH_STRIDE: usize = 1024;

/// Elements that a search passes over in about the time of one call.
const SEARCHED_PER_CALL: usize = 8;

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    // `(%room-for n)` is an empty array that grows to `n` elements without moving.
    Native::new("%room-for", 1, 1, |call| Ok(Array::with_capacity(call.integer(0)? as usize).into()))
        .strict()
        .quick(),
    // `(%clamp from xs)` is the index at which a search begins.
    Native::new("%clamp", 2, 2, |call| Ok(clamp(checked_whole(call, 0), call.array(1)?.len()).into()))
        .strict()
        .quick(),
    Native::new("%middle", 2, 2, |call| Ok(call.integer(0)?.midpoint(call.integer(1)?).into()))
        .strict()
        .quick(),
    Native::new("%wait-for-each", 1, 1, |call| results(call).map(|_| Value::Null)).strict(),
    Native::new("%count-truthy", 1, 1, |call| Ok(truths(call)?.filter(|truth| *truth).count().into()))
        .strict(),
    Native::new("%keep", 3, 3, keep).strict(),
    Native::new("%join-results", 1, 1, join_results).strict().quick(),
    Native::new("%group", 2, 2, group).strict(),
    Native::new("%skip-unequal", 3, 3, skip_unequal).quick(),
]);

/// The first argument: what the calls gave, each resolved.
fn results<'c>(call: &'c Call) -> NativeResult<&'c Array> {
    let results = call.array(0)?;
    if !results.is_known_resolved() {
        call.wait_for_each(results.iter())?;
    }
    Ok(results)
}

fn truths<'c>(call: &'c Call) -> NativeResult<impl Iterator<Item = bool> + 'c> {
    Ok(results(call)?.iter().map(Value::is_truthy))
}

/// `(%keep results truth xs)` gives the elements of `xs` whose result has that truth.
fn keep(call: &mut Call) -> NativeResult {
    let wanted = call.value(1)?.is_truthy();
    results(call)?;
    let mut elements = call.take_array(2)?.into_vec();
    let mut truths = truths(call)?;
    elements.retain(|_| truths.next() == Some(wanted));
    elements.shrink_to_fit();
    Ok(elements.into())
}

fn join_results(call: &mut Call) -> NativeResult {
    inner_arrays(call, "mapcat", "its function to give arrays", call.array(0)?)?;
    let results = call.take_array(0)?.into_vec();
    flatten(call, "mapcat", results)
}

/// `(%group keys xs)` gives an object with the elements of `xs` under their keys.
fn group(call: &mut Call) -> NativeResult {
    call.resolved(0)?;
    let mut groups = Object::new();
    for (key, element) in call.array(0)?.iter().zip(call.array(1)?.iter().cloned()) {
        let key = Text::of(key).map_or_else(|| notation(key).map(Text::from), Ok)?;
        let group = match groups.take_value(&key) {
            Some(Value::Array(mut group)) => {
                group.push_back(element);
                group.into()
            }
            _ => array_of([element]),
        };
        groups.insert(key, group);
    }
    Ok(groups.into())
}

/// `(%skip-unequal x from xs)` gives an index, or the length, before which nothing from `from` on equals
/// `x`. It never waits for an element: a native that did would search again from the start for each.
fn skip_unequal(call: &mut Call) -> NativeResult {
    let (sought, from, array) = (call.argument(0), call.integer(1)? as usize, call.array(2)?);
    let differs = |element: &Value| {
        sought.is_known_resolved() && element.is_known_resolved() && !equal(sought, element)
    };
    let skipped = (from..).take(SEARCH_STRIDE).take_while(|at| array.get(*at).is_some_and(differs)).count();
    call.turn.fuel -= (skipped / SEARCHED_PER_CALL) as i64;
    Ok((from + skipped).into())
}
