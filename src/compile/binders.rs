//! The locals around the form that is being expanded.
//!
//! Expansion comes before names are resolved, and needs them only to let a new macro of the library yield to
//! a local. So they are read off the open forms when that question is asked, each form once.

use hashbrown::HashMap;

use super::analyze::unquoted;
use super::names::bound_name;
use super::pattern::{parse, parse_parameters};
use crate::value::{Text, Value};

#[derive(Default)]
pub(super) struct Binders {
    /// What each open form binds in its current part, the outermost first. Inner ones may be missing.
    levels: Vec<Vec<Text>>,
    /// The same names with their marks, the innermost last.
    by_spelling: HashMap<Text, Vec<Text>>,
}

impl Binders {
    pub(super) fn depth(&self) -> usize {
        self.levels.len()
    }

    pub(super) fn enter(&mut self, names: Vec<Text>) {
        names.iter().for_each(|name| self.by_spelling.entry(name.clone()).or_default().push(name.clone()));
        self.levels.push(names);
    }

    /// Keeps only the outermost `depth` forms.
    pub(super) fn truncate(&mut self, depth: usize) {
        for name in self.levels.drain(depth.min(self.levels.len())..).flatten() {
            self.by_spelling.get_mut(&name).and_then(Vec::pop);
        }
    }

    /// The innermost first.
    pub(super) fn spelled_like(&self, name: &Text) -> impl Iterator<Item = &Text> + Clone {
        self.by_spelling.get(name).into_iter().flatten().rev()
    }
}

/// The names that a primitive binds in the part after `earlier`, which are its head and expanded parts. `inner` is
/// that part, if it is open. A wrong form binds nothing, and analysis reports it.
pub(super) fn bound_after(earlier: &[Value], inner: Option<&Value>) -> Option<Vec<Text>> {
    let position = earlier.len();
    let pattern = || unquoted(earlier.last()?).ok();
    let parsed = match earlier.first()?.as_str()? {
        "$closure" | "$let" => {
            let bindings = earlier.get(1).or(inner)?.as_object()?;
            return bindings.iter().map(|(key, _)| bound_name(key).ok()).collect();
        }
        "$case" if position >= 3 && position % 2 == 1 => parse(&pattern()?),
        "$select" | "$race" if position.is_multiple_of(3) => parse(&pattern()?),
        "$clauses" if position.is_multiple_of(2) => parse_parameters(&pattern()?.as_array()?.to_vec()),
        _ => return None,
    };
    Some(parsed.ok()?.names)
}
