//! The special forms, which get their operands as they are written.

use std::ops::ControlFlow;

use super::builtins::{Arguments, Builtin, expected};
use super::keys::{Operands, normalize};
use super::machine::{Frame, Machine, Next, look_up};
use super::objects::{Callee, Captured, Closure};
use super::raise;
use crate::guest::evaluator::{Context, Environment, Stop, hold};
use crate::value::{Array, Object, Text, Value};

#[derive(Clone, Copy)]
pub(super) enum Form {
    Quote,
    Do,
    Array,
    Map,
    Let,
    Ref,
    If,
    Cond,
    Assert,
    Closure { is_macro: bool },
    Apply,
    Environment,
}

#[derive(Clone, Copy)]
pub(super) enum Connective {
    And,
    Or,
    Xor { has_true: bool },
}

/// A special form that waits for the value of one of its parts.
pub(super) enum Pending {
    /// The steps that are left.
    Do(Operands, Environment),
    Map(Box<Mapping>, Text),
    LetName {
        expression: Value,
        environment: Environment,
    },
    RefName(Environment),
    IfTest {
        then: Value,
        otherwise: Value,
        environment: Environment,
    },
    CondTest {
        clauses: Array,
        position: usize,
        child: Environment,
        environment: Environment,
    },
    Connective(Connective, Operands, Environment),
    /// The expression as written.
    Assert(Value),
    ApplyCallee {
        arguments: Value,
        environment: Environment,
    },
    ApplyArguments {
        callee: Value,
        environment: Environment,
    },
}

pub(super) struct Mapping {
    pairs: std::vec::IntoIter<(Text, Value)>,
    result: Object,
    environment: Environment,
}

fn condition(value: &Value, error: &str) -> Result<bool, Stop> {
    match value {
        Value::True => Ok(true),
        Value::False => Ok(false),
        _ => Err(raise(error, [value])),
    }
}

fn literal_array(operand: Value, refuse: impl FnOnce(&Value) -> Stop) -> Result<Array, Stop> {
    if let Value::Array(array) = operand { Ok(array) } else { Err(refuse(&operand)) }
}

/// A literal array whose elements are all as `wanted` says.
fn array_of(
    builtin: &Builtin,
    operand: Value,
    wanted: &str,
    fits: fn(&Value) -> bool,
    context: &mut Context,
) -> Result<Array, Stop> {
    let array = literal_array(operand, |found| builtin.expected(wanted, found))?;
    context.charge_for(array.len());
    if array.iter().all(fits) { Ok(array) } else { Err(builtin.expected(wanted, &array.into())) }
}

fn name_of(value: Value, form: &str) -> Result<Text, Stop> {
    Text::try_from(value).map_err(|found| expected(form, "a string as the name", &found))
}

fn part_of_clause(clauses: &Array, position: usize, part: usize) -> Option<Value> {
    clauses.get(position)?.as_array()?.get(part).cloned()
}

impl Machine {
    #[inline]
    fn wait_in(&mut self, pending: Pending, expression: Value, environment: Environment) -> Next {
        self.wait(Frame::Form(pending), expression, environment)
    }

    pub(super) fn begin_form(
        &mut self,
        form: Form,
        builtin: &Builtin,
        operands: Arguments,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        let [first, second, third] = operands;
        let (first, second) = (first.unwrap_or_default(), second.unwrap_or_default());
        Ok(match form {
            Form::Quote => Next::Return(first),
            Form::Do => {
                let steps = literal_array(first, |found| raise("invalid-do", [found]))?;
                self.sequence(Operands::by_position(steps, 0), environment.into_child())
            }
            Form::Array => {
                let elements = literal_array(first, |found| raise("invalid-array", [found]))?;
                self.gather_array(elements, environment, context)?
            }
            Form::Map => {
                let map = first.as_object().ok_or_else(|| raise("invalid-map", [&first]))?;
                let pairs: Vec<_> = map.iter().map(|(key, value)| (key.clone(), value.clone())).collect();
                self.next_pair(Box::new(Mapping {
                    pairs: pairs.into_iter(),
                    result: Object::new(),
                    environment,
                }))?
            }
            Form::Let => self.wait_in(
                Pending::LetName { expression: second, environment: environment.clone() },
                first,
                environment,
            ),
            Form::Ref => self.wait_in(Pending::RefName(environment.clone()), first, environment),
            Form::If => {
                let (child, otherwise) = (environment.into_child(), third.unwrap_or_default());
                self.wait_in(
                    Pending::IfTest { then: second, otherwise, environment: child.clone() },
                    first,
                    child,
                )
            }
            Form::Cond => {
                let is_clause = |clause: &Value| clause.as_array().is_some_and(|clause| clause.len() == 2);
                let clauses =
                    array_of(builtin, first, "an array of [test, result] clauses", is_clause, context)?;
                self.try_clause(clauses, 0, environment)?
            }
            Form::Assert => self.wait_in(Pending::Assert(first.clone()), first, environment),
            Form::Closure { is_macro } => {
                let parameters =
                    array_of(builtin, first, "an array of names", |name| name.as_str().is_some(), context)?;
                Next::Return(hold(Closure {
                    parameters,
                    body: second,
                    environment: environment.copy(context),
                    is_macro,
                }))
            }
            Form::Apply => {
                let pending = Pending::ApplyCallee { arguments: second, environment: environment.clone() };
                self.wait_in(pending, first, environment)
            }
            Form::Environment => Next::Return(hold(Captured(environment))),
        })
    }

