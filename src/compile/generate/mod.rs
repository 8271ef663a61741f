//! Generation: from a tree to bytecode.
//!
//! Registers are used as a stack. Each expression leaves its value in the first free register, and what it
//! needs meanwhile lies above that. This is what lets a fiber be split at a site: all from the site's
//! result upwards belongs to the site.

mod assembler;
mod calls;
mod control;
mod functions;
mod matching;
mod moves;
mod select;

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexSet;

use self::assembler::Assembler;
use super::tree::{Body, Definition, FunctionId, Kind, NodeId, Tree, VariableId};
use super::with_stack;
use crate::syntax::Source;
use crate::value::{Array, Function, Layout, Place, Value};
use crate::vm::{Index, Instruction, Register, Signature, Target, World, WorldId};

/// The outermost function of `tree`, which captures nothing.
pub(super) fn generate(tree: &Tree, function: FunctionId, world: &World) -> Function {
    let origin = Origin { engine: world.id, text: world.host.source_to_hold(tree.place()) };
    let (prototype, _) =
        functions::generate_group(tree, &[(tree[function].own, function)], Place::NONE, &origin);
    Function::new(prototype, Default::default())
}

/// What all the prototypes of one tree have in common.
struct Origin {
    engine: WorldId,
    text: Option<Arc<Source>>,
}

/// Where the running function finds a variable.
#[derive(Clone, Copy)]
enum Location {
    Register(Register),
    Capture(Index),
    Member(Index),
}

/// What becomes of an expression's value.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    /// It is left in the first free register.
    Value,
    /// It is returned.
    Tail,
}

/// Generates one function.
struct Generator<'a> {
    tree: &'a Tree,
    origin: &'a Origin,
    function: FunctionId,
    signature: Signature,
    /// The function's position in its group.
    member: Index,
    code: Assembler,
    /// A variable that is not here belongs to an enclosing function, and is captured.
    locations: HashMap<VariableId, Location>,
    /// Shared by the whole group.
    captures: &'a mut IndexSet<VariableId>,
    /// `Argument` nodes that the prologue has checked.
    checked_arguments: Vec<NodeId>,
}

