//! Calls of functions, which are inlined or else go to the callee's native code, and lazy tasks.
//!
//! A tail call is a call and a return. The caller keeps no registers meanwhile, and an exit writes no frame for it.

use std::sync::Arc;

use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};

use super::super::feedback::{Seen, Target};
use super::super::running::{Context, EXITED};
use super::super::snapshot::{Composite, Onward, Reason};
use super::super::variant::{MAX_ARGUMENTS, Variant};
use super::conditions::Condition;
use super::emitting::helper;
use super::state::{Activation, Form, Hold, Id, Interior, Ssa, State};
use super::{Next, Translator};
use crate::value::words::{COUNT_BYTES, Words};
use crate::value::{Closure, Tag, Value};
use crate::vm::stack::Footing;
use crate::vm::tasks::TaskKind;
use crate::vm::{Callee, Index, Instruction, Register, SelectTable};

/// With a stub and its body on top of these, a unit has at most the 16 frames that `running` allows for.
const MAX_INLINED_DEPTH: usize = 12;

/// In instructions: the unit past which nothing more is inlined, a callee, and a callee that calls itself.
const MAX_UNIT_SIZE: usize = 500;
const MAX_CALLEE_SIZE: usize = 150;
const MAX_RECURSIVE_SIZE: usize = 16;

/// How many calls of one variant may be in progress in a unit.
const MAX_RECURSION: usize = 3;

/// A call that is about to be made.
struct Call {
    /// None for a stub.
    leader: Option<Id>,
    arguments: Vec<Id>,
    onward: Onward,
    result: Register,
}

impl<'a> Translator<'a> {
    pub(super) fn call(&mut self, callee: Callee, base: Register, count: u32, is_tail: bool) -> Next {
        if !matches!(self.feedback().target, Target::Function { variant, .. } if variant == self.variant().id)
        {
            self.allow_sample();
        }
        let (feedback, arguments) = (self.feedback(), self.run(base.plus(1), count));
        let function = match (callee, &feedback.global) {
            (Callee::Register(register), _) => {
                let function = self.get(register);
                self.expect(function, feedback.callee)
            }
            (Callee::Capture(capture), _) => self.capture(capture, feedback.callee),
            (Callee::Global(_), Some(global)) => self.constant(global),
            (Callee::Global(_), None) => return self.leave(),
            (Callee::Member(_), _) => self.get(Register::new(0)),
        };
        let is_member = matches!(callee, Callee::Member(_));
        let place = self.prototype().code().annotations[self.state.top().position].place;
        let onward = if is_tail { Onward::Instead(place) } else { Onward::Above(Footing::At(base)) };
        let mut call = Call { leader: Some(function), arguments, onward, result: base };
        match feedback.target {
            Target::Function { variant, is_follower } => {
                let variant = self.generation.get(variant);
                if !is_member {
                    call.leader = Some(self.leader_running(function, variant, is_follower));
                }
                if self.should_inline(variant) {
                    return self.inline(variant, call);
                }
                self.callees.push(variant.id);
                let address = self.word(variant.address_of_entry() as i64);
                let entry = self.load(address, 0);
                self.call_entry(entry, call)
            }
            Target::Functions(first) if is_member => {
                let prototype = self.address_of(&self.generation.get(first).prototype);
                self.call_any(prototype, call)
            }
            Target::Functions(_) | Target::Unknown if !is_member && count as usize <= MAX_ARGUMENTS => {
                let own = self.payload(function, Tag::Function);
                let leader = self.load(own, Closure::LEADER_OFFSET);
                let leader = self.at().ins().select(leader, leader, own);
                call.leader =
                    Some(self.add(Form::Tagged(Tag::Function, leader), self.state.hold_within(function)));
                let prototype = self.plus(own, Closure::PROTOTYPE_OFFSET as i64);
                self.call_any(prototype, call)
            }
            Target::Native(native) => {
                self.guard_identical(function, &Value::Native(native));
                self.native(native, &call.arguments, base)
            }
            Target::Index => {
                let container = self.operand(call.arguments[0], 0);
                let Some(part) = self.index(function, feedback.callee, container) else {
                    return self.leave();
                };
                self.set(base, part)
            }
            _ => self.leave(),
        }
    }

    fn identical(&mut self, id: Id, known: &Value) -> Condition {
        let payload = self.payload(id, known.tag());
        Condition::When(self.compare_with(IntCC::Equal, payload, Words::of(known).payload() as i64), true)
    }

    fn guard_identical(&mut self, id: Id, known: &Value) {
        let is_identical = self.identical(id, known);
        self.guard_that(is_identical);
    }

    /// `JumpIfCurrent`. Within a generation, a name means one function.
    pub(super) fn is_current(&mut self) -> Option<Condition> {
        let current = self.feedback().global.as_ref().filter(|it| matches!(it, Value::Function(_)))?;
        let running = self.get(Register::new(0));
        Some(self.identical(running, current))
    }

