//! The natives that instructions stand for, or that compiled code calls without naming them.

use std::mem::discriminant;

use crate::runtime::{Context, Handler};
use crate::value::{Array, Error, ErrorKind, Object, Value, View, equal, number, preview};
use crate::vm::natives::interface::top_level;
use crate::vm::{
    Call, Instruction, Interrupt, Intrinsic, Native, NativeResult, Primitive, Register, Relation, Shortcut,
};

const MANY: usize = Native::MANY;

const fn operator(name: &'static str, fewest: usize, run: fn(&mut Call) -> NativeResult) -> Native {
    Native::new(name, fewest, MANY, run).strict().pure()
}

const fn comparison(name: &'static str, relation: Relation) -> Native {
    operator(name, 1, compare).known_as(Intrinsic::Relation(relation))
}

/// Folds `combine` over any number of arguments.
macro_rules! arithmetic {
    ($name:literal, $fewest:literal, $unit:literal, $combine:path) => {
        operator($name, $fewest, |call| fold(call, $unit, $combine))
            .quick()
            .with_shortcut(Shortcut::Two($combine))
    };
}

pub(crate) static ADD: Native = arithmetic!("+", 0, 0, number::add).known_as(Intrinsic::Add);
pub(crate) static MULTIPLY: Native = arithmetic!("*", 0, 1, number::multiply).known_as(Intrinsic::Multiply);
pub(crate) static SUBTRACT: Native = arithmetic!("-", 1, 0, number::subtract).known_as(Intrinsic::Subtract);
pub(crate) static DIVIDE: Native = arithmetic!("/", 1, 1, number::divide).primitive(Primitive::Divide);
pub(crate) static MODULO: Native =
    Native { most: 2, ..arithmetic!("mod", 2, 0, number::modulo) }.known_as(Intrinsic::Modulo);
pub(crate) static INCREMENT: Native = Native { most: 1, ..operator("inc", 1, |call| step(call, 1)) }
    .quick()
    .with_shortcut(Shortcut::One(|x| number::add(x, &1i64.into())))
    .known_as(Intrinsic::Increment);
pub(crate) static DECREMENT: Native = Native { most: 1, ..operator("dec", 1, |call| step(call, -1)) }
    .quick()
    .with_shortcut(Shortcut::One(|x| number::subtract(x, &1i64.into())))
    .known_as(Intrinsic::Decrement);

pub(crate) static EQUAL: Native = Native { fewest: 0, ..comparison("=", Relation::Equal) };
pub(crate) static UNEQUAL: Native = Native { fewest: 0, ..comparison("/=", Relation::Unequal) };
pub(crate) static LESS: Native = comparison("<", Relation::Less);
pub(crate) static AT_MOST: Native = comparison("<=", Relation::AtMost);
pub(crate) static GREATER: Native = comparison(">", Relation::Greater);
pub(crate) static AT_LEAST: Native = comparison(">=", Relation::AtLeast);

pub(crate) static MAKE_ARRAY: Native =
    Native::new("[]", 0, MANY, |call| Ok(Array::take_from(call.arguments).into())).pure();
pub(crate) static MAKE_OBJECT: Native = Native::new("{}", 0, MANY, make_object).pure();
pub(crate) static RESOLVE: Native = Native::new("resolve", 1, 1, |call| call.resolved(0).cloned())
    .strict()
    .quick()
    .pure()
    .primitive(Primitive::Resolve);

pub(crate) static THROW: Native = Native::new("throw", 1, 1, throw);

/// Throws for a `case`, given the value that no pattern matches.
pub(crate) static NO_MATCH: Native = Native::new("case", 1, 1, |call| {
    let value = call.argument(0);
    let error = ErrorKind::NoMatch.because(format!("no pattern matches {}", value.describe()));
    Err(error.with("value", value.clone()).hint("end with the pattern `_` to match anything else").into())
})
.pure();

/// Throws for a `fn`, given the arguments, the `[fewest, most]` of each clause, and its name.
pub(crate) static NO_CLAUSE: Native = Native::new("fn", 3, 3, no_clause).pure();

