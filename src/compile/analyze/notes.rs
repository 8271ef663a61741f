//! What analysis notices on its way, when it is run for `jaspr check` and not for code.

use hashbrown::HashMap;

use super::Analyzer;
use crate::compile::environment::Meaning;
use crate::compile::tree::{NodeId, Tree, VariableId};
use crate::compile::written::WrittenCall;
use crate::compile::{max_nodes, too_large};
use crate::value::{Array, Error, ModuleId, Place, Text, Value};
use crate::vm::Binding;

/// The locals around some code, the innermost last. Those of a `let` have their expanded forms.
#[derive(Clone, Default)]
pub(crate) struct Locals(pub(crate) Vec<(Text, Option<Value>)>);

/// Work that takes running some of the program's code.
pub(crate) enum FollowUp {
    /// A call for the `check.` function of `name`.
    Check { name: Text, function: Checker, arguments: Array },
    /// Code under local macros, which is not expanded yet.
    Expand { form: Value, locals: Locals },
}

pub(crate) enum Checker {
    TopLevel(Binding),
    Local { form: Value, locals: Locals },
}

pub(crate) enum Note {
    /// A form that could only be compiled to a throw.
    Fault(Error),
    Unbound {
        name: Text,
        locals: Array,
    },
    Call {
        callee: NodeId,
        arguments: Vec<NodeId>,
    },
    /// A call of a macro whose name is also a value's.
    MacroOverLocal(Text, VariableId),
    MacroOverTopLevel(Text),
    FollowUp(FollowUp),
}

#[derive(Default)]
pub(super) struct Notebook {
    notes: Vec<(Place, Note)>,
    /// The form of each binding of a `let`, and how many locals there are with all those of that `let`.
    bindings: HashMap<VariableId, (Value, usize)>,
    /// What goes wrong inside `try` or `catch` is taken to be meant.
    provokes_errors: bool,
}

impl Analyzer<'_> {
    /// Analyses `form`, whose calls are labelled, inside `locals`.
    pub(crate) fn take_notes(
        mut self,
        form: &Value,
        locals: &Locals,
        provokes_errors: bool,
    ) -> (Tree, NodeId, Vec<(Place, Note)>) {
        self.notebook = Some(Notebook { provokes_errors, ..Notebook::default() });
        let variables: Vec<_> = locals.0.iter().map(|(name, _)| self.declare(name.clone(), None)).collect();
        let forms = variables.into_iter().zip(&locals.0);
        self.note_bindings(forms.filter_map(|(variable, (_, form))| Some((variable, form.as_ref()?))));
        let root = self.expression(form);
        let notes = match self.notebook.filter(|_| self.tree.size() <= max_nodes()) {
            Some(notebook) => notebook.notes,
            None => vec![(self.place, Note::Fault(too_large()))],
        };
        (self.tree, root, notes)
    }

    pub(super) fn note(&mut self, note: impl FnOnce(&Self) -> Note) {
        let noted = self.notebook.is_some().then(|| (self.place, note(self)));
        self.notebook.iter_mut().zip(noted).for_each(|(notebook, noted)| notebook.notes.push(noted));
    }

    /// The variables have just been declared.
    pub(super) fn note_bindings<'f>(&mut self, forms: impl Iterator<Item = (VariableId, &'f Value)>) {
        if let Some(notebook) = &mut self.notebook {
            let reach = self.locals.len();
            notebook.bindings.extend(forms.map(|(variable, form)| (variable, (form.clone(), reach))));
        }
    }

    pub(super) fn locals_so_far(&self) -> Locals {
        let form = |variable| Some(self.notebook.as_ref()?.bindings.get(variable)?.0.clone());
        Locals(self.locals.iter().map(|local| (local.name.clone(), form(&local.variable))).collect())
    }

    /// `form`, which `calls` were expanded to.
    pub(super) fn labelled(&mut self, calls: &[WrittenCall], form: &Value) -> NodeId {
        let Some(notebook) = &self.notebook else { return self.expression(form) };
        let handles =
            |call: &WrittenCall| call.is_macro && matches!(call.head.as_str(), "try" | "attempt" | "catch");
        let excused_from =
            (notebook.provokes_errors && calls.iter().any(handles)).then_some(notebook.notes.len());
        let is_users =
            |call: &&WrittenCall| call.head.mark().is_none_or(|mark| mark.module != ModuleId::LIBRARY);
        for call in calls.iter().filter(is_users) {
            let notes = [self.hidden_value(call), self.check_of(call)].into_iter().flatten();
            if let Some(notebook) = &mut self.notebook {
                notebook.notes.extend(notes.map(|note| (call.place, note)));
            }
        }
        let node = self.expression(form);
        self.notebook.iter_mut().zip(excused_from).for_each(|(notebook, from)| notebook.notes.truncate(from));
        node
    }

    fn hidden_value(&self, call: &WrittenCall) -> Option<Note> {
        let head = Some(&call.head).filter(|_| call.is_macro)?;
        match (self.meaning(head)?, self.meaning(&in_context("macro", head))?) {
            // Whoever binds both means to have both.
            (Meaning::Local(value), Meaning::Local(expansion))
                if self.reach(value) == self.reach(expansion) =>
            {
                None
            }
            (Meaning::Local(position), _) => {
                let local = Some(&self.locals[position]).filter(|local| local.name.mark() == head.mark())?;
                Some(Note::MacroOverLocal(local.name.clone(), local.variable))
            }
            (Meaning::Bound(_), Meaning::Bound(_)) if head.mark().is_none() => {
                Some(Note::MacroOverTopLevel(head.clone()))
            }
            (Meaning::Bound(_), _) => None,
        }
    }

    /// How many locals there are with all those that were bound together with the one at `position`.
    fn reach(&self, position: usize) -> usize {
        let binding =
            self.notebook.as_ref().and_then(|all| all.bindings.get(&self.locals[position].variable));
        binding.map_or(position + 1, |(_, reach)| *reach)
    }

    /// A check is for what the name means where the check is bound, and not for a local that shadows that.
    fn check_of(&self, call: &WrittenCall) -> Option<Note> {
        let name = in_context("check", &call.head);
        let check = self.meaning(&name)?;
        let callee = if call.is_macro { in_context("macro", &call.head) } else { call.head.clone() };
        let function = match (check, self.meaning(&callee)?) {
            (Meaning::Local(check), Meaning::Local(callee)) if callee >= self.reach(check) => return None,
            (Meaning::Local(check), _) => {
                let mut locals = self.locals_so_far();
                locals.0.truncate(self.reach(check));
                Checker::Local { form: locals.0[check].1.clone()?, locals }
            }
            (Meaning::Bound(_), Meaning::Local(_)) => return None,
            (Meaning::Bound(binding), Meaning::Bound(_)) => {
                let home = call.head.mark().map(|mark| mark.module);
                match home.filter(|home| self.world.host.lookup(*home, callee.as_str()).is_some()) {
                    Some(home) => Checker::TopLevel(self.world.host.lookup(home, name.as_str())?),
                    None => Checker::TopLevel(binding),
                }
            }
        };
        let arguments = call.form.clone().slice(1..usize::MAX);
        Some(Note::FollowUp(FollowUp::Check { name: call.head.clone(), function, arguments }))
    }
}

fn in_context(context: &str, name: &Text) -> Text {
    Text::from(format!("{context}.{name}")).annotated(Place::NONE, name.mark())
}
