//! One connection: hyper speaks the protocol, and this keeps the time limits and closes the socket.
//!
//! hyper's own header timer also runs while a connection is idle. Here an idle connection may stay for long,
//! and the short limit begins with a request's first byte.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt;
use hyper::StatusCode;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::exchange::answer;
use super::message::HeaderReader;
use super::server::Server;
use crate::vm::InFlight;

/// How long a refused client may go on sending. Closing a socket with unread input resets it, and the
/// client would never see why it was refused.
const LINGER: Duration = Duration::from_secs(2);

pub(super) struct Connection {
    pub(super) server: Arc<Server>,
    pub(super) headers: Mutex<HeaderReader>,
    activity: Mutex<Activity>,
}

struct Activity {
    phase: Phase,
    /// Since when the client has taken none of what there is to send.
    blocked: Option<Instant>,
    /// Held until the socket has taken the whole response, which is later than its end for hyper.
    in_flight: Option<InFlight>,
    has_unread_input: bool,
}

#[derive(Clone, Copy)]
enum Phase {
    Idle(Instant),
    /// Part of a request's head has come.
    Head(Instant),
    Answering,
}

/// Marks its connection as answering a request.
pub(super) struct Answering(pub(super) Arc<Connection>);

impl Answering {
    fn begin(connection: &Arc<Connection>) -> Answering {
        let mut activity = connection.activity.lock();
        activity.phase = Phase::Answering;
        activity.in_flight.get_or_insert_with(|| connection.server.io_task.world.in_flight());
        Answering(connection.clone())
    }

    pub(super) fn leave_input_unread(&self) {
        self.0.activity.lock().has_unread_input = true;
    }
}

impl Drop for Answering {
    fn drop(&mut self) {
        self.0.activity.lock().phase = Phase::Idle(Instant::now());
    }
}

impl Connection {
    /// To be asked when hyper has done all that it can: the moment at which to give up on the client.
    fn rest(&self) -> Option<Instant> {
        let (mut activity, limits) = (self.activity.lock(), &self.server.limits);
        let deadline = match (activity.blocked, activity.phase) {
            (Some(since), _) => return Some(since + limits.body_time),
            (None, Phase::Answering) => return None,
            (None, Phase::Idle(since)) => since + limits.idle_time,
            (None, Phase::Head(since)) => since + limits.header_time,
        };
        activity.in_flight = None;
        Some(deadline)
    }
}

/// Answers requests until the client leaves or is too slow, or `closing` changes and none is in hand.
pub(super) async fn serve(server: Arc<Server>, mut stream: TcpStream, closing: watch::Receiver<bool>) {
    // This fails only on a socket that is broken, which the first read finds out.
    let _ = stream.set_nodelay(true);
    let phase = Phase::Idle(Instant::now());
    let activity = Mutex::new(Activity { phase, blocked: None, in_flight: None, has_unread_input: false });
    let connection = Arc::new(Connection { server, headers: Mutex::default(), activity });

    let ending = converse(&connection, &mut stream, closing).await;
    let (is_late, has_unread_input) = {
        let activity = connection.activity.lock();
        (matches!(activity.phase, Phase::Head(_)) && activity.blocked.is_none(), activity.has_unread_input)
    };
    match ending {
        None if is_late => dismiss(stream, Some(StatusCode::REQUEST_TIMEOUT)).await,
        // hyper has answered what it could not parse.
        Some(Err(error)) if error.is_parse() => dismiss(stream, None).await,
        Some(_) if has_unread_input => dismiss(stream, None).await,
        _ => {}
    }
}

/// None if a time limit ended it.
async fn converse(
    connection: &Arc<Connection>,
    stream: &mut TcpStream,
    mut closing: watch::Receiver<bool>,
) -> Option<hyper::Result<()>> {
    let limits = &connection.server.limits;
    let service =
        service_fn(|request| answer(Answering::begin(connection), request).map(Ok::<_, Infallible>));
    let mut protocol = pin!(
        http1::Builder::new()
            .header_read_timeout(None)
            .max_header_size(limits.header_bytes)
            .serve_connection(TokioIo::new(Watched { stream, activity: &connection.activity }), service)
    );
    let (mut closing, mut alarm) = (pin!(closing.changed().fuse()), pin!(sleep(limits.idle_time)));
    poll_fn(|context| {
        // An answer and the stop can arrive in one wake-up. The answer must then say that it is the last.
        let is_answering = matches!(connection.activity.lock().phase, Phase::Answering);
        if is_answering && closing.as_mut().poll(context).is_ready() {
            protocol.as_mut().graceful_shutdown();
        }
        loop {
            if let Poll::Ready(result) = protocol.as_mut().poll(context) {
                return Poll::Ready(Some(result));
            }
            if closing.as_mut().poll(context).is_pending() {
                break;
            }
            protocol.as_mut().graceful_shutdown();
        }
        let Some(deadline) = connection.rest() else { return Poll::Pending };
        if deadline != alarm.deadline() {
            alarm.as_mut().reset(deadline);
        }
        alarm.as_mut().poll(context).map(|()| None)
    })
    .await
}

/// Turns away a connection past the limit.
pub(super) async fn refuse(stream: TcpStream) {
    dismiss(stream, Some(StatusCode::SERVICE_UNAVAILABLE)).await;
}

/// Closes a connection whose client may still be sending, after a last response if there is a `status`.
async fn dismiss(mut stream: TcpStream, status: Option<StatusCode>) {
    let farewell = async {
        if let Some(status) = status {
            let response = format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n");
            stream.write_all(response.as_bytes()).await?;
            stream.shutdown().await?;
        }
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    // However that ends, all that is left to do is to close the socket.
    let _ = timeout(LINGER, farewell).await;
}

/// A socket that notes when a request begins to arrive, and when the client stops reading.
struct Watched<'a> {
    stream: &'a mut TcpStream,
    activity: &'a Mutex<Activity>,
}

impl AsyncRead for Watched<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let result = Pin::new(&mut *self.stream).poll_read(context, buffer);
        if buffer.filled().len() > before
            && let phase @ Phase::Idle(_) = &mut self.activity.lock().phase
        {
            *phase = Phase::Head(Instant::now());
        }
        result
    }
}

impl AsyncWrite for Watched<'_> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut *self.stream).poll_write_vectored(context, slices);
        let mut activity = self.activity.lock();
        if result.is_pending() {
            activity.blocked.get_or_insert_with(Instant::now);
        } else if activity.blocked.take().is_some()
            && let Phase::Idle(since) = &mut activity.phase
        {
            *since = Instant::now();
        }
        result
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_shutdown(context)
    }
}
