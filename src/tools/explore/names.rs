//! What a story calls refs and channels: by the names that the program binds them to.

use std::path::Path;

use hashbrown::HashMap;

use crate::module::is_markdown;
use crate::syntax::{Sources, Spans, Written};
use crate::value::Place;
use crate::vm::trace::{Action, Record, TracedChannel};

/// The forms that bind each name to the form after it.
const SEQUENTIAL_BINDERS: [&str; 2] = ["let*", "seq-let"];

/// The forms whose value is that of their last part.
const ENDING_IN_VALUE: [&str; 6] = ["let", "let*", "seq-let", "seq", "do", "par"];

/// The functions whose result is an argument, or a collection of what their arguments give.
const WRAPPERS: [&str; 7] = ["resolve", "[]", "if", "map", "map-values", "cat", "snoc"];

const LONGEST_NAME: usize = 60;

/// The names of the refs and channels that `records` use, by identity, such as `ref balance`. Those without a binding
/// are numbered, as are several that have the same, since addresses differ from run to run.
pub(super) fn name_objects(records: &[Record], sources: &Sources) -> HashMap<usize, String> {
    let mut reader = Reader { sources, spans: HashMap::new() };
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

fn shortened(name: &str) -> String {
    name.chars().take(LONGEST_NAME).collect()
}

struct Reader<'a> {
    sources: &'a Sources,
    /// By the first place of their source.
    spans: HashMap<Place, Spans>,
}

/// Where the value of a form goes.
enum Destination {
    Name(String),
    Caller,
    Elsewhere,
}

impl Reader<'_> {
    fn spans(&mut self, place: Place) -> Option<&Spans> {
        let (source, _) = self.sources.find(place).filter(|_| place.is_known())?;
        let scan = || Spans::of(source.clone(), is_markdown(Path::new(source.name())));
        Some(self.spans.entry(source.place(0)).or_insert_with(scan))
    }

    /// `places` are that of a form, and its callers.
    fn bound_name(&mut self, places: impl Iterator<Item = Place>) -> Option<String> {
        let sources = self.sources;
        for place in places {
            match destination(self.spans(place)?, place, sources)? {
                Destination::Name(name) => return Some(shortened(&name)),
                Destination::Caller => {}
                Destination::Elsewhere => return None,
            }
        }
        None
    }

    /// The name that is the last argument of the operation at `place`, as a parameter usually is.
    fn operand_name(&mut self, place: Place) -> Option<String> {
        let spans = self.spans(place)?;
        let parts = &spans.form(place)?.parts;
        let is_operation =
            |head: &str| ["get!", "set!", "swap!", "send!", "recv!", "next!", "close!"].contains(&head);
        word(spans, *parts.first()?).filter(|head| is_operation(head))?;
        word(spans, *parts.last()?).map(shortened)
    }
}

fn destination(spans: &Spans, place: Place, sources: &Sources) -> Option<Destination> {
    let mut form = spans.form(place)?;
    loop {
        let Some(parent) = form.parent.and_then(|parent| spans.form(parent)) else {
            return sources.definition_at(place).map(Destination::Name);
        };
        let position = parent.parts.binary_search(&form.span.start).ok()?;
        let (before, is_last) =
            (*parent.parts.get(position.checked_sub(1)?)?, position + 1 == parent.parts.len());
        let head = spans.form(parent.parts[0]).map(|head| spans.text(head.span))?;
        let is_bound = SEQUENTIAL_BINDERS.contains(&head) && position.is_multiple_of(2) && !is_last;
        if is_bound || has_colon_between(spans, parent, before, form.span.start) {
            return word(spans, before).map(|name| Destination::Name(name.to_owned()));
        } else if head.starts_with("fn") || head.starts_with('\\') {
            return Some(Destination::Caller);
        } else if !(WRAPPERS.contains(&head) || (is_last && ENDING_IN_VALUE.contains(&head))) {
            return Some(Destination::Elsewhere);
        }
        form = parent;
    }
}

fn has_colon_between(spans: &Spans, parent: &Written, key: Place, value: Place) -> bool {
    let marks = &parent.punctuation;
    let last_before = marks[..marks.partition_point(|mark| mark.start < value)].last();
    last_before.is_some_and(|mark| mark.start > key && spans.text(*mark) == ":")
}

/// The text at `place`, if it is a plain name.
fn word(spans: &Spans, place: Place) -> Option<&str> {
    let form = spans.form(place).filter(|form| form.opener == form.span)?;
    Some(spans.text(form.span)).filter(|text| *text != "_" && !spans.source().has_quotation_mark_at(place))
}
