//! The order of evaluation, as a machine with a stack of its own.
//!
//! A step either begins on a node or hands a value to the innermost [`Frame`]. What a form makes of its
//! operands once it has them is in `forms`, and calls are in `calls`.

use std::collections::VecDeque;
use std::sync::Arc;

use hashbrown::HashSet;

use super::activation::{Activation, Cells, Content, MachineId, Operand};
use super::calls::{Callee, Traversing};
use super::objects::{Action, Closure, Function, Run};
use super::prelude::as_text;
use super::show::{Style, show};
use super::syntax::{CellId, Form, Item, Kind, NodeId, Predefined, Program};
use crate::guest::evaluator::{Context, Evaluator, Stop, held, hold};
use crate::guest::{Purpose, printer};
use crate::value::{Array, Error, Place, Text, Value};
use crate::vm::Stream;

pub(super) type Scope = Arc<Activation>;

pub(super) struct Machine {
    run: Arc<Run>,
    next: Next,
    state: State,
}

pub(super) struct State {
    id: MachineId,
    /// Each with the place of its form.
    pub(super) frames: Vec<(Frame, Place)>,
    /// Those of all the forms in progress.
    pub(super) operands: Vec<Operand>,
    pub(super) place: Place,
    /// That of the latest call's activation.
    pub(super) backlog: u32,
    /// The cells that it is computing although another machine claimed them, by their activations' addresses.
    duplicated: HashSet<(usize, CellId)>,
    /// What is to be printed before anything else is done.
    lines: VecDeque<(Stream, String)>,
    /// Whether the current top-level expression, or call from Jaspr, has had something to warn of.
    pub(super) has_warned: bool,
}

/// What a step works with.
pub(super) struct Step<'a> {
    pub(super) run: &'a Arc<Run>,
    pub(super) program: &'a Program,
    pub(super) state: &'a mut State,
    pub(super) context: &'a mut Context,
}

/// What the next step does.
pub(super) enum Next {
    Evaluate(NodeId, Scope),
    Return(Value),
    /// Calls a function for Jaspr.
    Enter(Value, Array),
    /// Has Jaspr call a function of its own.
    Leave(Value, Array),
    /// Takes the value of that call.
    Await,
}

pub(super) type Outcome = Result<Next, Error>;

/// What waits for a value.
pub(super) enum Frame {
    /// The value is that of the top-level expression before this one.
    Program(usize, Scope, Purpose),
    /// The value is that of the operand at `position`.
    Operand {
        gathering: Gathering,
        position: usize,
    },
    /// The value is for the cell of this node.
    Cell(NodeId, Scope),
    /// The value is what this function returns.
    Result(Arc<Closure>),
    /// The value is the subject of this `?`.
    Subject(NodeId, Scope),
    /// The value is the pattern at `position`.
    Pattern {
        form: NodeId,
        scope: Scope,
        position: usize,
        subject: Value,
    },
    /// The value goes into the step at `position`.
    Pipe {
        form: NodeId,
        scope: Scope,
        position: usize,
    },
    /// The value is the step that this goes into.
    Stage(Value),
    /// The value is given the key at `position` of this accessor.
    Access(NodeId, usize),
    Traversal(Box<Traversing>),
}

/// The operands from `base` on, which are being evaluated from left to right.
pub(super) struct Gathering {
    pub(super) base: usize,
    /// There is one if any operand is delayed.
    pub(super) scope: Option<Scope>,
    pub(super) goal: Goal,
}

pub(super) enum Goal {
    Form(NodeId),
    /// A call, which is written at this node if it has keywords.
    Call(Callee, Option<NodeId>),
    Vector,
}

impl Machine {
    pub(super) fn of_program(program: Arc<Program>, purpose: Purpose) -> Machine {
        let scope = Activation::new(None, Cells::new(), program.cells);
        let mut machine = Machine::new(Arc::new(Run::new(program)), Next::Return(Value::Null));
        machine.state.frames.push((Frame::Program(0, scope, purpose), Place::NONE));
        machine
    }

    pub(super) fn of_call(callee: Value, arguments: Array) -> Machine {
        let function: &Function = held(&callee).expect("only a function is callable");
        let place = match function {
            Function::Closure(closure) => closure.run.program[closure.node].place,
            Function::Builtin(..) => Place::NONE,
        };
        let mut machine = Machine::new(function.run().clone(), Next::Enter(callee, arguments));
        machine.state.place = place;
        machine
    }

