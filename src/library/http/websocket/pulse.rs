//! Signs of life on a socket. They are counted in bytes, since one message may take long to cross a slow link.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::masks::Unmasking;
use crate::library::http::connection::Transport;

pub(super) struct Pulse<T> {
    stream: T,
    signs: Signs,
    /// Only for a simulated client.
    unmasking: Option<Box<Unmasking>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Signs {
    pub(super) has_read: bool,
    pub(super) has_written: bool,
    /// The last attempt to write had to wait.
    pub(super) is_blocked: bool,
}

impl<T> Pulse<T> {
    pub(super) fn new(stream: T, unmasks: bool) -> Pulse<T> {
        Pulse { stream, signs: Signs::default(), unmasking: unmasks.then(Box::default) }
    }

    /// Those since the last call.
    pub(super) fn take(&mut self) -> Signs {
        let is_blocked = self.signs.is_blocked;
        std::mem::replace(&mut self.signs, Signs { is_blocked, ..Signs::default() })
    }
}

impl<T: Transport> AsyncRead for Pulse<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_read(context, buffer);
        self.signs.has_read |= result.is_ready();
        result
    }
}

impl<T: Transport> AsyncWrite for Pulse<T> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let Pulse { stream, unmasking, .. } = &mut *self;
        let result = match unmasking {
            None => Pin::new(stream).poll_write(context, bytes),
            Some(unmasking) => unmasking.poll_write(Pin::new(stream), context, bytes),
        };
        self.signs.has_written |= result.is_ready();
        self.signs.is_blocked = result.is_pending();
        result
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_flush(context);
        self.signs.is_blocked = result.is_pending();
        result
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
