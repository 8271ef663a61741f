//! From bytecode and feedback to Cranelift's IR.
//!
//! The translator runs through a function as the interpreter would, but with a [`State`] that says what is known of
//! each value in place of the value. Where the feedback promises more than is known it emits a *guard*, which exits.
//!
//! Invariant: an instruction emits all its guards before it changes a register, so an exit runs it from its start.

mod calls;
mod conditions;
mod containers;
mod emitting;
mod exits;
mod kinds;
mod loops;
mod merging;
mod natives;
mod numbers;
mod ownership;
mod state;

use std::any::Any;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder};
use cranelift_codegen::isa::CallConv;
use hashbrown::HashMap;

use self::conditions::Condition;
use self::emitting::Output;
use self::loops::{Lessons, Loop};
use self::state::{Form, Hold, Id, Ssa, State};
use super::feedback::{Feedback, Profiles};
use super::generation::Generation;
use super::running::Context;
use super::snapshot::{Composite, Reason};
use super::variant::{Variant, VariantId};
use crate::value::{Tag, Value};
use crate::vm::Live;
use crate::vm::{Instruction, Offset, Prototype, Register, operators};

/// A pass may learn that a loop should keep its variables in another way, and then there is another.
const MAX_PASSES: usize = 8;

/// How deep virtual values lie in each other, which bounds the recursion over them.
const MAX_NESTING: usize = 8;

pub(super) struct Translation {
    pub(super) function: ir::Function,
    /// What the code points at.
    pub(super) kept: Vec<Box<dyn Any + Send + Sync>>,
    /// The variants whose feedback was read.
    pub(super) sources: Vec<VariantId>,
    /// Those that it calls and has not inlined.
    pub(super) callees: Vec<VariantId>,
}

/// With `runs_unvisited`, an instruction that has no feedback is compiled for any values, and not as an exit.
pub(super) fn translate(
    generation: &Generation,
    profiles: &Profiles,
    unit: &Variant,
    convention: CallConv,
    runs_unvisited: bool,
) -> Option<Translation> {
    let mut lessons = Lessons::default();
    for _ in 0..MAX_PASSES {
        let (output, entry) = Output::new(convention);
        let mut translator = Translator {
            generation,
            profiles,
            unit,
            runs_unvisited,
            state: State::new(entry, output.context),
            output,
            liveness: HashMap::new(),
            lessons,
            size: 0,
            last_id: Id(0),
            sources: Vec::new(),
            callees: Vec::new(),
        };
        translator.begin();
        translator.body();
        lessons = translator.lessons;
        if !lessons.take_need_for_pass() {
            let (function, kept) = translator.output.finish();
            return Some(Translation {
                function,
                kept,
                sources: translator.sources,
                callees: translator.callees,
            });
        }
    }
    None
}

struct Translator<'a> {
    generation: &'a Generation,
    profiles: &'a Profiles,
    unit: &'a Variant,
    runs_unvisited: bool,
    output: Output,
    /// That of the path which is being translated.
    state: State,
    liveness: HashMap<VariantId, Rc<[Live]>>,
    lessons: Lessons,
    /// The instructions that have been translated.
    size: usize,
    last_id: Id,
    sources: Vec<VariantId>,
    callees: Vec<VariantId>,
}

/// Where control goes from an instruction.
enum Next {
    Onward,
    Jump(Offset),
    /// It goes on if the condition holds, and otherwise jumps.
    Unless(Condition, Offset),
    Return(Id),
    /// The path has exited, or gone back to the head of a loop.
    End,
}

