//! The built-in functions, which get their arguments evaluated.

use std::cmp::Ordering;
use std::vec::Drain;

use super::builtins::Builtin;
use super::machine::Next;
use super::objects::Captured;
use super::raise;
use crate::guest::evaluator::{Context, Environment, Stop, held};
use crate::value::memory::check_fits;
use crate::value::print::least_length;
use crate::value::{Array, ErrorKind, MAX_ARRAY_LENGTH, MAX_STRING_BYTES, Text, Value, View, equal, number};

#[derive(Clone, Copy)]
pub(super) enum Function {
    Id,
    Raise,
    Eval,
    /// Has no answer for a division by zero.
    Arithmetic(fn(f64, f64) -> Option<f64>),
    /// Gives this for equal values.
    Equality(bool),
    Order(fn(Ordering) -> bool),
    Join,
    Length,
    Element,
    Slice,
}

impl Function {
    pub(super) fn call(
        self,
        builtin: &Builtin,
        values: Drain<Value>,
        keys: Option<&Array>,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        let [first, second, third] = match self {
            Function::Join => return join(values, context).map(Next::Return),
            _ => builtin.arrange(values, keys)?,
        };
        let (first, other) = (first.unwrap_or_default(), second.as_ref().unwrap_or(&Value::Null));
        Ok(Next::Return(match self {
            Function::Id | Function::Join => first,
            Function::Raise => return Err(Stop::Throw(first)),
            Function::Eval => {
                let environment = match second.map(|given| context.reclaim(given)) {
                    None => Environment::new(None, []),
                    Some(given) => held::<Captured>(&given)
                        .ok_or_else(|| builtin.expected("an environment", &given))?
                        .0
                        .clone(),
                };
                return Ok(Next::Evaluate(first, environment));
            }
            Function::Arithmetic(compute) => {
                let number =
                    |value: &Value| value.as_double().ok_or_else(|| builtin.expected("a number", value));
                compute(number(&first)?, number(other)?)
                    .ok_or_else(|| raise("division-by-zero", [&first]))?
                    .into()
            }
            Function::Equality(if_equal) => (are_equal(&first, other, context) == if_equal).into(),
            Function::Order(holds) => order(builtin, &first, other, context)?.is_some_and(holds).into(),
            Function::Length => {
                let length = breadth(&first);
                length.ok_or_else(|| raise("invalid-len", [&first]))?.into()
            }
            Function::Element => element(&first, other)?,
            Function::Slice => slice(first, second, third, context)?,
        }))
    }
}

/// Rounds the exact quotient down, which `(left / right).floor()` does not where that rounds up to a whole number.
pub(super) fn floor_divide(left: f64, right: f64) -> Option<f64> {
    let remainder = left % right;
    let towards_zero = ((left - remainder) / right).round();
    let is_above = remainder != 0.0 && (remainder < 0.0) != (right < 0.0);
    (right != 0.0).then_some(if is_above { towards_zero - 1.0 } else { towards_zero })
}

fn are_equal(left: &Value, right: &Value, context: &mut Context) -> bool {
    if let (Some(Captured(left)), Some(Captured(right))) = (held(left), held(right)) {
        return left.is(right);
    }
    // Measuring one side takes as long as comparing can, so it is done only where comparing may go deep.
    let may_go_deep =
        left.is_counted() && left.type_name() == right.type_name() && breadth(left) == breadth(right);
    if may_go_deep {
        context
            .charge_for(least_length(left).map_or(0, |length| length.min(MAX_STRING_BYTES as u64) as usize));
    }
    equal(left, right)
}

fn breadth(value: &Value) -> Option<usize> {
    length(value).or_else(|| Some(value.as_object()?.len()))
}

fn order(
    builtin: &Builtin,
    left: &Value,
    right: &Value,
    context: &mut Context,
) -> Result<Option<Ordering>, Stop> {
    match (left.view(), right.view()) {
        (View::Integer(_) | View::Double(_), View::Integer(_) | View::Double(_)) => {
            Ok(number::order(left, right))
        }
        (View::String(left), View::String(right)) => {
            context.charge_for(left.len().min(right.len()));
            Ok(Some(left.cmp(right)))
        }
        (View::Integer(_) | View::Double(_), _) => Err(builtin.expected("a second number", right)),
        (View::String(_), _) => Err(builtin.expected("a second string", right)),
        _ => Err(builtin.expected("a number or a string", left)),
    }
}

