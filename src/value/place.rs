//! What a form remembers of its origin. None of it is visible to a program.

/// The first byte of a form, as an offset into all the sources of one engine laid end to end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place(pub(crate) u32);

impl Place {
    /// The place of forms that were computed, or that belong to the library.
    pub(crate) const NONE: Place = Place(0);

    pub(crate) fn is_known(self) -> bool {
        self != Place::NONE
    }

    /// This place if it is known, otherwise `fallback`.
    pub(crate) fn or(self, fallback: Place) -> Place {
        if self.is_known() { self } else { fallback }
    }
}

/// One of the modules of an engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ModuleId(pub(crate) u32);

impl ModuleId {
    /// The standard library.
    pub(crate) const LIBRARY: ModuleId = ModuleId(0);
}

/// One syntax quote in the code of an engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TemplateId(pub(crate) u64);

/// Says which syntax quote a string was written in, so that as code it means what it meant there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Mark {
    pub(crate) module: ModuleId,
    pub(crate) template: TemplateId,
}