    fn new(run: Arc<Run>, next: Next) -> Machine {
        let (frames, operands, place, backlog, duplicated, lines, has_warned) = Default::default();
        let state =
            State { id: MachineId::new(), frames, operands, place, backlog, duplicated, lines, has_warned };
        Machine { run, next, state }
    }
}

impl Evaluator for Machine {
    fn step(&mut self, context: &mut Context) -> Result<(), Stop> {
        if let Some((stream, line)) = self.state.lines.pop_front() {
            let arguments = [line.into()].into_iter().collect();
            return Err(Stop::Call { function: printer(stream), arguments });
        }
        let mut step = Step { run: &self.run, program: &self.run.program, state: &mut self.state, context };
        let outcome = match std::mem::replace(&mut self.next, Next::Await) {
            Next::Evaluate(node, scope) => step.evaluate(node, scope),
            Next::Return(value) => match step.state.frames.pop() {
                Some((frame, place)) => {
                    step.state.place = place;
                    step.deliver(frame, value)
                }
                None => return Err(Stop::Done(value)),
            },
            Next::Enter(callee, arguments) => step.apply(&callee, arguments.into_vec()),
            Next::Leave(function, arguments) => return Err(Stop::Call { function, arguments }),
            Next::Await => unreachable!("a call is answered before the next step"),
        };
        self.next = outcome.map_err(|error| Stop::Throw(error.into()))?;
        Ok(())
    }

    /// What printing a line gives is not wanted.
    fn answer(&mut self, value: Value) {
        if matches!(self.next, Next::Await) {
            self.next = Next::Return(value);
        }
    }

    /// A call in progress takes two frames, one of them for its result. An argument that is put off takes
    /// none yet, but as much memory.
    fn depth(&self) -> usize {
        (self.state.frames.len() / 2).max(self.state.backlog as usize)
    }

    fn place(&self) -> Place {
        self.state.place
    }
}

impl<'a> Step<'a> {
    #[cold]
    pub(super) fn warn_at(&mut self, place: Place, message: String) {
        self.state.has_warned = true;
        self.state.lines.extend(self.run.report(place, message).map(|report| (Stream::Error, report)));
    }

    pub(super) fn warn(&mut self, message: String) {
        self.warn_at(self.state.place, message);
    }

    pub(super) fn fail(&mut self, message: String) -> Outcome {
        self.warn(message);
        Ok(Next::Return(Value::Null))
    }

    #[inline]
    pub(super) fn push(&mut self, frame: Frame) {
        self.state.frames.push((frame, self.state.place));
    }

