//! `ClosedByTry`: a `try` whose value is a stream or a server that it opened, and so has already stopped.

use super::Facts;
use super::code::{Clause, Code, NodeId, Shape};
use super::draft::Draft;
use super::effects::Effect;
use super::origins::{Found, Origins, Sought};
use crate::compile::pattern::Pattern;
use crate::value::Text;

/// What the library's function opens, if that ends with the cancel scope of its call.
fn opened_by(name: &str) -> Option<&'static str> {
    Some(match name {
        "jaspr.http.serve!" | "jaspr.nats.serve!" | "jaspr.net.listen!" => "server",
        "jaspr.nats.work!" => "worker",
        "jaspr.supervisor.start!" => "supervisor",
        "jaspr.net.connect!" | "jaspr.http.websocket!" => "connection",
        "jaspr.actor.start!" => "actor",
        "jaspr.os.spawn!" => "process",
        "jaspr.nats.publisher!" => "channel",
        "jaspr.file.lines!"
        | "jaspr.file.watch!"
        | "jaspr.file.chunks!"
        | "jaspr.file.json-lines!"
        | "jaspr.file.follow!"
        | "jaspr.os.json-lines!"
        | "jaspr.csv.rows!"
        | "jaspr.time.cron!"
        | "jaspr.os.stdin!"
        | "jaspr.os.signals!"
        | "jaspr.time.ticks!"
        | "jaspr.nats.subscribe!"
        | "stream!"
        | "stream-of!"
        | "forever!"
        | "iterate!"
        | "upto!"
        | "map!"
        | "filter!"
        | "reject!"
        | "flatten!"
        | "chain!"
        | "chain-each!"
        | "chain-map!"
        | "cycle!"
        | "zip!"
        | "drop!"
        | "chunk!"
        | "batch!"
        | "debounce!"
        | "rate-limit!"
        | "buffer!"
        | "combine!"
        | "fork!"
        | "round-robin!"
        | "par-map!" => "stream",
        _ => return None,
    })
}

/// Those that do their work whether or not their value is used.
fn serves(name: &str) -> bool {
    matches!(name, "jaspr.http.serve!" | "jaspr.nats.serve!" | "jaspr.nats.work!" | "jaspr.supervisor.start!")
}

struct Opened<'a>(&'a Facts<'a>);

impl Opened<'_> {
    /// Whether `node` is a `do` that gives a channel, and has a step that serves that channel in the background.
    fn is_served_channel(&self, node: NodeId) -> bool {
        let Facts { code, effects, .. } = self.0;
        let (Shape::Do, Some((last, steps))) = (&code[node].shape, code[node].children.split_last()) else {
            return false;
        };
        let is_new = |value: NodeId| {
            code.library_callee(value) == Some("chan!") && code[value].function == code[node].function
        };
        let Some(channel) =
            code.variable(*last).filter(|it| it.binder.is_some() && is_new(code.definition(*last)))
        else {
            return false;
        };
        steps.iter().any(|step| {
            let first_use = channel.uses.get(channel.uses.partition_point(|it| it < step));
            effects.at(*step).meets(Effect::SENDS | Effect::RECEIVES)
                && first_use.is_some_and(|it| code.contains(*step, *it))
        })
    }
}

impl Sought for Opened<'_> {
    fn is_made_by(&self, node: NodeId) -> bool {
        let (code, opens) = (self.0.code, |callee| self.0.code.library(callee).and_then(opened_by).is_some());
        match code.call(node) {
            Some((_, [function, ..])) if matches!(code.library_callee(node), Some("map" | "apply")) => {
                opens(*function)
            }
            Some((callee, _)) => opens(callee),
            None => self.is_served_channel(node),
        }
    }

    fn passed_on_by(&self, node: NodeId) -> Vec<NodeId> {
        let code = self.0.code;
        match (&code[node].shape, code.library_callee(node), code.call(node)) {
            // That `try` has its own warning.
            (Shape::Try { cancels: true, .. }, ..) => code[node].children[1..].to_vec(),
            // Only the last part of an `and` gives a value that is truthy.
            (Shape::Logic, ..) if code[node].head().is_some_and(|head| head.as_str() == "and") => {
                code[node].children.last().copied().into_iter().collect()
            }
            (_, Some("id" | "resolve" | "inspect!"), Some((_, arguments))) => arguments.to_vec(),
            (_, Some("jaspr.supervisor.retry!"), Some((_, [_, function]))) => {
                bodies_written_at(code, *function)
            }
            _ => code[node].results(),
        }
    }

    fn held_by(&self, node: NodeId) -> Vec<NodeId> {
        let code = self.0.code;
        match (&code[node].shape, code.library_callee(node), code.call(node)) {
            (Shape::Array | Shape::Object, ..) => code[node].children.clone(),
            (_, Some("map" | "make-array" | "map-values"), Some((_, [function, ..]))) => {
                bodies_written_at(code, *function)
            }
            (_, Some("cons" | "snoc" | "with-key" | "merge"), Some((_, arguments))) => arguments.to_vec(),
            _ => Vec::new(),
        }
    }

    fn is_in_entry(&self, maker: NodeId, key: &str) -> bool {
        matches!(key, "in" | "out" | "connections" | "stdin" | "stdout" | "stderr")
            || self.0.code.library_callee(maker).is_some_and(serves)
    }
}

