//! What a story calls refs and channels: by the names that the program binds them to.

use hashbrown::HashMap;

use crate::engine::bindings::{Bindings, shortened};
use crate::syntax::Sources;
use crate::vm::trace::{Action, Record, TracedChannel};

/// The names of the channels of an actor that has no name.
const OF_UNNAMED_ACTOR: [(&str, &str); 2] =
    [("mailbox of an actor", "the mailbox of actor"), ("replies of an actor", "the replies of actor")];

/// The names of the refs and channels that `records` use, by identity, such as `ref balance`. Those without a binding
/// are numbered, as are several that have the same, since addresses differ from run to run.
pub(super) fn name_objects(records: &[Record], sources: &Sources) -> HashMap<usize, String> {
    let mut reader = Bindings::of(sources);
    let (mut made, mut names) = (HashMap::new(), HashMap::new());
    // For each name, its objects with the positions at which they were made.
    let mut namesakes: HashMap<_, Vec<(usize, usize)>> = HashMap::new();
    for (position, record) in records.iter().enumerate() {
        if let Action::Made { identity, .. } = record.action {
            made.insert(identity, position);
        }
        let Some((identity, channel)) = object_of(&record.action) else { continue };
        if names.try_insert(identity, String::new()).is_err() {
            continue;
        }
        // The library makes channels without a record, perhaps where another object has been.
        let is_its_own = |it: &usize| channel.is_none_or(|channel| channel.place == records[*it].place);
        let making = made.get(&identity).copied().filter(is_its_own);
        let of_actor = channel.and_then(|channel| {
            let known = OF_UNNAMED_ACTOR.iter().find(|(name, _)| channel.name.as_deref() == Some(name))?;
            Some((known.1, reader.bound_name([channel.place].into_iter())))
        });
        if let Some(noun_and_name) = of_actor {
            namesakes.entry(noun_and_name).or_default().push((position, identity));
            continue;
        }
        let given =
            channel.and_then(|channel| channel.name.as_deref()).map(|name| format!("{:?}", shortened(name)));
        let name = given.or_else(|| {
            let places =
                making.iter().flat_map(|it| [records[*it].place].into_iter().chain(records[*it].callers));
            reader.bound_name(places).or_else(|| reader.operand_name(record.place))
        });
        let noun = if channel.is_some() { "channel" } else { "ref" };
        let order = making.filter(|_| name.is_some()).unwrap_or(position);
        namesakes.entry((noun, name)).or_default().push((order, identity));
    }
    for ((noun, name), mut objects) in namesakes {
        objects.sort_unstable();
        for (number, (_, identity)) in (1..).zip(&objects) {
            let name = match &name {
                None => format!("{noun} {number}"),
                Some(name) if objects.len() == 1 => format!("{noun} {name}"),
                Some(name) => format!("{noun} {name} #{number}"),
            };
            names.insert(*identity, name);
        }
    }
    names
}

/// The identity of the ref or the channel that an action uses, and the channel if it is one.
pub(super) fn object_of(action: &Action) -> Option<(usize, Option<&TracedChannel>)> {
    match action {
        Action::Sent { channel, .. }
        | Action::Received { channel, .. }
        | Action::Waits { channel, .. }
        | Action::FoundClosed { channel }
        | Action::Closed { channel } => Some((channel.identity, Some(channel))),
        Action::Read { reference, .. } | Action::Wrote { reference, .. } => Some((*reference, None)),
        _ => None,
    }
}
