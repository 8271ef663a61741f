//! The source text behind forms. A file is scanned only once there is something to say about it.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;

use hashbrown::HashMap;

use crate::module::is_markdown;
use crate::syntax::{Sources, Span, Spans, Written};
use crate::value::{Place, Value};

pub(super) struct Texts<'a> {
    sources: &'a Sources,
    /// By the first place of their source.
    scanned: RefCell<HashMap<Place, Rc<Spans>>>,
}

impl<'a> Texts<'a> {
    pub(super) fn new(sources: &'a Sources) -> Texts<'a> {
        Texts { sources, scanned: RefCell::default() }
    }

    pub(super) fn is_in_quotation_marks(&self, place: Place) -> bool {
        self.sources.find(place).is_some_and(|(source, _)| source.has_quotation_mark_at(place))
    }

    pub(super) fn is_in_parentheses(&self, place: Place) -> bool {
        self.sources.find(place).is_some_and(|(source, _)| source.has_parenthesis_at(place))
    }

    /// Those of the source that holds `place`.
    pub(super) fn spans(&self, place: Place) -> Option<Rc<Spans>> {
        let (source, _) = self.sources.find(place)?;
        let scan = || Rc::new(Spans::of(source.clone(), is_markdown(Path::new(source.name()))));
        Some(self.scanned.borrow_mut().entry(source.place(0)).or_insert_with(scan).clone())
    }

    /// Something about the form that begins at `place`.
    pub(super) fn of<T>(&self, place: Place, read: impl FnOnce(&Written) -> Option<T>) -> Option<T> {
        read(self.spans(place)?.form(place)?)
    }

    pub(super) fn span(&self, place: Place) -> Option<Span> {
        self.of(place, |form| Some(form.span))
    }

    /// The form around the one at `place`.
    pub(super) fn parent(&self, place: Place) -> Option<Span> {
        self.span(self.of(place, |form| form.parent)?)
    }

    /// The text of `form`, if it has any of its own. A step of `->` has none, since it lacks an argument.
    pub(super) fn whole(&self, form: &Value) -> Option<Span> {
        match (form.as_array(), form.as_object()) {
            (Some(_), _) => self.element(form, 0).and(self.span(form.place())),
            (_, Some(object)) => self.parent(object.iter().next()?.0.place()),
            _ => self.span(form.place()),
        }
    }

    /// The text of one element of the array `form`, if that is written with all of its elements.
    pub(super) fn element(&self, form: &Value, position: usize) -> Option<Span> {
        let count = form.as_array()?.len();
        let part =
            |written: &Written| written.parts.get(position).copied().filter(|_| written.parts.len() == count);
        self.span(self.of(form.place(), part)?)
    }

    /// `span` on one line, and short.
    pub(super) fn show(&self, span: Span) -> String {
        self.spans(span.start).map(|spans| spans.rewritten(span, &[])).unwrap_or_default()
    }

    /// The form at `place` on one line, and shorter still.
    pub(super) fn excerpt(&self, place: Place) -> String {
        self.sources.excerpt(place).unwrap_or_default()
    }

    /// Exactly as it is written.
    pub(super) fn text(&self, span: Span) -> String {
        self.spans(span.start).map(|spans| spans.text(span).to_owned()).unwrap_or_default()
    }
}