fn bodies_written_at(code: &Code, function: NodeId) -> Vec<NodeId> {
    if matches!(code[function].shape, Shape::Function(_)) {
        code[function].children.clone()
    } else {
        Vec::new()
    }
}

pub(super) fn search(facts: &Facts) -> Vec<Draft> {
    let (code, origins) = (facts.code, Origins::new(facts.code, Opened(facts)));
    let examine = |node: NodeId| {
        let body = code[node].children[0];
        let found = origins.of(body).or_else(|| abandoned_server(facts, &origins, body));
        let found = found.filter(|found| code.contains(body, found.runner))?;
        let is_dropped = code[node].parent.is_some_and(|parent| {
            matches!(code[parent].shape, Shape::Seq) && code[parent].children.last() != Some(&node)
        });
        // Opening a file or a connection and dropping it is a way to see whether it can be opened.
        let is_server = code.library_callee(found.maker).is_some_and(serves);
        report(facts, node, found.maker)
            .filter(|_| is_server || !(is_dropped || gives_only_status(code, node)))
    };
    let is_try = |node: &NodeId| matches!(code[*node].shape, Shape::Try { cancels: true, .. });
    code.ids().filter(|node| is_try(node) && !is_probe(code, *node)).filter_map(examine).collect()
}

/// Whether the `try` is there only to see whether its body throws: as a condition, or as what a test compares.
fn is_probe(code: &Code, node: NodeId) -> bool {
    let is_in_test = code.tests.contains(&code[node].root);
    let Some(parent) = code[node].parent else { return is_in_test };
    match code.library_callee(parent) {
        Some("no" | "null?" | "true?" | "boolean?") => true,
        Some("=" | "/=") => is_in_test,
        _ => {
            let position = code[parent].children.partition_point(|child| *child < node);
            matches!(code[parent].shape, Shape::If)
                && position % 2 == 0
                && position + 1 < code[parent].children.len()
        }
    }
}

/// Whether all that is taken from the value of the `try` is the exit status of a process, which it waits for.
fn gives_only_status(code: &Code, node: NodeId) -> bool {
    let Some(parent) = code[node].parent else { return false };
    let is_status = |key: &Text| key.as_str() == "status";
    let takes_status = |clause: &Clause| matches!(&clause.pattern, Pattern::Object(entries) if entries.iter().all(|(key, _)| is_status(key)));
    match &code[parent].shape {
        Shape::Case(clauses, _) => code[parent].children[0] == node && clauses.iter().all(takes_status),
        _ => code.key_read_by(parent).as_ref().is_some_and(is_status),
    }
}

/// A server that `body` starts, after which it does nothing but print or give a value.
fn abandoned_server(facts: &Facts, origins: &Origins<Opened>, body: NodeId) -> Option<Found> {
    let code = facts.code;
    let mut printed = Effect::NONE;
    let steps = Some(&code[body])
        .filter(|it| matches!(it.shape, Shape::Seq | Shape::Do | Shape::Let(_) | Shape::Case(..)))?;
    for step in steps.children.iter().rev() {
        let server = origins.of(*step).filter(|found| code.library_callee(found.maker).is_some_and(serves));
        if server.is_some() {
            return server.filter(|_| printed.is_within(Effect::PRINTS));
        }
        printed = printed | facts.effects.at(*step);
    }
    None
}

fn report(facts: &Facts, node: NodeId, maker: NodeId) -> Option<Draft> {
    let code = facts.code;
    let (loss, label) = if code.call(maker).is_some() {
        let mut names = code[maker].children.iter().filter_map(|part| code.library(*part));
        let (name, thing) = names.find_map(|name| Some((name, opened_by(name)?)))?;
        (format!("the {thing} that this opens"), format!("`{name}` opens it"))
    } else {
        ("the fiber behind the channel that this gives".to_owned(), "it begins here".to_owned())
    };
    // A body that holds the exit status has its value only when the process has ended.
    let when = if code.library_callee(maker) == Some("jaspr.os.spawn!") { "with it" } else { "at once" };
    let message = format!("`try` cancels what its body leaves running, so {loss} ends {when}");
    let correction = facts.with_head(code[node].head()?.place(), "attempt", true);
    let draft = Draft::new(code[node].form.place(), message, "`attempt` keeps what it opened");
    Some(draft.related(code[maker].form.place(), label).corrected(correction))
}