/// Throws for a `(position $args)` that is not there, given the position and the arguments.
pub(crate) static NO_ARGUMENT: Native = Native::new("$args", 2, 2, |call| {
    let (position, given) = (call.integer(0)?, call.array(1)?);
    let why = format!(
        "the function needs {}, but was given {}",
        count_arguments(position as usize + 1),
        given.len()
    );
    Err(ErrorKind::NoKey.because(why).with("key", position).with("in", given.clone()).into())
})
.pure();

/// The first so many of the arguments before the last, which says how many.
pub(crate) static GIVEN_ARGUMENTS: Native = Native::new("$args", 1, MANY, |call| {
    let last = call.count() - 1;
    let count = (call.integer(last)? as usize).min(MAX_PADDING);
    Ok(call.arguments[..last]
        .iter()
        .cloned()
        .chain(std::iter::repeat(Value::Null))
        .take(count)
        .collect::<Array>()
        .into())
})
.pure();

/// Arguments that a function had no register for are reported as nulls, up to this many.
const MAX_PADDING: usize = 1 << 20;

pub(in crate::vm) fn of_relation(relation: Relation) -> &'static Native {
    match relation {
        Relation::Less => &LESS,
        Relation::Equal => &EQUAL,
        Relation::AtMost => &AT_MOST,
        Relation::Greater => &GREATER,
        Relation::Unequal => &UNEQUAL,
        Relation::AtLeast => &AT_LEAST,
    }
}

/// An operator's second operand.
pub(in crate::vm) enum Right {
    Register(Register),
    Immediate(i32),
    None,
}

/// The native that an instruction of arithmetic or comparison stands for, with its operands.
pub(in crate::vm) fn of_instruction(instruction: Instruction) -> Option<(&'static Native, Register, Right)> {
    use Instruction::{
        Add, AddInteger, Compare, Decrement, Increment, JumpUnless, JumpUnlessInteger, Modulo, ModuloInteger,
        Multiply, MultiplyInteger, Subtract, SubtractInteger,
    };
    Some(match instruction {
        Add { left, right, .. } => (&ADD, left, Right::Register(right)),
        Subtract { left, right, .. } => (&SUBTRACT, left, Right::Register(right)),
        Multiply { left, right, .. } => (&MULTIPLY, left, Right::Register(right)),
        Modulo { left, right, .. } => (&MODULO, left, Right::Register(right)),
        Increment { from, .. } => (&INCREMENT, from, Right::None),
        Decrement { from, .. } => (&DECREMENT, from, Right::None),
        AddInteger { left, right, .. } => (&ADD, left, Right::Immediate(right)),
        SubtractInteger { left, right, .. } => (&SUBTRACT, left, Right::Immediate(right)),
        MultiplyInteger { left, right, .. } => (&MULTIPLY, left, Right::Immediate(right)),
        ModuloInteger { left, right, .. } => (&MODULO, left, Right::Immediate(right)),
        Compare { relation, left, right, .. } | JumpUnless { relation, left, right, .. } => {
            (of_relation(relation), left, Right::Register(right))
        }
        JumpUnlessInteger { relation, left, right, .. } => {
            (of_relation(relation), left, Right::Immediate(right))
        }
        _ => return None,
    })
}

/// Folds the arguments from the left. `unit` is the left operand when there are fewer than two.
#[inline]
fn fold(call: &Call, unit: i64, combine: impl Fn(&Value, &Value) -> Option<Value>) -> NativeResult {
    call.wait_for_all()?;
    let first = usize::from(call.count() > 1);
    let mut total = if first == 1 {
        call.argument(0).as_double().map(|_| call.argument(0).clone()).ok_or_else(|| not_a_number(call, 0))?
    } else {
        Value::Integer(unit)
    };
    for position in first..call.count() {
        total = combine(&total, call.argument(position)).ok_or_else(|| not_a_number(call, position))?;
    }
    Ok(total)
}

fn step(call: &Call, by: i64) -> NativeResult {
    number::add(call.value(0)?, &by.into()).ok_or_else(|| not_a_number(call, 0).into())
}

