//! Values on their way between Guira and Jaspr.

use dashu_int::{IBig, UBig};
use hashbrown::HashMap;

use super::data::{Foreign, NIL, list, truth};
use super::number::Number;
use crate::guest::evaluator::{Context, held, hold};
use crate::value::graph::replace_leaves;
use crate::value::number::of_whole;
use crate::value::{Array, Object, Text, Value};

/// `value` in the shape that `jaspr eval` prints it in, but for callables, which the driver wraps.
pub(super) fn to_jaspr(value: &Value, context: &mut Context) -> Value {
    let (converted, steps) = replace_leaves(value, |leaf| match leaf {
        Value::Null => Some(Array::new().into()),
        Value::Symbol(symbol) => Some(symbol.as_str().into()),
        _ => held(leaf).map(number_to_jaspr).or_else(|| Some(held::<Foreign>(leaf)?.0.clone())),
    });
    context.charge_for(steps);
    converted
}

fn number_to_jaspr(number: &Number) -> Value {
    let whole = |integer: &IBig| match (i64::try_from(integer), integer.to_f64().value()) {
        (Ok(integer), _) => integer.into(),
        (_, double) if double.is_finite() => of_whole(integer),
        (_, infinity) => infinity.into(),
    };
    match number {
        Number::Integer(integer) => whole(integer),
        Number::Ratio(ratio) => {
            let parts = vec![whole(ratio.numerator()), whole(&ratio.denominator().clone().into())];
            Object::from_iter([(Text::from("ratio"), parts.into())]).into()
        }
        Number::Decimal(decimal) => decimal.to_string().parse().unwrap_or(f64::NAN).into(),
    }
}

/// A fully resolved value of Jaspr's as Guira has it. Arrays that were shared still are.
pub(super) fn from_jaspr(root: &Value, context: &mut Context) -> Value {
    let (mut path, mut done) = (Vec::<(&Array, Vec<Value>)>::new(), HashMap::<usize, Value>::new());
    let mut next = root;
    loop {
        let mut finished = match next.as_array() {
            None => Some(atom_from_jaspr(next.settled(), context)),
            Some(array) => done.get(&array.identity()).cloned().or_else(|| {
                context.charge_for(array.len() * 4);
                path.push((array, Vec::with_capacity(array.len())));
                None
            }),
        };
        next = loop {
            let Some((array, mut items)) = path.pop() else { return finished.unwrap_or(NIL) };
            items.extend(finished);
            if let Some(element) = array.get(items.len()) {
                path.push((array, items));
                break element;
            }
            finished = Some(done.entry(array.identity()).or_insert(list(items.into())).clone());
        };
    }
}

fn atom_from_jaspr(value: &Value, context: &Context) -> Value {
    let foreign = || hold(Foreign(value.clone()));
    match value {
        Value::False | Value::True => truth(value.is_truthy()),
        Value::Double(double) => Number::of_double(double.get()).map_or_else(foreign, Value::from),
        Value::LongInteger(long) => {
            long.as_str().parse().map_or_else(|_| foreign(), |integer| Number::Integer(integer).into())
        }
        Value::Symbol(symbol) => symbol.as_str().into(),
        Value::Object(object) => ratio_from_jaspr(object).map_or_else(foreign, Value::from),
        _ => context.reclaim(value.clone()),
    }
}

/// The ratio that leaves Guira as exactly this object, if there is one.
fn ratio_from_jaspr(object: &Object) -> Option<Number> {
    let parts = object.get_str("ratio")?.as_array().filter(|parts| parts.len() == 2 && object.len() == 1)?;
    let denominator = UBig::try_from(parts.get(1)?.as_integer().filter(|below| *below > 1)?).ok()?;
    let number = Number::exact(parts.get(0)?.as_integer()?.into(), denominator.clone()).ok()?;
    (number.fraction().1 == denominator).then_some(number)
}
