//! A record of what fibers did, for timelines and `--trace`.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::runtime::{Channel, FiberId, Host, Moment, Note, NoteKind, WeakChannel};
use crate::value::Place;

/// About 100 MiB. A run that does more keeps its beginning.
pub(crate) const MAX_RECORDS: usize = 1_000_000;

pub(crate) const CALLERS: usize = 4;

/// What the name of an actor's mailbox begins with.
pub(crate) const MAILBOX: &str = "mailbox of ";

pub(crate) struct Record {
    pub(crate) fiber: FiberId,
    /// Under `--simulate`, the name of the host on which it happened.
    pub(crate) host: Option<Arc<str>>,
    /// It tells of that host as a whole. The fiber only made the call that led to it, perhaps on another host.
    pub(crate) is_of_host: bool,
    /// Its host had crashed.
    pub(crate) is_posthumous: bool,
    pub(crate) at: Moment,
    /// The innermost place in the user's code.
    pub(crate) place: Place,
    /// The calls that led there, the innermost first. Those that are missing have no place.
    pub(crate) callers: [Place; CALLERS],
    pub(crate) action: Action,
}

impl Record {
    /// `places` is the place and then its callers.
    pub(in crate::vm) fn new(
        fiber: FiberId,
        at: Moment,
        places: impl IntoIterator<Item = Place>,
        action: Action,
    ) -> Record {
        let mut places = places.into_iter();
        let mut next = || places.next().unwrap_or(Place::NONE);
        let record = Record {
            fiber,
            host: None,
            is_of_host: false,
            is_posthumous: false,
            at,
            place: next(),
            callers: std::array::from_fn(|_| next()),
            action,
        };
        record.on_host(Host::current().as_ref())
    }

    pub(in crate::vm) fn on_host(self, host: Option<&Host>) -> Record {
        let is_posthumous = host.is_some_and(|host| !host.is_alive());
        Record { host: host.map(|host| host.name().clone()), is_posthumous, ..self }
    }
}

/// What a record keeps of a channel. It is no holder of it: an I/O task closes a socket that the program has let go of,
/// and must do so in a traced run too.
pub(crate) struct TracedChannel {
    pub(crate) identity: usize,
    pub(crate) name: Option<String>,
    pub(crate) place: Place,
    /// Keeps another channel from getting the same identity.
    _allocation: WeakChannel,
}

impl From<&Channel> for TracedChannel {
    fn from(channel: &Channel) -> TracedChannel {
        let (identity, name, place) = (channel.identity(), channel.name().map(String::from), channel.place());
        TracedChannel { identity, name, place, _allocation: channel.downgrade() }
    }
}

/// Values are kept as short previews. No ref is kept alive, since it may hold a socket.
///
/// An operation is recorded when its fiber learns the result, so a send that waited may come after the
/// receive that completed it.
pub(crate) enum Action {
    Began {
        parent: Option<FiberId>,
    },
    Ended,
    Cancelled,
    /// From here on the fiber, and all that it begins, belong to this host, unless they have one already.
    Hosts {
        host: String,
    },
    /// It made a ref or a channel, which is named after this place. The identity may be used again once that is gone.
    Made {
        identity: usize,
        is_ref: bool,
    },
    /// It began to wait for a channel.
    Waits {
        channel: TracedChannel,
        sends: bool,
    },
    Sent {
        channel: TracedChannel,
        message: String,
    },
    Received {
        channel: TracedChannel,
        message: String,
    },
    /// A send or receive did not happen, because the channel was closed.
    FoundClosed {
        channel: TracedChannel,
    },
    Closed {
        channel: TracedChannel,
    },
    Read {
        reference: usize,
        value: String,
    },
    Wrote {
        reference: usize,
        value: String,
    },
    Printed {
        line: String,
    },
    /// Its timer fired: that of a `timeout`, or of a sleep.
    Slept {
        milliseconds: f64,
        is_timeout: bool,
    },
    /// Its calls in one turn took so much virtual time.
    Computed {
        nanoseconds: i64,
    },
    Threw {
        error: String,
    },
    Drew {
        value: String,
    },
    /// It used the world outside. The description goes on from the fiber's name, as `wrote "a.txt"` does.
    Io {
        description: String,
    },
    /// Its host was handed bytes that the host `from` had sent. The description is like that of I/O.
    Delivered {
        from: Arc<str>,
        description: String,
    },
    /// The scheduler made something go wrong on purpose. The description is like that of I/O.
    Fault {
        description: String,
    },
}

#[derive(Clone, Default)]
pub(crate) struct Tracer(Arc<Mutex<Trace>>);

#[derive(Default)]
pub(crate) struct Trace {
    pub(crate) records: Vec<Record>,
    /// The records beyond [`MAX_RECORDS`].
    pub(crate) omitted: u64,
    /// The first record after the program's ending was decided.
    pub(crate) shutdown: Option<usize>,
    /// The identity that stands in the records for the latest ref at each address.
    refs: HashMap<usize, usize>,
}

impl Trace {
    /// Gives each ref an identity that no later one has. It is odd, and so is no channel's address.
    fn identify_ref(&mut self, action: &mut Action) {
        match action {
            Action::Made { identity, is_ref: true } => {
                let lasting = 2 * self.records.len() + 1;
                self.refs.insert(std::mem::replace(identity, lasting), lasting);
            }
            Action::Read { reference, .. } | Action::Wrote { reference, .. } => {
                *reference = *self.refs.get(reference).unwrap_or(reference)
            }
            _ => {}
        }
    }
}

impl Tracer {
    pub(in crate::vm) fn add(&self, mut record: Record) {
        let mut trace = self.0.lock();
        if trace.records.len() < MAX_RECORDS {
            trace.identify_ref(&mut record.action);
            trace.records.push(record);
        } else {
            trace.omitted += 1;
        }
    }

    pub(crate) fn add_note(&self, Note { host, cause, at, kind, description }: Note) {
        let action = match kind {
            NoteKind::Io => Action::Io { description },
            NoteKind::Fault => Action::Fault { description },
            NoteKind::Message(from) => Action::Delivered { from, description },
        };
        self.add(Record {
            host: Some(host),
            is_of_host: true,
            is_posthumous: false,
            ..Record::new(cause.fiber, at, cause.places.iter().copied(), action)
        });
    }

    pub(crate) fn begin_shutdown(&self) {
        let trace = &mut *self.0.lock();
        trace.shutdown.get_or_insert(trace.records.len());
    }

    /// Takes all that has been recorded so far.
    pub(crate) fn take(&self) -> Trace {
        std::mem::take(&mut self.0.lock())
    }
}
