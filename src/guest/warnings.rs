//! What is doubtful in a program that reads, and saying so before it runs.

use std::sync::Arc;

use super::printer;
use crate::syntax::{Diagnostic, Source};
use crate::value::{Place, Value};
use crate::vm::{Routine, Step, Stream, World};

/// A generated program may have one slip ten thousand times.
const MAX_WARNINGS: usize = 20;

/// The first warnings of one program.
#[derive(Default)]
pub(crate) struct Warnings(pub(super) Vec<Diagnostic>);

impl Warnings {
    /// `message` is asked for only if there is room. `jaspr check` shows no hints, so it has the advice too.
    pub(super) fn add(&mut self, message: impl FnOnce() -> (Place, String)) {
        if self.0.len() < MAX_WARNINGS {
            let (place, message) = message();
            self.0.push(Diagnostic::new("", message).at(place));
        }
    }
}

/// `run`, after `warnings` have been written to standard error.
pub(super) fn before(
    run: Box<dyn Routine>,
    warnings: &[Diagnostic],
    source: &Arc<Source>,
) -> Box<dyn Routine> {
    if warnings.is_empty() {
        return run;
    }
    let reports: Vec<_> = warnings.iter().map(|warning| warning.render_as_warning(source)).collect();
    Box::new(Warned { reports: reports.into_iter(), has_begun: false, run })
}

struct Warned {
    reports: std::vec::IntoIter<String>,
    has_begun: bool,
    run: Box<dyn Routine>,
}

impl Routine for Warned {
    fn resume(&mut self, answer: Value, world: &World) -> Step {
        if let Some(report) = self.reports.next() {
            return Step::call(printer(Stream::Error), [report.into()], Place::NONE);
        }
        let has_begun = std::mem::replace(&mut self.has_begun, true);
        self.run.resume(if has_begun { answer } else { Value::Null }, world)
    }
}
