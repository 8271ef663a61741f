//! Modules: the top-level names of an engine, and the definitions behind them.
//!
//! Every definition is a promise from the moment its module is declared, which is why definitions can
//! come in any order. The library's are declared one by one as code mentions them, and compiled when
//! they are first called.

mod declare;

use std::sync::OnceLock;

use hashbrown::HashMap;
use parking_lot::Mutex;

pub(crate) use declare::{Declared, Definition};

use crate::compile::{compile_data, compile_library_function};
use crate::library::{self, Entry};
use crate::runtime::{Promise, Ready};
use crate::syntax::{Sources, read_plain};
use crate::value::{Error, Function, ModuleId, Object, Value};
use crate::vm::{Binding, GlobalId, Host, World};

#[derive(Default)]
pub(crate) struct Modules {
    pub(crate) sources: Sources,
    /// The module with id 1 is the first: the library has none of these.
    modules: boxcar::Vec<Module>,
    globals: boxcar::Vec<Global>,
    library_globals: Mutex<HashMap<&'static str, GlobalId>>,
}

struct Module {
    /// Macros are named `macro.name`.
    names: HashMap<String, Binding>,
}

enum Global {
    Defined(Promise),
    Library { name: &'static str, source: &'static str, value: OnceLock<Promise> },
}

impl Modules {
    fn add_module(&self, module: Module) -> ModuleId {
        ModuleId(self.modules.push(module) as u32 + 1)
    }

    fn module(&self, id: ModuleId) -> Option<&Module> {
        self.modules.get((id.0 as usize).checked_sub(1)?)
    }

    fn add_global(&self, global: Global) -> GlobalId {
        GlobalId(self.globals.push(global) as u32)
    }

    fn library_binding(&self, name: &str) -> Option<Binding> {
        Some(match library::find(name)? {
            Entry::Constant(value) => Binding::Constant(value),
            Entry::Function { name, source } => {
                let declare = || self.add_global(Global::Library { name, source, value: OnceLock::new() });
                Binding::Global(*self.library_globals.lock().entry(name).or_insert_with(declare))
            }
        })
    }
}

impl Host for Modules {
    fn global(&self, id: GlobalId, world: &World) -> &Promise {
        match &self.globals[id.0 as usize] {
            Global::Defined(promise) => promise,
            Global::Library { name, source, value } => value.get_or_init(|| {
                let function =
                    read_plain(source).ok().and_then(|form| compile_library_function(name, form, world));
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
        match self.module(module) {
            Some(module) if module.names.contains_key(name) || library::is_private(name) => {
                module.names.get(name).cloned()
            }
            _ => self.library_binding(name),
        }
    }

    fn names(&self, module: ModuleId) -> Vec<String> {
        let mut own: Vec<_> =
            self.module(module).iter().flat_map(|module| module.names.keys().cloned()).collect();
        own.sort_unstable();
        own.into_iter()
            .chain(library::names().into_iter().filter(|name| !library::is_private(name)))
            .collect()
    }

    fn compile_data(&self, function: &Object, world: &World) -> Result<Function, Error> {
        compile_data(function, world)
    }
}
