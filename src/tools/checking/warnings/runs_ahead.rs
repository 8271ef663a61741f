//! `RunsAhead`: a loop that starts a receive or a sleep on each iteration, and goes on without waiting for it.
//!
//! It is not reported if the iteration waits for something else, which sets its pace; if a later iteration
//! looks at the value before it goes on; or if the VM holds the loop back.

use hashbrown::{HashMap, HashSet};

use super::Facts;
use super::code::{Matching, NodeId, Origin, Shape};
use super::draft::{Correction, Draft};
use super::effects::Effect;
use super::graph::{ComponentId, Memo};
use super::loops::Loops;
use crate::syntax::{Edit, Span};

const ADVICE: &str = "to run one iteration at a time, wait for the value first";

struct Search<'a> {
    facts: &'a Facts<'a>,
    loops: &'a Loops<'a>,
    /// All that a loop may wait for before its next iteration.
    looked_at: HashSet<NodeId>,
    pending: Memo<NodeId, Option<Wait>>,
    /// By function.
    in_results: Memo<NodeId, Option<Wait>>,
}

#[derive(Clone, Copy)]
struct Wait {
    /// The operation, or a call of a function that leads to it.
    node: NodeId,
    is_sleep: bool,
}

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let (code, loops) = (facts.code, facts.loops);
    let steps: Vec<_> = code.ids().filter_map(|node| Some((node, loops.through(node)?))).collect();
    let looked_at = looked_at(facts, loops, &steps);
    let search = Search { facts, loops, looked_at, pending: Memo::default(), in_results: Memo::default() };
    // A step comes after the one that it is in.
    let (mut paced, mut with_effects, mut is_same_each_time) =
        (HashSet::new(), HashSet::new(), HashMap::new());
    for (step, id) in &steps {
        let effect = facts.effects.of_all(&code[*step].gates());
        if effect.meets(Effect::RECEIVES | Effect::SLEEPS | Effect::SENDS | Effect::UNKNOWN)
            || code[*step].parent.is_some_and(|parent| paced.contains(&parent))
        {
            paced.insert(*step);
        }
        with_effects.extend((!effect.is_within(Effect::PRINTS)).then_some(*id));
        if let Some((_, arguments)) = search.loops.call(*step) {
            *is_same_each_time.entry(*id).or_insert(true) &=
                arguments.iter().all(|it| code.variable(*it).is_some());
        }
    }
    let examine = |(step, id): &(NodeId, ComponentId)| match code[*step].shape {
        Shape::Call => search.passed(*step, *id),
        // A loop that counts its iterations may be meant to start that many fibers.
        _ if with_effects.contains(id)
            || (search.loops.has_way_out(*id) && is_same_each_time.get(id) != Some(&true)) =>
        {
            None
        }
        _ => search.dropped(*step, *id),
    };
    steps.iter().filter(|(step, _)| !paced.contains(step)).filter_map(examine).collect()
}

/// All that the gates and patterns among `steps` mention, and all that goes into that.
fn looked_at(facts: &Facts, loops: &Loops, steps: &[(NodeId, ComponentId)]) -> HashSet<NodeId> {
    let code = facts.code;
    // By loop and position, and by callee if the call names one.
    let mut passed = HashMap::<_, Vec<NodeId>>::new();
    let (mut unvisited, mut widths) = (Vec::new(), HashMap::new());
    for (step, id) in steps {
        unvisited.extend(code[*step].gates());
        let Some((callee, arguments)) = loops.call(*step) else { continue };
        unvisited.extend(Some(callee).filter(|callee| code.function(*callee).is_none()));
        for (position, argument) in arguments.iter().enumerate() {
            passed.entry((*id, code.function(callee), position)).or_default().push(*argument);
        }
        let width = widths.entry(*id).or_insert(0);
        *width = arguments.len().max(*width);
    }
    let mut arguments_of = |function: NodeId, positions: std::ops::Range<usize>| {
        let Some(id) = loops.of_function(function) else { return Vec::new() };
        let positions = positions.start..positions.end.min(widths.get(&id).copied().unwrap_or(0));
        let keys = positions.flat_map(|position| [(id, Some(function), position), (id, None, position)]);
        keys.filter_map(|key| passed.remove(&key)).flatten().collect()
    };
    for function in code.ids().filter(|node| loops.of_function(*node).is_some()) {
        let clauses = code[function].clauses();
        let last = clauses.iter().rposition(|clause| loops.through(clause.body).is_some());
        for clause in &clauses[..last.map_or(0, |last| last + 1)] {
            let tested =
                clause.parameters().iter().enumerate().filter(|(_, pattern)| !pattern.is_irrefutable());
            unvisited.extend(tested.flat_map(|(position, _)| arguments_of(function, position..position + 1)));
        }
    }
    let mut found = HashSet::new();
    while let Some(node) = unvisited.pop() {
        if !found.insert(node) {
            continue;
        }
        unvisited.extend(&code[node].children);
        let Some((variable, binder)) = code.variable(node).and_then(|it| Some((it, it.binder?))) else {
            continue;
        };
        match &variable.origin {
            Origin::Arguments(positions) => unvisited.extend(arguments_of(binder, positions.clone())),
            _ => unvisited.extend(variable.source().filter(|value| loops.of_function(*value).is_none())),
        }
    }
    found
}

