//! Which nodes a node needs the values of, before it can have its own.

use std::rc::Rc;

use hashbrown::HashSet;

use super::code::{Clause, Code, NodeId, Origin, Shape};
use super::graph::Memo;

/// The functions of the library that need every part of their arguments.
#[rustfmt::skip]
const NEED_WHOLE: [&str; 12] = [
    "resolve", "to-json", "str", "print!", "eprint!", "send!", "sum", "product", "join", "sort", "uniq", "from-entries",
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Certainty {
    Sure,
    /// On some branch.
    Possible,
}

pub(super) struct Waiting<'a> {
    code: &'a Code,
    certainty: Certainty,
    /// For a function and a number of arguments, the positions of those that it needs.
    needed_arguments: Memo<(NodeId, usize), Rc<[usize]>>,
    /// For the body of a clause, the positions of the arguments that it needs.
    needed_by_body: Memo<NodeId, Rc<HashSet<usize>>>,
}

/// Whether the library's function gives a value without its argument at `position`, of `count`.
fn can_do_without(name: &str, position: usize, count: usize) -> bool {
    match name {
        "cons" | "put" | "get-or" | "repeat" | "set!" => position == 0,
        "with-key" | "reduce" | "reduce-right" | "reduce!" | "iterate!" => position == 1,
        "snoc" => position > 0,
        "contains?" => position == 1,
        "in?" | "index-of" | "intercalate" => position + 1 < count,
        "const" | "partial" | "comp" | "curry" | "uncurry" | "ref!" | "dynamic!" | "quote" | "throw"
        | "stream-of!" | "forever!" | "and?" | "or?" => true,
        // A handler is not called yet, and may mention its own server.
        _ => name.ends_with("serve!") && position == 1,
    }
}

impl<'a> Waiting<'a> {
    pub(super) fn new(code: &'a Code, certainty: Certainty) -> Waiting<'a> {
        Waiting { code, certainty, needed_arguments: Memo::default(), needed_by_body: Memo::default() }
    }

    /// It does not enter the body of a function that `node` calls.
    pub(super) fn needs(&self, node: NodeId) -> Vec<NodeId> {
        let (code, is_possible) = (self.code, self.certainty == Certainty::Possible);
        let children = &code[node].children;
        match &code[node].shape {
            Shape::Name(_) => {
                code.variable(node).and_then(|variable| variable.source()).into_iter().collect()
            }
            Shape::Call => self.needs_of_call(children[0], &children[1..]),
            Shape::Seq | Shape::Par | Shape::Evaluation => children.clone(),
            Shape::If | Shape::Logic if is_possible => children.clone(),
            Shape::If | Shape::Logic => children.iter().copied().take(1).collect(),
            Shape::Case(clauses, _) if clauses.len() > 1 && !is_possible => code[node].gates(),
            Shape::Case(..) | Shape::Let(_) | Shape::Do | Shape::Around => {
                [code[node].gates(), code[node].results()].concat()
            }
            Shape::Try { .. } | Shape::Finally => self.with_parts(children.iter().copied().take(1).collect()),
            _ => Vec::new(),
        }
    }

    fn needs_of_call(&self, callee: NodeId, arguments: &[NodeId]) -> Vec<NodeId> {
        let (code, count) = (self.code, arguments.len());
        let mut needs: Vec<_> = if let Some(name) = code.library(callee) {
            let needed = (0..count).filter(|position| !can_do_without(name, *position, count));
            let needed = needed.map(|position| arguments[position]).collect();
            if NEED_WHOLE.contains(&name) { self.with_parts(needed) } else { needed }
        } else if let Some(function) = code.function(callee) {
            self.needed_arguments(function, count).iter().map(|position| arguments[*position]).collect()
        } else {
            let is_index = matches!(code[code.definition(callee)].shape, Shape::Constant | Shape::Quote);
            arguments.iter().copied().filter(|_| is_index && count == 1).collect()
        };
        needs.push(callee);
        needs
    }

    /// `nodes`, and the elements of those that are written as arrays or objects.
    fn with_parts(&self, mut nodes: Vec<NodeId>) -> Vec<NodeId> {
        let mut position = 0;
        while let Some(node) = nodes.get(position).map(|node| &self.code[*node]) {
            if matches!(node.shape, Shape::Array | Shape::Object) {
                nodes.extend(&node.children);
            }
            position += 1;
        }
        nodes
    }

    fn needed_arguments(&self, function: NodeId, count: usize) -> Rc<[usize]> {
        self.needed_arguments.get((function, count), || {
            let clauses = self.code[function].clauses().iter().filter(|clause| clause.takes(count));
            let needs: Vec<_> =
                clauses.map(|clause| (clause, self.needed_by_body(function, clause))).collect();
            let is_tested = |clause: &Clause, position: usize| {
                clause.parameters().get(position).is_some_and(|pattern| !pattern.is_irrefutable())
            };
            let is_needed = |position: &usize| {
                let mut by_clause = needs
                    .iter()
                    .map(|(clause, body)| is_tested(clause, *position) || body.contains(position));
                needs.first().is_some_and(|(first, _)| is_tested(first, *position) || by_clause.all(|is| is))
            };
            (0..count).filter(is_needed).collect()
        })
    }

    fn needed_by_body(&self, function: NodeId, clause: &Clause) -> Rc<HashSet<usize>> {
        self.needed_by_body.get(clause.body, || {
            let (mut unvisited, mut seen, mut positions) =
                (vec![clause.body], HashSet::new(), HashSet::new());
            while let Some(node) = unvisited.pop() {
                if !self.code.contains(clause.body, node) || !seen.insert(node) {
                    continue;
                }
                unvisited.extend(self.needs(node));
                if let Some(variable) = self.code.variable(node).filter(|it| it.binder == Some(function))
                    && let Origin::Arguments(range) = &variable.origin
                    && range.len() == 1
                {
                    positions.insert(range.start);
                }
            }
            Rc::new(positions)
        })
    }
}
