//! Reading the text of a version: which definition a name means, and which names a form mentions.

use hashbrown::HashMap;

use super::{Name, Version};
use crate::module::Program;
use crate::module::namespace::Target;
use crate::value::{ModuleId, Value, View};

pub(super) trait Code {
    /// The module and the form of the definition that `name` means in `module`.
    fn definition(&self, module: ModuleId, name: &str) -> Option<(ModuleId, &Value)>;
}

/// A kept value has the form that it was evaluated from.
impl Code for Version {
    fn definition(&self, module: ModuleId, name: &str) -> Option<(ModuleId, &Value)> {
        let Name::Slot(_, key) = self.name(module, name)? else { return None };
        Some((key.0, &self.records.get(key)?.form))
    }
}

/// A program that is about to be the next version.
pub(super) struct NewCode<'a> {
    program: &'a Program,
    ids: &'a [ModuleId],
    positions: HashMap<ModuleId, usize>,
}

impl<'a> NewCode<'a> {
    /// `ids` are those of the program's modules.
    pub(super) fn new(program: &'a Program, ids: &'a [ModuleId]) -> NewCode<'a> {
        NewCode { program, ids, positions: ids.iter().copied().zip(0..).collect() }
    }

    pub(super) fn target(&self, module: ModuleId, name: &str) -> Option<&'a Target> {
        self.program.modules[*self.positions.get(&module)?].0.get(name)
    }

    /// Among the program's definitions.
    pub(super) fn position(&self, module: ModuleId, name: &str) -> Option<usize> {
        if let Target::Definition(position) = self.target(module, name)? { Some(*position) } else { None }
    }
}

impl Code for NewCode<'_> {
    fn definition(&self, module: ModuleId, name: &str) -> Option<(ModuleId, &Value)> {
        let linked = &self.program.definitions[self.position(module, name)?];
        Some((self.ids[linked.module], &linked.form))
    }
}

/// The name that a call begins with. That of a quotation is empty.
pub(super) fn head(form: &Value) -> Option<&str> {
    form.as_array()?.iter().next()?.as_str()
}

/// `form` and the forms in it, in the order written, without the insides of calls whose heads are `skipped`.
pub(super) fn parts<'a>(form: &'a Value, skipped: &'a [&str]) -> impl Iterator<Item = &'a Value> {
    let mut unvisited = vec![form];
    std::iter::from_fn(move || {
        let (form, before) = (unvisited.pop()?, unvisited.len());
        match form.view() {
            _ if head(form).is_some_and(|head| skipped.contains(&head)) => {}
            View::Array(array) => unvisited.extend(array.iter()),
            View::Object(object) => unvisited.extend(object.iter().map(|(_, value)| value)),
            _ => {}
        }
        unvisited[before..].reverse();
        Some(form)
    })
}
