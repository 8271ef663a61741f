//! A program as its writer sees it: a tree of the library's own forms, in which every name is resolved.
//!
//! The compiler's tree will not do for warnings. It has lost the quotes, the places of patterns and the difference
//! between `try` and what that expands to, and building it runs the program's macros.
//!
//! Invariant: nodes are numbered in the order in which they begin, so all that is inside one follows it directly.

use std::ops::{Index, IndexMut, Range};

use hashbrown::HashSet;

use crate::compile::pattern::Pattern;
use crate::value::{Place, Text, Value};

/// Names for names that are followed to a value. They may lead in a circle.
const MAX_ALIASES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct NodeId(pub(super) usize);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct VariableId(pub(super) usize);

#[derive(Default)]
pub(super) struct Code {
    pub(super) nodes: Vec<Node>,
    pub(super) variables: Vec<Variable>,
    /// The macros and checks, whose data is code.
    pub(super) macros: Vec<NodeId>,
    pub(super) tests: HashSet<NodeId>,
    /// Those of the tests that are examples in a literate file.
    pub(super) examples: HashSet<NodeId>,
    /// Every name that the program binds somewhere, as a value or as a macro.
    pub(super) bound_names: HashSet<String>,
}

pub(super) struct Node {
    pub(super) shape: Shape,
    pub(super) children: Vec<NodeId>,
    pub(super) parent: Option<NodeId>,
    /// The first node that is not inside it.
    pub(super) end: NodeId,
    /// The innermost function around it.
    pub(super) function: Option<NodeId>,
    /// The test, definition or main expression that it is in.
    pub(super) root: NodeId,
    pub(super) form: Value,
    /// `form`, or the call of a macro that abbreviates it.
    pub(super) written: Value,
    /// It is within a call of a macro that is written as JSON would have it, where every name is in quotes.
    pub(super) is_in_json: bool,
}

