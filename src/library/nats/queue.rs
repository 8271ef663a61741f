//! Durable queues: their names, and storing jobs. A queue is a work-queue stream with one subject and one consumer.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{HeaderMap, Request};
use serde_json::{Value as Json, json};

use super::arguments::{connection, duration, options, word};
use super::connection::Connection;
use super::jetstream::{PATIENCE, Setback};
use super::stream::{Acquaintance, DUPLICATE_WINDOW};
use crate::library::support::options::Options;
use crate::value::{Error, Value};
use crate::vm::{Call, NativeResult};

pub(super) const ENQUEUE: &str = "jaspr.nats.enqueue!";
pub(super) const CONSUMER: &str = "workers";

const DEAD_LETTERS: &str = ".dead";

/// The name of a stream is that of a folder on the server, which has up to 255 bytes. The second limit is for a
/// name with the endings of dead letters, and leaves room for one more of those.
const MAX_NAME_BYTES: usize = 200;
const MAX_DEAD_NAME_BYTES: usize = 240;

#[derive(Clone)]
pub(super) struct Queue {
    pub(super) name: String,
    pub(super) connection: Connection,
    pub(super) acquaintance: Arc<Acquaintance>,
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
        let name = word(options, "name", "the name of a queue", |name| {
            if name.trim_end_matches(DEAD_LETTERS).len() > MAX_NAME_BYTES || name.len() > MAX_DEAD_NAME_BYTES
            {
                Some("it is longer than 200 bytes")
            } else if !name.split('.').all(is_plain) {
                Some("it must be letters, digits, `-` and `_`, with single dots between them")
            } else {
                None
            }
        })?;
        Ok(Queue::new(name.ok_or_else(|| options.expected("a string", "name", &Value::Null))?, connection))
    }

    fn new(name: String, connection: Connection) -> Queue {
        let acquaintance = connection.queues.lock().entry(name.clone()).or_default().clone();
        Queue { name, connection, acquaintance }
    }

    pub(super) fn dead_letters(&self) -> Queue {
        Queue::new(self.name.clone() + DEAD_LETTERS, self.connection.clone())
    }

    /// The queue whose dead letters this one holds.
    pub(super) fn origin(&self) -> Option<Queue> {
        Some(Queue::new(self.name.strip_suffix(DEAD_LETTERS)?.into(), self.connection.clone()))
    }

    pub(super) fn subject(&self) -> String {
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
            answer["seq"].as_u64().ok_or(Setback::Unanswered)?;
            match answer["stream"].as_str().filter(|taker| *taker != self.stream()) {
                Some(taker) => self.check_is_fed_by(taker).await,
                None => Ok(()),
            }
        };
        self.persist("store a job in", patience, attempt).await
    }

    /// Makes the queue if need be, and gives its consumer these `settings`. The server answers with those in force.
    pub(super) async fn prepare_consumer(&self, settings: &Json) -> Result<Json, Error> {
        let subject = format!("CONSUMER.DURABLE.CREATE.{}.{CONSUMER}", self.stream());
        let attempt = || async {
            self.make().await?;
            let consumer =
                self.command(&subject, json!({"stream_name": self.stream(), "config": settings})).await?;
            Ok(consumer["config"].clone())
        };
        self.persist("work on", PATIENCE, attempt).await.map_err(|error| {
            if !error.why().contains("consumer") {
                return error;
            }
            error.hint(format!("the stream must have no consumer but `{CONSUMER}`, as `work!` makes it"))
        })
    }
}
