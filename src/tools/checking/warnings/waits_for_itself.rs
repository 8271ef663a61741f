//! `WaitsForItself`: a binding of a `let`, or a definition, whose value needs that very value.
//!
//! A value may well mention itself, in a function or in a part that nothing needs yet. So a binding is reported only
//! if it is on a cycle of needs, or if it hides a variable of its name and mentions that name outside any function.

use hashbrown::{HashMap, HashSet};

use super::Facts;
use super::code::{Code, Meaning, NodeId, Shape, Variable, VariableId};
use super::draft::{Correction, Draft};
use super::graph::Components;
use super::waiting::{Certainty, Waiting};
use crate::syntax::Edit;

/// A binding, and a use of it that its own value needs.
type Cycle = (VariableId, NodeId);

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let code = facts.code;
    let bindings: Vec<_> =
        (0..code.variables.len()).map(VariableId).filter(|it| is_recursive(code, *it)).collect();
    let mut reported = HashSet::new();
    let cycles = [Certainty::Sure, Certainty::Possible].map(|certainty| cycles(code, &bindings, certainty));
    let waits =
        cycles.into_iter().flatten().map(|cycle| (cycle, "waits for its own value, and so never has one"));
    let contains = bindings.iter().filter_map(|binding| {
        Some(((*binding, hiding_use(code, &code[*binding])?), "is defined in terms of itself"))
    });
    let found = waits.chain(contains).filter(|((binding, _), _)| reported.insert(*binding));
    let mut sequential = HashMap::new();
    found.map(|(cycle, fault)| report(facts, cycle, fault, &mut sequential)).collect()
}

/// Whether the variable is in scope in its own value, and is used anywhere.
fn is_recursive(code: &Code, variable: VariableId) -> bool {
    let Variable { binder, uses, .. } = &code[variable];
    binder.is_none_or(|binder| matches!(code[binder].shape, Shape::Let(_)))
        && code[variable].source().is_some()
        && !uses.is_empty()
}

/// One for each cycle of needs.
fn cycles(code: &Code, bindings: &[VariableId], certainty: Certainty) -> Vec<Cycle> {
    let waiting = Waiting::new(code, certainty);
    let needs = |node| {
        let clauses = code.own_callee(node).map_or(&[][..], |function| code[function].clauses());
        let body = if let ([only], Certainty::Sure) = (clauses, certainty) { Some(only.body) } else { None };
        waiting.needs(node).into_iter().chain(body).collect()
    };
    let components = Components::of(bindings.iter().filter_map(|binding| code[*binding].source()), &needs);
    let mut members = HashMap::<_, Vec<Cycle>>::new();
    for binding in bindings {
        let Variable { binder, uses, .. } = &code[*binding];
        let Some(cycle) = code[*binding].source().and_then(|value| components.cycle(value)) else { continue };
        // A cycle through the `let` itself is a recursion, in which each call has bindings of its own.
        if binder.is_none_or(|binder| components.cycle(binder) != Some(cycle))
            && let Some(needed) = uses.iter().find(|it| components.cycle(**it) == Some(cycle))
        {
            members.entry(cycle).or_default().push((*binding, *needed));
        }
    }
    // Bindings that need each other on some branch may each do so only when the other does not.
    let cycles = members.into_values().filter(|members| certainty == Certainty::Sure || members.len() == 1);
    let is_likeliest =
        |(binding, _): &Cycle| (code[*binding].hides == Meaning::Unbound, code[*binding].name.place());
    cycles.filter_map(|members| members.into_iter().min_by_key(is_likeliest)).collect()
}

/// The uses of `variable` within its own value.
fn own_uses<'a>(code: &Code, variable: &'a Variable) -> &'a [NodeId] {
    let Some(value) = variable.source() else { return &[] };
    let position = |node| variable.uses.partition_point(|it| *it < node);
    &variable.uses[position(value)..position(code[value].end)]
}

