//! What a person is told when a program ends badly.

use std::cell::RefCell;

use indexmap::IndexMap;

use super::bindings::Bindings;
use crate::library::only_reports_failures;
use crate::runtime::{Canceller, Channel, Scheduler, WaitReport};
use crate::syntax::{Diagnostic, Sources};
use crate::value::{Place, Value};

/// Different waits that a deadlock report shows. Fibers that wait at one place for one thing count as one.
const LISTED_WAITS: usize = 50;

/// The calls from other definitions that the label of a wait names, as a line of a timeline does.
const SHOWN_CALLERS: usize = 2;

pub(crate) fn uncaught(value: &Value, trace: &[Place]) -> Diagnostic {
    let mut places = trace.to_vec();
    // A form that fails in a call of the library appears once for itself and once for the call.
    if places.get(1) == places.first() && places.get(2) != places.first() {
        places.remove(1);
    }
    let place = if places.is_empty() { Place::NONE } else { places.remove(0) };
    Diagnostic::of_thrown(value).at(place).chain(places)
}

/// Fibers that a report has one label for.
struct Alike<'a> {
    count: usize,
    /// The first of them.
    fiber: &'a WaitReport,
    /// How much of its trace all of them have.
    shared: usize,
}

impl Alike<'_> {
    /// It counts no fiber yet.
    fn of(fiber: &WaitReport) -> Alike<'_> {
        Alike { count: 0, fiber, shared: fiber.trace.len() }
    }

    fn add(&mut self, other: &WaitReport) {
        self.count += other.count;
        let pairs = self.fiber.trace[..self.shared].iter().zip(&other.trace);
        self.shared = pairs.take_while(|(one, other)| one == other).count();
    }

    /// What they wait for, and the calls from other definitions that led them all there.
    fn describe(&self, sources: &Sources, bindings: &mut Bindings) -> String {
        let bindings = RefCell::new(bindings);
        let describe =
            |channel: &Channel| describe_bound_channel(channel, sources, &mut bindings.borrow_mut());
        let (mut text, mut words) = (describe_wait_with(self.fiber, describe), ", called from");
        let mut file = sources.locate(self.fiber.place()).map(|location| location.file);
        let calls = self.fiber.trace[..self.shared].windows(2);
        let callers = calls.filter(|pair| sources.definition_at(pair[0]) != sources.definition_at(pair[1]));
        for caller in callers.filter_map(|pair| sources.locate(pair[1])).take(SHOWN_CALLERS) {
            let is_same_file = file.replace(caller.file.clone()).as_ref() == Some(&caller.file);
            let place =
                if is_same_file { format!("{}:{}", caller.line, caller.column) } else { caller.to_string() };
            text += &format!("{} {place}", std::mem::replace(&mut words, ", from"));
        }
        text
    }
}

fn count_fibers(reports: &[WaitReport]) -> usize {
    reports.iter().map(|report| report.count).sum()
}

pub(crate) fn deadlock(
    mut fibers: Vec<WaitReport>,
    sources: &Sources,
    scheduler: &dyn Scheduler,
) -> Diagnostic {
    fibers.retain(|fiber| !only_reports_failures(fiber));
    let (total, mut bindings) = (count_fibers(&fibers), Bindings::of(sources));
    let mut waits: IndexMap<_, Alike> = IndexMap::new();
    for fiber in &fibers {
        let channels: Vec<_> =
            fiber.channels.iter().map(|(sends, channel)| (*sends, channel.name(), channel.place())).collect();
        let place = fiber.place();
        // Channels first: a wait for a value is only ever the consequence of another wait.
        waits
            .entry((channels.is_empty(), fiber.awaits_value, place, channels))
            .or_insert(Alike::of(fiber))
            .add(fiber);
    }
    waits.sort_keys();

    let fibers_wait = if total == 1 { "1 fiber waits".to_owned() } else { format!("{total} fibers wait") };
    let mut diagnostic =
        Diagnostic::new("Deadlock", format!("deadlock: {fibers_wait}, and nothing can ever run"));
    for ((_, _, place, _), alike @ Alike { count, fiber, .. }) in waits.iter().take(LISTED_WAITS) {
        let who = if *count == 1 { "a fiber waits".to_owned() } else { format!("{count} fibers wait") };
        let wait = match fiber.promise {
            Some(promise) if scheduler.is_for_quiet(promise) => {
                format!("{who} until all others do, but one keeps running")
            }
            _ => format!("{who} {}", alike.describe(sources, &mut bindings)),
        };
        diagnostic = if place.is_known() { diagnostic.related(*place, wait) } else { diagnostic.note(wait) };
    }
    if waits.len() > LISTED_WAITS {
        let unlisted: usize = waits.values().skip(LISTED_WAITS).map(|alike| alike.count).sum();
        diagnostic = diagnostic.note(format!("{unlisted} more fibers wait elsewhere"));
    }
    let mut desertions = Vec::new();
    for (canceller, channel) in waits.values().take(LISTED_WAITS).filter_map(|it| desertion(it.fiber)) {
        let channel = describe_bound_channel(channel, sources, &mut bindings);
        let label = format!("this `{}` cancelled a fiber that had {channel}", canceller.name());
        if canceller.place.is_known() && !desertions.contains(&canceller) {
            diagnostic = diagnostic.related(canceller.place, label);
            desertions.push(canceller);
        }
    }
    diagnostic.hint(if let Some(canceller) = desertions.first() {
        canceller.hint()
    } else if fibers.iter().any(|fiber| !fiber.channels.is_empty()) {
        "a send and its receive must be able to run at once, and a loop over a channel ends only when that is closed"
    } else if fibers.iter().all(|fiber| fiber.awaits_value) {
        "a binding may need its own value: those of a `let` or a module see themselves, and those of `let*` do not; \
         nor can a macro's own code use that macro"
    } else {
        "the program's value needs one that never resolves"
    })
}

