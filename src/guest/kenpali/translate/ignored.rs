//! Arguments that a core function has no parameter for. The language ignores them, which hides slips.

use super::{Translator, literal_text, local_name, type_of};
use crate::compile::names::nearest;
use crate::guest::kenpali::library::signature;
use crate::guest::kenpali::signature::Takes;
use crate::value::{Text, Value};

impl Translator<'_> {
    pub(super) fn note_ignored_arguments(
        &mut self,
        callee: &Value,
        positional: &[Value],
        named: &[[Value; 2]],
    ) {
        let name = local_name(callee).filter(|name| self.is_unshadowed(name));
        let Some((signature, name)) = name.and_then(|name| Some((signature(name.as_str())?, name))) else {
            return;
        };
        let taking = |takes| signature.0.iter().filter(move |parameter| parameter.takes == takes);
        let keys: Vec<_> = named.iter().filter_map(|[key, _]| Some((literal_text(key)?, key))).collect();
        let unfilled: Vec<_> = taking(Takes::Named)
            .filter(|parameter| keys.iter().all(|(key, _)| *key != parameter.name))
            .map(|parameter| parameter.name.as_str())
            .collect();
        let advice = |meant: Option<&str>| match meant {
            Some(meant) => format!("did you mean `{meant}:`, as in `{}`?", signature.written(name.as_str())),
            None => format!("it is `{}`", signature.written(name.as_str())),
        };
        let mut doubts = std::mem::take(self.doubts);

        let most = taking(Takes::Positional).count();
        let surplus = positional.iter().filter(|node| type_of(node) != "spread").nth(most);
        if let Some(surplus) = surplus.filter(|_| taking(Takes::OtherPositionals).next().is_none()) {
            // With every parameter filled, the argument cannot have been meant for one, and a run is to be silent.
            let list = if unfilled.is_empty() { &mut doubts.remarks } else { &mut doubts.warnings };
            list.add(|| {
                let (plural, advice) = (if most == 1 { "" } else { "s" }, advice(unfilled.first().copied()));
                let message =
                    format!("`{name}` takes {most} positional argument{plural}, so this one is ignored");
                (self.place_of(surplus), format!("{message}; {advice}"))
            });
        }

        let is_taken = |key: &Text| {
            taking(Takes::AllNamed).next().is_some()
                || taking(Takes::Named).any(|parameter| parameter.name == *key)
        };
        for (key, node) in &keys {
            if is_taken(key) {
                continue;
            }
            doubts.warnings.add(|| {
                let only = unfilled.first().copied().filter(|_| unfilled.len() == 1);
                let advice = match taking(Takes::Positional).any(|parameter| parameter.name == *key) {
                    true => format!("give it by position, as in `{}`", signature.written(name.as_str())),
                    false => advice(nearest(key.as_str(), unfilled.iter().copied()).or(only)),
                };
                let key = key.as_str().escape_debug().to_string();
                (
                    self.place_of(node),
                    format!("`{name}` has no parameter `{key:.60}:`, so it is ignored; {advice}"),
                )
            });
        }
        *self.doubts = doubts;
    }
}
