//! Code between analysis and generation: names are resolved, and special forms are told from calls.
//!
//! Nodes refer to each other by position in one list, so that deep code is dropped without recursion.

use std::ops::{Index, IndexMut};

use super::pattern::Pattern;
use super::with_stack;
use crate::value::{Array, Object, Place, Text, Value, View};
use crate::vm::{GlobalId, Native, Slot, Verb};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct NodeId(u32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FunctionId(u32);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct VariableId(u32);

#[derive(Default)]
pub(crate) struct Tree {
    nodes: Vec<Node>,
    functions: Vec<Function>,
    /// The name of each variable that has one.
    variables: Vec<Option<Text>>,
}

pub(crate) struct Node {
    pub(crate) kind: Kind,
    pub(crate) place: Place,
    /// It is over at once and does nothing that a program could notice, so it need not run concurrently.
    pub(crate) is_inert: bool,
}

pub(crate) enum Kind {
    Constant(Value),
    Variable(VariableId),
    Global(GlobalId),
    Slot(Slot),
    /// `(position $args)` in this function.
    Argument(FunctionId, u32),
    Function(FunctionId),
    /// A function that is called on the spot with no arguments and never looks at `$self`.
    Block(FunctionId),
    Let(Vec<Definition>, NodeId),
    Array(Vec<NodeId>),
    Object(Vec<Text>, Vec<NodeId>),
    Call(NodeId, Vec<NodeId>),
    /// The native accepts this many arguments.
    Native(&'static Native, Vec<NodeId>),
    Apply(NodeId, NodeId),
    If(NodeId, NodeId, NodeId),
    /// `and` (false) and `or` (true): the first value with this truth, or the last.
    FirstWithTruth(bool, Vec<NodeId>),
    Sequence(Vec<NodeId>),
    /// `do`, or `par` if it waits for all.
    Concurrent {
        parts: Vec<NodeId>,
        waits: bool,
    },
    Force(NodeId),
    Case(NodeId, Vec<Arm>),
    Select(Vec<Alternative>),
    WithHandler(NodeId, NodeId),
    WithDynamic(NodeId, NodeId, NodeId),
}

/// One step of a `let`, in the order in which they are taken.
pub(crate) enum Definition {
    /// The variable is used before its turn, so until then it is a promise.
    Cell(VariableId),
    Value(VariableId, NodeId),
    /// Functions that use each other.
    Group(Vec<(VariableId, FunctionId)>),
}

pub(crate) struct Arm {
    pub(crate) pattern: Pattern,
    /// One for each of the pattern's names.
    pub(crate) variables: Vec<VariableId>,
    pub(crate) body: NodeId,
}

/// One operation of a `select` or branch of a `choice`.
pub(crate) struct Alternative {
    pub(crate) verb: Verb,
    pub(crate) operands: Vec<Operand>,
    /// Without one, the operation's result is the value.
    pub(crate) arm: Option<Arm>,
}

pub(crate) enum Operand {
    Inline(NodeId),
    /// A function to run as a task, which is cancelled if another alternative wins.
    Task(NodeId),
}

pub(crate) struct Function {
    pub(crate) name: Option<Text>,
    /// Where it is kept, if it is a definition that can be reloaded.
    pub(crate) home: Option<Slot>,
    pub(crate) source: Value,
    pub(crate) body: Body,
    pub(crate) own: VariableId,
    pub(crate) arguments: VariableId,
    /// Holds the object with the function's further keys.
    pub(crate) fields: Option<VariableId>,
    pub(crate) uses_own: bool,
    pub(crate) uses_arguments: bool,
    /// How many `Argument` nodes it has, and one more than the greatest position in them.
    pub(crate) argument_uses: u32,
    pub(crate) argument_limit: u32,
}

pub(crate) enum Body {
    Expression(NodeId),
    /// Each has an array pattern, for the arguments.
    Clauses(Vec<Arm>),
}

impl Tree {
    pub(crate) fn size(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn kinds(&self) -> impl Iterator<Item = &Kind> {
        self.nodes.iter().map(|node| &node.kind)
    }

    /// The first that any node has.
    pub(crate) fn place(&self) -> Place {
        self.nodes.iter().map(|node| node.place).find(|place| place.is_known()).unwrap_or_default()
    }

    pub(crate) fn node(&mut self, kind: Kind, place: Place) -> NodeId {
        let is_inert = match &kind {
            Kind::Constant(_) | Kind::Variable(_) | Kind::Global(_) | Kind::Slot(_) | Kind::Function(_) => {
                true
            }
            Kind::Array(parts) | Kind::Object(_, parts) => parts.iter().all(|part| self[*part].is_inert),
            _ => false,
        };
        self.nodes.push(Node { kind, place, is_inert });
        NodeId(self.nodes.len() as u32 - 1)
    }

    pub(crate) fn variable(&mut self, name: Option<Text>) -> VariableId {
        self.variables.push(name);
        VariableId(self.variables.len() as u32 - 1)
    }

    pub(crate) fn name_of(&self, variable: VariableId) -> Option<&Text> {
        self.variables[variable.0 as usize].as_ref()
    }

    /// A function whose body is yet to be set.
    pub(crate) fn function(&mut self, source: Value) -> FunctionId {
        let (own, arguments) = (self.variable(None), self.variable(None));
        self.functions.push(Function {
            name: None,
            home: None,
            source,
            body: Body::Clauses(Vec::new()),
            own,
            arguments,
            fields: None,
            uses_own: false,
            uses_arguments: false,
            argument_uses: 0,
            argument_limit: 0,
        });
        FunctionId(self.functions.len() as u32 - 1)
    }

    pub(crate) fn constant(&self, node: NodeId) -> Option<&Value> {
        if let Kind::Constant(value) = &self[node].kind { Some(value) } else { None }
    }
}

impl Index<NodeId> for Tree {
    type Output = Node;

    fn index(&self, node: NodeId) -> &Node {
        &self.nodes[node.0 as usize]
    }
}

impl Index<FunctionId> for Tree {
    type Output = Function;

    fn index(&self, function: FunctionId) -> &Function {
        &self.functions[function.0 as usize]
    }
}

impl IndexMut<FunctionId> for Tree {
    fn index_mut(&mut self, function: FunctionId) -> &mut Function {
        &mut self.functions[function.0 as usize]
    }
}

/// Quoted source as ordinary data, whose strings are quicker for having no places. Marks stay. What was
/// computed rather than read is left as it is, since it may be huge or share its parts.
pub(crate) fn plain_data(form: &Value) -> Value {
    let plain = |text: &Text| text.annotated(Place::NONE, text.mark());
    let was_read = |object: &Object| object.iter().next().is_some_and(|(key, _)| key.place().is_known());
    with_stack(|| match (form.view(), Text::of(form)) {
        (_, Some(text)) => plain(&text).into(),
        (View::Array(array), _) if array.place().is_known() => {
            array.iter().map(plain_data).collect::<Array>().into()
        }
        (View::Object(object), _) if was_read(object) => {
            object.iter().map(|(key, value)| (plain(key), plain_data(value))).collect::<Object>().into()
        }
        _ => form.settled().clone(),
    })
}
