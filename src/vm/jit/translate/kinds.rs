//! The ways that native code holds a value, and the moves between them. A move to a narrower one is guarded.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData};

use super::super::feedback::{EXACT_LIMIT, OPERANDS, Seen};
use super::Translator;
use super::emitting::{WORD, helper};
use super::state::{Form, Hold, Id, Ssa};
use crate::value::words::Words;
use crate::value::{Tag, Value};
use crate::vm::Register;

/// The tags that are worth a guard where nothing else has been seen.
const GUARDED_TAGS: [Tag; 7] =
    [Tag::Null, Tag::Short, Tag::Native, Tag::Long, Tag::Array, Tag::Object, Tag::Function];

/// A [`Form`] that is not virtual, without its machine values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Integer,
    Float,
    Boolean,
    Tagged(Tag),
    Any,
}

impl Kind {
    /// That of a virtual value once it is made.
    pub(super) fn of(form: &Form) -> Kind {
        match form {
            Form::Integer(_) => Kind::Integer,
            Form::Float(_) => Kind::Float,
            Form::Boolean(_) => Kind::Boolean,
            other => other.tag().map_or(Kind::Any, Kind::Tagged),
        }
    }

    /// The narrowest that holds all that has been seen.
    pub(super) fn holding(seen: Seen) -> Kind {
        let numbers =
            [(Seen::INTEGERS, Kind::Integer), (Seen::FLOATS, Kind::Float), (Seen::BOOLEANS, Kind::Boolean)];
        let tagged = GUARDED_TAGS.map(|tag| (Seen::tag(tag), Kind::Tagged(tag)));
        numbers
            .into_iter()
            .chain(tagged)
            .find(|(kinds, _)| seen.is_only(*kinds))
            .map_or(Kind::Any, |(_, kind)| kind)
    }

    /// All that it can hold.
    fn range(self) -> Seen {
        match self {
            Kind::Integer => Seen::INTEGERS,
            Kind::Float => Seen::FLOATS | Seen::INEXACT,
            Kind::Boolean => Seen::BOOLEANS,
            Kind::Tagged(tag) => Seen::tag(tag),
            Kind::Any => Seen::ANYTHING,
        }
    }
}

/// An argument of the instruction at hand.
#[derive(Clone, Copy)]
pub(super) struct Operand {
    pub(super) id: Id,
    /// What it is likely to be.
    pub(super) seen: Seen,
}

