//! Intrinsic functions that take many steps, because they call a function or their work has no small bound.

use std::vec::IntoIter;

use super::data::{NIL, is_nil, list, truth};
use super::functions::operate;
use super::intrinsics::Function;
use super::machine::{Callee, Frame, Machine, Next};
use super::number::Operator;
use super::order::{Strangers, compare};
use super::print::Printer;
use super::throw;
use crate::guest::evaluator::{Context, Environment, Stop};
use crate::library::{self, Entry};
use crate::value::{Object, Text, Value};

pub(super) enum Job {
    /// `map`, `filter`, `for`, or the keys for `unique`. `kept` is for the items before `next`.
    Each {
        function: Function,
        callee: Callee,
        items: Vec<Value>,
        next: usize,
        kept: Vec<Value>,
    },
    Fold {
        callee: Callee,
        first: Value,
        items: IntoIter<Value>,
    },
    Arithmetic {
        operator: Operator,
        total: Value,
        operands: IntoIter<Value>,
    },
    Range {
        numbers: Vec<Value>,
        count: usize,
        step: Value,
    },
    Sort(Merge, Option<Callee>),
    /// Joins values as text, for `join`, `print` and the like.
    Write {
        function: Function,
        printer: Printer,
        separator: Text,
        values: IntoIter<Value>,
    },
}

/// What a job does next.
enum Progress {
    Done(Value),
    /// It has put so many arguments on the stack of values.
    Call(Callee, usize),
    /// It goes on with this answer.
    Pause(Value),
}

impl Machine {
    /// `answer` is none at first, and then the value of the last call.
    pub(super) fn advance_job(
        &mut self,
        mut job: Box<Job>,
        answer: Option<Value>,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        let next = match job.advance(answer, &mut self.values, &environment, context)? {
            Progress::Done(value) => return Ok(Next::Return(value)),
            Progress::Call(callee, count) => {
                Next::Call(callee, self.values.len() - count, environment.clone())
            }
            Progress::Pause(answer) => Next::Return(answer),
        };
        self.push(Frame::Job(job, environment));
        Ok(next)
    }
}

impl Job {
    fn advance(
        &mut self,
        answer: Option<Value>,
        stack: &mut Vec<Value>,
        environment: &Environment,
        context: &mut Context,
    ) -> Result<Progress, Stop> {
        let take = |values: &mut Vec<Value>| list(std::mem::take(values).into());
        Ok(match self {
            Job::Each { function, callee, items, next, kept } => {
                match (*function, answer) {
                    (Function::Map | Function::Unique, Some(answer)) => kept.push(answer),
                    (Function::Filter, Some(answer)) if !is_nil(&answer) => {
                        kept.push(items[*next - 1].take())
                    }
                    _ => {}
                }
                match items.get(*next) {
                    Some(item) => {
                        *next += 1;
                        stack.push(item.clone());
                        Progress::Call(callee.clone(), 1)
                    }
                    None if *function == Function::Unique => {
                        Progress::Done(unique(items, Some(kept), context))
                    }
                    None => Progress::Done(take(kept)),
                }
            }
            Job::Fold { callee, first, items } => {
                let total = answer.unwrap_or_else(|| first.take());
                let Some(item) = items.next() else { return Ok(Progress::Done(total)) };
                stack.extend([total, item]);
                Progress::Call(callee.clone(), 2)
            }
            Job::Arithmetic { operator, total, operands } => {
                if let Some(operand) = operands.next() {
                    *total = operate(*operator, total, &operand, environment, context)?;
                }
                if operands.len() == 0 { Progress::Done(total.take()) } else { Progress::Pause(NIL) }
            }
            Job::Range { numbers, count, step } => match numbers.last() {
                Some(last) if numbers.len() < *count => {
                    numbers.push(operate(Operator::Add, last, step, environment, context)?);
                    Progress::Pause(NIL)
                }
                _ => Progress::Done(take(numbers)),
            },
            Job::Sort(merge, less) => {
                if let Some(answer) = answer {
                    merge.take(!is_nil(&answer));
                }
                match (merge.question(), less) {
                    (None, _) => Progress::Done(take(&mut merge.source)),
                    (Some([later, earlier]), None) => {
                        Progress::Pause(truth(compare(later, earlier, Strangers::Tie, context).is_lt()))
                    }
                    (Some(pair), Some(less)) => {
                        stack.extend(pair.map(Value::clone));
                        Progress::Call(less.clone(), 2)
                    }
                }
            }
            Job::Write { function, printer, separator, values } => {
                let before = printer.text.len() + printer.work;
                if printer.is_busy() {
                    printer.advance().map_err(throw)?;
                } else if let Some(value) = values.next() {
                    printer.push(if answer.is_some() { separator.as_str() } else { "" }).map_err(throw)?;
                    printer.begin_plainly(value).map_err(throw)?;
                }
                context.charge_for(printer.text.len() + printer.work - before);
                if printer.is_busy() || values.len() > 0 {
                    return Ok(Progress::Pause(NIL));
                }
                Progress::Done(deliver_text(*function, std::mem::take(&mut printer.text).into())?)
            }
        })
    }
}