impl Generator<'_> {
    fn locate(&mut self, variable: VariableId) -> Location {
        let captured = || Location::Capture(Index(self.captures.insert_full(variable).0 as u32));
        self.locations.get(&variable).copied().unwrap_or_else(captured)
    }

    /// The register that already holds the value of `node`.
    fn register_of(&self, node: NodeId) -> Option<Register> {
        match &self.tree[node].kind {
            Kind::Variable(variable) => match self.locations.get(variable)? {
                Location::Register(register) => Some(*register),
                _ => None,
            },
            Kind::Argument(_, position) if self.checked_arguments.contains(&node) => {
                Some(Register::new(*position as usize + 1))
            }
            _ => None,
        }
    }

    /// Evaluates `node` into a new register.
    fn push(&mut self, node: NodeId) -> Register {
        self.expression(node, Position::Value);
        self.code.allocate()
    }

    fn push_constant(&mut self, value: impl Into<Value>) -> Register {
        let to = self.code.allocate();
        self.code.load(to, value.into());
        to
    }

    fn push_variable(&mut self, variable: VariableId) -> Register {
        let to = self.code.allocate();
        let instruction = match self.locate(variable) {
            Location::Register(from) => Instruction::Copy { to, from },
            Location::Capture(capture) => Instruction::Capture { to, capture },
            Location::Member(member) => Instruction::Member { to, member },
        };
        self.code.emit(instruction);
        to
    }

    /// The same as [`push`](Self::push), but as a site: what follows does not wait for it.
    fn push_concurrently(&mut self, node: NodeId, eager: bool) -> Register {
        // The parts of an array or object are sites themselves, so the whole never waits.
        if self.tree[node].is_inert || matches!(self.tree[node].kind, Kind::Array(_) | Kind::Object(..)) {
            return self.push(node);
        }
        let site = self.code.begin_site(self.tree[node].place, eager);
        self.expression(node, Position::Value);
        self.code.end_site(site);
        self.code.allocate()
    }

    /// Evaluates arguments into new registers. If nothing can be done before all are resolved, which is
    /// what `strict` says, the last that does any work needs no site.
    fn push_arguments(&mut self, nodes: &[NodeId], strict: bool) {
        let last_busy = nodes.iter().rposition(|node| !self.tree[*node].is_inert).filter(|_| strict);
        for (position, node) in nodes.iter().enumerate() {
            if Some(position) == last_busy {
                self.push(*node)
            } else {
                self.push_concurrently(*node, false)
            };
        }
    }

    /// A register with the value of `node`, which is a new one unless it is a variable's.
    fn operand(&mut self, node: NodeId) -> Register {
        self.register_of(node).unwrap_or_else(|| self.push(node))
    }

    fn concurrent_operand(&mut self, node: NodeId) -> Register {
        self.register_of(node).unwrap_or_else(|| self.push_concurrently(node, false))
    }

    /// Evaluates `node` for a `position` whose register, `result`, may lie below the first free one.
    fn finish_in(&mut self, result: Register, node: NodeId, position: Position) {
        let from = self.code.first_free();
        self.expression(node, position);
        if position == Position::Value && from != result {
            self.code.emit(Instruction::Move { to: result, from });
        }
    }

    /// Leaves the first free register as it was.
    fn expression(&mut self, node: NodeId, position: Position) {
        let result = self.code.first_free();
        let outer_place = std::mem::replace(&mut self.code.place, self.tree[node].place);
        with_stack(|| self.dispatch(node, result, position));
        self.code.place = outer_place;
        self.code.free_from(result);
    }

    fn dispatch(&mut self, node: NodeId, result: Register, position: Position) {
        let tree = self.tree;
        if let Some(from) = self.register_of(node) {
            return match position {
                Position::Value => self.code.emit(Instruction::Copy { to: result, from }),
                Position::Tail => self.code.emit_return(from),
            };
        }
        match &tree[node].kind {
            // These hand their position on to one of their parts.
            Kind::Block(function) => return self.block(*function, result, position),
            Kind::Let(definitions, body) => {
                self.define(definitions);
                return self.finish_in(result, *body, position);
            }
            Kind::If(test, then, otherwise) => return self.conditional(*test, *then, *otherwise, position),
            Kind::FirstWithTruth(truth, parts) => return self.first_with_truth(*truth, parts, position),
            Kind::Sequence(parts) => return self.sequence(parts, position),
            Kind::Concurrent { parts, waits: false } => return self.without_waiting(parts, position),
            Kind::Case(subject, arms) => return self.case(*subject, arms, position),
            Kind::Select(alternatives) => return self.select(alternatives, position),

            Kind::Constant(value) => self.code.load(result, value.clone()),
            Kind::Variable(variable) => _ = self.push_variable(*variable),
            Kind::Global(global) => self.load_top_level(result, Target::Global(*global)),
            Kind::Slot(slot) => self.load_top_level(result, Target::Slot(slot.clone())),
            Kind::Argument(function, argument) => self.argument(*function, *argument),
            Kind::Function(function) => _ = self.push_group(&[(tree[*function].own, *function)]),
            Kind::Array(elements) => {
                self.push_arguments(elements, false);
                self.code.emit(Instruction::Array { base: result, count: elements.len() as u32 });
            }
            Kind::Object(keys, values) => {
                self.push_arguments(values, false);
                let layout = self.code.layout(Layout::new(keys.clone()));
                self.code.emit(Instruction::Object { base: result, count: values.len() as u32, layout });
            }
            Kind::Call(callee, arguments) => self.call(*callee, arguments, position),
            Kind::Native(native, arguments) => self.native(native, arguments),
            Kind::Apply(callee, array) => {
                self.push_arguments(&[*callee, *array], true);
                self.code.emit(Instruction::Apply { tail: position == Position::Tail, base: result });
            }
            Kind::Concurrent { parts, waits: true } => self.waiting_for_all(parts),
            Kind::Force(value) => {
                let subject = self.push(*value);
                self.code.emit(Instruction::Force { subject });
            }
            Kind::WithHandler(handler, body) => {
                let handler = self.push_concurrently(*handler, false);
                self.in_context(Instruction::PushHandler { handler }, result, *body);
            }
            Kind::WithDynamic(variable, value, body) => {
                self.push_arguments(&[*variable, *value], false);
                self.code.emit(Instruction::Await { subject: result });
                self.in_context(Instruction::PushDynamic { base: result }, result, *body);
            }
        }
        if position == Position::Tail {
            self.code.emit_return(result);
        }
    }

    fn load_top_level(&mut self, to: Register, target: Target) {
        let link = self.code.link(target);
        self.code.emit(Instruction::Global { to, link });
    }

    /// The body lies above `result`, where the context is recorded, so a split can tell inside from outside.
    fn in_context(&mut self, change: Instruction, result: Register, body: NodeId) {
        self.code.emit(change);
        self.finish_in(result, body, Position::Value);
        self.code.emit(Instruction::PopContext);
    }

    fn block(&mut self, function: FunctionId, result: Register, position: Position) {
        let function = &self.tree[function];
        if function.uses_arguments || function.argument_uses > 0 {
            let none = self.push_constant(Array::new());
            self.locations.insert(function.arguments, Location::Register(none));
        }
        if let Body::Expression(body) = function.body {
            self.finish_in(result, body, position);
        }
    }

    fn define(&mut self, definitions: &[Definition]) {
        for definition in definitions {
            match definition {
                Definition::Cell(variable) => {
                    let to = self.code.allocate();
                    self.code.emit(Instruction::NewCell { to });
                    self.locations.insert(*variable, Location::Register(to));
                }
                Definition::Value(variable, node) => {
                    let from = self.concurrent_operand(*node);
                    if let Some(Location::Register(cell)) =
                        self.locations.insert(*variable, Location::Register(from))
                    {
                        self.code.emit(Instruction::FillCell { cell, from });
                    }
                }
                Definition::Group(members) => {
                    let leader = self.push_group(members);
                    self.locations.insert(members[0].0, Location::Register(leader));
                    for (member, (variable, _)) in (0..).map(Index).zip(members).skip(1) {
                        let to = self.code.allocate();
                        self.code.emit(Instruction::Follower { to, leader, member });
                        self.locations.insert(*variable, Location::Register(to));
                    }
                }
            }
        }
    }
}
