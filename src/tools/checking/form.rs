//! The mistakes in one expanded form, found by the compiler's own analysis so that the two never disagree.

use hashbrown::{HashMap, HashSet};

use super::callee::Known;
use crate::compile::analyze::{Analyzer, FollowUp, Locals, Note};
use crate::compile::pattern::Pattern;
use crate::compile::tree::{Body, Definition, Kind, NodeId, Tree, VariableId};
use crate::compile::{Environment, names};
use crate::syntax::Diagnostic;
use crate::value::{ModuleId, Place, Text, Value};
use crate::vm::{Binding, GlobalId, World};

/// Names for names that are followed to a value. They may lead in a circle.
const MAX_ALIASES: usize = 64;

/// A top-level definition, as other code sees it.
#[derive(Clone)]
pub(super) struct Summary {
    pub(super) module: ModuleId,
    pub(super) name: Text,
    pub(super) known: Option<Known>,
}

pub(super) type Summaries<'a> = &'a dyn Fn(GlobalId) -> Option<Summary>;

pub(super) struct AnalyzedForm {
    module: ModuleId,
    tree: Tree,
    root: NodeId,
    notes: Vec<(Place, Note)>,
    /// The locals whose values are written where they are bound.
    values: HashMap<VariableId, Local>,
    used: HashSet<VariableId>,
}

enum Local {
    Node(NodeId),
    Function(Value),
}

impl AnalyzedForm {
    /// `form` comes from an [`Expander`](crate::compile::Expander) that labels calls. If it `provokes_errors`, as a
    /// test does, nothing inside `try` or `catch` is a mistake.
    pub(super) fn of(
        form: &Value,
        place: Place,
        module: ModuleId,
        locals: &Locals,
        provokes_errors: bool,
        world: &World,
    ) -> AnalyzedForm {
        let environment = Environment::of_module(module);
        let (tree, root, notes) =
            Analyzer::new(&environment, place, world).take_notes(form, locals, provokes_errors);
        let (mut values, mut used) = (HashMap::new(), HashSet::new());
        for kind in tree.kinds() {
            match kind {
                Kind::Variable(variable) => drop(used.insert(*variable)),
                Kind::Let(definitions, _) => definitions.iter().for_each(|definition| match definition {
                    Definition::Cell(_) => {}
                    Definition::Value(variable, node) => drop(values.insert(*variable, Local::Node(*node))),
                    Definition::Group(members) => values.extend(
                        members
                            .iter()
                            .map(|(variable, id)| (*variable, Local::Function(tree[*id].source.clone()))),
                    ),
                }),
                Kind::Case(subject, arms) => values.extend(
                    arms.iter()
                        .filter(|arm| matches!(arm.pattern, Pattern::Name(_)))
                        .map(|arm| (arm.variables[0], Local::Node(*subject))),
                ),
                _ => {}
            }
        }
        AnalyzedForm { module, tree, root, notes, values, used }
    }

    /// What the form's value is known to be.
    pub(super) fn value(&self) -> Option<Known> {
        self.known(self.root)
    }

    pub(super) fn take_follow_ups(&mut self) -> Vec<(Place, FollowUp)> {
        let taken = self.notes.extract_if(.., |(_, note)| matches!(note, Note::FollowUp(_)));
        let follow_up = |(place, note)| match note {
            Note::FollowUp(follow_up) => Some((place, follow_up)),
            _ => None,
        };
        taken.filter_map(follow_up).collect()
    }

    pub(super) fn mistakes(&self, summaries: Summaries, world: &World) -> impl Iterator<Item = Diagnostic> {
        let mistake =
            move |(place, note): &(Place, Note)| Some(self.mistake(note, summaries, world)?.at(*place));
        self.notes.iter().filter_map(mistake)
    }

