//! The body of a request that the client sends.
//!
//! Invariant: a stream that did not reach its end breaks the request off, so the server cannot take it for whole.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};

use futures::stream;
use hyper::body::Bytes;
use reqwest::Body;

use super::client::REQUEST;
use crate::library::support::data::data_of;
use crate::runtime::{Channel, Context, Event, Operation, Scheduler, Turn, Waiter, consume_budget, wait_for};
use crate::value::Error;
use crate::vm::{IoTask, World};

pub(super) enum Upload {
    Whole(Bytes),
    /// It is sent only for as long as this is kept.
    Stream(Arc<Source>),
}

impl Upload {
    pub(super) fn of_channel(channel: Channel, io_task: &IoTask) -> Upload {
        Upload::Stream(Arc::new(Source {
            channel,
            world: io_task.world.clone(),
            scheduler: io_task.scheduler.clone(),
            context: io_task.context.clone(),
            is_given_up: false.into(),
            fault: OnceLock::new(),
        }))
    }

    pub(super) fn to_body(&self) -> Body {
        match self {
            Upload::Whole(bytes) => bytes.clone().into(),
            Upload::Stream(source) => Body::wrap_stream(stream::try_unfold(source.clone(), async |source| {
                Ok::<_, io::Error>(source.next().await?.map(|chunk| (chunk, source)))
            })),
        }
    }

    /// What was wrong with the stream, if that is why the request failed.
    pub(super) fn fault(&self) -> Option<Error> {
        if let Upload::Stream(source) = self { source.fault.get().cloned() } else { None }
    }
}

impl Drop for Upload {
    /// Whoever feeds the channel learns that nobody is listening.
    fn drop(&mut self) {
        if let Upload::Stream(source) = self
            && !source.channel.is_closed()
        {
            source.is_given_up.store(true, SeqCst);
            Turn::outside(&source.scheduler, |turn| source.channel.close(&mut turn.ready));
        }
    }
}

/// It is no member of the caller's scope. hyper keeps it while a server does not read, and a cancellation would wait.
pub(super) struct Source {
    channel: Channel,
    world: Arc<World>,
    scheduler: Arc<dyn Scheduler>,
    context: Context,
    is_given_up: AtomicBool,
    fault: OnceLock<Error>,
}

impl Source {
    async fn next(&self) -> io::Result<Option<Bytes>> {
        // A channel that always has a message would otherwise keep this thread to itself.
        consume_budget().await;
        let receive = [Operation::Receive(self.channel.clone())];
        let fault = match wait_for(receive, &Waiter::default(), &self.scheduler).await.event {
            // A producer that is cancelled may close its channel on the way out.
            _ if self.is_given_up.load(SeqCst) || self.context.scope().is_doomed() => {
                return Err(io::ErrorKind::Interrupted.into());
            }
            Event::Received(message) => match data_of(REQUEST, &message) {
                Ok(bytes) => return Ok(Some(bytes)),
                Err(error) => error,
            },
            Event::CutShort(canceller) => canceller.error(&self.world),
            _ => return Ok(None),
        };
        self.fault.get_or_init(|| fault);
        Err(io::ErrorKind::InvalidData.into())
    }
}
