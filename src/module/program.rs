//! A program: one file and all that it imports, read and linked.
//!
//! A program is immutable and has run no code, so any number of engines on any threads can instantiate
//! one. Imports are followed with a stack of their own, so a chain of them can be of any length.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashMap;

use super::bad_module;
use super::files::{File, Imports, Reference};
use super::namespace::{Exports, Names, Namespace, Target, built_in};
use super::outline::Outline;
use crate::syntax::{Diagnostic, Duplicate, Example, Source, Sources};
use crate::value::{Place, Text, Value};

/// The files that a report names from each end of a long import cycle.
const CYCLE_ENDS: usize = 10;

/// All but `modules`, `paths`, `definitions` and `duplicates` is of the file that was asked for, with its includes.
pub(crate) struct Program {
    pub(crate) sources: Arc<Sources>,
    /// Each comes after those that it imports, so the one that was asked for is the last.
    pub(super) modules: Vec<Arc<Namespace>>,
    /// The canonical path of each of them that has one.
    pub(super) paths: Vec<Option<PathBuf>>,
    pub(super) definitions: Vec<Linked>,
    pub(super) exports: Arc<Exports>,
    /// A script's whole form is its main expression.
    pub(crate) main: Option<(Value, Place)>,
    /// In the order written.
    pub(crate) tests: Vec<Test>,
    pub(crate) duplicates: Vec<Duplicate>,
    /// Canonical paths.
    pub(crate) included: Vec<PathBuf>,
}

pub(super) struct Linked {
    /// A position among the program's modules.
    pub(super) module: usize,
    pub(super) name: Text,
    pub(super) form: Value,
    pub(super) source: Arc<Source>,
}

/// A `test.` definition, or an example in a literate file.
pub(crate) struct Test {
    /// The key of a definition, with its `test.`.
    pub(crate) key: Option<Text>,
    pub(crate) form: Value,
    pub(crate) place: Place,
    /// Without it, the form should be truthy.
    pub(crate) expected: Option<Value>,
}

impl Test {
    pub(super) fn of_example(Example { form, place, expected }: Example) -> Test {
        Test { key: None, form, place, expected }
    }

    pub(super) fn of_definition(key: &Text, form: &Value) -> Test {
        Test { key: Some(key.clone()), form: form.clone(), place: key.place(), expected: None }
    }
}

impl Program {
    /// Links the file that `source` was read from, which is among `sources`. Without a `path`, its imports
    /// are relative to the working folder.
    pub(crate) fn link(
        source: Arc<Source>,
        path: Option<&Path>,
        sources: &Arc<Sources>,
        imports: &Imports,
    ) -> Result<Program, Diagnostic> {
        let saved = path.and_then(|path| path.canonicalize().ok()).filter(|path| path.is_file());
        let identity = saved.or_else(|| imports.unsaved_identity(path?));
        Program::link_file(File::new(source, identity, imports)?, sources, imports)
    }

    /// A script whose main expression is `form`, a call that stands for `source` and is at no place in it.
    pub(crate) fn of_call(
        form: Value,
        source: Arc<Source>,
        sources: &Arc<Sources>,
    ) -> Result<Program, Diagnostic> {
        let program =
            Program::link_file(File::of_form(form.clone(), source, None), sources, &Imports::ANYWHERE)?;
        Ok(Program { main: Some((form, Place::NONE)), ..program })
    }

    pub(super) fn link_file(
        file: File,
        sources: &Arc<Sources>,
        imports: &Imports,
    ) -> Result<Program, Diagnostic> {
        let mut linker = Linker::default();
        let mut current = linker.open(file, sources, imports)?;
        let exports = loop {
            if let Some(import) = current.outline.imports.get(current.imported.len()) {
                match linker.follow(&import.from, &current, sources, imports)? {
                    Followed::Linked(exports) => current.imported.push(exports),
                    Followed::Unlinked(file) => {
                        linker.importers.push(current);
                        current = linker.open(file, sources, imports)?;
                    }
                }
                continue;
            }
            let exports = linker.close(&current)?;
            linker.duplicates.append(&mut current.outline.duplicates);
            let Some(importer) = linker.importers.pop() else { break exports };
            current = importer;
            current.imported.push(exports);
        };
        let Outline { main, tests, included, .. } = current.outline;
        let Linker { modules, paths, definitions, duplicates, .. } = linker;
        Ok(Program {
            sources: sources.clone(),
            modules,
            paths,
            definitions,
            exports,
            main,
            tests,
            duplicates,
            included,
        })
    }

