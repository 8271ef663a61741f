//! The intrinsic forms.

use std::vec::IntoIter;

use super::data::{Closure, NIL, end_with, is_nil, marked, parts, truth};
use super::functions::check_count;
use super::intrinsics::{Form, Intrinsic};
use super::machine::{Callee, Frame, Machine, Next};
use super::print::preview;
use super::throw;
use crate::guest::evaluator::{Context, Environment, Stop, held, hold};
use crate::value::{Array, ErrorKind, Text, Value};

/// A form that waits for a value.
pub(super) enum Pending {
    If(Value, Value),
    /// The expression beside the test, and the later clauses.
    Case(Value, IntoIter<Value>),
    /// `begin`, `and` or `or`, and the operands that are left.
    Sequence(Form, IntoIter<Value>),
    /// The name, and the expression of its help.
    Let(Text, Option<Value>),
    /// The name and its value.
    Documented(Text, Value),
    Template(Template),
}

/// A quoted list that is being copied.
pub(super) struct Template {
    source: Value,
    next: usize,
    /// Where the items of the copy begin on the stack of values.
    first: usize,
    /// Whether the value that it waits for is a list of items.
    splices: bool,
}

/// A scope keeps the help for `name` under this name, which no symbol can have.
fn help_key(name: &str) -> String {
    format!("{name} help")
}

fn name_of(form: Form, value: &Value) -> Result<Text, Stop> {
    let name = Text::of(value).filter(|_| matches!(value, Value::Symbol(_)));
    name.ok_or_else(|| Intrinsic::Form(form).expected("a name", value))
}

#[cold]
fn no_parameters(form: Form) -> Stop {
    let name = Intrinsic::Form(form).entry().name;
    let hint = format!("give it one that it ignores, as in [{name} unused 1], and call it as in [f nil]");
    throw(
        ErrorKind::BadArgs
            .because(format!("a {name} needs at least one parameter, and `[]` has none"))
            .hint(hint),
    )
}

impl Machine {
    /// The operands are the values from `first` on, and there are as many as the form takes.
    pub(super) fn begin_form(
        &mut self,
        form: Form,
        first: usize,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        match form {
            Form::If => {
                let [test, then, otherwise] = self.operands(first);
                Ok(self.wait(Pending::If(then, otherwise), test, environment))
            }
            Form::Let => {
                let help = (self.values.len() - first == 3).then(|| self.values.pop()).flatten();
                let [name, expression] = self.operands(first);
                Ok(self.wait(Pending::Let(name_of(form, &name)?, help), expression, environment))
            }
            Form::Function | Form::Fexpr => {
                let [parameters, body] = self.operands(first);
                let (parameters, rest) = match parts(&parameters) {
                    Some((names, rest)) => (
                        names.iter().map(|name| name_of(form, name)).collect::<Result<Vec<_>, _>>()?,
                        (!is_nil(rest)).then(|| name_of(form, rest)).transpose()?,
                    ),
                    None if is_nil(&parameters) => return Err(no_parameters(form)),
                    None => (vec![name_of(form, &parameters)?], None),
                };
                context.charge_for(parameters.len());
                let is_form = form == Form::Fexpr;
                Ok(Next::Return(hold(Closure { parameters, rest, body, environment, is_form })))
            }
            Form::Case => {
                let clauses = self.values.split_off(first).into_iter();
                self.try_clause(clauses, environment)
            }
            Form::Begin | Form::And | Form::Or => {
                let operands = self.values.split_off(first).into_iter();
                Ok(self.continue_sequence(form, operands, environment))
            }
            Form::Quote => {
                let [source] = self.operands(first);
                if parts(&source).is_none() || matches!(marked(&source), Some(("unquote" | "splice", _))) {
                    return Ok(Next::Return(source));
                }
                Ok(self.fill(Template { source, next: 0, first, splices: false }, environment, context))
            }
            Form::Help => {
                let [name] = self.operands(first);
                let name = name_of(form, &name)?;
                let value = self.evaluate_atom(name.as_value(), &environment, context)?;
                let scope = environment.scope_of(name.as_str(), context);
                let given = scope.and_then(|scope| scope.get_here(&help_key(name.as_str())));
                Ok(Next::Return(given.unwrap_or_else(|| match held::<Intrinsic>(&value) {
                    Some(intrinsic) => intrinsic.help().into(),
                    None => format!("{name} is {}", preview(&value)).into(),
                })))
            }
        }
    }

    #[inline]
    fn operands<const COUNT: usize>(&mut self, first: usize) -> [Value; COUNT] {
        let operands = std::array::from_fn(|position| self.values[first + position].take());
        self.values.truncate(first);
        operands
    }