/// Each says what the node's children are.
pub(super) enum Shape {
    Constant,
    Name(Meaning),
    /// A quote or a syntax quote: what is unquoted in it.
    Quote,
    /// The elements.
    Array,
    /// The values.
    Object,
    /// The callee, then the arguments.
    Call,
    /// The bodies of the clauses.
    Function(Vec<Clause>),
    /// The values, then the body.
    Let(Vec<VariableId>),
    /// A `case`, or one binding of a `let*` or a `seq-let`: the subject, then the bodies.
    Case(Vec<Clause>, Matching),
    /// Tests and branches in turn, then the branch for when no test holds.
    If,
    /// `and` or `or`: the parts, as for the next four.
    Logic,
    Seq,
    Do,
    Par,
    Choice,
    /// Operations and bodies in turn.
    Select(Vec<Clause>),
    /// `try`, or `attempt` if it does not cancel: the body, then the handlers.
    Try {
        clauses: Vec<Clause>,
        cancels: bool,
    },
    /// The body, then the cleanup.
    Finally,
    /// `timeout`, `catch` or `let-dynamic`: its operands, of which the last is the body.
    Around,
    /// `eval` or `macroexpand`: the operand.
    Evaluation,
    /// A form of which nothing is known: the names that it mentions.
    Opaque,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Matching {
    Case,
    LetStar,
    SeqLet,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    Variable(VariableId),
    /// By its own name, and not that of an alias.
    Library(&'static str),
    /// Bound to something that cannot be seen, such as a constant or a definition in a guest language.
    Other,
    Unbound,
}

pub(super) struct Clause {
    /// One for each parameter of a function, and otherwise just one.
    pub(super) forms: Vec<Value>,
    /// Of the first of them, among the elements of the node's form.
    pub(super) position: usize,
    /// For a function, an array pattern.
    pub(super) pattern: Pattern,
    /// One for each of the pattern's names.
    pub(super) variables: Vec<VariableId>,
    pub(super) body: NodeId,
}

pub(super) struct Variable {
    /// With the place where it is bound.
    pub(super) name: Text,
    pub(super) origin: Origin,
    /// None for a top-level definition.
    pub(super) binder: Option<NodeId>,
    /// What its name would mean without it.
    pub(super) hides: Meaning,
    /// In order.
    pub(super) uses: Vec<NodeId>,
}

#[derive(Clone)]
pub(super) enum Origin {
    /// It is the whole value of this node.
    Value(NodeId),
    /// It is a part of that value, and directly under the key if there is one.
    Part(NodeId, Option<Text>),
    /// It is, or is a part of, the binder's arguments at these positions.
    Arguments(Range<usize>),
    Unknown,
}

impl Node {
    pub(super) fn clauses(&self) -> &[Clause] {
        match &self.shape {
            Shape::Function(clauses)
            | Shape::Case(clauses, _)
            | Shape::Select(clauses)
            | Shape::Try { clauses, .. } => clauses,
            _ => &[],
        }
    }

    pub(super) fn head(&self) -> Option<Text> {
        Text::of(self.form.as_array()?.get(0)?)
    }

    /// The children whose value can be the node's own.
    pub(super) fn results(&self) -> Vec<NodeId> {
        let (children, last) = (self.children.iter().copied(), self.children.last().copied());
        match self.shape {
            Shape::Let(_) | Shape::Seq | Shape::Do | Shape::Par | Shape::Around => last.into_iter().collect(),
            Shape::Case(..) => children.skip(1).collect(),
            Shape::If => children.skip(1).step_by(2).chain(last).collect(),
            Shape::Select(_) => children.skip(1).step_by(2).collect(),
            Shape::Logic | Shape::Choice | Shape::Try { .. } => children.collect(),
            Shape::Finally => children.take(1).collect(),
            _ => Vec::new(),
        }
    }

    /// The children that may have to resolve before one of its results can start.
    pub(super) fn gates(&self) -> Vec<NodeId> {
        let all_but_last = self.children.split_last().map_or(&[][..], |(_, others)| others).iter().copied();
        match &self.shape {
            Shape::Seq | Shape::Logic => all_but_last.collect(),
            Shape::If | Shape::Select(_) => all_but_last.step_by(2).collect(),
            Shape::Case(clauses, matching)
                if *matching == Matching::SeqLet
                    || clauses.first().is_some_and(|clause| !clause.pattern.is_irrefutable()) =>
            {
                all_but_last.take(1).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Clause {
    /// The patterns of a function's parameters.
    pub(super) fn parameters(&self) -> &[Pattern] {
        if let Pattern::Array { elements, .. } = &self.pattern { elements } else { &[] }
    }

    pub(super) fn takes(&self, count: usize) -> bool {
        let takes_more = matches!(self.pattern, Pattern::Array { rest: Some(_), .. });
        count == self.parameters().len() || (takes_more && count > self.parameters().len())
    }
}

impl Variable {
    /// The node whose value it is, or is a part of.
    pub(super) fn source(&self) -> Option<NodeId> {
        if let Origin::Value(node) | Origin::Part(node, _) = self.origin { Some(node) } else { None }
    }
}

impl Code {
    pub(super) fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.nodes.len()).map(NodeId)
    }

    pub(super) fn contains(&self, outer: NodeId, inner: NodeId) -> bool {
        (outer..self[outer].end).contains(&inner)
    }

    /// The variable that `node` names.
    pub(super) fn variable(&self, node: NodeId) -> Option<&Variable> {
        if let Shape::Name(Meaning::Variable(id)) = self[node].shape { Some(&self[id]) } else { None }
    }

    /// `node`, or the value of the variable that it names.
    pub(super) fn definition(&self, mut node: NodeId) -> NodeId {
        for _ in 0..MAX_ALIASES {
            match self.variable(node).map(|variable| &variable.origin) {
                Some(Origin::Value(value)) => node = *value,
                _ => break,
            }
        }
        node
    }

    /// The function that `node` is sure to be.
    pub(super) fn function(&self, node: NodeId) -> Option<NodeId> {
        Some(self.definition(node)).filter(|node| matches!(self[*node].shape, Shape::Function(_)))
    }

    /// The library's function that `node` is sure to be.
    pub(super) fn library(&self, node: NodeId) -> Option<&'static str> {
        if let Shape::Name(Meaning::Library(name)) = self[self.definition(node)].shape {
            Some(name)
        } else {
            None
        }
    }

    /// The callee and the arguments, if `node` is a call.
    pub(super) fn call(&self, node: NodeId) -> Option<(NodeId, &[NodeId])> {
        let (callee, arguments) = self[node].children.split_first()?;
        matches!(self[node].shape, Shape::Call).then_some((*callee, arguments))
    }

    pub(super) fn library_callee(&self, node: NodeId) -> Option<&'static str> {
        self.library(self.call(node)?.0)
    }

    /// The program's own function that `node` calls.
    pub(super) fn own_callee(&self, node: NodeId) -> Option<NodeId> {
        self.function(self.call(node)?.0)
    }

    /// The key, if `node` is a call such as `('port server)` or `(get 'port server)`. What it reads is its
    /// last child.
    pub(super) fn key_read_by(&self, node: NodeId) -> Option<Text> {
        let index = match self.call(node)? {
            (index, [_]) => index,
            (_, [index, _]) if self.library_callee(node) == Some("get") => *index,
            _ => return None,
        };
        Text::of(self[index].form.as_array()?.get(1)?).filter(|_| matches!(self[index].shape, Shape::Quote))
    }

    /// The calls that name each function directly.
    pub(super) fn calls_by_callee(&self) -> hashbrown::HashMap<NodeId, Vec<NodeId>> {
        let mut calls = hashbrown::HashMap::<_, Vec<_>>::new();
        for (function, call) in self.ids().filter_map(|call| Some((self.own_callee(call)?, call))) {
            calls.entry(function).or_default().push(call);
        }
        calls
    }

    /// Where `node` is written. An object has no place, so its first key stands for it.
    pub(super) fn place(&self, node: NodeId) -> Place {
        let Node { written, form, .. } = &self[node];
        let first_key = || form.as_object().and_then(|object| Some(object.iter().next()?.0.place()));
        written.place().or(form.place()).or(first_key().unwrap_or_default())
    }
}

macro_rules! index {
    ($id:ty, $item:ty, $list:ident) => {
        impl Index<$id> for Code {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$list[id.0]
            }
        }

        impl IndexMut<$id> for Code {
            fn index_mut(&mut self, id: $id) -> &mut $item {
                &mut self.$list[id.0]
            }
        }
    };
}

index!(NodeId, Node, nodes);
index!(VariableId, Variable, variables);
