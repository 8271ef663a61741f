//! The names that a program binds values to, as its source has them. Reports call refs and channels by these.

use std::path::Path;

use hashbrown::HashMap;

use crate::module::is_markdown;
use crate::syntax::{Sources, Spans, Written};
use crate::value::Place;

/// The forms that bind each name to the form after it.
const SEQUENTIAL_BINDERS: [&str; 2] = ["let*", "seq-let"];

/// The forms whose value is that of their last part.
const ENDING_IN_VALUE: [&str; 6] = ["let", "let*", "seq-let", "seq", "do", "par"];

/// The functions whose result is an argument, or a collection of what their arguments give.
const WRAPPERS: [&str; 7] = ["resolve", "[]", "if", "map", "map-values", "cat", "snoc"];

const LONGEST_NAME: usize = 60;

pub(crate) fn shortened(name: &str) -> String {
    name.chars().take(LONGEST_NAME).collect()
}

pub(crate) struct Bindings<'a> {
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

impl Bindings<'_> {
    pub(crate) fn of(sources: &Sources) -> Bindings<'_> {
        Bindings { sources, spans: HashMap::new() }
    }

    fn spans(&mut self, place: Place) -> Option<&Spans> {
        let (source, _) = self.sources.find(place).filter(|_| place.is_known())?;
        let scan = || Spans::of(source.clone(), is_markdown(Path::new(source.name())));
        Some(self.spans.entry(source.place(0)).or_insert_with(scan))
    }

    /// `places` are that of a form, and its callers.
    pub(crate) fn bound_name(&mut self, places: impl Iterator<Item = Place>) -> Option<String> {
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
    pub(crate) fn operand_name(&mut self, place: Place) -> Option<String> {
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
