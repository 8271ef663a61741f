//! A connection to a server, and what every use of one needs: payloads, round trips and log lines.
//!
//! A connection belongs to no cancel scope. It closes when the last value or task that holds it has gone.

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{Client, Event, HeaderMap, Message, Request, RequestError, Subscriber};
use futures::StreamExt;
use parking_lot::Mutex;
use tokio::sync::{broadcast, watch};

use super::stream::Acquaintance;
use crate::library::system::log::{Level, log};
use crate::runtime::Scheduler;
use crate::syntax::decode;
use crate::value::{Error, ErrorKind, Resource, Value, from_json, to_json};
use crate::vm::{IoTask, World};

/// How long the server has to confirm a subscription, or the last messages of a publisher.
pub(super) const CONFIRMATION_TIME: Duration = Duration::from_secs(5);

/// The buffer of a subscription or a publisher, so that a fiber and the task each get through many in one turn.
pub(super) const BUFFERED_MESSAGES: usize = 256;

/// The least time between two log lines about a trouble that recurs many times a second.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// The longest wait for a refusal that is on its way through the client.
const REFUSAL_TIME: Duration = Duration::from_millis(100);

/// The last part of the subject of a [round trip](Connection::round_trip).
const ECHO: &str = ".jaspr-echo";

#[derive(Clone)]
pub(super) struct Connection {
    pub(super) client: Client,
    pub(super) events: Arc<Events>,
    /// By the name of each durable queue that has been used.
    pub(super) queues: Arc<Mutex<HashMap<String, Arc<Acquaintance>>>>,
}

impl Resource for Connection {
    fn kind(&self) -> &'static str {
        "connection"
    }
}

/// Hears what the client has to tell.
pub(super) struct Events {
    /// Weak, since the world may hold the connection in a definition.
    world: Weak<World>,
    scheduler: Weak<dyn Scheduler>,
    /// Hosts and ports, with no credentials.
    pub(super) address: String,
    /// Whether the connection has ever been lost. It is sent anew at each loss and each reconnection.
    pub(super) changes: watch::Sender<bool>,
    pub(super) refusals: broadcast::Sender<String>,
    /// The user may not use inboxes, so each round trip is an error in the server's log.
    pub(super) refuses_echoes: AtomicBool,
    last_drop: Mutex<Option<Instant>>,
    last_failure: Mutex<Option<Instant>>,
}

/// Whether a trouble that was `last` logged then may be logged again now.
pub(super) fn is_due(last: &Mutex<Option<Instant>>) -> bool {
    let mut last = last.lock();
    last.take_if(|then| then.elapsed() > LOG_INTERVAL);
    let is_due = last.is_none();
    last.get_or_insert_with(Instant::now);
    is_due
}

impl Events {
    pub(super) fn new(io_task: &IoTask, address: String) -> Arc<Events> {
        Arc::new(Events {
            world: Arc::downgrade(&io_task.world),
            scheduler: Arc::downgrade(&io_task.scheduler),
            address,
            changes: watch::Sender::new(false),
            refusals: broadcast::Sender::new(16),
            refuses_echoes: AtomicBool::new(false),
            last_drop: Mutex::default(),
            last_failure: Mutex::default(),
        })
    }

    pub(super) fn log<'a>(
        &self,
        level: Level,
        message: &str,
        fields: impl IntoIterator<Item = (&'a str, Value)>,
    ) {
        if let Some((world, scheduler)) = self.world.upgrade().zip(self.scheduler.upgrade()) {
            let fields = fields.into_iter().chain([("server", self.address.as_str().into())]);
            log(&world, &*scheduler, level, message, fields);
        }
    }

    pub(super) fn hear(&self, event: Event) {
        let was_lost = *self.changes.borrow();
        match event {
            Event::Disconnected => {
                self.log(Level::Warn, "disconnected from NATS, and reconnecting", []);
                self.changes.send_replace(true);
            }
            Event::Connected if was_lost => {
                self.log(Level::Info, "reconnected to NATS", []);
                self.changes.send_replace(true);
            }
            Event::ClientError(cause) if was_lost && is_due(&self.last_failure) => {
                self.log(Level::Warn, "could not reach NATS yet", [("why", cause.to_string().into())]);
            }
            Event::SlowConsumer(_) if is_due(&self.last_drop) => {
                self.log(Level::Warn, "a subscription is too far behind, so messages are being dropped", []);
            }
            Event::ServerError(cause) => {
                let why = cause.to_string();
                // This fails if no round trip is under way.
                let _ = self.refusals.send(why.clone());
                if why.contains(ECHO) {
                    self.refuses_echoes.store(true, Relaxed);
                } else {
                    self.log(
                        Level::Error,
                        "the NATS server refused something",
                        [("why", why.as_str().into())],
                    );
                }
            }
            _ => {}
        }
    }
}