    /// Guards that `function` has the code of `variant`, and gives the function that leads its group.
    fn leader_running(&mut self, function: Id, variant: &Variant, is_follower: bool) -> Id {
        let entry = self.state.entry(function);
        let known = match (&entry.form, &entry.constant) {
            (Form::Virtual(composite, _), _) if let Composite::Closure(prototype) = &**composite => {
                Some(prototype)
            }
            (_, Some(Value::Function(function))) => Some(&function.0.prototype),
            _ => None,
        };
        if !known.is_some_and(|known| triomphe::Arc::ptr_eq(known, &variant.prototype)) {
            let payload = self.payload(function, Tag::Function);
            let prototype = self.load(payload, Closure::PROTOTYPE_OFFSET);
            self.guard_compare(
                IntCC::Equal,
                prototype,
                (variant.prototype.as_ptr().addr() - COUNT_BYTES) as i64,
            );
        }
        if !is_follower {
            return function;
        }
        let payload = self.payload(function, Tag::Function);
        let leader = self.load(payload, Closure::LEADER_OFFSET);
        self.add(Form::Tagged(Tag::Function, leader), self.state.hold_within(function))
    }

    pub(super) fn find_captures(&mut self, function: Id) {
        let entry = self.state.entry(function);
        if let (Form::Tagged(Tag::Function, payload), None) = (&entry.form, &entry.interior) {
            let [address] = self.invoke(helper!(captures), &[*payload]);
            self.state.entry_mut(function).interior = Some(Interior::Captures(address));
        }
    }

    pub(super) fn capture(&mut self, capture: Index, seen: Seen) -> Id {
        let leader = self.get(Register::new(0));
        let value = self.state.entry(leader).form.parts().get(capture.get()).copied().unwrap_or_else(|| {
            self.payload(leader, Tag::Function);
            self.find_captures(leader);
            let address = self.state.entry(leader).interior.as_ref().map(Interior::address);
            let address = address.unwrap_or_else(|| self.fail());
            self.load_value(address, capture.get(), self.state.hold_within(leader))
        });
        self.expect(value, seen)
    }

    pub(super) fn member(&mut self, leader: Register, member: Index) -> Id {
        let leader = self.get(leader);
        if member.get() == 0 {
            return leader;
        }
        let (leader, position) = (self.payload(leader, Tag::Function), self.word(member.get() as i64));
        let [payload] = self.invoke(helper!(member), &[leader, position]);
        self.add(Form::Tagged(Tag::Function, payload), Hold::Owned)
    }

    fn should_inline(&self, callee: &Variant) -> bool {
        let size = self.profiles.get(callee.id).map_or(0, |profile| profile.count_visited());
        let recursion = self.state.activations.iter().filter(|it| it.variant == callee.id).count();
        let limit = if recursion == 0 { MAX_CALLEE_SIZE } else { MAX_RECURSIVE_SIZE };
        (1..=limit).contains(&size)
            && recursion < MAX_RECURSION
            && self.size + size <= MAX_UNIT_SIZE
            && self.state.activations.len() < MAX_INLINED_DEPTH
    }

    /// Begins a call of `variant`, with its registers laid out as the interpreter's call would.
    pub(super) fn activate(&mut self, variant: &Variant, leader: Option<Id>, arguments: &[Id]) {
        let (code, signature) = (variant.prototype.code(), variant.prototype.signature);
        let mut registers: Vec<_> =
            std::iter::once(leader).chain(arguments.iter().copied().map(Some)).collect();
        let is_exact = leader.is_none() || arguments.len() == signature.exact as usize;
        if !is_exact {
            registers.resize(1 + signature.parameters as usize, Some(self.constant(&Value::Null)));
            registers.push(Some(self.constant(&arguments.len().into())));
            if signature.packs {
                registers.push(Some(
                    self.add(Form::Virtual(Arc::new(Composite::Array), arguments.to_vec()), Hold::Free),
                ));
            }
        }
        registers.resize(code.size as usize, None);
        self.state.activations.push(Activation { variant: variant.id, position: 0, registers, call: None });
        if !self.sources.contains(&variant.id) {
            self.sources.push(variant.id);
        }
        self.go_to(if is_exact { code.exact_entry as usize } else { 0 });
    }

    /// Leaves the caller with only what it needs after the call.
    fn suspend(&mut self, call: &Call) {
        self.move_past(call.result);
        let top = self.state.top_mut();
        top.call = Some((call.onward, call.result));
        if let Onward::Instead(_) = call.onward {
            top.registers.fill(None);
        }
    }

    fn inline(&mut self, variant: &Variant, call: Call) -> Next {
        let seen = self.feedback().result;
        self.suspend(&call);
        self.activate(variant, call.leader, &call.arguments);
        let returned = self.body();
        if returned.is_empty() {
            return Next::End;
        }
        self.merge(returned);
        let result = self.get(call.result);
        self.resume(&call, result, seen)
    }