    /// The items of a call.
    #[inline]
    pub(super) fn items(&self, call: NodeId) -> &'a [Item] {
        if let Kind::Call(_, items) = &self.program[call].kind { items } else { &[] }
    }

    /// The value of a node, if finding it takes no evaluation and could not come out otherwise later.
    #[inline]
    pub(super) fn at_hand(&self, node: NodeId, scope: &Scope) -> Option<Value> {
        match &self.program[node].kind {
            Kind::Constant(value) => Some(value.clone()),
            Kind::Reference { outward, target } => scope.outward(*outward).known(self.program[*target].cell?),
            _ => None,
        }
    }

    fn evaluate(&mut self, node: NodeId, scope: Scope) -> Outcome {
        match self.program[node].cell {
            Some(cell) => self.force(node, cell, scope),
            None => self.begin(node, scope),
        }
    }

    fn force(&mut self, node: NodeId, cell: CellId, scope: Scope) -> Outcome {
        let (content, claimant) = scope.claim(cell, self.state.id);
        if let Content::Known(value) = content {
            return Ok(Next::Return(value));
        }
        let key = (Arc::as_ptr(&scope).addr(), cell);
        if claimant.is_some_and(|claimant| claimant == self.state.id || !self.state.duplicated.insert(key)) {
            return self.fail("this needs a value that is still being computed: there is a cycle".into());
        }
        self.state.place = match &content {
            Content::Unchecked(_, place) | Content::Several(.., place) => *place,
            Content::Delayed(argument, _) => self.program[*argument].place,
            Content::Unevaluated | Content::Known(_) => self.program[node].place,
        };
        self.push(Frame::Cell(node, scope.clone()));
        match content {
            Content::Unevaluated => self.begin(node, scope),
            Content::Unchecked(value, _) | Content::Known(value) => Ok(Next::Return(value)),
            Content::Delayed(argument, caller) => Ok(Next::Evaluate(argument, caller)),
            Content::Several(operands, scope, _) => {
                let base = self.state.operands.len();
                self.state.operands.extend(operands);
                self.gather(Gathering { base, scope, goal: Goal::Vector }, base)
            }
        }
    }

    fn begin(&mut self, node: NodeId, scope: Scope) -> Outcome {
        let program = self.program;
        self.state.place = program[node].place;
        match &program[node].kind {
            Kind::Constant(value) => Ok(Next::Return(value.clone())),
            Kind::Reference { outward, target } => {
                Ok(Next::Evaluate(*target, scope.outward(*outward).clone()))
            }
            Kind::Global(name, predefined) => self.global(node, name, predefined.as_ref()),
            Kind::Failure(message) => self.fail(message.clone()),
            Kind::Call(None, items) => self.begin_call(node, items, scope),
            Kind::Call(Some(Form::Match), items) => {
                self.wait(Frame::Subject(node, scope.clone()), items[1].node, scope)
            }
            Kind::Call(Some(Form::Pipe), items) => {
                self.wait(Frame::Pipe { form: node, scope: scope.clone(), position: 2 }, items[1].node, scope)
            }
            Kind::Call(Some(Form::Coerce), items) => self.form(node, scope, [items[1].node, items[2].node]),
            Kind::Call(Some(Form::Define | Form::Undefine), items) => self.form(node, scope, [items[1].node]),
            Kind::Vector(items) | Kind::Record(items) => {
                self.form(node, scope, items.iter().map(|item| item.node))
            }
            Kind::Block(bindings, body) => {
                self.warn_of_repeats(bindings, "binding");
                Ok(body.map_or(Next::Return(Value::Null), |body| Next::Evaluate(body, scope)))
            }
            Kind::Function(literal) => self.form(node, scope, literal.types.iter().copied()),
            Kind::Access(target, _) => self.wait(Frame::Access(node, 0), *target, scope),
            Kind::Metadata { record, target } => self.form(node, scope, [*record, *target]),
            Kind::Template(template) => self.form(node, scope, template.holes()),
            Kind::Parameter | Kind::Name(_) | Kind::Path(_) | Kind::Quote(_) | Kind::Unquote(_) => {
                unreachable!("the program is resolved, and a call fills the cells of its parameters")
            }
        }
    }

    #[inline]
    pub(super) fn wait(&mut self, frame: Frame, node: NodeId, scope: Scope) -> Outcome {
        self.push(frame);
        Ok(Next::Evaluate(node, scope))
    }

    /// The action that defined a global.
    #[inline]
    pub(super) fn definition(&mut self, name: &Text) -> Option<Value> {
        self.run.globals.get(name.as_str(), self.context).filter(|action| !matches!(action, Value::Null))
    }

    fn global(&mut self, node: NodeId, name: &Text, predefined: Option<&Predefined>) -> Outcome {
        if let Some(Action::Define(_, node, scope)) = self.definition(name).as_ref().and_then(held) {
            return Ok(Next::Evaluate(*node, scope.clone()));
        }
        match predefined {
            Some(Predefined::Function(builtin)) => {
                Ok(Next::Return(hold(Function::Builtin(builtin, self.run.clone()))))
            }
            Some(Predefined::Constant(value)) => Ok(Next::Return(value.clone())),
            Some(Predefined::Field { outward }) => {
                let (name, path) =
                    (name.as_str(), if *outward == 0 { "./".into() } else { "../".repeat(*outward) });
                self.fail(format!(
                    "`{name}` is not bound: a field is reached by a path, so write `{path}{name}`"
                ))
            }
            None => self.unbound(node, name.as_str()),
        }
    }

    /// Evaluates `operands`, and then finishes the form.
    #[inline]
    pub(super) fn form(
        &mut self,
        node: NodeId,
        scope: Scope,
        operands: impl IntoIterator<Item = NodeId>,
    ) -> Outcome {
        let base = self.state.operands.len();
        self.state.operands.extend(operands.into_iter().map(Operand::Delayed));
        self.gather(Gathering { base, scope: Some(scope), goal: Goal::Form(node) }, base)
    }

    /// Goes on with the operands from `start` on.
    pub(super) fn gather(&mut self, gathering: Gathering, start: usize) -> Outcome {
        for position in start..self.state.operands.len() {
            if let (Operand::Delayed(node), Some(scope)) = (&self.state.operands[position], &gathering.scope)
            {
                let Some(value) = self.at_hand(*node, scope) else {
                    let (node, scope) = (*node, scope.clone());
                    return self.wait(Frame::Operand { gathering, position }, node, scope);
                };
                self.state.operands[position] = Operand::Ready(value);
            }
        }
        let mut values = smallvec::SmallVec::<[Value; 4]>::new();
        for operand in self.state.operands.drain(gathering.base..) {
            if let Operand::Ready(value) = operand {
                values.push(value);
            }
        }
        self.context.charge_for(values.len());
        match (gathering.goal, gathering.scope) {
            (Goal::Call(callee, call), _) => self.call_with_values(callee, &mut values, call),
            (Goal::Form(node), Some(scope)) => self.finish(node, scope, &mut values),
            (Goal::Vector | Goal::Form(_), _) => Ok(Next::Return(values.into_vec().into())),
        }
    }

    fn deliver(&mut self, frame: Frame, value: Value) -> Outcome {
        match frame {
            Frame::Program(position, scope, purpose) => self.proceed(position, scope, purpose, value),
            Frame::Operand { gathering, position } => {
                self.state.operands[position] = Operand::Ready(value);
                self.gather(gathering, position + 1)
            }
            Frame::Cell(node, scope) => self.settle(node, &scope, value),
            Frame::Result(closure) => {
                self.pass(value, closure.result(), false, || "this call's result".into()).map(Next::Return)
            }
            Frame::Subject(form, scope) => self.try_clauses(form, scope, 2, value, None),
            Frame::Pattern { form, scope, position, subject } => {
                self.try_clauses(form, scope, position, subject, Some(value))
            }
            Frame::Pipe { form, scope, position } => {
                let items = self.items(form);
                let Some(stage) = items.get(position) else { return Ok(Next::Return(value)) };
                if position + 1 < items.len() {
                    self.push(Frame::Pipe { form, scope: scope.clone(), position: position + 1 });
                }
                self.state.place = stage.place;
                self.wait(Frame::Stage(value), stage.node, scope)
            }
            Frame::Stage(input) => self.apply(&value, [input]),
            Frame::Access(node, position) => {
                let Kind::Access(_, keys) = &self.program[node].kind else {
                    unreachable!("it is an accessor's frame")
                };
                if position + 1 < keys.len() {
                    self.push(Frame::Access(node, position + 1));
                }
                self.apply(&value, [keys[position].clone()])
            }
            Frame::Traversal(traversing) => self.traverse(traversing, value),
        }
    }

    fn settle(&mut self, node: NodeId, scope: &Scope, mut value: Value) -> Outcome {
        let node = &self.program[node];
        let cell = node.cell.expect("it was forced");
        if let (Kind::Parameter, Some(closure)) = (&node.kind, &scope.closure) {
            value = self.admit(closure, cell.0 as usize, value)?;
        }
        if !self.state.duplicated.is_empty() {
            self.state.duplicated.remove(&(Arc::as_ptr(scope).addr(), cell));
        }
        Ok(Next::Return(scope.settle(cell, value, self.context)))
    }

    /// Runs the value of a top-level expression if it is an action, and goes on to the one at `position`.
    fn proceed(&mut self, position: usize, scope: Scope, purpose: Purpose, mut value: Value) -> Outcome {
        if let Some(action) = held(&value) {
            match action {
                Action::Print(printed) => self.state.lines.push_back((Stream::Output, as_text(printed)?)),
                Action::Define(name, ..) => {
                    self.run.globals.define(name.clone(), value.clone(), self.context)
                }
                Action::Undefine(name, _) if self.definition(name).is_some() => {
                    self.run.globals.define(name.clone(), Value::Null, self.context);
                }
                Action::Undefine(name, place) => {
                    self.warn_at(
                        *place,
                        format!("`{}` is not a global, so `undef` does nothing", name.as_str()),
                    );
                }
            }
            value = Value::Null;
        }
        match (self.program.expressions.get(position), purpose) {
            (Some(expression), _) => {
                (self.state.place, self.state.has_warned) = (self.program[*expression].place, false);
                self.wait(Frame::Program(position + 1, scope.clone(), purpose), *expression, scope)
            }
            (None, Purpose::Value) => Ok(Next::Return(value)),
            (None, Purpose::Print) => Ok(Next::Return(show(&value, Style::Json)?.into())),
        }
    }
}
