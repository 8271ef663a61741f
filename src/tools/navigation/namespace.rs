//! The top-level names of a module, by the rules of `module/namespace.rs`.
//!
//! Where the linker stops at the first mistake, this goes on, and counts the clashes so that a rename can add none.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::LazyLock;

use hashbrown::{HashMap, HashSet};
use indexmap::IndexSet;

use super::outline::{Context, Import, Selection};
use super::workspace::{FileId, View};
use crate::compile::with_stack;
use crate::syntax::NodeId;
use crate::{guest, library};

/// A name as a rename sees it: all that must be spelled alike for the program to stay the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Symbol {
    /// A position among the locals of one file.
    Local(usize),
    /// The value, macro, check and description of one name, by the position of its first entry.
    Definition(FileId, usize),
    /// A public name that differs from the local one, by its position among the file's exports.
    Export(FileId, usize),
    /// By the position of its first import.
    Prefix(FileId, usize),
    /// A name of the library, or the `value` of a guest's file.
    Provided(&'static str),
    File(FileId),
    BuiltInModule(&'static str),
}

/// Where a value or a macro is defined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// `module` is the file that the module of the entry begins with.
    Entry {
        module: FileId,
        file: FileId,
        position: usize,
    },
    /// Without `macro.`.
    Library(&'static str),
    Guest(FileId),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Binding {
    pub(super) symbol: Symbol,
    pub(super) value: Option<Origin>,
    pub(super) expansion: Option<Origin>,
}

impl Binding {
    pub(super) fn origin(&self, context: Context) -> Option<Origin> {
        match context {
            Context::Value => self.value,
            Context::Macro => self.expansion,
            _ => self.value.or(self.expansion),
        }
    }
}

pub(super) type Bindings = HashMap<String, Binding>;

/// Every public name of the library.
pub(super) static LIBRARY: LazyLock<Bindings> = LazyLock::new(|| {
    static KEYS: LazyLock<Vec<String>> = LazyLock::new(library::names);
    let mut bindings = Bindings::new();
    for key in KEYS.iter().filter(|key| !library::is_private(key)) {
        let (context, name) = Context::split(key);
        let empty = Binding { symbol: Symbol::Provided(name), value: None, expansion: None };
        let binding = bindings.entry_ref(name).or_insert(empty);
        let slot = if context == Context::Macro { &mut binding.expansion } else { &mut binding.value };
        *slot = Some(Origin::Library(name));
    }
    bindings
});

/// The exports of each built-in module.
pub(super) static BUILT_IN: LazyLock<HashMap<&'static str, Bindings>> = LazyLock::new(|| {
    let mut modules = HashMap::<_, Bindings>::new();
    for (full, binding) in LIBRARY.iter().filter(|(full, _)| full.starts_with("jaspr.")) {
        if let Some((module, member)) = full.rsplit_once('.') {
            modules.entry(module).or_default().insert(member.to_owned(), *binding);
        }
    }
    modules
});

#[derive(Default)]
pub(super) struct Namespace {
    /// Imports under a prefix have it in their names.
    pub(super) names: Bindings,
    pub(super) prefixes: HashMap<String, Symbol>,
    pub(super) exports: Bindings,
    /// The value of each `doc.` key.
    pub(super) descriptions: HashMap<String, (FileId, NodeId)>,
    pub(super) clashes: usize,
}

impl Namespace {
    pub(super) fn lookup(&self, name: &str, context: Context) -> Option<(Symbol, Origin)> {
        let in_context = |binding: &Binding| Some((binding.symbol, binding.origin(context)?));
        self.names.get(name).and_then(in_context).or_else(|| LIBRARY.get(name).and_then(in_context))
    }

    /// Whether code in the module can name `symbol`.
    pub(super) fn sees(&self, symbol: Symbol) -> bool {
        self.names
            .values()
            .map(|binding| &binding.symbol)
            .chain(self.prefixes.values())
            .any(|it| *it == symbol)
    }
}

