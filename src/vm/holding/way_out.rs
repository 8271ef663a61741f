//! Whether a call in progress has a way out: a path that ends in anything but a tail call of a function with none.
//!
//! Which function a name means is known only once the program runs, so this reads the bytecode then. It follows
//! functions through registers, captures and arguments, and takes any that it cannot see as a way out.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::fast::FixedState;
use hashbrown::HashSet;
use triomphe::Arc;

use crate::value::{Function, Value};
use crate::vm::bytecode::flow::Onward;
use crate::vm::stack::Suspended;
use crate::vm::{Instruction, Prototype, Register, Target, World};

/// The instructions that one question may read. A loop with more is taken to have a way out.
const MAX_INSTRUCTIONS: usize = 50_000;

/// How deep functions that are not made yet may capture each other.
const MAX_NESTING: u8 = 16;

/// A group of functions, which exists or which the code will make.
struct Group {
    leader: Arc<Prototype>,
    captures: Captures,
    /// The same for groups that call the same functions.
    identity: u64,
    nesting: u8,
}

enum Captures {
    Actual(Function),
    Foreseen(Vec<Option<Known>>),
}

/// A function that a register is sure to hold.
#[derive(Clone)]
struct Known {
    group: Rc<Group>,
    member: usize,
}

/// Those that are not here may hold anything.
type Registers = BTreeMap<Register, Known>;

impl Known {
    fn of(value: &Value) -> Option<Known> {
        let Value::Function(function) = value.settled() else { return None };
        if let Some(target) = function.forwarded() {
            return Known::of(&target);
        }
        let leader = function.leader();
        let is_own = |member: &usize| Arc::ptr_eq(leader.0.member_prototype(*member), &function.0.prototype);
        let member = (0..=leader.0.prototype.tables.followers.len()).find(is_own)?;
        Some(Known { group: Group::of(leader.clone()), member })
    }

    fn identity(&self) -> (u64, usize) {
        (self.group.identity, self.member)
    }

    fn prototype(&self) -> &Prototype {
        let leader = &self.group.leader;
        self.member.checked_sub(1).map_or(leader, |follower| &leader.tables.followers[follower])
    }
}

impl Group {
    fn of(leader: Function) -> Rc<Group> {
        let (identity, prototype) = (leader.identity().0 as u64, leader.0.prototype.clone());
        Rc::new(Group { leader: prototype, captures: Captures::Actual(leader), identity, nesting: 0 })
    }

    fn foreseen(leader: &Arc<Prototype>, captures: Vec<Option<Known>>) -> Option<Known> {
        let nesting = captures.iter().flatten().map(|known| known.group.nesting + 1).max().unwrap_or(0);
        let identities: Vec<_> =
            captures.iter().map(|capture| capture.as_ref().map(Known::identity)).collect();
        let identity = FixedState::default().hash_one((leader.as_ptr(), identities));
        let group =
            Group { leader: leader.clone(), captures: Captures::Foreseen(captures), identity, nesting };
        (nesting <= MAX_NESTING).then(|| Known { group: Rc::new(group), member: 0 })
    }

    fn capture(&self, position: usize) -> Option<Known> {
        match &self.captures {
            Captures::Actual(leader) => Known::of(leader.0.captures.get(position)?),
            Captures::Foreseen(captures) => captures.get(position)?.clone(),
        }
    }
}

pub(super) fn is_endless(call: &Suspended, world: &World) -> bool {
    let known = |(position, value)| Some((Register::new(position), Known::of(value)?));
    let registers = call.registers.iter().enumerate().skip(1).filter_map(known).collect();
    let mut search = Search { world, unread: Vec::new(), seen: HashSet::new(), budget: MAX_INSTRUCTIONS };
    let mut is_endless =
        search.read(&Group::of(call.leader.clone()), call.prototype, call.position, registers);
    while is_endless.is_some()
        && let Some((callee, arguments)) = search.unread.pop()
    {
        let prototype = callee.prototype();
        is_endless = search.read(&callee.group, prototype, prototype.code().exact_entry as usize, arguments);
    }
    is_endless.is_some()
}

struct Search<'a> {
    world: &'a World,
    /// Calls, each with its arguments in the callee's registers.
    unread: Vec<(Known, Registers)>,
    seen: HashSet<u64>,
    budget: usize,
}

