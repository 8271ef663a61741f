//! What is known at one point of one path through native code.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cranelift_codegen::ir::{self, Block};

use super::super::snapshot::{Composite, Onward};
use super::super::variant::VariantId;
use crate::value::{Layout, Tag, Value};
use crate::vm::Register;

/// A value of the IR: a machine word, a double or a condition.
pub(super) type Ssa = ir::Value;

/// How many instructions may be run again after an exit, so that their guards can share it.
const MAX_REPEATED: u32 = 48;

/// Names a value of the program. Registers that have one value have one id.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Id(pub(super) u32);

#[derive(Clone)]
pub(super) enum Form {
    Integer(Ssa),
    /// The number that this double is, whole or not. Its zero may be negative, where a value's never is.
    Float(Ssa),
    Boolean(Ssa),
    Tagged(Tag, Ssa),
    /// A tag and a payload. It may be a promise.
    Any(Ssa, Ssa),
    /// It has not been made yet.
    Virtual(Arc<Composite>, Vec<Id>),
}

impl Form {
    pub(super) fn may_count(&self) -> bool {
        match self {
            Form::Tagged(tag, _) => *tag >= Tag::FIRST_COUNTED,
            other => matches!(other, Form::Any(..)),
        }
    }

    /// None for a float and a boolean, which have one of two.
    pub(super) fn tag(&self) -> Option<Tag> {
        match self {
            Form::Integer(_) => Some(Tag::Integer),
            Form::Tagged(tag, _) => Some(*tag),
            Form::Virtual(composite, _) => Some(composite.tag()),
            Form::Float(_) | Form::Boolean(_) | Form::Any(..) => None,
        }
    }

    pub(super) fn is_virtual(&self) -> bool {
        matches!(self, Form::Virtual(..))
    }

    pub(super) fn parts(&self) -> &[Id] {
        if let Form::Virtual(_, parts) = self { parts } else { &[] }
    }

    pub(super) fn machine_values(&self) -> Vec<Ssa> {
        match *self {
            Form::Integer(only) | Form::Float(only) | Form::Boolean(only) | Form::Tagged(_, only) => {
                vec![only]
            }
            Form::Any(tag, payload) => vec![tag, payload],
            Form::Virtual(..) => Vec::new(),
        }
    }
}

/// What keeps a value alive. The id in one is always that of a value which is owned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hold {
    /// It outlives the unit's call, or counts no references.
    Free,
    /// The code has one reference to it.
    Owned,
    /// It is the very value with that id.
    Same(Id),
    /// It is somewhere inside that one.
    Part(Id),
}

/// Where the parts of a value lie, once that has been found out.
#[derive(Clone)]
pub(super) enum Interior {
    Fields(Layout, Ssa),
    Captures(Ssa),
}

impl Interior {
    pub(super) fn address(&self) -> Ssa {
        match self {
            Interior::Fields(_, address) | Interior::Captures(address) => *address,
        }
    }
}

#[derive(Clone)]
pub(super) struct Entry {
    pub(super) form: Form,
    pub(super) hold: Hold,
    pub(super) constant: Option<Value>,
    pub(super) interior: Option<Interior>,
}

/// A call in progress: the unit's own, or one that is inlined.
#[derive(Clone)]
pub(super) struct Activation {
    pub(super) variant: VariantId,
    /// That of its next instruction.
    pub(super) position: usize,
    pub(super) registers: Vec<Option<Id>>,
    /// The call that it is making, and the register for the result.
    pub(super) call: Option<(Onward, Register)>,
}

/// An exit to a point on this path since which no count of references has changed and nothing has been made.
#[derive(Clone, Copy)]
pub(super) struct Checkpoint {
    pub(super) exit: Block,
    /// In instructions.
    pub(super) age: u32,
}

#[derive(Clone)]
pub(super) struct State {
    /// Where its code goes on. It has no branch at its end yet.
    pub(super) block: Block,
    pub(super) activations: Vec<Activation>,
    /// Values that the instruction at hand needs, and that may be in no register.
    pub(super) pinned: Vec<Id>,
    pub(super) entries: BTreeMap<Id, Entry>,
    pub(super) fuel: Ssa,
    /// Instructions that have not been taken off the fuel yet.
    pub(super) work: i64,
    pub(super) checkpoint: Option<Checkpoint>,
}

impl State {
    pub(super) fn new(block: Block, fuel: Ssa) -> State {
        let (activations, pinned, entries) = Default::default();
        State { block, activations, pinned, entries, fuel, work: 0, checkpoint: None }
    }

    pub(super) fn top(&self) -> &Activation {
        self.activations.last().expect("a call is in progress")
    }

    pub(super) fn top_mut(&mut self) -> &mut Activation {
        self.activations.last_mut().expect("a call is in progress")
    }

    pub(super) fn entry(&self, id: Id) -> &Entry {
        &self.entries[&id]
    }

    pub(super) fn entry_mut(&mut self, id: Id) -> &mut Entry {
        self.entries.get_mut(&id).expect("the value is alive")
    }

    pub(super) fn form(&self, id: Id) -> Form {
        self.entry(id).form.clone()
    }

    pub(super) fn integer_constant(&self, id: Id) -> Option<i64> {
        self.entry(id).constant.as_ref()?.as_integer()
    }

    /// What keeps a value alive that is inside this one.
    pub(super) fn hold_within(&self, id: Id) -> Hold {
        match self.entry(id).hold {
            Hold::Free => Hold::Free,
            Hold::Owned => Hold::Part(id),
            Hold::Same(owner) | Hold::Part(owner) => Hold::Part(owner),
        }
    }

    pub(super) fn registers(&self) -> impl Iterator<Item = Option<Id>> {
        self.activations.iter().flat_map(|activation| activation.registers.iter().copied())
    }

    /// The levels of virtual values in this one, itself included.
    pub(super) fn nesting_of(&self, id: Id) -> usize {
        let inner = |level: &BTreeSet<Id>| {
            let parts = level.iter().flat_map(|id| self.entry(*id).form.parts().iter().copied());
            Some(parts.collect::<BTreeSet<_>>()).filter(|parts| !parts.is_empty())
        };
        std::iter::successors(Some(BTreeSet::from([id])), inner).count() - 1
    }

    /// The values that registers and pins lead to.
    pub(super) fn reachable(&self) -> hashbrown::HashSet<Id> {
        let mut unvisited: Vec<_> = self.registers().flatten().chain(self.pinned.iter().copied()).collect();
        let mut reached = hashbrown::HashSet::new();
        while let Some(id) = unvisited.pop() {
            if reached.insert(id) {
                unvisited.extend(self.entry(id).form.parts());
            }
        }
        reached
    }

    pub(super) fn count_instruction(&mut self) {
        self.work += 1;
        let older = self.checkpoint.map(|checkpoint| Checkpoint { age: checkpoint.age + 1, ..checkpoint });
        self.checkpoint = older.filter(|checkpoint| checkpoint.age < MAX_REPEATED);
    }
}
