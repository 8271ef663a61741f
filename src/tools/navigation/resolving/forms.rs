//! Forms as the resolver sees them, with the arguments of a template put into its holes.
//!
//! Nothing is copied: a form of a template is its node together with the expansion that it belongs to, which is also
//! the mark of its names. A template is read once more where it is written, with its holes left open.

use std::borrow::Cow;

use hashbrown::HashMap;

use super::Resolver;
use crate::syntax::{NodeId, Prefix};
use crate::tools::navigation::file::File;
use crate::tools::navigation::hazards::{Cause, Words};
use crate::tools::navigation::namespace::Origin;
use crate::tools::navigation::outline::Context;
use crate::tools::navigation::workspace::FileId;

/// Templates within templates. One may call itself for ever.
const MAX_DEPTH: usize = 1000;

/// The forms that the expansions in `file` may visit between them. A template may double its argument.
pub(super) fn budget_for(file: &File) -> usize {
    50_000 + 8 * file.tree.tokens.len()
}

#[derive(Clone, Copy)]
pub(super) enum Form {
    /// `mark` is a position among the expansions.
    Written { file: FileId, node: NodeId, mark: Option<usize> },
    /// A position among the calls that were built.
    Built(usize),
}

impl Form {
    pub(super) fn mark(self) -> Option<usize> {
        if let Form::Written { mark, .. } = self { mark } else { None }
    }
}

pub(super) enum Seen<'a> {
    Name(Cow<'a, str>),
    Array(Vec<Form>),
    Object(Vec<(Form, Option<Form>)>),
    Quote(Form),
    Template(Form),
    /// The code after `~` or `~@`, in a template that is not being filled.
    Hole(Form),
    Constant,
}

enum Argument {
    One(Form),
    Many(Vec<Form>),
}

pub(super) struct Expansion<'a> {
    /// The one whose top-level names the template means.
    pub(super) module: FileId,
    /// By the macro's parameters. None for a template where it is written.
    arguments: Option<HashMap<Cow<'a, str>, Argument>>,
}

impl<'a> Resolver<'a> {
    /// Whether `mark` is that of a template where it is written.
    pub(super) fn is_unfilled(&self, mark: Option<usize>) -> bool {
        mark.is_some_and(|mark| self.expansions[mark].arguments.is_none())
    }

    /// The node of `form`, unless an expansion has put it here.
    pub(super) fn own_node(&self, form: Form) -> Option<NodeId> {
        let Form::Written { node, mark, .. } = form else { return None };
        (mark.is_none() || self.is_unfilled(mark)).then_some(node)
    }

