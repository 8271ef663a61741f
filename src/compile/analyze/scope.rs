//! The local names in scope during analysis, and passing them on to code that is compiled later.

use super::bindings::BindingId;
use super::{Analyzer, Note};
use crate::compile::environment::Meaning;
use crate::compile::evaluate::{EXTEND_SCOPE, UNBOUND};
use crate::compile::pattern::Parsed;
use crate::compile::tree::{Arm, Kind, NodeId, VariableId};
use crate::value::{Array, ErrorKind, Text, Value};
use crate::vm::Binding;

/// The innermost locals that a near name is looked for among.
const SUGGESTED_LOCALS: usize = 100;

pub(super) struct Local {
    pub(super) name: Text,
    pub(super) variable: VariableId,
    /// Set for a binding of a `let`, whose uses decide the order of evaluation.
    binding: Option<BindingId>,
}

impl Analyzer<'_> {
    pub(super) fn declare(&mut self, name: Text, binding: Option<BindingId>) -> VariableId {
        let variable = self.tree.variable(Some(name.plain().clone()));
        self.declare_as(name, variable, binding);
        variable
    }

    pub(super) fn declare_as(&mut self, name: Text, variable: VariableId, binding: Option<BindingId>) {
        self.spellings.entry(name.clone()).or_default().push(self.locals.len());
        self.locals.push(Local { name, variable, binding });
    }

    /// Runs `inside`, and forgets the locals that it declared.
    pub(super) fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.locals.len();
        let result = inside(self);
        for local in self.locals.drain(outer..) {
            self.spellings.get_mut(&local.name).and_then(Vec::pop);
        }
        result
    }

    pub(super) fn arm(&mut self, parsed: Parsed, body: &Value) -> Arm {
        self.scoped(|this| {
            let variables = parsed.names.into_iter().map(|name| this.declare(name, None)).collect();
            Arm { pattern: parsed.pattern, variables, body: this.expression(body) }
        })
    }

    pub(super) fn name(&mut self, name: &Text) -> NodeId {
        match (name.as_str(), self.function) {
            ("$args", Some(function)) => {
                self.tree[function].uses_arguments = true;
                return self.node(Kind::Variable(self.tree[function].arguments));
            }
            ("$self", Some(function)) if let Some(home) = self.tree[function].home.clone() => {
                return self.node(Kind::Slot(home));
            }
            ("$self", Some(function)) => {
                self.tree[function].uses_own = true;
                return self.node(Kind::Variable(self.tree[function].own));
            }
            ("$args" | "$self", None) => {}
            (reserved, _) if reserved.starts_with('$') => {
                let why = format!(
                    "`{name}` is reserved: a name that begins with `$` can only begin a special form"
                );
                return self.fail(ErrorKind::BadName.because(why).with("name", name.plain().clone()));
            }
            (qualified, _) if qualified.starts_with("value.") => {
                return self
                    .name(&Text::from(&qualified["value.".len()..]).annotated(name.place(), name.mark()));
            }
            _ => {}
        }
        match self.meaning(name) {
            Some(Meaning::Local(position)) => self.use_local(position),
            Some(Meaning::Bound(Binding::Constant(value))) => self.constant(value),
            Some(Meaning::Bound(Binding::Global(global))) => self.node(Kind::Global(global)),
            Some(Meaning::Bound(Binding::Slot(slot))) => self.node(Kind::Slot(slot)),
            None => self.unbound(name),
        }
    }

    /// A local is given by its position.
    pub(super) fn meaning(&self, name: &Text) -> Option<Meaning<usize>> {
        let positions = self.spellings.get(name).into_iter().flatten().rev();
        let locals = positions.map(|position| (&self.locals[*position].name, *position));
        self.environment.meaning(name, locals, self.world)
    }

    fn use_local(&mut self, position: usize) -> NodeId {
        let Local { variable, binding, .. } = self.locals[position];
        if let Some(binding) = binding {
            self.note_use(binding);
        }
        self.node(Kind::Variable(variable))
    }

    fn unbound(&mut self, name: &Text) -> NodeId {
        let locals: Array = self
            .locals
            .iter()
            .rev()
            .take(SUGGESTED_LOCALS)
            .map(|local| local.name.plain().clone().into())
            .collect();
        self.note(|_| Note::Unbound { name: name.clone(), locals: locals.clone() });
        let arguments = [name.plain().clone().into(), locals.into(), self.environment.to_value()];
        let arguments = arguments.map(|argument: Value| self.constant(argument));
        self.node(Kind::Native(&UNBOUND, arguments.into()))
    }

    /// Code that makes the whole scope into a value.
    pub(super) fn whole_scope(&mut self) -> NodeId {
        let mut names: Vec<Value> = self.locals.iter().map(|local| local.name.clone().into()).collect();
        let mut values: Vec<_> = (0..self.locals.len()).map(|position| self.use_local(position)).collect();
        if self.function.is_some() {
            for special in ["$args", "$self"] {
                names.push(special.into());
                values.push(self.name(&special.into()));
            }
        }
        let outer = self.constant(self.environment.to_value());
        if names.is_empty() {
            return outer;
        }
        let arguments = vec![self.constant(names), self.node(Kind::Array(values)), outer];
        self.node(Kind::Native(&EXTEND_SCOPE, arguments))
    }
}
