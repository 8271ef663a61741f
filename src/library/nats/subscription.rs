//! A subscription: a buffered channel whose other end is a task that takes messages from the server.

use async_nats::Subscriber;
use futures::{FutureExt, StreamExt};

use super::arguments::{Wildcards, connection, options, queue_group, subject};
use super::connection::BUFFERED_MESSAGES;
use crate::library::io::streams::{Endpoint, serve};
use crate::runtime::{Channel, Event};
use crate::value::Value;
use crate::vm::{Call, NativeResult};

pub(super) const SUBSCRIBE: &str = "jaspr.nats.subscribe!";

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
