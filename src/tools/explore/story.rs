//! A trace in words, which needs its engine no longer. Timelines and trace files are made from it.
//!
//! Invariant: a send comes before the receive that it is paired with.

use std::collections::{BTreeMap, VecDeque};
use std::mem::{Discriminant, discriminant};
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::names::{name_objects, object_of};
use crate::runtime::{FiberId, Moment};
use crate::syntax::Sources;
use crate::value::Place;
use crate::vm::trace::{Action, CALLERS, Record, Trace, TracedChannel};

/// More would make a line of a timeline too long.
const SHOWN_CALLERS: usize = 2;

/// The nanoseconds of computing that make a step: half of the shortest timer that is usual.
const LONG_COMPUTING: i64 = 500_000;

/// How a simulation says that a fault is over.
const RECOVERIES: [&str; 2] = ["restarted", "mended all cuts"];

pub(crate) struct Story {
    pub(super) title: String,
    pub(super) steps: Vec<Step>,
    /// Where each fiber began.
    pub(super) fibers: BTreeMap<FiberId, Option<Arc<Site>>>,
    /// The steps that came too late to be recorded.
    pub(super) omitted: u64,
    /// The report of how the run failed.
    pub(crate) failure: Option<String>,
    /// The run was stopped before its end.
    pub(crate) is_cut_off: bool,
    /// An operation that raced, as a passing run has it. This run failed before it came to that.
    pub(super) missed: Option<Step>,
}

#[derive(Clone)]
pub(super) struct Step {
    pub(super) fiber: FiberId,
    /// The group of fibers that it belongs to, if any.
    pub(super) host: Option<Arc<str>>,
    /// It is a simulated host's own, and not its fiber's.
    pub(super) is_of_host: bool,
    /// The simulated host that sent the bytes which it receives.
    pub(super) from: Option<Arc<str>>,
    pub(super) at: Moment,
    pub(super) site: Option<Arc<Site>>,
    /// The calls that led there from other definitions, the innermost first.
    pub(super) callers: Arc<[Arc<Site>]>,
    pub(super) kind: Kind,
    pub(super) operation: Operation,
    /// What the fiber did, such as `read 0 from ref balance`, on one line.
    pub(super) text: String,
    /// It came after the program's ending was decided.
    pub(super) is_shutdown: bool,
    pub(super) is_raced: bool,
    /// It is a call of the library that works on channels of its own making.
    pub(super) is_inner_working: bool,
}

/// What is the same of a step in any run of the program, whichever fiber takes it and whatever comes of it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Operation {
    places: Places,
    /// The name of its ref or channel.
    pub(super) object: Option<Arc<str>>,
    /// None on a channel, where the same operation may wait, succeed or find the channel closed.
    action: Option<Discriminant<Action>>,
}

/// A place and its callers.
type Places = (Place, [Place; CALLERS]);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Began,
    Ended,
    Cancelled,
    Threw,
    Fault,
    Recovery,
    Computed,
    Drew,
    Read,
    Sent(Option<Delivery>),
    Received(Option<Delivery>),
    Other,
}

/// One message that was both sent and received.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Delivery {
    pub(super) number: usize,
    pub(super) sender: FiberId,
    pub(super) receiver: FiberId,
}

pub(super) struct Site {
    pub(super) location: String,
    pub(super) excerpt: String,
}

impl Step {
    pub(super) fn time(&self) -> String {
        format!("{:.3} ms", self.at.0 as f64 / 1e6)
    }

    pub(super) fn who(&self) -> String {
        match &self.host {
            Some(host) if self.is_of_host => host.to_string(),
            Some(host) => format!("fiber {} of {host}", self.fiber.0),
            None => format!("fiber {}", self.fiber.0),
        }
    }

    /// Its place and its callers'. A file is named only where it changes.
    pub(super) fn whereabouts(&self) -> String {
        let (mut parts, mut last_file) = (Vec::new(), None);
        for site in self.site.iter().chain(self.callers.iter()) {
            let file = site.location.rsplitn(3, ':').last().unwrap_or_default();
            let is_same_file = last_file.replace(file) == Some(file);
            parts.push(&site.location[if is_same_file { file.len() + 1 } else { 0 }..]);
        }
        parts.join(", from ")
    }

    /// Whether both have one place and the same callers.
    pub(super) fn is_at(&self, other: &Step) -> bool {
        self.operation.places == other.operation.places
    }

    pub(super) fn conflicts_with(&self, other: &Step) -> bool {
        self.operation.object.is_some()
            && self.operation.object == other.operation.object
            && (self.kind != Kind::Read || other.kind != Kind::Read)
    }
}

