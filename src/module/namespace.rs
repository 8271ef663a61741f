//! The top-level names of one module: its definitions and its imports, and which of them it exports.
//!
//! A name is imported, exported and shadowed as a whole, with its value, its macro and its check.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::bad_module;
use super::outline::{Import, Selection};
use crate::compile::names::nearest;
use crate::library;
use crate::syntax::Diagnostic;
use crate::value::{Place, Text};

/// What comes before a name in each context.
const CONTEXTS: [&str; 3] = ["", "macro.", "check."];

/// The exports that an error lists when none is near the name that was asked for.
const LISTED_EXPORTS: usize = 20;

#[derive(Clone, PartialEq)]
pub(super) enum Target {
    /// A position among the definitions of a program.
    Definition(usize),
    Library(String),
}

/// What a name means in each of the [`CONTEXTS`].
type Meanings = [Option<Target>; 3];

pub(super) type Exports = BTreeMap<String, Meanings>;

/// Macros are named `macro.name`, and checks `check.name`.
#[derive(Default)]
pub(super) struct Namespace(pub(super) HashMap<String, Target>);

/// A namespace that is being put together.
#[derive(Default)]
pub(super) struct Names {
    own: HashMap<String, (Meanings, Place)>,
    imported: HashMap<String, (Meanings, Text)>,
}

impl Names {
    pub(super) fn define(&mut self, key: &Text, target: Target) {
        let (context, name) = split_context(key.as_str());
        self.own.entry_ref(name).or_insert((Meanings::default(), key.place())).0[context] = Some(target);
    }

    /// The module's definitions come first.
    pub(super) fn import(&mut self, import: &Import, exports: &Exports) -> Result<(), Diagnostic> {
        let from = &import.from.written;
        match &import.selection {
            Selection::All => exports.iter().try_for_each(|(name, meanings)| self.add(name, meanings, from)),
            Selection::Prefixed(prefix) => exports
                .iter()
                .try_for_each(|(name, meanings)| self.add(&format!("{prefix}.{name}"), meanings, from)),
            Selection::Named(names) => names.iter().try_for_each(|name| {
                let meanings = exports.get(name.as_str()).ok_or_else(|| not_exported(name, from, exports))?;
                if let Some(place) = self.shadow(name.as_str()) {
                    return Err(bad_module(format!("`{name}` is both imported and defined"), name.place())
                        .related(place, "the definition")
                        .hint("take it out of the import, or rename the definition"));
                }
                self.add(name.as_str(), meanings, &from.annotated(name.place(), None))
            }),
        }
    }

    /// Where the module has its own value or macro of this name. A check alone may be for an import.
    fn shadow(&self, name: &str) -> Option<Place> {
        let ([value, expansion, _], place) = self.own.get(name)?;
        (value.is_some() || expansion.is_some()).then_some(*place)
    }

    fn add(&mut self, name: &str, meanings: &Meanings, from: &Text) -> Result<(), Diagnostic> {
        if self.shadow(name).is_some() {
            return Ok(());
        }
        let (known, other) =
            self.imported.entry_ref(name).or_insert_with(|| (meanings.clone(), from.clone()));
        if known == meanings {
            return Ok(());
        }
        Err(bad_module(format!("`{name}` is imported from both `{other}` and `{from}`"), from.place())
            .related(other.place(), "the other import")
            .hint(format!("import only the names that you need, or use a prefix: {{m: \"{from}\"}}")))
    }

    /// Without the library.
    fn meanings(&self, name: &str) -> Meanings {
        let own = self.own.get(name).map(|(meanings, _)| meanings);
        let imported = self.imported.get(name).map(|(meanings, _)| meanings);
        std::array::from_fn(|context| own.into_iter().chain(imported).find_map(|all| all[context].clone()))
    }

    fn spellings(&self) -> impl Iterator<Item = &str> {
        self.own.keys().chain(self.imported.keys()).map(String::as_str)
    }

    /// `listed` has public and local names. Without it, every definition is exported.
    pub(super) fn exports(&self, listed: Option<&[(Text, Text)]>) -> Result<Exports, Diagnostic> {
        let Some(listed) = listed else {
            return Ok(self.own.keys().map(|name| (name.clone(), self.meanings(name))).collect());
        };
        let export = |(public, local): &(Text, Text)| {
            let candidates = [self.meanings(local.as_str()), library_meanings(local.as_str())];
            let found = candidates.into_iter().find(|meanings| meanings.iter().any(Option::is_some));
            found.map(|meanings| (public.to_string(), meanings)).ok_or_else(|| {
                let mut known: Vec<_> = self.spellings().collect();
                known.sort_unstable();
                bad_module(format!("`{local}` is exported but not defined"), local.place()).hint(
                    suggestion(local, known)
                        .unwrap_or_else(|| "define it, or take it out of `$export`".into()),
                )
            })
        };
        listed.iter().map(export).collect()
    }

    pub(super) fn finish(self) -> Namespace {
        let targets = self.spellings().flat_map(|name| {
            let meanings = CONTEXTS.into_iter().zip(self.meanings(name));
            meanings.filter_map(move |(context, target)| Some((format!("{context}{name}"), target?)))
        });
        Namespace(targets.collect())
    }
}

/// A position in [`CONTEXTS`], and the rest of the key.
fn split_context(key: &str) -> (usize, &str) {
    (1..CONTEXTS.len()).find_map(|at| Some((at, key.strip_prefix(CONTEXTS[at])?))).unwrap_or((0, key))
}

fn library_meanings(name: &str) -> Meanings {
    CONTEXTS.map(|context| {
        let key = format!("{context}{name}");
        (!library::is_private(&key) && library::find(&key).is_some()).then_some(Target::Library(key))
    })
}

/// The exports of the built-in module that `name` is meant as. None if it is a path.
pub(super) fn built_in(name: &Text) -> Option<Result<Exports, Diagnostic>> {
    let short = name.as_str().strip_prefix("jaspr.")?;
    if short.contains(['/', '\\', '.']) || matches!(short, "jaspr" | "json" | "md") {
        return None;
    }
    let names = library::names();
    let members = names.iter().map(|key| split_context(key).1).filter(|full| full.starts_with("jaspr."));
    let members = members.filter_map(|full| Some((full, full.rsplit_once('.')?)));
    let own = members.clone().filter(|(_, (module, _))| *module == name.as_str());
    let exports: Exports =
        own.map(|(full, (_, member))| (member.to_owned(), library_meanings(full))).collect();
    if !exports.is_empty() {
        return Some(Ok(exports));
    }
    let mut modules: Vec<_> = members.map(|(_, (module, _))| module).collect();
    modules.sort_unstable();
    modules.dedup();
    let all = format!("the built-in modules are {}", modules.join(", "));
    let error = bad_module(format!("there is no built-in module `{name}`"), name.place());
    Some(Err(error.hint(suggestion(name, modules).unwrap_or(all))))
}

fn suggestion<'a>(name: &Text, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    nearest(name.as_str(), known).map(|near| format!("did you mean `{near}`?"))
}

fn not_exported(name: &Text, from: &Text, exports: &Exports) -> Diagnostic {
    let known = exports.keys().map(String::as_str);
    let listing = || match exports.len() {
        0 => "it exports nothing".to_owned(),
        count => {
            let listed: Vec<_> = known.clone().take(LISTED_EXPORTS).collect();
            format!("it exports {}{}", listed.join(", "), if count > LISTED_EXPORTS { ", …" } else { "" })
        }
    };
    bad_module(format!("`{from}` does not export `{name}`"), name.place())
        .hint(suggestion(name, known.clone()).unwrap_or_else(listing))
}