    pub(super) fn key_text(&self, key: Form) -> Cow<'a, str> {
        let Form::Written { file, node, .. } = key else { return Cow::default() };
        self.view[file].text(node).unwrap_or_default()
    }

    /// Whether `form` is `~@`, which stands for any number of forms.
    pub(super) fn is_splice(&self, form: Form) -> bool {
        let Form::Written { file, node, mark: Some(_) } = form else { return false };
        matches!(self.view[file].prefixed(node), Some((Prefix::UnquoteSplicing, _)))
    }

    pub(super) fn see(&mut self, form: Form) -> Seen<'a> {
        let (id, node, mark) = match form {
            Form::Written { file, node, mark } => (file, node, mark),
            Form::Built(call) => return Seen::Array(self.built[call].clone()),
        };
        let file = &self.view[id];
        if !self.spend(1) && self.own_node(form).is_none() {
            return Seen::Constant;
        } else if let Some(name) = file.name(node) {
            return if name.is_empty() { Seen::Constant } else { Seen::Name(name) };
        }
        let part = |node| Form::Written { file: id, node, mark };
        match file.prefixed(node) {
            Some((Prefix::Quote, inside)) => Seen::Quote(self.filled(part(inside))),
            Some((Prefix::SyntaxQuote, inside)) => Seen::Template(part(inside)),
            Some((_, node)) => Seen::Hole(Form::Written { file: id, node, mark: None }),
            None if file.is_object(node) => {
                let entry = |(key, value): (_, Option<_>)| (part(key), value.map(|it| self.filled(part(it))));
                Seen::Object(file.tree.entries(node).map(entry).collect())
            }
            None if file.is_array(node) => {
                let mut parts = Vec::new();
                for child in file.tree.children(node).map(part) {
                    match self.argument_for(child) {
                        Some(Argument::One(argument)) => parts.push(*argument),
                        Some(Argument::Many(arguments)) => parts.extend(arguments),
                        None => parts.push(child),
                    }
                }
                self.spend(parts.len());
                Seen::Array(parts)
            }
            None => Seen::Constant,
        }
    }

    /// False once expansions have visited all the forms that they may.
    fn spend(&mut self, forms: usize) -> bool {
        if self.depth > 0 && self.budget > 0 {
            self.budget = self.budget.saturating_sub(forms);
            if self.budget == 0 {
                self.hazard(Cause::Endless, Words::Any);
            }
        }
        self.budget > 0
    }

    fn argument_for(&self, hole: Form) -> Option<&Argument> {
        let Form::Written { file, node, mark } = hole else { return None };
        let (arguments, file) = (self.expansions[mark?].arguments.as_ref()?, &self.view[file]);
        let (_, parameter) = file.prefixed(node).filter(|(prefix, _)| *prefix != Prefix::Quote)?;
        arguments.get(&*file.name(parameter)?)
    }

    fn filled(&self, form: Form) -> Form {
        if let Some(Argument::One(argument)) = self.argument_for(form) { *argument } else { form }
    }

    /// Reads a template where it is written.
    pub(super) fn template(&mut self, template: Form) {
        let Form::Written { file, node, mark } = template else { return };
        if mark.is_some() {
            self.hazard(Cause::Template, Words::In(file, node));
        } else {
            if !self.is_in_macro {
                self.hazard(Cause::Template, Words::OutsideHoles(node));
            }
            self.expansions.push(Expansion { module: self.module, arguments: None });
            self.expression(Form::Written { file, node, mark: Some(self.expansions.len() - 1) });
        }
    }

    /// Reads what a call of the macro at `definition` stands for. False if that takes running the macro.
    pub(super) fn expand(
        &mut self,
        module: FileId,
        file: FileId,
        definition: NodeId,
        arguments: &[Form],
    ) -> bool {
        let is_possible =
            self.depth < MAX_DEPTH && self.budget > 0 && !arguments.iter().any(|it| self.is_splice(*it));
        let is_library = |maker: &str| {
            matches!(self.view.namespace(module).lookup(maker, Context::Macro), Some((_, Origin::Library(_))))
        };
        let bound = is_possible.then(|| bind(&self.view[file], definition, arguments, is_library));
        let Some((template, arguments)) = bound.flatten() else { return false };
        self.expansions.push(Expansion { module, arguments: Some(arguments) });
        self.depth += 1;
        self.spend(self.view[file].tree.within(template).size_hint().0);
        self.expression(self.filled(Form::Written {
            file,
            node: template,
            mark: Some(self.expansions.len() - 1),
        }));
        self.depth -= 1;
        true
    }
}

/// The template of a macro and what its parameters stand for. None unless it is ``(fn name… `template)``, and the
/// template unquotes nothing but those names.
fn bind<'a>(
    file: &'a File,
    definition: NodeId,
    arguments: &[Form],
    is_library: impl Fn(&str) -> bool,
) -> Option<(NodeId, HashMap<Cow<'a, str>, Argument>)> {
    let parts: Vec<_> = file.tree.children(definition).collect();
    let (body, words) = parts.split_last().filter(|_| file.is_array(definition))?;
    let (_, template) = file.prefixed(*body).filter(|(prefix, _)| *prefix == Prefix::SyntaxQuote)?;
    let words: Vec<_> =
        words.iter().map(|word| file.name(*word).filter(|it| it != ".")).collect::<Option<_>>()?;
    let (maker, parameters) = words.split_first().filter(|(maker, _)| is_library(maker))?;
    let (fixed, rest) = match (&**maker, parameters) {
        ("fn*", [all]) => (&[][..], Some(all)),
        ("fn", [fixed @ .., dots, rest]) if dots == "..." => (fixed, Some(rest)),
        ("fn" | "fn-", _) if parameters.len() == arguments.len() => (parameters, None),
        _ => return None,
    };
    let (first, more) = arguments.split_at_checked(fixed.len())?;
    let mut bound: HashMap<_, _> =
        fixed.iter().cloned().zip(first.iter().copied().map(Argument::One)).collect();
    bound.extend(rest.map(|rest| (rest.clone(), Argument::Many(more.to_vec()))));
    let is_plain = |node| match file.prefixed(node) {
        None | Some((Prefix::Quote, _)) => true,
        Some((prefix, inside)) => match (prefix, file.name(inside).and_then(|name| bound.get(&name))) {
            (Prefix::Unquote, Some(Argument::One(_))) => true,
            (Prefix::UnquoteSplicing, Some(Argument::Many(_))) => file.tree[node]
                .parent
                .is_some_and(|parent| file.is_array(parent) && file.prefixed(parent).is_none()),
            _ => false,
        },
    };
    file.tree.within(template).all(is_plain).then_some((template, bound))
}