fn deliver_text(function: Function, text: Value) -> Result<Value, Stop> {
    match function {
        Function::Print => {
            let Some(Entry::Constant(function)) = library::find("print!") else {
                unreachable!("it is a native")
            };
            Err(Stop::Call { function, arguments: [text].into_iter().collect() })
        }
        Function::Abort => Err(Stop::Throw(
            Object::from_iter([("err".into(), "Aborted".into()), ("why".into(), text)]).into(),
        )),
        _ => Ok(text),
    }
}

/// An item for each different key, where the key first appears: the last such item if there are `keys`, and
/// the first if the items are their own.
pub(super) fn unique(items: &[Value], keys: Option<&[Value]>, context: &mut Context) -> Value {
    let (keeps_last, keys) = (keys.is_some(), keys.unwrap_or(items));
    let mut order =
        |left: &usize, right: &usize| compare(&keys[*left], &keys[*right], Strangers::Differ, context);
    let mut positions: Vec<_> = (0..items.len()).collect();
    positions.sort_by(&mut order);
    let groups = positions.chunk_by(|left, right| order(left, right).is_eq());
    let mut chosen: Vec<_> =
        groups.map(|group| (group[0], group[if keeps_last { group.len() - 1 } else { 0 }])).collect();
    chosen.sort_unstable();
    context.charge_for(items.len() * 16);
    list(chosen.into_iter().map(|(_, position)| items[position].clone()).collect())
}

/// A stable merge sort that stops at each comparison. It merges runs of `width` from `source` into `target`.
#[derive(Default)]
pub(super) struct Merge {
    source: Vec<Value>,
    target: Vec<Value>,
    width: usize,
    /// What is left of the two runs.
    earlier: std::ops::Range<usize>,
    later: std::ops::Range<usize>,
}

impl Merge {
    pub(super) fn new(source: Vec<Value>) -> Merge {
        Merge { source, width: 1, ..Merge::default() }
    }

    /// Two items, to be told whether the first is less. Once there are none, `source` is in order.
    fn question(&mut self) -> Option<[&Value; 2]> {
        let length = self.source.len();
        while self.earlier.is_empty() || self.later.is_empty() {
            let left_over = self.earlier.clone().chain(self.later.clone());
            self.target.extend(left_over.map(|position| self.source[position].take()));
            if self.target.len() == length {
                (self.source, self.width) = (std::mem::take(&mut self.target), self.width * 2);
            }
            if self.width >= length {
                return None;
            }
            let [start, middle, end] =
                [0, 1, 2].map(|runs| (self.target.len() + runs * self.width).min(length));
            (self.earlier, self.later) = (start..middle, middle..end);
        }
        Some([&self.source[self.later.start], &self.source[self.earlier.start]])
    }

    fn take(&mut self, is_less: bool) {
        let run = if is_less { &mut self.later } else { &mut self.earlier };
        self.target.extend(run.next().map(|position| self.source[position].take()));
    }
}
