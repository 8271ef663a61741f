//! Every case of every instruction that the inner loop leaves: waiting, throwing, natives and the rest.

use super::machine::{Flow, Machine};
use super::natives::interface::{fully, top_level};
use super::operators::Right;
use super::stack::Cursor;
use super::tasks::TaskKind;
use super::{Callee, Instruction, Native, NativeResult, Offset, Register, Verb, operators};
use crate::runtime::{Promise, Turn};
use crate::value::{Value, equal};

impl Machine {
    #[inline]
    pub(super) fn execute(&mut self, turn: &mut Turn) -> Flow {
        use Instruction::*;
        let instruction = self.stack.instruction();
        if self.core.lazy_tasks > 0 && self.needs_fiber(instruction) {
            return self.promote_before_instruction();
        }
        match instruction {
            _ if let Some((kind, body)) = TaskKind::started_by(instruction)
                && !matches!(instruction, StartRival { table, .. } if !self.select_table(table).is_timeout())
                && self.start_lazily(kind, body, turn) =>
            {
                Flow::Continue
            }
            Receive { verb, channel, .. } if self.core.lazy_tasks > 0 => {
                self.exchange_lazily(verb, None, channel, turn)
            }
            Send { message, channel, .. } if self.core.lazy_tasks > 0 => {
                self.exchange_lazily(Verb::Send, Some(message), channel, turn)
            }
            EndTask { from } => self.end_lazy_task(from),
            Native { count, base, native } => self.call_native(native, base, count.into(), turn),
            Append { base, native } => self.call_native(native, base, 2, turn),
            Call { tail, base, count, function } => {
                self.call(Callee::Register(function), base, count, tail, turn)
            }
            CallCapture { tail, base, count, capture } => {
                self.call(Callee::Capture(capture), base, count, tail, turn)
            }
            CallGlobal { tail, base, count, link } => {
                self.call(Callee::Global(link), base, count, tail, turn)
            }
            CallMember { tail, base, count, member } => {
                self.call(Callee::Member(member), base, count, tail, turn)
            }
            Select { base, table, .. } => self.select(base, table, turn),
            StartRival { task, table, rival } => self.start_rival(task, table, rival, turn),
            other => self.execute_rare(other, turn),
        }
    }

    #[inline(never)]
    fn execute_rare(&mut self, instruction: Instruction, turn: &mut Turn) -> Flow {
        use Instruction::*;
        if let Some((native, mut operands)) = self.as_native_call(instruction) {
            return self.call_native_with(native, &mut operands[..native.most.min(2)], turn);
        }
        match instruction {
            Apply { tail, base } => return self.apply(base, tail, turn),
            Hold { member } => return self.hold(member, turn),
            Resume { base } => return self.resume_routine(base, turn),
            Finish { .. } if self.pace.is_task && self.must_yield(turn) => return Flow::Yield,
            Finish { from } => return Flow::Finish(self.stack.register(from).take()),
            Global { to, link } => {
                let value = Cursor::new(&mut self.stack).fill_link(link, &self.core.world);
                *self.stack.register(to) = value;
            }
            JumpIfCurrent { link, offset } => {
                let mut cursor = Cursor::new(&mut self.stack);
                if cursor.slot_and_closure(link).is_none_or(|(slot, running)| slot.confirm(running)) {
                    cursor.jump(offset);
                }
            }
            Follower { to, leader, member } => {
                if let Value::Function(leader) = self.copy(leader) {
                    *self.stack.register(to) = Value::Function(leader.member(member.get()));
                }
            }
            Element { from, position, .. } => {
                let container = self.copy(from);
                return self.conclude(operators::index(&i64::from(position).into(), &container), turn);
            }
            Field { from, key, .. } => {
                let top = self.stack.top();
                let result = operators::index(
                    top.prototype.tables.keys[key.get()].0.as_value(),
                    &top.registers[from.index()],
                );
                return self.conclude(result, turn);
            }
            NewCell { to } => *self.stack.register(to) = Value::Promise(Promise::pending()),
            FillCell { cell, from } => {
                if let Value::Promise(cell) = self.stack.register(cell).clone() {
                    cell.fulfil(self.copy(from), &mut turn.ready);
                }
            }
            PushHandler { handler } => self.push_handler(handler),
            PushDynamic { base } => self.push_dynamic(base),
            PopContext => self.pop_context(),
            Complete { from } => {
                let value = self.stack.register(from).take();
                self.stack.pop_stub();
                self.complete(value);
            }
            test => match self.test(test) {
                Ok(Some(offset)) => self.stack.jump(offset),
                Ok(None) => {}
                Err(interrupt) => return self.interrupt(interrupt, turn),
            },
        }
        Flow::Continue
    }

    fn copy(&mut self, register: Register) -> Value {
        self.stack.register(register).settled().clone()
    }

    /// The library function that an instruction stands for, with its arguments. One that takes a single
    /// argument has null for the second.
    fn as_native_call(&mut self, instruction: Instruction) -> Option<(&'static Native, [Value; 2])> {
        let (native, left, right) = match instruction {
            Instruction::Receive { verb, channel, .. } => (verb.native(), channel, Right::None),
            Instruction::Send { message, channel, .. } => {
                (Verb::Send.native(), message, Right::Register(channel))
            }
            other => operators::of_instruction(other)?,
        };
        let right = match right {
            Right::Register(right) => self.copy(right),
            Right::Immediate(right) => Value::Integer(right.into()),
            Right::None => Value::Null,
        };
        Some((native, [self.copy(left), right]))
    }

    /// Runs an instruction that looks at a value and has no result. Gives its jump if it takes it.
    fn test(&mut self, instruction: Instruction) -> NativeResult<Option<Offset>> {
        use Instruction::*;
        let top = self.stack.top();
        let effects = instruction.effects();
        let register = effects.reads().next().expect("only tests are left");
        let subject = top_level(&top.registers[register.index()])?;
        let tables = &top.prototype.tables;
        let passes = match instruction {
            MatchConstant { constant, .. } => {
                let constant = &tables.constants[constant.get()];
                match operators::equal_at_a_glance(subject, constant) {
                    Some(is_equal) => is_equal,
                    None => equal(fully(subject)?, constant),
                }
            }
            MatchObject { .. } => subject.to_object().is_some(),
            MatchKey { key, .. } => {
                subject.to_object().is_some_and(|object| object.get(&tables.keys[key.get()].0).is_some())
            }
            // The inner loop gave up on a promise that has been fulfilled since.
            _ => return Ok(Some(Offset(-1))),
        };
        Ok(effects.jump.filter(|_| !passes))
    }

    /// Completes the executing instruction with `result`, or acts on the reason why there is none.
    #[inline]
    pub(super) fn conclude(&mut self, result: NativeResult, turn: &mut Turn) -> Flow {
        match result {
            Ok(value) => {
                self.complete(value);
                Flow::Continue
            }
            Err(interrupt) => self.interrupt(interrupt, turn),
        }
    }
}