#[cold]
fn not_a_number(call: &Call, position: usize) -> Error {
    // No position is given, because the compiler may have swapped the operands.
    let found = call.argument(position).describe();
    let error = ErrorKind::BadArgs.because(format!("`{}` expected a number, found {found}", call.name()));
    match call.argument(position).view() {
        View::String(_) if call.name() == "+" => {
            error.hint("`str` joins strings, and `to-number` reads a number from one")
        }
        _ => error,
    }
}

/// Whether two values are equal, if that shows without waiting or looking inside them.
#[inline]
pub(in crate::vm) fn equal_at_a_glance(left: &Value, right: &Value) -> Option<bool> {
    let by_length = |left: usize, right: usize| (left != right || left == 0).then_some(left == right);
    match (left.settled(), right.settled()) {
        (Value::Short(left), Value::Short(right)) => Some(left == right),
        (Value::Promise(_), _) | (_, Value::Promise(_)) => None,
        (other, constant @ (Value::Null | Value::True | Value::False)) => {
            Some(discriminant(other) == discriminant(constant))
        }
        (Value::Array(left), Value::Array(right)) => by_length(left.len(), right.len()),
        (Value::Object(left), Value::Object(right)) => by_length(left.len(), right.len()),
        (Value::Array(_) | Value::Object(_), _) | (_, Value::Array(_) | Value::Object(_)) => Some(false),
        (left, right) => Some(equal(left, right)),
    }
}

/// Whether each argument stands in the native's relation to the next. `/=` is the negation of `=`.
fn compare(call: &mut Call) -> NativeResult {
    call.wait_for_all()?;
    let Some(Intrinsic::Relation(relation)) = call.native.intrinsic else { return Ok(Value::Null) };
    let pairs = (1..call.count()).map(|position| (call.argument(position - 1), call.argument(position)));
    if let Relation::Equal | Relation::Unequal = relation {
        let differs = pairs.clone().any(|(left, right)| equal_at_a_glance(left, right) == Some(false));
        if !differs {
            call.resolve_all()?;
        }
        let all_equal = !differs && pairs.into_iter().all(|(left, right)| equal(left, right));
        return Ok((all_equal == (relation == Relation::Equal)).into());
    }
    let on_strings = call.argument(0).as_str().is_some();
    if !on_strings && call.argument(0).as_double().is_none() {
        return Err(call
            .expected(0, "a number or a string")
            .hint("`compare` orders values of any type")
            .into());
    }
    for position in 1..call.count() {
        if on_strings { call.string(position).map(drop)? } else { call.number(position).map(drop)? }
    }
    let order = |left: &Value, right: &Value| {
        if on_strings { Some(left.as_str().cmp(&right.as_str())) } else { number::order(left, right) }
    };
    Ok(pairs
        .into_iter()
        .all(|(left, right)| order(left, right).is_some_and(|ordering| relation.holds_in(ordering)))
        .into())
}

fn make_object(call: &mut Call) -> NativeResult {
    if !call.count().is_multiple_of(2) {
        let why = format!(
            "`{{}}` expected keys and values in pairs, but was given {}",
            count_arguments(call.count())
        );
        return Err(ErrorKind::BadArgs.because(why).into());
    }
    call.wait_for_each(call.arguments.iter().step_by(2))?;
    let entry = |position| Ok((call.text(position)?, call.argument(position + 1).clone()));
    Ok((0..call.count()).step_by(2).map(entry).collect::<NativeResult<Object>>()?.into())
}

/// What calling the resolved number or string `key` with `container` gives.
pub(crate) fn index(key: &Value, container: &Value) -> NativeResult {
    let container = top_level(container)?;
    let found = match (key.view(), container.view()) {
        (View::Integer(position), View::Array(array)) => {
            crate::vm::interpreter::element(array, position).cloned()
        }
        (View::String(name), View::Object(object)) => object.get_str(name).cloned(),
        (View::String(name), _) => container.to_object().and_then(|object| object.get_str(name).cloned()),
        _ => None,
    };
    found.ok_or_else(|| bad_index(key, container).into())
}

