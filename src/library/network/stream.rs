//! An end of a simulated connection, as tokio's sockets are read and written.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::FutureExt;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Network;
use super::link::{Link, Progress, Side};
use crate::runtime::Host;
use crate::runtime::time::VirtualSleep;

/// Boxed, so that it takes no more room than a real socket.
pub(in crate::library) struct Stream(Box<(WriteHalf, ReadHalf)>);

pub(in crate::library) struct ReadHalf(Half);

/// To drop it tells the peer that no more will come.
pub(in crate::library) struct WriteHalf(Half);

struct Half {
    socket: Arc<Socket>,
    alarm: Option<VirtualSleep>,
}

/// It is closed when both halves have gone.
struct Socket(Line);

/// A look at an end, which does not keep it open.
#[derive(Clone)]
pub(in crate::library) struct Line {
    link: Arc<Link>,
    side: Side,
}

impl Stream {
    /// The end of the host that connects, and that of the one that accepts.
    pub(super) fn pair(hosts: [Host; 2], network: Arc<Network>) -> [Stream; 2] {
        let link = Link::new(hosts, network);
        [0, 1].map(|side| {
            let socket = Arc::new(Socket(Line { link: link.clone(), side }));
            let half = || Half { socket: socket.clone(), alarm: None };
            Stream(Box::new((WriteHalf(half()), ReadHalf(half()))))
        })
    }

    pub(in crate::library) fn into_split(self) -> (ReadHalf, WriteHalf) {
        let (output, input) = *self.0;
        (input, output)
    }

    pub(in crate::library) fn line(&self) -> &Line {
        &self.0.0.0.socket.0
    }

    /// Closes it so that the peer sees a reset.
    pub(super) fn reset(self) {
        let Line { link, side } = self.line();
        link.close(*side, true);
    }
}

#[cfg(feature = "http")]
impl Line {
    /// False once bytes have come that are unread, or the connection is over.
    pub(in crate::library) fn is_quiet(&self) -> bool {
        !self.link.has_news(self.side)
    }

    /// Makes the timeline put what follows down to the running task's call.
    pub(in crate::library) fn take_over(&self) {
        self.link.take_over(self.side);
    }
}

impl Half {
    fn poll<T>(
        &mut self,
        context: &mut Context,
        mut attempt: impl FnMut(&Line, &Context) -> Progress<T>,
    ) -> Poll<io::Result<T>> {
        let line = &self.socket.0;
        loop {
            self.alarm = None;
            match attempt(line, context) {
                Progress::Done(result) => return Poll::Ready(result),
                Progress::Waiting(None) => return Poll::Pending,
                Progress::Waiting(Some(moment)) => {
                    ready!(
                        self.alarm.insert(line.link.host(line.side).sleep_until(moment)).poll_unpin(context)
                    )
                }
            }
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.0.link.close(self.0.side, false);
    }
}

impl Drop for WriteHalf {
    fn drop(&mut self) {
        let Line { link, side } = &self.0.socket.0;
        link.finish(*side);
    }
}

impl AsyncRead for ReadHalf {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        self.0.poll(context, |Line { link, side }, context| link.read(*side, buffer, context.waker()))
    }
}

impl AsyncWrite for WriteHalf {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.0.poll(context, |Line { link, side }, context| link.write(*side, slices, context.waker()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        let Line { link, side } = &self.0.socket.0;
        link.finish(*side);
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.1).poll_read(context, buffer)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0.0).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.0).poll_shutdown(context)
    }
}
