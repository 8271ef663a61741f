//! Arrays as sets. Members are told apart as `=` does, by hashing, and keep the order they first came in.

use hashbrown::HashSet;

use super::arrays::{all_arrays, array_of};
use crate::library::support::parameters::check_length;
use crate::value::{Array, Hashed, Value};
use crate::vm::{Call, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("uniq", 1, 1, union).strict(),
    Native::new("uniq?", 1, 1, is_unique).strict(),
    Native::new("union", 0, Native::MANY, union).strict(),
    Native::new("intersection", 1, Native::MANY, intersection).strict(),
    Native::new("difference", 1, Native::MANY, difference).strict(),
];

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

fn union(call: &mut Call) -> NativeResult {
    Ok(unseen(members(&sets(call)?), HashSet::new()))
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