impl Translator<'_> {
    /// `value` lives as long as the generation: it is in a prototype or in feedback, or counts no references.
    pub(super) fn constant(&mut self, value: &Value) -> Id {
        let value = value.settled();
        let form = match value {
            Value::Integer(integer) => Form::Integer(self.word(*integer)),
            Value::Double(double) => Form::Float(self.at().ins().f64const(double.get())),
            Value::False | Value::True => {
                Form::Boolean(self.at().ins().iconst(I8, i64::from(value.is_truthy())))
            }
            Value::Promise(_) => {
                let form =
                    Form::Any(self.word(Tag::Promise as i64), self.word(Words::of(value).payload() as i64));
                return self.add(form, Hold::Free);
            }
            other => Form::Tagged(other.tag(), self.word(Words::of(other).payload() as i64)),
        };
        let id = self.add(form, Hold::Free);
        self.state.entry_mut(id).constant = Some(value.clone());
        id
    }

    /// The value at `position` among those from `address` on.
    pub(super) fn load_value(&mut self, address: Ssa, position: usize, hold: Hold) -> Id {
        let offset = Translator::words_bytes(position);
        let form = Form::Any(self.load(address, offset), self.load(address, offset + WORD));
        self.add(form, hold)
    }

    /// Parameters for `block`, in which a value of `kind` arrives.
    pub(super) fn parameters_for(&mut self, block: Block, kind: Kind) -> Form {
        match kind {
            Kind::Integer => Form::Integer(self.parameter(block, I64)),
            Kind::Float => Form::Float(self.parameter(block, F64)),
            Kind::Boolean => Form::Boolean(self.parameter(block, I8)),
            Kind::Tagged(tag) => Form::Tagged(tag, self.parameter(block, I64)),
            Kind::Any => Form::Any(self.parameter(block, I64), self.parameter(block, I64)),
        }
    }

    /// The value as `kind` holds it. It is not virtual.
    pub(super) fn convert(&mut self, id: Id, kind: Kind) -> Form {
        match kind {
            Kind::Integer => Form::Integer(self.integer(id)),
            Kind::Float => Form::Float(self.float(id)),
            Kind::Boolean => Form::Boolean(self.boolean(id)),
            Kind::Tagged(tag) => Form::Tagged(tag, self.payload(id, tag)),
            Kind::Any => {
                let (tag, payload) = self.words_of(&self.state.form(id));
                Form::Any(tag, payload)
            }
        }
    }

    /// Guards that a value of no known kind is as `seen`. Where promises have been, it gives what is in one.
    pub(super) fn expect(&mut self, mut id: Id, seen: Seen) -> Id {
        let Form::Any(tag, payload) = self.state.form(id) else { return id };
        if seen.has(Seen::PROMISES) {
            let is_plain = self.compare_with(IntCC::NotEqual, tag, Tag::Promise as i64);
            let [tag, payload] = self
                .unless(is_plain, [tag, payload], false, |it| it.invoke(helper!(settle), &[tag, payload]));
            id = self.add(Form::Any(tag, payload), self.state.hold_within(id));
        }
        // A promise that was pending has shown nothing of its value.
        let kind = Kind::holding(seen.without(Seen::PROMISES));
        self.state.entry_mut(id).form = self.convert(id, kind);
        id
    }

    pub(super) fn operand(&mut self, id: Id, position: usize) -> Operand {
        let seen = self.feedback().operands[position.min(OPERANDS - 1)];
        let id = self.expect(id, seen);
        let entry = self.state.entry(id);
        let mut possible = Seen::NOTHING;
        match &entry.constant {
            Some(constant) => drop(possible.note(constant)),
            None => possible = Kind::of(&entry.form).range(),
        }
        let likely = seen.without(Seen::PROMISES).among(possible);
        Operand { id, seen: if likely == Seen::NOTHING { possible } else { likely } }
    }

    pub(super) fn operand_in(&mut self, register: Register, position: usize) -> Operand {
        let id = self.get(register);
        self.operand(id, position)
    }

    pub(super) fn operands(&mut self, arguments: &[Id]) -> Vec<Operand> {
        arguments.iter().enumerate().map(|(position, id)| self.operand(*id, position)).collect()
    }

    /// The first operand, which is then no promise.
    pub(super) fn resolved_in(&mut self, register: Register) -> Id {
        let id = self.operand_in(register, 0).id;
        self.guard_below(id, Tag::Promise);
        id
    }

    /// Guards that the value's tag is less than `limit`, which is that of no number or boolean.
    pub(super) fn guard_below(&mut self, id: Id, limit: Tag) {
        match self.state.form(id) {
            Form::Any(tag, _) => self.guard_compare(IntCC::UnsignedLessThan, tag, limit as i64),
            form if form.tag().is_some_and(|tag| tag >= limit) => drop(self.fail()),
            _ => {}
        }
    }

    /// Guards the tag, which is not that of a number or a boolean.
    pub(super) fn payload(&mut self, id: Id, wanted: Tag) -> Ssa {
        if self.state.entry(id).form.tag() == Some(wanted) {
            self.realise(id);
        }
        match self.state.form(id) {
            Form::Tagged(tag, payload) if tag == wanted => payload,
            Form::Any(tag, payload) => {
                self.guard_compare(IntCC::Equal, tag, wanted as i64);
                self.state.entry_mut(id).form = Form::Tagged(wanted, payload);
                payload
            }
            _ => self.fail(),
        }
    }

    pub(super) fn integer(&mut self, id: Id) -> Ssa {
        match self.state.form(id) {
            Form::Integer(integer) => integer,
            Form::Float(float) => self.guard_whole(float),
            Form::Any(tag, payload) => {
                self.guard_compare(IntCC::Equal, tag, Tag::Integer as i64);
                self.state.entry_mut(id).form = Form::Integer(payload);
                payload
            }
            _ => self.fail(),
        }
    }

    pub(super) fn float(&mut self, id: Id) -> Ssa {
        if let Some(integer) = self.exact_constant(id) {
            return self.at().ins().f64const(integer as f64);
        }
        match self.state.form(id) {
            Form::Float(float) => float,
            Form::Integer(integer) => self.guard_exact(integer),
            Form::Any(tag, payload) => {
                let is_double = self.compare_with(IntCC::Equal, tag, Tag::Double as i64);
                let double = self.at().ins().bitcast(F64, MemFlagsData::new(), payload);
                let [float] = self.unless(is_double, [double], true, |it| {
                    it.guard_compare(IntCC::Equal, tag, Tag::Integer as i64);
                    [it.guard_exact(payload)]
                });
                float
            }
            _ => {
                self.fail();
                self.at().ins().f64const(0.0)
            }
        }
    }

    /// The value, if it is a constant whole number that a double holds exactly.
    pub(super) fn exact_constant(&self, id: Id) -> Option<i64> {
        self.state.integer_constant(id).filter(|integer| (-EXACT_LIMIT..EXACT_LIMIT).contains(integer))
    }

    fn boolean(&mut self, id: Id) -> Ssa {
        match self.state.form(id) {
            Form::Boolean(boolean) => boolean,
            Form::Any(tag, _) => {
                let truth = self.plus(tag, -(Tag::False as i64));
                self.guard_compare(IntCC::UnsignedLessThan, truth, 2);
                self.at().ins().ireduce(I8, truth)
            }
            _ => {
                self.fail();
                self.at().ins().iconst(I8, 0)
            }
        }
    }

    fn guard_exact(&mut self, integer: Ssa) -> Ssa {
        let shifted = self.plus(integer, EXACT_LIMIT);
        self.guard_compare(IntCC::UnsignedLessThan, shifted, 2 * EXACT_LIMIT);
        self.at().ins().fcvt_from_sint(F64, integer)
    }

    pub(super) fn guard_whole(&mut self, float: Ssa) -> Ssa {
        let (is_whole, integer) = self.as_whole(float);
        self.guard(is_whole);
        integer
    }

    /// Whether `Value::from` would make an integer of the double, and which.
    fn as_whole(&mut self, float: Ssa) -> (Ssa, Ssa) {
        let integer = self.at().ins().fcvt_to_sint_sat(I64, float);
        let back = self.at().ins().fcvt_from_sint(F64, integer);
        let is_exact = self.at().ins().fcmp(FloatCC::Equal, back, float);
        // This takes the greatest and the least integer, at which the conversion saturates, to -2 and -1.
        let shifted = self.plus(integer, i64::MAX);
        let is_inside = self.compare_with(IntCC::UnsignedLessThan, shifted, -2);
        (self.at().ins().band(is_exact, is_inside), integer)
    }

    pub(super) fn tag_of_boolean(&mut self, boolean: Ssa) -> Ssa {
        let truth = self.at().ins().uextend(I64, boolean);
        self.plus(truth, Tag::False as i64)
    }

    /// The tag and the payload.
    pub(super) fn words_of(&mut self, form: &Form) -> (Ssa, Ssa) {
        match *form {
            Form::Integer(integer) => (self.word(Tag::Integer as i64), integer),
            Form::Boolean(boolean) => (self.tag_of_boolean(boolean), self.word(0)),
            Form::Tagged(tag, payload) => (self.word(tag as i64), payload),
            Form::Any(tag, payload) => (tag, payload),
            Form::Float(float) => {
                let (double, bits) =
                    (self.word(Tag::Double as i64), self.at().ins().bitcast(I64, MemFlagsData::new(), float));
                let truncated = self.at().ins().trunc(float);
                let has_fraction = self.at().ins().fcmp(FloatCC::NotEqual, truncated, float);
                let [tag, payload] = self.unless(has_fraction, [double, bits], true, |it| {
                    let ((is_whole, integer), whole) = (it.as_whole(float), it.word(Tag::Integer as i64));
                    [(whole, double), (integer, bits)]
                        .map(|(then, otherwise)| it.at().ins().select(is_whole, then, otherwise))
                });
                (tag, payload)
            }
            Form::Virtual(..) => unreachable!("it has been made by now"),
        }
    }
}
