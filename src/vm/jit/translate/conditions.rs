//! Truth, comparison, and the tests of patterns.

use std::ops::Not;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Block, InstBuilder};

use super::super::feedback::Seen;
use super::super::running::EXITED;
use super::emitting::helper;
use super::kinds::{Kind, Operand};
use super::state::{Form, Hold, Id, Ssa};
use super::{Next, Translator};
use crate::value::{Tag, Text, Value};
use crate::vm::{Instruction, Relation};

#[derive(Clone, Copy)]
pub(super) enum Condition {
    Known(bool),
    /// It holds when the byte has this truth.
    When(Ssa, bool),
}

impl Not for Condition {
    type Output = Condition;

    fn not(self) -> Condition {
        match self {
            Condition::Known(holds) => Condition::Known(!holds),
            Condition::When(byte, truth) => Condition::When(byte, !truth),
        }
    }
}

fn codes(relation: Relation) -> (IntCC, FloatCC) {
    match relation {
        Relation::Less => (IntCC::SignedLessThan, FloatCC::LessThan),
        Relation::Equal => (IntCC::Equal, FloatCC::Equal),
        Relation::AtMost => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
        Relation::Greater => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
        Relation::Unequal => (IntCC::NotEqual, FloatCC::NotEqual),
        Relation::AtLeast => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
    }
}

