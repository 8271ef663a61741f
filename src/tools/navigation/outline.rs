//! What the keys of one file say, by the rules of `module/outline.rs`. What is malformed is passed over.

use super::file::File;
use crate::syntax::{NodeId, Prefix, Role, Tree};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Context {
    Value,
    Macro,
    Check,
    Doc,
    Test,
    /// A key that begins with `$`.
    Reserved,
}

impl Context {
    /// The context of a key or a name, and the rest of it.
    pub(super) fn split(key: &str) -> (Context, &str) {
        match key.split_once('.') {
            Some(("value", name)) => (Context::Value, name),
            Some(("macro", name)) => (Context::Macro, name),
            Some(("check", name)) => (Context::Check, name),
            _ => (Context::Value, key),
        }
    }

    fn of_top_level(key: &str) -> (Context, &str) {
        match key.split_once('.') {
            _ if key.starts_with('$') => (Context::Reserved, key),
            Some(("doc", name)) => (Context::Doc, Context::split(name).1),
            Some(("test", name)) => (Context::Test, name),
            _ => Context::split(key),
        }
    }
}

pub(super) struct Entry {
    pub(super) key: NodeId,
    pub(super) value: Option<NodeId>,
    pub(super) context: Context,
    pub(super) name: String,
}

pub(super) struct Import {
    pub(super) from: NodeId,
    pub(super) selection: Selection,
}

pub(super) enum Selection {
    Prefixed(NodeId),
    Named(Vec<NodeId>),
    All,
}

/// The two are one node where the name is the same outside the module.
pub(super) struct Export {
    pub(super) public: NodeId,
    pub(super) local: NodeId,
}

#[derive(Default)]
pub(super) struct Outline {
    /// The node around the entries. None for a script.
    pub(super) module: Option<NodeId>,
    pub(super) entries: Vec<Entry>,
    /// Code that is under no key: a script, examples, and what a missing key or bracket has left outside.
    pub(super) expressions: Vec<NodeId>,
    pub(super) imports: Vec<Import>,
    /// None if there is no `$export`.
    pub(super) exports: Option<Vec<Export>>,
    pub(super) includes: Vec<NodeId>,
}

impl Outline {
    pub(super) fn of(file: &File) -> Outline {
        let tree = &file.tree;
        let forms = tree.children(Tree::CODE);
        let module = match forms.clone().next() {
            Some(first) if file.is_object(first) => Some(first),
            _ => forms.clone().any(|form| tree[form].role == Role::Key).then_some(Tree::CODE),
        };
        let mut outline = Outline { module, ..Outline::default() };
        if module != Some(Tree::CODE) {
            outline.expressions.extend(forms.filter(|form| Some(*form) != module));
        }
        for (key, value) in module.into_iter().flat_map(|module| tree.entries(module)) {
            let Some(text) = file.text(key) else {
                outline.expressions.push(key);
                continue;
            };
            let forms = value.into_iter().flat_map(|value| items(file, value));
            match &*text {
                "$import" => forms.for_each(|form| outline.add_imports(file, form)),
                "$export" => forms.for_each(|form| outline.add_exports(file, form)),
                "$include" => outline.includes.extend(forms.filter_map(|form| string(file, form))),
                _ => {}
            }
            if text == "$export" {
                outline.exports.get_or_insert_default();
            }
            let (context, name) = Context::of_top_level(&text);
            outline.entries.push(Entry { key, value, context, name: name.to_owned() });
        }
        let examples = tree.passages[1..].iter().flat_map(|passage| tree.children(passage.root));
        outline.expressions.extend(examples.filter(|form| tree[*form].role != Role::Expected));
        outline
    }

    fn add_imports(&mut self, file: &File, form: NodeId) {
        self.imports.extend(string(file, form).map(|from| Import { from, selection: Selection::All }));
        for (key, value) in pairs(file, form) {
            let names = || items(file, value).filter_map(|name| string(file, name)).collect();
            self.imports.push(match string(file, value) {
                Some(from) => Import { from, selection: Selection::Prefixed(key) },
                None => Import { from: key, selection: Selection::Named(names()) },
            });
        }
    }

    fn add_exports(&mut self, file: &File, form: NodeId) {
        let renamed = pairs(file, form).filter_map(|(key, value)| Some((key, string(file, value)?)));
        let all = string(file, form).map(|name| (name, name)).into_iter().chain(renamed);
        self.exports.get_or_insert_default().extend(all.map(|(public, local)| Export { public, local }));
    }
}

/// The string that `form` is, or quotes.
pub(super) fn string(file: &File, form: NodeId) -> Option<NodeId> {
    let inside = file.prefixed(form).filter(|(prefix, _)| *prefix == Prefix::Quote).map(|(_, inside)| inside);
    Some(inside.unwrap_or(form)).filter(|node| file.text(*node).is_some())
}

/// The elements of an array. Anything else stands for an array of itself.
pub(super) fn items(file: &File, form: NodeId) -> impl Iterator<Item = NodeId> {
    let is_list = file.is_array(form) && string(file, form).is_none();
    file.tree.children(form).take_while(move |_| is_list).chain((!is_list).then_some(form))
}

/// The whole entries of `form`, if it is an object.
fn pairs(file: &File, form: NodeId) -> impl Iterator<Item = (NodeId, NodeId)> {
    let entries = file.tree.entries(form).take_while(move |_| file.is_object(form));
    entries.filter_map(|(key, value)| file.text(key).and(value).map(|value| (key, value)))
}
