//! Giving a program its place in one engine: an id for each module, and a promise for each definition.

use std::sync::Arc;

use super::{Global, Module, Modules, Namespace, Program, Target};
use crate::compile::Usage;
use crate::runtime::Promise;
use crate::value::{Array, ModuleId, Place, Text, Value};
use crate::vm::{Binding, Filling};

/// A module whose names are known and whose definitions have not begun.
pub(crate) struct Declared {
    pub(crate) id: ModuleId,
    /// Those of the modules that it imports, then its own.
    pub(crate) definitions: Vec<Definition>,
    pub(crate) main: Option<(Value, Place)>,
}

pub(crate) struct Definition {
    pub(crate) module: ModuleId,
    pub(crate) name: Text,
    pub(crate) form: Value,
    pub(crate) value: Promise,
    /// Set if the program can be reloaded.
    pub(crate) reloadable: Option<(Filling, Usage)>,
}

impl Modules {
    /// A module with no definitions, whose main expression is `form`.
    pub(crate) fn declare_script(&self, form: Value, place: Place) -> Declared {
        Declared {
            id: self.add_module(Module::default()),
            definitions: Vec::new(),
            main: Some((form, place)),
        }
    }

    /// The values that `program`, which was declared as `id`, exports. Macros and checks are left out.
    pub(crate) fn exports(&self, program: &Program, id: ModuleId) -> Vec<(String, Binding)> {
        let binding = |target: &Target| match target {
            Target::Definition(position) => Some(Binding::Global(self.module(id)?.globals[*position])),
            Target::Library(name) => self.library_binding(name),
        };
        let exports = program.exports.iter();
        exports.filter_map(|(name, [value, ..])| Some((name.clone(), binding(value.as_ref()?)?))).collect()
    }

    /// `program` was linked with this engine's sources.
    pub(crate) fn declare(&self, program: &Program) -> Declared {
        self.declare_with(program, None)
    }

    /// Without `arguments`, it has the engine's.
    pub(super) fn declare_with(&self, program: &Program, arguments: Option<Array>) -> Declared {
        debug_assert!(Arc::ptr_eq(&self.sources, &program.sources));
        let values: Vec<_> = program.definitions.iter().map(|_| Promise::pending()).collect();
        let globals: Arc<[_]> = program
            .definitions
            .iter()
            .zip(&values)
            .map(|(linked, value)| self.add_global(Global::Defined(linked.name.clone(), value.clone())))
            .collect();
        let add = |names: &Arc<Namespace>| {
            self.add_module(Module {
                names: names.clone(),
                globals: globals.clone(),
                like: None,
                arguments: arguments.clone(),
            })
        };
        let ids: Vec<_> = program.modules.iter().map(add).collect();
        let definitions = program.definitions.iter().zip(values).map(|(linked, value)| Definition {
            module: ids[linked.module],
            name: linked.name.clone(),
            form: linked.form.clone(),
            value,
            reloadable: None,
        });
        Declared { id: ids[ids.len() - 1], definitions: definitions.collect(), main: program.main.clone() }
    }
}
