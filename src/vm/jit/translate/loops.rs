//! Loops: a function's tail calls of itself.
//!
//! The parameters that a loop changes are those of a block, each of the kind that its feedback says. One that the loop
//! makes anew at each turn, as an object, a short array or the rest of an array, is kept as its parts.

use std::sync::Arc;

use cranelift_codegen::ir::Block;
use cranelift_codegen::ir::types::I64;
use hashbrown::HashMap;

use super::super::feedback::{Parameter, Seen};
use super::super::snapshot::{Composite, Reason};
use super::super::variant::VariantId;
use super::kinds::Kind;
use super::state::{Checkpoint, Form, Hold, Id, Ssa, State};
use super::{Next, Translator};
use crate::value::{Tag, Value};
use crate::vm::{Instruction, Register};

/// The most parts that a variable of a loop is kept as.
const MAX_PARTS: usize = 12;

/// What earlier passes have learnt of each loop, by the calls that lead to it.
#[derive(Default)]
pub(super) struct Lessons {
    by_loop: HashMap<Vec<(VariantId, usize)>, Lesson>,
    needs_pass: bool,
}

#[derive(Clone, Default)]
struct Lesson {
    unpacked: HashMap<usize, (Arc<Composite>, Vec<Kind>)>,
    /// The loop makes a value that was virtual before it, which must happen only once.
    realises_all: bool,
}

impl Lessons {
    pub(super) fn take_need_for_pass(&mut self) -> bool {
        std::mem::take(&mut self.needs_pass)
    }
}

/// How a loop keeps a parameter that it changes.
#[derive(Clone)]
enum Shape {
    Whole(Kind),
    Parts(Arc<Composite>, Vec<Kind>),
}

pub(super) struct Loop {
    head: Block,
    variables: Vec<(Register, Shape)>,
    /// The state before the head, without the variables. Every turn must end in one like it.
    invariants: State,
}