impl Story {
    pub(crate) fn new(title: &str, trace: Trace, sources: &Sources) -> Story {
        let records = &trace.records;
        let partners = pair_messages(records);
        let (mut names, is_told) = (Names::new(records, sources), told_records(records));
        let stretches = long_stretches(records, trace.shutdown);
        let channel_of = |record| unnamed_channel(record).map(|channel| channel.place);
        let makers: HashSet<Place> = records.iter().filter_map(channel_of).collect();
        let mut hosts: HashMap<FiberId, Arc<str>> = HashMap::new();
        let (mut steps, mut fibers) = (Vec::with_capacity(records.len()), BTreeMap::new());
        let mut tell = |position: usize, at: Moment| {
            let record = &records[position];
            let host = match &record.action {
                Action::Began { parent: Some(parent) } => hosts.get(parent).cloned(),
                Action::Hosts { host } => Some(one_line(host).into()),
                _ => None,
            };
            host.into_iter().for_each(|host| drop(hosts.try_insert(record.fiber, host)));
            let stretch = stretches.get(&position).map(|&nanoseconds| Action::Computed { nanoseconds });
            if !is_told[position] && stretch.is_none() {
                return;
            }
            let delivery = |send: usize, receive: usize| Delivery {
                number: send,
                sender: records[send].fiber,
                receiver: records[receive].fiber,
            };
            let kind = match record.action {
                Action::Began { .. } => Kind::Began,
                Action::Ended => Kind::Ended,
                // The crash has said it for them all.
                Action::Cancelled if record.is_posthumous => Kind::Ended,
                Action::Cancelled => Kind::Cancelled,
                Action::Threw { .. } => Kind::Threw,
                Action::Fault { .. } => Kind::Fault,
                Action::Io { ref description }
                    if record.is_of_host && RECOVERIES.contains(&&**description) =>
                {
                    Kind::Recovery
                }
                Action::Computed { .. } => Kind::Computed,
                Action::Drew { .. } => Kind::Drew,
                Action::Read { .. } => Kind::Read,
                Action::Sent { .. } => Kind::Sent(partners[position].map(|other| delivery(position, other))),
                Action::Received { .. } => {
                    Kind::Received(partners[position].map(|other| delivery(other, position)))
                }
                _ => Kind::Other,
            };
            let (site, places, object) =
                (names.site(record.place), (record.place, record.callers), object_of(&record.action));
            fibers.entry(record.fiber).or_insert_with(|| site.clone());
            let action =
                object.is_none_or(|(_, channel)| channel.is_none()).then(|| discriminant(&record.action));
            let object = object.and_then(|(identity, _)| names.objects.get(&identity).cloned());
            steps.push(Step {
                fiber: record.fiber,
                host: record.host.clone().or_else(|| hosts.get(&record.fiber).cloned()),
                is_of_host: record.is_of_host,
                from: if let Action::Delivered { from, .. } = &record.action {
                    Some(from.clone())
                } else {
                    None
                },
                at,
                site,
                callers: names.callers(places),
                kind,
                text: describe(
                    stretch.as_ref().unwrap_or(&record.action),
                    object.as_deref().unwrap_or_default(),
                ),
                operation: Operation { places, object, action },
                is_shutdown: trace.shutdown.is_some_and(|first| position >= first),
                is_raced: false,
                is_inner_working: unnamed_channel(record).is_some() && makers.contains(&record.place),
            });
        };
        for (position, record) in records.iter().enumerate() {
            match (&record.action, partners[position]) {
                (Action::Sent { .. }, Some(receive)) if receive < position => continue,
                (Action::Received { .. }, Some(send)) if send > position => tell(send, record.at),
                _ => {}
            }
            tell(position, record.at);
        }
        let (title, omitted) = (title.to_owned(), trace.omitted);
        Story { title, steps, fibers, omitted, failure: None, is_cut_off: false, missed: None }
    }

    /// The fiber's number and where it began.
    pub(super) fn name(&self, fiber: FiberId) -> String {
        match self.fibers.get(&fiber) {
            Some(Some(site)) => format!("fiber {} at {}", fiber.0, site.location),
            _ => format!("fiber {}", fiber.0),
        }
    }
}

/// Whether each record is a step. A wait is one only if it never led to a message, which would tell of it.
fn told_records(records: &[Record]) -> Vec<bool> {
    let (mut is_told, mut waits) = (vec![true; records.len()], HashMap::new());
    for (position, record) in records.iter().enumerate() {
        match record.action {
            Action::Made { .. } | Action::Hosts { .. } | Action::Computed { .. } => is_told[position] = false,
            Action::Waits { .. } => drop(waits.insert(record.fiber, position)),
            Action::Sent { .. } | Action::Received { .. } | Action::FoundClosed { .. } => {
                waits.remove(&record.fiber).into_iter().for_each(|wait| is_told[wait] = false);
            }
            _ => {}
        }
    }
    is_told
}

