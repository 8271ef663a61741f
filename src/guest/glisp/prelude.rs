//! The names that every program starts with.

use super::equality::equal;
use super::objects::{Action, is_function};
use super::show::{Style, check_length, show};
use super::syntax::Predefined;
use super::types::{Simple, Type, field_value, plain};
use crate::guest::evaluator::{Context, hold};
use crate::value::{Array, Error, ErrorKind, MAX_ARRAY_LENGTH, Object, Text, Value, memory};

pub(super) struct Builtin {
    pub(super) name: &'static str,
    pub(super) parameters: &'static [(&'static str, Want)],
    /// Its last parameter takes all further arguments.
    pub(super) is_variadic: bool,
    pub(super) body: Body,
}

/// A body gets an argument for each parameter, or any number for a variadic one, and each is what was wanted.
pub(super) enum Body {
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
    /// Folds from the left. One operand alone is combined with this number, which is also the result of none.
    Fold(f64, fn(f64, f64) -> f64),
    Order(fn(&f64, &f64) -> bool),
    General(fn(&mut [Value], &mut Context) -> Result<Value, Error>),
    /// It calls one of its arguments, so the machine does it.
    Each(Traversal),
}

#[derive(Clone, Copy)]
pub(super) enum Traversal {
    Map,
    Filter,
    Reduce,
}

/// The type of a parameter, with its default.
#[derive(Clone, Copy)]
pub(super) enum Want {
    Anything,
    Number(i64),
    Boolean(bool),
    String,
    Vector,
    Record,
    Function,
    Sequence,
    /// A string if the first argument is one, and otherwise a vector.
    LikeFirst,
    /// A number that may be left out, and then lies past every position.
    End,
}

impl Want {
    #[inline]
    pub(super) fn admits(self, value: &Value) -> bool {
        match self {
            Want::Anything => true,
            Want::Number(_) | Want::End => Simple::Number.admits(value),
            Want::Boolean(_) => Simple::Boolean.admits(value),
            Want::String => Simple::String.admits(value),
            Want::Vector | Want::LikeFirst => plain(value).as_array().is_some(),
            Want::Record => plain(value).as_object().is_some(),
            Want::Function => is_function(value),
            Want::Sequence => Want::String.admits(value) || Want::Vector.admits(value),
        }
    }

    /// What a warning calls it, and its default.
    pub(super) fn fallback(self) -> (&'static str, Value) {
        match self {
            Want::Anything => ("anything", Value::Null),
            Want::Number(default) => ("a number", default.into()),
            Want::End => ("a number", f64::INFINITY.into()),
            Want::Boolean(default) => ("a boolean", default.into()),
            Want::String => ("a string", "".into()),
            Want::Vector | Want::LikeFirst => ("a vector", Array::new().into()),
            Want::Record => ("a record", Object::new().into()),
            Want::Function => ("a function", Value::Null),
            Want::Sequence => ("a vector or a string", Array::new().into()),
        }
    }
}

const TYPES: [Simple; 5] = [Simple::Number, Simple::String, Simple::Boolean, Simple::Unit, Simple::Action];

pub(super) fn names<'a>() -> impl Iterator<Item = &'a str> {
    BUILTINS.iter().map(|builtin| builtin.name).chain(TYPES.map(|simple| simple.name())).chain(["pi"])
}

pub(super) fn find(name: &str) -> Option<Predefined> {
    let simple = TYPES.into_iter().find(|simple| simple.name() == name);
    let function = || BUILTINS.iter().find(|builtin| builtin.name == name).map(Predefined::Function);
    let constant = simple.map(Value::from).or_else(|| (name == "pi").then(|| std::f64::consts::PI.into()));
    constant.map(Predefined::Constant).or_else(function)
}

impl Builtin {
    /// Itself, or its twin that takes the vector first, if that is what its `positional` arguments begin with.
    #[inline]
    pub(super) fn suited_to(&'static self, positional: &[Value]) -> &'static Builtin {
        match (&self.body, positional) {
            (Body::Each(Traversal::Reduce), [first, start, last])
                if Want::Vector.admits(first) && !is_function(start) && is_function(last) =>
            {
                &REDUCE_FUNCTION_LAST
            }
            (Body::Each(_), [first, ..]) if Want::Vector.admits(first) => {
                VECTOR_FIRST.iter().find(|twin| twin.name == self.name).unwrap_or(self)
            }
            _ => self,
        }
    }
}

type Parameters = &'static [(&'static str, Want)];

