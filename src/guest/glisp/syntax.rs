//! A program as a table of nodes. The reader makes it, and `resolve` replaces its names, paths and quotes.

use std::ops::Index;
use std::sync::Arc;

use hashbrown::HashMap;

use super::prelude::Builtin;
use super::quote::Template;
use crate::syntax::Source;
use crate::value::{Place, Text, Value};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct NodeId(pub(super) u32);

/// Where an activation keeps the value of a node. A function's parameters have the first cells.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct CellId(pub(super) u32);

pub(super) struct Program {
    pub(super) source: Arc<Source>,
    pub(super) nodes: Vec<Node>,
    pub(super) expressions: Vec<NodeId>,
    /// The last field, binding, keyword argument or parameter of each name in each node.
    pub(super) named: HashMap<(NodeId, Text), NodeId>,
    /// The let-block or function around each of those, and around each name that no scope has.
    pub(super) enclosing: HashMap<NodeId, NodeId>,
    /// The cells for what is outside every function.
    pub(super) cells: u32,
}

impl Index<NodeId> for Program {
    type Output = Node;

    #[inline]
    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize]
    }
}

pub(super) struct Node {
    pub(super) kind: Kind,
    pub(super) place: Place,
    /// A node has one if a name, a path or a `def` can ask for its value.
    pub(super) cell: Option<CellId>,
}

pub(super) enum Kind {
    Constant(Value),
    /// The head is the first item.
    Call(Option<Form>, Vec<Item>),
    Vector(Vec<Item>),
    Record(Vec<Item>),
    Block(Vec<Item>, Option<NodeId>),
    Function(Box<Literal>),
    Parameter,
    Access(NodeId, Vec<Value>),
    Metadata {
        record: NodeId,
        target: NodeId,
    },

    // As read. Once the program is resolved, evaluation reaches none of these.
    Name(Text),
    Path(String),
    Quote(NodeId),
    Unquote(NodeId),

    // As resolved.
    /// The value of `target`, which is so many functions further out.
    Reference {
        outward: u32,
        target: NodeId,
    },
    /// A name that no scope has.
    Global(Text, Option<Predefined>),
    Template(Template),
    /// Warns with this message.
    Failure(String),
}

/// What the prelude binds a name to.
pub(super) enum Predefined {
    Function(&'static Builtin),
    Constant(Value),
    /// It binds nothing, but a record around the name has such a field, so many brackets further out.
    Field {
        outward: usize,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Match,
    Pipe,
    Coerce,
    Define,
    Undefine,
}

/// One member of a call, a vector, a record or a let-block.
pub(super) struct Item {
    pub(super) label: Label,
    pub(super) node: NodeId,
    pub(super) place: Place,
}

pub(super) enum Label {
    Plain,
    Spread,
    Named { name: Text, is_optional: bool, is_repeat: bool },
}

impl Item {
    pub(super) fn name(&self) -> Option<&Text> {
        match &self.label {
            Label::Named { name, .. } => Some(name),
            _ => None,
        }
    }

    pub(super) fn is_plain(&self) -> bool {
        matches!(self.label, Label::Plain)
    }

    pub(super) fn is_spread(&self) -> bool {
        matches!(self.label, Label::Spread)
    }
}

/// A function literal, or without a body a function type.
pub(super) struct Literal {
    pub(super) generics: Vec<Text>,
    pub(super) parameters: Arc<[Parameter]>,
    /// One for each parameter, and then the result's.
    pub(super) types: Vec<NodeId>,
    pub(super) body: Option<NodeId>,
    /// It stands for a bracket with `%` in it, which is its body.
    pub(super) is_partial: bool,
    pub(super) cells: u32,
}

pub(super) struct Parameter {
    pub(super) name: Text,
    pub(super) is_optional: bool,
    pub(super) is_variadic: bool,
}

impl Parameter {
    /// What is written before its type.
    pub(super) fn label(&self) -> String {
        let (dots, mark) =
            (if self.is_variadic { "..." } else { "" }, if self.is_optional { "?" } else { "" });
        format!("{dots}{}{mark}: ", self.name.as_str())
    }
}
