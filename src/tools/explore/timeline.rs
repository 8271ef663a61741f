//! The short account of a run that goes with a failure.

use std::collections::BTreeSet;

use super::story::{Kind, Step, Story};
use crate::runtime::FiberId;

/// How much of a run is shown.
pub(super) struct Extent {
    /// A run with no more effects than this is shown whole.
    pub(super) whole: usize,
    pub(super) first: usize,
    /// The end is where the failure is.
    pub(super) last: usize,
    /// On each side of an operation that raced: so many steps of any kind, and half as many on its ref or channel.
    pub(super) around_race: usize,
}

const EXTENT: Extent = Extent { whole: 80, first: 8, last: 22, around_race: 6 };

/// The faults and recoveries that are kept wherever they are. It is more than a shrunk run is likely to have.
const MAX_FAULTS: usize = 512;

/// The steps that are kept on each side of a fault, while the faults are few.
const AROUND_FAULT: usize = 2;
const FEW_FAULTS: usize = 12;

/// So many draws are kept even in a long run.
const FEW_DRAWS: usize = 8;

/// Longer descriptions do not push the places of all the others to the right.
const ALIGNED_WIDTH: usize = 44;

pub(super) const RACE_NOTE: &str = "these two raced: in a run that passes, they come in the other order";
pub(super) const CUT_OFF_NOTE: &str = "the run was stopped here, and had not ended";

pub(super) enum Row<'a> {
    Step(&'a Step),
    /// So many steps are left out.
    Gap(usize),
}

impl<'a> Row<'a> {
    pub(super) fn step(&self) -> Option<&'a Step> {
        if let Row::Step(step) = self { Some(step) } else { None }
    }
}

/// Takes the minor steps out of a long run, unless there are only `few`. Gives their number.
fn thin_out(steps: &mut Vec<&Step>, few: usize, is_minor: impl Fn(&Step) -> bool) -> usize {
    let goes = |step: &Step| is_minor(step) && !step.is_raced;
    if steps.len() <= EXTENT.whole || steps.iter().filter(|step| goes(step)).count() <= few {
        return 0;
    }
    steps.extract_if(.., |step| goes(step)).count()
}

impl Extent {
    /// A long run keeps its beginning, its end, its faults, a few draws and all that surrounds the race.
    pub(super) fn rows<'a>(&self, steps: Vec<&'a Step>) -> Vec<Row<'a>> {
        let is_at_an_end = |position| position < self.first || position + self.last >= steps.len();
        let mut kept: Vec<_> =
            (0..steps.len()).map(|it| steps.len() <= self.whole || is_at_an_end(it)).collect();
        for (raced, step) in steps.iter().enumerate().filter(|(_, step)| step.is_raced) {
            let is_related = |it: &usize| steps[*it].operation.object == step.operation.object;
            let (before, after, count) = ((0..raced).rev(), raced + 1..steps.len(), self.around_race);
            let near = before.clone().take(count).chain(after.clone().take(count));
            let related =
                before.filter(is_related).take(count / 2).chain(after.filter(is_related).take(count / 2));
            near.chain(related).chain([raced]).for_each(|position| kept[position] = true);
        }
        let positions = |kinds: &[Kind]| -> Vec<usize> {
            (0..steps.len()).filter(|it| kinds.contains(&steps[*it].kind)).collect()
        };
        let faults = positions(&[Kind::Fault, Kind::Recovery]);
        let around = if faults.len() <= FEW_FAULTS { AROUND_FAULT } else { 0 };
        for &fault in faults.iter().rev().take(MAX_FAULTS) {
            kept[fault.saturating_sub(around)..steps.len().min(fault + around + 1)].fill(true);
        }
        let draws = Some(positions(&[Kind::Drew])).filter(|draws| draws.len() <= FEW_DRAWS);
        draws.into_iter().flatten().for_each(|draw| kept[draw] = true);
        let mut rows = Vec::new();
        for (step, is_kept) in steps.into_iter().zip(kept) {
            match rows.last_mut() {
                _ if is_kept => rows.push(Row::Step(step)),
                Some(Row::Gap(count)) => *count += 1,
                _ => rows.push(Row::Gap(1)),
            }
        }
        rows
    }
}

