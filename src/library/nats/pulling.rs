//! Asking the server for a worker's jobs.
//!
//! A worker asks for no more jobs than it has room for. The client's own stream of jobs reads ahead, and
//! the claims on those that it holds would lapse behind a long one.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{Message, StatusCode, Subscriber};
use futures::StreamExt;
use parking_lot::Mutex;
use serde_json::json;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::connection::is_due;
use super::jetstream::{RETRY_PAUSE, nanoseconds};
use super::queue::CONSUMER;
use super::service::Intake;
use super::worker::Worker;
use crate::library::system::log::Level;
use crate::value::Error;

/// How long the server keeps a request for jobs. One that it has not ended after twice that is lost.
const PULL_TIME: Duration = Duration::from_secs(5);

/// Keeps one request for jobs standing while there is room.
pub(super) struct Jobs {
    worker: Arc<Worker>,
    subscriber: Subscriber,
    inbox: String,
    /// Numbers the requests, so that the end of an old one is not taken for that of the standing one.
    pulls: u64,
    changes: watch::Receiver<bool>,
    /// The most jobs that the server lets one request ask for.
    largest_batch: usize,
    /// The jobs that the standing request may still bring.
    awaited: usize,
    lost_at: Instant,
    /// The consumer may be gone.
    is_in_doubt: bool,
    /// The number of the connection by which the last request left.
    link: u64,
    last_refusal: Mutex<Option<std::time::Instant>>,
}

/// Gives the largest batch, which the server's `max_request_batch` sets.
async fn prepare(worker: &Worker) -> Result<usize, Error> {
    let consumer = worker.queue.prepare_consumer(&worker.policy.consumer_settings()).await?;
    Ok(consumer["max_batch"].as_u64().filter(|limit| *limit > 0).map_or(usize::MAX, |limit| limit as usize))
}

impl Jobs {
    pub(super) async fn new(worker: Arc<Worker>) -> Result<Jobs, Error> {
        let connection = &worker.queue.connection;
        let (changes, inbox) = (connection.events.changes.subscribe(), connection.client.new_inbox());
        Ok(Jobs {
            largest_batch: prepare(&worker).await?,
            subscriber: connection.subscribe(&format!("{inbox}.*"), None).await?,
            link: connection.links(),
            worker,
            inbox,
            changes,
            awaited: 0,
            pulls: 0,
            lost_at: Instant::now(),
            is_in_doubt: false,
            last_refusal: Mutex::default(),
        })
    }

    fn reply_subject(&self) -> String {
        format!("{}.{}", self.inbox, self.pulls)
    }

    async fn pull(&mut self, room: usize) {
        while self.is_in_doubt {
            sleep(RETRY_PAUSE).await;
            match prepare(&self.worker).await {
                Ok(largest_batch) => {
                    self.changes.mark_unchanged();
                    (self.largest_batch, self.is_in_doubt) = (largest_batch, false);
                }
                Err(error) => {
                    self.worker.log(Level::Warn, "cannot take jobs yet", [("why", error.why().into())]);
                    sleep(PULL_TIME).await;
                }
            }
        }
        let (queue, batch) = (&self.worker.queue, room.min(self.largest_batch));
        let link = queue.connection.links();
        if link != self.link {
            let _ = timeout(PULL_TIME, queue.mend_unreadable_jobs()).await;
            self.link = link;
        }
        queue.review_if_due();
        let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{}.{CONSUMER}", queue.stream());
        let request = json!({"batch": batch, "expires": nanoseconds(PULL_TIME)}).to_string();
        self.pulls += 1;
        // A request that is not sent is noticed like one that is lost.
        let _ =
            queue.connection.client.publish_with_reply(subject, self.reply_subject(), request.into()).await;
        (self.awaited, self.lost_at) = (batch, Instant::now() + 2 * PULL_TIME);
    }

    fn report_refusal(&self, status: StatusCode, description: Option<String>) {
        if status != StatusCode::TIMEOUT && is_due(&self.last_refusal) {
            let why = format!("{status} {}", description.as_deref().unwrap_or("No Responders"));
            self.worker.log(
                Level::Warn,
                "a request for jobs was refused, and will be repeated",
                [("why", why.into())],
            );
        }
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
                    Message { status: Some(status), description, .. } => {
                        self.report_refusal(status, description);
                        Some(status)
                    }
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
        async move { worker.see_through(message).await }
    }

    fn subscriber(&mut self) -> &mut Subscriber {
        &mut self.subscriber
    }
}
