//! Durable queues: making them in JetStream, and storing jobs.
//!
//! A queue is a work-queue stream with one subject and one consumer. Every exchange with JetStream here may
//! be repeated without harm, so each is simply tried again until it is answered. The settings are written as
//! JSON, which shows that none is newer than server 2.9.

use std::time::Duration;

use async_nats::{HeaderMap, Request, RequestErrorKind};
use serde_json::{Value as Json, json};

use super::arguments::{connection, duration, options, word};
use super::connection::Connection;
use crate::library::support::options::Options;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, NativeResult};

pub(super) const ENQUEUE: &str = "jaspr.nats.enqueue!";
pub(super) const CONSUMER: &str = "workers";

/// How long the server remembers the id of a job.
const DUPLICATE_WINDOW: Duration = Duration::from_secs(120);

/// How long a call goes on trying, unless it is told otherwise.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);
const ATTEMPT_TIME: Duration = Duration::from_secs(5);
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// A server that is shutting down has no JetStream for a moment. One that says so this often has none at all.
const MAX_ABSENCES: usize = 8;

/// The name of a stream is that of a folder on the server.
const MAX_NAME_BYTES: usize = 200;

const STREAM_NOT_FOUND: u64 = 10059;
const TEMPORARILY_UNAVAILABLE: u64 = 10008;

#[derive(Clone)]
pub(super) struct Queue {
    pub(super) name: String,
    pub(super) connection: Connection,
}

/// Why an exchange with JetStream came to nothing.
pub(super) enum Setback {
    Unanswered,
    NoResponders,
    Refused { code: u64, why: String },
}

pub(super) fn enqueue(call: &mut Call) -> NativeResult {
    let options = options(call, ENQUEUE, 1, &["name", "id", "timeout-ms"])?;
    let queue = Queue::named(&options, connection(call, ENQUEUE)?)?;
    let id = word(&options, "id", "the id of a job", |_| None)?;
    // Past the window, a retry could store the job again.
    let patience = duration(&options, "timeout-ms", PATIENCE)?.min(DUPLICATE_WINDOW);
    // An inbox's name is random, whatever the program's seed.
    let headers =
        identified(&id.unwrap_or_else(|| queue.connection.client.new_inbox().replace("_INBOX.", "")));
    let json = queue.connection.encode(call.resolved(0)?, &headers)?;
    call.check_not_cancelled()?;
    Err(call.wait_outside(async move {
        queue.store(json.as_bytes(), &headers, patience).await?;
        Ok(Value::True)
    }))
}

/// The headers by which the server knows a repeated job.
pub(super) fn identified(id: &str) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(async_nats::header::NATS_MESSAGE_ID, async_nats::HeaderValue::from_lossy(id));
    headers
}

