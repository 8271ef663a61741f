//! The loops of a program, and which of them have a way out.
//!
//! This reads source as `vm/holding/way_out.rs` reads bytecode, and must agree with it: the VM holds back just the
//! loops that have none. Where only a run could tell, there is taken to be none, so that nothing is reported.

use hashbrown::HashMap;

use super::code::{Code, Meaning, NodeId, Origin, Shape};
use super::graph::{ComponentId, Components};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Vertex {
    /// The node's value is that of the function that it is in.
    Result(NodeId),
    /// The node's value is called, or holds what is, and the call gives such a result.
    Callee(NodeId),
    /// The same for whatever a function is given at this position.
    Argument(NodeId, usize),
}

pub(super) struct Loops<'a> {
    code: &'a Code,
    components: Components<Vertex>,
    /// By component.
    has_way_out: Vec<bool>,
}

impl<'a> Loops<'a> {
    pub(super) fn of(code: &'a Code) -> Loops<'a> {
        let calls = code.calls_by_callee();
        let functions = code.ids().filter(|node| matches!(code[*node].shape, Shape::Function(_)));
        let components =
            Components::of(functions.map(Vertex::Callee), &|vertex| successors(code, &calls, vertex));
        let mut has_way_out = Vec::with_capacity(components.all.len());
        for component in &components.all {
            let leads_out = |next| components.id(next).is_some_and(|id| has_way_out.get(id.0) == Some(&true));
            let is_open = component.members.iter().any(|vertex| {
                is_way_out(code, *vertex) || successors(code, &calls, *vertex).into_iter().any(leads_out)
            });
            has_way_out.push(is_open);
        }
        Loops { code, components, has_way_out }
    }

    /// The loop that `node` is a step of, on the way from the start of a function to a call back into the loop.
    pub(super) fn through(&self, node: NodeId) -> Option<ComponentId> {
        self.components.cycle(Vertex::Result(node))
    }

    /// The loop that `function` is part of.
    pub(super) fn of_function(&self, function: NodeId) -> Option<ComponentId> {
        self.components.cycle(Vertex::Callee(function))
    }

    pub(super) fn has_way_out(&self, id: ComponentId) -> bool {
        self.has_way_out[id.0]
    }

    /// The callee and the arguments of a call, seen through `apply`.
    pub(super) fn call(&self, node: NodeId) -> Option<(NodeId, &'a [NodeId])> {
        applied(self.code, node)
    }
}

fn applied(code: &Code, node: NodeId) -> Option<(NodeId, &[NodeId])> {
    match (code.library_callee(node), code.call(node)?) {
        (Some("apply"), (_, [callee, array])) if matches!(code[*array].shape, Shape::Array) => {
            Some((*callee, &code[*array].children))
        }
        (Some("apply"), (_, [callee, _])) => Some((*callee, &[])),
        (_, call) => Some(call),
    }
}

fn successors(code: &Code, calls: &HashMap<NodeId, Vec<NodeId>>, vertex: Vertex) -> Vec<Vertex> {
    let callees = |nodes: &[NodeId]| nodes.iter().copied().map(Vertex::Callee).collect();
    match vertex {
        Vertex::Result(node) => match applied(code, node) {
            Some((callee, _)) => vec![Vertex::Callee(callee)],
            None => code[node].results().into_iter().map(Vertex::Result).collect(),
        },
        Vertex::Argument(function, position) => {
            let given = calls
                .get(&function)
                .into_iter()
                .flatten()
                .filter_map(|call| code.call(*call)?.1.get(position));
            given.copied().map(Vertex::Callee).collect()
        }
        Vertex::Callee(node) => match (&code[node].shape, code.variable(node), code.call(node)) {
            (Shape::Function(_), ..) => code[node].children.iter().copied().map(Vertex::Result).collect(),
            (Shape::Array | Shape::Object, ..) => callees(&code[node].children),
            (_, Some(variable), _) => match (&variable.origin, variable.binder) {
                (Origin::Arguments(positions), Some(function)) => {
                    vec![Vertex::Argument(function, positions.start)]
                }
                _ => callees(variable.source().as_slice()),
            },
            (_, _, Some((callee, arguments))) => match code.function(callee) {
                Some(function) if code[function].children.len() == 1 => callees(&code[function].children),
                // An index, or `get`, which takes its table last.
                _ => callees(arguments.last().copied().as_slice()),
            },
            _ => callees(&code[node].results()),
        },
    }
}

fn is_way_out(code: &Code, vertex: Vertex) -> bool {
    match vertex {
        Vertex::Result(node) => match code[node].shape {
            Shape::Call | Shape::Let(_) | Shape::Case(..) | Shape::If | Shape::Select(_) | Shape::Opaque => {
                false
            }
            Shape::Seq | Shape::Do => code[node].children.is_empty(),
            Shape::Logic => code[node].children.len() != 1,
            _ => true,
        },
        Vertex::Callee(node) => match code[node].shape {
            Shape::Name(meaning) => matches!(meaning, Meaning::Library(_)),
            Shape::Constant | Shape::Quote | Shape::Array | Shape::Object => true,
            // The VM sees the value that a definition has, but not one that an iteration of the loop will compute.
            Shape::Call | Shape::If | Shape::Logic => code[node].function.is_some(),
            Shape::Case(ref clauses, _) => clauses.len() > 1 && code[node].function.is_some(),
            _ => false,
        },
        Vertex::Argument(..) => false,
    }
}
