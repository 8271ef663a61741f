//! One connection: hyper speaks the protocol, and this keeps the time limits and closes the socket.
//!
//! hyper's own header timer also runs while a connection is idle. Here an idle connection may stay for long,
//! and the short limit begins with a request's first byte.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt;
use headers::{Date, HeaderMapExt};
use hyper::body::Bytes;
use hyper::header::DATE;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::watch;
use tokio_rustls::server::TlsStream;

use super::exchange::answer;
use super::http2::{self, Framing};
use super::message::HeaderReader;
use super::server::Server;
use super::websocket::server::Upgrade;
use crate::runtime::time::{Instant, Sleep, reset, sleep, system_time, timeout};
use crate::value::Value;
use crate::vm::InFlight;

/// What a connection runs over.
pub(super) trait Transport: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Transport for T {}

/// How long a refused client may go on sending. Closing a socket with unread input resets it, and the
/// client would never see why it was refused.
pub(super) const LINGER: Duration = Duration::from_secs(2);

/// How often a stream whose client is behind looks whether a stopping program will wait no longer.
const STOPPING_LOOK: Duration = Duration::from_millis(50);

pub(super) struct Connection {
    pub(super) server: Arc<Server>,
    pub(super) peer: Value,
    pub(super) headers: Mutex<HeaderReader>,
    activity: Mutex<Activity>,
    /// The WebSocket that the last response agreed to.
    upgrade: Mutex<Option<Box<Upgrade>>>,
}

struct Activity {
    /// How many [`Answering`] there are.
    answering: usize,
    idle_since: Instant,
    /// When the first part came of a request's head that is not whole yet.
    head_since: Option<Instant>,
    /// Since when the client has taken none of what there is to send.
    blocked: Option<Instant>,
    /// Held until the socket has taken the whole response, which is later than its end for hyper.
    in_flight: Option<InFlight>,
    /// What is in flight came of a channel, and so may have no end.
    is_streaming: bool,
    has_unread_input: bool,
    /// Only for HTTP/2, where not every byte that comes is part of a request.
    framing: Option<Framing>,
}

/// Marks its connection as answering a request.
pub(super) struct Answering(pub(super) Arc<Connection>);

impl Answering {
    pub(super) fn begin(connection: &Arc<Connection>) -> Answering {
        let mut activity = connection.activity.lock();
        activity.answering += 1;
        if activity.framing.is_none() {
            activity.head_since = None;
        }
        activity.in_flight.get_or_insert_with(|| connection.server.io_task.world.in_flight());
        Answering(connection.clone())
    }

    pub(super) fn note_stream(&self) {
        self.0.activity.lock().is_streaming = true;
    }

    pub(super) fn leave_input_unread(&self) {
        self.0.activity.lock().has_unread_input = true;
    }
}

impl Clone for Answering {
    fn clone(&self) -> Answering {
        Answering::begin(&self.0)
    }
}

impl Drop for Answering {
    fn drop(&mut self) {
        let mut activity = self.0.activity.lock();
        activity.answering -= 1;
        activity.idle_since = Instant::now();
    }
}

/// Which time limit a client has passed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Overdue {
    Reading,
    Head,
    Idle,
}

