//! Following a value back to where it is made: through branches, variables and the program's own functions.

use std::rc::Rc;

use hashbrown::HashSet;

use super::code::{Code, NodeId, Origin};
use super::graph::Memo;
use crate::compile::pattern::Pattern;
use crate::value::Text;

#[derive(Clone, Copy)]
pub(super) struct Found {
    pub(super) maker: NodeId,
    /// What runs the maker: that itself, or a call of a function that leads to it.
    pub(super) runner: NodeId,
    /// The value holds what the maker gave, in an array or an object.
    pub(super) is_held: bool,
}

/// What is looked for.
pub(super) trait Sought {
    fn is_made_by(&self, node: NodeId) -> bool;

    /// The children of `node` that pass it on as the node's own value.
    fn passed_on_by(&self, node: NodeId) -> Vec<NodeId>;

    /// The children of `node` that its value holds, if a value that holds it counts.
    fn held_by(&self, _node: NodeId) -> Vec<NodeId> {
        Vec::new()
    }

    /// Whether the entry `key` of what `maker` gave counts.
    fn is_in_entry(&self, _maker: NodeId, _key: &str) -> bool {
        false
    }
}

pub(super) struct Origins<'a, S> {
    code: &'a Code,
    sought: S,
    found: Memo<NodeId, Option<Found>>,
    /// By function.
    results: Memo<NodeId, Option<Found>>,
    returned: Memo<NodeId, Rc<[usize]>>,
}

impl<'a, S: Sought> Origins<'a, S> {
    pub(super) fn new(code: &'a Code, sought: S) -> Origins<'a, S> {
        Origins { code, sought, found: Memo::default(), results: Memo::default(), returned: Memo::default() }
    }

    /// A maker whose value `node` may have. One that `node` itself runs is preferred.
    pub(super) fn of(&self, node: NodeId) -> Option<Found> {
        self.found.get(node, || self.search(node))
    }

    /// The same for what a call of `function` gives, if the call runs the maker.
    pub(super) fn of_result(&self, function: NodeId) -> Option<Found> {
        self.results.get(function, || {
            let mut results = self.code[function].children.iter().filter_map(|body| self.of(*body));
            results.find(|found| self.code.contains(function, found.runner))
        })
    }

    /// The positions of the arguments that `function` may give back as they are, in order.
    fn returned_by(&self, function: NodeId) -> Rc<[usize]> {
        self.returned.get(function, || {
            let (code, mut seen, mut positions) = (self.code, HashSet::new(), Vec::new());
            for clause in code[function].clauses() {
                let mut unvisited = vec![clause.body];
                while let Some(node) = unvisited.pop() {
                    if !code.contains(function, node) || !seen.insert(node) {
                        continue;
                    }
                    match code.variable(node).map(|variable| (&variable.origin, variable.binder)) {
                        Some((Origin::Value(value), _)) => unvisited.push(*value),
                        Some((Origin::Arguments(at), binder)) if binder == Some(function) => {
                            let is_whole =
                                matches!(clause.parameters().get(at.start), Some(Pattern::Name(_)));
                            positions.extend(is_whole.then_some(at.start));
                        }
                        _ => unvisited.extend(self.sought.passed_on_by(node)),
                    }
                }
            }
            positions.sort_unstable();
            positions.dedup();
            positions.into()
        })
    }

    fn search(&self, node: NodeId) -> Option<Found> {
        let code = self.code;
        if self.sought.is_made_by(node) {
            return Some(Found { maker: node, runner: node, is_held: false });
        } else if let Some(variable) = code.variable(node) {
            return match &variable.origin {
                Origin::Value(value) => self.of(*value),
                Origin::Part(whole, Some(key)) => self.entry(*whole, key),
                _ => None,
            };
        } else if let Some(function) = code.own_callee(node) {
            let (arguments, returned) = (&code[node].children[1..], self.returned_by(function));
            let mut given = returned.iter().map_while(|at| arguments.get(*at)).filter_map(|it| self.of(*it));
            return self
                .of_result(function)
                .map(|found| Found { runner: node, ..found })
                .or_else(|| given.next());
        } else if let Some(key) = code.key_read_by(node) {
            return self.entry(*code[node].children.last()?, &key);
        }
        let passed = self.sought.passed_on_by(node).into_iter().filter_map(|child| self.of(child));
        let held = self.sought.held_by(node).into_iter().filter_map(|child| self.of(child));
        let all = passed.chain(held.map(|found| Found { is_held: true, ..found }));
        all.min_by_key(|found| {
            (!code.contains(node, found.runner), code[found.runner].root != code[node].root)
        })
    }

    fn entry(&self, whole: NodeId, key: &Text) -> Option<Found> {
        self.of(whole).filter(|found| !found.is_held && self.sought.is_in_entry(found.maker, key.as_str()))
    }
}
