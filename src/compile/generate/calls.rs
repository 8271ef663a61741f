//! Calls, and the library functions that are instructions.

use super::{Generator, Location, Position};
use crate::compile::tree::{Kind, NodeId};
use crate::value::{Text, Value};
use crate::vm::{Callee, Instruction, Intrinsic, Native, Register, Shortcut, Target, Verb};

impl Generator<'_> {
    /// The value of `node`, if it is a whole number that fits in an instruction.
    pub(super) fn immediate(&self, node: NodeId) -> Option<i32> {
        self.tree.constant(node)?.as_integer()?.try_into().ok()
    }

    pub(super) fn call(&mut self, callee: NodeId, arguments: &[NodeId], position: Position) {
        if let [container] = arguments
            && self.index(callee, *container)
        {
            return;
        }
        let (base, count, tail) =
            (self.code.first_free(), arguments.len() as u32, position == Position::Tail);
        let callee = match self.tree[callee].kind {
            Kind::Global(global) => Callee::Global(self.code.link(Target::Global(global))),
            Kind::Slot(_) if self.is_home(callee) && tail && self.can_loop(count) => {
                return self.restart(arguments);
            }
            Kind::Slot(_) if self.is_home(callee) && count == self.signature.exact => {
                Callee::Member(self.member)
            }
            Kind::Slot(ref slot) => Callee::Global(self.code.link(Target::Slot(slot.clone()))),
            Kind::Variable(variable) => match self.locate(variable) {
                Location::Register(register) => Callee::Register(register),
                Location::Capture(capture) => Callee::Capture(capture),
                Location::Member(member) if tail && member == self.member && self.can_loop(count) => {
                    return self.restart(arguments);
                }
                Location::Member(member) => Callee::Member(member),
            },
            _ if arguments.iter().all(|argument| self.tree[*argument].is_inert) => {
                Callee::Register(self.push(callee))
            }
            _ => Callee::Register(self.push_concurrently(callee, false)),
        };
        if let (Callee::Register(key), [container]) = (callee, arguments)
            && let Some(from) = self.register_of(*container).filter(|_| key != base)
        {
            self.code.emit(Instruction::TryIndex { last_use: false, to: base, key, from });
        }
        self.code.free_from(base.plus(1));
        self.push_arguments(arguments, false);
        self.code.emit(Instruction::call(callee, base, count, tail));
    }

    fn can_loop(&self, count: u32) -> bool {
        count == self.signature.exact && count as usize <= Instruction::LOOP_PARAMETERS
    }

    /// A tail call of the running function. A parameter that is passed on as it is stays where it is.
    fn restart(&mut self, arguments: &[NodeId]) {
        let (base, mut changed) = (self.code.first_free(), 0);
        for (position, argument) in arguments.iter().enumerate() {
            if self.register_of(*argument) != Some(Register::new(position + 1)) {
                changed |= 1 << position;
                self.push_concurrently(*argument, false);
            }
        }
        let size = self.code.used();
        self.code.emit(Instruction::Loop { parameters: arguments.len() as u8, changed, base, size });
    }

    /// Emits `(callee container)` if the callee is a constant index.
    fn index(&mut self, callee: NodeId, container: NodeId) -> bool {
        let to = self.code.first_free();
        let instruction = if let Some(position) = self.immediate(callee) {
            Instruction::Element { last_use: false, to, from: self.operand(container), position }
        } else if let Some(key) = self.tree.constant(callee).and_then(Text::of) {
            Instruction::Field {
                last_use: false,
                to,
                from: self.operand(container),
                key: self.code.key(&key),
            }
        } else {
            return false;
        };
        self.code.emit(instruction);
        true
    }

    pub(super) fn native(&mut self, native: &'static Native, arguments: &[NodeId]) {
        let base = self.code.first_free();
        match native.intrinsic.and_then(|intrinsic| self.operator(intrinsic, base, arguments)) {
            Some(instruction) => self.code.emit(instruction),
            None if matches!((native.intrinsic, arguments), (Some(Intrinsic::Append), [_, _])) => {
                self.push_arguments(arguments, false);
                self.code.emit(Instruction::Append { base, native });
            }
            None => {
                if let [only] = arguments
                    && let Some(from) = self.register_of(*only)
                {
                    self.try_without_call(native, base, from);
                }
                self.push_arguments(arguments, native.is_strict);
                self.code.emit_native(native, base);
            }
        }
    }

    fn try_without_call(&mut self, native: &'static Native, to: Register, from: Register) {
        if let Some(Intrinsic::Length) = native.intrinsic {
            self.code.emit(Instruction::TryLength { to, from });
        } else if let Shortcut::One(_) = native.shortcut {
            let native = self.code.constant(Value::Native(native));
            self.code.emit(Instruction::TryShortcut { last_use: false, to, from, native });
        }
    }

    /// Evaluates the operands of an instruction that needs both.
    pub(super) fn operands(&mut self, left: NodeId, right: NodeId) -> (Register, Register) {
        let left = if self.tree[right].is_inert { self.operand(left) } else { self.concurrent_operand(left) };
        (left, self.operand(right))
    }

    /// Evaluates the operands and gives the instruction, if there is one for this call.
    fn operator(&mut self, intrinsic: Intrinsic, to: Register, arguments: &[NodeId]) -> Option<Instruction> {
        use Instruction::*;
        let (left, right) = match (intrinsic, arguments) {
            (Intrinsic::Operation(verb @ (Verb::Receive | Verb::Next | Verb::Take)), [only]) => {
                return Some(Receive { verb, is_last: false, to, channel: self.operand(*only) });
            }
            (Intrinsic::Increment, [only]) => {
                return Some(Increment { to, from: self.operand(*only) });
            }
            (Intrinsic::Decrement, [only]) => {
                return Some(Decrement { to, from: self.operand(*only) });
            }
            (Intrinsic::Add | Intrinsic::Multiply, [left, right]) if self.immediate(*left).is_some() => {
                (*right, *left)
            }
            (_, [left, right]) => (*left, *right),
            _ => return None,
        };
        let immediate = self.immediate(right);
        let with_registers: fn(_, _, _) -> _ = match (intrinsic, immediate) {
            (Intrinsic::Add, Some(right)) => return Some(AddInteger { to, left: self.operand(left), right }),
            (Intrinsic::Subtract, Some(right)) => {
                return Some(SubtractInteger { to, left: self.operand(left), right });
            }
            (Intrinsic::Multiply, Some(right)) => {
                return Some(MultiplyInteger { to, left: self.operand(left), right });
            }
            (Intrinsic::Modulo, Some(right @ 1..)) => {
                return Some(ModuloInteger { to, left: self.operand(left), right });
            }
            (Intrinsic::Add, _) => |to, left, right| Add { to, left, right },
            (Intrinsic::Subtract, _) => |to, left, right| Subtract { to, left, right },
            (Intrinsic::Multiply, _) => |to, left, right| Multiply { to, left, right },
            (Intrinsic::Modulo, _) => |to, left, right| Modulo { to, left, right },
            (Intrinsic::Operation(Verb::Send), _) => {
                |to, message, channel| Send { last_use: false, is_last: false, to, message, channel }
            }
            (Intrinsic::Relation(relation), _) => {
                let (left, right) = self.operands(left, right);
                return Some(Compare { relation, to, left, right });
            }
            _ => return None,
        };
        let (left, right) = self.operands(left, right);
        Some(with_registers(to, left, right))
    }

    /// Calls `native` with a copy of one register, and leaves the result in a new one.
    pub(super) fn push_native_of(&mut self, native: &'static Native, from: Register) -> Register {
        let to = self.code.allocate();
        self.code.emit(Instruction::Copy { to, from });
        self.code.emit_native(native, to);
        to
    }
}