impl Connection {
    fn new(server: Arc<Server>, peer: SocketAddr, framing: Option<Framing>) -> Arc<Connection> {
        let now = Instant::now();
        let activity = Mutex::new(Activity {
            answering: 0,
            idle_since: now,
            // HTTP/2 begins with a preface, which is due as a head is.
            head_since: framing.is_some().then_some(now),
            blocked: None,
            in_flight: None,
            is_streaming: false,
            has_unread_input: false,
            framing,
        });
        // A socket for both IPv6 and IPv4 gives an IPv4 address in the form of the other.
        let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port()).to_string().into();
        Arc::new(Connection { server, peer, headers: Mutex::default(), activity, upgrade: Mutex::default() })
    }

    pub(super) fn upgrade_to(&self, upgrade: Upgrade) {
        *self.upgrade.lock() = Some(Box::new(upgrade));
    }

    pub(super) fn watch<'a, T>(&'a self, stream: &'a mut T) -> TokioIo<Watched<'a, T>> {
        TokioIo::new(Watched { stream, activity: &self.activity })
    }

    /// To be asked when hyper has done all that it can. It is ready once it is time to give up on the client.
    pub(super) fn poll_overdue(
        &self,
        idle_time: Duration,
        mut alarm: Pin<&mut Sleep>,
        context: &mut Context,
    ) -> Poll<Overdue> {
        let (mut activity, limits) = (self.activity.lock(), &self.server.limits);
        if activity.answering == 0 && activity.blocked.is_none() {
            (activity.in_flight, activity.is_streaming) = (None, false);
        }
        // hyper asks for no more of a body while the socket is full, so the stream cannot break itself off.
        let world = &self.server.io_task.world;
        if activity.is_streaming && activity.blocked.is_some() && !world.draining.is_pending() {
            drop(activity);
            if world.hurrying.is_pending() {
                reset(alarm.as_mut(), Instant::now() + STOPPING_LOOK);
                return alarm.poll(context).map(|()| Overdue::Reading);
            }
            let why = "the program is stopping, and the client is behind";
            let fields = [("peer", self.peer.clone()), ("error", why.into())];
            self.server.log("a streamed response was broken off", fields, &[]);
            return Poll::Ready(Overdue::Reading);
        }
        let (deadline, overdue) = match (activity.blocked, activity.head_since) {
            (Some(since), _) => (since + limits.body_time, Overdue::Reading),
            (None, Some(since)) => (since + limits.header_time, Overdue::Head),
            (None, None) if activity.answering > 0 => return Poll::Pending,
            (None, None) => (activity.idle_since + idle_time, Overdue::Idle),
        };
        drop(activity);
        reset(alarm.as_mut(), deadline);
        alarm.poll(context).map(|()| overdue)
    }
}

/// An upgrade holds its connection, so one that never happens must be taken out of it.
struct Owned(Arc<Connection>);

impl Drop for Owned {
    fn drop(&mut self) {
        let _upgrade = self.0.upgrade.lock().take();
    }
}

/// Answers requests until the client leaves or is too slow, or `closing` changes and none is in hand.
pub(super) async fn serve(
    server: Arc<Server>,
    stream: impl Transport,
    peer: SocketAddr,
    closing: watch::Receiver<bool>,
) {
    match server.tls {
        None => serve_plain(server, stream, peer, closing).await,
        // Boxed, so that a plain connection does not have room for the state of TLS.
        Some(_) => Box::pin(serve_tls(server, stream, peer, closing)).await,
    }
}

/// As [`serve`], for a server that shakes no hands.
pub(super) fn serve_plain(
    server: Arc<Server>,
    stream: impl Transport,
    peer: SocketAddr,
    closing: watch::Receiver<bool>,
) -> impl Future<Output = ()> {
    serve_http1(Connection::new(server, peer, None), stream, closing)
}

async fn serve_tls(
    server: Arc<Server>,
    stream: impl Transport,
    peer: SocketAddr,
    mut closing: watch::Receiver<bool>,
) {
    let stream = tokio::select! {
        _ = closing.changed() => None,
        stream = shake_hands(&server, stream, server.limits.header_time) => stream,
    };
    match stream {
        Some(stream) if http2::is_agreed(&stream) => {
            http2::serve(Connection::new(server, peer, Some(Framing::new())), stream, closing).await;
        }
        Some(stream) => serve_http1(Connection::new(server, peer, None), stream, closing).await,
        None => {}
    }
}

/// None if the client fails or is too slow, which like any other refusal is not logged.
async fn shake_hands<T: Transport>(server: &Server, stream: T, patience: Duration) -> Option<TlsStream<T>> {
    timeout(patience, server.tls.as_ref()?.accept(stream, &server.io_task)).await.ok()?.ok()
}

async fn serve_http1(
    connection: Arc<Connection>,
    mut stream: impl Transport,
    mut closing: watch::Receiver<bool>,
) {
    let Owned(connection) = &Owned(connection);
    let ending = converse(connection, &mut stream, &mut closing).await;
    let (upgrade, has_unread_input) =
        (connection.upgrade.lock().take(), connection.activity.lock().has_unread_input);
    match (ending, upgrade) {
        (Ok(Ok(read_ahead)), Some(upgrade)) => {
            Box::pin(upgrade.serve(stream, read_ahead.into(), closing)).await
        }
        (Err(Overdue::Head), _) => dismiss(stream, Some(StatusCode::REQUEST_TIMEOUT)).await,
        // hyper has answered what it could not parse.
        (Ok(Err(error)), _) if error.is_parse() => dismiss(stream, None).await,
        (Ok(_), _) if has_unread_input => dismiss(stream, None).await,
        _ => {}
    }
}