impl<'a> Translator<'a> {
    fn parameter_feedback(&self, register: Register) -> Option<&'a Parameter> {
        self.profiles.get(self.state.top().variant)?.parameters.get(register.index() - 1)
    }

    fn live_parameters(&self) -> Vec<(Register, Id)> {
        let parameters = 1..=self.prototype().signature.parameters as usize;
        parameters.filter_map(|at| Some((Register::new(at), self.state.top().registers[at]?))).collect()
    }

    pub(super) fn expect_parameters(&mut self) {
        for (register, id) in self.live_parameters() {
            let expected =
                self.expect(id, self.parameter_feedback(register).map_or(Seen::NOTHING, |it| it.seen));
            self.set(register, expected);
        }
        self.go_to(self.state.top().position);
    }

    fn lesson(&mut self) -> &mut Lesson {
        let calls = self.state.activations.iter().map(|activation| (activation.variant, activation.position));
        self.lessons.by_loop.entry(calls.collect()).or_default()
    }

    /// At the entry of a function. None if it has no loop that is expected to run.
    pub(super) fn begin_loop(&mut self) -> Option<Loop> {
        let instructions = &self.prototype().code().instructions;
        let changes =
            instructions.iter().enumerate().filter_map(|(position, instruction)| match instruction {
                Instruction::Loop { changed, .. } if self.is_expected(position) => Some(*changed),
                _ => None,
            });
        let changed = changes.reduce(|all, changed| all | changed)?;
        let lesson = self.lesson().clone();
        if lesson.realises_all {
            self.state.registers().flatten().collect::<Vec<_>>().into_iter().for_each(|id| self.realise(id));
        }
        let (variables, constants): (Vec<_>, Vec<_>) = self
            .live_parameters()
            .into_iter()
            .partition(|(register, _)| changed >> (register.index() - 1) & 1 == 1);
        constants.into_iter().for_each(|(register, id)| self.look_inside(register, id));
        if instructions
            .iter()
            .any(|it| matches!(it, Instruction::Capture { .. } | Instruction::CallCapture { .. }))
        {
            let leader = self.get(Register::new(0));
            self.find_captures(leader);
        }
        let shape = |register: Register| match lesson.unpacked.get(&register.index()) {
            Some((composite, kinds)) => Shape::Parts(composite.clone(), kinds.clone()),
            None => {
                let seen = self.parameter_feedback(register).map_or(Seen::NOTHING, |it| it.seen);
                Shape::Whole(Kind::holding(seen.without(Seen::PROMISES)))
            }
        };
        let variables: Vec<_> =
            variables.into_iter().map(|(register, _)| (register, shape(register))).collect();

        let head = self.block();
        self.pass_to(head, &variables);
        let invariants = self.state.clone();
        self.state.block = head;
        for (register, shape) in &variables {
            let mut receive = |kind| {
                let form = self.parameters_for(head, kind);
                let hold = if form.may_count() { Hold::Owned } else { Hold::Free };
                self.add(form, hold)
            };
            let id = match shape {
                Shape::Whole(kind) => receive(*kind),
                Shape::Parts(composite, kinds) => {
                    let parts = kinds.iter().copied().map(receive).collect();
                    self.add(Form::Virtual(composite.clone(), parts), Hold::Free)
                }
            };
            self.set(*register, id);
        }
        self.state.pinned.clear();
        self.state.fuel = self.parameter(head, I64);
        self.guard_fuel();
        Some(Loop { head, variables, invariants })
    }

    /// Finds before the loop where the parts of a parameter lie.
    fn look_inside(&mut self, register: Register, id: Id) {
        match (self.state.form(id), self.parameter_feedback(register).and_then(|it| it.layouts.alike())) {
            (Form::Tagged(Tag::Function, _), _) => self.find_captures(id),
            (Form::Tagged(Tag::Object, _), Some(layouts)) => _ = self.find_fields(id, layouts),
            _ => {}
        }
    }

    /// The instruction `Loop`.
    pub(super) fn repeat(&mut self, own: &Loop, changed: u16, base: Register) -> Next {
        let values = self.run(base, changed.count_ones());
        let parameters = (0..u16::BITS as usize).filter(|bit| changed >> bit & 1 == 1);
        for (bit, value) in parameters.zip(values) {
            self.set(Register::new(bit + 1), value);
        }
        self.go_to(self.prototype().code().exact_entry as usize);
        own.variables.iter().for_each(|(register, shape)| self.learn_shape(*register, shape));
        self.pass_to(own.head, &own.variables);

        let is_unchanged = own.invariants.registers().eq(self.state.registers())
            && own.invariants.entries.iter().all(|(id, before)| {
                self.state.entries.get(id).is_some_and(|after| {
                    before.form.is_virtual() == after.form.is_virtual()
                        && (!after.form.may_count() || before.hold == after.hold)
                })
            });
        if !is_unchanged {
            self.lesson().realises_all = true;
            self.lessons.needs_pass = true;
        }
        Next::End
    }

    /// Notes for the next pass if the value that a turn gives a variable would be better kept as other parts.
    fn learn_shape(&mut self, register: Register, shape: &Shape) {
        let id = self.get(register);
        let Form::Virtual(composite, parts) = self.state.form(id) else { return };
        let kinds = parts.iter().map(|part| Kind::of(&self.state.entry(*part).form));
        let kinds: Vec<_> = match shape {
            Shape::Whole(_) if self.can_unpack(register, &composite, parts.len()) => kinds.collect(),
            Shape::Parts(old, before) if old.is_like(&composite) && before.len() == parts.len() => {
                let wider: Vec<_> =
                    before.iter().zip(kinds).map(|(before, kind)| widen(*before, kind)).collect();
                if wider == *before { return } else { wider }
            }
            _ => return,
        };
        self.lesson().unpacked.insert(register.index(), (composite, kinds));
        self.lessons.needs_pass = true;
    }

    /// Whether all that the parameter has held could be taken apart in this way.
    fn can_unpack(&self, register: Register, composite: &Composite, count: usize) -> bool {
        // A call that takes no turn would take its argument apart only to make it again. For a suffix that is free.
        let is_worthwhile = self.profiles.get(self.state.top().variant).is_some_and(|profile| {
            !profile.cannot_unpack
                && (2 * profile.turns >= profile.arrivals || matches!(composite, Composite::Suffix))
        });
        self.parameter_feedback(register).filter(|_| is_worthwhile && count <= MAX_PARTS).is_some_and(
            |parameter| {
                parameter.seen.without(Seen::PROMISES) == Seen::tag(composite.tag())
                    && match composite {
                        Composite::Array => parameter.lengths == Some((count, count)),
                        Composite::Object(layout) => {
                            parameter.layouts.alike().is_some_and(|all| all[0].is_like(layout))
                        }
                        Composite::Suffix => true,
                        Composite::Closure(_) => false,
                    }
            },
        )
    }

    /// Jumps to the head of the loop, and leaves the variables' registers empty.
    fn pass_to(&mut self, head: Block, variables: &[(Register, Shape)]) {
        // All that must be made is made first, since that changes which values are still virtual.
        for (register, shape) in variables {
            let id = self.get(*register);
            let wholes = self.parts_if_like(id, shape).unwrap_or_else(|| vec![id]);
            wholes.into_iter().for_each(|whole| self.realise_if_alive(whole));
        }
        let mut pieces = Vec::new();
        for (register, shape) in variables {
            let id = self.get(*register);
            let promises =
                self.parameter_feedback(*register).map_or(Seen::NOTHING, |it| it.seen.among(Seen::PROMISES));
            let id = self.expect(id, promises);
            match shape {
                Shape::Whole(kind) => pieces.push((id, self.convert(id, *kind))),
                Shape::Parts(composite, kinds) => {
                    let parts = self
                        .parts_if_like(id, shape)
                        .unwrap_or_else(|| self.unpack(*register, id, composite, kinds));
                    pieces.extend(
                        parts.into_iter().zip(kinds).map(|(part, kind)| (part, self.convert(part, *kind))),
                    );
                }
            }
        }
        let (ids, forms): (Vec<_>, Vec<_>) = pieces.into_iter().unzip();
        self.hand_over(&ids, |it| {
            variables.iter().for_each(|(register, _)| it.state.top_mut().registers[register.index()] = None);
            // The aliases that are handed over come last.
            it.state.pinned.drain(..it.state.pinned.len() - ids.len());
        });
        let mut arguments: Vec<Ssa> = forms.iter().flat_map(Form::machine_values).collect();
        arguments.push(self.burn_fuel());
        self.jump(head, &arguments);
    }

    /// One that is gone was a part of another that has been made.
    fn realise_if_alive(&mut self, id: Id) {
        if self.state.entries.contains_key(&id) {
            self.realise(id);
        }
    }

    fn parts_if_like(&self, id: Id, shape: &Shape) -> Option<Vec<Id>> {
        match (self.state.form(id), shape) {
            (Form::Virtual(own, parts), Shape::Parts(wanted, kinds))
                if own.is_like(wanted) && parts.len() == kinds.len() =>
            {
                Some(parts)
            }
            _ => None,
        }
    }

    /// The parts of a value that has been made, each guarded to be of its kind.
    fn unpack(&mut self, register: Register, id: Id, composite: &Composite, kinds: &[Kind]) -> Vec<Id> {
        // Feedback says nothing of parts, so a failure here must be told from others.
        let exit = self.exit_block(Reason::Unpacking(self.state.top().variant));
        self.state.checkpoint = Some(Checkpoint { exit, age: 0 });
        let parts: Vec<_> =
            match (composite, self.parameter_feedback(register).and_then(|it| it.layouts.alike())) {
                (Composite::Object(_), Some(layouts)) => {
                    let (_, fields) = self.find_fields(id, layouts);
                    (0..kinds.len())
                        .map(|at| self.load_value(fields, at, self.state.hold_within(id)))
                        .collect()
                }
                (Composite::Suffix, _) => vec![id, self.constant(&Value::Integer(0))],
                _ => self.elements_of_exactly(id, kinds.len()),
            };
        for (part, kind) in parts.iter().zip(kinds) {
            self.state.entry_mut(*part).form = self.convert(*part, *kind);
        }
        self.state.checkpoint = None;
        parts
    }
}

fn widen(one: Kind, other: Kind) -> Kind {
    match (one, other) {
        _ if one == other => one,
        (Kind::Integer, Kind::Float) | (Kind::Float, Kind::Integer) => Kind::Float,
        _ => Kind::Any,
    }
}