impl Search<'_> {
    /// Follows every path of one call from `start`. None if one is a way out.
    fn read(
        &mut self,
        group: &Rc<Group>,
        prototype: &Prototype,
        start: usize,
        registers: Registers,
    ) -> Option<()> {
        let mut ahead = BTreeMap::from([(start, registers)]);
        while let Some((position, mut registers)) = ahead.pop_first() {
            self.budget = self.budget.checked_sub(1)?;
            let instruction = prototype.code().instructions[position];
            let function = self.function_of(instruction, group, prototype, &registers);
            match prototype.code().onward(position) {
                Onward::Returns => return None,
                Onward::Fails => {}
                Onward::TailCall => self.follow(instruction, function, group, prototype, &registers)?,
                Onward::To(next) => {
                    if let Some(result) = instruction.effects().result {
                        match function.filter(|_| !is_call(instruction)) {
                            Some(function) => registers.insert(result, function),
                            None => registers.remove(&result),
                        };
                    }
                    for next in next.into_iter().flatten() {
                        let agrees = |register: &Register, known: &mut Known| {
                            registers.get(register).is_some_and(|other| other.identity() == known.identity())
                        };
                        ahead
                            .entry(next)
                            .and_modify(|met| met.retain(agrees))
                            .or_insert_with(|| registers.clone());
                    }
                }
            }
        }
        Some(())
    }

    /// The function that an instruction gives, or calls.
    fn function_of(
        &self,
        instruction: Instruction,
        group: &Rc<Group>,
        prototype: &Prototype,
        registers: &Registers,
    ) -> Option<Known> {
        use Instruction::*;
        match instruction {
            Copy { from, .. } | Move { from, .. } | Force { subject: from } => registers.get(&from).cloned(),
            Call { function, .. } | Apply { base: function, .. } => registers.get(&function).cloned(),
            Constant { constant, .. } => Known::of(&prototype.tables.constants[constant.get()]),
            Capture { capture, .. } | CallCapture { capture, .. } => group.capture(capture.get()),
            Global { link, .. } | CallGlobal { link, .. } => match &prototype.tables.links[link.get()].target
            {
                Target::Global(global) => Known::of(self.world.host.global(*global, self.world).value()?),
                Target::Slot(slot) => Known::of(&slot.callee()),
            },
            Member { member, .. } | CallMember { member, .. } => {
                Some(Known { group: group.clone(), member: member.get() })
            }
            Follower { leader, member, .. } => {
                Some(Known { member: member.get(), ..registers.get(&leader)?.clone() })
            }
            Closure { base, count, child } => {
                let captures = (0..count as usize).map(|step| registers.get(&base.plus(step)).cloned());
                Group::foreseen(&prototype.tables.children[child.get()], captures.collect())
            }
            _ => None,
        }
    }

    /// Adds a tail call to those that must have no way out.
    fn follow(
        &mut self,
        call: Instruction,
        callee: Option<Known>,
        group: &Rc<Group>,
        prototype: &Prototype,
        registers: &Registers,
    ) -> Option<()> {
        let callee = match call {
            Instruction::Loop { .. } => {
                let mut members = (0..=group.leader.tables.followers.len())
                    .map(|member| Known { group: group.clone(), member });
                members.find(|member| std::ptr::eq(member.prototype(), prototype))?
            }
            _ => callee.filter(|callee| callee.prototype().never_returns_itself)?,
        };
        let parameters = (1..=callee.prototype().signature.parameters as usize).map(Register::new);
        let sources =
            super::arguments::registers_of(call).filter(|_| !matches!(call, Instruction::Apply { .. }));
        let known = |(parameter, source)| Some((parameter, registers.get(&source)?.clone()));
        let arguments: Registers = parameters.zip(sources).filter_map(known).collect();
        let identities: Vec<_> =
            arguments.iter().map(|(register, it)| (register.index(), it.identity())).collect();
        if self.seen.insert(FixedState::default().hash_one((callee.identity(), identities))) {
            self.unread.push((callee, arguments));
        }
        Some(())
    }
}

fn is_call(instruction: Instruction) -> bool {
    use Instruction::*;
    matches!(
        instruction,
        Call { .. } | CallCapture { .. } | CallGlobal { .. } | CallMember { .. } | Apply { .. }
    )
}
