//! A report of something that went wrong, as data. It holds places, and no source text.

use std::ops::Deref;

use crate::value::Place;

/// Boxed, so that a `Result` that may hold one stays small. Its [`Details`] are read through it.
#[derive(Clone, Debug)]
pub(crate) struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    /// The type of the error, such as `NoBinding`. It may be empty.
    pub(crate) kind: String,
    pub(crate) message: String,
    pub(crate) place: Place,
    pub(crate) hint: Option<String>,
    pub(crate) notes: Vec<String>,
    /// The calls that led to `place`, innermost first.
    pub(crate) chain: Vec<Place>,
    /// Further places, each with its label.
    pub(crate) related: Vec<(Place, String)>,
    incomplete: bool,
}

impl Deref for Diagnostic {
    type Target = Details;

    fn deref(&self) -> &Details {
        &self.0
    }
}

impl Diagnostic {
    #[cold]
    pub(crate) fn new(kind: impl Into<String>, message: impl Into<String>) -> Diagnostic {
        Diagnostic(Box::new(Details { kind: kind.into(), message: message.into(), ..Details::default() }))
    }

    pub(super) fn syntax(message: impl Into<String>) -> Diagnostic {
        Diagnostic::new("SyntaxError", message)
    }

    pub(crate) fn at(mut self, place: Place) -> Diagnostic {
        self.0.place = place;
        self
    }

    /// Says what to try.
    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Diagnostic {
        self.0.hint = Some(hint.into());
        self
    }

    pub(crate) fn note(mut self, note: impl Into<String>) -> Diagnostic {
        self.0.notes.push(note.into());
        self
    }

    /// Sets the call chain: innermost first, and without the diagnostic's own place.
    pub(crate) fn chain(mut self, chain: Vec<Place>) -> Diagnostic {
        self.0.chain = chain;
        self
    }

    /// Marks one more place, which is shown with its own location and source line.
    pub(crate) fn related(mut self, place: Place, label: impl Into<String>) -> Diagnostic {
        self.0.related.push((place, label.into()));
        self
    }

    pub(super) fn incomplete(mut self, incomplete: bool) -> Diagnostic {
        self.0.incomplete = incomplete;
        self
    }

    /// Whether the input merely ended too soon, so that more of it could put things right.
    pub(crate) fn is_incomplete(&self) -> bool {
        self.0.incomplete
    }
}
