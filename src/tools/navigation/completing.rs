//! The names that could be written at the cursor.

use std::ops::Range;

use hashbrown::HashSet;

use super::describing::{Category, Description};
use super::finding::is_abbreviated_by;
use super::namespace::{BUILT_IN, Binding, LIBRARY};
use super::outline::{Context, Selection};
use super::resolving::{Analysis, Meaning, Occurrence, Usage};
use super::workspace::{FileId, View};
use crate::syntax::{NodeId, NodeKind, Role, Tree, is_plain_word, is_reserved};

/// Stands for the name that has not been begun, so that its place in the form can be read.
const PLACEHOLDER: &str = "_a";

const KEYS: [&str; 9] =
    ["$main", "$import", "$export", "$include", "$module", "$version", "$author", "$doc", "$schema"];

pub(crate) struct Candidate {
    pub(crate) name: String,
    pub(crate) category: Category,
    pub(crate) description: Option<Description>,
}

struct Candidates<'a> {
    view: &'a View<'a>,
    typed: &'a str,
    most: usize,
    /// Macros are offered only where a call begins.
    has_macros: bool,
    /// Whether names that begin with `typed` are being gathered, or those that it only abbreviates.
    wants_prefixes: bool,
    seen: HashSet<String>,
    found: Vec<Candidate>,
}

impl Candidates<'_> {
    /// An earlier one of the same name hides it.
    fn add(&mut self, name: &str, describe: impl FnOnce() -> Option<Description>) {
        if self.found.len() < self.most
            && name.starts_with(self.typed) == self.wants_prefixes
            && is_abbreviated_by(name, self.typed)
            && is_plain_word(name)
            && self.seen.insert(name.to_owned())
        {
            let description = describe();
            let category = description.as_ref().map_or(Category::Key, |it| it.category);
            self.found.push(Candidate { name: name.to_owned(), category, description });
        }
    }

    fn add_all<'b>(&mut self, bindings: impl IntoIterator<Item = (&'b String, &'b Binding)>) {
        let mut bindings: Vec<_> = bindings.into_iter().collect();
        bindings.sort_unstable_by_key(|(name, _)| (name.contains('.'), *name));
        for (name, binding) in bindings {
            if let Some(origin) = binding.expansion.filter(|_| self.has_macros).or(binding.value) {
                let view = self.view;
                self.add(name, || view.describe_origin(origin, name));
            }
        }
    }

    fn add_locals(&mut self, id: FileId, analysis: &Analysis, occurrence: &Occurrence) {
        let view = self.view;
        for position in std::iter::successors(occurrence.scope, |local| analysis.locals[*local].outer) {
            let local = &analysis.locals[position];
            if self.has_macros || !local.is_macro {
                let meaning = Meaning { symbol: local.symbol, origin: None };
                self.add(&local.name, || view.describe(id, analysis, meaning, &local.name));
            }
        }
    }
}

impl View<'_> {
    /// What a choice would replace, and up to `most` choices. Those that begin with what was typed come
    /// first, and among equals the nearest in scope.
    pub(crate) fn completions(
        &self,
        id: FileId,
        offset: usize,
        most: usize,
    ) -> (Range<usize>, Vec<Candidate>) {
        let text = self[id].source.text();
        let start = text[..offset].trim_end_matches(|character| !is_reserved(character)).len();
        let candidates = if start == offset && !text[offset..].starts_with(|next| !is_reserved(next)) {
            let begun = [(id, [&text[..offset], PLACEHOLDER, &text[offset..]].concat())].into();
            self.with_texts(&begun).candidates(id, start, "", most)
        } else {
            self.candidates(id, start, &text[start..offset], most)
        };
        (start..offset, candidates)
    }

    /// For the word that begins at `start`.
    fn candidates(&self, id: FileId, start: usize, typed: &str, most: usize) -> Vec<Candidate> {
        let file = &self[id];
        let Some(node) = file.tree.beginning_at(start).filter(|it| file.tree[*it].kind == NodeKind::Word)
        else {
            return Vec::new();
        };
        let (module, parent) = (self.module_of(id), file.tree[node].parent);
        let (namespace, analysis) = (self.namespace(module), self.analyze(id, module));
        let (seen, found) = Default::default();
        let mut candidates =
            Candidates { view: self, typed, most, has_macros: true, wants_prefixes: true, seen, found };
        let lists = |names: &[NodeId]| names.contains(&node);
        let listing = (file.outline.imports.iter())
            .find(|import| matches!(&import.selection, Selection::Named(names) if lists(names)));
        let as_code = analysis.occurrences.iter().find(|it| it.node == node && it.usage == Usage::Code);
        for wants_prefixes in [true, false] {
            candidates.wants_prefixes = wants_prefixes;
            if file.tree[node].role != Role::Value
                && (parent == Some(Tree::CODE) || parent == file.outline.module)
            {
                KEYS.into_iter().for_each(|key| candidates.add(key, || None));
            } else if file.outline.imports.iter().any(|import| import.from == node) {
                let mut modules: Vec<_> = BUILT_IN.keys().collect();
                modules.sort_unstable();
                modules
                    .into_iter()
                    .for_each(|name| candidates.add(name, || Some(Description::of_built_in_module(name))));
            } else if let Some(import) = listing {
                self.offer(id, import).iter().for_each(|offer| candidates.add_all(offer.exports()));
            } else if file.outline.exports.iter().flatten().any(|export| export.local == node) {
                candidates.add_all(&namespace.names);
            } else if let Some(occurrence) = as_code.filter(|_| Context::split(typed).1 == typed) {
                candidates.has_macros =
                    parent.is_some_and(|parent| file.is_array(parent) && parent.next() == node);
                candidates.add_locals(id, &analysis, occurrence);
                candidates.add_all(&namespace.names);
                candidates.add_all(&*LIBRARY);
            }
        }
        candidates.found
    }
}
