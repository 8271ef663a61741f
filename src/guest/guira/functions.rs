//! The intrinsic functions.

use std::borrow::Cow;
use std::cmp::Ordering;

use dashu_int::IBig;

use super::data::{Closure, Kind, NIL, Partial, end_with, is_nil, join, list, parts, truth};
use super::intrinsics::{Function, Intrinsic};
use super::jobs::{Job, Merge, unique};
use super::machine::{Callee, FIRST_PRECISION, Machine, Next, PRECISION};
use super::number::{MAX_PRECISION, Number, Operator, division_by_zero};
use super::order::{Strangers, compare};
use super::print::{Printer, Style};
use super::{power, reader, throw};
use crate::guest::evaluator::{Context, Environment, Stop, held, hold};
use crate::value::{Array, ErrorKind, MAX_ARRAY_LENGTH, Place, Text, Value, memory};

/// What calling an intrinsic function comes to.
enum Outcome {
    Value(Value),
    Job(Box<Job>),
    Evaluate(Value),
    Apply(Callee, Vec<Value>),
}

impl From<Job> for Outcome {
    fn from(job: Job) -> Outcome {
        Outcome::Job(Box::new(job))
    }
}

/// One call, with as many arguments as the function takes.
struct Call<'a> {
    function: Function,
    arguments: &'a mut [Value],
    environment: &'a Environment,
    context: &'a mut Context,
}

impl Machine {
    pub(super) fn call_function(
        &mut self,
        function: Function,
        first: usize,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        let outcome =
            Call { function, arguments: &mut self.values[first..], environment: &environment, context }
                .make();
        self.values.truncate(first);
        match outcome? {
            Outcome::Value(value) => Ok(Next::Return(value)),
            Outcome::Job(job) => self.advance_job(job, None, environment, context),
            Outcome::Evaluate(expression) => Ok(Next::Evaluate(expression, environment)),
            Outcome::Apply(callee, arguments) => {
                self.values.extend(arguments);
                Ok(Next::Call(callee, first, environment))
            }
        }
    }
}

/// Refuses a list that would be too long, before it is made.
pub(super) fn check_count(count: usize) -> Result<(), Stop> {
    if count > MAX_ARRAY_LENGTH {
        let why = format!("a list may have at most {MAX_ARRAY_LENGTH} items");
        return Err(throw(ErrorKind::LimitExceeded.because(why)));
    }
    memory::check_fits(count * size_of::<Value>()).map_err(throw)
}

/// The precision, and a charge for rounding to it.
fn precision(environment: &Environment, context: &mut Context) -> i64 {
    let places =
        environment.get(PRECISION, context).and_then(|places| places.as_integer()).unwrap_or(FIRST_PRECISION);
    context.charge_for(places as usize);
    places
}

/// Both operands are numbers.
pub(super) fn operate(
    operator: Operator,
    left: &Value,
    right: &Value,
    environment: &Environment,
    context: &mut Context,
) -> Result<Value, Stop> {
    if let (Value::Integer(left), Value::Integer(right)) = (left, right)
        && let Some(small) = operator.on_small(*left, *right)
    {
        return Ok(small.into());
    }
    let (left, right) = Number::of(left).zip(Number::of(right)).expect("the caller has looked");
    context.charge_for(32 + left.cost_with(&right));
    left.operate(operator, &right, precision(environment, context)).map(Value::from).map_err(throw)
}