    #[inline]
    fn wait(&mut self, pending: Pending, expression: Value, environment: Environment) -> Next {
        self.push(Frame::Form(pending, environment.clone()));
        Next::Evaluate(expression, environment)
    }

    pub(super) fn resume_form(
        &mut self,
        pending: Pending,
        value: Value,
        environment: Environment,
        context: &mut Context,
    ) -> Result<Next, Stop> {
        Ok(match pending {
            Pending::If(then, otherwise) => {
                Next::Evaluate(if is_nil(&value) { otherwise } else { then }, environment)
            }
            Pending::Case(_, clauses) if is_nil(&value) => self.try_clause(clauses, environment)?,
            Pending::Case(expression, _) => Next::Evaluate(expression, environment),
            Pending::Sequence(Form::And, _) if is_nil(&value) => Next::Return(NIL),
            Pending::Sequence(Form::Or, _) if !is_nil(&value) => Next::Return(truth(true)),
            Pending::Sequence(form, operands) => self.continue_sequence(form, operands, environment),
            Pending::Let(name, Some(help)) => self.wait(Pending::Documented(name, value), help, environment),
            Pending::Let(name, None) => bind(name, value, &environment, context)?,
            Pending::Documented(name, bound) => {
                if !matches!(value, Value::Short(_) | Value::Long(_)) {
                    return Err(Intrinsic::Form(Form::Let).expected("a string as the help", &value));
                }
                let (key, next) = (help_key(name.as_str()), bind(name, bound, &environment, context)?);
                environment.define(key.into(), value, context);
                next
            }
            Pending::Template(template) => {
                match value {
                    _ if !template.splices => self.values.push(value),
                    Value::Array(items) => {
                        check_count(self.values.len() - template.first + items.len())?;
                        context.charge_for(items.len());
                        items.move_onto(&mut self.values);
                    }
                    _ => {
                        return Err(
                            Intrinsic::Form(Form::Quote).expected("a non-empty list after `@`", &value)
                        );
                    }
                }
                self.fill(template, environment, context)
            }
        })
    }

    fn try_clause(&mut self, mut clauses: IntoIter<Value>, environment: Environment) -> Result<Next, Stop> {
        let Some(clause) = clauses.next() else { return Ok(Next::Return(NIL)) };
        let items = clause.as_array().filter(|items| items.len() == 2);
        let Some((test, expression)) = items.and_then(|items| items.get(0).zip(items.get(1))) else {
            return Err(Intrinsic::Form(Form::Case).expected("a test and an expression", &clause));
        };
        Ok(self.wait(Pending::Case(expression.clone(), clauses), test.clone(), environment))
    }

    fn continue_sequence(
        &mut self,
        form: Form,
        mut operands: IntoIter<Value>,
        environment: Environment,
    ) -> Next {
        match operands.next() {
            None => Next::Return(truth(form == Form::And)),
            Some(last) if form == Form::Begin && operands.len() == 0 => Next::Evaluate(last, environment),
            Some(operand) => self.wait(Pending::Sequence(form, operands), operand, environment),
        }
    }

    /// Copies items until one has to be evaluated or is a list, or the copy is whole.
    fn fill(&mut self, mut template: Template, environment: Environment, context: &mut Context) -> Next {
        let source = template.source.clone();
        let (items, end) = parts(&source).expect("only a pair is made a template");
        while let Some(item) = items.get(template.next) {
            template.next += 1;
            template.splices = matches!(marked(item), Some(("splice", _)));
            if let Some(("unquote" | "splice", expression)) = marked(item) {
                return self.wait(Pending::Template(template), expression.clone(), environment);
            }
            if parts(item).is_some() {
                self.push(Frame::Form(Pending::Template(template), environment.clone()));
                self.values.push(item.clone());
                let quote = Callee::Intrinsic(Intrinsic::Form(Form::Quote));
                return Next::Call(quote, self.values.len() - 1, environment);
            }
            self.values.push(item.clone());
        }
        context.charge_for(items.len());
        let copy: Array = self.values.drain(template.first..).collect();
        Next::Return(end_with(copy.with_place(items.place()), end.clone()))
    }
}

fn bind(name: Text, value: Value, environment: &Environment, context: &Context) -> Result<Next, Stop> {
    if environment.get_here(name.as_str()).is_some() {
        let why = format!("`{name}` is already defined in this scope");
        return Err(throw(
            ErrorKind::BadName.because(why).hint("a binding cannot change: choose another name"),
        ));
    }
    environment.define(name, value, context);
    Ok(Next::Return(NIL))
}
