//! The one order of all values.

use std::cmp::Ordering;

use hashbrown::HashSet;

use super::data::{Foreign, Kind, parts};
use super::intrinsics::Intrinsic;
use super::number::Number;
use crate::guest::evaluator::{Context, held};
use crate::value::{Array, Value, graph};

/// After so many steps, lists that were found equal are remembered, since one may be reached in many ways.
const FORGETFUL_STEPS: usize = 256;

/// What to make of two functions, or the like, that are not the same one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Strangers {
    /// Neither is less, so that no result depends on an address.
    Tie,
    Differ,
}

/// Two lists whose items before `next` are equal.
struct Open<'a> {
    sides: [(&'a Array, &'a Value); 2],
    next: usize,
}

pub(super) fn compare(left: &Value, right: &Value, strangers: Strangers, context: &mut Context) -> Ordering {
    if let (Value::Integer(left), Value::Integer(right)) = (left, right) {
        return left.cmp(right);
    }
    let (mut pair, mut path, mut met, mut steps) = ((left, right), Vec::new(), HashSet::new(), 0);
    let order = loop {
        steps += 1;
        if let (Some(left), Some(right)) = (parts(pair.0), parts(pair.1)) {
            let identities = (graph::identity(pair.0), graph::identity(pair.1));
            if identities.0 != identities.1 && (steps < FORGETFUL_STEPS || met.insert(identities)) {
                path.push(Open { sides: [left, right], next: 0 });
            }
        } else if let order @ (Ordering::Less | Ordering::Greater) = atoms(pair.0, pair.1, strangers, context)
        {
            break order;
        }
        let Some(open) = path.last_mut() else { break Ordering::Equal };
        let [(left, left_end), (right, right_end)] = open.sides;
        pair = match (left.get(open.next), right.get(open.next)) {
            (Some(left), Some(right)) => (left, right),
            (None, Some(_)) => break Kind::of(left_end).cmp(&Kind::Pair),
            (Some(_), None) => break Kind::Pair.cmp(&Kind::of(right_end)),
            (None, None) => {
                path.pop();
                pair = (left_end, right_end);
                continue;
            }
        };
        open.next += 1;
    };
    context.charge_for(steps * 4);
    order
}

/// Compares two values of which at most one is a pair.
fn atoms(left: &Value, right: &Value, strangers: Strangers, context: &mut Context) -> Ordering {
    Kind::of(left).cmp(&Kind::of(right)).then_with(|| {
        if let (Some(left), Some(right)) = (left.as_str(), right.as_str()) {
            context.charge_for(left.len().min(right.len()));
            left.cmp(right)
        } else if let (Some(left), Some(right)) = (Number::of(left), Number::of(right)) {
            context.charge_for(left.cost_with(&right));
            left.compare(&right)
        } else if let (Some(left), Some(right)) = (held::<Intrinsic>(left), held::<Intrinsic>(right)) {
            left.entry().name.cmp(right.entry().name)
        } else if strangers == Strangers::Tie {
            Ordering::Equal
        } else {
            address(left).cmp(&address(right))
        }
    })
}

fn address(value: &Value) -> (usize, usize) {
    match held::<Foreign>(value).map_or(value, |foreign| &foreign.0) {
        Value::Function(function) => function.identity(),
        Value::Native(native) => (std::ptr::from_ref(*native).addr(), 0),
        Value::Channel(channel) => (channel.identity(), 0),
        other => (graph::identity(other).unwrap_or(0), 0),
    }
}
