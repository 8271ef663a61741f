//! A channel as a `Stream` and a `Sink`.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use futures::{FutureExt, Sink, Stream};
use parking_lot::Mutex;
use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::bridge::Hold;
use super::engine::Owner;
use super::{Error, ErrorKind, Result, Value, convert};
use crate::runtime::{Event, Operation};
use crate::value;

/// The host's handle on a Jaspr channel of `T`s: a [`Stream`] and a [`Sink`].
///
/// Make one with [`Engine::channel`](crate::Engine::channel) and pass it as an argument, or ask for one as
/// a result. While the host has a handle, a fiber that waits on the channel is not deadlocked. Dropping a
/// handle does not close the channel; `close` does, and so does the end of the engine. A clone is another
/// handle on the same channel.
///
/// A send waits until there is room or a receiver. A send or receive that has begun belongs to the handle
/// and not to the future, so dropping a `next()` in a `select!` loses no message. Dropping the handle
/// withdraws a message that is not sent yet, and discards one that it has received and not yielded.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// # let engine = jaspr::Engine::new()?;
/// use futures::{SinkExt, TryStreamExt};
/// let source = "(let {c: (chan!)} (do (seq (send! 1 c) (send! 2 c) (close! c)) c))";
/// let mut numbers: jaspr::Channel<u8> = engine.eval(source).await?;
/// assert_eq!(numbers.clone().try_collect::<Vec<_>>().await?, [1, 2]);
/// assert!(numbers.send(3).await.is_err());
/// # Ok(()) }
/// ```
pub struct Channel<T = Value> {
    // These come before `hold`, so that their offers are withdrawn before the channel is let go.
    receiving: Pending,
    sending: Pending,
    hold: Hold,
    owner: Owner,
    /// It has yielded the error of a stream that was cut short, and now ends.
    has_failed: bool,
    message: PhantomData<fn(T) -> T>,
}

/// The lock is never taken. It lets a handle be shared by reference, as an argument is.
type Pending = Mutex<Option<BoxFuture<'static, Event>>>;

fn poll_pending(pending: &mut Pending, context: &mut Context<'_>) -> Poll<Option<Event>> {
    let Some(operation) = pending.get_mut() else { return Poll::Ready(None) };
    let event = ready!(operation.poll_unpin(context));
    *pending.get_mut() = None;
    Poll::Ready(Some(event))
}

impl<T> Channel<T> {
    pub(super) fn new(hold: Hold, owner: Owner) -> Channel<T> {
        Channel {
            receiving: Pending::default(),
            sending: Pending::default(),
            hold,
            owner,
            has_failed: false,
            message: PhantomData,
        }
    }

    fn begin(&self, operation: Operation) -> Pending {
        Mutex::new(Some(self.hold.bridge.clone().perform(operation).boxed()))
    }

    fn to_value(&self) -> Value {
        Value::of_engine(value::Value::Channel(self.hold.channel.clone()), &self.owner)
    }
}

/// It ends when the channel is closed and empty. A message that is no `T` is an error, and the stream goes on.
/// One that a `try` cut short yields the error `Cancelled` before it ends.
impl<T: DeserializeOwned> Stream for Channel<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<T>>> {
        if self.receiving.get_mut().is_none() {
            self.receiving = self.begin(Operation::Receive(self.hold.channel.clone()));
        }
        poll_pending(&mut self.receiving, context).map(|event| match event {
            Some(Event::Received(message)) => Some(Value::of_engine(message, &self.owner).to()),
            Some(Event::CutShort(canceller)) if !std::mem::replace(&mut self.has_failed, true) => {
                let error = canceller.error(&self.owner.upgrade()?.engine.world);
                Some(Err(Error::throw(Value::of_engine(error.into(), &self.owner))))
            }
            _ => None,
        })
    }
}

impl<T: Serialize> Sink<T> for Channel<T> {
    type Error = Error;

    fn poll_ready(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        self.poll_flush(context)
    }

    fn start_send(mut self: Pin<&mut Self>, message: T) -> Result<()> {
        let message = convert::into_engine(&message, &self.owner)?;
        self.sending = self.begin(Operation::Send(self.hold.channel.clone(), message));
        Ok(())
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        poll_pending(&mut self.sending, context).map(|event| match event {
            None | Some(Event::Sent) => Ok(()),
            _ => Err(Error::of_kind(
                ErrorKind::Closed,
                "ChanClosed",
                "the channel is closed, so the message was not sent",
            )),
        })
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        self.as_mut().poll_flush(context).map_ok(|()| self.hold.bridge.close(&self.hold.channel))
    }
}

/// Nothing in it is ever pinned: its futures are boxed.
impl<T> Unpin for Channel<T> {}

impl<T> Clone for Channel<T> {
    fn clone(&self) -> Channel<T> {
        Channel::new(self.hold.bridge.hold(self.hold.channel.clone()), self.owner.clone())
    }
}

impl<T> Serialize for Channel<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_value().serialize(serializer)
    }
}

impl<'de, T> Deserialize<'de> for Channel<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Channel<T>, D::Error> {
        let Value { inner, owner } = Value::deserialize(deserializer)?;
        let value::Value::Channel(channel) = inner else {
            return Err(de::Error::custom(format!("expected a channel, found {}", inner.describe())));
        };
        let shared = owner.upgrade().ok_or_else(|| de::Error::custom(Error::closed().message()))?;
        Ok(Channel::new(shared.bridge.hold(channel), owner))
    }
}

impl<T> fmt::Debug for Channel<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_value().fmt(formatter)
    }
}