#[cold]
fn bad_index(key: &Value, container: &Value) -> Error {
    let (shown, whole) = (preview(key), container.describe());
    let no_key =
        |why: String| ErrorKind::NoKey.because(why).with("key", key.clone()).with("in", container.clone());
    match (key.view(), container.view()) {
        (View::Double(double), _) if double.fract() != 0.0 => {
            ErrorKind::BadArgs.because(format!("an index must be a whole number or a string, found {shown}"))
        }
        (View::String(_), View::Array(_)) => {
            no_key(format!("{whole} has no key {shown}")).hint("the indexes of an array are numbers")
        }
        (_, View::Array(array)) => {
            no_key(format!("{whole} has no index {shown}: its length is {}", array.len()))
        }
        (View::String(_), _) if container.to_object().is_some() => {
            no_key(format!("{whole} has no key {shown}")).hint("`get-or` gives a default for a missing key")
        }
        _ if container.to_object().is_some() => {
            no_key(format!("{whole} has no index {shown}")).hint("the keys of an object are strings")
        }
        _ => ErrorKind::BadArgs
            .because(format!("the index {shown} expected an array or an object, found {whole}"))
            .hint(brackets_hint(key)),
    }
}

pub(in crate::vm) fn brackets_hint(callee: &Value) -> String {
    // Any other value would have to be written differently in the two examples.
    let first = if let View::Integer(number) = callee.view() { number } else { 1 };
    format!(
        "an array in code is a call, in square brackets too; for an array of data, quote it, as in '[{first} …], or build it with ([] {first} …)"
    )
}

/// A handler is called at once, like any function. A trap is about to cancel the fibers that are still
/// computing parts of the error, so that throw waits for them.
fn throw(call: &mut Call) -> NativeResult {
    if let Handler::Trap(_) = Context::current().handler()
        && let Err(wait @ Interrupt::Need(_)) = call.resolved(0)
    {
        return Err(wait);
    }
    Err(Interrupt::Throw(call.take(0)))
}

fn no_clause(call: &mut Call) -> NativeResult {
    let name =
        call.argument(2).as_str().map_or_else(|| "this function".to_owned(), |name| format!("`{name}`"));
    let bound = |clause: &Value, position| Some(clause.as_array()?.get(position)?.as_integer()? as usize);
    let arity = |clause| (bound(clause, 0).unwrap_or(0), bound(clause, 1).unwrap_or(MANY));
    let arities: Vec<_> = call.array(1)?.iter().map(arity).collect();
    let given = call.array(0)?.len();
    let count_fits = arities.iter().any(|(fewest, most)| (*fewest..=*most).contains(&given));
    let why = if count_fits {
        format!("no clause of {name} matches the arguments {}", preview(call.argument(0)))
    } else {
        format!("{name} takes {}, but was given {given}", describe_arities(arities))
    };
    let error = ErrorKind::BadArgs.because(why);
    let ends_like_call =
        |clause: &Value| clause.as_array().and_then(|parts| parts.get(2)).is_some_and(Value::is_truthy);
    let is_suspect = !count_fits && call.array(1)?.iter().any(ends_like_call);
    Err(if is_suspect { error.hint(ONE_BODY_HINT) } else { error }.into())
}

pub(crate) const ONE_BODY_HINT: &str = "all that comes before a function's last form is patterns, one for each \
    argument: write (fn a b body), and for several steps make the body a `seq`";

/// "1 argument", "2 arguments".
pub(crate) fn count_arguments(count: usize) -> String {
    format!("{count} argument{}", if count == 1 { "" } else { "s" })
}

/// Those of a function's clauses, without any that another covers.
pub(crate) fn describe_arities(mut arities: Vec<(usize, usize)>) -> String {
    arities.sort_unstable_by_key(|(fewest, most)| (*fewest, std::cmp::Reverse(*most)));
    arities.dedup_by(|(_, most), (_, covered)| most <= covered);
    arities.into_iter().map(|(fewest, most)| describe_arity(fewest, most)).collect::<Vec<_>>().join(" or ")
}

pub(crate) fn describe_arity(fewest: usize, most: usize) -> String {
    match most {
        MANY => format!("at least {}", count_arguments(fewest)),
        _ if fewest == most => count_arguments(most),
        _ => format!("{fewest} to {most} arguments"),
    }
}
