//! From a file's form to a module: which keys are definitions, and what there is to run.

use hashbrown::HashMap;

use super::{Global, Module, Modules};
use crate::compile::names::{bad_name, check_name, nearest};
use crate::runtime::Promise;
use crate::syntax::Diagnostic;
use crate::value::{ErrorKind, ModuleId, Object, Place, Text, Value};
use crate::vm::Binding;

/// Keys that describe a module and have no effect on running it.
const DESCRIPTIVE_KEYS: [&str; 6] = ["$module", "$version", "$author", "$doc", "$schema", "$export"];

/// A module whose names are known and whose definitions have not begun.
pub(crate) struct Declared {
    pub(crate) id: ModuleId,
    pub(crate) definitions: Vec<Definition>,
    pub(crate) main: Option<(Value, Place)>,
}

pub(crate) struct Definition {
    pub(crate) name: Text,
    pub(crate) form: Value,
    pub(crate) value: Promise,
}

impl Modules {
    /// A module with no definitions, whose main expression is `form`.
    pub(crate) fn declare_script(&self, form: Value, place: Place) -> Declared {
        let id = self.add_module(Module { names: HashMap::new() });
        Declared { id, definitions: Vec::new(), main: Some((form, place)) }
    }

    pub(crate) fn declare(&self, entries: &Object) -> Result<Declared, Diagnostic> {
        let (mut names, mut definitions, mut main) = (HashMap::new(), Vec::new(), None);
        for (key, form) in entries.iter() {
            self.sources.name_definition(key.place(), key.as_str());
            if key.as_str() == "$main" {
                main = Some((form.clone(), key.place()));
            } else if let Some(name) = defined_name(key).map_err(|diagnostic| diagnostic.at(key.place()))? {
                let value = Promise::pending();
                names.insert(
                    name.to_string(),
                    Binding::Global(self.add_global(Global::Defined(value.clone()))),
                );
                definitions.push(Definition { name, form: form.clone(), value });
            }
        }
        Ok(Declared { id: self.add_module(Module { names }), definitions, main })
    }
}

/// The name that `key` binds, if running the module evaluates it.
fn defined_name(key: &Text) -> Result<Option<Text>, Diagnostic> {
    let refusal = |reason: &str| Diagnostic::of_thrown(&bad_name(key, reason).into());
    if DESCRIPTIVE_KEYS.contains(&key.as_str()) {
        return Ok(None);
    } else if key.as_str().starts_with('$') {
        let error = Diagnostic::new(
            ErrorKind::BadName.name(),
            format!("`{key}` is not a key that a module can have"),
        );
        return Err(match nearest(key.as_str(), DESCRIPTIVE_KEYS.into_iter().chain(["$main"])) {
            Some(near) => error.hint(format!("did you mean `{near}`?")),
            None => error.hint("names that begin with `$` are reserved"),
        });
    }
    let (context, name) = key
        .as_str()
        .split_once('.')
        .filter(|(context, _)| !context.is_empty())
        .unwrap_or(("value", key.as_str()));
    match context {
        "doc" | "test" => Ok(None),
        "value" | "macro" | "check" => {
            check_name(name).map_err(refusal)?;
            Ok(Some(if context == "value" {
                Text::from(name).annotated(key.place(), None)
            } else {
                key.clone()
            }))
        }
        _ => Err(refusal(&format!("`{context}` is not a context"))
            .hint("the contexts are `macro`, `check`, `doc` and `test`")),
    }
}