    fn mistake(&self, note: &Note, summaries: Summaries, world: &World) -> Option<Diagnostic> {
        let is_function = |known| follow(known, summaries).is_some_and(|(known, _)| known.is_function());
        match note {
            Note::Fault(error) => Some(Diagnostic::of_thrown(&error.clone().into())),
            Note::Unbound { name, locals } => {
                let locals = locals.iter().filter_map(Value::as_str).map(String::from);
                let in_scope: Vec<_> = locals.chain(world.host.names(self.module)).collect();
                Some(Diagnostic::of_thrown(&names::unbound(name.as_str(), &in_scope).into()))
            }
            Note::Call { callee, arguments } => self.bad_call(*callee, arguments, summaries),
            Note::MacroOverLocal(name, variable) => {
                let known = self.values.get(variable).and_then(|local| match local {
                    Local::Node(node) => self.known(*node),
                    Local::Function(code) => Some(Known::Function(code.clone())),
                });
                // A `timeout` that holds a number and is given to the macro `timeout` is not hidden.
                (is_function(known) || !self.used.contains(variable)).then(|| hidden(name, "local"))
            }
            Note::MacroOverTopLevel(name) => {
                let summary = |key: &str| match world.host.lookup(self.module, key)? {
                    Binding::Global(id) => summaries(id),
                    Binding::Constant(_) | Binding::Slot(_) => None,
                };
                let value = summary(name.as_str()).filter(|value| value.module != ModuleId::LIBRARY)?;
                let is_twin =
                    summary(&format!("macro.{name}")).is_some_and(|twin| twin.module == value.module);
                (!is_twin && is_function(value.known))
                    .then(|| hidden(&name.annotated(value.name.place(), None), "function"))
            }
            Note::FollowUp(_) => None,
        }
    }

    fn bad_call(&self, callee: NodeId, arguments: &[NodeId], summaries: Summaries) -> Option<Diagnostic> {
        let (known, definition) = follow(self.known(callee), summaries)?;
        let name = match self.tree[callee].kind {
            Kind::Variable(variable) => self.tree.name_of(variable),
            _ => definition.as_ref(),
        };
        // The names that macros make up mean nothing to the reader.
        let name = name.filter(|name| !name.as_str().contains('~'));
        let name = name.map_or_else(|| "this function".to_owned(), |name| format!("`{name}`"));
        let error = known.refusal(&name, arguments, &self.tree)?;
        let report = Diagnostic::of_thrown(&error.into());
        Some(match definition.filter(|name| name.place().is_known()) {
            Some(name) => report.related(name.place(), "defined here"),
            None => report,
        })
    }

    fn known(&self, mut node: NodeId) -> Option<Known> {
        for _ in 0..MAX_ALIASES {
            node = match &self.tree[node].kind {
                Kind::Constant(value) => return Some(Known::Constant(value.clone())),
                Kind::Global(id) => return Some(Known::SameAs(*id)),
                Kind::Function(id) => return Some(Known::Function(self.tree[*id].source.clone())),
                Kind::Variable(variable) => match self.values.get(variable)? {
                    Local::Node(node) => *node,
                    Local::Function(code) => return Some(Known::Function(code.clone())),
                },
                Kind::Let(_, inner) | Kind::Force(inner) => *inner,
                Kind::Block(id) if let Body::Expression(body) = self.tree[*id].body => body,
                _ => return None,
            };
        }
        None
    }
}

/// What `known` comes to, and the name of the definition that says so, if one does.
fn follow(mut known: Option<Known>, summaries: Summaries) -> Option<(Known, Option<Text>)> {
    let mut name = None;
    for _ in 0..MAX_ALIASES {
        let Some(Known::SameAs(id)) = known else { return Some((known?, name)) };
        let summary = summaries(id)?;
        (known, name) = (summary.known, Some(summary.name));
    }
    None
}

/// `name` has the place where it is bound.
fn hidden(name: &Text, what: &str) -> Diagnostic {
    Diagnostic::new("HiddenByMacro", format!("the macro `{name}` hides the {what} `{name}` in this call"))
        .related(name.place(), "bound here")
        .hint(format!("a macro wins at the head of a call, so rename the {what}"))
}