/// Gives what was read past the last request.
async fn converse(
    connection: &Arc<Connection>,
    stream: &mut impl Transport,
    closing: &mut watch::Receiver<bool>,
) -> Result<hyper::Result<Bytes>, Overdue> {
    let limits = &connection.server.limits;
    // hyper would read the real clock.
    let is_simulated = connection.server.host.is_some();
    let dated = move |mut response: Response<_>| {
        if is_simulated && !response.headers().contains_key(DATE) {
            response.headers_mut().typed_insert(Date::from(system_time()));
        }
        Ok::<_, Infallible>(response)
    };
    let service = service_fn(|request| answer(Answering::begin(connection), request).map(dated));
    let mut protocol = http1::Builder::new()
        .header_read_timeout(None)
        .auto_date_header(!is_simulated)
        .max_header_size(limits.header_bytes)
        .serve_connection(connection.watch(stream), service);
    let (mut closing, mut alarm) = (pin!(closing.changed().fuse()), pin!(sleep(limits.idle_time)));
    let ending = poll_fn(|context| {
        let mut protocol = Pin::new(&mut protocol);
        // An answer and the stop can arrive in one wake-up. The answer must then say that it is the last.
        let is_answering = connection.activity.lock().answering > 0;
        if is_answering && closing.as_mut().poll(context).is_ready() {
            protocol.as_mut().graceful_shutdown();
        }
        loop {
            if let Poll::Ready(result) = protocol.as_mut().poll(context) {
                return Poll::Ready(Ok(result));
            }
            if closing.as_mut().poll(context).is_pending() {
                break;
            }
            protocol.as_mut().graceful_shutdown();
        }
        connection.poll_overdue(limits.idle_time, alarm.as_mut(), context).map(Err)
    })
    .await?;
    Ok(ending.map(|()| protocol.into_parts().read_buf))
}

/// Turns away a connection past the limit.
pub(super) async fn refuse(server: Arc<Server>, stream: impl Transport) {
    let status = StatusCode::SERVICE_UNAVAILABLE;
    if server.tls.is_none() {
        return dismiss(stream, Some(status)).await;
    }
    match shake_hands(&server, stream, LINGER).await {
        Some(stream) if http2::is_agreed(&stream) => _ = timeout(LINGER, http2::refuse(stream, status)).await,
        Some(stream) => dismiss(stream, Some(status)).await,
        None => {}
    }
}

/// Closes a connection whose client may still be sending, after a last response if there is a `status`.
pub(super) async fn dismiss(mut stream: impl Transport, status: Option<StatusCode>) {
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
pub(super) struct Watched<'a, T> {
    stream: &'a mut T,
    activity: &'a Mutex<Activity>,
}

impl<T> Watched<'_, T> {
    /// TLS takes bytes that the socket has no room for, so a flush can be what waits.
    fn note_output<R>(&self, result: Poll<R>) -> Poll<R> {
        let mut activity = self.activity.lock();
        if result.is_pending() {
            activity.blocked.get_or_insert_with(Instant::now);
        } else if activity.blocked.take().is_some() {
            activity.idle_since = Instant::now();
        }
        result
    }
}

impl<T: Transport> AsyncRead for Watched<'_, T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let result = Pin::new(&mut *self.stream).poll_read(context, buffer);
        if let new @ [_, ..] = &buffer.filled()[before..] {
            let Activity { answering, head_since, framing, .. } = &mut *self.activity.lock();
            match framing {
                Some(framing) => framing.follow(new, head_since),
                None if *answering == 0 => _ = head_since.get_or_insert_with(Instant::now),
                None => {}
            }
        }
        result
    }
}

impl<T: Transport> AsyncWrite for Watched<'_, T> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut *self.stream).poll_write_vectored(context, slices);
        self.note_output(result)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut *self.stream).poll_flush(context);
        self.note_output(result)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut *self.stream).poll_shutdown(context);
        self.note_output(result)
    }
}