impl Search<'_> {
    /// A wait that goes into the value of `node`, and that no loop looks at.
    fn pending_in(&self, node: NodeId) -> Option<Wait> {
        let code = self.facts.code;
        self.pending.get(node, || {
            let operation =
                code.library_callee(node).filter(|it| matches!(*it, "recv!" | "next!" | "take!" | "sleep"));
            if self.looked_at.contains(&node) {
                return None;
            } else if operation.is_some() || matches!(code[node].shape, Shape::Select(_)) {
                let is_sleep = !self.facts.effects.at(node).meets(Effect::RECEIVES);
                return Some(Wait { node, is_sleep });
            } else if let Some(variable) = code.variable(node) {
                return self.pending_in(variable.source().filter(|_| variable.binder.is_some())?);
            }
            // A function that is a loop itself is a worker, which is meant to run beside this one.
            let callee = code.own_callee(node).filter(|function| self.loops.of_function(*function).is_none());
            if let Some(wait) = callee.and_then(|function| self.pending_in_result(function)) {
                return Some(Wait { node, ..wait });
            }
            let parts = match code[node].shape {
                Shape::Function(_) | Shape::Opaque => Vec::new(),
                Shape::Do | Shape::Let(_) | Shape::Case(..) => {
                    [code[node].gates(), code[node].results()].concat()
                }
                _ => code[node].children.clone(),
            };
            parts.into_iter().find_map(|part| self.pending_in(part))
        })
    }

    fn pending_in_result(&self, function: NodeId) -> Option<Wait> {
        let code = self.facts.code;
        let mut waits = code[function].children.iter().filter_map(|body| self.pending_in(*body));
        self.in_results.get(function, || waits.find(|wait| code.contains(function, wait.node)))
    }

    /// The same, if each iteration of the loop starts it anew.
    fn started_in(&self, node: NodeId, id: ComponentId) -> Option<Wait> {
        let function = |wait: &Wait| self.facts.code[wait.node].function;
        self.pending_in(node)
            .filter(|wait| function(wait).and_then(|it| self.loops.of_function(it)) == Some(id))
    }

    fn passed(&self, call: NodeId, id: ComponentId) -> Option<Draft> {
        let (code, arguments) = (self.facts.code, self.loops.call(call)?.1);
        let mut arguments = arguments.iter().filter(|_| self.loops.has_way_out(id));
        let (argument, wait) = arguments.find_map(|it| Some((*it, self.started_in(*it, id)?)))?;
        let what = if wait.is_sleep { "sleep" } else { "receive" };
        let message = format!(
            "this loop goes on without waiting for this {what}, so it starts one for each of its iterations at once"
        );
        let draft = Draft::new(code.place(wait.node), message, ADVICE);
        let draft = draft.related(code[call].form.place(), "a call does not wait for its arguments");
        Some(draft.corrected(self.waiting_before(call, argument, wait)))
    }

    fn waiting_before(&self, call: NodeId, argument: NodeId, wait: Wait) -> Option<Correction> {
        let Facts { code, texts, .. } = self.facts;
        let span = texts.span(code[call].form.place())?;
        if code.contains(argument, wait.node) {
            return self.hoisting(wait, call, span);
        }
        let holds_wait = |node: &NodeId| self.pending_in(*node).is_some_and(|it| it.node == wait.node);
        let name = (argument.0..code[argument].end.0)
            .map(NodeId)
            .filter(|it| code.variable(*it).is_some())
            .find(holds_wait)?;
        Some(Correction::wrapping(span, &format!("seq {}", texts.show(texts.whole(&code[name].written)?))))
    }

    /// Puts a `seq-let` of the wait around `step`, whose text is `span`.
    fn hoisting(&self, wait: Wait, step: NodeId, span: Span) -> Option<Correction> {
        let Facts { code, texts, .. } = self.facts;
        // What is moved is the wait, or the outermost form around it that decides whether or how it runs.
        let decides =
            |node: &NodeId| !matches!(code[*node].shape, Shape::Call | Shape::Array | Shape::Object);
        let around = std::iter::successors(code[wait.node].parent, |node| code[*node].parent);
        let moved = around.take_while(|node| *node > step).filter(decides).last().unwrap_or(wait.node);
        let moved = texts.whole(&code[moved].written).filter(|it| span.contains(it.start))?;
        let name = self.facts.unused_name(if wait.is_sleep { "result" } else { "message" });
        let opening = Edit::insert(span.start, format!("(seq-let {name} {} ", texts.text(moved)));
        Some(Correction::new(span, vec![opening, Edit::replace(moved, name), Edit::insert(span.end, ")")]))
    }

    /// A wait in a part of `step` whose value nothing uses.
    fn dropped(&self, step: NodeId, id: ComponentId) -> Option<Draft> {
        let (code, texts) = (self.facts.code, self.facts.texts);
        let (_, others) = code[step].children.split_last()?;
        let parts: Vec<_> = match &code[step].shape {
            Shape::Do | Shape::Par => others.to_vec(),
            Shape::Let(variables) => variables
                .iter()
                .filter(|it| code[**it].uses.is_empty())
                .filter_map(|it| code[*it].source())
                .collect(),
            Shape::Case(clauses, Matching::LetStar)
                if clauses[0].variables.iter().all(|it| code[*it].uses.is_empty()) =>
            {
                others.to_vec()
            }
            _ => return None,
        };
        // `Unordered` has the other sleeps.
        let counts = |wait: &Wait| !wait.is_sleep || matches!(code[step].shape, Shape::Par);
        let wait = parts.into_iter().find_map(|part| self.started_in(part, id).filter(counts))?;
        let what = if wait.is_sleep { "sleep" } else { "receive" };
        let message = format!(
            "this loop goes on without waiting for this {what}, so it starts more of them without end"
        );
        let correction = texts.whole(&code[step].written).and_then(|span| self.hoisting(wait, step, span));
        let draft = Draft::new(code.place(wait.node), message, ADVICE);
        Some(draft.corrected(correction))
    }
}
