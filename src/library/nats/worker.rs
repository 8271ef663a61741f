//! `work!`: doing the jobs of a queue, and telling the server what became of each.
//!
//! The server counts deliveries and never stops making them. The worker that is handed a job once too often
//! moves it to the dead letters, so that also happens to a job whose workers all died.
//!
//! Invariant: a job is acknowledged only after its handler has a value, or the dead letters have it on file.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::{HeaderMap, Message, Request, jetstream};
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::arguments::{connection, duration, options};
use super::connection::{read, wire_length};
use super::jetstream::{ATTEMPT_TIME, PATIENCE, Setback, nanoseconds};
use super::pulling::Jobs;
use super::queue::{CONSUMER, Queue, identified};
use super::service::{Failure, Service};
use crate::library::support::options::Options;
use crate::library::system::log::Level;
use crate::value::{Error, Value};
use crate::vm::{Call, NativeResult};

const WORK: &str = "jaspr.nats.work!";
const OPTIONS: &[&str] = &["name", "concurrency", "ack-wait-ms", "attempts", "backoff-ms", "max-backoff-ms"];

/// How long a job keeps its place among the `concurrency` while it waits for the dead letters.
const BURIAL_TIME: Duration = Duration::from_millis(250);

/// The requests for jobs that a queue keeps at once, which is one for each idle call of `work!`.
const MAX_WORKERS: usize = 16_384;

/// After so many doublings, any delay has reached any `max-backoff-ms`.
const DOUBLINGS: u32 = 27;

pub(super) struct Policy {
    ack_wait: Duration,
    attempts: u64,
    backoff: Duration,
    max_backoff: Duration,
}

impl Policy {
    fn of(options: &Options) -> Result<Policy, Error> {
        Ok(Policy {
            ack_wait: duration(options, "ack-wait-ms", Duration::from_secs(30))?,
            attempts: options.whole("attempts", 1..=1_000_000)?.unwrap_or(5) as u64,
            backoff: duration(options, "backoff-ms", Duration::from_millis(100))?,
            max_backoff: duration(options, "max-backoff-ms", Duration::from_secs(30))?,
        })
    }

    /// The delay after so many failed attempts, from 1.
    fn delay(&self, failures: u64) -> Duration {
        let doublings = failures.saturating_sub(1).min(DOUBLINGS.into());
        self.backoff.saturating_mul(1 << doublings).min(self.max_backoff)
    }

    /// The delay to ask the server for. It adds what the consumer's `backoff` has over `ack_wait` for this
    /// delivery, which is the delay after the one before.
    fn delay_to_ask(&self, failures: u64) -> Duration {
        let added = if failures > 1 { self.delay(failures - 1) } else { Duration::ZERO };
        // A delay of 0 may be read as none, which hands the job out at once.
        self.delay(failures).saturating_sub(added).max(Duration::from_nanos(1))
    }

    pub(super) fn consumer_settings(&self) -> serde_json::Value {
        // How long each delivery may be silent. The server takes the first as `ack_wait`, and repeats the last.
        let delays = std::iter::once(Duration::ZERO).chain((1..=DOUBLINGS).map(|n| self.delay(n.into())));
        let mut silences: Vec<_> = delays.map(|delay| nanoseconds(self.ack_wait + delay)).collect();
        silences.dedup();
        json!({
            "durable_name": CONSUMER,
            "deliver_policy": "all",
            "ack_policy": "explicit",
            "ack_wait": nanoseconds(self.ack_wait),
            "backoff": silences,
            // With `backoff`, server 2.9 refuses the -1 that means no limit.
            "max_deliver": i32::MAX,
            // Jobs that wait for another attempt count as pending, and must not hold up the rest.
            "max_ack_pending": -1,
            "max_waiting": MAX_WORKERS,
        })
    }
}

pub(super) struct Worker {
    service: Arc<Service>,
    pub(super) queue: Queue,
    pub(super) policy: Policy,
    jetstream: jetstream::Context,
}

pub(super) fn work(call: &mut Call) -> NativeResult {
    let options = options(call, WORK, 0, OPTIONS)?;
    let (queue, policy) = (Queue::named(&options, connection(call, WORK)?)?, Policy::of(&options)?);
    let service = Service::new(call, WORK, &options, 1)?;
    Err(call.wait_outside(async move {
        let jetstream = jetstream::new(queue.connection.client.clone());
        let worker = Arc::new(Worker { service: service.clone(), queue, policy, jetstream });
        let (jobs, queue) = (Jobs::new(worker.clone()).await?, &worker.queue);
        if queue.origin().is_none()
            && let Err(error) =
                queue.persist("make the dead letters of", ATTEMPT_TIME, || queue.prepare_dead_letters()).await
        {
            worker.log(Level::Warn, "the dead letters are not ready", [("why", error.why().into())]);
        }
        Ok(service.start(jobs))
    }))
}

