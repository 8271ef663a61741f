//! What compiling one definition looked up, from which a reload tells whether a change concerns it.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;

use crate::value::ModuleId;

/// The names that are remembered for one module. Only an `eval` of endlessly many could pass it.
const MAX_NAMES: usize = 1 << 16;

/// It grows for as long as the definition's code evaluates forms or expands local macros.
#[derive(Clone, Default)]
pub(crate) struct Usage(Arc<Mutex<Facts>>);

#[derive(Clone, Default)]
struct Facts {
    /// Also those that were not found, or were the library's: a new definition changes what they mean.
    names: HashMap<ModuleId, HashSet<String>>,
    is_function: bool,
}

impl Usage {
    pub(super) fn note(&self, module: ModuleId, name: &str) {
        if module != ModuleId::LIBRARY {
            let mut facts = self.0.lock();
            let names = facts.names.entry(module).or_default();
            if names.len() < MAX_NAMES {
                names.get_or_insert_with(name, str::to_owned);
            }
        }
    }

    pub(super) fn note_function(&self) {
        self.0.lock().is_function = true;
    }

    /// Whether the definition only makes a function, so that to evaluate it again repeats no effect.
    pub(crate) fn is_function(&self) -> bool {
        self.0.lock().is_function
    }

    pub(crate) fn names(&self) -> Vec<(ModuleId, String)> {
        let facts = self.0.lock();
        let names = facts.names.iter();
        names.flat_map(|(module, names)| names.iter().map(|name| (*module, name.clone()))).collect()
    }

    /// For compiling the same text again.
    pub(crate) fn renewed(&self) -> Usage {
        Usage(Arc::new(Mutex::new(Facts { names: self.0.lock().names.clone(), is_function: false })))
    }
}
