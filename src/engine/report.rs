//! What a person is told when a program ends badly.

use indexmap::IndexMap;

use crate::library::only_reports_failures;
use crate::runtime::{Canceller, Channel, WaitReport};
use crate::syntax::{Diagnostic, Sources};
use crate::value::{Place, Value};

/// Different waits that a deadlock report shows. Fibers that wait at one place for one thing count as one.
const LISTED_WAITS: usize = 50;

pub(crate) fn uncaught(value: &Value, trace: &[Place]) -> Diagnostic {
    let mut places = trace.to_vec();
    // A form that fails in a call of the library appears once for itself and once for the call.
    if places.get(1) == places.first() && places.get(2) != places.first() {
        places.remove(1);
    }
    let place = if places.is_empty() { Place::NONE } else { places.remove(0) };
    Diagnostic::of_thrown(value).at(place).chain(places)
}

fn count_fibers(reports: &[WaitReport]) -> usize {
    reports.iter().map(|report| report.count).sum()
}

pub(crate) fn deadlock(mut fibers: Vec<WaitReport>, sources: &Sources) -> Diagnostic {
    fibers.retain(|fiber| !only_reports_failures(fiber));
    let total = count_fibers(&fibers);
    let mut waits: IndexMap<_, (usize, &WaitReport)> = IndexMap::new();
    for fiber in &fibers {
        let channels: Vec<_> =
            fiber.channels.iter().map(|(sends, channel)| (*sends, channel.name(), channel.place())).collect();
        let place = fiber.place();
        // Channels first: a wait for a value is only ever the consequence of another wait.
        waits.entry((channels.is_empty(), fiber.awaits_value, place, channels)).or_insert((0, fiber)).0 +=
            fiber.count;
    }
    waits.sort_keys();

    let fibers_wait = if total == 1 { "1 fiber waits".to_owned() } else { format!("{total} fibers wait") };
    let mut diagnostic =
        Diagnostic::new("Deadlock", format!("deadlock: {fibers_wait}, and nothing can ever run"));
    for ((_, _, place, _), (count, fiber)) in waits.iter().take(LISTED_WAITS) {
        let who = if *count == 1 { "a fiber waits".to_owned() } else { format!("{count} fibers wait") };
        let wait = format!("{who} {}", describe_wait(fiber, sources));
        diagnostic = if place.is_known() { diagnostic.related(*place, wait) } else { diagnostic.note(wait) };
    }
    if waits.len() > LISTED_WAITS {
        let unlisted: usize = waits.values().skip(LISTED_WAITS).map(|(count, _)| count).sum();
        diagnostic = diagnostic.note(format!("{unlisted} more fibers wait elsewhere"));
    }
    let mut desertions = Vec::new();
    for (canceller, channel) in waits.values().take(LISTED_WAITS).filter_map(|(_, fiber)| desertion(fiber)) {
        let channel = describe_channel(channel, sources);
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
    let mut waits: IndexMap<_, (usize, &WaitReport)> = IndexMap::new();
    for fiber in &fibers {
        waits
            .entry((fiber.began, fiber.trace.first().copied().unwrap_or(fiber.began)))
            .or_insert((0, fiber))
            .0 += fiber.count;
    }
    let mut diagnostic = Diagnostic::new("Leak", format!("the test left {left}"));
    for ((began, place), (count, fiber)) in waits.iter().take(LISTED_WAITS) {
        let who = match count {
            1 => format!("fiber {}", fiber.fiber.0),
            _ => format!("fiber {}, like {} more,", fiber.fiber.0, count - 1),
        };
        let wait = describe_wait(fiber, sources);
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

pub(crate) fn describe_channel(channel: &Channel, sources: &Sources) -> String {
    match (channel.name(), sources.locate(channel.place())) {
        (Some(name), _) => format!("the channel {name:?}"),
        (None, Some(location)) => format!("the channel made at {location}"),
        (None, None) => "a channel".to_owned(),
    }
}
