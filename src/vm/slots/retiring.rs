//! Freeing the definitions that a reload has removed, once no code can use them.
//!
//! A slot holds a function, whose code holds slots, so a function that calls itself is a cycle. This is trial deletion
//! over those cycles alone. Every slot in question is locked meanwhile, so no fiber can move from one function to
//! another between two counts. Within a function, counts are read from the outside in, which is the only direction
//! in which a closure can be made.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use hashbrown::HashMap;

use super::{Content, Outcome, Slot, Staged, State, cancelled};
use crate::value::Value;

/// Empties those of `slots` that only each other's functions use, and says of each whether it did. The caller has
/// one reference to each, and no reload is under way.
pub(crate) fn empty_unused_slots(slots: &[&Slot]) -> Vec<bool> {
    let mut states: Vec<_> = slots.iter().map(|slot| slot.0.state.write()).collect();
    let positions: HashMap<_, _> = slots.iter().map(|slot| slot.identity()).zip(0..).collect();
    let mut sharers: HashMap<_, Vec<usize>> = HashMap::new();
    for (position, state) in states.iter().enumerate() {
        sharers.entry(Arc::as_ptr(&state.content.get().0)).or_default().push(position);
    }

    // The nodes are the slots, and after them the contents that no other slot has.
    let mut edges: Vec<Vec<usize>> =
        states.iter().map(|state| used_by(state.last_function.as_ref(), &positions)).collect();
    for sharers in sharers.values() {
        let content = states[sharers[0]].content.get();
        if Arc::strong_count(&content.0) == sharers.len() {
            let node = edges.len();
            sharers.iter().for_each(|sharer| edges[*sharer].push(node));
            edges.push(used_by(content.value(), &positions));
        }
    }
    let mut explained = vec![1; edges.len()];
    edges.iter().flatten().for_each(|node| explained[*node] += 1);

    let is_held = |position: &usize| Arc::strong_count(&slots[*position].0) > explained[*position];
    let (mut unvisited, mut is_unused): (Vec<_>, _) =
        ((0..slots.len()).filter(is_held).collect(), vec![true; edges.len()]);
    while let Some(node) = unvisited.pop() {
        if std::mem::take(&mut is_unused[node]) {
            unvisited.extend(&edges[node]);
        }
    }
    is_unused.truncate(slots.len());

    let nothing = Content(Arc::new(Outcome { value: cancelled().into(), ..Outcome::default() }));
    let mut garbage = Vec::new();
    for position in (0..slots.len()).filter(|position| is_unused[*position]) {
        slots[position].0.confirmed.store(0, Release);
        let empty = State { content: Staged::new(nothing.clone()), last_function: None };
        garbage.push(std::mem::replace(&mut *states[position], empty));
    }
    drop(states);
    drop(garbage);
    is_unused
}

/// The position of the slot of each link that only `value` holds.
fn used_by(value: Option<&Value>, positions: &HashMap<usize, usize>) -> Vec<usize> {
    let (mut used, mut unvisited) = (Vec::new(), Vec::new());
    if let Some(Value::Function(function)) = value
        && function.0.is_unique()
    {
        unvisited.push(&function.0.prototype);
    }
    while let Some(prototype) = unvisited.pop() {
        if prototype.is_unique() {
            let tables = &prototype.tables;
            used.extend(tables.links.iter().filter_map(|link| positions.get(&link.slot()?.identity())));
            unvisited.extend(tables.children.iter().chain(tables.followers.iter()));
        }
    }
    used
}
