//! What each name in a file means.
//!
//! The library's macros are known by their shapes (`binding`). A macro of the program is followed if it is only a
//! template (`forms`), and the arguments of any other are taken for plain code, with a [`Hazard`] to say that this is a
//! guess. Names follow the rules of `compile/environment.rs` (`names`).
//!
//! Invariant: the order of the occurrences depends on the shape of the code and not on how its names are spelled, so
//! that two analyses, before a rename and after, can be compared.

mod binding;
mod forms;
mod names;

use std::borrow::Cow;
use std::ops::Range;
use std::rc::Rc;

use hashbrown::HashMap;

use self::forms::{Expansion, Form, Seen};
use super::file::File;
use super::hazards::{Cause, Hazard, Words};
use super::namespace::{Namespace, Offer, Origin, Symbol};
use super::outline::{Context, Selection};
use super::workspace::{FileId, View};
use crate::compile::with_stack;
use crate::syntax::{NodeId, Tree};

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Meaning {
    pub(super) symbol: Symbol,
    /// None for what is no top-level name.
    pub(super) origin: Option<Origin>,
}

impl Meaning {
    fn of(symbol: Symbol) -> Option<Meaning> {
        Some(Meaning { symbol, origin: None })
    }

    fn of_top_level((symbol, origin): (Symbol, Origin)) -> Meaning {
        Meaning { symbol, origin: Some(origin) }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Usage {
    /// As code, where any name in scope could stand.
    Code,
    /// In an import, an export or the key of a check.
    Mention,
    Declaration,
}

/// A name that is written in the file.
pub(super) struct Occurrence {
    pub(super) node: NodeId,
    /// The bytes of the node's string that are the name, without a context or a prefix.
    pub(super) part: Range<usize>,
    pub(super) meaning: Option<Meaning>,
    pub(super) usage: Usage,
    /// A key that stands alone occurs twice, once as the key and once as its value.
    pub(super) is_key: bool,
    /// The innermost local there.
    pub(super) scope: Option<usize>,
}

pub(super) struct Local {
    pub(super) name: String,
    pub(super) is_macro: bool,
    /// None if a macro binds it.
    pub(super) node: Option<NodeId>,
    /// The call that binds it.
    pub(super) binder: NodeId,
    /// The form that it is bound to, if that is written beside it.
    pub(super) value: Option<NodeId>,
    /// The next local outwards.
    pub(super) outer: Option<usize>,
    /// Its own, or that of the value or macro of its name in the same `let`.
    pub(super) symbol: Symbol,
    /// The template that it is bound in.
    mark: Option<usize>,
    /// If it names a loop, the variables of that loop.
    variables: Option<Range<usize>>,
}

impl Local {
    /// Whether a template binds it under a plain name, which the code that uses the template can see.
    pub(super) fn is_exposed(&self) -> bool {
        self.mark.is_some() && names::stem(&self.name).is_none()
    }
}

#[derive(Default)]
pub(super) struct Analysis {
    pub(super) occurrences: Vec<Occurrence>,
    /// What the names mean that templates put in.
    pub(super) implied: Vec<Option<Symbol>>,
    pub(super) locals: Vec<Local>,
    pub(super) hazards: Vec<Hazard>,
    /// Names that one form binds twice.
    pub(super) clashes: usize,
}

struct Resolver<'a> {
    view: &'a View<'a>,
    id: FileId,
    file: &'a File,
    namespace: Rc<Namespace>,
    module: FileId,
    analysis: Analysis,
    /// The locals in scope by their names, the innermost last: values, and macros.
    locals: [HashMap<Cow<'a, str>, Vec<usize>>; 2],
    scope: Option<usize>,
    /// The innermost call that is written in the file.
    here: NodeId,
    is_in_macro: bool,
    expansions: Vec<Expansion<'a>>,
    /// How many expansions are under way.
    depth: usize,
    /// How many more forms the expansions may visit.
    budget: usize,
    /// The calls that `->` and its like stand for.
    built: Vec<Vec<Form>>,
}

impl View<'_> {
    /// `module` is the file that the module of `id` begins with.
    pub(super) fn analyze(&self, id: FileId, module: FileId) -> Analysis {
        let (analysis, locals, expansions, built) = Default::default();
        let (file, namespace) = (&self[id], self.namespace(module));
        let mut resolver = Resolver {
            view: self,
            id,
            file,
            namespace,
            module,
            analysis,
            locals,
            scope: None,
            here: Tree::CODE,
            is_in_macro: false,
            expansions,
            depth: 0,
            budget: forms::budget_for(file),
            built,
        };
        resolver.imports_and_exports();
        resolver.entries();
        resolver.analysis
    }
}

impl<'a> Resolver<'a> {
    fn written(&self, node: NodeId) -> Form {
        Form::Written { file: self.id, node, mark: None }
    }