const fn fixed(name: &'static str, parameters: Parameters, body: Body) -> Builtin {
    Builtin { name, parameters, is_variadic: false, body }
}

const fn variadic(name: &'static str, parameters: Parameters, body: Body) -> Builtin {
    Builtin { name, parameters, is_variadic: true, body }
}

const NUMBER: Want = Want::Number(0);
const ONE_NUMBER: Parameters = &[("x", NUMBER)];
const TWO_NUMBERS: Parameters = &[("a", NUMBER), ("b", NUMBER)];
const NUMBERS: Parameters = &[("first", NUMBER), ("rest", NUMBER)];
const ONE_VALUE: Parameters = &[("x", Want::Anything)];
const VALUES: Parameters = &[("first", Want::Anything), ("rest", Want::Anything)];
const VECTOR: Parameters = &[("xs", Want::Vector)];
const VECTOR_AND_COUNT: Parameters = &[("xs", Want::Vector), ("n", NUMBER)];
const FUNCTION_AND_VECTOR: Parameters = &[("f", Want::Function), ("xs", Want::Vector)];
const RECORD: Parameters = &[("rec", Want::Record)];
const VECTOR_AND_FUNCTION: Parameters = &[("xs", Want::Vector), ("f", Want::Function)];

static VECTOR_FIRST: [Builtin; 3] = [
    fixed("map", VECTOR_AND_FUNCTION, Body::Each(Traversal::Map)),
    fixed("filter", VECTOR_AND_FUNCTION, Body::Each(Traversal::Filter)),
    fixed(
        "reduce",
        &[("xs", Want::Vector), ("f", Want::Function), ("init", Want::Anything)],
        Body::Each(Traversal::Reduce),
    ),
];

static REDUCE_FUNCTION_LAST: Builtin = fixed(
    "reduce",
    &[("xs", Want::Vector), ("init", Want::Anything), ("f", Want::Function)],
    Body::Each(Traversal::Reduce),
);

