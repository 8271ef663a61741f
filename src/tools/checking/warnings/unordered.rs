//! `Unordered`: steps that are written as if one waited for the other, and that start together.
//!
//! There are two ways to get there. `do` and `let` start all their parts at once, which shows when a part is there only
//! to be waited for. And `seq` waits for the top level of a step, which an array has before its elements.

use super::Facts;
use super::code::{Code, Matching, NodeId, Origin, Shape, VariableId};
use super::conflicts;
use super::draft::{Correction, Draft};
use super::effects::Effect;
use super::graph::Memo;
use super::origins::{Found, Origins, Sought};

/// The earlier bindings of a `let*` that are looked at. All of them would take quadratic time.
const BINDINGS: usize = 16;

pub(super) const IN_SEQUENCE: &str = "`seq` starts each step when the one before has ended";

struct Search<'a> {
    facts: &'a Facts<'a>,
    delays: Memo<NodeId, bool>,
    /// By function.
    delaying_calls: Memo<NodeId, bool>,
    /// By the node that makes the array or object.
    effects_of_parts: Memo<NodeId, Effect>,
    unfinished: Origins<'a, Unfinished<'a>>,
}

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let code = facts.code;
    let search = Search {
        facts,
        delays: Memo::default(),
        delaying_calls: Memo::default(),
        effects_of_parts: Memo::default(),
        unfinished: Origins::new(code, Unfinished(facts)),
    };
    let mut drafts = Vec::new();
    for node in code.ids() {
        let children = &code[node].children;
        let is_unused = |variable: &VariableId| code[*variable].uses.is_empty();
        match &code[node].shape {
            Shape::Do => drafts.extend(search.delay_in_do(node).or_else(|| conflicts::in_do(facts, node))),
            Shape::Seq => {
                let mut later = Effect::NONE;
                for pair in children.windows(2).rev() {
                    later = later | facts.effects.at(pair[1]);
                    drafts.extend(search.unfinished_step(pair[0], later, children[children.len() - 1]));
                }
            }
            Shape::Let(variables) => {
                let dropped = variables.iter().zip(children).filter(|(variable, _)| is_unused(variable));
                drafts.extend(dropped.filter_map(|(_, value)| search.dropped_binding(node, *value)));
            }
            Shape::Case(clauses, matching) if clauses.iter().all(|it| it.variables.iter().all(is_unused)) => {
                match (matching, clauses.as_slice()) {
                    (Matching::SeqLet, [only]) => {
                        drafts.extend(search.unfinished_step(
                            children[0],
                            facts.effects.at(only.body),
                            only.body,
                        ));
                    }
                    (Matching::LetStar, [only]) if only.pattern.is_irrefutable() => {
                        drafts.extend(search.dropped_binding(node, children[0]));
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }
    drafts
}

/// An array or an object whose elements are still having their effects.
struct Unfinished<'a>(&'a Facts<'a>);

impl Unfinished<'_> {
    fn effect(&self, node: NodeId) -> Effect {
        let Facts { code, effects, .. } = self.0;
        match (&code[node].shape, code.library_callee(node), code.call(node)) {
            (Shape::Array | Shape::Object, ..) => {
                let calls = code[node]
                    .children
                    .iter()
                    .filter(|it| !code[**it].children.is_empty() && code.function(**it).is_none());
                calls.fold(Effect::NONE, |all, call| all | effects.at(*call))
            }
            (_, Some("map" | "make-array" | "map-values"), Some((_, [function, _, ..]))) => {
                // A name that ends in `!` says that it has an effect, whatever its definition does so far.
                let is_announced = code[*function].form.as_str().is_some_and(|name| name.ends_with('!'));
                let is_run_for_effect = is_announced || effects.may_throw(*function);
                effects.of_calling(code, *function)
                    | if is_run_for_effect { Effect::OTHER } else { Effect::NONE }
            }
            _ => Effect::NONE,
        }
    }
}

impl Sought for Unfinished<'_> {
    fn is_made_by(&self, node: NodeId) -> bool {
        self.effect(node) != Effect::NONE
    }

    fn passed_on_by(&self, node: NodeId) -> Vec<NodeId> {
        let code = self.0.code;
        let is_timeout = || code[node].head().is_some_and(|head| head.as_str() == "timeout");
        match &code[node].shape {
            // These resolve their bodies fully.
            Shape::Try { .. } => code[node].children[1..].to_vec(),
            Shape::Finally => Vec::new(),
            Shape::Around if is_timeout() => Vec::new(),
            // What is in a `do` is meant to go on in the background.
            Shape::Do => Vec::new(),
            _ => match (code.library_callee(node), code.call(node)) {
                (Some("for-each" | "for-each-seq"), Some((_, [function, ..])))
                    if code[*function].form.as_array().is_some() =>
                {
                    code[*function].clauses().iter().map(|clause| clause.body).collect()
                }
                _ => code[node].results(),
            },
        }
    }
}

impl Search<'_> {
    /// Whether `node` may end in a sleep, and does nothing else but print.
    fn is_delay(&self, node: NodeId) -> bool {
        let code = self.facts.code;
        self.delays.get(node, || {
            let effect = self.facts.effects.at(node);
            match (code.variable(node), code.own_callee(node)) {
                // A timer that is looked at elsewhere too has a purpose.
                (Some(variable), _) => {
                    variable.uses.len() == 1
                        && matches!(variable.origin, Origin::Value(it) if self.is_delay(it))
                }
                _ if code.library_callee(node) == Some("sleep") => true,
                _ if !effect.is_within(Effect::SLEEPS | Effect::PRINTS | Effect::OTHER) => false,
                (_, Some(function)) => self.delaying_calls.get(function, || {
                    code[function].children.iter().any(|body| self.is_delay(*body)) && self.is_idle(function)
                }),
                _ if let (Shape::Seq, [.., step, last]) =
                    (&code[node].shape, code[node].children.as_slice())
                    && is_literal(code, *last) =>
                {
                    self.is_delay(*step) && self.is_idle(node)
                }
                _ => {
                    let results = code[node].results();
                    let is_race = matches!(code[node].shape, Shape::Choice | Shape::Select(_));
                    !is_race && results.iter().any(|result| self.is_delay(*result)) && self.is_idle(node)
                }
            }
        })
    }

    /// Whether all that `node` does, beyond sleeping and printing, is to work out for how long.
    fn is_idle(&self, node: NodeId) -> bool {
        let code = self.facts.code;
        let is_idle =
            |child: &NodeId| self.facts.effects.at(*child).is_within(Effect::PRINTS) || self.is_delay(*child);
        code[node].children.iter().all(is_idle)
    }

    /// Whether a delay before `later` would change anything.
    fn can_be_delayed(&self, later: &[NodeId]) -> bool {
        !later.iter().all(|node| self.facts.code.library_callee(*node) == Some("sleep"))
    }

    fn delay_in_do(&self, node: NodeId) -> Option<Draft> {
        let Facts { code, texts, effects, .. } = self.facts;
        let parts = &code[node].children;
        let background = parts.split_last()?.1;
        let position = background.iter().position(|part| self.is_delay(*part))?;
        let (earlier, later) = (&background[..position], &background[position + 1..]);
        // Such an example is there to show that nothing waits.
        if code.examples.contains(&node) && parts[position + 1..].iter().all(|part| is_literal(code, *part)) {
            return None;
        }
        // A `seq` would never get past such a step, so that cannot have been meant.
        if effects.of_all(later).meets(Effect::STAYS) || !self.can_be_delayed(&parts[position + 1..]) {
            return None;
        }
        // A step that may not end is in the `do` for a reason, and must not hold up the others.
        let ends = |part: &NodeId| {
            effects.at(*part).is_within(Effect::PRINTS | Effect::CLOSES | Effect::OTHER)
                || self.is_delay(*part)
        };
        let correction = match earlier.iter().all(ends) {
            true => self.facts.with_head(code[node].head()?.place(), "seq", later.iter().all(ends)),
            false => self.facts.in_sequence_from(node, position),
        };
        let delay = code.place(parts[position]);
        let message =
            format!("`do` starts its steps at once, so nothing waits for `{}`", texts.excerpt(delay));
        let draft = Draft::new(code[node].form.place().or(delay), message, IN_SEQUENCE);
        Some(draft.blaming(delay).corrected(correction))
    }

    /// `value` is bound by `binder`, to a name that is never used.
    fn dropped_binding(&self, binder: NodeId, value: NodeId) -> Option<Draft> {
        let Facts { code, texts, .. } = self.facts;
        let body = *code[binder].children.last()?;
        let is_delay = self.is_delay(value) && self.can_be_delayed(&[body]);
        if !is_delay && !conflicts::with_body(self.facts, value, body) {
            return None;
        }
        let (head, place) = (code[binder].head()?, code.place(value));
        let message =
            format!("`{head}` does not wait for a value that is never used, so nothing waits for this");
        // With `seq-let`, a binding that receives would hold up the one that sends to it.
        let bindings = std::iter::successors(Some(binder), |node| code[*node].parent);
        let whole = bindings.take_while(|node| code[*node].form.place() == code[binder].form.place());
        let is_alone = code[binder].form.as_array()?.len() == 4;
        let talks = |node| self.facts.effects.at(node).meets(Effect::RECEIVES | Effect::SENDS);
        if !matches!(code[binder].shape, Shape::Let(_)) && !is_alone && whole.take(BINDINGS).any(talks) {
            return Some(Draft::new(place, message, "put it in a `seq`, before what is to wait for it"));
        }
        let correction = match code[binder].shape {
            Shape::Let(_) => texts
                .element(&code[binder].form, 2)
                .zip(texts.whole(&code[value].written))
                .map(|(body, delay)| Correction::wrapping(body, &format!("seq {}", texts.text(delay)))),
            _ => self.facts.with_head(head.place(), "seq-let", is_alone),
        };
        let advice = match code[binder].shape {
            Shape::Let(_) => "to wait first, move it into a `seq` around the body",
            _ => "`seq-let` waits for each value before it goes on",
        };
        Some(Draft::new(place, message, advice).corrected(correction))
    }

    /// `later` is what the steps after this one may do, and `result` is the last of them.
    fn unfinished_step(&self, step: NodeId, later: Effect, result: NodeId) -> Option<Draft> {
        let Facts { code, texts, .. } = self.facts;
        let Found { maker, runner, .. } = self.unfinished.of(step)?;
        let effect = self.effects_of_parts.get(maker, || Unfinished(self.facts).effect(maker));
        // Then the elements cannot end before the later steps start, and are meant to go on beside them.
        let hands_back = later == Effect::NONE && !is_literal(code, result);
        let needs_later = effect.meets(Effect::STAYS)
            || (effect.meets(Effect::SLEEPS) && self.facts.effects.may_poll(maker))
            || (effect.meets(Effect::RECEIVES) && hands_back)
            || (effect.meets(Effect::RECEIVES) && later.meets(Effect::SENDS | Effect::CLOSES))
            || (effect.meets(Effect::SENDS) && later.meets(Effect::RECEIVES));
        let is_own = code.contains(step, runner);
        if needs_later || !(is_own || code.variable(step).is_some_and(|variable| variable.uses.len() == 1)) {
            return None;
        }
        // Elements that talk to other fibers may be workers, which are meant to outlast the step.
        let is_sure = !self.facts.effects.may_poll(maker)
            && !effect.meets(Effect::RECEIVES)
            && (!effect.meets(Effect::SENDS) || later == Effect::CLOSES);
        let (whole, parts) = match code[maker].shape {
            Shape::Object => ("object", "values"),
            _ if code.library_callee(maker) == Some("map-values") => ("object", "values"),
            _ => ("array", "elements"),
        };
        let message = format!(
            "the next step waits for this {whole} but not for its {parts}, so it starts before they end"
        );
        let is_dropped = maker == step || (code.contains(step, maker) && is_only_result(code, step, maker));
        let (advice, correction) = match code[maker]
            .head()
            .filter(|head| head.as_str() == "map" && is_dropped)
        {
            Some(head) => {
                ("`for-each` waits for every call", self.facts.with_head(head.place(), "for-each", is_sure))
            }
            None => {
                let correction =
                    texts.whole(&code[step].written).map(|span| Correction::wrapping(span, "resolve"));
                let is_sure = is_sure && self.facts.can_write("resolve") && !code[step].is_in_json;
                ("`resolve` waits for every part", correction.map(|correction| correction.sure_if(is_sure)))
            }
        };
        let place = texts.whole(&code[step].written).map_or(code.place(step), |span| span.start);
        Some(
            Draft::new(place, message, advice)
                .related(code[maker].form.place(), format!("the {whole} comes from here"))
                .corrected(correction),
        )
    }
}

fn is_literal(code: &Code, node: NodeId) -> bool {
    matches!(code[node].shape, Shape::Constant | Shape::Quote)
}

/// Whether the value of `inner` goes nowhere but into that of `outer`.
fn is_only_result(code: &Code, outer: NodeId, inner: NodeId) -> bool {
    let is_bound = |node: NodeId, parent: NodeId| match code[parent].shape {
        Shape::Let(_) => code[parent].children.last() != Some(&node),
        Shape::Case(..) | Shape::Logic => code[parent].children.first() == Some(&node),
        _ => false,
    };
    let ancestors = std::iter::successors(Some(inner), |node| code[*node].parent);
    ancestors
        .take_while(|node| *node != outer)
        .all(|node| code[node].parent.is_some_and(|parent| !is_bound(node, parent)))
}