/// A channel that `fiber` waits on, whose other side may be gone because a `try` or an `attempt` cancelled it.
pub(super) fn desertion(fiber: &WaitReport) -> Option<(Canceller, &Channel)> {
    fiber.channels.iter().find_map(|(_, channel)| Some((channel.deserted_by()?, channel)))
}

/// `fibers` are those that wait. If there are none, what is left is computing.
pub(crate) fn leaks(mut fibers: Vec<WaitReport>, sources: &Sources) -> Diagnostic {
    let left = match count_fibers(&fibers) {
        0 => "a fiber running".to_owned(),
        1 => "1 fiber waiting".to_owned(),
        count => format!("{count} fibers waiting"),
    };
    fibers.sort_unstable_by_key(|fiber| fiber.fiber);
    let (mut waits, mut bindings) = (IndexMap::new(), Bindings::of(sources));
    for fiber in &fibers {
        waits
            .entry((fiber.began, fiber.trace.first().copied().unwrap_or(fiber.began)))
            .or_insert(Alike::of(fiber))
            .add(fiber);
    }
    let mut diagnostic = Diagnostic::new("Leak", format!("the test left {left}"));
    for ((began, place), alike @ Alike { count, fiber, .. }) in waits.iter().take(LISTED_WAITS) {
        let who = match count {
            1 => format!("fiber {}", fiber.fiber.0),
            _ => format!("fiber {}, like {} more,", fiber.fiber.0, count - 1),
        };
        let wait = alike.describe(sources, &mut bindings);
        diagnostic = if began == place {
            diagnostic.related(*place, format!("{who} began here, and waits {wait}"))
        } else {
            diagnostic
                .related(*began, format!("{who} began here"))
                .related(*place, format!("{who} waits {wait}"))
        };
    }
    diagnostic.hint(
        "close the channels that they read, or start them inside a `try` or `choice`, which cancels them",
    )
}

pub(crate) fn describe_wait(fiber: &WaitReport, sources: &Sources) -> String {
    describe_wait_with(fiber, |channel| describe_channel(channel, sources))
}

/// With the channels as `describe` has them.
pub(crate) fn describe_wait_with(fiber: &WaitReport, describe: impl Fn(&Channel) -> String) -> String {
    let operation = |(sends, channel): &(bool, Channel)| {
        format!("to {} {}", if *sends { "send on" } else { "receive from" }, describe(channel))
    };
    match fiber.channels.as_slice() {
        [] if fiber.awaits_value => "for a value that is not computed yet".to_owned(),
        [] if fiber.awaits_timer => "for a timer".to_owned(),
        [] => "for ever".to_owned(),
        channels => channels.iter().map(operation).collect::<Vec<_>>().join(", or "),
    }
}

/// With the name that it is bound to where it is made, which is what a timeline calls it.
fn describe_bound_channel(channel: &Channel, sources: &Sources, bindings: &mut Bindings) -> String {
    let name = channel.name().is_none().then(|| bindings.bound_name([channel.place()].into_iter())).flatten();
    describe_channel(channel, sources) + &name.map(|name| format!(" as `{name}`")).unwrap_or_default()
}

pub(crate) fn describe_channel(channel: &Channel, sources: &Sources) -> String {
    match (channel.name(), sources.locate(channel.place())) {
        (Some(name), _) => format!("the channel {name:?}"),
        (None, Some(location)) => format!("the channel made at {location}"),
        (None, None) => "a channel".to_owned(),
    }
}