static BUILTINS: &[Builtin] = {
    use Body::{Binary, Each, Fold, General, Order, Unary};
    &[
        variadic("+", &[("xs", NUMBER)], Fold(0.0, |a, b| a + b)),
        variadic("*", &[("xs", Want::Number(1))], Fold(1.0, |a, b| a * b)),
        variadic("-", NUMBERS, Fold(0.0, |a, b| a - b)),
        variadic("/", &[("first", NUMBER), ("rest", Want::Number(1))], Fold(1.0, |a, b| a / b)),
        fixed("mod", TWO_NUMBERS, Binary(|a, b| a % b)),
        fixed("pow", &[("base", NUMBER), ("exp", NUMBER)], Binary(libm::pow)),
        fixed("min", TWO_NUMBERS, Binary(|a, b| if a.is_nan() || a < b { a } else { b })),
        fixed("max", TWO_NUMBERS, Binary(|a, b| if a.is_nan() || a > b { a } else { b })),
        fixed("abs", ONE_NUMBER, Unary(f64::abs)),
        fixed("sqrt", ONE_NUMBER, Unary(f64::sqrt)),
        fixed("floor", ONE_NUMBER, Unary(f64::floor)),
        fixed("ceil", ONE_NUMBER, Unary(f64::ceil)),
        fixed("round", ONE_NUMBER, Unary(|x| if x - x.floor() >= 0.5 { x.ceil() } else { x.floor() })),
        fixed("inc", ONE_NUMBER, Unary(|x| x + 1.0)),
        fixed("dec", ONE_NUMBER, Unary(|x| x - 1.0)),
        variadic("<", NUMBERS, Order(f64::lt)),
        variadic("<=", NUMBERS, Order(f64::le)),
        variadic(">", NUMBERS, Order(f64::gt)),
        variadic(">=", NUMBERS, Order(f64::ge)),
        variadic("==", VALUES, General(|values, context| neighbours(values, true, context))),
        variadic("!=", VALUES, General(|values, context| neighbours(values, false, context))),
        fixed("not", &[("x", Want::Boolean(false))], General(|x, _| Ok((!x[0].is_truthy()).into()))),
        variadic(
            "and",
            &[("xs", Want::Boolean(true))],
            General(|xs, _| Ok(xs.iter().all(Value::is_truthy).into())),
        ),
        variadic(
            "or",
            &[("xs", Want::Boolean(false))],
            General(|xs, _| Ok(xs.iter().any(Value::is_truthy).into())),
        ),
        fixed("map", FUNCTION_AND_VECTOR, Each(Traversal::Map)),
        fixed("filter", FUNCTION_AND_VECTOR, Each(Traversal::Filter)),
        fixed(
            "reduce",
            &[("f", Want::Function), ("init", Want::Anything), ("xs", Want::Vector)],
            Each(Traversal::Reduce),
        ),
        fixed("first", VECTOR, General(|xs, _| Ok(vector(&xs[0]).get(0).cloned().unwrap_or_default()))),
        fixed("last", VECTOR, General(last)),
        fixed("count", VECTOR, General(size)),
        fixed("reverse", VECTOR, General(reverse)),
        fixed("take", VECTOR_AND_COUNT, General(|given, _| Ok(cut(given, |count, _| 0..count)))),
        fixed("drop", VECTOR_AND_COUNT, General(|given, _| Ok(cut(given, |count, length| count..length)))),
        fixed("range", &[("start", NUMBER), ("end", NUMBER)], General(range)),
        fixed("size", &[("x", Want::Sequence)], General(size)),
        fixed("slice", &[("xs", Want::Sequence), ("start", NUMBER), ("end", Want::End)], General(slice)),
        fixed("starts-with", &[("str", Want::String), ("prefix", Want::String)], General(starts_with)),
        variadic("concat", &[("first", Want::Sequence), ("rest", Want::LikeFirst)], General(concat)),
        fixed("split", &[("str", Want::String), ("sep", Want::String)], General(split)),
        fixed("join", &[("xs", Want::Vector), ("sep", Want::String)], General(join)),
        fixed("keys", RECORD, General(|rec, context| Ok(fields(&rec[0], context, |key, _| key)))),
        fixed("values", RECORD, General(|rec, context| Ok(fields(&rec[0], context, |_, value| value)))),
        fixed("merge", &[("a", Want::Record), ("b", Want::Record)], General(merge)),
        fixed("identity", ONE_VALUE, General(|x, _| Ok(x[0].take()))),
        fixed("show", ONE_VALUE, General(|x, context| Ok(charged(show(&x[0], Style::Source)?, context)))),
        variadic("enum", VALUES, General(|members, _| Ok(hold(Type::Enum(members.to_vec()))))),
        fixed("print", ONE_VALUE, General(|x, _| Ok(hold(Action::Print(x[0].take()))))),
    ]
};

#[inline]
pub(super) fn number(value: &Value) -> f64 {
    value.as_double().unwrap_or_default()
}

pub(super) fn vector(value: &Value) -> Array {
    plain(value).as_array().cloned().unwrap_or_default()
}

fn record(value: &Value) -> Object {
    plain(value).as_object().cloned().unwrap_or_default()
}