impl Translator<'_> {
    pub(super) fn guard_that(&mut self, condition: Condition) {
        match condition {
            Condition::Known(true) => {}
            Condition::Known(false) => drop(self.fail()),
            Condition::When(byte, true) => self.guard(byte),
            Condition::When(byte, false) => self.guard_against(byte),
        }
    }

    /// Gives the blocks in which it holds and fails.
    pub(super) fn fork(&mut self, condition: Condition) -> [Block; 2] {
        let [holds, fails] = [self.block(), self.block()];
        match condition {
            Condition::When(byte, false) => self.branch_on(byte, fails, holds),
            condition => {
                let byte = self.byte_of(condition);
                self.branch_on(byte, holds, fails);
            }
        }
        [holds, fails]
    }

    fn byte_of(&mut self, condition: Condition) -> Ssa {
        let value = self.value_of(condition);
        self.state.form(value).machine_values()[0]
    }

    pub(super) fn value_of(&mut self, condition: Condition) -> Id {
        let byte = match condition {
            Condition::Known(holds) => return self.constant(&holds.into()),
            Condition::When(byte, true) => byte,
            Condition::When(byte, false) => self.at().ins().icmp_imm_u(IntCC::Equal, byte, 0),
        };
        self.add(Form::Boolean(byte), Hold::Free)
    }

    fn holds_with(&mut self, relation: IntCC, left: Ssa, right: i64) -> Condition {
        Condition::When(self.compare_with(relation, left, right), true)
    }

    pub(super) fn truth(&mut self, id: Id) -> Condition {
        self.guard_below(id, Tag::Promise);
        let entry = self.state.entry(id).clone();
        match entry.form {
            _ if let Some(constant) = entry.constant => Condition::Known(constant.is_truthy()),
            Form::Boolean(byte) => Condition::When(byte, true),
            Form::Integer(integer) => self.holds_with(IntCC::NotEqual, integer, 0),
            Form::Float(float) => {
                let (zero, size) = (self.at().ins().f64const(0.0), self.at().ins().fabs(float));
                Condition::When(self.at().ins().fcmp(FloatCC::GreaterThan, size, zero), true)
            }
            Form::Tagged(Tag::Null, _) => Condition::Known(false),
            form if form.tag() == Some(Tag::Function) => Condition::Known(true),
            form if form.tag() == Some(Tag::Array) => !self.has_length(id, 0, false),
            Form::Virtual(_, parts) => Condition::Known(!parts.is_empty()),
            form => {
                let (tag, payload) = self.words_of(&form);
                let is_simple = self.compare_with(IntCC::UnsignedLessThanOrEqual, tag, Tag::True as i64);
                let is_true = self.compare_with(IntCC::Equal, tag, Tag::True as i64);
                let [byte] = self.unless(is_simple, [is_true], false, |it| {
                    let [truth] = it.invoke(helper!(is_truthy), &[tag, payload]);
                    [it.compare_with(IntCC::NotEqual, truth, 0)]
                });
                Condition::When(byte, true)
            }
        }
    }

    /// For a value that is no promise, and a tag that is not that of a number.
    pub(super) fn has_tag(&mut self, id: Id, wanted: Tag) -> Condition {
        match self.state.form(id) {
            Form::Any(tag, _) => self.holds_with(IntCC::Equal, tag, wanted as i64),
            Form::Boolean(byte) if matches!(wanted, Tag::False | Tag::True) => {
                Condition::When(byte, wanted == Tag::True)
            }
            form => Condition::Known(form.tag() == Some(wanted)),
        }
    }

    /// Whether a value that is no promise is an array of so many elements, or with `or_more` of at least so many.
    pub(super) fn has_length(&mut self, id: Id, length: usize, or_more: bool) -> Condition {
        let relation = if or_more { IntCC::SignedGreaterThanOrEqual } else { IntCC::Equal };
        match (self.state.form(id), self.known_length(id)) {
            (_, Some(known)) => Condition::Known(known == length || (or_more && known > length)),
            (Form::Any(tag, payload), _) => {
                let (is_other, none) =
                    (self.compare_with(IntCC::NotEqual, tag, Tag::Array as i64), self.word(-1));
                let [found] = self.unless(is_other, [none], false, |it| [it.length_at(payload)]);
                self.holds_with(relation, found, length as i64)
            }
            (form, _) if form.tag() == Some(Tag::Array) => {
                let found = self.length(id);
                self.holds_with(relation, found, length as i64)
            }
            _ => Condition::Known(false),
        }
    }

    pub(super) fn relate(&mut self, relation: Relation, left: Operand, right: Operand) -> Condition {
        let ((of_integers, of_floats), seen) = (codes(relation), left.seen | right.seen);
        let [first, second] = [left, right].map(|operand| self.state.entry(operand.id).clone());
        let integers = self.state.integer_constant(left.id).zip(self.state.integer_constant(right.id));
        if let Some((left, right)) = integers {
            return Condition::Known(relation.holds_for(left, right));
        }
        match self.arithmetic_kind(&[left, right], Seen::NOTHING) {
            Kind::Integer => {
                let (left, right) = (self.integer(left.id), self.integer(right.id));
                return Condition::When(self.compare(of_integers, left, right), true);
            }
            Kind::Float => {
                let (left, right) = (self.float(left.id), self.float(right.id));
                return Condition::When(self.at().ins().fcmp(of_floats, left, right), true);
            }
            _ if !matches!(relation, Relation::Equal | Relation::Unequal) => {
                return self.relate_any(relation, left.id, right.id);
            }
            _ => {}
        }
        let is_word = |constant: &&Value| matches!(constant, Value::Null | Value::False | Value::True);
        let word = [(&second, left.id), (&first, right.id)]
            .into_iter()
            .find_map(|(entry, other)| Some((entry.constant.as_ref().filter(is_word)?.tag(), other)));
        let is_equal = if let Some((tag, other)) = word {
            self.guard_below(other, Tag::Promise);
            self.has_tag(other, tag)
        } else if seen.is_only(Seen::tag(Tag::Short)) {
            let (left, right) = (self.payload(left.id, Tag::Short), self.payload(right.id, Tag::Short));
            Condition::When(self.compare(IntCC::Equal, left, right), true)
        } else {
            return self.relate_any(relation, left.id, right.id);
        };
        if relation == Relation::Equal { is_equal } else { !is_equal }
    }

    fn relate_any(&mut self, relation: Relation, left: Id, right: Id) -> Condition {
        let (operands, relation) = (self.lend_all(&[left, right]), self.word(relation as i64));
        let [tag] = self.invoke(helper!(relate), &[self.output.context, relation, operands]);
        self.burn_charge();
        self.guard_compare(IntCC::NotEqual, tag, EXITED as i64);
        self.holds_with(IntCC::Equal, tag, Tag::True as i64)
    }

    /// A function is an object too, but only the interpreter can see its keys.
    fn guard_no_function(&mut self, id: Id) {
        for tag in [Tag::Function, Tag::Native] {
            let is_function = self.has_tag(id, tag);
            self.guard_that(!is_function);
        }
    }

    fn has_key(&mut self, subject: Id, key: &Text) -> Condition {
        self.guard_no_function(subject);
        if let Some(layout) = self.layout_of(subject) {
            return Condition::Known(layout.position(key).is_some());
        }
        let key = self.constant(key.as_value());
        let address = self.find_field(subject, key);
        self.holds_with(IntCC::NotEqual, address, 0)
    }

    /// None if the instruction is no test.
    pub(super) fn test(&mut self, instruction: Instruction) -> Option<Next> {
        use Instruction::*;
        let tables = &self.prototype().tables;
        let passes = match instruction {
            JumpIfCurrent { .. } => !self.is_current()?,
            JumpIf { truth, test, .. } => {
                let test = self.operand_in(test, 0).id;
                let is_truthy = self.truth(test);
                if truth { !is_truthy } else { is_truthy }
            }
            MatchInteger { subject, value, .. } => self.equals(subject, &i64::from(value).into()),
            MatchConstant { subject, constant, .. } => {
                self.equals(subject, &tables.constants[constant.get()])
            }
            MatchArray { or_more, subject, length, .. } => {
                let subject = self.resolved_in(subject);
                self.has_length(subject, length as usize, or_more)
            }
            MatchObject { subject, .. } => {
                let subject = self.resolved_in(subject);
                self.guard_no_function(subject);
                self.has_tag(subject, Tag::Object)
            }
            MatchKey { subject, key, .. } => {
                let subject = self.resolved_in(subject);
                self.has_key(subject, &tables.keys[key.get()].0)
            }
            _ => return None,
        };
        Some(Next::Unless(passes, instruction.effects().jump?))
    }

    fn equals(&mut self, subject: crate::vm::Register, constant: &Value) -> Condition {
        let (subject, constant) = (self.operand_in(subject, 0), self.constant(constant));
        let constant = self.operand(constant, 1);
        self.relate(Relation::Equal, subject, constant)
    }
}
