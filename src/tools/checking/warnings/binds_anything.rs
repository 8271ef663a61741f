//! `BindsAnything`: a name in a pattern that was meant as a value, and a clause that an earlier one hides.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::FixedState;
use hashbrown::{HashMap, HashSet};

use super::Facts;
use super::code::{Clause, Matching, Meaning, NodeId, Shape, Variable, VariableId};
use super::draft::{Correction, Draft};
use super::quoted_name::is_meant_as_string;
use crate::compile::pattern::Pattern;
use crate::compile::with_stack;
use crate::syntax::{Edit, Span};
use crate::tools::checking::callee::matches;
use crate::value::{Text, Value, preview};

/// A clause is compared with those that are just like it, with this many before it, and with as many that have no
/// literal. Comparing every pair would take quadratic time.
const COMPARED: usize = 64;

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let mut drafts = Vec::new();
    for node in facts.code.ids() {
        // A clause with a name that was meant as a value hides others only for that reason.
        let (mut sound, clauses) = (Vec::new(), facts.code[node].clauses());
        for (position, clause) in clauses.iter().enumerate() {
            let is_last = position + 1 == clauses.len() || matches!(facts.code[node].shape, Shape::Select(_));
            let constants = constants_in(facts, node, clause, is_last);
            let mut variables = clause.variables.iter().map(|variable| &facts.code[*variable]);
            if constants.is_empty() && !variables.any(|variable| is_meant_as_string(facts, variable)) {
                sound.push(clause);
            }
            drafts
                .extend(constants.into_iter().map(|(variable, is_sure)| constant(facts, variable, is_sure)));
        }
        if !matches!(facts.code[node].shape, Shape::Select(_)) {
            let hidden = hidden_clauses(&sound).into_iter();
            drafts.extend(hidden.filter_map(|(earlier, later)| hiding(facts, node, earlier, later)));
        }
    }
    drafts
}

fn is_capitalized(variable: &Variable) -> bool {
    variable.name.as_str().starts_with(char::is_uppercase)
}

/// Whether it has the name of a parameter or a local value, with more than the one letter that is often used again.
fn hides_local(facts: &Facts, variable: &Variable) -> bool {
    let name = variable.name.as_str();
    matches!(variable.hides, Meaning::Variable(outer) if facts.code[outer].binder.is_some())
        && name.chars().nth(1).is_some()
        && !name.starts_with('_')
}

/// The names in `clause` that look like constants and are never used, each with whether that is beyond doubt.
fn constants_in<'a>(
    facts: &Facts<'a>,
    node: NodeId,
    clause: &Clause,
    is_last: bool,
) -> Vec<(&'a Variable, bool)> {
    let code = facts.code;
    let variables = clause.variables.iter().map(|variable| &code[*variable]).enumerate();
    // Then this writer has variables with capitals.
    let binds_capitals =
        variables.clone().any(|(_, variable)| is_capitalized(variable) && !variable.uses.is_empty());
    let looks_constant = |variable: &Variable| {
        let name = variable.name.as_str();
        (is_capitalized(variable) && !binds_capitals) || name.starts_with('/')
    };
    let is_suspect =
        |variable: &Variable| looks_constant(variable) || (!is_last && hides_local(facts, variable));
    let suspects: Vec<_> =
        variables.filter(|(_, variable)| variable.uses.is_empty() && is_suspect(variable)).collect();
    let chooses = match &code[node].shape {
        Shape::Function(clauses) => clauses.len() > 1,
        Shape::Case(_, matching) => *matching == Matching::Case,
        _ => true,
    };
    let mut keys = HashMap::new();
    if !suspects.is_empty() {
        note_keys(&clause.pattern, &mut keys);
    }
    let is_constant = |(position, variable): &(usize, &Variable)| {
        keys.get(position).map_or(chooses && looks_constant(variable), |key| **key != variable.name)
            && !facts.texts.is_in_quotation_marks(variable.name.place())
    };
    let wholes: HashSet<_> = clause.forms.iter().filter(|_| !suspects.is_empty()).map(Value::place).collect();
    let judge = |(position, variable): (usize, &'a Variable)| {
        let name = variable.name.as_str();
        // The last clause may be meant to take all the rest, and a program may depend on that.
        let is_tag = !wholes.contains(&variable.name.place())
            && (!name.contains(char::is_lowercase)
                || keys.get(&position).is_some_and(|key| key.as_str() == "err"));
        // One letter may as well be a variable that is not needed.
        (variable, (!is_last || is_tag) && name.chars().nth(1).is_some())
    };
    suspects.iter().copied().filter(is_constant).map(judge).collect()
}