fn string(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// A string as it is, and anything else as source.
pub(super) fn as_text(value: &Value) -> Result<String, Error> {
    value.as_str().map_or_else(|| show(value, Style::Source), |string| Ok(string.to_owned()))
}

fn charged(text: String, context: &mut Context) -> Value {
    context.charge_for(text.len());
    text.into()
}

/// Refuses a vector of so many elements, if it is past a limit.
pub(super) fn check_count(count: usize) -> Result<(), Error> {
    if count > MAX_ARRAY_LENGTH {
        let why = format!("a vector would have more than the limit of {MAX_ARRAY_LENGTH} elements");
        return Err(ErrorKind::LimitExceeded.because(why));
    }
    memory::check_fits(count * size_of::<Value>())
}

/// Adds `more` to the end of `elements`.
pub(super) fn append(elements: &mut Array, more: Array, context: &mut Context) -> Result<(), Error> {
    check_count(elements.len() + more.len())?;
    context.charge_for(elements.len() + more.len());
    elements.append(more);
    Ok(())
}

/// Sets in `fields` all those of `more`.
pub(super) fn overlay(fields: &mut Object, more: &Object, context: &mut Context) {
    context.charge_for(8 * more.len());
    if fields.is_empty() {
        *fields = more.clone();
    } else {
        more.iter().for_each(|(key, field)| fields.insert(key.clone(), field.clone()));
    }
}

fn neighbours(values: &[Value], are_equal: bool, context: &mut Context) -> Result<Value, Error> {
    for pair in values.windows(2) {
        if equal(&pair[0], &pair[1], context)? != are_equal {
            return Ok(Value::False);
        }
    }
    Ok(Value::True)
}

fn last(given: &mut [Value], _: &mut Context) -> Result<Value, Error> {
    let elements = vector(&given[0]);
    Ok(elements.get(elements.len().saturating_sub(1)).cloned().unwrap_or_default())
}

fn size(given: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    context.charge_for(string(&given[0]).len());
    Ok(given[0].as_str().map_or_else(|| vector(&given[0]).len(), |string| string.chars().count()).into())
}

fn reverse(given: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    let mut elements = vector(&given[0]).into_vec();
    context.charge_for(elements.len());
    elements.reverse();
    Ok(elements.into())
}

fn cut(given: &[Value], part: fn(usize, usize) -> std::ops::Range<usize>) -> Value {
    let elements = vector(&given[0]);
    let part = part((number(&given[1]) as usize).min(elements.len()), elements.len());
    elements.slice(part).into()
}

/// A negative position counts from the end, and one that is out of range is the nearest end.
fn slice(given: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    let (text, elements) = (Text::of(&given[0]), vector(&given[0]));
    let length = text.as_ref().map_or(elements.len(), Text::characters);
    let [start, end] = [&given[1], &given[2]].map(|bound| {
        let bound = number(bound).trunc();
        length.min(if bound < 0.0 { bound + length as f64 } else { bound } as usize)
    });
    let Some(text) = text else { return Ok(elements.slice(start..end.max(start)).into()) };
    let (part, work) = text.slice(start..end.max(start));
    context.charge_for(work);
    Ok(part.into())
}

fn starts_with(given: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    context.charge_for(string(&given[1]).len());
    Ok(string(&given[0]).starts_with(string(&given[1])).into())
}

fn range(given: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    let (start, distance) = (number(&given[0]), number(&given[1]) - number(&given[0]));
    let count = distance.abs().ceil() as usize;
    check_count(count)?;
    context.charge_for(count);
    Ok((0..count).map(|step| Value::from(start + distance.signum() * step as f64)).collect::<Array>().into())
}

fn concat(parts: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    if parts[0].as_str().is_some() {
        check_length(parts.iter().map(|part| string(part).len()).sum())?;
        return Ok(charged(parts.iter().map(string).collect(), context));
    }
    let mut elements = vector(&parts[0]);
    parts[1..].iter().try_for_each(|part| append(&mut elements, vector(part), context))?;
    Ok(elements.into())
}

fn split(given: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    let (text, separator) = (string(&given[0]), string(&given[1]));
    let parts = text.split(separator).filter(|part| !(separator.is_empty() && part.is_empty()));
    check_count(parts.clone().count())?;
    context.charge_for(text.len());
    Ok(parts.map(Value::from).collect::<Array>().into())
}

fn join(given: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    let mut text = String::new();
    for (position, element) in vector(&given[0]).iter().enumerate() {
        let (separator, part) = (if position == 0 { "" } else { string(&given[1]) }, as_text(element)?);
        check_length(text.len() + separator.len() + part.len())?;
        context.charge_for(8);
        text.extend([separator, &part]);
    }
    Ok(charged(text, context))
}

fn fields(
    value: &Value,
    context: &mut Context,
    choose: for<'a> fn(&'a Value, &'a Value) -> &'a Value,
) -> Value {
    let fields = record(value);
    context.charge_for(fields.len());
    fields
        .iter()
        .map(|(key, field)| choose(key.as_value(), field_value(field)).clone())
        .collect::<Array>()
        .into()
}

fn merge(given: &mut [Value], context: &mut Context) -> Result<Value, Error> {
    let mut merged = record(&given[0]);
    overlay(&mut merged, &record(&given[1]), context);
    Ok(merged.into())
}