fn hiding_use(code: &Code, variable: &Variable) -> Option<NodeId> {
    let value = variable.source().filter(|_| matches!(variable.hides, Meaning::Variable(_)))?;
    let is_evaluated = |node: &NodeId| {
        code[*node].function == code[value].function
            && code[*node].parent.is_none_or(|parent| !matches!(code[parent].shape, Shape::Opaque))
    };
    own_uses(code, variable).iter().copied().find(is_evaluated)
}

/// `sequential` remembers which `let`s could be a `let*`.
fn report(
    facts: &Facts,
    (binding, needed): Cycle,
    fault: &str,
    sequential: &mut HashMap<NodeId, bool>,
) -> Draft {
    let (code, variable) = (facts.code, &facts.code[binding]);
    let (name, place) = (&variable.name, variable.name.place());
    let is_direct = variable.source().is_some_and(|value| code.contains(value, needed));
    let scope = if variable.binder.is_some() { "`let`" } else { "a module" };
    let note = format!("the names of {scope} are in scope in all of its values, their own too");
    let renamed = || {
        let (span, entry) = (facts.texts.span(place)?, facts.texts.spans(place)?.entry(place)?);
        let other = facts.unused_name(&format!("new-{name}"));
        let text = if span == entry { format!("{other}: {name}") } else { other };
        Some(Correction::new(entry, vec![Edit::replace(span, text)]))
    };
    let in_order = variable.binder.filter(|_| is_direct && variable.hides != Meaning::Unbound);
    let (advice, correction) =
        match in_order.filter(|it| *sequential.entry(*it).or_insert_with(|| is_in_order(code, *it))) {
            Some(binder) => (
                format!("to use the `{name}` from outside, bind in order with `let*`"),
                with_let_star(facts, binder),
            ),
            None if variable.hides == Meaning::Unbound => (
                format!("no other `{name}` is in scope, so compute it from values that do not depend on it"),
                None,
            ),
            None => (format!("to use the other `{name}`, give this one a name of its own"), renamed()),
        };
    Draft::new(place, format!("`{name}` {fault}"), advice)
        .related(code.place(needed), format!("this is the same `{name}`"))
        .note(Some(note))
        .corrected(correction)
}

/// Whether each binding of the `let` is used only after it, or in its own value for what it hides.
fn is_in_order(code: &Code, binder: NodeId) -> bool {
    let Shape::Let(variables) = &code[binder].shape else { return false };
    variables.iter().map(|variable| &code[*variable]).all(|variable| {
        let Some(value) = variable.source() else { return false };
        let is_recursion = code.function(value).is_some() || variable.hides == Meaning::Unbound;
        !variable.name.as_str().contains('.')
            && variable.uses.first().is_none_or(|first| *first >= value)
            && (own_uses(code, variable).is_empty() || !is_recursion)
    })
}

fn with_let_star(facts: &Facts, binder: NodeId) -> Option<Correction> {
    let (texts, node) = (facts.texts, &facts.code[binder]);
    let Shape::Let(variables) = &node.shape else { return None };
    let (head, bindings) = (texts.element(&node.form, 0)?, texts.element(&node.form, 1)?);
    let spans = texts.spans(head.start)?;
    let (call, object) = (spans.form(node.form.place())?, spans.form(bindings.start)?);
    let is_plain = call.punctuation.is_empty()
        && object.parts.len() == 2 * variables.len()
        && !object.parts.iter().step_by(2).any(|key| texts.is_in_quotation_marks(*key));
    let mut edits = vec![Edit::replace(head, "let*"), Edit::replace(object.opener, "")];
    for mark in object.punctuation.iter().chain([&object.closer]) {
        let after = spans.source().text()[spans.source().offset_of(mark.end)..].chars().next();
        let is_apart = after.is_none_or(|next| next.is_whitespace() || next == '}');
        edits.push(Edit::replace(*mark, if is_apart { "" } else { " " }));
    }
    // `(let{` has no space to part `let*` from the first name.
    if head.end == object.opener.start {
        edits[1].text.push(' ');
    }
    is_plain.then(|| Correction::new(call.span, edits).sure_if(facts.can_write("let*")))
}