    /// Whether the module that was asked for defines or imports `key`, such as `x` or `macro.x`.
    pub(crate) fn binds(&self, key: &str) -> bool {
        self.modules.last().is_some_and(|namespace| namespace.0.contains_key(key))
    }
}

#[derive(Default)]
struct Linker {
    modules: Vec<Arc<Namespace>>,
    paths: Vec<Option<PathBuf>>,
    definitions: Vec<Linked>,
    duplicates: Vec<Duplicate>,
    files: HashMap<PathBuf, State>,
    /// The modules that wait for the current one, the outermost first.
    importers: Vec<Open>,
}

enum State {
    /// It has this many importers above it.
    Open(usize),
    Linked(Arc<Exports>),
}

/// A module whose imports are being followed.
struct Open {
    identity: Option<PathBuf>,
    outline: Outline,
    /// What each import so far has to offer.
    imported: Vec<Arc<Exports>>,
}

enum Followed {
    Linked(Arc<Exports>),
    Unlinked(File),
}

impl Linker {
    fn open(&mut self, file: File, sources: &Sources, imports: &Imports) -> Result<Open, Diagnostic> {
        let identity = file.identity.clone();
        self.files.extend(identity.clone().map(|path| (path, State::Open(self.importers.len()))));
        Ok(Open { identity, outline: Outline::of(file, sources, imports)?, imported: Vec::new() })
    }

    fn follow(
        &self,
        from: &Reference,
        current: &Open,
        sources: &Sources,
        imports: &Imports,
    ) -> Result<Followed, Diagnostic> {
        if let Some(exports) = built_in(&from.written) {
            return Ok(Followed::Linked(Arc::new(exports?)));
        }
        let path = from.locate(imports)?;
        match self.files.get(&path) {
            Some(State::Linked(exports)) => Ok(Followed::Linked(exports.clone())),
            Some(State::Open(depth)) => Err(cycle(&self.importers[*depth..], current, from)),
            None => from.read(path, sources, imports).map(Followed::Unlinked),
        }
    }

    fn close(&mut self, Open { identity, outline, imported }: &Open) -> Result<Arc<Exports>, Diagnostic> {
        let (mut names, module) = (Names::default(), self.modules.len());
        for (name, (form, source)) in &outline.definitions {
            names.define(name, Target::Definition(self.definitions.len()));
            self.definitions.push(Linked {
                module,
                name: name.clone(),
                form: form.clone(),
                source: source.clone(),
            });
        }
        for (import, exports) in outline.imports.iter().zip(imported) {
            names.import(import, exports)?;
        }
        let exports = Arc::new(names.exports(outline.exports.as_deref())?);
        self.modules.push(Arc::new(names.finish()));
        self.paths.push(identity.clone());
        self.files.extend(identity.clone().map(|path| (path, State::Linked(exports.clone()))));
        Ok(exports)
    }
}

/// `last` has the import `closing`, which leads back to the first of `importers`, or else to itself.
fn cycle(importers: &[Open], last: &Open, closing: &Reference) -> Diagnostic {
    let members = importers.iter().chain([last, importers.first().unwrap_or(last)]);
    let mut names: Vec<_> = members.map(|open| open.outline.name.clone()).collect();
    if names.len() > 2 * CYCLE_ENDS + 1 {
        let left_out = format!("… {} more …", names.len() - 2 * CYCLE_ENDS);
        names.splice(CYCLE_ENDS..names.len() - CYCLE_ENDS, [left_out]);
    }
    let error = bad_module(format!("import cycle: {}", names.join(" -> ")), closing.place())
        .hint("move what they share to a module of its own, or make them one module with `$include`");
    importers.iter().take(CYCLE_ENDS).fold(error, |error, open| {
        error.related(
            open.outline.imports[open.imported.len()].from.place(),
            "this import is part of the cycle",
        )
    })
}
