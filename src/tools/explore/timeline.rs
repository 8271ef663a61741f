//! The short account of a run that goes with a failure.

use std::collections::BTreeSet;

use super::story::{Kind, Step, Story};

/// A longer timeline keeps its beginning and more of its end, where the failure is.
const FIRST_STEPS: usize = 8;
const LAST_STEPS: usize = 22;

/// Longer descriptions do not push the places of all the others to the right.
const ALIGNED_WIDTH: usize = 44;

impl Story {
    /// One line for each effect, then one for each fiber in those. Empty if the run had no effects.
    pub(crate) fn timeline(&self) -> Vec<String> {
        let mut steps = self.effects();
        let left_out = steps.len().saturating_sub(FIRST_STEPS + LAST_STEPS);
        if left_out > 0 {
            steps.drain(FIRST_STEPS..FIRST_STEPS + left_out);
        }
        let fibers: BTreeSet<_> = steps.iter().map(|step| step.fiber).collect();
        let digits = fibers.last().map_or(0, |last| last.0.to_string().len());
        let widths = steps.iter().map(|step| step.text.chars().count());
        let width = widths.filter(|width| *width <= ALIGNED_WIDTH).max().unwrap_or(0);
        let line = |step: &&Step| {
            let place = step.site.as_ref().map_or("", |site| &site.location);
            format!("fiber {:<digits$}  {:<width$}  {place}", step.fiber.0, step.text).trim_end().to_owned()
        };
        let mut lines: Vec<_> = steps.iter().map(line).collect();
        if left_out > 0 {
            lines.insert(FIRST_STEPS, format!("… {left_out} more; --trace FILE keeps them all"));
        }
        if self.omitted > 0 {
            lines.push(format!("… and {} later steps, which were not recorded", self.omitted));
        }
        lines.extend(fibers.iter().filter_map(|fiber| {
            let site = self.fibers.get(fiber)?.as_ref()?;
            Some(format!("fiber {:<digits$}  is {}, begun at {}", fiber.0, site.excerpt, site.location))
        }));
        lines
    }

    fn effects(&self) -> Vec<&Step> {
        // What cleanups do afterwards would read as if it had led to the failure. It has only if one throws.
        let shows_shutdown = self.steps.iter().any(|step| step.is_shutdown && step.kind == Kind::Threw);
        let is_effect = |step: &&Step| match step.kind {
            Kind::Began | Kind::Ended => false,
            // The runtime's own fibers have no place, and shutting down cancels all that is left.
            Kind::Cancelled => step.site.is_some() && !step.is_shutdown,
            _ => shows_shutdown || !step.is_shutdown,
        };
        self.steps.iter().filter(is_effect).collect()
    }
}
