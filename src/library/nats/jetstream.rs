//! Talking to JetStream about a queue. Every exchange may be repeated without harm, so each is simply tried again
//! until it is answered. That also sees it through an election, in which nothing answers for some seconds.

use std::time::Duration;

use async_nats::{Request, RequestErrorKind};
use parking_lot::Mutex;
use serde_json::Value as Json;

use super::queue::Queue;
use crate::value::{Error, ErrorKind};

/// How long a call goes on trying, unless it is told otherwise.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);
pub(super) const ATTEMPT_TIME: Duration = Duration::from_secs(5);
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// In a cluster, a server without JetStream passes requests on, and the others may be away for a moment.
const MAX_ABSENCES: usize = 8;

pub(super) const STREAM_NOT_FOUND: u64 = 10059;

/// The refusals that a cluster gives while it has no leader, or while another client makes the same stream:
/// incomplete results, not active, temporarily unavailable, not the leader, name in use, and a stream or a
/// consumer that is offline.
const PASSING: [u64; 7] = [10004, 10006, 10008, 10009, 10058, 10118, 10119];

/// Why an exchange with JetStream came to nothing.
pub(super) enum Setback {
    Unanswered,
    /// Nothing listens to the subject, which belongs to a stream or a consumer that is gone or has no leader.
    NoResponders,
    NoJetStream,
    Refused {
        code: u64,
        why: String,
    },
}

impl Queue {
    /// `subject` is what follows `$JS.API.`.
    pub(super) async fn command(&self, subject: &str, body: Json) -> Result<Json, Setback> {
        let request = Request::new().payload(body.to_string().into());
        self.exchange(&format!("$JS.API.{subject}"), request).await.map_err(|setback| match setback {
            Setback::NoResponders if !self.connection.client.server_info().jetstream => Setback::NoJetStream,
            setback => setback,
        })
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
        match (answer["error"]["err_code"].as_u64().unwrap_or(0), answer["error"]["description"].as_str()) {
            // A leader that has just lost its place says so with no code.
            (0, Some(why)) if why.starts_with("raft: ") => Err(Setback::Unanswered),
            (code, Some(why)) => Err(Setback::Refused { code, why: why.into() }),
            (_, None) => Ok(answer),
        }
    }

    /// Repeats `attempt` until it succeeds or is refused for good. `verb` is what it does to the queue.
    pub(super) async fn persist<T, F: Future<Output = Result<T, Setback>>>(
        &self,
        verb: &str,
        patience: Duration,
        attempt: impl Fn() -> F,
    ) -> Result<T, Error> {
        let failed = |kind: ErrorKind, why: &str| {
            let address = &self.connection.events.address;
            kind.because(format!("could not {verb} the queue {} at {address}: {why}", self.name))
                .with("queue", self.name.as_str())
        };
        let last_refusal = Mutex::new(String::new());
        let attempts = async {
            let mut absences = 0;
            while absences < MAX_ABSENCES {
                absences = match attempt().await {
                    Ok(answer) => return Ok(answer),
                    Err(Setback::Unanswered | Setback::NoResponders) => 0,
                    Err(Setback::NoJetStream) => absences + 1,
                    Err(Setback::Refused { code, why })
                        if code == STREAM_NOT_FOUND || PASSING.contains(&code) =>
                    {
                        *last_refusal.lock() = format!(", other than \"{why}\"");
                        0
                    }
                    Err(Setback::Refused { why, .. }) => return Err(failed(ErrorKind::WriteFailed, &why)),
                };
                // The stream may have been deleted, or the server may have come back without its files.
                self.doubt_stream();
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            Err(failed(ErrorKind::WriteFailed, "JetStream is not running").hint("start nats-server with -js"))
        };
        tokio::time::timeout(patience, attempts).await.unwrap_or_else(|_| {
            let why = format!("no answer within {} ms{}", patience.as_millis(), last_refusal.lock());
            Err(failed(ErrorKind::Timeout, &why))
        })
    }
}

pub(super) fn nanoseconds(duration: Duration) -> u64 {
    duration.as_nanos() as u64
}
