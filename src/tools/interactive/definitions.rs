//! The definitions made so far, and which of them a new one puts out of date.
//!
//! Compiled code keeps the meaning that a name had when it was compiled. So a function that mentions a name
//! is compiled again when that name is defined, and then so are the functions that mention it in turn.
//! Only a definition that is written as a function is: evaluating any other again could repeat an effect.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::{HashMap, HashSet};

use crate::compile::Evaluation;
use crate::value::{Object, Text, Value};
use crate::vm::{Routine, Step, World};

/// One definition, kept for as long as it is its name's latest.
pub(super) struct Remembered {
    name: Text,
    form: Value,
    is_function: Arc<AtomicBool>,
}

impl Remembered {
    /// Also gives the routine to run in place of `evaluation`, which finds out whether `form` is a function.
    pub(super) fn new(name: Text, form: Value, evaluation: Evaluation) -> (Remembered, Box<dyn Routine>) {
        let is_function = Arc::<AtomicBool>::default();
        (
            Remembered { name, form, is_function: is_function.clone() },
            Box::new(Watched { evaluation, is_function }),
        )
    }
}

struct Watched {
    evaluation: Evaluation,
    is_function: Arc<AtomicBool>,
}

impl Routine for Watched {
    fn resume(&mut self, answer: Value, world: &World) -> Step {
        let step = self.evaluation.resume(answer, world);
        self.is_function.store(!self.evaluation.has_run_code(), Relaxed);
        step
    }
}

#[derive(Default)]
pub(super) struct Functions {
    by_name: HashMap<String, Remembered>,
    /// For each string, the functions that have had it in their source. Macros are mentioned without `macro.`.
    mentioned_by: HashMap<String, HashSet<String>>,
}

impl Functions {
    pub(super) fn forget(&mut self, name: &str) {
        self.by_name.remove(name);
    }

    /// Keeps a definition that has been evaluated, if it is a function.
    pub(super) fn remember(&mut self, definition: Remembered) {
        if !definition.is_function.load(Relaxed) {
            return;
        }
        let name = definition.name.to_string();
        let mut unvisited = vec![&definition.form];
        while let Some(form) = unvisited.pop() {
            // Within a function its own name means itself, whatever is defined later.
            if let Some(string) = form.as_str().filter(|string| *string != name) {
                self.mentioned_by.entry_ref(string).or_default().insert(name.clone());
            }
            unvisited.extend(form.as_array().into_iter().flat_map(|array| array.iter()));
            unvisited
                .extend(form.as_object().into_iter().flat_map(|object| object.iter().map(|(_, part)| part)));
        }
        self.by_name.insert(name, definition);
    }

    /// The functions that depend on `changed`, directly or through each other, as the entries of a module.
    pub(super) fn depending_on<'a>(&'a self, changed: impl Iterator<Item = &'a str>) -> Object {
        let mut stale = Object::new();
        let mut unvisited: Vec<_> = changed.collect();
        while let Some(name) = unvisited.pop() {
            let users =
                self.mentioned_by.get(name.strip_prefix("macro.").unwrap_or(name)).into_iter().flatten();
            for function in users.filter_map(|user| self.by_name.get(user)) {
                if stale.get(&function.name).is_none() {
                    stale.insert(function.name.clone(), function.form.clone());
                    unvisited.push(function.name.as_str());
                }
            }
        }
        stale
    }
}
