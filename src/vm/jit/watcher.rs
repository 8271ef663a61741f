//! Gathers feedback while the interpreter runs. It pauses at the first instruction that native code could not run,
//! which so stays unvisited and is compiled as an exit.

use std::sync::atomic::Ordering::Relaxed;

use super::feedback::{Feedback, OPERANDS, Profiles, Target};
use super::generation::Generation;
use super::variant::is_small_enough;
use super::variant::{Flavor, MAX_ARGUMENTS, Variant};
use crate::value::Value;
use crate::vm::interpreter::Watcher;
use crate::vm::stack::{Cursor, Running};
use crate::vm::tasks::TaskKind;
use crate::vm::{Callee, Index, Instruction, Intrinsic, Native, Primitive, Register};

/// Why it paused.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// It has seen as much as it was to.
    Satisfied,
    Returned,
    /// Native code would exit here.
    Left,
}

pub(super) struct Profiler<'a> {
    generation: &'a Generation,
    profiles: &'a mut Profiles,
    /// The calls that it follows, the outermost first.
    calls: Vec<Watched<'a>>,
    /// The frames below those.
    floor: usize,
    allowance: u32,
    pub(super) steps: u32,
    pub(super) ending: Ending,
}

struct Watched<'a> {
    variant: &'a Variant,
    /// The instruction whose result is there when this call next runs, and its register.
    awaited: Option<(usize, Register)>,
}

/// What is known of an instruction before it runs.
#[derive(Default)]
struct Sight<'a, 'v> {
    operands: smallvec::SmallVec<[&'v Value; 4]>,
    callee: Option<Value>,
    global: Option<Value>,
    /// The result as it is stored, where the interpreter would read through a promise.
    stored: Option<&'v Value>,
    target: Option<Target>,
    enters: Option<&'a Variant>,
}

impl<'a> Profiler<'a> {
    /// The innermost frames of a stack of `depth` run `variants`.
    pub(super) fn new(
        generation: &'a Generation,
        profiles: &'a mut Profiles,
        variants: &[&'a Variant],
        depth: usize,
        allowance: u32,
    ) -> Profiler<'a> {
        let calls = variants.iter().map(|variant| Watched { variant, awaited: None }).collect();
        let floor = depth - variants.len();
        Profiler { generation, profiles, calls, floor, allowance, steps: 0, ending: Ending::Satisfied }
    }

    fn step(&mut self, running: &Running) -> Result<(), Ending> {
        let depth = self.floor + self.calls.len();
        let call = self.calls.last_mut().ok_or(Ending::Returned)?;
        // A throw, or a task that had to have a fiber, has taken the interpreter elsewhere.
        if running.depth != depth || !std::ptr::eq(running.prototype, &*call.variant.prototype) {
            return Err(Ending::Left);
        }
        let (variant, awaited) = (call.variant, call.awaited.take());
        let (code, profile) = (running.prototype.code(), self.profiles.of(variant));
        let mut is_new = awaited.is_some_and(|(position, result)| {
            profile.instructions[position].result.note(&running.registers[result.index()])
        });
        if running.position == code.exact_entry as usize {
            profile.arrivals += 1;
            let parameters = profile.parameters.iter_mut().zip(&running.registers[1..]);
            is_new |= parameters.fold(false, |is_new, (parameter, value)| parameter.note(value) | is_new);
        }
        let instruction = code.instructions[running.position];
        profile.turns += u64::from(matches!(instruction, Instruction::Loop { .. }));
        let sight = if self.steps >= self.allowance {
            Err(Ending::Satisfied)
        } else {
            self.look_at(instruction, running).ok_or(Ending::Left)
        };
        if let Ok(sight) = &sight {
            is_new |= sight.note_in(&mut self.profiles.of(variant).instructions[running.position]);
        }
        if is_new {
            self.profiles.note_change(variant);
        }
        self.follow(instruction, running.position, sight?.enters);
        Ok(())
    }

    fn follow(&mut self, instruction: Instruction, position: usize, enters: Option<&'a Variant>) {
        self.steps += 1;
        let returns = matches!(instruction, Instruction::Return { .. } | Instruction::EndTask { .. });
        if returns || (enters.is_some() && instruction.is_tail_call()) {
            self.calls.pop();
        } else if let Some(call) = self.calls.last_mut() {
            let effects = instruction.effects();
            call.awaited = effects.result.filter(|_| effects.jump.is_none()).map(|result| (position, result));
        }
        self.calls.extend(enters.map(|variant| Watched { variant, awaited: None }));
    }