/// What an import offers.
pub(super) enum Offer {
    BuiltIn(&'static str, &'static Bindings),
    Module(FileId, Rc<Namespace>),
}

impl Offer {
    pub(super) fn exports(&self) -> &Bindings {
        match self {
            Offer::BuiltIn(_, exports) => exports,
            Offer::Module(_, namespace) => &namespace.exports,
        }
    }
}

impl View<'_> {
    /// That of the module which begins with `root`.
    pub(super) fn namespace(&self, root: FileId) -> Rc<Namespace> {
        if let Some(known) = self.namespaces.borrow().get(&root) {
            return known.clone();
        }
        // An import cycle finds this one.
        self.namespaces.borrow_mut().insert(root, Rc::default());
        let namespace = Rc::new(with_stack(|| self.gather(root)));
        self.namespaces.borrow_mut().insert(root, namespace.clone());
        namespace
    }

    pub(super) fn offer(&self, file: FileId, import: &Import) -> Option<Offer> {
        let written = self[file].text(import.from)?;
        match BUILT_IN.get_key_value(&*written) {
            Some((name, exports)) => Some(Offer::BuiltIn(name, exports)),
            None => self.follow(file, &written).map(|root| Offer::Module(root, self.namespace(root))),
        }
    }

    fn included_by(&self, file: FileId) -> impl Iterator<Item = FileId> {
        self[file].outline.includes.iter().filter_map(move |path| self.follow(file, &self[file].text(*path)?))
    }

    /// The files that include `part`, at any remove, the nearest first.
    pub(super) fn wholes_of(&self, part: &Path) -> Vec<FileId> {
        let mut includers = HashMap::<&Path, Vec<FileId>>::new();
        for includer in self.includers() {
            self.included_by(includer)
                .for_each(|it| includers.entry(self.path(it)).or_default().push(includer));
        }
        let (mut wholes, mut next, mut done) = (IndexSet::new(), Some(part), 0);
        while let Some(path) = next {
            wholes
                .extend(includers.get(path).into_iter().flatten().filter(|whole| self.path(**whole) != part));
            next = wholes.get_index(done).map(|whole| self.path(*whole));
            done += 1;
        }
        wholes.into_iter().collect()
    }

    /// The file that the module of `path` begins with: another, if that includes it.
    pub(crate) fn root_of(&self, path: &Path) -> PathBuf {
        self.wholes_of(path).last().map_or(path, |root| self.path(*root)).to_owned()
    }

    pub(super) fn module_of(&self, file: FileId) -> FileId {
        self.wholes_of(self.path(file)).pop().unwrap_or(file)
    }

    /// The files that begin no module, since they are only ever included. Their names mean what their wholes say.
    pub(super) fn mere_parts(&self) -> HashSet<FileId> {
        let includers = self.includers();
        let included: HashSet<_> = includers.iter().flat_map(|file| self.included_by(*file)).collect();
        // Files that only include each other have no other whole, so the search begins at the outermost.
        let mut unvisited: Vec<_> = includers.into_iter().filter(|file| !included.contains(file)).collect();
        let mut parts = HashSet::new();
        while let Some(whole) = unvisited.pop() {
            unvisited.extend(self.included_by(whole).filter(|part| parts.insert(*part)));
        }
        for file in self.files_where(|text| text.contains("$import")) {
            let paths = self[file].outline.imports.iter().filter_map(|import| self[file].text(import.from));
            paths.filter_map(|path| self.follow(file, &path)).for_each(|root| _ = parts.remove(&root));
        }
        parts
    }

    fn gather(&self, root: FileId) -> Namespace {
        if guest::of_file(&self.path(root).to_string_lossy()).is_some() {
            let value = Some(Origin::Guest(root));
            let binding = Binding { symbol: Symbol::Provided("value"), value, expansion: None };
            return Namespace { exports: [("value".to_owned(), binding)].into(), ..Namespace::default() };
        }
        let (mut files, mut done) = (IndexSet::from([root]), 0);
        while let Some(&file) = files.get_index(done) {
            files.extend(self.included_by(file));
            done += 1;
        }
        let mut namespace = Namespace::default();
        files.iter().for_each(|file| self.define(root, *file, &mut namespace));
        let own: HashSet<_> = namespace.names.keys().cloned().collect();
        files.iter().for_each(|file| self.import(*file, &own, &mut namespace));
        let has_list = files.iter().any(|file| self[*file].outline.exports.is_some());
        for file in files {
            if has_list {
                self.export_listed(file, &mut namespace)
            } else {
                self.export_all(file, &mut namespace)
            }
        }
        namespace
    }

    fn define(&self, module: FileId, file: FileId, namespace: &mut Namespace) {
        for (position, entry) in self[file].outline.entries.iter().enumerate() {
            if let (Context::Doc, Some(value)) = (entry.context, entry.value) {
                namespace.descriptions.insert(entry.name.clone(), (file, value));
            } else if matches!(entry.context, Context::Value | Context::Macro) {
                let empty =
                    Binding { symbol: Symbol::Definition(file, position), value: None, expansion: None };
                let binding = namespace.names.entry_ref(&entry.name).or_insert(empty);
                let slot =
                    if entry.context == Context::Macro { &mut binding.expansion } else { &mut binding.value };
                namespace.clashes +=
                    usize::from(slot.replace(Origin::Entry { module, file, position }).is_some());
            }
        }
    }

    /// `own` are the names that the module defines, which shadow imports.
    fn import(&self, file: FileId, own: &HashSet<String>, namespace: &mut Namespace) {
        for (position, import) in self[file].outline.imports.iter().enumerate() {
            let offer = self.offer(file, import);
            let offered = offer.iter().flat_map(Offer::exports);
            let text = |node: &NodeId| self[file].text(*node).unwrap_or_default().into_owned();
            let imported: Vec<_> = match &import.selection {
                Selection::All => offered.map(|(name, binding)| (name.clone(), *binding)).collect(),
                Selection::Prefixed(prefix) => {
                    let prefix = text(prefix);
                    namespace.prefixes.entry_ref(&prefix).or_insert(Symbol::Prefix(file, position));
                    offered.map(|(name, binding)| (format!("{prefix}.{name}"), *binding)).collect()
                }
                Selection::Named(names) => {
                    namespace.clashes += names.iter().filter(|name| own.contains(&text(name))).count();
                    let binding = |name: String| Some((*offer.as_ref()?.exports().get(&name)?, name));
                    names
                        .iter()
                        .map(text)
                        .filter_map(binding)
                        .map(|(binding, name)| (name, binding))
                        .collect()
                }
            };
            for (name, binding) in imported.into_iter().filter(|(name, _)| !own.contains(name)) {
                let known = namespace.names.entry(name).or_insert(binding);
                namespace.clashes +=
                    usize::from((known.value, known.expansion) != (binding.value, binding.expansion));
            }
        }
    }

    /// A check of an imported name passes that name on.
    fn export_all(&self, file: FileId, namespace: &mut Namespace) {
        for entry in &self[file].outline.entries {
            if matches!(entry.context, Context::Value | Context::Macro | Context::Check)
                && let Some(binding) = namespace.names.get(&entry.name)
            {
                namespace.exports.insert(entry.name.clone(), *binding);
            }
        }
    }

    fn export_listed(&self, file: FileId, namespace: &mut Namespace) {
        for (position, export) in self[file].outline.exports.iter().flatten().enumerate() {
            let [public, local] =
                [export.public, export.local].map(|it| self[file].text(it).unwrap_or_default());
            if let Some(&binding) = namespace.names.get(&*local).or_else(|| LIBRARY.get(&*local)) {
                let symbol = if export.public == export.local {
                    binding.symbol
                } else {
                    Symbol::Export(file, position)
                };
                let earlier = namespace.exports.insert(public.into_owned(), Binding { symbol, ..binding });
                namespace.clashes += usize::from(earlier.is_some());
            }
        }
    }
}
