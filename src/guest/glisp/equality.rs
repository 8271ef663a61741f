//! Equality by structure, which ignores the order of keys, metadata and the names of parameters.

use hashbrown::HashSet;

use super::objects::Function;
use super::quote::Tree;
use super::show::{Style, show};
use super::syntax::Parameter;
use super::types::{Type, plain};
use crate::guest::evaluator::{Context, held};
use crate::value::{self, Error, Value, View, graph};

/// After so many pairs, those of containers are remembered, since shared parts could make them countless.
const PAIRS_BEFORE_REMEMBERING: usize = 256;

type Pairs<'a> = Vec<(&'a Value, &'a Value)>;

#[inline]
pub(super) fn equal(left: &Value, right: &Value, context: &mut Context) -> Result<bool, Error> {
    match (left.as_double(), right.as_double()) {
        (Some(left), Some(right)) => Ok(left == right),
        _ => equal_throughout(left, right, context),
    }
}

fn equal_throughout(left: &Value, right: &Value, context: &mut Context) -> Result<bool, Error> {
    let (mut next, mut pending, mut seen, mut count) = (Some((left, right)), Vec::new(), HashSet::new(), 0);
    while let Some((left, right)) = next {
        let (left, right, before) = (plain(left), plain(right), pending.len());
        count += 1;
        let identities = graph::identity(left).zip(graph::identity(right));
        let is_new = count < PAIRS_BEFORE_REMEMBERING || identities.is_none_or(|pair| seen.insert(pair));
        if is_new && !are_alike(left, right, &mut pending, context)? {
            return Ok(false);
        }
        context.charge_for(4 * (pending.len() - before));
        next = pending.pop();
    }
    Ok(true)
}

/// Whether the two are equal if the parts that this adds to `pending` are.
fn are_alike<'a>(
    left: &'a Value,
    right: &'a Value,
    pending: &mut Pairs<'a>,
    context: &mut Context,
) -> Result<bool, Error> {
    if let (Some(left), Some(right)) = (held(left), held(right)) {
        return Ok(are_types_alike(left, right, pending));
    }
    if let (Some(left), Some(right)) = (held::<Function>(left), held::<Function>(right)) {
        return Ok(left.identity() == right.identity());
    }
    if held::<Tree>(left).and(held::<Tree>(right)).is_some() {
        let (left, right) = (show(left, Style::Exact)?, show(right, Style::Exact)?);
        context.charge_for(left.len() + right.len());
        return Ok(left == right);
    }
    Ok(match (left.view(), right.view()) {
        (View::Array(left), View::Array(right)) => {
            left.len() == right.len() && {
                pending.extend(left.iter().zip(right.iter()));
                true
            }
        }
        (View::Object(left), View::Object(right)) => {
            left.len() == right.len()
                && left
                    .iter()
                    .all(|(key, field)| right.get(key).map(|other| pending.push((field, other))).is_some())
        }
        (View::Integer(_) | View::Double(_), _) => left.as_double() == right.as_double(),
        _ => {
            context.charge_for(left.as_str().map_or(0, str::len));
            value::equal(left, right)
        }
    })
}

fn are_types_alike<'a>(left: &'a Type, right: &'a Type, pending: &mut Pairs<'a>) -> bool {
    let shape = |parameter: &Parameter| (parameter.is_optional, parameter.is_variadic);
    let (left, right): (&[Value], &[Value]) = match (left, right) {
        (Type::Simple(left), Type::Simple(right)) => return left == right,
        (Type::Enum(left), Type::Enum(right)) | (Type::Vector(left), Type::Vector(right)) => (left, right),
        (Type::Optional(left), Type::Optional(right)) => {
            (std::slice::from_ref(left), std::slice::from_ref(right))
        }
        (Type::Function(ours, left), Type::Function(theirs, right))
            if ours.iter().map(shape).eq(theirs.iter().map(shape)) =>
        {
            (left, right)
        }
        _ => return false,
    };
    pending.extend(left.iter().zip(right));
    left.len() == right.len()
}