impl<'a> Translator<'a> {
    fn variant(&self) -> &'a Variant {
        self.generation.get(self.state.top().variant)
    }

    fn prototype(&self) -> &'a Prototype {
        &self.variant().prototype
    }

    fn feedback_at(&self, position: usize) -> &'a Feedback {
        static NONE: std::sync::LazyLock<Feedback> = std::sync::LazyLock::new(Feedback::default);
        self.profiles.get(self.state.top().variant).map_or(&NONE, |profile| &profile.instructions[position])
    }

    /// That of the instruction which is being translated.
    fn feedback(&self) -> &'a Feedback {
        self.feedback_at(self.state.top().position)
    }

    fn is_expected(&self, position: usize) -> bool {
        self.runs_unvisited || self.feedback_at(position).is_visited
    }

    /// The entry of the unit.
    fn begin(&mut self) {
        let (leader, arguments) = (self.output.leader, self.output.arguments);
        self.state.fuel = self.load(self.output.context, Context::FUEL_OFFSET);
        let leader = self.add(Form::Tagged(Tag::Function, leader), Hold::Free);
        let arguments: Vec<_> =
            (0..self.unit.count).map(|at| self.load_value(arguments, at, Hold::Owned)).collect();
        self.activate(self.unit, Some(leader), &arguments);
        self.guard_fuel();
        let limit = self.load(self.output.context, Context::STACK_LIMIT_OFFSET);
        let depth = self.at().ins().get_stack_pointer(I64);
        let has_room = self.compare(ir::condcodes::IntCC::UnsignedGreaterThan, depth, limit);
        let exit = self.exit_block(Reason::Depth);
        self.exit_unless(has_room, exit);
    }

    /// Translates the innermost call from where it is. Gives the paths that have returned from it, if it is inlined.
    fn body(&mut self) -> Vec<State> {
        let code = self.prototype().code();
        let mut arriving = BTreeMap::from([(self.state.top().position, vec![self.state.clone()])]);
        let (mut returned, mut own_loop) = (Vec::new(), None);
        while let Some((position, paths)) = arriving.pop_first() {
            self.merge(paths);
            if position == code.exact_entry as usize {
                self.expect_parameters();
                own_loop = self.begin_loop();
            }
            let instruction = code.instructions[position];
            self.size += 1;
            self.state.count_instruction();
            // A `Return` follows each tail call, and is visited only if the callee had no frame.
            let next = if self.is_expected(position) || matches!(instruction, Instruction::Return { .. }) {
                self.instruction(instruction, own_loop.as_ref())
            } else {
                self.leave()
            };
            let successors = self.branch(next, position, &mut returned);
            for (target, path) in successors {
                self.state = path;
                self.go_to(target);
                arriving.entry(target).or_default().push(self.state.clone());
            }
        }
        returned
    }

    /// The paths that go on in this call, each with its next position.
    fn branch(&mut self, next: Next, position: usize, returned: &mut Vec<State>) -> Vec<(usize, State)> {
        let target = match next {
            Next::Onward | Next::Unless(Condition::Known(true), _) => position + 1,
            Next::Jump(offset) | Next::Unless(Condition::Known(false), offset) => offset.target(position),
            Next::Unless(condition, offset) if !self.is_expected(offset.target(position)) => {
                self.guard_that(condition);
                position + 1
            }
            Next::Unless(condition, offset) if !self.is_expected(position + 1) => {
                self.guard_that(!condition);
                offset.target(position)
            }
            Next::Unless(condition, offset) => {
                let [holds, fails] = self.fork(condition).map(|block| State { block, ..self.state.clone() });
                return vec![(position + 1, holds), (offset.target(position), fails)];
            }
            Next::Return(result) => {
                returned.extend(self.finish_call(result));
                return Vec::new();
            }
            Next::End => return Vec::new(),
        };
        vec![(target, self.state.clone())]
    }

    /// Moves to the instruction at `position`, and lets go of what is never read from there on.
    fn go_to(&mut self, position: usize) {
        self.state.pinned.clear();
        self.forget_dead(position);
        self.sweep();
    }

    fn forget_dead(&mut self, position: usize) {
        let variant = self.variant();
        let live = self
            .liveness
            .entry(variant.id)
            .or_insert_with(|| Live::before_each(&variant.prototype.code().instructions).into());
        let (live, top) = (live[position], self.state.top_mut());
        top.position = position;
        top.registers
            .iter_mut()
            .enumerate()
            .filter(|(at, _)| live.lacks(Register::new(*at)))
            .for_each(|(_, it)| *it = None);
    }

    /// Moves past an instruction that is to put its value in `result`, and empties that register meanwhile.
    fn move_past(&mut self, result: Register) {
        self.forget_dead(self.state.top().position + 1);
        self.state.top_mut().registers[result.index()] = None;
    }

    /// A register that nothing has been put in is null.
    fn get(&mut self, register: Register) -> Id {
        self.state.top().registers[register.index()].unwrap_or_else(|| self.constant(&Value::Null))
    }

    fn run(&mut self, first: Register, count: u32) -> Vec<Id> {
        (0..count as usize).map(|step| self.get(first.plus(step))).collect()
    }

    fn set(&mut self, register: Register, value: Id) -> Next {
        self.state.top_mut().registers[register.index()] = Some(value);
        Next::Onward
    }

    fn instruction(&mut self, instruction: Instruction, own_loop: Option<&Loop>) -> Next {
        use Instruction::*;
        let tables = &self.prototype().tables;
        if let Some((callee, base, count)) = instruction.as_call() {
            return self.call(callee, base, count, instruction.is_tail_call());
        } else if let Some((native, operands)) = self.as_operator(instruction) {
            return self.operator(instruction, native, &operands);
        }
        let (to, value) = match instruction {
            Integer { to, value } => (to, self.constant(&value.into())),
            Constant { to, constant } => (to, self.constant(&tables.constants[constant.get()])),
            Copy { to, from } | Move { to, from } => (to, self.get(from)),
            Global { to, .. } if let Some(global) = &self.feedback().global => (to, self.constant(global)),
            Capture { to, capture } => (to, self.capture(capture, self.feedback().result)),
            Member { to, member } => (to, self.member(Register::new(0), member)),
            Follower { to, leader, member } => (to, self.member(leader, member)),
            Closure { base, count, child } => {
                (base, self.compose(Composite::Closure(tables.children[child.get()].clone()), base, count))
            }
            Array { base, count } => (base, self.compose(Composite::Array, base, count)),
            Object { base, count, layout } => {
                (base, self.compose(Composite::Object(tables.layouts[layout.get()].clone()), base, count))
            }
            Element { to, from, position, .. } => {
                let (array, position) =
                    (self.operand_in(from, 0).id, self.constant(&i64::from(position).into()));
                (to, self.element(array, position, false))
            }
            Field { to, from, key, .. } => {
                let object = self.operand_in(from, 0).id;
                (to, self.named_field(object, &tables.keys[key.get()].0))
            }
            Rest { to, from, skip, .. } => {
                let array = self.operand_in(from, 0).id;
                (to, self.rest(array, skip as usize))
            }
            Native { base, count, native } if !native.is_pure => {
                return self.start_task(instruction, base, count.into());
            }
            StartRival { task, .. } => return self.start_task(instruction, task, 1),
            Select { base, table, .. } if self.feedback().is_visited => {
                return self.meet_timeout(base, &tables.selects[table.get()]);
            }
            Native { base, count, native } => {
                let arguments = self.run(base, count.into());
                return self.native(native, &arguments, base);
            }
            Append { base, native } => {
                let arguments = self.run(base, 2);
                return self.native(native, &arguments, base);
            }
            // What these save is a copy, which costs native code nothing.
            TryIndex { .. } | TryLength { .. } | TryShortcut { .. } => return Next::Onward,
            Await { subject } | Force { subject } => {
                self.resolved_in(subject);
                return Next::Onward;
            }
            Jump { offset } => return Next::Jump(offset),
            Loop { changed, base, .. } if let Some(own_loop) = own_loop => {
                return self.repeat(own_loop, changed, base);
            }
            Return { from, .. } => return self.return_from(from),
            EndTask { from } => {
                let value = self.get(from);
                self.guard_below(value, Tag::Handle);
                return Next::Return(value);
            }
            _ => return self.test(instruction).unwrap_or_else(|| self.leave()),
        };
        self.set(to, value)
    }

    fn compose(&mut self, composite: Composite, first: Register, count: u32) -> Id {
        let parts = self.run(first, count);
        for part in &parts {
            if self.state.nesting_of(*part) >= MAX_NESTING {
                self.realise(*part);
            }
        }
        self.add(Form::Virtual(Arc::new(composite), parts), Hold::Free)
    }

    /// The library function that an instruction of arithmetic or comparison stands for, with its arguments.
    fn as_operator(&mut self, instruction: Instruction) -> Option<(&'static crate::vm::Native, Vec<Id>)> {
        let (native, left, right) = operators::of_instruction(instruction)?;
        let left = self.get(left);
        Some((
            native,
            match right {
                operators::Right::Register(right) => vec![left, self.get(right)],
                operators::Right::Immediate(right) => vec![left, self.constant(&i64::from(right).into())],
                operators::Right::None => vec![left],
            },
        ))
    }

    fn operator(
        &mut self,
        instruction: Instruction,
        native: &'static crate::vm::Native,
        arguments: &[Id],
    ) -> Next {
        let (operands, effects) = (self.operands(arguments), instruction.effects());
        let value = self.intrinsic(native, &operands).unwrap_or_else(|| self.compute(native, arguments));
        match (effects.result, effects.jump) {
            (Some(to), _) => self.give(to, value),
            (None, jump) => {
                Next::Unless(self.truth(value), jump.expect("a comparison has a result or a jump"))
            }
        }
    }

    fn words_bytes(count: usize) -> usize {
        count * size_of::<Value>()
    }

    fn return_words(&mut self, (tag, payload): (Ssa, Ssa)) {
        self.store_fuel();
        self.at().ins().return_(&[tag, payload]);
    }
}