/// Notes the key that each name is directly under.
fn note_keys<'a>(pattern: &'a Pattern, keys: &mut HashMap<usize, &'a Text>) {
    with_stack(|| match pattern {
        Pattern::Array { elements, .. } => elements.iter().for_each(|element| note_keys(element, keys)),
        Pattern::Object(entries) => entries.iter().for_each(|(key, part)| match part {
            Pattern::Name(position) => drop(keys.insert(*position, key)),
            _ => note_keys(part, keys),
        }),
        _ => {}
    })
}

fn constant(facts: &Facts, variable: &Variable, is_sure: bool) -> Draft {
    let name = &variable.name;
    let message = format!("`{name}` is a name, so this pattern matches anything there");
    if variable.hides == Meaning::Unbound {
        return meant_as_literal(facts, variable, message, is_sure);
    }
    compared_with_variable(facts, variable, message)
}

fn meant_as_literal(facts: &Facts, variable: &Variable, message: String, is_sure: bool) -> Draft {
    let place = variable.name.place();
    let literal = match variable.name.as_str().to_lowercase().as_str() {
        "true" => "true",
        "false" => "false",
        "null" | "none" | "nil" | "undefined" => "null",
        _ => {
            let correction = facts.quoting(place).map(|correction| correction.sure_if(is_sure));
            return Draft::new(place, message, "to match that string alone, quote it").corrected(correction);
        }
    };
    let spans = facts.texts.parent(place).zip(facts.texts.span(place));
    let correction = spans.map(|(shown, name)| Correction::new(shown, vec![Edit::replace(name, literal)]));
    let note = format!("to match the string, write '{}", variable.name);
    Draft::new(place, message, format!("the value is written {literal}"))
        .note(Some(note))
        .corrected(correction)
}

fn compared_with_variable(facts: &Facts, variable: &Variable, message: String) -> Draft {
    let (name, place) = (&variable.name, variable.name.place());
    let advice =
        format!("a pattern never compares with a variable; write its value there, or (case= x {name} …)");
    let outer =
        if let Meaning::Variable(outer) = variable.hides { facts.code[outer].name.place() } else { place };
    Draft::new(place, message, advice).related(outer, format!("the pattern only hides this `{name}`"))
}

/// Each clause that hides another, with the first that it hides.
fn hidden_clauses<'a>(clauses: &[&'a Clause]) -> Vec<(&'a Clause, &'a Clause)> {
    let (mut pairs, mut general, mut alike) = (HashMap::new(), Vec::new(), HashMap::new());
    for (position, later) in clauses.iter().enumerate().filter(|_| clauses.len() > 1) {
        let mut hasher = FixedState::default().build_hasher();
        let has_literal = hash(&later.pattern, &mut hasher);
        let twin = *alike.entry(hasher.finish()).or_insert(position);
        let candidates =
            general.iter().copied().chain([twin]).chain(position.saturating_sub(COMPARED)..position);
        let hides =
            |earlier: &usize| *earlier < position && covers(&clauses[*earlier].pattern, &later.pattern);
        if let Some(earlier) = candidates.filter(hides).min() {
            pairs.entry(earlier).or_insert((clauses[earlier], *later));
        } else if !has_literal && general.len() < COMPARED {
            general.push(position);
        }
    }
    pairs.into_values().collect()
}

/// The same for patterns that differ only in their names. Gives whether there is a literal in it.
fn hash(pattern: &Pattern, hasher: &mut impl Hasher) -> bool {
    with_stack(|| match pattern {
        Pattern::Anything | Pattern::Name(_) => false,
        Pattern::Literal(value) => {
            preview(value).hash(hasher);
            true
        }
        Pattern::Array { elements, rest } => {
            (elements.len(), rest.is_some()).hash(hasher);
            elements.iter().fold(false, |found, element| hash(element, hasher) | found)
        }
        Pattern::Object(entries) => entries.iter().fold(false, |found, (key, part)| {
            key.hash(hasher);
            hash(part, hasher) | found
        }),
    })
}

/// Whether `earlier` is sure to match all that `later` does.
fn covers(earlier: &Pattern, later: &Pattern) -> bool {
    with_stack(|| match (earlier, later) {
        (Pattern::Anything | Pattern::Name(_), _) => true,
        (_, Pattern::Literal(value)) => matches(earlier, value),
        (Pattern::Array { elements, rest }, Pattern::Array { elements: others, rest: other_rest }) => {
            let fits = match rest {
                Some(rest) => rest.is_irrefutable() && others.len() >= elements.len(),
                None => other_rest.is_none() && others.len() == elements.len(),
            };
            fits && elements.iter().zip(others).all(|(own, other)| covers(own, other))
        }
        (Pattern::Object(entries), Pattern::Object(others)) => {
            let others: HashMap<_, _> = others.iter().map(|(key, other)| (key, other)).collect();
            entries.iter().all(|(key, own)| others.get(key).is_some_and(|other| covers(own, other)))
        }
        _ => false,
    })
}

