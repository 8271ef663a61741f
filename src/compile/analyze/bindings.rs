//! Recursive bindings, put in an order in which they can be evaluated.
//!
//! Constants come first, and other values in the order written. A function is made just before the first
//! value that needs it, together with those that it is mutually recursive with (Tarjan's algorithm). A
//! value that is needed before its turn is a cell until then.

use super::Analyzer;
use crate::compile::names::bound_name;
use crate::compile::tree::{Definition, FunctionId, Kind, NodeId, VariableId};
use crate::compile::with_stack;
use crate::value::{Error, ErrorKind, Value};

/// A binding of a `let`. `identity` tells that `let` from a later one at the same nesting.
#[derive(Clone, Copy)]
pub(super) struct BindingId {
    nesting: usize,
    identity: VariableId,
    position: usize,
}

pub(super) struct OpenLet {
    identity: VariableId,
    /// For each binding so far, the bindings that it uses.
    uses: Vec<Vec<usize>>,
}

impl Analyzer<'_> {
    pub(super) fn note_use(&mut self, binding: BindingId) {
        let open = self.open_lets.get_mut(binding.nesting).filter(|open| open.identity == binding.identity);
        if let Some(uses) = open.and_then(|open| open.uses.last_mut()) {
            uses.push(binding.position);
        }
    }

    /// `body`, in the scope of `bindings`.
    pub(super) fn with_bindings(
        &mut self,
        bindings: &Value,
        body: impl FnOnce(&mut Self) -> NodeId,
    ) -> Result<NodeId, Error> {
        let bindings = bindings.as_object().ok_or_else(|| {
            let why = format!("bindings must be written as an object, found {}", bindings.describe());
            ErrorKind::BadArgs
                .because(why)
                .hint("as in (let {x: 1, y: 2} (+ x y)); `let*` takes patterns and values in turn")
        })?;
        if bindings.is_empty() {
            return Ok(body(self));
        }
        let names = bindings.iter().map(|(key, _)| bound_name(key)).collect::<Result<Vec<_>, _>>()?;
        Ok(self.scoped(|this| {
            let (nesting, identity) = (this.open_lets.len(), this.tree.variable(None));
            let declare =
                |(position, name)| this.declare(name, Some(BindingId { nesting, identity, position }));
            let variables: Vec<_> = names.into_iter().enumerate().map(declare).collect();
            this.note_bindings(variables.iter().copied().zip(bindings.iter().map(|(_, form)| form)));

            this.open_lets.push(OpenLet { identity, uses: Vec::new() });
            let mut analyzed = Vec::new();
            for ((key, form), variable) in bindings.iter().zip(variables) {
                this.open_lets[nesting].uses.push(Vec::new());
                let node = this.one_of(bindings.len(), form);
                let function =
                    if let Kind::Function(function) = this.tree[node].kind { Some(function) } else { None };
                if let Some(function) = function {
                    this.tree[function].name = Some(key.plain().clone());
                }
                analyzed.push(Analyzed {
                    variable,
                    node,
                    function,
                    is_constant: this.tree.constant(node).is_some(),
                });
            }
            let uses = this.open_lets.pop().map(|open| open.uses).unwrap_or_default();
            let definitions = Ordering::of(&analyzed, &uses);
            let body = body(this);
            this.node(Kind::Let(definitions, body))
        }))
    }
}

struct Analyzed {
    variable: VariableId,
    node: NodeId,
    function: Option<FunctionId>,
    is_constant: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unmade,
    /// A function at this position in `unfinished`.
    Unfinished(usize),
    /// It can be used, if only as a cell.
    Available,
}

struct Ordering<'a> {
    bindings: &'a [Analyzed],
    uses: &'a [Vec<usize>],
    states: Vec<State>,
    unfinished: Vec<usize>,
    definitions: Vec<Definition>,
}

impl Ordering<'_> {
    fn of(bindings: &[Analyzed], uses: &[Vec<usize>]) -> Vec<Definition> {
        let states = vec![State::Unmade; bindings.len()];
        let mut ordering =
            Ordering { bindings, uses, states, unfinished: Vec::new(), definitions: Vec::new() };
        let positions = |wanted: fn(&Analyzed) -> bool| {
            (0..bindings.len()).filter(move |position| wanted(&bindings[*position]))
        };
        let computed = positions(|binding| !binding.is_constant && binding.function.is_none());
        for position in positions(|binding| binding.is_constant).chain(computed) {
            for used in &uses[position] {
                ordering.provide(*used);
            }
            ordering
                .definitions
                .push(Definition::Value(bindings[position].variable, bindings[position].node));
            ordering.states[position] = State::Available;
        }
        for position in positions(|binding| binding.function.is_some()) {
            ordering.provide(position);
        }
        ordering.definitions
    }

    /// Makes a binding available, unless it is in a cycle with an unfinished function. Gives the earliest
    /// such function's position in `unfinished`.
    fn provide(&mut self, position: usize) -> usize {
        match self.states[position] {
            State::Available => usize::MAX,
            State::Unfinished(height) => height,
            State::Unmade if self.bindings[position].function.is_some() => {
                with_stack(|| self.provide_function(position))
            }
            State::Unmade => {
                self.definitions.push(Definition::Cell(self.bindings[position].variable));
                self.states[position] = State::Available;
                usize::MAX
            }
        }
    }

    fn provide_function(&mut self, position: usize) -> usize {
        let height = self.unfinished.len();
        self.states[position] = State::Unfinished(height);
        self.unfinished.push(position);
        let earliest = self.uses[position].iter().map(|used| self.provide(*used)).min().unwrap_or(usize::MAX);
        if earliest < height {
            return earliest;
        }
        let mut group = Vec::new();
        for member in self.unfinished.split_off(height) {
            self.states[member] = State::Available;
            group.extend(
                self.bindings[member].function.map(|function| (self.bindings[member].variable, function)),
            );
        }
        self.definitions.push(Definition::Group(group));
        usize::MAX
    }
}
