//! What a person is told about a test that failed.

use super::runner::Finding;
use crate::module::Test;
use crate::runtime::ChoiceKind;
use crate::runtime::walk::MAX_STEPS;
use crate::syntax::{Diagnostic, Sources};
use crate::tools::explore::{Coverage, Gap, Story};
use crate::tools::testing::{Failure, Printed, TestLimits};
use crate::value::{Value, equal, notation, preview};

/// Values that are written longer than this are hard to compare by eye, so their first difference is shown.
const SHORT_VALUE: usize = 40;

/// The steps of a path to a difference. Below that, the values there are shown as they are.
const LONGEST_PATH: usize = 20;

pub(super) fn label(test: &Test, sources: &Sources) -> String {
    let name = test.key.as_ref().map(|key| key.as_str().replace(char::is_control, " "));
    let name = name.or_else(|| sources.excerpt(test.place));
    let location = sources.locate(test.place).map(|location| location.to_string());
    location.into_iter().chain(name).collect::<Vec<_>>().join(" ")
}

pub(super) fn describe_failure(failure: &Failure, test: &Test, terms: &TestLimits) -> Diagnostic {
    let failed = |why: String| Diagnostic::new("TestFailed", why).at(test.place);
    match failure {
        Failure::Unequal { expected, actual } => {
            let (wanted, found) = (show(expected), show(actual));
            let is_long = wanted.len().max(found.len()) > SHORT_VALUE;
            let report = failed("the value is not the one expected".into())
                .note(format!("expected: {wanted}"))
                .note(format!("  actual: {found}"));
            first_difference(expected, actual).filter(|_| is_long).into_iter().fold(report, Diagnostic::note)
        }
        Failure::Falsy(actual) => failed(format!("expected a truthy value, found {}", show(actual))),
        Failure::Overtime(report)
        | Failure::Throw(report)
        | Failure::Deadlock(report)
        | Failure::Unseen(report)
        | Failure::Leak(report) => report.clone(),
        Failure::Exit(status) => failed(format!("the test called `exit!` with status {status}")),
        Failure::OutOfTime(waits) => {
            let why = format!("the test timed out: it had no value after {} s", terms.time.as_secs_f64());
            let report = Diagnostic::new("Timeout", why).at(test.place);
            let report = waits.iter().fold(report, |report, (place, wait)| report.related(*place, wait));
            report.hint("look for a loop that never ends, or give it longer with --timeout")
        }
    }
}

pub(super) fn describe_output(printed: &Printed) -> Vec<String> {
    let heading = match printed.earlier_lines {
        0 => "the test printed:".to_owned(),
        count => format!("the test printed {count} lines, and then:"),
    };
    section(heading, printed.lines.iter().flat_map(|text| text.lines()))
}

pub(super) fn describe_story(finding: &Finding) -> Vec<String> {
    let heading = finding.shrunk.as_ref().map_or("timeline:".to_owned(), |script| {
        let others = [
            (ChoiceKind::Delay, "delay", "delays"),
            (ChoiceKind::Fault, "fault", "faults"),
            (ChoiceKind::Latency, "slow operation", "slow operations"),
            (ChoiceKind::Draw, "draw", "draws"),
        ];
        let others = others.into_iter().filter(|(kind, ..)| !script.departures(*kind).is_empty());
        let counts: Vec<_> = ([(ChoiceKind::Switch, "switch", "switches")].into_iter().chain(others))
            .map(|(kind, one, many)| counted(script.departures(kind).len() as u64, one, many))
            .collect();
        format!("timeline, shrunk to {}:", counts.join(", "))
    });
    section(heading, finding.story.iter().flat_map(Story::timeline))
}

/// What `--exhaustive` says of a test that did not fail.
pub(super) fn describe_coverage(coverage: &Coverage, title: &str) -> Vec<String> {
    let schedules = counted(coverage.schedules, "schedule", "schedules");
    let why = match coverage.gap {
        None => return vec![format!("proved {title} for {schedules}")],
        Some(Gap::OutOfRuns) => {
            "there are more; make the test smaller, or allow more runs with --exhaustive=N".to_owned()
        }
        Some(Gap::LongRun) => {
            format!("a run has over {MAX_STEPS} steps, of which the later were tried in one order only")
        }
        Some(Gap::WideDraw) => {
            "the test draws a fraction, a UUID or a number with too many values to try".to_owned()
        }
        Some(Gap::RealIo) => "the test does real I/O, whose timing cannot be tried".to_owned(),
    };
    let mut lines = vec![format!("not proved {title}: it passed {schedules}"), format!("note: {why}")];
    if coverage.gap == Some(Gap::OutOfRuns) && !coverage.was_reduced {
        lines.push(
            "note: the order of any two steps may matter to this test, so none could be skipped".to_owned(),
        );
    }
    lines
}

fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// Nothing, if there are no lines.
fn section(heading: String, lines: impl Iterator<Item = impl std::fmt::Display>) -> Vec<String> {
    let lines: Vec<_> = lines.map(|line| format!("    {line}")).collect();
    if lines.is_empty() { lines } else { [vec![heading], lines].concat() }
}

fn show(value: &Value) -> String {
    notation(value).unwrap_or_else(|_| preview(value))
}

/// None if they differ as wholes.
fn first_difference<'a>(mut expected: &'a Value, mut actual: &'a Value) -> Option<String> {
    let mut path = Vec::new();
    while path.len() < LONGEST_PATH
        && let Some((step, wanted, found)) = differing_part(expected, actual)
    {
        path.push(step);
        let (Some(wanted), Some(found)) = (wanted, found) else {
            return Some(difference(path, wanted, found));
        };
        (expected, actual) = (wanted, found);
    }
    (!path.is_empty()).then(|| difference(path, Some(expected), Some(actual)))
}

fn difference(path: Vec<Value>, expected: Option<&Value>, actual: Option<&Value>) -> String {
    let [expected, actual] = [expected, actual].map(|part| part.map_or("nothing".into(), preview));
    format!("the first difference is at {}: expected {expected}, found {actual}", show(&path.into()))
}

/// An index or key, and what each value has there.
type Part<'a> = (Value, Option<&'a Value>, Option<&'a Value>);

fn differing_part<'a>(expected: &'a Value, actual: &'a Value) -> Option<Part<'a>> {
    let differs = |(_, wanted, found): &Part| !wanted.zip(*found).is_some_and(|(a, b)| equal(a, b));
    if let Some((wanted, found)) = expected.as_array().zip(actual.as_array()) {
        let part = |index: usize| (index.into(), wanted.get(index), found.get(index));
        return (0..wanted.len().max(found.len())).map(part).find(differs);
    }
    let (wanted, found) = expected.as_object().zip(actual.as_object())?;
    let keys = wanted.iter().chain(found.iter()).map(|(key, _)| key);
    keys.map(|key| (key.clone().into(), wanted.get(key), found.get(key))).find(differs)
}