impl Call<'_> {
    fn make(&mut self) -> Result<Outcome, Stop> {
        use Function::*;
        let kind = |call: &Call| Kind::of(&call.arguments[0]);
        let is_exact = |call: &Call| Number::of(&call.arguments[0]).map(|number| number.is_exact());
        Ok(Outcome::Value(match self.function {
            Add => return self.arithmetic(Operator::Add),
            Subtract => return self.arithmetic(Operator::Subtract),
            Multiply => return self.arithmetic(Operator::Multiply),
            Divide => return self.arithmetic(Operator::Divide),
            Remainder => self.remainder()?,
            Power => self.power()?,
            Round => self.round()?,
            Absolute => self.charged(self.number(0)?.absolute()),
            IsEven | IsOdd => truth((self.integer(0)? % 2i8 == 0) == (self.function == IsEven)),
            Numerator | Denominator => self.part_of_ratio()?,
            ToExact | ToInexact => self.change_exactness()?,
            MaxPrecision => self.set_precision()?,
            Equal => truth(self.all_neighbours(Strangers::Differ, Ordering::is_eq)),
            Unequal => truth(!self.all_neighbours(Strangers::Differ, Ordering::is_eq)),
            Less => truth(self.all_neighbours(Strangers::Tie, Ordering::is_lt)),
            Greater => truth(self.all_neighbours(Strangers::Tie, Ordering::is_gt)),
            AtMost => truth(self.all_neighbours(Strangers::Tie, Ordering::is_le)),
            AtLeast => truth(self.all_neighbours(Strangers::Tie, Ordering::is_ge)),
            Not | IsNil => truth(is_nil(&self.arguments[0])),
            IsNumber => truth(kind(self) == Kind::Number),
            IsExact => truth(is_exact(self) == Some(true)),
            IsInexact => truth(is_exact(self) == Some(false)),
            IsSymbol => truth(kind(self) == Kind::Symbol),
            IsString => truth(kind(self) == Kind::String),
            IsProcedure => truth(kind(self).is_function()),
            IsForm => truth(kind(self).is_form()),
            IsList => truth(kind(self) == Kind::Pair),
            IsAtom => truth(kind(self) != Kind::Pair),
            IsProper => truth(is_nil(self.pair(0)?.1)),
            IsImproper => truth(!is_nil(self.pair(0)?.1)),
            Pair => self.prepend()?,
            Head => self.pair(0)?.0.get(0).cloned().unwrap_or(NIL),
            Tail => match self.pair(0)? {
                (items, end) if items.len() == 1 => end.clone(),
                (items, end) => end_with(items.clone().slice(1..items.len()), end.clone()),
            },
            Last => match self.pair(0)? {
                (items, Value::Null) => items.get(items.len() - 1).cloned().unwrap_or(NIL),
                (_, end) => end.clone(),
            },
            List => Array::take_from(self.arguments).into(),
            Length => match parts(&self.arguments[0]) {
                Some((items, _)) => items.len().into(),
                None if is_nil(&self.arguments[0]) => Value::Integer(0),
                None => return Err(self.expected(0, "a list")),
            },
            Reverse => list(self.items(0)?.into_iter().rev().collect()),
            Append => self.append()?,
            Range => return self.range(),
            Map | Filter | For | Fold => return self.traverse(),
            Sort => return Ok(Job::Sort(Merge::new(self.items(0)?), self.optional_function(1)?).into()),
            Unique => match (self.items(0)?, self.optional_function(1)?) {
                (items, None) => unique(&items, None, self.context),
                (items, Some(callee)) => return Ok(self.each(callee, items)),
            },
            Concatenate => {
                (0..self.arguments.len()).try_for_each(|position| self.string(position).map(drop))?;
                return Ok(self.write(self.arguments.to_vec(), "".into()));
            }
            StringLength => self.string(0)?.characters().into(),
            Slice => self.slice()?,
            Split => self.split()?,
            Join => {
                let items = self.items(0)?;
                return Ok(self.write(items, self.string(1)?));
            }
            ToString | Print | Abort => return Ok(self.write(self.arguments.to_vec(), " ".into())),
            ToSymbol => self.parse_one(Kind::Symbol)?,
            ToNumber => self.parse_one(Kind::Number)?,
            ToList => self.parse()?,
            Eval => return Ok(Outcome::Evaluate(self.arguments[0].take())),
            Apply => return Ok(Outcome::Apply(Callee::of(self.arguments[0].take())?, self.items(1)?)),
            Args => self.closure()?.parameter_list(),
            Body => self.closure()?.body.clone(),
        }))
    }

    #[cold]
    fn expected(&self, position: usize, wanted: &str) -> Stop {
        Intrinsic::Function(self.function).expected(wanted, &self.arguments[position])
    }

    fn number(&self, position: usize) -> Result<Cow<'_, Number>, Stop> {
        Number::of(&self.arguments[position]).ok_or_else(|| self.expected(position, "a number"))
    }

    fn integer(&mut self, position: usize) -> Result<IBig, Stop> {
        let Some(Number::Integer(integer)) = Number::of(&self.arguments[position]).map(Cow::into_owned)
        else {
            return Err(self.expected(position, "an integer"));
        };
        self.context.charge_for(integer.as_sign_words().1.len());
        Ok(integer)
    }

    /// An integer from 0 to `most`.
    fn index(&self, position: usize, most: usize) -> Result<usize, Stop> {
        let index = self.arguments[position].as_integer().and_then(|index| usize::try_from(index).ok());
        index
            .filter(|index| *index <= most)
            .ok_or_else(|| self.expected(position, &format!("an integer from 0 to {most}")))
    }

    fn string(&self, position: usize) -> Result<Text, Stop> {
        let value = &self.arguments[position];
        Text::of(value)
            .filter(|_| Kind::of(value) == Kind::String)
            .ok_or_else(|| self.expected(position, "a string"))
    }

    fn pair(&self, position: usize) -> Result<(&Array, &Value), Stop> {
        parts(&self.arguments[position]).ok_or_else(|| self.expected(position, "a pair"))
    }

    /// None for nil.
    fn proper(&self, position: usize) -> Result<Option<&Array>, Stop> {
        match &self.arguments[position] {
            Value::Null => Ok(None),
            Value::Array(items) => Ok(Some(items)),
            _ => Err(self.expected(position, "a proper list")),
        }
    }

    fn items(&mut self, position: usize) -> Result<Vec<Value>, Stop> {
        let items = self.proper(position)?.map(Array::to_vec).unwrap_or_default();
        self.context.charge_for(items.len());
        Ok(items)
    }

    fn function(&self, position: usize) -> Result<Callee, Stop> {
        match Kind::of(&self.arguments[position]).is_function() {
            true => Callee::of(self.arguments[position].clone()),
            false => Err(self.expected(position, "a function")),
        }
    }

    fn optional_function(&self, position: usize) -> Result<Option<Callee>, Stop> {
        (position < self.arguments.len()).then(|| self.function(position)).transpose()
    }

    fn closure(&self) -> Result<&Closure, Stop> {
        held(&self.arguments[0]).ok_or_else(|| self.expected(0, "a function or a form that the program made"))
    }

    #[inline]
    fn arithmetic(&mut self, operator: Operator) -> Result<Outcome, Stop> {
        if let Some(position) = self.arguments.iter().position(|value| Kind::of(value) != Kind::Number) {
            return Err(self.expected(position, "a number"));
        }
        let (left, right) = match &*self.arguments {
            [left, right] => (left, right),
            [only] if operator == Operator::Divide => (&Value::Integer(1), only),
            _ => {
                let (total, operands) = (self.arguments[0].take(), self.arguments[1..].to_vec());
                return Ok(Job::Arithmetic { operator, total, operands: operands.into_iter() }.into());
            }
        };
        operate(operator, left, right, self.environment, self.context).map(Outcome::Value)
    }

    fn remainder(&mut self) -> Result<Value, Stop> {
        let (dividend, divisor) = (self.integer(0)?, self.integer(1)?);
        if divisor.is_zero() {
            return Err(throw(division_by_zero()));
        }
        self.context.charge_for(self.number(0)?.cost_with(&*self.number(1)?));
        let left = dividend % &divisor;
        Ok(Number::Integer(if left.is_zero() || left.sign() == divisor.sign() {
            left
        } else {
            left + divisor
        })
        .into())
    }

    /// `result`, with a charge for its size and those of the arguments.
    fn charged(&mut self, result: Number) -> Value {
        let operands = self.arguments.iter().filter_map(Number::of);
        let cost: usize = operands.map(|operand| operand.cost_with(&operand)).sum();
        self.context.charge_for(cost + result.cost_with(&result));
        result.into()
    }

    fn power(&mut self) -> Result<Value, Stop> {
        let result = power::power(&*self.number(0)?, &*self.number(1)?).map_err(throw)?;
        self.context.charge_for(if result.is_exact() { 0 } else { power::COST });
        Ok(self.charged(result))
    }

    fn round(&mut self) -> Result<Value, Stop> {
        let places = (self.arguments.len() > 1).then(|| self.index(1, MAX_PRECISION as usize)).transpose()?;
        let result = self.number(0)?.round(places.map(|places| places as i64)).map_err(throw)?;
        Ok(self.charged(result))
    }

    fn part_of_ratio(&mut self) -> Result<Value, Stop> {
        let number = Number::of(&self.arguments[0]).filter(|number| number.is_exact());
        let (above, below) = number.ok_or_else(|| self.expected(0, "an exact number"))?.fraction();
        self.context.charge_for(above.as_sign_words().1.len() + below.as_words().len());
        Ok(Number::Integer(if self.function == Function::Numerator { above } else { below.into() }).into())
    }

    fn change_exactness(&mut self) -> Result<Value, Stop> {
        let value = match Kind::of(&self.arguments[0]) {
            Kind::Number => self.arguments[0].take(),
            Kind::String => self.parse_one(Kind::Number)?,
            _ => return Err(self.expected(0, "a number or a string")),
        };
        let Some(number) = Number::of(&value) else { return Ok(NIL) };
        self.context.charge_for(number.cost_with(&number));
        let places = precision(self.environment, self.context);
        let changed = match self.function {
            Function::ToExact => number.to_exact(places),
            _ => number.to_inexact(places).checked().map(Number::Decimal),
        };
        changed.map(Value::from).map_err(throw)
    }

    fn set_precision(&mut self) -> Result<Value, Stop> {
        if self.integer(0)? > MAX_PRECISION.into() {
            let why = format!("the precision may be at most {MAX_PRECISION} places");
            return Err(throw(ErrorKind::LimitExceeded.because(why)));
        }
        let places = self.index(0, MAX_PRECISION as usize)?;
        if let Some(scope) = self.environment.scope_of(PRECISION, self.context) {
            scope.define(PRECISION.into(), places.into(), self.context);
        }
        Ok(NIL)
    }

    #[inline]
    fn all_neighbours(&mut self, strangers: Strangers, holds: impl Fn(Ordering) -> bool) -> bool {
        self.arguments.windows(2).all(|pair| holds(compare(&pair[0], &pair[1], strangers, self.context)))
    }

    fn prepend(&mut self) -> Result<Value, Stop> {
        let (head, tail) = (self.arguments[0].take(), self.arguments[1].take());
        let (mut items, end) = match tail {
            Value::Array(items) => (items, NIL),
            _ => parts(&tail)
                .map_or_else(|| (Array::new(), tail.clone()), |(items, end)| (items.clone(), end.clone())),
        };
        check_count(items.len() + 1)?;
        items.push_front(head);
        Ok(end_with(items, end))
    }

    fn append(&mut self) -> Result<Value, Stop> {
        let last = self.arguments.len() - 1;
        let mut count = if is_nil(&self.arguments[last]) { 0 } else { self.pair(last)?.0.len() };
        for position in 0..last {
            count += self.proper(position)?.map_or(0, Array::len);
        }
        check_count(count)?;
        self.context.charge_for(count);
        let mut front = Array::new();
        for argument in &mut self.arguments[..last] {
            if let Value::Array(items) = argument.take() {
                front.append(items);
            }
        }
        Ok(join(front, self.arguments[last].take()))
    }

    fn range(&mut self) -> Result<Outcome, Stop> {
        let count = self.integer(0)?;
        if count < IBig::ZERO {
            return Err(self.expected(0, "a count that is not negative"));
        }
        let count = usize::try_from(count).unwrap_or(usize::MAX);
        check_count(count)?;
        (1..self.arguments.len()).try_for_each(|position| self.number(position).map(drop))?;
        let given =
            |position, default| self.arguments.get(position).cloned().unwrap_or(Value::Integer(default));
        Ok(Job::Range { numbers: vec![given(1, 0); count.min(1)], count, step: given(2, 1) }.into())
    }

    fn traverse(&mut self) -> Result<Outcome, Stop> {
        let (callee, intrinsic) = (self.function(0)?, Intrinsic::Function(self.function));
        if self.arguments.len() < intrinsic.entry().most {
            return Ok(Outcome::Value(hold(Partial { intrinsic, arguments: self.arguments.to_vec() })));
        }
        let items = self.items(self.arguments.len() - 1)?;
        Ok(match self.function {
            Function::Fold => {
                Job::Fold { callee, first: self.arguments[1].take(), items: items.into_iter() }.into()
            }
            _ => self.each(callee, items),
        })
    }

    fn each(&self, callee: Callee, items: Vec<Value>) -> Outcome {
        Job::Each { function: self.function, callee, items, next: 0, kept: Vec::new() }.into()
    }

    fn write(&self, values: Vec<Value>, separator: Text) -> Outcome {
        let printer = Printer::new(Style::Notation);
        Job::Write { function: self.function, printer, separator, values: values.into_iter() }.into()
    }

    fn slice(&mut self) -> Result<Value, Stop> {
        let text = self.string(0)?;
        let (from, to) = (self.index(1, text.characters())?, self.index(2, text.characters())?);
        let (piece, work) = text.slice(from..to.max(from));
        self.context.charge_for(work);
        Ok(piece.into())
    }

    fn split(&mut self) -> Result<Value, Stop> {
        let (text, separator) = (self.string(0)?, self.string(1)?);
        if separator.as_str().is_empty() {
            return Err(self.expected(1, "a separator that is not empty"));
        }
        let pieces = text.as_str().split(separator.as_str());
        check_count(pieces.clone().count())?;
        self.context.charge_for(text.as_str().len());
        Ok(list(pieces.map(Value::from).collect()))
    }

    /// The list of the forms in the first argument, or nil.
    fn parse(&mut self) -> Result<Value, Stop> {
        let mut work = 0;
        let forms = reader::read(self.string(0)?.as_str(), &|_| Place::NONE, &mut work);
        self.context.charge_for(work);
        match forms {
            Err(mistake) if mistake.is_limit => Err(throw(ErrorKind::LimitExceeded.because(mistake.why))),
            _ => Ok(forms.unwrap_or(NIL)),
        }
    }

    fn parse_one(&mut self, kind: Kind) -> Result<Value, Stop> {
        let forms = self.parse()?;
        let only = forms.as_array().filter(|forms| forms.len() == 1).and_then(|forms| forms.get(0));
        Ok(only.filter(|form| Kind::of(form) == kind).cloned().unwrap_or(NIL))
    }
}