    /// Notes that the last `length` bytes of the string at `node` have `meaning`.
    fn note(&mut self, node: NodeId, length: usize, meaning: Option<Meaning>, usage: Usage, is_key: bool) {
        let end = self.file.text(node).map_or(0, |text| text.len());
        let (part, scope) = (end.saturating_sub(length)..end, self.scope);
        self.analysis.occurrences.push(Occurrence { node, part, meaning, usage, is_key, scope });
    }

    fn hazard(&mut self, cause: Cause, words: Words) {
        self.analysis.hazards.push(Hazard { node: self.here, cause, words });
    }

    fn imports_and_exports(&mut self) {
        let (file, all) = (self.file, usize::MAX);
        for import in &file.outline.imports {
            let offer = self.view.offer(self.id, import);
            let source = offer.as_ref().and_then(|offer| match offer {
                Offer::BuiltIn(name, _) => Meaning::of(Symbol::BuiltInModule(name)),
                Offer::Module(root, _) => Meaning::of(Symbol::File(*root)),
            });
            self.note(import.from, all, source, Usage::Mention, false);
            match &import.selection {
                Selection::All => {}
                Selection::Prefixed(prefix) => {
                    let symbol = file.text(*prefix).and_then(|it| self.namespace.prefixes.get(&*it).copied());
                    self.note(*prefix, all, symbol.and_then(Meaning::of), Usage::Declaration, true);
                }
                Selection::Named(names) => names.iter().for_each(|name| {
                    let binding = offer.as_ref().and_then(|it| it.exports().get(&*file.text(*name)?));
                    let meaning =
                        binding.map(|it| Meaning { symbol: it.symbol, origin: it.origin(Context::Doc) });
                    self.note(*name, all, meaning, Usage::Mention, false);
                }),
            }
        }
        for path in &file.outline.includes {
            let part = file.text(*path).and_then(|written| self.view.follow(self.id, &written));
            self.note(*path, all, part.map(Symbol::File).and_then(Meaning::of), Usage::Mention, false);
        }
        for (position, export) in file.outline.exports.iter().flatten().enumerate() {
            let local = file.text(export.local).unwrap_or_default();
            let meaning = self.namespace.lookup(&local, Context::Doc).map(Meaning::of_top_level);
            self.refer(self.written(export.local), &local, meaning, Usage::Mention);
            if export.public != export.local {
                let public = Meaning {
                    symbol: Symbol::Export(self.id, position),
                    origin: meaning.and_then(|it| it.origin),
                };
                self.note(export.public, all, Some(public), Usage::Declaration, true);
            } else if file.is_lone_key(export.public) {
                self.note(export.public, all, meaning, Usage::Mention, true);
            }
        }
    }

    fn entries(&mut self) {
        for (position, entry) in self.file.outline.entries.iter().enumerate() {
            let meaning = self.namespace.lookup(&entry.name, entry.context).map(Meaning::of_top_level);
            match entry.context {
                Context::Value | Context::Macro => {
                    let origin = Some(Origin::Entry { module: self.module, file: self.id, position });
                    let meaning = meaning.map(|meaning| Meaning { origin, ..meaning });
                    self.note(entry.key, entry.name.len(), meaning, Usage::Declaration, true);
                }
                Context::Check | Context::Doc => {
                    self.note(entry.key, entry.name.len(), meaning, Usage::Mention, true)
                }
                Context::Test | Context::Reserved => {}
            }
            let is_code = entry.context != Context::Doc
                && (entry.context != Context::Reserved || entry.name == "$main");
            self.is_in_macro = entry.context == Context::Macro;
            entry.value.filter(|_| is_code).into_iter().for_each(|value| self.root(value));
        }
        self.is_in_macro = false;
        self.file.outline.expressions.iter().for_each(|form| self.root(*form));
    }

