//! A warning as a search writes it, before it is known whether a comment allows it.

use super::code::NodeId;
use super::{Facts, Kind, Warning};
use crate::syntax::{Diagnostic, Edit, Span, Spans};
use crate::value::Place;

pub(super) struct Draft {
    /// The form there is what the warning is about. With no place, there is no warning.
    pub(super) place: Place,
    /// The part of that form which the message is about, where a comment may allow it too.
    pub(super) culprit: Place,
    /// What the code does.
    message: String,
    /// What was probably meant.
    advice: String,
    related: Vec<(Place, String)>,
    note: Option<String>,
    correction: Option<Correction>,
}

pub(super) struct Correction {
    /// The text that is shown, as the edits leave it.
    shown: Span,
    edits: Vec<Edit>,
    is_sure: bool,
}

impl Correction {
    pub(super) fn new(shown: Span, edits: Vec<Edit>) -> Correction {
        Correction { shown, edits, is_sure: false }
    }

    pub(super) fn sure_if(self, is_sure: bool) -> Correction {
        Correction { is_sure, ..self }
    }

    /// Makes `span` the last argument of a call that begins with `words`.
    pub(super) fn wrapping(span: Span, words: &str) -> Correction {
        Correction::new(
            span,
            vec![Edit::insert(span.start, format!("({words} ")), Edit::insert(span.end, ")")],
        )
    }
}

impl Facts<'_> {
    /// Whether `name` is sure to mean what it does in the library, wherever a fix writes it.
    pub(super) fn can_write(&self, name: &str) -> bool {
        !self.code.bound_names.contains(name)
    }

    /// Puts the library's `name` in place of the head of a call, which is at `head`.
    pub(super) fn with_head(&self, head: Place, name: &str, is_sure: bool) -> Option<Correction> {
        let (span, call) = (self.texts.span(head)?, self.texts.parent(head)?);
        // A file of JSON stays one.
        let text =
            if self.texts.is_in_quotation_marks(head) { format!("\"{name}\"") } else { name.to_owned() };
        Some(Correction::new(call, vec![Edit::replace(span, text)]).sure_if(is_sure && self.can_write(name)))
    }

    /// Puts the parts of a `do` from `position` on in a `seq`.
    pub(super) fn in_sequence_from(&self, node: NodeId, position: usize) -> Option<Correction> {
        let (texts, form) = (self.texts, &self.code[node].form);
        let (first, last) =
            (texts.element(form, position + 1)?, texts.element(form, form.as_array()?.len() - 1)?);
        let edits = vec![Edit::insert(first.start, "(seq "), Edit::insert(last.end, ")")];
        Some(Correction::new(texts.span(form.place())?, edits))
    }

    /// `stem`, or a name like it, that the program does not bind.
    pub(super) fn unused_name(&self, stem: &str) -> String {
        let mut names = [stem.to_owned()].into_iter().chain((2..100).map(|count| format!("{stem}-{count}")));
        names.find(|name| !(self.binds)(name)).unwrap_or_else(|| format!("{stem}-next"))
    }
}

impl Draft {
    pub(super) fn new(place: Place, message: impl Into<String>, advice: impl Into<String>) -> Draft {
        let (message, advice) = (message.into(), advice.into());
        Draft {
            place,
            culprit: Place::NONE,
            message,
            advice,
            related: Vec::new(),
            note: None,
            correction: None,
        }
    }

    pub(super) fn related(mut self, place: Place, label: impl Into<String>) -> Draft {
        self.related.extend((place.is_known() && place != self.place).then(|| (place, label.into())));
        self
    }

    pub(super) fn blaming(self, culprit: Place) -> Draft {
        Draft { culprit, ..self }
    }

    pub(super) fn note(self, note: Option<String>) -> Draft {
        Draft { note, ..self }
    }

    /// There is none where the text cannot be found, as in a step of `->`.
    pub(super) fn corrected(self, correction: Option<Correction>) -> Draft {
        Draft { correction, ..self }
    }

    /// `spans` are those of the source that it is in.
    pub(super) fn finish(self, kind: Kind, spans: &Spans) -> Warning {
        let source = spans.source();
        let whole = Span { start: source.place(0), end: source.place(usize::MAX) };
        let (mut hint, mut fix, mut suggestion) = (self.advice, Vec::new(), Vec::new());
        if let Some(Correction { shown, mut edits, is_sure }) = self.correction
            && whole.contains(shown.start)
        {
            edits.sort_by_key(|edit| edit.span);
            hint = format!("{hint}: {}", spans.rewritten(shown, &edits));
            *(if is_sure { &mut fix } else { &mut suggestion }) = edits;
        }
        let report = Diagnostic::new(kind.name(), self.message).at(self.place).hint(hint);
        let report =
            self.related.into_iter().fold(report, |report, (place, label)| report.related(place, label));
        Warning { report: self.note.into_iter().fold(report, Diagnostic::note), fix, suggestion }
    }
}
