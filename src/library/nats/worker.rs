//! `work!`: taking jobs from a queue, and telling the server what became of each.
//!
//! A worker asks for no more jobs than it has room for. The client's own stream of jobs reads ahead, and
//! the claims on those that it holds would lapse behind a long one.
//!
//! The server counts deliveries and never stops making them. The worker that is handed a job once too often
//! moves it to the dead letters, so that also happens to a job whose workers all died.
//!
//! Invariant: a job is acknowledged only after its handler has a value, or the dead letters have it on file.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{HeaderMap, Message, Request, StatusCode, Subscriber, jetstream};
use futures::StreamExt;
use serde_json::json;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use super::arguments::{connection, duration, options};
use super::connection::{read, wire_length};
use super::queue::{CONSUMER, PATIENCE, Queue, RETRY_PAUSE, identified, nanoseconds};
use super::service::{Failure, Intake, Service};
use crate::library::support::options::Options;
use crate::library::system::log::Level;
use crate::value::{Error, Value};
use crate::vm::{Call, NativeResult};

const WORK: &str = "jaspr.nats.work!";
const OPTIONS: &[&str] = &["name", "concurrency", "ack-wait-ms", "attempts", "backoff-ms", "max-backoff-ms"];

/// How long the server keeps a request for jobs. One that it has not ended after twice that is lost.
const PULL_TIME: Duration = Duration::from_secs(5);

/// The requests for jobs that a queue keeps at once, which is one for each idle call of `work!`.
const MAX_WORKERS: usize = 16_384;

/// After so many doublings, any delay has reached any `max-backoff-ms`.
const DOUBLINGS: u32 = 27;

struct Policy {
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

    fn consumer_settings(&self) -> serde_json::Value {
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

struct Worker {
    service: Arc<Service>,
    queue: Queue,
    policy: Policy,
    jetstream: jetstream::Context,
}

pub(super) fn work(call: &mut Call) -> NativeResult {
    let options = options(call, WORK, 0, OPTIONS)?;
    let (queue, policy) = (Queue::named(&options, connection(call, WORK)?)?, Policy::of(&options)?);
    let service = Service::new(call, WORK, &options, 1)?;
    Err(call.wait_outside(async move {
        let connection = queue.connection.clone();
        let changes = connection.events.changes.subscribe();
        queue.prepare_consumer(&policy.consumer_settings()).await?;
        let inbox = connection.client.new_inbox();
        let subscriber = connection.subscribe(&format!("{inbox}.*"), None).await?;
        let jetstream = jetstream::new(connection.client);
        let worker = Arc::new(Worker { service: service.clone(), queue, policy, jetstream });

        Ok(service.start(Jobs {
            worker,
            subscriber,
            inbox,
            changes,
            awaited: 0,
            pulls: 0,
            lost_at: Instant::now(),
            is_in_doubt: false,
        }))
    }))
}

/// Keeps one request for jobs standing while there is room.
struct Jobs {
    worker: Arc<Worker>,
    subscriber: Subscriber,
    inbox: String,
    /// Numbers the requests, so that the end of an old one is not taken for that of the standing one.
    pulls: u64,
    changes: watch::Receiver<bool>,
    /// The jobs that the standing request may still bring.
    awaited: usize,
    lost_at: Instant,
    /// The consumer may be gone.
    is_in_doubt: bool,
}

impl Jobs {
    fn reply_subject(&self) -> String {
        format!("{}.{}", self.inbox, self.pulls)
    }

    async fn pull(&mut self, room: usize) {
        let Worker { queue, policy, .. } = &*self.worker;
        while self.is_in_doubt {
            sleep(RETRY_PAUSE).await;
            match queue.prepare_consumer(&policy.consumer_settings()).await {
                Ok(()) => {
                    self.changes.mark_unchanged();
                    self.is_in_doubt = false;
                }
                Err(error) => {
                    self.worker.log(Level::Warn, "cannot take jobs yet", [("why", error.why().into())]);
                    sleep(PULL_TIME).await;
                }
            }
        }
        let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{}.{CONSUMER}", queue.stream());
        let request = json!({"batch": room, "expires": nanoseconds(PULL_TIME)}).to_string();
        self.pulls += 1;
        // A request that is not sent is noticed like one that is lost.
        let _ =
            queue.connection.client.publish_with_reply(subject, self.reply_subject(), request.into()).await;
        (self.awaited, self.lost_at) = (room, Instant::now() + 2 * PULL_TIME);
    }
}

impl Intake for Jobs {
    async fn next(&mut self, room: usize) -> Option<Message> {
        loop {
            if self.awaited == 0 && room > 0 {
                self.pull(room).await;
            }
            let status = tokio::select! {
                biased;
                message = self.subscriber.next() => match message? {
                    Message { status: Some(_), subject, .. } if *subject != self.reply_subject() => continue,
                    Message { status: Some(status), .. } => Some(status),
                    // An old request can bring one for which there is no room. Its claim must be kept too.
                    job => {
                        self.awaited = self.awaited.saturating_sub(1);
                        return Some(job);
                    }
                },
                _ = self.changes.changed() => None,
                () = sleep_until(self.lost_at), if self.awaited > 0 => None,
            };
            (self.awaited, self.is_in_doubt) = (0, status != Some(StatusCode::TIMEOUT));
        }
    }

    fn handle(&self, message: Message) -> impl Future<Output = ()> + Send + use<> {
        let worker = self.worker.clone();
        async move { worker.see_through(jetstream::Message { message, context: worker.jetstream.clone() }).await }
    }

    fn subscriber(&mut self) -> &mut Subscriber {
        &mut self.subscriber
    }
}

/// What the server is told of a job.
enum Verdict {
    Finished,
    AgainAfter(Duration),
}

impl Worker {
    fn log<'a>(&self, level: Level, message: &str, fields: impl IntoIterator<Item = (&'a str, Value)>) {
        self.service.log(
            level,
            message,
            [("queue", self.queue.name.as_str().into())].into_iter().chain(fields),
        );
    }

    async fn see_through(&self, job: jetstream::Message) {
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
        let tell = || async {
            self.queue.exchange(claim, Request::new().payload(word.clone().into())).await.map(drop)
        };
        if let Err(error) = self.queue.persist("acknowledge a job of", PATIENCE, tell).await {
            self.log(Level::Warn, "a job may be done again", [("why", error.why().into())]);
        }
    }

    async fn attempt(&self, job: &Message, info: &jetstream::message::Info<'_>) -> Verdict {
        let attempt = info.delivered.unsigned_abs();
        let again = Verdict::AgainAfter(self.policy.delay(attempt));
        let mut fields =
            vec![("job", (info.stream_sequence as i64).into()), ("attempt", info.delivered.into())];
        match read(&job.payload) {
            Err(error) => fields.push(("why", format!("it is not JSON: {}", error.why()).into())),
            Ok(_) if attempt > self.policy.attempts => {
                fields.push(("why", "its last worker did not finish it".into()))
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
        match self
            .queue
            .dead_letters()
            .store(&job.payload, &if fits { id } else { HeaderMap::new() }, PATIENCE)
            .await
        {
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
