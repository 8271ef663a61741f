//! Which of the values that a kept value was made from have changed since.
//!
//! A function looks its names up whenever it runs, so only the names outside any function count.

use std::hash::{DefaultHasher, Hash, Hasher};

use hashbrown::HashSet;

use super::code::parts;
use super::plan::is_same_form;
use super::{Key, Name, Version};
use crate::value::{ModuleId, Value, to_json};
use crate::vm::Content;

/// Quotations and functions.
const NOT_EVALUATED: &[&str] = &["", "fn", "fn-", "fn*"];

/// A value as it was when a kept value was made from it.
#[derive(Clone)]
pub(super) struct Input {
    /// The name that it was used by.
    key: Key,
    former: Former,
}

/// Data is compared by value. Anything else is compared by its text, since no two closures are equal.
#[derive(Clone)]
enum Former {
    Data { fingerprint: u64 },
    Text(Value),
}

/// An input that may be different once the new definitions have their values.
pub(super) struct Outdated {
    input: Input,
    form: Value,
    content: Content,
}

impl Outdated {
    pub(super) fn name_if_different(&self) -> Option<&str> {
        let is_same = match &self.input.former {
            Former::Data { fingerprint: old } => self.content.value().and_then(fingerprint) == Some(*old),
            Former::Text(old) => is_same_form(old, &self.form, true),
        };
        (!is_same).then_some(&self.input.key.1)
    }
}

fn fingerprint(value: &Value) -> Option<u64> {
    let mut hasher = DefaultHasher::new();
    to_json(value).ok()?.hash(&mut hasher);
    Some(hasher.finish())
}

/// Adds to `known` the inputs of `form` that this reload evaluates again, and gives all that may be out of date.
/// `next` gives the new form and content of a name, and whether it is to be evaluated.
pub(super) fn outdated_inputs<'a>(
    module: ModuleId,
    form: &Value,
    known: &mut Vec<Input>,
    running: &Version,
    next: &impl Fn(ModuleId, &str) -> Option<(&'a Value, &'a Content, bool)>,
) -> Vec<Outdated> {
    let (mut unvisited, mut seen) = (vec![(module, form)], HashSet::new());
    while let Some((module, form)) = unvisited.pop() {
        for name in parts(form, NOT_EVALUATED).filter_map(Value::as_str) {
            let (Some(Name::Slot(slot, home)), Some((_, _, true))) =
                (running.name(module, name), next(module, name))
            else {
                continue;
            };
            let (content, key) = (slot.content(), (module, name.to_owned()));
            let value = content.value().filter(|value| !value.is_function());
            let (Some(value), Some(record), true) = (value, running.records.get(home), seen.insert(home))
            else {
                continue;
            };
            let former = match fingerprint(value) {
                Some(fingerprint) => Former::Data { fingerprint },
                None => {
                    unvisited.push((home.0, &record.form));
                    Former::Text(record.form.clone())
                }
            };
            if known.iter().all(|input| input.key != key) {
                known.push(Input { key, former });
            }
        }
    }
    let compare = |input: &Input| {
        let (form, content, _) = next(input.key.0, &input.key.1)?;
        Some(Outdated { input: input.clone(), form: form.clone(), content: content.clone() })
    };
    known.iter().filter_map(compare).collect()
}
