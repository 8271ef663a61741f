//! `WaitsForItself`: a binding of a `let`, or a definition, whose value needs that very value.
//!
//! A value may well mention itself, in a function or in a part that nothing needs yet. So a binding is reported only
//! if it is on a cycle of needs, or if it hides a variable of its name and mentions that name as it is computed.

use hashbrown::{HashMap, HashSet};

use super::Facts;
use super::code::{Code, Meaning, NodeId, Shape, Variable, VariableId};
use super::draft::{Correction, Draft};
use super::graph::Components;
use super::waiting::{Certainty, Waiting};
use crate::syntax::Edit;
use crate::value::Text;

/// A binding, and a use of it that its own value needs.
type Cycle = (VariableId, NodeId);

/// The reports for one `let` that show it as a `let*`. Each takes time in proportion to its size.
const MAX_REWRITES: usize = 16;

/// The library's functions that call their first argument at once, to make their value.
const CALL_AT_ONCE: [&str; 14] = [
    "map",
    "mapcat",
    "filter",
    "reject",
    "reduce",
    "find",
    "count",
    "all?",
    "any?",
    "none?",
    "sort-by",
    "group-by",
    "map-values",
    "update",
];

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Waits(Certainty),
    /// It hides a variable, and mentions its own name.
    Mentions,
}

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let code = facts.code;
    let bindings: Vec<_> =
        (0..code.variables.len()).map(VariableId).filter(|it| is_recursive(code, *it)).collect();
    let waits = [Certainty::Sure, Certainty::Possible].into_iter().flat_map(|certainty| {
        cycles(code, &bindings, certainty).into_iter().map(move |cycle| (cycle, Fault::Waits(certainty)))
    });
    let mention =
        |binding: &VariableId| Some(((*binding, hiding_use(code, &code[*binding])?), Fault::Mentions));
    let (mut reported, mut reports_by_binder) = (HashSet::new(), HashMap::new());
    let mut found: Vec<_> = waits.chain(bindings.iter().filter_map(mention)).collect();
    found.retain(|((binding, _), _)| reported.insert(*binding));
    found.sort_by_key(|(cycle, _)| *cycle);
    let describe = |(cycle, fault): (Cycle, Fault)| {
        let count = reports_by_binder.entry(code[cycle.0].binder).or_insert(0);
        *count += 1;
        report(facts, cycle, fault, *count <= MAX_REWRITES)
    };
    found.into_iter().map(describe).collect()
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
    let is_called_at_once = |function: NodeId| {
        code[function].function == code[value].function
            && code[function]
                .parent
                .and_then(|call| code.library_callee(call))
                .is_some_and(|it| CALL_AT_ONCE.contains(&it))
    };
    // As in `{port: 80, next: (inc ('port it))}`, which has a value.
    let reads_other_entry = |parent: NodeId| {
        let entries = code[value].form.as_object()?;
        let key = code.key_read_by(parent)?;
        let position = code[value].children.partition_point(|entry| *entry <= parent).checked_sub(1)?;
        Some(entries.get(&key).is_some() && *entries.iter().nth(position)?.0 != key)
    };
    let is_evaluated = |node: &NodeId| {
        let is_excused = |parent: NodeId| {
            matches!(code[parent].shape, Shape::Opaque) || reads_other_entry(parent) == Some(true)
        };
        (code[*node].function == code[value].function || code[*node].function.is_some_and(is_called_at_once))
            && !code[*node].parent.is_some_and(is_excused)
    };
    own_uses(code, variable).iter().copied().find(is_evaluated)
}

fn report(facts: &Facts, (binding, needed): Cycle, fault: Fault, may_rewrite: bool) -> Draft {
    let (code, variable) = (facts.code, &facts.code[binding]);
    let (name, place) = (&variable.name, variable.name.place());
    let message = match fault {
        Fault::Waits(Certainty::Sure) => format!("`{name}` waits for its own value, and so never has one"),
        Fault::Waits(Certainty::Possible) => {
            format!("`{name}` can wait for its own value, and then never has one")
        }
        Fault::Mentions => format!("`{name}` is defined in terms of itself, and not of the `{name}` outside"),
    };
    let is_direct = variable.source().is_some_and(|value| code.contains(value, needed));
    let is_alone = variable.hides == Meaning::Unbound;
    let binder = variable.binder.filter(|it| may_rewrite && is_direct && !is_alone && is_in_order(code, *it));
    // An array or an object can hold itself, so the program may work as it is.
    let is_structure = |value: NodeId| matches!(code[value].shape, Shape::Array | Shape::Object);
    let is_sure = fault != Fault::Mentions || !variable.source().is_some_and(is_structure);
    let (advice, correction) = match binder.and_then(|binder| with_let_star(facts, binder, is_sure)) {
        None if is_alone => (
            format!("no other `{name}` is in scope, so compute it from values that do not depend on it"),
            None,
        ),
        None => (format!("to use the other `{name}`, give this one a name of its own"), renamed(facts, name)),
        rewritten => (format!("to use the `{name}` from outside, bind in order with `let*`"), rewritten),
    };
    let scope = if variable.binder.is_some() { "a `let`" } else { "a module" };
    Draft::new(place, message, advice)
        .related(code.place(needed), format!("this is the same `{name}`"))
        .note(Some(format!("the names of {scope} are in scope in all of its values, their own too")))
        .corrected(correction)
}

/// The entry whose key is `name`, under another key.
fn renamed(facts: &Facts, name: &Text) -> Option<Correction> {
    let (span, entry) =
        (facts.texts.span(name.place())?, facts.texts.spans(name.place())?.entry(name.place())?);
    let other = facts.unused_name(&format!("new-{name}"));
    let text = if span == entry { format!("{other}: {name}") } else { other };
    Some(Correction::new(entry, vec![Edit::replace(span, text)]))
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

fn with_let_star(facts: &Facts, binder: NodeId, is_sure: bool) -> Option<Correction> {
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
    // A function within a value may be meant to call that value.
    let has_recursion = variables.iter().zip(&node.children).any(|(variable, value)| {
        let mut uses = own_uses(facts.code, &facts.code[*variable]).iter();
        uses.any(|node| facts.code[*node].function != facts.code[*value].function)
    });
    is_plain.then(|| {
        Correction::new(call.span, edits).sure_if(is_sure && !has_recursion && facts.can_write("let*"))
    })
}
