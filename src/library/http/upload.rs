//! The body of a request that the client sends.
//!
//! Invariant: a stream that did not reach its end breaks the request off, so the server cannot take it for whole.

use std::io;
use std::sync::{Arc, OnceLock};

use futures::stream;
use hyper::body::Bytes;
use reqwest::Body;

use super::client::REQUEST;
use crate::library::support::data::data_of;
use crate::runtime::{Channel, Event, Operation};
use crate::value::Error;
use crate::vm::{Call, IoTask};

pub(super) enum Upload {
    Whole(Bytes),
    Stream(Arc<Source>),
}

impl Upload {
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

pub(super) struct Source {
    channel: Channel,
    io_task: IoTask,
    fault: OnceLock<Error>,
}

impl Source {
    pub(super) fn new(channel: Channel, call: &Call) -> Arc<Source> {
        Arc::new(Source { channel, io_task: call.io_task(), fault: OnceLock::new() })
    }

    async fn next(&self) -> io::Result<Option<Bytes>> {
        // A channel that always has a message would otherwise keep this thread to itself.
        tokio::task::consume_budget().await;
        let fault = match self.io_task.perform(Operation::Receive(self.channel.clone())).await {
            Event::Received(message) => match data_of(REQUEST, &message) {
                Ok(bytes) => return Ok(Some(bytes)),
                Err(error) => error,
            },
            // A producer that is cancelled may close its channel on the way out.
            Event::Closed if !self.io_task.context.scope().is_doomed() => return Ok(None),
            Event::CutShort(canceller) => canceller.error(&self.io_task.world),
            _ => return Err(io::ErrorKind::Interrupted.into()),
        };
        self.fault.get_or_init(|| fault);
        Err(io::ErrorKind::InvalidData.into())
    }
}

impl Drop for Source {
    /// Whoever feeds the channel learns that nobody is listening.
    fn drop(&mut self) {
        self.io_task.act(|turn| self.channel.close(&mut turn.ready));
    }
}