impl Story {
    /// One line for each effect, then one for each fiber in those. Empty if the run had no effects.
    pub(crate) fn timeline(&self) -> Vec<String> {
        let mut effects = self.effects();
        let inner = thin_out(&mut effects, 0, |step| step.is_inner_working);
        // What was made of the draws usually shows.
        let draws = thin_out(&mut effects, FEW_DRAWS, |step| step.kind == Kind::Drew);
        let rows = EXTENT.rows(effects);
        let steps = || rows.iter().filter_map(Row::step);
        let widest = |text: &dyn Fn(&Step) -> String| {
            let widths = steps().map(|step| text(step).chars().count());
            widths.filter(|width| *width <= ALIGNED_WIDTH).max().unwrap_or(0)
        };
        let (time_width, who_width) = (widest(&Step::time), widest(&Step::who));
        let text_width = widest(&|step| step.text.clone());
        let has_race = self.has_race();
        let line = |step: &Step, time: &str, who: &str| {
            let mark = if step.is_raced {
                "* "
            } else if has_race {
                "  "
            } else {
                ""
            };
            let (text, place) = (&step.text, step.whereabouts());
            format!("{mark}{time:>time_width$}  {who:<who_width$}  {text:<text_width$}  {place}")
                .trim_end()
                .to_owned()
        };
        let row = |row: &Row| match row {
            Row::Step(step) => line(step, &step.time(), &step.who()),
            Row::Gap(count) => format!("… {count} more; --trace FILE keeps them all"),
        };
        let mut lines: Vec<_> = rows.iter().map(row).collect();
        lines.extend(self.missed.iter().map(|step| line(step, "too late", "")));
        let steps_inside = if inner == 1 { "step" } else { "steps" };
        lines.extend(
            (inner > 0).then(|| {
                format!("… and {inner} {steps_inside} inside the library, which --trace FILE shows")
            }),
        );
        lines.extend((draws > 0).then(|| format!("… and {draws} random draws, which --trace FILE shows")));
        if self.omitted > 0 {
            lines.push(format!("… and {} later steps, which were not recorded", self.omitted));
        }
        lines.extend(self.is_cut_off.then(|| format!("… {CUT_OFF_NOTE}")));
        lines.extend(has_race.then(|| format!("* {RACE_NOTE}")));
        lines.extend(self.legend(&rows));
        lines
    }

    /// A line for each fiber in `rows`, which says what it is.
    pub(super) fn legend(&self, rows: &[Row]) -> Vec<String> {
        let steps = || rows.iter().filter_map(Row::step);
        // Where hosts take part, it is they that tell the lines apart.
        if steps().any(|step| step.is_of_host) {
            return Vec::new();
        }
        // Of a fiber that is only one operation, its line has said all.
        let began = |step: &Step| self.fibers.get(&step.fiber).and_then(Option::as_ref);
        let is_more =
            |step: &&Step| began(step).map(|it| &it.location) != step.site.as_ref().map(|it| &it.location);
        let fibers: BTreeSet<_> = steps().filter(is_more).map(|step| step.fiber).collect();
        let line = |fiber: &FiberId| {
            let site = self.fibers.get(fiber)?.as_ref()?;
            Some(format!("fiber {} is {}, begun at {}", fiber.0, site.excerpt, site.location))
        };
        fibers.iter().filter_map(line).collect()
    }

    pub(super) fn effects(&self) -> Vec<&Step> {
        // What cleanups do afterwards would read as if it had led to the failure. It has only if one throws.
        let shows_shutdown = self.steps.iter().any(|step| step.is_shutdown && step.kind == Kind::Threw);
        let is_effect = |step: &&Step| match step.kind {
            _ if step.is_raced => true,
            Kind::Began | Kind::Ended => false,
            // The runtime's own fibers have no place, and shutting down cancels all that is left. That shows where a
            // run that did not end had got to.
            Kind::Cancelled => step.site.is_some() && (!step.is_shutdown || self.is_cut_off),
            _ => shows_shutdown || !step.is_shutdown,
        };
        let mut effects: Vec<_> = self.steps.iter().filter(is_effect).collect();
        // That a throw ends its own fiber goes without saying.
        effects.dedup_by(|next, step| {
            (step.kind, next.kind, next.fiber, next.is_raced)
                == (Kind::Threw, Kind::Cancelled, step.fiber, false)
        });
        effects
    }
}
