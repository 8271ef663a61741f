//! Modules: the top-level names of an engine, and the definitions behind them.
//!
//! Files are read and linked once, into a [`Program`], which any engine can then declare as its modules.
//! Every definition is a promise from the moment its module is declared, which is why definitions can
//! come in any order. The library's are declared one by one as code mentions them, and compiled when
//! they are first called.

mod declare;
mod document;
mod files;
mod hosted;
mod library_code;
mod namespace;
mod open;
mod outline;
mod program;
mod versions;

use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use parking_lot::Mutex;

pub(crate) use declare::Declared;
pub(crate) use declare::Definition;
pub(crate) use document::{is_markdown, read_document};
pub(crate) use files::{Imports, Unsaved, identity_of};
use namespace::{Namespace, Target};
pub(crate) use open::Replaced;
pub(crate) use program::{Program, Test};
pub(crate) use versions::{Change, Changeover, Reason, Verdict};
use versions::{Name, Versions};

use crate::compile::compile_data;
use crate::library::{self, Entry, Grants};
use crate::runtime::{Promise, Ready};
use crate::syntax::{Diagnostic, Source, Sources};
use crate::value::{Array, Error, Function, ModuleId, Object, Place, Text, Value};
use crate::vm::{Binding, GlobalId, Host, Intrinsic, Native, Work, World};

pub(crate) struct Modules {
    pub(crate) sources: Arc<Sources>,
    /// The module with id 1 is the first: the library has none of these.
    modules: boxcar::Vec<Module>,
    globals: boxcar::Vec<Global>,
    library_globals: Mutex<HashMap<&'static str, GlobalId>>,
    late_names: open::LateNames,
    /// Set if the program can be reloaded. The names of its modules are then here.
    versions: OnceLock<Versions>,
    grants: Grants,
    /// For modules that are declared while the program runs.
    pub(crate) imports: Imports,
    /// What an embedding program provides. Every module but the library sees these before the library's names.
    pub(crate) provided: OnceLock<HashMap<String, Value>>,
    /// `jaspr.os.args`. Code has the value that this had when it was compiled.
    pub(crate) arguments: Mutex<Array>,
}

#[derive(Default)]
struct Module {
    names: Arc<Namespace>,
    /// One for each definition of the module's program.
    globals: Arc<[GlobalId]>,
    /// The module whose names these are, if it is another.
    like: Option<ModuleId>,
    /// Its `jaspr.os.args`, if those are not the engine's.
    arguments: Option<Array>,
}

enum Global {
    Defined(Text, Promise),
    Library { name: &'static str, source: &'static str, value: OnceLock<Promise> },
}

/// Files that are each sound and do not fit together, or a `$` key of the wrong shape.
fn bad_module(why: String, place: Place) -> Diagnostic {
    Diagnostic::new("BadModule", why).at(place)
}

impl Modules {
    pub(crate) fn new(sources: Arc<Sources>, grants: Grants, imports: Imports) -> Modules {
        let (modules, globals, library_globals, provided, arguments) = Default::default();
        Modules {
            sources,
            modules,
            globals,
            library_globals,
            late_names: Default::default(),
            versions: OnceLock::new(),
            grants,
            imports,
            provided,
            arguments,
        }
    }

    fn add_module(&self, module: Module) -> ModuleId {
        ModuleId(self.modules.push(module) as u32 + 1)
    }

    fn module(&self, id: ModuleId) -> Option<&Module> {
        self.modules.get((id.0 as usize).checked_sub(1)?)
    }

    fn original(&self, id: ModuleId) -> ModuleId {
        self.module(id).and_then(|module| module.like).unwrap_or(id)
    }

    fn add_global(&self, global: Global) -> GlobalId {
        GlobalId(self.globals.push(global) as u32)
    }