    pub(super) fn resume_form(
        &mut self,
        pending: Pending,
        value: Value,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        Ok(match pending {
            Pending::Do(steps, environment) => self.sequence(steps, environment),
            Pending::Map(mut mapping, key) => {
                mapping.result.insert(key, value);
                self.next_pair(mapping)?
            }
            Pending::LetName { expression, environment } => {
                let child = environment.child();
                self.wait(Frame::Definition(name_of(value, "let")?, environment), expression, child)
            }
            Pending::RefName(environment) => {
                Next::Return(look_up(name_of(value, "ref")?.as_str(), &environment, context)?)
            }
            Pending::IfTest { then, otherwise, environment } => Next::Evaluate(
                if condition(&value, "invalid-if-condition")? { then } else { otherwise },
                environment,
            ),
            Pending::CondTest { clauses, position, child, environment } => {
                match condition(&value, "invalid-cond-condition")? {
                    true => Next::Evaluate(part_of_clause(&clauses, position, 1).unwrap_or_default(), child),
                    false => self.try_clause(clauses, position + 1, environment)?,
                }
            }
            Pending::Connective(connective, operands, environment) => match connective.after(&value)? {
                ControlFlow::Continue(undecided) => self.connect(undecided, operands, environment),
                ControlFlow::Break(decided) => Next::Return(decided.into()),
            },
            Pending::Assert(expression) => match value {
                Value::True => Next::Return(Value::Null),
                Value::False => return Err(raise("assertion-failed", [&expression, &"it is false".into()])),
                _ => return Err(raise("invalid-assert-condition", [&expression, &value])),
            },
            Pending::ApplyCallee { arguments, environment } => {
                let pending = Pending::ApplyArguments { callee: value, environment: environment.clone() };
                self.wait_in(pending, arguments, environment)
            }
            Pending::ApplyArguments { callee, environment } => {
                Callee::of(callee.clone()).map_err(|_| raise("invalid-apply-func", [&callee, &value]))?;
                let operands = literal_array(value, |found| raise("invalid-apply-args", [&callee, found]))?;
                Next::Apply(callee, operands, environment)
            }
        })
    }

    fn sequence(&mut self, mut steps: Operands, environment: Environment) -> Next {
        match steps.next() {
            None => Next::Return(Value::Null),
            Some(last) if steps.len() == 0 => Next::Evaluate(last, environment),
            Some(step) => self.wait_in(Pending::Do(steps, environment.clone()), step, environment),
        }
    }

    fn next_pair(&mut self, mut mapping: Box<Mapping>) -> Result<Next, Stop> {
        let Some((key, expression)) = mapping.pairs.next() else {
            return Ok(Next::Return(mapping.result.into()));
        };
        self.go_to(key.place());
        let ((key, expression), environment) = (normalize(&key, &expression)?, mapping.environment.clone());
        Ok(self.wait_in(Pending::Map(mapping, key), expression, environment))
    }

    fn try_clause(
        &mut self,
        clauses: Array,
        position: usize,
        environment: Environment,
    ) -> Result<Next, Stop> {
        let test = part_of_clause(&clauses, position, 0).ok_or_else(|| raise("cond-no-match", []))?;
        let child = environment.child();
        Ok(self.wait_in(
            Pending::CondTest { clauses, position, child: child.clone(), environment },
            test,
            child,
        ))
    }

    pub(super) fn connect(
        &mut self,
        connective: Connective,
        mut operands: Operands,
        environment: Environment,
    ) -> Next {
        let Some(operand) = operands.next() else {
            return Next::Return(
                matches!(connective, Connective::And | Connective::Xor { has_true: true }).into(),
            );
        };
        self.wait_in(Pending::Connective(connective, operands, environment.clone()), operand, environment)
    }
}

impl Connective {
    /// What it is once an operand has given `value`, or its result if that decides it.
    fn after(self, value: &Value) -> Result<ControlFlow<bool, Connective>, Stop> {
        let error = match self {
            Connective::And => "invalid-and-condition",
            Connective::Or => "invalid-or-condition",
            Connective::Xor { .. } => "invalid-xor-condition",
        };
        Ok(match (self, condition(value, error)?) {
            (Connective::And, false) | (Connective::Xor { has_true: true }, true) => {
                ControlFlow::Break(false)
            }
            (Connective::Or, true) => ControlFlow::Break(true),
            (Connective::Xor { .. }, true) => ControlFlow::Continue(Connective::Xor { has_true: true }),
            _ => ControlFlow::Continue(self),
        })
    }
}