impl Connection {
    pub(super) fn new(client: Client, events: Arc<Events>) -> Connection {
        Connection { client, events, queues: Arc::default() }
    }

    pub(super) fn is_up(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// Counts the connections to a server that the client has made.
    pub(super) fn links(&self) -> u64 {
        self.client.statistics().connects.load(Relaxed)
    }

    /// The payload for a fully resolved message. The server counts headers towards its limit.
    pub(super) fn encode(&self, message: &Value, headers: &HeaderMap) -> Result<String, Error> {
        let json = to_json(message)?;
        let (size, limit) = (json.len() + wire_length(headers), self.client.max_payload());
        if size <= limit {
            return Ok(json);
        }
        Err(ErrorKind::LimitExceeded
            .because(format!("this message has {size} bytes, and the NATS server's limit is {limit}"))
            .hint("send it in parts, or raise the server's `max_payload`"))
    }

    /// The data of a message. One that has none is logged.
    pub(super) fn read_or_skip(&self, message: &Message) -> Option<Value> {
        let report = |error: &Error| {
            // A subscription to `>` hears these too.
            if !message.subject.ends_with(ECHO) {
                let fields = [("subject", message.subject.as_str().into()), ("why", error.why().into())];
                self.events.log(Level::Warn, "skipped a message that is not JSON", fields);
            }
        };
        read(&message.payload).inspect_err(report).ok()
    }

    /// Sends a request, and waits for its reply without limit.
    pub(super) async fn ask(&self, subject: &str, request: Request) -> Result<Message, RequestError> {
        // The client's shared inbox keeps an entry for ever for each request that is given up.
        let request = request.inbox(self.client.new_inbox()).timeout(None);
        self.client.send_request(subject.to_owned(), request).await
    }

    /// Ends once the server has dealt with all that was sent before. None if the client has shut down.
    /// The client's own `flush` only empties its buffer, so this sends itself a message.
    pub(super) async fn round_trip(&self) -> Option<()> {
        let (mut refusals, mut changes) = (self.events.refusals.subscribe(), self.events.changes.subscribe());
        let inbox = self.client.new_inbox() + ECHO;
        let mut echoes = self.client.subscribe(inbox.clone()).await.ok()?;
        // A user who may not use inboxes is told so, which is as good an answer.
        let refused = async { while !refusals.recv().await.is_ok_and(|why| why.contains(&inbox)) {} };
        let mut refused = std::pin::pin!(refused);
        loop {
            self.client.publish(inbox.clone(), Default::default()).await.ok()?;
            tokio::select! {
                echo = echoes.next() => return echo.map(drop),
                () = &mut refused => return Some(()),
                _ = changes.changed() => {}
            }
        }
    }

    /// The client passes a refusal on by another task, which the answer to a round trip can overtake.
    pub(super) async fn let_refusals_through(&self) {
        let _ = tokio::time::timeout(REFUSAL_TIME, self.round_trip()).await;
    }

    /// A subscription that is in force at the server.
    pub(super) async fn subscribe(&self, subject: &str, group: Option<String>) -> Result<Subscriber, Error> {
        let mut refusals = self.events.refusals.subscribe();
        let confirmed = async {
            let subscriber = match group {
                Some(group) => self.client.queue_subscribe(subject.to_owned(), group).await,
                None => self.client.subscribe(subject.to_owned()).await,
            };
            self.round_trip().await?;
            self.let_refusals_through().await;
            subscriber.ok()
        };
        let subscriber = tokio::time::timeout(CONFIRMATION_TIME, confirmed).await.ok().flatten();
        let failed = |why: &str| {
            ErrorKind::ReadFailed
                .because(format!("could not subscribe to {subject} at {}: {why}", self.events.address))
                .with("subject", subject)
        };
        let about_this = format!("Subscription to {subject:?}");
        match std::iter::from_fn(|| refusals.try_recv().ok()).find(|why| why.contains(&about_this)) {
            Some(why) => Err(failed(&why).with("cause", "PermissionDenied")),
            None => subscriber.ok_or_else(|| failed("the server did not answer").with("cause", "TimedOut")),
        }
    }
}

/// The data in a payload.
pub(super) fn read(payload: &[u8]) -> Result<Value, Error> {
    if let Ok(Ok(value)) = str::from_utf8(payload).map(from_json) {
        return Ok(value);
    }
    from_json(&decode(payload).map_err(|error| ErrorKind::ParseFailed.because(error.message))?)
}

/// The bytes that headers take in a message.
pub(super) fn wire_length(headers: &HeaderMap) -> usize {
    if headers.is_empty() {
        return 0;
    }
    let lines = headers.iter().flat_map(|(name, values)| {
        values.iter().map(|value| AsRef::<str>::as_ref(name).len() + value.as_str().len() + ": \r\n".len())
    });
    "NATS/1.0\r\n\r\n".len() + lines.sum::<usize>()
}
