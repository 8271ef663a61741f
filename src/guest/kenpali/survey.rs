//! One walk over a program, in the order of its JSON, for what the translator must know before it begins.

use hashbrown::{HashMap, HashSet};

use super::natives::traces::FunctionName;
use super::translate::{field, name_of, type_of};
use crate::compile::names::nearest;
use crate::compile::with_stack;
use crate::guest::Warnings;
use crate::value::{Object, Text, Value};

#[derive(Default)]
pub(super) struct Survey {
    /// By the identity of the function's node.
    pub(super) function_names: HashMap<usize, Value>,
    /// Only a `catch` lets a program see a trace of its calls.
    pub(super) has_catch: bool,
    warnings: Warnings,
    /// Each unknown key of a kind of node gets one warning.
    warned: HashSet<(String, Text)>,
}

/// The function that a node is written in.
struct Enclosing {
    name: Value,
    anonymous_functions: usize,
}

/// The keys that a node may have besides `type`.
fn keys_of(kind: &str) -> Option<&'static [&'static str]> {
    Some(match kind {
        "literal" | "spread" => &["value"],
        "name" => &["name", "from"],
        "block" => &["defs", "result"],
        "array" => &["elements"],
        "object" | "objectPattern" => &["entries"],
        "function" => &["posParams", "namedParams", "body"],
        "call" => &["callee", "posArgs", "namedArgs"],
        "index" => &["collection", "index"],
        "catch" => &["expression"],
        "ignore" => &[],
        "arrayPattern" => &["names"],
        "optional" => &["name", "defaultValue"],
        "rest" => &["name"],
        _ => return None,
    })
}

/// The one of `keys` that `unknown` may have been meant for.
fn near_key(unknown: &str, keys: &[&'static str]) -> Option<&'static str> {
    let in_lower_case = unknown.to_ascii_lowercase().replace(['_', '-'], "");
    let shortened =
        [("arguments", "args"), ("parameters", "params"), ("positional", "pos"), ("definitions", "defs")]
            .into_iter()
            .fold(in_lower_case, |key, (long, short)| key.replace(long, short));
    let has_it = |key: &&str| shortened.len() > 2 && key.to_ascii_lowercase().contains(&shortened);
    nearest(unknown, keys.iter().copied()).or_else(|| keys.iter().copied().find(has_it))
}

impl Survey {
    pub(super) fn of(program: &Value, warnings: &mut Warnings) -> Survey {
        let mut survey = Survey { warnings: std::mem::take(warnings), ..Survey::default() };
        let name = FunctionName::value(None, "$main".into());
        survey.visit(program, None, &mut Enclosing { name, anonymous_functions: 0 });
        std::mem::swap(warnings, &mut survey.warnings);
        survey
    }

    /// `defined_as` is the name of the definition whose value this is.
    fn visit(&mut self, value: &Value, defined_as: Option<Text>, enclosing: &mut Enclosing) {
        with_stack(|| {
            let Some((node, keys)) = value.as_object().zip(keys_of(type_of(value))) else {
                let parts = value.as_array().into_iter().flat_map(|array| array.iter());
                return parts.for_each(|part| self.visit(part, None, enclosing));
            };
            self.check_keys(node, type_of(value), keys);
            self.has_catch |= type_of(value) == "catch";
            let mut inner = (type_of(value) == "function").then(|| self.name(node, defined_as, enclosing));
            let enclosing = inner.as_mut().unwrap_or(enclosing);
            for (key, part) in keys.iter().filter_map(|key| Some((*key, field(value, key)?))) {
                match part.as_array().filter(|_| key == "defs") {
                    Some(definitions) => {
                        definitions.iter().for_each(|pair| self.visit_definition(pair, enclosing))
                    }
                    None => self.visit(part, None, enclosing),
                }
            }
        });
    }

    fn visit_definition(&mut self, pair: &Value, enclosing: &mut Enclosing) {
        let mut name = None;
        for part in pair.as_array().into_iter().flat_map(|pair| pair.iter()) {
            self.visit(part, std::mem::replace(&mut name, name_of(part)), enclosing);
        }
    }

    fn name(&mut self, function: &Object, defined_as: Option<Text>, enclosing: &mut Enclosing) -> Enclosing {
        let own = defined_as.unwrap_or_else(|| {
            enclosing.anonymous_functions += 1;
            format!("$anon{}", enclosing.anonymous_functions).into()
        });
        let name = FunctionName::value(Some(enclosing.name.clone()), own);
        self.function_names.insert(function.identity(), name.clone());
        Enclosing { name, anonymous_functions: 0 }
    }

    fn check_keys(&mut self, node: &Object, kind: &str, keys: &[&'static str]) {
        for (key, _) in node.iter().filter(|(key, _)| key.as_str() != "type" && !keys.contains(&key.as_str()))
        {
            if !self.warned.insert((kind.to_owned(), key.clone())) {
                continue;
            }
            self.warnings.add(|| {
                let absent: Vec<_> = keys.iter().copied().filter(|key| node.get_str(key).is_none()).collect();
                let advice = match near_key(key.as_str(), &absent) {
                    Some(near) => format!("did you mean `{near}`?"),
                    None => format!("it has only `{}`", [&["type"], keys].concat().join("`, `")),
                };
                (
                    key.place(),
                    format!("the key `{key}` means nothing in a `{kind}` node, and is ignored; {advice}"),
                )
            });
        }
    }
}