    /// The name of a definition of the library.
    pub(crate) fn library_name(&self, id: GlobalId) -> Option<&'static str> {
        if let Global::Library { name, .. } = self.globals[id.0 as usize] { Some(name) } else { None }
    }

    /// Sorted.
    fn own_names(&self, module: ModuleId) -> Vec<String> {
        let mut own: Vec<_> =
            self.module(module).iter().flat_map(|module| module.names.0.keys().cloned()).collect();
        own.extend(self.late_names.of(module));
        own.extend(
            self.versions.get().into_iter().flat_map(|versions| versions.names(self.original(module))),
        );
        own.sort_unstable();
        own
    }

    /// Sorted.
    fn provided_names(&self) -> Vec<String> {
        let mut names: Vec<_> = self.provided.get().into_iter().flat_map(HashMap::keys).cloned().collect();
        names.sort_unstable();
        names
    }

    fn library_binding(&self, name: &str) -> Option<Binding> {
        Some(match library::find(name)? {
            Entry::Constant(Value::Native(native)) => {
                Binding::Constant(Value::Native(self.grants.screen(native)))
            }
            Entry::Constant(value) => Binding::Constant(value),
            Entry::Arguments => Binding::Constant(Value::Array(self.arguments.lock().clone())),
            Entry::Function { name, source } => Binding::Global(self.library_global(name, source)),
        })
    }

    fn library_global(&self, name: &'static str, source: &'static str) -> GlobalId {
        let declare = || self.add_global(Global::Library { name, source, value: OnceLock::new() });
        *self.library_globals.lock().entry(name).or_insert_with(declare)
    }
}

impl Host for Modules {
    fn global(&self, id: GlobalId, world: &World) -> &Promise {
        match &self.globals[id.0 as usize] {
            Global::Defined(_, promise) => promise,
            Global::Library { name, source, value } => value.get_or_init(|| {
                let function = self.compile_from_library(name, source, world);
                let promise = Promise::pending();
                promise.clone().fulfil(
                    Value::Function(function.expect("a test compiles the whole library")),
                    &mut Ready::default(),
                );
                promise
            }),
        }
    }

    fn lookup(&self, module: ModuleId, name: &str) -> Option<Binding> {
        if let Some(binding) = self.late_names.get(module, name) {
            return Some(binding);
        }
        match self.versions.get().and_then(|versions| versions.lookup(self.original(module), name)) {
            Some(Name::Slot(slot, _)) => return Some(Binding::Slot(slot)),
            Some(Name::Library(name)) => return self.library_binding(&name),
            None => {}
        }
        let Some(module) = self.module(module) else { return self.library_binding(name) };
        let library_binding = |name| match &module.arguments {
            Some(own) if matches!(library::find(name), Some(Entry::Arguments)) => {
                Some(Binding::Constant(Value::Array(own.clone())))
            }
            _ => self.library_binding(name),
        };
        match module.names.0.get(name) {
            Some(Target::Definition(position)) => Some(Binding::Global(module.globals[*position])),
            Some(Target::Library(name)) => library_binding(name),
            None if library::is_private(name) => None,
            None => match self.provided.get() {
                Some(provided) if let Some(value) = provided.get(name) => {
                    Some(Binding::Constant(value.clone()))
                }
                // A name is shadowed as a whole.
                Some(provided)
                    if name.strip_prefix("macro.").is_some_and(|name| provided.contains_key(name)) =>
                {
                    None
                }
                _ => library_binding(name),
            },
        }
    }

    fn macro_yields(&self, binding: &Binding) -> bool {
        let name = match binding {
            Binding::Constant(Value::Native(Native {
                name, intrinsic: Some(Intrinsic::Macro(_)), ..
            })) => Some(*name),
            Binding::Constant(_) | Binding::Slot(_) => None,
            Binding::Global(id) => self.library_name(*id).and_then(|name| name.strip_prefix("macro.")),
        };
        name.is_some_and(library::macro_yields)
    }

    fn global_name(&self, id: GlobalId) -> &str {
        match &self.globals[id.0 as usize] {
            Global::Defined(name, _) => name.as_str(),
            Global::Library { name, .. } => name,
        }
    }

    fn names(&self, module: ModuleId) -> Vec<String> {
        self.own_names(module)
            .into_iter()
            .chain(self.provided_names())
            .chain(library::names().into_iter().filter(|name| !library::is_private(name)))
            .collect()
    }

    fn locate(&self, place: crate::value::Place) -> Option<String> {
        self.sources.locate(place).map(|location| location.to_string())
    }

    #[cfg(feature = "flags")]
    fn main_source(&self) -> Option<String> {
        self.sources.names().into_iter().next()
    }

    fn source_to_hold(&self, place: Place) -> Option<Arc<Source>> {
        self.versions.get()?;
        self.sources.find(place).map(|(source, _)| source).filter(|source| source.is_droppable())
    }

    fn definition_at(&self, place: Place) -> Option<String> {
        self.sources.definition_at(place)
    }

    fn load_program(&self, path: Text, place: Place, arguments: Array) -> Result<Vec<Work>, Error> {
        self.work_of(path, place, arguments)
    }

    fn compile_data(&self, function: &Object, world: &World) -> Result<Function, Error> {
        compile_data(function, world)
    }
}
