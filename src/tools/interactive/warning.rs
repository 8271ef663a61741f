//! The warnings of a conversation's inputs.

use std::sync::Arc;

use super::{Conversation, Input};
use crate::tools::checking::warnings::{self, Warning};

type Show = Arc<dyn Fn(&[Warning]) + Send + Sync>;

/// Who is told of warnings, and when.
pub(crate) struct Warner {
    /// Before each input runs. Otherwise only once one fails: its own, and those of the definitions before it.
    pub(crate) is_eager: bool,
    pub(crate) show: Show,
}

impl Conversation<'_> {
    /// Shows the warnings of the inputs that have not been searched yet.
    pub(super) fn warn(&mut self) {
        let inputs = std::mem::take(&mut self.unsearched);
        let Some(warner) = &self.warner else { return };
        let holds_data = |name: &str| self.data_named(name).is_some();
        let search = |input: &Input| {
            let (expression, entries, start) = match input {
                Input::Expression(form, start) => (Some(form), None, *start),
                Input::Entries(entries, source) => (None, Some(entries), source.place(0)),
            };
            let input =
                warnings::Input { expression, entries, earlier: &self.entries, holds_data: &holds_data };
            let end = self.engine.sources().find(start).map_or(start, |(source, _)| source.place(usize::MAX));
            let found = warnings::of_input(&input, &self.engine.modules, self.module).into_iter();
            found.filter(move |warning| (start..end).contains(&warning.report.place))
        };
        (warner.show)(&inputs.iter().flat_map(search).collect::<Vec<_>>());
    }
}