    fn root(&mut self, node: NodeId) {
        self.here = node;
        self.expression(self.written(node));
    }

    fn expressions(&mut self, forms: &[Form]) {
        forms.iter().for_each(|form| self.expression(*form));
    }

    fn expression(&mut self, form: Form) {
        let seen = self.see(form);
        let outer = self.here;
        if !matches!(seen, Seen::Name(_)) {
            self.here = self.own_node(form).unwrap_or(outer);
        }
        with_stack(|| match seen {
            Seen::Name(name) => self.name(form, &name),
            Seen::Array(parts) => self.call(&parts),
            Seen::Object(entries) => {
                entries.iter().filter_map(|(_, value)| *value).for_each(|it| self.expression(it))
            }
            Seen::Quote(data) => self.quoted(form, data),
            Seen::Template(template) => self.template(template),
            Seen::Hole(code) => self.expression(code),
            Seen::Constant => {}
        });
        self.here = outer;
    }

    /// Only a template can put names into what is quoted.
    fn quoted(&mut self, quote: Form, data: Form) {
        if quote.mark().is_none() {
            return;
        }
        let mut unvisited = vec![data];
        while let Some(form) = unvisited.pop() {
            match (self.own_node(form).filter(|_| form.mark().is_none()), self.see(form)) {
                (Some(argument), _) => self.hazard(Cause::Quoting, Words::In(self.id, argument)),
                (_, Seen::Hole(code)) => self.expression(code),
                (_, Seen::Array(parts)) => unvisited.extend(parts),
                (_, Seen::Object(entries)) => {
                    unvisited.extend(entries.iter().filter_map(|(_, value)| *value))
                }
                (_, Seen::Quote(inside) | Seen::Template(inside)) => unvisited.push(inside),
                (_, Seen::Name(_) | Seen::Constant) => {}
            }
        }
    }

    fn call(&mut self, parts: &[Form]) {
        let Some((&head, arguments)) = parts.split_first() else { return };
        let Seen::Name(name) = self.see(head) else { return self.expressions(parts) };
        if name.starts_with('$') {
            return self.primitive(head, &name, arguments);
        }
        let Some(meaning) = self.macro_named(head, &name) else {
            if !self.next_turn(head, &name, arguments) {
                self.expressions(parts);
            }
            return;
        };
        self.refer(head, &name, Some(meaning), Usage::Code);
        let (module, file, definition) = match meaning.origin {
            Some(Origin::Library(name)) => return self.library_macro(head, names::original(name), arguments),
            Some(Origin::Entry { module, file, position }) => {
                (module, file, self.view[file].outline.entries[position].value)
            }
            _ => {
                let local = self.local(&name, head.mark(), true).map(|local| &self.analysis.locals[local]);
                (self.module, self.id, local.and_then(|local| local.value))
            }
        };
        if let Some(definition) = definition {
            if self.expand(module, file, definition, arguments) {
                return;
            }
            self.hazard(Cause::Macro, Words::MadeBy { module, file, definition });
        }
        self.doubt(head);
        self.expressions(arguments);
    }

    /// Notes that the names in the call which `head` begins may not mean what they seem to.
    fn doubt(&mut self, head: Form) {
        let call = self.here;
        self.hazard(Cause::Macro, Words::Given { file: self.id, call, head: self.own_node(head) });
        if let Form::Written { file, node, mark: Some(_) } = head {
            let call = self.view[file].tree[node].parent.unwrap_or(node);
            self.hazard(Cause::Macro, Words::Given { file, call, head: Some(node) });
        }
    }
}
