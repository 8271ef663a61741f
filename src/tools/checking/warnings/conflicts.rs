//! More of `Unordered`: two steps that start together, though one of them is of use only if it comes first.

use super::Facts;
use super::code::{Code, NodeId, Shape};
use super::draft::Draft;
use super::effects::Effect;
use super::unordered::IN_SEQUENCE;
use crate::value::equal;

/// How far a step looks back for the other, and how deep into its own calls.
const COMPARED: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Conflict {
    WriteAndRead,
    WriteAndExit,
    SendAndClose,
}

impl Conflict {
    /// What may happen, and what the first step and the second do.
    fn words(self) -> [&'static str; 3] {
        match self {
            Conflict::WriteAndRead => {
                ["the file may be read before it is written", "this writes it", "this reads it"]
            }
            Conflict::WriteAndExit => {
                ["the program may end before the file is written", "this writes it", "this ends the program"]
            }
            Conflict::SendAndClose => [
                "the channel may be closed before the message is sent",
                "this sends it",
                "this closes the channel",
            ],
        }
    }
}

pub(super) fn in_do(facts: &Facts, node: NodeId) -> Option<Draft> {
    let code = facts.code;
    let parts = &code[node].children;
    let (first, second, conflict) = parts.iter().enumerate().find_map(|(position, second)| {
        let mut earlier = parts[position.saturating_sub(COMPARED)..position].iter();
        earlier.find_map(|first| Some((*first, *second, between(facts, *first, *second)?)))
    })?;
    let [danger, first_label, second_label] = conflict.words();
    let message = format!("`do` starts its steps at once, so {danger}");
    // In a `seq`, a send that nobody receives would hold up the rest.
    let is_sure = parts.len() == 2 && conflict != Conflict::SendAndClose;
    let draft = Draft::new(code[node].form.place(), message, IN_SEQUENCE).blaming(code.place(second));
    let draft = draft.related(code.place(first), first_label).related(code.place(second), second_label);
    let talks = |part: &NodeId| facts.effects.at(*part).meets(Effect::RECEIVES | Effect::STAYS);
    // Such a part must stay in the background.
    if parts.iter().take_while(|part| **part != first).any(talks) {
        let position = parts.partition_point(|part| *part < first);
        return Some(draft.corrected(facts.in_sequence_from(node, position)));
    }
    Some(draft.corrected(facts.with_head(code[node].head()?.place(), "seq", is_sure)))
}

/// Whether `body` should wait for `value`, which is bound to a name that is never used.
pub(super) fn with_body(facts: &Facts, value: NodeId, body: NodeId) -> bool {
    between(facts, value, body).is_some_and(|conflict| conflict != Conflict::SendAndClose)
}

fn between(facts: &Facts, first: NodeId, second: NodeId) -> Option<Conflict> {
    let Facts { code, effects, .. } = facts;
    let is_same = |one: NodeId, other: NodeId| equal(&code[one].form, &code[other].form);
    let (arguments, others) = (code.call(first)?.1, code.call(second)?.1);
    match (code.library_callee(first), arguments, code.library_callee(second), others) {
        (Some("send!" | "send-all!"), [_, target], Some("close!"), [closed]) => {
            let is_named = matches!(code[*closed].shape, Shape::Name(_));
            (is_named && is_same(*target, *closed)).then_some(Conflict::SendAndClose)
        }
        (_, _, Some("exit!"), [] | [_]) => {
            // An exit whose status takes time to work out may well be meant to end the other work.
            let is_prompt = effects.of_all(others) == Effect::NONE;
            let only_writes = effects.at(first).is_within(Effect::OTHER | Effect::PRINTS);
            (is_prompt && only_writes && effects.may_write_file(first)).then_some(Conflict::WriteAndExit)
        }
        (
            Some("jaspr.file.write!" | "jaspr.file.append!" | "jaspr.file.copy!" | "jaspr.file.rename!"),
            [_, path, ..],
            ..,
        ) => is_same(*path, file_read_by(code, second)?).then_some(Conflict::WriteAndRead),
        _ => None,
    }
}

/// The path, if `node` reads a file, or is a call that is given what does.
fn file_read_by(code: &Code, node: NodeId) -> Option<NodeId> {
    let calls = std::iter::successors(Some(node), |node| code.call(*node)?.1.last().copied());
    let reads = |call: &NodeId| {
        matches!(
            code.library_callee(*call),
            Some(
                "jaspr.file.read!"
                    | "jaspr.file.read-json!"
                    | "jaspr.file.read-bytes!"
                    | "jaspr.file.lines!"
                    | "jaspr.file.chunks!"
                    | "jaspr.file.json-lines!"
                    | "jaspr.csv.rows!"
            )
        )
    };
    code.call(calls.take(COMPARED).find(reads)?)?.1.first().copied()
}