impl Queue {
    pub(super) fn named(options: &Options, connection: Connection) -> Result<Queue, Error> {
        let is_plain = |part: &str| {
            !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || c == '-' || c == '_')
        };
        let name = word(options, "name", "the name of a queue", |name| match name.len() {
            ..=MAX_NAME_BYTES if name.split('.').all(is_plain) => None,
            ..=MAX_NAME_BYTES => {
                Some("it must be letters, digits, `-` and `_`, with single dots between them")
            }
            _ => Some("it is longer than 200 bytes"),
        })?;
        Ok(Queue {
            name: name.ok_or_else(|| options.expected("a string", "name", &Value::Null))?,
            connection,
        })
    }

    pub(super) fn dead_letters(&self) -> Queue {
        Queue { name: format!("{}.dead", self.name), connection: self.connection.clone() }
    }

    fn subject(&self) -> String {
        format!("jaspr.queue.{}", self.name)
    }

    /// A stream's name cannot have a dot, and a queue's cannot have a tilde.
    pub(super) fn stream(&self) -> String {
        format!("jaspr-{}", self.name.replace('.', "~"))
    }

    /// Ends once the server has the job on file.
    pub(super) async fn store(
        &self,
        payload: &[u8],
        headers: &HeaderMap,
        patience: Duration,
    ) -> Result<(), Error> {
        let attempt = || async {
            self.make().await?;
            let request = Request::new().headers(headers.clone()).payload(payload.to_vec().into());
            let answer = self.exchange(&self.subject(), request).await?;
            // Something other than the stream may listen to the subject.
            answer["seq"].as_u64().map(drop).ok_or(Setback::Unanswered)
        };
        self.persist("store a job in", patience, attempt).await
    }

    /// Makes the queue if need be, and gives its consumer these `settings`.
    pub(super) async fn prepare_consumer(&self, settings: &Json) -> Result<(), Error> {
        let subject = format!("$JS.API.CONSUMER.DURABLE.CREATE.{}.{CONSUMER}", self.stream());
        let attempt = || async {
            self.make().await?;
            self.command(&subject, json!({"stream_name": self.stream(), "config": settings})).await
        };
        self.persist("work on", PATIENCE, attempt).await
    }

    /// A stream that exists is left as it is, so an operator can give it replicas and limits.
    async fn make(&self) -> Result<(), Setback> {
        let mut known = self.connection.queues.lock().await;
        if known.contains(&self.name) {
            return Ok(());
        }
        let stream = self.stream();
        match self.command(&format!("$JS.API.STREAM.INFO.{stream}"), json!({})).await {
            Err(Setback::Refused { code: STREAM_NOT_FOUND, .. }) => {
                let settings = json!({
                    "name": stream,
                    "subjects": [self.subject()],
                    "retention": "workqueue",
                    "storage": "file",
                    // A limit that an operator adds must refuse new jobs, and not drop old ones.
                    "discard": "new",
                    "duplicate_window": nanoseconds(DUPLICATE_WINDOW),
                });
                self.command(&format!("$JS.API.STREAM.CREATE.{stream}"), settings).await?;
            }
            found => found?,
        }
        known.insert(self.name.clone());
        Ok(())
    }

    async fn command(&self, subject: &str, body: Json) -> Result<(), Setback> {
        self.exchange(subject, Request::new().payload(body.to_string().into())).await.map(drop)
    }

    /// One try. It is given up when the connection is lost, since its answer will not come.
    pub(super) async fn exchange(&self, subject: &str, request: Request) -> Result<Json, Setback> {
        let mut changes = self.connection.events.changes.subscribe();
        let reply = tokio::select! {
            biased;
            reply = self.connection.ask(subject, request), if self.connection.is_up() => reply,
            _ = changes.changed() => return Err(Setback::Unanswered),
            () = tokio::time::sleep(ATTEMPT_TIME) => return Err(Setback::Unanswered),
        };
        let reply = reply.map_err(|cause| match cause.kind() {
            RequestErrorKind::NoResponders => Setback::NoResponders,
            _ => Setback::Refused { code: 0, why: cause.to_string() },
        })?;
        let answer: Json = serde_json::from_slice(&reply.payload).unwrap_or_default();
        match (answer["error"]["err_code"].as_u64(), answer["error"]["description"].as_str()) {
            (Some(TEMPORARILY_UNAVAILABLE), _) => Err(Setback::Unanswered),
            (code, Some(why)) => Err(Setback::Refused { code: code.unwrap_or(0), why: why.into() }),
            (_, None) => Ok(answer),
        }
    }

    /// Repeats `attempt` until it succeeds or is refused. `verb` is what it does to the queue.
    pub(super) async fn persist<F: Future<Output = Result<(), Setback>>>(
        &self,
        verb: &str,
        patience: Duration,
        attempt: impl Fn() -> F,
    ) -> Result<(), Error> {
        let failed = |kind: ErrorKind, why: &str| {
            let address = &self.connection.events.address;
            kind.because(format!("could not {verb} the queue {} at {address}: {why}", self.name))
                .with("queue", self.name.as_str())
        };
        let attempts = async {
            let mut absences = 0;
            while absences < MAX_ABSENCES {
                absences = match attempt().await {
                    Ok(()) => return Ok(()),
                    Err(Setback::Unanswered) => 0,
                    Err(Setback::NoResponders | Setback::Refused { code: STREAM_NOT_FOUND, .. }) => {
                        absences + 1
                    }
                    Err(Setback::Refused { why, .. }) => return Err(failed(ErrorKind::WriteFailed, &why)),
                };
                // The stream may have been deleted, or the server may have come back without its files.
                self.connection.queues.lock().await.remove(&self.name);
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            Err(failed(ErrorKind::WriteFailed, "JetStream is not running").hint("start nats-server with -js"))
        };
        tokio::time::timeout(patience, attempts).await.unwrap_or_else(|_| {
            Err(failed(ErrorKind::Timeout, &format!("no answer within {} ms", patience.as_millis())))
        })
    }
}

pub(super) fn nanoseconds(duration: Duration) -> u64 {
    duration.as_nanos() as u64
}
