//! Subscriptions and publishers: channels whose other end is a task that talks to the server.
//!
//! Both channels have a buffer, so that a fiber and the task each get through many messages in one turn.
//!
//! Invariant: a publisher's task leaves its scope only once the server has all that `send!` accepted, or
//! after it has logged that this is not known.

use async_nats::{HeaderMap, Subject, Subscriber};
use futures::{FutureExt, StreamExt};

use super::arguments::{Wildcards, connection, options, queue_group, subject};
use super::connection::{CONFIRMATION_TIME, Connection};
use crate::library::io::streams::{Endpoint, serve};
use crate::library::system::log::Level;
use crate::runtime::{Channel, Event, Operation, Outstanding};
use crate::value::Value;
use crate::vm::{Call, NativeResult};

pub(super) const SUBSCRIBE: &str = "jaspr.nats.subscribe!";
pub(super) const PUBLISHER: &str = "jaspr.nats.publisher!";

const BUFFERED_MESSAGES: usize = 256;

pub(super) fn subscribe(call: &mut Call) -> NativeResult {
    let options = options(call, SUBSCRIBE, 0, &["subject", "queue"])?;
    let (subject, group) = (subject(&options, Wildcards::Allowed)?, queue_group(&options)?);
    let connection = connection(call, SUBSCRIBE)?;
    call.check_not_cancelled()?;
    let (io_task, place) = (call.io_task(), call.place());
    Err(call.wait_outside(async move {
        let mut subscriber = connection.subscribe(&subject, group).await?;
        let channel =
            Channel::to_outside(format!("from {subject}").as_str().into(), BUFFERED_MESSAGES, place);
        let (scheduler, endpoint) =
            (io_task.scheduler.clone(), Endpoint { channel: channel.clone(), io_task });
        serve(scheduler, async move {
            while let Some(message) = next(&endpoint, &mut subscriber).await {
                if let Some(data) = connection.read_or_skip(&message)
                    && !pass_on(data, &endpoint).await
                {
                    break;
                }
            }
        });
        Ok(Value::Channel(channel))
    }))
}

/// None once the program has closed the channel or let go of it.
async fn next(endpoint: &Endpoint, subscriber: &mut Subscriber) -> Option<async_nats::Message> {
    // In a burst the next has come already, and to watch for a stop would cost more than it does.
    if let Some(message) = subscriber.next().now_or_never() {
        return message;
    }
    let next = async {
        tokio::select! { biased; message = subscriber.next() => message, () = endpoint.abandoned() => None }
    };
    endpoint.while_open(next).await?
}

/// False if the program takes no more.
async fn pass_on(mut data: Value, endpoint: &Endpoint) -> bool {
    match endpoint.io_task.act(|turn| endpoint.channel.try_send(&mut data, &mut turn.ready)) {
        Some(event) => matches!(event, Event::Sent),
        None => endpoint.send(&data).await.is_ok(),
    }
}

pub(super) fn publisher(call: &mut Call) -> NativeResult {
    let subject = subject(&options(call, PUBLISHER, 0, &["subject"])?, Wildcards::Refused)?;
    let connection = connection(call, PUBLISHER)?;
    call.check_not_cancelled()?;
    let judge = connection.clone();
    let check = Box::new(move |message: &Value| judge.encode(message, &HeaderMap::new()).map(drop));
    let channel =
        Channel::checked(format!("to {subject}").as_str().into(), BUFFERED_MESSAGES, call.place(), check);
    let endpoint = Endpoint { channel: channel.clone(), io_task: call.io_task() };
    let publisher = Publisher { endpoint, connection, subject: subject.into(), in_hand: None };
    serve(call.turn.scheduler.clone(), publisher.run());
    Ok(Value::Channel(channel))
}

struct Publisher {
    endpoint: Endpoint,
    connection: Connection,
    subject: Subject,
    /// Taken from the channel, and not yet with the client.
    in_hand: Option<Value>,
}

impl Publisher {
    async fn run(mut self) {
        let io_task = self.endpoint.io_task.sibling();
        let mut has_published = false;
        while let Some(Event::Received(message)) =
            self.endpoint.perform(|| Operation::Receive(self.endpoint.channel.clone()), || async {}).await
        {
            (self.in_hand, has_published) = (Some(message), true);
            if io_task.unless_stopped(&[], self.empty_buffer()).await.is_none() {
                break;
            }
        }
        let _outstanding = Outstanding::new(&io_task.scheduler);
        self.endpoint.close();
        self.in_hand = self.in_hand.take().or_else(|| self.take());
        if !has_published && self.in_hand.is_none() {
            return;
        }
        let flush = async {
            self.empty_buffer().await;
            self.connection.round_trip().await
        };
        if !matches!(tokio::time::timeout(CONFIRMATION_TIME, flush).await, Ok(Some(()))) {
            self.report("the last messages may be lost", "the server did not answer");
        }
    }

    fn take(&self) -> Option<Value> {
        match self.endpoint.io_task.act(|turn| self.endpoint.channel.try_receive(&mut turn.ready))? {
            Event::Received(message) => Some(message),
            _ => None,
        }
    }

    /// Dropping this future loses nothing.
    async fn empty_buffer(&mut self) {
        while let Some(message) = &self.in_hand {
            // The message passed this check in `send!`, but the server may be another by now.
            let outcome = match self.connection.encode(message, &HeaderMap::new()) {
                Ok(json) => {
                    let sent = self.connection.client.publish(self.subject.clone(), json.into()).await;
                    sent.map_err(|cause| cause.to_string())
                }
                Err(error) => Err(error.why().to_owned()),
            };
            if let Err(why) = outcome {
                self.report("a message was not published", &why);
            }
            self.in_hand = self.take();
        }
    }

    fn report(&self, message: &str, why: &str) {
        let fields = [("subject", self.subject.as_str().into()), ("why", why.into())];
        self.connection.events.log(Level::Error, message, fields);
    }
}