/// What the server is told of a job.
enum Verdict {
    Finished,
    AgainAfter(Duration),
}

impl Worker {
    pub(super) fn log<'a>(
        &self,
        level: Level,
        message: &str,
        fields: impl IntoIterator<Item = (&'a str, Value)>,
    ) {
        self.service.log(
            level,
            message,
            [("queue", self.queue.name.as_str().into())].into_iter().chain(fields),
        );
    }

    pub(super) async fn see_through(&self, message: Message) {
        let job = jetstream::Message { message, context: self.jetstream.clone() };
        let link = self.queue.connection.links();
        // What the server says about a request for jobs has neither.
        let (Some(claim), Ok(info)) = (&job.reply, job.info()) else { return };
        let keep_claim = async {
            loop {
                sleep(self.policy.ack_wait / 4).await;
                if self.queue.connection.is_up() {
                    // If this fails the job is done twice, which is allowed.
                    let _ = job.ack_with(jetstream::AckKind::Progress).await;
                }
            }
        };
        let verdict =
            tokio::select! { verdict = self.attempt(&job, &info) => verdict, never = keep_claim => never };
        let word = match verdict {
            Verdict::Finished => "+ACK".to_owned(),
            Verdict::AgainAfter(delay) => format!("-NAK {}", json!({"delay": nanoseconds(delay)})),
        };
        let is_retry = AtomicBool::new(false);
        let tell = || async {
            let is_in_doubt = is_retry.swap(true, Relaxed) || self.queue.connection.links() != link;
            if is_in_doubt && !self.is_of_this_stream(&info).await? {
                return Err(Setback::Refused { code: 0, why: "the stream that it came from is gone".into() });
            }
            self.queue.exchange(claim, Request::new().payload(word.clone().into())).await
        };
        if let Err(error) = self.queue.persist("acknowledge a job of", PATIENCE, tell).await {
            self.log(Level::Warn, "a job may be done again", [("why", error.why().into())]);
        }
    }

    /// A stream that was lost and made anew numbers its jobs from 1 again, so an old claim would finish another job.
    async fn is_of_this_stream(&self, job: &jetstream::message::Info<'_>) -> Result<bool, Setback> {
        let Some(stream) = self.queue.describe_stream().await? else { return Ok(false) };
        let made = stream["created"].as_str().and_then(|time| time.parse::<jiff::Timestamp>().ok());
        Ok(made.is_none_or(|made| made.as_nanosecond() <= job.published.unix_timestamp_nanos()))
    }

    async fn attempt(&self, job: &Message, info: &jetstream::message::Info<'_>) -> Verdict {
        let attempt = info.delivered.unsigned_abs();
        let again = Verdict::AgainAfter(self.policy.delay_to_ask(attempt));
        let mut fields =
            vec![("job", (info.stream_sequence as i64).into()), ("attempt", info.delivered.into())];
        match read(&job.payload) {
            Err(error) => fields.push(("why", format!("it is not JSON: {}", error.why()).into())),
            Ok(_) if attempt > self.policy.attempts => {
                fields.push(("why", "its last worker did not finish it, or could not move it".into()))
            }
            Ok(data) => match self.service.call(data).await {
                Ok(_) => return Verdict::Finished,
                Err(Failure::Cancelled) => return again,
                Err(Failure::Threw(thrown, place)) => {
                    fields.push(("error", thrown));
                    fields.extend(place.map(|place| ("place", place.into())));
                    if attempt < self.policy.attempts {
                        self.log(Level::Warn, "a job threw, and will be tried again", fields);
                        return again;
                    }
                }
            },
        }
        // The time tells this job from one of the same number in an earlier stream of the same name.
        let id = identified(&format!(
            "{:x}-{:x}",
            info.stream_sequence,
            info.published.unix_timestamp_nanos() as u32
        ));
        let fits = job.payload.len() + wire_length(&id) <= self.queue.connection.client.max_payload();
        let (dead_letters, headers) = (self.queue.dead_letters(), if fits { id } else { HeaderMap::new() });
        let mut store = std::pin::pin!(dead_letters.store(&job.payload, &headers, PATIENCE));
        let stored = match timeout(BURIAL_TIME, &mut store).await {
            Ok(stored) => stored,
            // The other jobs must not wait for dead letters that are out of reach.
            Err(_) => match self.service.step_aside() {
                Some(_aside) => store.await,
                None => return Verdict::AgainAfter(PATIENCE),
            },
        };
        match stored {
            Ok(()) => {
                self.log(Level::Error, "a job was moved to the dead letters", fields);
                Verdict::Finished
            }
            Err(error) => {
                fields.push(("cause", error.why().into()));
                self.log(Level::Error, "a job could not be moved to the dead letters", fields);
                again
            }
        }
    }
}
