//! `QuotedName`: a string in quotation marks that is a name, because it is not directly inside parentheses.
//!
//! One that is not bound is an error already. One that is bound in quotation marks too, or that stands in code which
//! is written as JSON, is meant as a name.

use super::Facts;
use super::code::{Clause, Meaning, NodeId, Shape, Variable};
use super::draft::{Correction, Draft};
use super::reading::{head_of, parts_of};
use crate::syntax::{Edit, Span};
use crate::value::{Place, Text, Value};

/// The functions of the library for which it is usual to be given nothing but functions.
const TAKE_FUNCTIONS: [&str; 7] = ["comp", "partial", "curry", "uncurry", "const", "function?", "type-of"];

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let code = facts.code;
    let mut drafts = Vec::new();
    for node in code.ids().filter(|node| !code[*node].is_in_json) {
        if code[node].head().is_none_or(|head| !matches!(head.as_str(), "fn-" | "fn*")) {
            for clause in code[node].clauses() {
                drafts.extend(in_clause(facts, node, clause));
                drafts.extend(quotes_by_accident(facts, clause));
            }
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

/// One warning covers all the patterns of the clause.
fn in_clause(facts: &Facts, node: NodeId, clause: &Clause) -> Option<Draft> {
    let Facts { code, texts, .. } = facts;
    let variables = clause.variables.iter().map(|variable| &code[*variable]);
    let strings: Vec<_> =
        variables.filter(|it| is_meant_as_string(facts, it) && !is_lone_key(facts, &it.name)).collect();
    let (first, last) = (&strings.first()?.name, &strings.last()?.name);
    let message = match strings.len() {
        1 => format!("\"{first}\" is a name here, so it matches anything"),
        2 => format!("\"{first}\" and \"{last}\" are names here, so they match anything"),
        count => format!("\"{first}\" and {} more strings are names here, so they match anything", count - 1),
    };
    let edits = strings.iter().map(|variable| facts.quote(variable.name.place())).collect::<Option<_>>()?;
    let pattern = |position| texts.element(&code[node].form, clause.position + position);
    let whole = pattern(0).zip(pattern(clause.forms.len() - 1));
    let shown = whole.map(|(first, last)| Span { start: first.start, end: last.end });
    let shown = shown.or_else(|| texts.whole(&clause.forms[0]))?;
    // Any use but a call may be meant for what the pattern binds.
    let is_callee = |name: &NodeId| {
        code[*name].parent.and_then(|parent| code.call(parent)).is_some_and(|(callee, _)| callee == *name)
    };
    let is_sure = strings.iter().flat_map(|variable| &variable.uses).all(is_callee);
    let advice = "in square brackets, only a string with ' before it is matched as text";
    Some(
        Draft::new(first.place(), message, advice)
            .corrected(Some(Correction::new(shown, edits).sure_if(is_sure))),
    )
}

/// The patterns such as `["" "todos"]`, which is how JSON writes `'todos`. A path that is split at `/` begins so.
fn quotes_by_accident(facts: &Facts, clause: &Clause) -> Vec<Draft> {
    let (mut unvisited, mut drafts) = (Vec::from_iter(&clause.forms), Vec::new());
    while let Some(form) = unvisited.pop() {
        if head_of(form) != Some("") {
            unvisited.extend(parts_of(form));
        } else if parts_of(form)
            .next()
            .is_some_and(|head| head.place() > form.place() && is_quoted(facts, head.place()))
            && !facts.texts.is_in_parentheses(form.place())
        {
            let strings = parts_of(form).map(Value::place).filter(|place| is_quoted(facts, *place));
            let edits = strings.map(|place| Edit::insert(place, "'")).collect();
            let message =
                "an array that begins with \"\" is a quote, so this matches its second element alone";
            let draft =
                Draft::new(form.place(), message, "to match an array of two, put ' before each string");
            drafts.push(
                draft.corrected(facts.texts.span(form.place()).map(|span| Correction::new(span, edits))),
            );
        }
    }
    drafts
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
fn is_lone_key(facts: &Facts, name: &Text) -> bool {
    facts.texts.spans(name.place()).is_some_and(|spans| spans.is_lone_key(name.place()))
}

fn as_value(facts: &Facts, node: NodeId) -> Option<Draft> {
    let code = facts.code;
    let Shape::Name(meaning) = code[node].shape else { return None };
    let name = Text::of(&code[node].form)
        .filter(|name| is_quoted(facts, name.place()) && !is_lone_key(facts, name))?;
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
    // A variable may be in quotation marks on purpose, unless it is the value of an entry.
    let is_sure = matches!(meaning, Meaning::Library(_))
        || code[node].parent.is_some_and(|it| matches!(code[it].shape, Shape::Object));
    let correction = facts.quoting(name.place())?.sure_if(is_sure);
    Some(Draft::new(name.place(), message, advice).related(binding, "bound here").corrected(Some(correction)))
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
