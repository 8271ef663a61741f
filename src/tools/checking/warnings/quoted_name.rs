//! `QuotedName`: a string in quotation marks that is a name, because it is not directly inside parentheses.
//!
//! One that is not bound is an error already. One that is bound in quotation marks too, or that stands in code which
//! is written as JSON, is meant as a name.

use super::Facts;
use super::code::{Meaning, NodeId, Shape, Variable};
use super::draft::{Correction, Draft};
use crate::syntax::Edit;
use crate::value::{Place, Text};

/// The functions of the library for which it is usual to be given nothing but functions.
const TAKE_FUNCTIONS: [&str; 8] =
    ["comp", "partial", "curry", "uncurry", "const", "id", "function?", "type-of"];

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let code = facts.code;
    let mut drafts = Vec::new();
    for node in code.ids().filter(|node| !code[*node].is_in_json) {
        let bound = code[node].clauses().iter().flat_map(|clause| &clause.variables);
        if code[node].head().is_none_or(|head| !matches!(head.as_str(), "fn-" | "fn*")) {
            drafts.extend(bound.filter_map(|variable| in_pattern(facts, &code[*variable])));
        }
        drafts.extend(as_value(facts, node).or_else(|| as_array(facts, node)));
    }
    drafts
}

fn is_quoted(facts: &Facts, place: Place) -> bool {
    facts.texts.is_in_quotation_marks(place) && facts.texts.spans(place).is_some_and(|spans| !spans.is_json)
}

/// Whether a pattern binds `variable` where it seems to match a string.
pub(super) fn is_meant_as_string(facts: &Facts, variable: &Variable) -> bool {
    let is_use_quoted = |node: &NodeId| facts.texts.is_in_quotation_marks(facts.code[*node].form.place());
    // In `["get" key] (get key table)` the use is meant for the `get` that the pattern hides.
    is_quoted(facts, variable.name.place())
        && (variable.uses.is_empty() || variable.hides != Meaning::Unbound)
        && !variable.uses.iter().any(is_use_quoted)
}

fn in_pattern(facts: &Facts, variable: &Variable) -> Option<Draft> {
    let name = Some(&variable.name).filter(|_| is_meant_as_string(facts, variable))?;
    let message = format!("\"{name}\" is a name here, so it matches anything");
    let advice = "in square brackets, only a string with ' before it is matched as text";
    string_meant(facts, name, message, advice)
}

impl Facts<'_> {
    /// Makes the name at `place` a string. It shows the form around that.
    pub(super) fn quoting(&self, place: Place) -> Option<Correction> {
        let shown = self.texts.parent(place).or(self.texts.span(place))?;
        Some(Correction::new(shown, vec![self.quote(place)?]))
    }

    /// The edit that quotes the form at `place`, which may be a key that stands for its own value.
    pub(super) fn quote(&self, place: Place) -> Option<Edit> {
        let span = self.texts.span(place)?;
        Some(match self.texts.spans(place)?.is_lone_key(place) {
            true => Edit::insert(span.end, format!(": '{}", self.texts.text(span))),
            false => Edit::insert(place, "'"),
        })
    }
}

/// A key alone, as in `{"id"}`, is as likely to be meant as a name.
fn string_meant(facts: &Facts, name: &Text, message: String, advice: &str) -> Option<Draft> {
    let correction = facts.quoting(name.place())?.sure_if(true);
    let draft = Draft::new(name.place(), message, advice).corrected(Some(correction));
    (!facts.texts.spans(name.place())?.is_lone_key(name.place())).then_some(draft)
}

fn as_value(facts: &Facts, node: NodeId) -> Option<Draft> {
    let code = facts.code;
    let Shape::Name(meaning) = code[node].shape else { return None };
    let name = Text::of(&code[node].form).filter(|name| is_quoted(facts, name.place()))?;
    if let Some(parent) = code[node].parent {
        let is_json_call = code
            .call(parent)
            .is_some_and(|(callee, _)| facts.texts.is_in_quotation_marks(code[callee].form.place()));
        if is_json_call || matches!(code[parent].shape, Shape::Opaque) {
            return None;
        }
    }
    let (what, binding) = match meaning {
        Meaning::Unbound => return None,
        Meaning::Library(_) => ("the library's function", Place::NONE),
        Meaning::Other => ("the value of", Place::NONE),
        Meaning::Variable(variable) => ("the value of", code[variable].name.place()),
    };
    if facts.texts.is_in_quotation_marks(binding) {
        return None;
    }
    let message = format!("\"{name}\" is a name here, so it gives {what} `{name}` and not a string");
    let advice = "outside parentheses, only a string with ' before it is text";
    Some(string_meant(facts, &name, message, advice)?.related(binding, "bound here"))
}

/// `["min", "max"]`, which calls `min`.
fn as_array(facts: &Facts, node: NodeId) -> Option<Draft> {
    let code = facts.code;
    let (callee, arguments) = code.call(node)?;
    let is_function = |part: &NodeId| matches!(code[*part].shape, Shape::Name(Meaning::Library(_)));
    let name = code.library(callee).filter(|_| code[node].children.iter().all(is_function))?;
    let is_usual =
        TAKE_FUNCTIONS.contains(&name) || (arguments.is_empty() && (name.ends_with('!') || name == "never"));
    if is_usual || !code[node].children.iter().all(|part| is_quoted(facts, code[*part].form.place())) {
        return None;
    }
    let span = facts.texts.whole(&code[node].form)?;
    let head = Text::of(&code[callee].form)?;
    let message =
        format!("the strings in these square brackets are names, so this calls the function `{head}`");
    let correction = Correction::new(span, vec![Edit::insert(span.start, "'")]).sure_if(true);
    Some(
        Draft::new(span.start, message, "for an array of strings, put ' before it")
            .corrected(Some(correction)),
    )
}
