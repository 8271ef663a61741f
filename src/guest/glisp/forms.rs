//! What each form but a call makes of the values of its operands.

use std::sync::Arc;

use super::equality::equal;
use super::machine::{Frame, Next, Outcome, Scope, Step};
use super::objects::{Action, Closure, Function};
use super::prelude::{append, overlay};
use super::show::preview;
use super::slots::{Check, mismatch, passes_plainly};
use super::syntax::{Form, Item, Kind, Label, Literal, NodeId};
use super::types::{Position, Simple, Type, as_simple, is_type, plain};
use crate::guest::evaluator::hold;
use crate::value::{Array, Error, Object, Place, Text, Value};

impl Step<'_> {
    pub(super) fn finish(&mut self, node: NodeId, scope: Scope, values: &mut [Value]) -> Outcome {
        let program = self.program;
        Ok(Next::Return(match &program[node].kind {
            Kind::Call(None, items) => return self.call_with_spreads(node, items, scope, values),
            Kind::Call(Some(Form::Coerce), items) => {
                let wanted = self.as_type(values[0].take(), items[1].place);
                self.pass(values[1].take(), &wanted, true, || "the value given to `@`".into())?
            }
            Kind::Call(_, items) => match (Text::of(&values[0]), items.get(2)) {
                (Some(name), Some(expression)) => hold(Action::Define(name, expression.node, scope)),
                (Some(name), None) => hold(Action::Undefine(name, self.state.place)),
                (None, _) => {
                    return self.fail(format!("the name of a global {}", mismatch("a string", &values[0])));
                }
            },
            Kind::Vector(items) => self.vector(items, values)?,
            Kind::Record(items) => self.record(items, values),
            Kind::Function(literal) => self.function(node, literal, scope, values),
            Kind::Metadata { .. } => {
                match values[0].as_object().and_then(|metadata| metadata.get_str("default")) {
                    Some(default) if is_type(&values[1], Position::Type, self.context) => {
                        hold(Type::Defaulted { base: plain(&values[1]).clone(), default: default.clone() })
                    }
                    _ => values[1].take(),
                }
            }
            Kind::Template(template) => {
                let tree = template
                    .fill(program, values, |place, wanted, found| self.refuse_spread(place, wanted, found));
                self.context.charge_for(8 * tree.0.len());
                hold(tree)
            }
            _ => unreachable!("no other node has operands"),
        }))
    }

    pub(super) fn refuse_spread(&mut self, place: Place, wanted: &str, found: &Value) {
        self.warn_at(place, format!("what is spread here {}", mismatch(wanted, found)));
    }

    pub(super) fn warn_of_repeats(&mut self, items: &[Item], noun: &str) {
        self.context.charge_for(items.len());
        for item in items {
            if let Label::Named { name, is_repeat: true, .. } = &item.label {
                self.warn_at(item.place, format!("duplicate {noun} `{}`: the last one wins", name.as_str()));
            }
        }
    }

    /// A value that is in a type position.
    fn as_type(&mut self, value: Value, place: Place) -> Value {
        if is_type(&value, Position::Type, self.context) {
            return value;
        }
        self.warn_at(place, format!("{} is not a type, so it acts as `_`", preview(&value)));
        Simple::Top.into()
    }

    /// Puts `value` through a slot, which `subject` names in warnings.
    #[inline]
    pub(super) fn pass(
        &mut self,
        value: Value,
        wanted: &Value,
        is_optional: bool,
        subject: impl Fn() -> String,
    ) -> Result<Value, Error> {
        if passes_plainly(&value, wanted) {
            return Ok(value);
        }
        let mut check = Check::new(self.context);
        let passed = check.slot(&value, wanted, is_optional)?;
        check.complaints.into_iter().for_each(|complaint| self.warn(format!("{} {complaint}", subject())));
        Ok(passed)
    }

    fn vector(&mut self, items: &[Item], values: &mut [Value]) -> Result<Value, Error> {
        let mut elements = Array::new();
        for (position, (item, value)) in items.iter().zip(values).enumerate() {
            if !item.is_spread() {
                elements.push_back(value.take());
            } else if position + 1 == items.len() && is_type(value, Position::Value, self.context) {
                let fixed = elements.iter().map(|element| self.as_type(element.clone(), self.state.place));
                return Ok(hold(Type::Vector(fixed.chain([value.take()]).collect())));
            } else if let Some(more) = plain(value).as_array() {
                append(&mut elements, more.clone(), self.context)?;
            } else {
                self.refuse_spread(item.place, "a vector", value);
            }
        }
        Ok(elements.into())
    }

    fn record(&mut self, items: &[Item], values: &mut [Value]) -> Value {
        self.warn_of_repeats(items, "field");
        let mut fields = Object::new();
        for (item, value) in items.iter().zip(values) {
            match (&item.label, plain(value).as_object()) {
                (Label::Named { name, is_optional: true, .. }, _) => {
                    fields.insert(name.clone(), hold(Type::Optional(self.as_type(value.take(), item.place))));
                }
                (Label::Named { name, .. }, _) => fields.insert(name.clone(), value.take()),
                (_, Some(more)) => overlay(&mut fields, more, self.context),
                (_, None) => self.refuse_spread(item.place, "a record", value),
            }
        }
        fields.into()
    }

    fn function(&mut self, node: NodeId, literal: &Literal, outer: Scope, values: &mut [Value]) -> Value {
        let written = values.iter_mut().zip(&literal.types);
        let types =
            written.map(|(value, node)| self.as_type(value.take(), self.program[*node].place)).collect();
        match literal.body {
            Some(_) => {
                hold(Function::Closure(Arc::new(Closure { run: self.run.clone(), node, outer, types })))
            }
            None => hold(Type::Function(literal.parameters.clone(), types)),
        }
    }

    /// Goes on with the clauses of a `?` from `position`, where the pattern may have been evaluated.
    pub(super) fn try_clauses(
        &mut self,
        form: NodeId,
        scope: Scope,
        mut position: usize,
        subject: Value,
        mut evaluated: Option<Value>,
    ) -> Outcome {
        let items = self.items(form);
        while let Some([pattern, result]) = items.get(position..position + 2) {
            let Some(value) = evaluated.take().or_else(|| self.at_hand(pattern.node, &scope)) else {
                return self.wait(
                    Frame::Pattern { form, scope: scope.clone(), position, subject },
                    pattern.node,
                    scope,
                );
            };
            let does_match = match as_simple(&value) {
                Some(simple) => simple.admits(&subject),
                None if is_type(&value, Position::Value, self.context) => {
                    Check::new(self.context).fits(&subject, &value)?
                }
                None => equal(&subject, &value, self.context)?,
            };
            if does_match {
                return Ok(Next::Evaluate(result.node, scope));
            }
            self.context.charge_for(8);
            position += 2;
        }
        Ok(Next::Return(Value::Null))
    }
}
