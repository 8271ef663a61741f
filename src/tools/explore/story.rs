//! A trace in words, which needs its engine no longer. Timelines and trace files are made from it.
//!
//! Invariant: a send comes before the receive that it is paired with.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use hashbrown::HashMap;

use crate::runtime::{Channel, FiberId, Moment};
use crate::syntax::Sources;
use crate::value::{Handle, Place};
use crate::vm::trace::{Action, Record, Trace};

pub(crate) struct Story {
    pub(super) title: String,
    pub(super) steps: Vec<Step>,
    /// Where each fiber began.
    pub(super) fibers: BTreeMap<FiberId, Option<Arc<Site>>>,
    /// The steps that came too late to be recorded.
    pub(super) omitted: u64,
}

pub(super) struct Step {
    pub(super) fiber: FiberId,
    pub(super) at: Moment,
    pub(super) site: Option<Arc<Site>>,
    pub(super) kind: Kind,
    /// What the fiber did, such as `read 0 from ref 1`, on one line.
    pub(super) text: String,
    /// It came after the program's ending was decided.
    pub(super) is_shutdown: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Began,
    Ended,
    Cancelled,
    Threw,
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

impl Story {
    pub(crate) fn new(title: &str, trace: Trace, sources: &Sources) -> Story {
        let records = &trace.records;
        let partners = pair_messages(records);
        let mut names =
            Names { sources, sites: HashMap::new(), channels: HashMap::new(), refs: HashMap::new() };
        let (mut steps, mut fibers) = (Vec::with_capacity(records.len()), BTreeMap::new());
        let mut tell = |position: usize, at: Moment| {
            let record = &records[position];
            let delivery = |send: usize, receive: usize| Delivery {
                number: send,
                sender: records[send].fiber,
                receiver: records[receive].fiber,
            };
            let kind = match record.action {
                Action::Began { .. } => Kind::Began,
                Action::Ended => Kind::Ended,
                Action::Cancelled => Kind::Cancelled,
                Action::Threw { .. } => Kind::Threw,
                Action::Sent { .. } => Kind::Sent(partners[position].map(|other| delivery(position, other))),
                Action::Received { .. } => {
                    Kind::Received(partners[position].map(|other| delivery(other, position)))
                }
                _ => Kind::Other,
            };
            let (site, text) = (names.site(record.place), names.describe(&record.action));
            fibers.entry(record.fiber).or_insert_with(|| site.clone());
            let is_shutdown = trace.shutdown.is_some_and(|first| position >= first);
            steps.push(Step { fiber: record.fiber, at, site, kind, text, is_shutdown });
        };
        for (position, record) in records.iter().enumerate() {
            match (&record.action, partners[position]) {
                (Action::Sent { .. }, Some(receive)) if receive < position => continue,
                (Action::Received { .. }, Some(send)) if send > position => tell(send, record.at),
                _ => {}
            }
            tell(position, record.at);
        }
        Story { title: title.to_owned(), steps, fibers, omitted: trace.omitted }
    }

    /// The fiber's number and where it began.
    pub(super) fn name(&self, fiber: FiberId) -> String {
        match self.fibers.get(&fiber) {
            Some(Some(site)) => format!("fiber {} at {}", fiber.0, site.location),
            _ => format!("fiber {}", fiber.0),
        }
    }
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
        let key = |is_send: bool| (channel.identity(), message, is_send);
        let is_send = matches!(record.action, Action::Sent { .. });
        match unpaired.get_mut(&key(!is_send)).and_then(VecDeque::pop_front) {
            Some(other) => (partners[position], partners[other]) = (Some(other), Some(position)),
            None => unpaired.entry(key(is_send)).or_default().push_back(position),
        }
    }
    partners
}

/// Channels and refs are numbered as they appear, since their addresses differ from run to run.
struct Names<'a> {
    sources: &'a Sources,
    sites: HashMap<Place, Option<Arc<Site>>>,
    channels: HashMap<usize, usize>,
    refs: HashMap<usize, usize>,
}

impl Names<'_> {
    fn site(&mut self, place: Place) -> Option<Arc<Site>> {
        let find = || {
            let location = self.sources.locate(place).filter(|_| place.is_known())?.to_string();
            Some(Arc::new(Site { location: one_line(&location), excerpt: self.sources.excerpt(place)? }))
        };
        self.sites.entry(place).or_insert_with(find).clone()
    }

    fn channel(&mut self, channel: &Channel) -> String {
        match channel.name() {
            Some(name) => format!("channel {:?}", name.chars().take(60).collect::<String>()),
            None => format!("channel {}", number(&mut self.channels, channel.identity())),
        }
    }

    fn reference(&mut self, reference: &Handle) -> String {
        format!("ref {}", number(&mut self.refs, reference.identity()))
    }

    fn describe(&mut self, action: &Action) -> String {
        one_line(&match action {
            Action::Began { parent: Some(parent) } => format!("began, from fiber {}", parent.0),
            Action::Began { parent: None } => "began".to_owned(),
            Action::Ended => "ended".to_owned(),
            Action::Cancelled => "was cancelled".to_owned(),
            Action::Sent { channel, message } => format!("sent {message} on {}", self.channel(channel)),
            Action::Received { channel, message } => {
                format!("received {message} from {}", self.channel(channel))
            }
            Action::FoundClosed { channel } => format!("found {} closed", self.channel(channel)),
            Action::Closed { channel } => format!("closed {}", self.channel(channel)),
            Action::Read { reference, value } => format!("read {value} from {}", self.reference(reference)),
            Action::Wrote { reference, value } => format!("wrote {value} to {}", self.reference(reference)),
            Action::Printed { line } => format!("printed {line:?}"),
            Action::Slept { milliseconds, is_timeout: true } => format!("timed out after {milliseconds} ms"),
            Action::Slept { milliseconds, is_timeout: false } => format!("slept for {milliseconds} ms"),
            Action::Threw { error } => format!("threw {error}"),
        })
    }
}

fn number(numbers: &mut HashMap<usize, usize>, identity: usize) -> usize {
    let next = numbers.len() + 1;
    *numbers.entry(identity).or_insert(next)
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