fn join(mut values: Drain<Value>, context: &mut Context) -> Result<Value, Stop> {
    let first = values.next().ok_or_else(|| raise("no-args-join", []))?;
    values.try_fold(first, |so_far, next| match (Text::try_from(so_far), next) {
        (Ok(mut text), next) => {
            let suffix = next.as_str().ok_or_else(|| raise("invalid-join", [text.as_value(), &next]))?;
            let length = text.as_str().len() + suffix.len();
            check_size(length, MAX_STRING_BYTES, 1, "bytes")?;
            context.charge_for(text.push_str(suffix) + suffix.len());
            Ok(text.into())
        }
        (Err(Value::Array(mut array)), Value::Array(suffix)) => {
            check_size(array.len() + suffix.len(), MAX_ARRAY_LENGTH, size_of::<Value>(), "elements")?;
            context.charge_for(array.len().min(suffix.len()));
            array.append(suffix);
            Ok(array.into())
        }
        (Err(so_far), next) => Err(raise("invalid-join", [&so_far, &next])),
    })
}

fn check_size(length: usize, most: usize, bytes_each: usize, units: &str) -> Result<(), Stop> {
    let too_long = || {
        let error = ErrorKind::LimitExceeded
            .because(format!("`join` would make a value of more than {most} {units}"));
        error.hint("keep the value in parts")
    };
    let outcome = if length > most { Err(too_long()) } else { check_fits(length * bytes_each) };
    outcome.map_err(|error| Stop::Throw(error.into()))
}

/// That of an array or a string.
fn length(sequence: &Value) -> Option<usize> {
    sequence.as_array().map(Array::len).or_else(|| Some(Text::of(sequence)?.characters()))
}

/// A whole number as a position among `length`, where a negative one counts from the end.
fn position(index: &Value, length: usize) -> Option<f64> {
    let index = index.as_double().filter(|index| index.fract() == 0.0)?;
    Some(if index < 0.0 { index + length as f64 } else { index })
}

fn element(sequence: &Value, at: &Value) -> Result<Value, Stop> {
    let length = length(sequence).ok_or_else(|| raise("invalid-elem-seq", [sequence]))?;
    let position = position(at, length).ok_or_else(|| raise("invalid-elem-at", [at]))?;
    let position = (0.0..length as f64).contains(&position).then_some(position as usize);
    let found = position.and_then(|position| match sequence.as_array() {
        Some(array) => array.get(position).cloned(),
        None => Some(Text::of(sequence)?.slice(position..position + 1).0.into()),
    });
    found.ok_or_else(|| raise("invalid-elem-index", [sequence, at]))
}

fn slice(
    sequence: Value,
    from: Option<Value>,
    to: Option<Value>,
    context: &mut Context,
) -> Result<Value, Stop> {
    let length = length(&sequence).ok_or_else(|| raise("invalid-slice-seq", [&sequence]))?;
    let (from, to) = (from.unwrap_or(Value::Integer(0)), to.unwrap_or_else(|| length.into()));
    let start = position(&from, length).ok_or_else(|| raise("invalid-slice-from", [&from]))?;
    let end = position(&to, length).ok_or_else(|| raise("invalid-slice-to", [&to]))?;
    if start > end {
        return Err(raise("invalid-slice-range", [&sequence, &from, &to]));
    }
    let clamp = |bound: f64| bound.clamp(0.0, length as f64) as usize;
    let range = clamp(start)..clamp(end);
    Ok(match Text::try_from(sequence) {
        Ok(text) => {
            let (part, copied) = text.slice(range);
            context.charge_for(copied);
            part.into()
        }
        Err(Value::Array(array)) => array.slice(range).into(),
        Err(other) => other,
    })
}
