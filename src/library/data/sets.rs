//! Arrays as sets. Members are told apart as `=` does, by hashing, and keep the order they first came in.

use hashbrown::HashSet;

use super::arrays::{all_arrays, array_of};
use crate::library::support::parameters::check_length;
use crate::value::{Array, Hashed, Set, Value};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &Native::all_pure([
    Native::new("uniq", 1, 1, |call| Ok(unseen(members(&sets(call)?), HashSet::new()))).strict(),
    Native::new("uniq?", 1, 1, is_unique).strict(),
    Native::new("union", 0, Native::MANY, union).strict().quick(),
    Native::new("intersection", 1, Native::MANY, intersection).strict(),
    Native::new("difference", 1, Native::MANY, difference).strict(),
]);

/// Looking a member up takes about as long as copying this many elements.
const COST_OF_HASHING: usize = 8;

/// The arguments, fully resolved.
fn sets<'c>(call: &'c Call) -> NativeResult<Vec<&'c Array>> {
    let arrays = all_arrays(call)?;
    check_length(call.name(), arrays.iter().map(|array| array.len()).sum())?;
    call.resolve_all()?;
    Ok(arrays)
}

fn members<'a>(arrays: &'a [&Array]) -> impl Iterator<Item = Hashed> + 'a {
    arrays.iter().flat_map(|array| array.iter()).cloned().map(Hashed::new)
}

/// The first of each of the `candidates` that is not among those `seen`.
fn unseen(candidates: impl Iterator<Item = Hashed>, mut seen: HashSet<Hashed>) -> Value {
    array_of(candidates.filter(|member| seen.insert(member.clone())).map(Hashed::into_value))
}

fn is_unique(call: &mut Call) -> NativeResult {
    let mut seen = HashSet::new();
    Ok(members(&sets(call)?).all(|member| seen.insert(member)).into())
}

/// Where one of several arrays has nearly all the elements, the result keeps an index for the next union.
fn union(call: &mut Call) -> NativeResult {
    let sets = sets(call)?;
    let total = sets.iter().map(|set| set.len()).sum();
    let Some(bulk) = sets.iter().position(|set| sets.len() > 1 && set.is_worth_extending(total)) else {
        let union = unseen(members(&sets), HashSet::new());
        call.charge_for(total * COST_OF_HASHING);
        return Ok(union);
    };
    let added = total - sets[bulk].len();
    let (mut union, read) = Set::of(call.take_array(bulk)?);
    for position in (0..bulk).rev() {
        call.array(position)?.iter().rev().for_each(|element| union.push_front(element.clone()));
    }
    for position in bulk + 1..call.count() {
        call.array(position)?.iter().for_each(|element| union.push_back(element.clone()));
    }
    call.charge_for((read + added) * COST_OF_HASHING);
    Ok(Array::from(union).into())
}

fn intersection(call: &mut Call) -> NativeResult {
    let sets = sets(call)?;
    let others: Vec<HashSet<_>> = sets[1..].chunks(1).map(|other| members(other).collect()).collect();
    let common = members(&sets[..1]).filter(|member| others.iter().all(|other| other.contains(member)));
    Ok(unseen(common, HashSet::new()))
}

fn difference(call: &mut Call) -> NativeResult {
    let sets = sets(call)?;
    Ok(unseen(members(&sets[..1]), members(&sets[1..]).collect()))
}
