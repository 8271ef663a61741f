//! Calls of pure natives: as instructions where the feedback allows, and otherwise through a helper.

use cranelift_codegen::ir::condcodes::IntCC;

use super::super::feedback::{OPERANDS, Seen};
use super::super::running::EXITED;
use super::super::snapshot::Reason;
use super::emitting::helper;
use super::kinds::Operand;
use super::numbers::Operation;
use super::state::{Form, Hold, Id, Ssa, State};
use super::{Next, Translator};
use crate::value::{Tag, Value};
use crate::vm::{Intrinsic, Native, Primitive, Register, Shortcut};

impl Translator<'_> {
    /// The arguments are in the registers that the instruction consumes.
    pub(super) fn native(&mut self, native: &'static Native, arguments: &[Id], result: Register) -> Next {
        let operands = if native.intrinsic.is_some() { self.operands(arguments) } else { Vec::new() };
        match (native.intrinsic, &operands[..]) {
            (Some(Intrinsic::Append), [array, element]) if array.seen.is_only(Seen::ARRAYS) => {
                return self.append(array.id, element.id, result);
            }
            (Some(Intrinsic::Primitive(Primitive::Put)), [element, index, array])
                if index.seen.is_only(Seen::INTEGERS) && array.seen.is_only(Seen::ARRAYS) =>
            {
                return self.put(element.id, *index, array.id, result);
            }
            _ => {}
        }
        let only_reads = matches!(
            (native.shortcut, arguments.len()),
            (Shortcut::One(_), 1) | (Shortcut::Two(_), 2) | (Shortcut::Three(_), 3)
        );
        match self
            .intrinsic(native, &operands)
            .or_else(|| only_reads.then(|| self.compute(native, arguments)))
        {
            Some(value) => self.give(result, value),
            None => self.consume(native, arguments, result),
        }
    }

    /// Ends the instruction with `value`, and guards that this is as the feedback says.
    pub(super) fn give(&mut self, register: Register, value: Id) -> Next {
        let value = self.expect(value, self.feedback().result);
        self.set(register, value)
    }

    /// None if the call needs a helper. It may have guarded the operands by then.
    pub(super) fn intrinsic(&mut self, native: &Native, operands: &[Operand]) -> Option<Id> {
        match (native.intrinsic?, operands) {
            (Intrinsic::Add, _) => self.arithmetic(Operation::Add, operands),
            (Intrinsic::Subtract, _) => self.arithmetic(Operation::Subtract, operands),
            (Intrinsic::Multiply, _) => self.arithmetic(Operation::Multiply, operands),
            (Intrinsic::Primitive(Primitive::Divide), _) => self.arithmetic(Operation::Divide, operands),
            (Intrinsic::Increment, [number]) => self.step(Operation::Add, *number),
            (Intrinsic::Decrement, [number]) => self.step(Operation::Subtract, *number),
            (Intrinsic::Modulo, [dividend, divisor]) => self.modulo(*dividend, *divisor),
            (Intrinsic::Relation(relation), [left, right]) => {
                let holds = self.relate(relation, *left, *right);
                Some(self.value_of(holds))
            }
            (Intrinsic::Not, [only]) => {
                let is_truthy = self.truth(only.id);
                Some(self.value_of(!is_truthy))
            }
            (Intrinsic::Length, [array]) if array.seen.is_only(Seen::ARRAYS) => {
                let length = self.length(array.id);
                Some(self.add(Form::Integer(length), Hold::Free))
            }
            (Intrinsic::Primitive(primitive), _) => self.primitive(primitive, operands),
            _ => None,
        }
    }

    fn step(&mut self, operation: Operation, number: Operand) -> Option<Id> {
        let one = Operand { id: self.constant(&Value::Integer(1)), seen: Seen::tag(Tag::Integer) };
        self.arithmetic(operation, &[number, one])
    }

    fn primitive(&mut self, primitive: Primitive, operands: &[Operand]) -> Option<Id> {
        use Primitive::*;
        match (primitive, operands) {
            (SquareRoot | Floor | Absolute, [number]) => self.unary(primitive, *number),
            (Minimum | Maximum, [first, second]) => {
                self.extreme(matches!(primitive, Minimum), *first, *second)
            }
            (BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight, [left, right]) => {
                self.bitwise(primitive, *left, *right)
            }
            (IsNull | IsEmptyArray, [only]) => {
                self.guard_below(only.id, Tag::Promise);
                let holds = if let IsNull = primitive {
                    self.has_tag(only.id, Tag::Null)
                } else {
                    self.has_length(only.id, 0, false)
                };
                Some(self.value_of(holds))
            }
            (First, [array]) if array.seen.is_only(Seen::ARRAYS) => {
                let first = self.constant(&Value::Integer(0));
                Some(self.element(array.id, first, false))
            }
            (Rest, [array]) if array.seen.is_only(Seen::ARRAYS) => Some(self.rest(array.id, 1)),
            (Get, [key, container]) => self.index(key.id, key.seen, *container),
            (Get, [steps @ .., container]) if (2..OPERANDS).contains(&steps.len()) => {
                self.follow(steps, *container)
            }
            (Resolve, [only]) => self.is_resolved(only.id).then_some(only.id),
            (HasThrown | TaskValue, [task]) if !task.seen.has(Seen::tag(Tag::Handle)) => {
                self.guard_below(task.id, Tag::Handle);
                Some(if let HasThrown = primitive { self.constant(&Value::False) } else { task.id })
            }
            (ArgumentCheck(always_admits), [_, names, arguments @ ..]) => {
                let names = self.state.entry(names.id).constant.as_ref()?.as_array()?;
                let tags = arguments.iter().map(|argument| self.state.entry(argument.id).form.tag());
                let is_sound = tags.enumerate().all(|(position, tag)| always_admits(names, position, tag));
                is_sound.then(|| self.constant(&Value::Null))
            }
            _ => None,
        }
    }

    /// Whether it is known to hold no pending promise at any depth.
    fn is_resolved(&self, id: Id) -> bool {
        match &self.state.entry(id).form {
            form if form.tag() == Some(Tag::Function) => true,
            Form::Virtual(_, parts) => {
                parts.iter().all(|part| !self.state.entry(*part).form.is_virtual() && self.is_resolved(*part))
            }
            Form::Any(..) | Form::Tagged(Tag::Array | Tag::Object, _) => false,
            _ => true,
        }
    }

    /// Puts the values in the buffer for a helper that only reads them, and gives its address.
    pub(super) fn lend_all(&mut self, values: &[Id]) -> Ssa {
        let words: Vec<_> = values.iter().map(|value| self.lend(*value)).collect();
        self.spill_values(&words)
    }

    /// Calls a native with arguments that stay where they are. If it throws or waits, the interpreter calls it again.
    pub(super) fn compute(&mut self, native: &'static Native, arguments: &[Id]) -> Id {
        let (address, count, native) =
            (self.lend_all(arguments), self.word(arguments.len() as i64), self.address_of(native));
        let [tag, payload] = self.invoke(helper!(compute), &[self.output.context, native, address, count]);
        self.burn_charge();
        self.guard_compare(IntCC::NotEqual, tag, EXITED as i64);
        self.add(Form::Any(tag, payload), Hold::Owned)
    }

    /// Calls a native that may change its arguments in place.
    fn consume(&mut self, native: &'static Native, arguments: &[Id], result: Register) -> Next {
        let (seen, instruction) =
            (self.feedback().result, self.prototype().code().instructions[self.state.top().position]);
        // A call also needs its function again if it has to wait.
        let read: Vec<_> = instruction.effects().reads().collect();
        let (function, read) = read.split_at(read.len() - arguments.len());
        let words = self.hand_over_words(arguments, |it| it.move_past(result));
        let (address, count, called) =
            (self.spill_values(&words), self.word(words.len() as i64), self.address_of(native));
        let [tag, payload] =
            self.invoke(helper!(call_native), &[self.output.context, called, address, count]);
        self.burn_charge();

        let (interrupted, onward) = (self.cold_block(), self.block());
        let has_value = self.compare_with(IntCC::NotEqual, tag, EXITED as i64);
        self.branch_on(has_value, onward, interrupted);
        let before = self.state.clone();
        self.state.block = interrupted;
        for (position, register) in read.iter().enumerate() {
            let argument = self.load_value(address, position, Hold::Owned);
            self.set(*register, argument);
        }
        if let [register] = function {
            let function = self.constant(&Value::Native(native));
            self.set(*register, function);
        }
        let exit = self.exit_block(Reason::Interrupt);
        self.jump(exit, &[]);

        self.state = State { block: onward, ..before };
        let value = self.add(Form::Any(tag, payload), Hold::Owned);
        self.expect_result(result, value, seen);
        self.allow_sample();
        Next::Onward
    }
}