    /// The instruction `Return`. A function that calls itself has one box in a profile, and needs no sample here.
    pub(super) fn return_from(&mut self, from: Register) -> Next {
        let (own, code) = (self.variant().id, self.prototype().code());
        let calls_itself =
            |at| matches!(self.feedback_at(at).target, Target::Function { variant, .. } if variant == own);
        if self.generation.is_profiled && !(0..code.instructions.len()).any(calls_itself) {
            self.allow_sample();
        }
        Next::Return(self.get(from))
    }

    /// Ends the innermost call with `result`. Gives the path on which its caller goes on, if that is in this unit.
    pub(super) fn finish_call(&mut self, result: Id) -> Option<State> {
        if self.state.activations.len() == 1 {
            let words = self.hand_over_words(&[result], |it| {
                it.state.top_mut().registers.fill(None);
                it.state.pinned.drain(..it.state.pinned.len() - 1);
            });
            self.return_words(words[0]);
            return None;
        }
        self.state.activations.pop();
        let (_, register) = self.state.top().call.expect("it has made the call");
        self.set(register, result);
        self.state.pinned.clear();
        self.sweep();
        Some(self.state.clone())
    }

    /// The caller, which has moved past the call, goes on with its result.
    fn resume(&mut self, call: &Call, result: Id, seen: Seen) -> Next {
        if let Onward::Instead(_) = call.onward {
            return Next::Return(result);
        }
        self.state.top_mut().call = None;
        self.expect_result(call.result, result, seen)
    }

    /// For an instruction that has been moved past, since it cannot be run again.
    pub(super) fn expect_result(&mut self, register: Register, result: Id, seen: Seen) -> Next {
        self.set(register, result);
        let expected = self.expect(result, seen);
        self.set(register, expected)
    }

    /// Calls the variant that the arguments pick, of the prototype whose counted reference is at `prototype`.
    fn call_any(&mut self, prototype: Ssa, call: Call) -> Next {
        let (address, count) = (self.lend_all(&call.arguments), self.word(call.arguments.len() as i64));
        let [entry] = self.invoke(helper!(entry_for), &[self.output.context, prototype, address, count]);
        self.call_entry(entry, call)
    }

    fn call_entry(&mut self, entry: Ssa, call: Call) -> Next {
        let (seen, context) = (self.feedback().result, self.output.context);
        self.guard(entry);
        // The callee borrows its function, so that stays pinned even if it is an argument too.
        let (leader, kept) = (call.leader.expect("only a stub has no function"), self.new_id());
        let payload = self.payload(leader, Tag::Function);
        self.alias(leader, kept);
        let words = self.hand_over_words(&call.arguments, |it| {
            it.suspend(&call);
            let aliases = it.state.pinned.split_off(it.state.pinned.len() - call.arguments.len());
            it.state.pinned = aliases.into_iter().chain([kept]).collect();
        });
        let arguments = self.spill_values(&words);
        self.store_fuel();
        let [tag, result] = self.call_at(entry, &[context, payload, arguments]);
        self.state.fuel = self.load(context, Context::FUEL_OFFSET);
        let (has_returned, exit) =
            (self.compare_with(IntCC::NotEqual, tag, EXITED as i64), self.exit_block(Reason::Callee));
        self.exit_unless(has_returned, exit);
        let result = self.add(Form::Any(tag, result), Hold::Owned);
        self.resume(&call, result, seen)
    }

    /// An instruction that starts a lazy task with the `count` functions from `body` on. Other impure ones exit.
    pub(super) fn start_task(&mut self, instruction: Instruction, body: Register, count: u32) -> Next {
        let (Some((kind, _)), Target::Function { variant, .. }) =
            (TaskKind::started_by(instruction), self.feedback().target)
        else {
            return self.leave();
        };
        let functions = self.run(body, count);
        let first = match kind {
            TaskKind::Trapped => self.constant(&Value::Null),
            TaskKind::Guarded => functions[1],
            TaskKind::Timeout => {
                let [now] = self.invoke(helper!(now), &[self.output.context]);
                self.add(Form::Integer(now), Hold::Free)
            }
        };
        let call = Call {
            leader: None,
            arguments: vec![first, functions[0]],
            onward: Onward::Above(Footing::Beyond),
            result: body,
        };
        self.inline(self.generation.get(variant), call)
    }

    /// The `Select` of a `timeout` whose body has ended as a lazy task.
    pub(super) fn meet_timeout(&mut self, base: Register, table: &SelectTable) -> Next {
        let (task, limit) = (self.get(table.rivals[0].1), self.operand_in(table.arms[1].operands, 0).id);
        self.guard_below(task, Tag::Handle);
        if !matches!(self.state.entry(limit).form, Form::Integer(_)) {
            let limit = self.float(limit);
            let is_number = self.at().ins().fcmp(FloatCC::Ordered, limit, limit);
            self.guard(is_number);
        }
        let winner = self.constant(&Value::Integer(0));
        self.set(base.plus(1), winner);
        self.set(base, task)
    }
}