/// The nanoseconds for which a fiber computed with no effect in between, if that is long, by the position at which it began.
fn long_stretches(records: &[Record], shutdown: Option<usize>) -> HashMap<usize, i64> {
    let (mut stretches, mut beginnings) = (HashMap::new(), HashMap::new());
    for (position, record) in records.iter().enumerate().take(shutdown.unwrap_or(usize::MAX)) {
        match record.action {
            Action::Computed { nanoseconds } => {
                *stretches.entry(*beginnings.entry(record.fiber).or_insert(position)).or_insert(0) +=
                    nanoseconds;
            }
            // A fiber that computes for long splits, and the new part goes on with the computing.
            Action::Began { parent: Some(parent) } => {
                let is_its_computing =
                    |it: &Record| it.fiber == parent && matches!(it.action, Action::Computed { .. });
                if records[..position].last().is_some_and(is_its_computing)
                    && let Some(beginning) = beginnings.remove(&parent)
                {
                    beginnings.insert(record.fiber, beginning);
                }
            }
            Action::Made { .. } => {}
            _ => drop(beginnings.remove(&record.fiber)),
        }
    }
    stretches.retain(|_, nanoseconds| *nanoseconds >= LONG_COMPUTING);
    stretches
}

/// The channel that a record uses, unless that was given a name when it was made.
fn unnamed_channel(record: &Record) -> Option<&TracedChannel> {
    object_of(&record.action)?.1.filter(|channel| channel.name.is_none())
}

/// For each send and receive, the position of the other. Equal messages on a channel pair up in order.
fn pair_messages(records: &[Record]) -> Vec<Option<usize>> {
    let mut partners = vec![None; records.len()];
    let mut unpaired: HashMap<_, VecDeque<usize>> = HashMap::new();
    for (position, record) in records.iter().enumerate() {
        let (Action::Sent { channel, message } | Action::Received { channel, message }) = &record.action
        else {
            continue;
        };
        let key = |is_send: bool| (channel.identity, message, is_send);
        let is_send = matches!(record.action, Action::Sent { .. });
        match unpaired.get_mut(&key(!is_send)).and_then(VecDeque::pop_front) {
            Some(other) => (partners[position], partners[other]) = (Some(other), Some(position)),
            None => unpaired.entry(key(is_send)).or_default().push_back(position),
        }
    }
    partners
}

struct Names<'a> {
    sources: &'a Sources,
    sites: HashMap<Place, Option<Arc<Site>>>,
    callers: HashMap<Places, Arc<[Arc<Site>]>>,
    /// By identity.
    objects: HashMap<usize, Arc<str>>,
}

impl<'a> Names<'a> {
    fn new(records: &[Record], sources: &'a Sources) -> Names<'a> {
        let objects =
            name_objects(records, sources).into_iter().map(|(it, name)| (it, name.into())).collect();
        Names { sources, sites: HashMap::new(), callers: HashMap::new(), objects }
    }

    fn site(&mut self, place: Place) -> Option<Arc<Site>> {
        let find = || {
            let location = self.sources.locate(place).filter(|_| place.is_known())?.to_string();
            Some(Arc::new(Site { location: one_line(&location), excerpt: self.sources.excerpt(place)? }))
        };
        self.sites.entry(place).or_insert_with(find).clone()
    }

    /// A call within one definition, such as a loop's, says little that the place itself does not.
    fn callers(&mut self, places: Places) -> Arc<[Arc<Site>]> {
        if let Some(known) = self.callers.get(&places) {
            return known.clone();
        }
        let (sources, mut definition) = (self.sources, self.sources.definition_at(places.0));
        let is_elsewhere =
            |place: &Place| std::mem::replace(&mut definition, sources.definition_at(*place)) != definition;
        let callers = places.1.into_iter().filter(is_elsewhere).filter_map(|place| self.site(place));
        let callers: Arc<[_]> = callers.take(SHOWN_CALLERS).collect();
        self.callers.insert(places, callers.clone());
        callers
    }
}

/// `object` is the name of its ref or channel.
fn describe(action: &Action, object: &str) -> String {
    one_line(&match action {
        Action::Began { parent: Some(parent) } => format!("began, from fiber {}", parent.0),
        Action::Began { parent: None } => "began".to_owned(),
        Action::Ended => "ended".to_owned(),
        Action::Cancelled => "was cancelled".to_owned(),
        Action::Made { .. } | Action::Hosts { .. } => String::new(),
        Action::Waits { sends: true, .. } => format!("waited to send on {object}"),
        Action::Waits { sends: false, .. } => format!("waited to receive from {object}"),
        Action::Sent { message, .. } => format!("sent {message} on {object}"),
        Action::Received { message, .. } => format!("received {message} from {object}"),
        Action::FoundClosed { .. } => format!("found {object} closed"),
        Action::Closed { .. } => format!("closed {object}"),
        Action::Read { value, .. } => format!("read {value} from {object}"),
        Action::Wrote { value, .. } => format!("wrote {value} to {object}"),
        Action::Printed { line } => format!("printed {line:?}"),
        Action::Slept { milliseconds, is_timeout: true } => format!("timed out after {milliseconds} ms"),
        Action::Slept { milliseconds, is_timeout: false } => format!("slept for {milliseconds} ms"),
        Action::Computed { nanoseconds } => format!("computed for {:.1} ms", *nanoseconds as f64 / 1e6),
        Action::Threw { error } => format!("threw {error}"),
        Action::Drew { value } => format!("drew {value}"),
        Action::Io { description }
        | Action::Delivered { description, .. }
        | Action::Fault { description } => description.clone(),
    })
}

/// Spells out what would break a line or steer a terminal.
fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}
