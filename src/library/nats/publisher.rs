//! A publisher: a buffered channel whose other end is a task that hands its messages to the server.
//!
//! The server answers no message, so the task follows those that it has handed over with a round trip.
//!
//! Invariant: the task leaves its scope only once the server has confirmed all that `send!` accepted, or after
//! it has logged that some may be lost.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::{HeaderMap, Subject};
use tokio::sync::broadcast::error::TryRecvError;
use tokio::sync::{Notify, broadcast};

use super::arguments::{Wildcards, connection, options, subject};
use super::connection::{BUFFERED_MESSAGES, CONFIRMATION_TIME, Connection};
use crate::library::io::streams::{Endpoint, serve};
use crate::library::support::losses::Unconfirmed;
use crate::library::system::log::Level;
use crate::runtime::{Channel, Event, Operation, Outstanding};
use crate::value::Value;
use crate::vm::{Call, NativeResult};

pub(super) const PUBLISHER: &str = "jaspr.nats.publisher!";

/// The least time between two round trips, which keeps them few beside the messages.
const CONFIRMATION_PAUSE: Duration = Duration::from_millis(10);
const PAUSE_IF_REFUSED: Duration = Duration::from_secs(60);

pub(super) fn publisher(call: &mut Call) -> NativeResult {
    let subject = subject(&options(call, PUBLISHER, 0, &["subject"])?, Wildcards::Refused)?;
    let connection = connection(call, PUBLISHER)?;
    call.check_not_cancelled()?;
    let judge = connection.clone();
    let check = Box::new(move |message: &Value| judge.encode(message, &HeaderMap::new()).map(drop));
    let channel =
        Channel::checked(format!("to {subject}").as_str().into(), BUFFERED_MESSAGES, call.place(), check);
    let publisher = Publisher {
        endpoint: Endpoint { channel: channel.clone(), io_task: call.io_task() },
        connection,
        subject: subject.into(),
        unconfirmed: parking_lot::Mutex::default(),
        handed_over: Notify::new(),
        has_confirmed: AtomicBool::new(false),
    };
    serve(call.turn.scheduler.clone(), publisher.run());
    Ok(Value::Channel(channel))
}

struct Publisher {
    endpoint: Endpoint,
    connection: Connection,
    subject: Subject,
    unconfirmed: parking_lot::Mutex<Option<Batch>>,
    handed_over: Notify,
    has_confirmed: AtomicBool,
}

/// Messages that the client has been given, and that no round trip has followed.
#[derive(Clone, Copy)]
struct Batch {
    count: u64,
    /// The number of the connection by which the first of them leaves.
    link: u64,
}

/// What became of some messages.
#[derive(PartialEq)]
enum Fate {
    Arrived,
    InDoubt,
}

impl Publisher {
    async fn run(self) {
        let io_task = self.endpoint.io_task.sibling();
        // Taken from the channel, and not yet with the client.
        let mut in_hand = None;
        let mut refusals = self.connection.events.refusals.subscribe();
        let pass_on = async {
            let receive = || Operation::Receive(self.endpoint.channel.clone());
            while let Some(Event::Received(message)) = self.endpoint.perform(receive, || async {}).await {
                in_hand = Some(message);
                if io_task.unless_stopped(&[], self.empty_buffer(&mut in_hand)).await.is_none() {
                    break;
                }
            }
        };
        let follow_up = async {
            loop {
                self.handed_over.notified().await;
                self.confirm(&mut refusals).await;
                let is_refused = self.connection.events.refuses_echoes.load(Relaxed);
                tokio::time::sleep(if is_refused { PAUSE_IF_REFUSED } else { CONFIRMATION_PAUSE }).await;
            }
        };
        tokio::select! { biased; () = pass_on => {}, never = follow_up => never }

        let (_outstanding, last) = (Outstanding::new(&io_task.scheduler), Unconfirmed::begin());
        self.endpoint.close();
        in_hand = in_hand.or_else(|| self.take());
        let flush = async {
            self.empty_buffer(&mut in_hand).await;
            self.confirm(&mut refusals).await
        };
        match tokio::time::timeout(CONFIRMATION_TIME, flush).await {
            Ok(Fate::Arrived) => last.confirm(),
            Ok(Fate::InDoubt) => {}
            Err(_) => self.report("the last messages may be lost", "the server did not answer"),
        }
        drop((self, io_task));
    }

    fn take(&self) -> Option<Value> {
        match self.endpoint.io_task.act(|turn| self.endpoint.channel.try_receive(&mut turn.ready))? {
            Event::Received(message) => Some(message),
            _ => None,
        }
    }

    /// Dropping this future loses nothing.
    async fn empty_buffer(&self, in_hand: &mut Option<Value>) {
        while let Some(message) = in_hand {
            // While the client is away, it keeps messages for its next connection.
            let next_link = || self.connection.links() + u64::from(!self.connection.is_up());
            let link = self.unconfirmed.lock().map_or_else(next_link, |batch| batch.link);
            // The message passed this check in `send!`, but the server may be another by now.
            let outcome = match self.connection.encode(message, &HeaderMap::new()) {
                Ok(json) => {
                    let sent = self.connection.client.publish(self.subject.clone(), json.into()).await;
                    sent.map_err(|cause| cause.to_string())
                }
                Err(error) => Err(error.why().to_owned()),
            };
            match outcome {
                Ok(()) => self.unconfirmed.lock().get_or_insert(Batch { count: 0, link }).count += 1,
                Err(why) => self.report_loss("a message was not published", &why),
            }
            self.handed_over.notify_one();
            *in_hand = self.take();
        }
    }

    /// Waits to learn the fate of the messages so far, and logs any doubt. Dropping this future loses nothing.
    async fn confirm(&self, refusals: &mut broadcast::Receiver<String>) -> Fate {
        let Some(Batch { count, link }) = *self.unconfirmed.lock() else { return Fate::Arrived };
        let has_answered = self.connection.round_trip().await.is_some();
        let links = self.connection.links();
        // If the subject is forbidden, that shows with the first message.
        if !self.has_confirmed.load(Relaxed) {
            self.connection.let_refusals_through().await;
            self.has_confirmed.store(true, Relaxed);
        }
        let mut unconfirmed = self.unconfirmed.lock();
        let left = unconfirmed.map_or(0, |batch| batch.count - count);
        *unconfirmed = (left > 0).then_some(Batch { count: left, link: links });
        drop(unconfirmed);

        let about_this = format!("Publish to {:?}", self.subject.as_str());
        let mut refusal = None;
        loop {
            match refusals.try_recv() {
                Ok(why) if why.contains(&about_this) => refusal = Some(why),
                Ok(_) | Err(TryRecvError::Lagged(_)) => {}
                Err(_) => break,
            }
        }
        if let Some(why) = refusal {
            self.report_loss("messages were not published", &why);
        } else if has_answered && links <= link {
            return Fate::Arrived;
        } else {
            self.report("some messages may be lost", "the connection was lost while they were on their way");
        }
        Fate::InDoubt
    }

    fn report_loss(&self, message: &str, why: &str) {
        let _never_confirmed = Unconfirmed::begin();
        self.report(message, why);
    }

    fn report(&self, message: &str, why: &str) {
        let fields = [("subject", self.subject.as_str().into()), ("why", why.into())];
        self.connection.events.log(Level::Error, message, fields);
    }
}