/// A name of `earlier` that is never used, where `later` has something else.
fn idle_name<'a>(facts: &Facts<'a>, earlier: &Clause, later: &Clause) -> Option<&'a Variable> {
    let variable = |clause: &Clause, position: &usize| &facts.code[clause.variables[*position]];
    let mut pairs = vec![(&earlier.pattern, &later.pattern)];
    while let Some(pair) = pairs.pop() {
        match pair {
            (Pattern::Name(own), other) => {
                let own = variable(earlier, own);
                let differs = match other {
                    Pattern::Name(other) => variable(later, other).name != own.name,
                    Pattern::Literal(value) => value.as_str().is_some(),
                    _ => matches!(other, Pattern::Anything),
                };
                if differs && own.uses.is_empty() && !own.name.as_str().starts_with('_') {
                    return Some(own);
                }
            }
            (Pattern::Array { elements, .. }, Pattern::Array { elements: others, .. }) => {
                pairs.extend(elements.iter().zip(others).rev());
            }
            (Pattern::Object(entries), Pattern::Object(others)) => {
                let others: HashMap<_, _> = others.iter().map(|(key, other)| (key, other)).collect();
                pairs.extend(entries.iter().rev().filter_map(|(key, own)| Some((own, *others.get(key)?))));
            }
            _ => {}
        }
    }
    None
}

/// The text of `clause`, from its first pattern to the end of its body.
fn text_of(facts: &Facts, node: NodeId, clause: &Clause) -> Option<Span> {
    let element = |position| facts.texts.element(&facts.code[node].form, position);
    Some(Span {
        start: element(clause.position)?.start,
        end: element(clause.position + clause.forms.len())?.end,
    })
}

fn hiding(facts: &Facts, node: NodeId, earlier: &Clause, later: &Clause) -> Option<Draft> {
    let (code, texts) = (facts.code, facts.texts);
    let spans = text_of(facts, node, earlier).zip(text_of(facts, node, later));
    let start = |clause: &Clause| clause.forms.first().map_or(code[node].form.place(), |form| form.place());
    let (first, second) =
        spans.map_or((start(earlier), start(later)), |(one, other)| (one.start, other.start));
    let (is_same, idle) = (covers(&later.pattern, &earlier.pattern), idle_name(facts, earlier, later));
    if let Some(variable) = idle.filter(|_| is_same) {
        let name = &variable.name;
        let message = format!("`{name}` is a name, so it matches anything, and a later clause is never used");
        let is_constant = |outer: VariableId| code[outer].source().and_then(|it| code.function(it)).is_none();
        let draft = match variable.hides {
            Meaning::Variable(outer) if is_constant(outer) => {
                compared_with_variable(facts, variable, message)
            }
            _ => meant_as_literal(facts, variable, message, false),
        };
        return Some(draft.related(second, "this clause is never used"));
    }
    let message = "this clause is never used, since an earlier one matches all that it does";
    let whole = texts.span(code[node].form.place());
    let (advice, edits) = match spans {
        _ if is_same => (
            "give it a pattern of its own, or remove it",
            spans.and_then(|(_, second)| removal(facts, node, later, second)),
        ),
        _ => (
            "the first clause that matches wins, so put the narrower one first",
            spans.map(|(first, second)| {
                vec![Edit::replace(first, texts.text(second)), Edit::replace(second, texts.text(first))]
            }),
        ),
    };
    let note =
        idle.map(|it| format!("`{0}` is a name there; to match that string alone, write '{0}", it.name));
    let draft = Draft::new(second.or(code[node].form.place()), message, advice).note(note);
    let correction = whole.zip(edits).map(|(whole, edits)| Correction::new(whole, edits));
    Some(draft.related(first, "this matches first").corrected(correction))
}

/// Takes out `clause`, whose text is `span`, with what parts it from the one before.
fn removal(facts: &Facts, node: NodeId, clause: &Clause, span: Span) -> Option<Vec<Edit>> {
    let distance = if matches!(facts.code[node].shape, Shape::Function(_)) { 2 } else { 1 };
    let before = facts.texts.element(&facts.code[node].form, clause.position.checked_sub(distance)?)?;
    Some(vec![Edit::replace(Span { start: before.end, end: span.end }, "")])
}