    /// None if native code could not run it.
    fn look_at<'v>(&self, instruction: Instruction, running: &Running<'v>) -> Option<Sight<'a, 'v>> {
        use Instruction::*;
        let (registers, tables) = (running.registers, &running.prototype.tables);
        let operands = instruction.effects().reads().map(|register| &registers[register.index()]).collect();
        let mut sight = Sight { operands, ..Sight::default() };
        if let Some((callee, base, count)) = instruction.as_call() {
            return self.look_at_call(callee, &registers[base.index() + 1..][..count as usize], running);
        } else if let Some((kind, body)) = TaskKind::started_by(instruction) {
            let is_lazy = !running.prototype.starts_eagerly.load(Relaxed)
                && !matches!(instruction, StartRival { table, .. } if !tables.selects[table.get()].is_timeout());
            let functions = &registers[body.index()..][..if kind == TaskKind::Guarded { 2 } else { 1 }];
            let stub = self.generation.variant(kind.stub(), 2, Flavor::of(functions)).filter(|_| is_lazy)?;
            (sight.target, sight.enters) =
                (Some(Target::Function { variant: stub.id, is_follower: false }), Some(stub));
            return Some(sight);
        }
        match instruction {
            Global { link, .. } => sight.global = Some(running.global(link, crate::vm::Slot::value)?),
            JumpIfCurrent { link, .. } => sight.global = Some(running.global(link, crate::vm::Slot::callee)?),
            Capture { capture, .. } => sight.stored = captured(running, capture),
            Element { position, .. } => {
                sight.stored = stored_at(&i64::from(position).into(), sight.operands[0])
            }
            Field { key, .. } => {
                sight.stored = stored_at(tables.keys[key.get()].0.as_value(), sight.operands[0])
            }
            Native { native, .. } => sight.look_at_native(native)?,
            Select { table, .. } if tables.selects[table.get()].is_met(registers) => {
                sight.operands =
                    [&registers[tables.selects[table.get()].arms[1].operands.index()]][..].into();
            }
            Apply { .. }
            | Receive { .. }
            | Send { .. }
            | NewCell { .. }
            | FillCell { .. }
            | Select { .. } => return None,
            PushHandler { .. } | PushDynamic { .. } | PopContext => return None,
            Finish { .. } | Complete { .. } | Resume { .. } | Hold { .. } => return None,
            _ => {}
        }
        Some(sight)
    }

    fn look_at_call<'v>(
        &self,
        callee: Callee,
        arguments: &'v [Value],
        running: &Running<'v>,
    ) -> Option<Sight<'a, 'v>> {
        let mut sight = Sight { operands: arguments.iter().collect(), ..Sight::default() };
        let function = match callee {
            Callee::Register(register) => running.registers[register.index()].clone(),
            Callee::Capture(capture) => captured(running, capture)?.clone(),
            Callee::Global(link) => {
                sight.global.insert(running.global(link, crate::vm::Slot::callee)?).clone()
            }
            Callee::Member(member) => Value::Function(running.leader()?.member(member.get())),
        };
        sight.target = Some(match function.settled() {
            Value::Function(function) => {
                let prototype = &function.0.prototype;
                if arguments.len() > MAX_ARGUMENTS || !is_small_enough(prototype.code()) {
                    return None;
                }
                let variant = self.generation.variant(prototype, arguments.len(), Flavor::of(arguments))?;
                sight.enters = Some(variant);
                Target::Function {
                    variant: variant.id,
                    is_follower: !std::ptr::eq(function.leader(), function),
                }
            }
            Value::Native(native) if native.accepts(arguments.len()) => {
                sight.look_at_native(native)?;
                Target::Native(native)
            }
            key if arguments.len() == 1 && (key.as_integer().is_some() || key.as_str().is_some()) => {
                sight.stored = stored_at(key, &arguments[0]);
                Target::Index
            }
            _ => return None,
        });
        sight.callee = Some(function);
        Some(sight)
    }
}

impl Sight<'_, '_> {
    fn look_at_native(&mut self, native: &Native) -> Option<()> {
        self.stored = match (native.intrinsic, &self.operands[..]) {
            (Some(Intrinsic::Primitive(Primitive::First)), [array]) => stored_at(&Value::Integer(0), array),
            (Some(Intrinsic::Primitive(Primitive::Get)), [key, container]) => stored_at(key, container),
            _ => None,
        };
        native.is_pure.then_some(())
    }

    fn note_in(&self, feedback: &mut Feedback) -> bool {
        let mut is_new = !std::mem::replace(&mut feedback.is_visited, true);
        for (position, operand) in self.operands.iter().enumerate() {
            is_new |= feedback.operands[position.min(OPERANDS - 1)].note(operand);
        }
        if feedback.global.is_none() {
            feedback.global.clone_from(&self.global);
        }
        is_new
            | self.operands.first().is_some_and(|first| feedback.layouts.note(first))
            | self.callee.as_ref().is_some_and(|callee| feedback.callee.note(callee))
            | self.stored.is_some_and(|stored| feedback.result.note(stored))
            | self.target.is_some_and(|target| feedback.target.note(target))
    }
}

impl Watcher for Profiler<'_> {
    const SEES_ALL: bool = true;

    fn goes_on(&mut self, cursor: &Cursor) -> bool {
        self.step(&cursor.running()).map_err(|ending| self.ending = ending).is_ok()
    }
}

fn captured<'v>(running: &Running<'v>, capture: Index) -> Option<&'v Value> {
    running.closure?.captures.get(capture.get())
}

fn stored_at<'v>(key: &Value, container: &'v Value) -> Option<&'v Value> {
    if let Some((position, array)) = key.as_integer().zip(container.as_array()) {
        return array.stored(array.index_of(position));
    }
    let (layout, values) = container.as_object()?.as_record()?;
    values.get(layout.position(&crate::value::Text::of(key)?)?)
}
