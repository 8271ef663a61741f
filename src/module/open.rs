//! Open modules, whose names change while the program runs, as a REPL's do.
//!
//! Only what a name *means* changes. A global keeps its value for good, so code that is already compiled
//! is never affected.

use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::RwLock;

use super::files::File;
use super::{Declared, Global, Module, Modules, Program};
use crate::runtime::Promise;
use crate::syntax::{Diagnostic, Literate, Source};
use crate::value::{ModuleId, Object, Value};
use crate::vm::{Binding, Host};

/// The names that have been given to modules after their declaration.
#[derive(Default)]
pub(super) struct LateNames(RwLock<HashMap<ModuleId, HashMap<String, Binding>>>);

impl LateNames {
    pub(super) fn get(&self, module: ModuleId, name: &str) -> Option<Binding> {
        self.0.read().get(&module)?.get(name).cloned()
    }

    pub(super) fn of(&self, module: ModuleId) -> Vec<String> {
        self.0.read().get(&module).into_iter().flat_map(HashMap::keys).cloned().collect()
    }
}

/// Names of an open module, each with what it meant before a change.
pub(crate) struct Replaced(Vec<(String, Option<Binding>)>);

impl Replaced {
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }
}

impl Modules {
    /// A new open module that has the names of `other`, also after a reload, and whose changes `other` does not see.
    pub(crate) fn declare_like(&self, other: ModuleId) -> ModuleId {
        let like = Some(other);
        let copy = |other: &Module| Module {
            names: other.names.clone(),
            globals: other.globals.clone(),
            like,
            arguments: None,
        };
        self.add_module(self.module(other).map(copy).unwrap_or_default())
    }

    /// The names that `module` defines or imports from a file, each with its value.
    pub(crate) fn definitions(&self, module: ModuleId) -> Vec<(String, Promise)> {
        let with_value = |name: String| match self.lookup(module, &name)? {
            Binding::Global(id) if let Global::Defined(_, value) = &self.globals[id.0 as usize] => {
                Some((name, value.clone()))
            }
            Binding::Slot(slot) => match slot.value() {
                Value::Promise(promise) => Some((name, promise)),
                value => Some((name, Promise::fulfilled(value))),
            },
            _ => None,
        };
        self.own_names(module).into_iter().filter_map(with_value).collect()
    }

    /// Declares `entries`, the latest of which were read from `source`, as a module in the working folder.
    pub(crate) fn declare_entries(
        &self,
        entries: &Object,
        source: Arc<Source>,
    ) -> Result<Declared, Diagnostic> {
        let content =
            Literate { module: entries.clone().into(), examples: Vec::new(), duplicates: Vec::new() };
        Ok(self.declare(&Program::link_file(
            File { source, identity: None, content },
            &self.sources,
            &self.imports,
        )?))
    }

    /// Gives `open` every name that `from` defines or imports.
    pub(crate) fn adopt(&self, open: ModuleId, from: ModuleId) -> Replaced {
        let keys = self.module(from).into_iter().flat_map(|module| module.names.0.keys());
        let adopted: Vec<_> =
            keys.filter_map(|name| Some((name.clone(), self.lookup(from, name)?))).collect();
        let mut modules = self.late_names.0.write();
        let names = modules.entry(open).or_default();
        Replaced(
            adopted.into_iter().map(|(name, binding)| (name.clone(), names.insert(name, binding))).collect(),
        )
    }

    /// Undoes an [`adopt`](Self::adopt).
    pub(crate) fn restore(&self, open: ModuleId, replaced: Replaced) {
        let mut modules = self.late_names.0.write();
        let names = modules.entry(open).or_default();
        for (name, binding) in replaced.0 {
            match binding {
                Some(binding) => names.insert(name, binding),
                None => names.remove(&name),
            };
        }
    }
}
