//! A connection that speaks HTTP/2, within the limits that one of HTTP/1 has.
//!
//! Its streams run in the connection's own task, so they end with it, and it can tell when all of them wait.
//!
//! A client can stop reading one stream while it reads the socket. So a body gives hyper one piece at a time,
//! and learns from the piece itself how it is being sent.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::task::AtomicWaker;
use futures::{FutureExt, StreamExt};
use hyper::body::{Body, Buf, Bytes, Frame, Incoming, SizeHint};
use hyper::header::{CONTENT_LENGTH, COOKIE};
use hyper::rt::Executor;
use hyper::server::conn::http2::Builder;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_rustls::server::TlsStream;

use super::connection::{Answering, Connection, Overdue, Transport, dismiss};
use super::exchange::answer;
use super::response::{Payload, plain};
use crate::runtime::time::{Instant, sleep, sleep_until};
use crate::vm::InFlight;

pub(super) const PROTOCOL: &str = "h2";

/// As many as hyper allows in HTTP/1.
const MAX_HEADERS: usize = 100;

/// What a client may send ahead of the handlers. Several uploads can wait without holding up the others.
const STREAM_WINDOW: u32 = 512 << 10;
const CONNECTION_WINDOW: u32 = 8 * STREAM_WINDOW;

/// How long a client that has been told to go, and has no request in hand, has to confirm it.
const FAREWELL: Duration = Duration::from_secs(1);

pub(super) fn is_agreed<T>(stream: &TlsStream<T>) -> bool {
    stream.get_ref().1.alpn_protocol() == Some(PROTOCOL.as_bytes())
}

pub(super) async fn serve(
    connection: Arc<Connection>,
    mut stream: impl Transport,
    closing: watch::Receiver<bool>,
) {
    // A client writes as it reads. To close before it does would reset the socket, and lose the end of a response.
    if let Some(_in_flight) = converse(&connection, &mut stream, closing).await {
        dismiss(stream, None).await;
    }
}

/// If it ends by a stop that found requests in hand, they still count as in flight.
async fn converse(
    connection: &Arc<Connection>,
    stream: &mut impl Transport,
    mut closing: watch::Receiver<bool>,
) -> Option<InFlight> {
    let limits = &connection.server.limits;
    let arrivals = Arrivals::default();
    let service = service_fn(|request| {
        let (answering, delivery) = (Answering::begin(connection), Arc::new(Delivery::default()));
        arrivals.0.lock().latest = Some((answering.clone(), delivery.clone()));
        respond(answering, request, delivery).map(Ok::<_, Infallible>)
    });
    let mut protocol = pin!(
        Builder::new(arrivals.clone())
            .max_concurrent_streams(limits.streams)
            .max_header_list_size(limits.header_bytes as u32)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .serve_connection(connection.watch(stream), service)
    );
    let (mut closing, mut alarm) = (pin!(closing.changed().fuse()), pin!(sleep(limits.idle_time)));
    let (mut streams, mut in_flight) = (FuturesUnordered::new(), None);
    let (mut is_idle, mut is_told_to_go) = (false, false);
    poll_fn(|context| {
        loop {
            if !is_told_to_go && (is_idle || closing.as_mut().poll(context).is_ready()) {
                protocol.as_mut().graceful_shutdown();
                is_told_to_go = true;
                // The time for its farewell begins now.
                drop(Answering::begin(connection));
            }
            if is_told_to_go && !streams.is_empty() {
                in_flight.get_or_insert_with(|| connection.server.io_task.world.in_flight());
            }
            if protocol.as_mut().poll(context).is_ready() {
                return Poll::Ready(());
            }
            streams.extend(arrivals.0.lock().streams.drain(..));
            // The last frame of a stream that has ended is written before the connection counts as idle.
            if let Poll::Ready(Some(())) = streams.poll_next_unpin(context) {
                continue;
            }
            let idle_time = if is_told_to_go { FAREWELL } else { limits.idle_time };
            match ready!(connection.poll_overdue(idle_time, alarm.as_mut(), context)) {
                Overdue::Idle if !is_told_to_go => is_idle = true,
                _ => return Poll::Ready(()),
            }
        }
    })
    .await;
    in_flight
}

/// Answers every request with `status`, for as long as the client stays.
pub(super) async fn refuse(stream: impl Transport, status: StatusCode) {
    let service =
        service_fn(move |_| async move { Ok::<_, Infallible>(plain(status).map(|_| String::new())) });
    let mut builder = Builder::new(TokioExecutor::new());
    // However that ends, all that is left to do is to close the socket.
    let _ = builder.max_concurrent_streams(1).serve_connection(TokioIo::new(stream), service).await;
}

async fn respond(
    answering: Answering,
    request: Request<Incoming>,
    delivery: Arc<Delivery>,
) -> Response<Paced> {
    // A client may send each cookie as a header of its own.
    let header_count = request.headers().len() - request.headers().get_all(COOKIE).iter().skip(1).count();
    let is_head = request.method() == Method::HEAD;
    let mut response = match header_count {
        ..=MAX_HEADERS => answer(answering, request).await,
        _ => plain(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE),
    };
    // hyper leaves these bodies out only in HTTP/1.
    let is_bare = matches!(response.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
    if is_bare {
        response.headers_mut().remove(CONTENT_LENGTH);
    } else if is_head && let Some(length @ 1..) = response.body().size_hint().exact() {
        response.headers_mut().insert(CONTENT_LENGTH, length.into());
    }
    response.map(|payload| Paced {
        payload: if is_bare || is_head { Payload::Whole(Bytes::new()) } else { payload },
        delivery,
    })
}

/// Takes each stream that hyper begins, right after it has called the service for it.
#[derive(Clone, Default)]
struct Arrivals(Arc<Mutex<Arrived>>);

#[derive(Default)]
struct Arrived {
    latest: Option<(Answering, Arc<Delivery>)>,
    streams: Vec<BoxFuture<'static, ()>>,
}

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for Arrivals {
    fn execute(&self, stream: F) {
        let mut arrived = self.0.lock();
        // Only the tunnel of a CONNECT comes without a request, and there is nothing at its other end.
        let Some((answering, delivery)) = arrived.latest.take() else { return };
        arrived.streams.push(Box::pin(async move {
            // Dropping the stream resets it.
            let stalled = delivery.stalled(answering.0.server.limits.body_time);
            tokio::select! { biased; () = stream => {}, () = stalled => {} }
        }));
    }
}

#[derive(Default)]
struct Delivery {
    /// When the piece in hand last moved. None if there is none.
    moved_at: Mutex<Option<Instant>>,
    body: AtomicWaker,
}

impl Delivery {
    async fn stalled(&self, patience: Duration) {
        loop {
            let now = Instant::now();
            let deadline = self.moved_at.lock().unwrap_or(now) + patience;
            if deadline <= now {
                return;
            }
            sleep_until(deadline).await;
        }
    }
}

/// A body that neither goes on nor ends until its last piece has been sent.
struct Paced {
    payload: Payload,
    delivery: Arc<Delivery>,
}

impl Body for Paced {
    type Data = Piece;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<io::Result<Frame<Piece>>>> {
        self.delivery.body.register(context.waker());
        if self.delivery.moved_at.lock().is_some() {
            return Poll::Pending;
        }
        Pin::new(&mut self.payload).poll_frame(context).map_ok(|frame| {
            frame.map_data(|bytes| {
                *self.delivery.moved_at.lock() = (!bytes.is_empty()).then(Instant::now);
                Piece { bytes, delivery: self.delivery.clone() }
            })
        })
    }

    fn is_end_stream(&self) -> bool {
        self.payload.is_end_stream() && self.delivery.moved_at.lock().is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.payload.size_hint()
    }
}

struct Piece {
    bytes: Bytes,
    delivery: Arc<Delivery>,
}

impl Buf for Piece {
    fn remaining(&self) -> usize {
        self.bytes.len()
    }

    fn chunk(&self) -> &[u8] {
        &self.bytes
    }

    fn advance(&mut self, count: usize) {
        if count == 0 {
            return;
        }
        self.bytes.advance(count);
        *self.delivery.moved_at.lock() = (!self.bytes.is_empty()).then(Instant::now);
        if self.bytes.is_empty() {
            self.delivery.body.wake();
        }
    }
}

/// Follows the edges of the frames that arrive (RFC 9113, section 4.1), since hyper does not say when a request's
/// head has begun.
pub(super) struct Framing {
    header: [u8; 9],
    filled: usize,
    /// What is still to come of the frame, or at first of the client's preface.
    left: usize,
}

impl Framing {
    const PREFACE_BYTES: usize = 24;
    const HEADERS: u8 = 1;
    const CONTINUATION: u8 = 9;
    const END_HEADERS: u8 = 4;

    /// The preface counts as the last frame of a head.
    pub(super) fn new() -> Framing {
        let header = [0, 0, 0, Framing::HEADERS, Framing::END_HEADERS, 0, 0, 0, 0];
        Framing { header, filled: header.len(), left: Framing::PREFACE_BYTES }
    }

    /// Keeps `head_since` at when the head began that `bytes` leave unfinished.
    pub(super) fn follow(&mut self, mut bytes: &[u8], head_since: &mut Option<Instant>) {
        while let [first, rest @ ..] = bytes {
            if self.filled < self.header.len() {
                self.header[self.filled] = *first;
                (self.filled, bytes) = (self.filled + 1, rest);
                let [high, middle, low, ..] = self.header;
                self.left = u32::from_be_bytes([0, high, middle, low]) as usize;
                if self.filled < self.header.len() {
                    continue;
                }
            }
            let count = self.left.min(bytes.len());
            (self.left, bytes) = (self.left - count, &bytes[count..]);
            let [_, _, _, kind, flags, ..] = self.header;
            if matches!(kind, Framing::HEADERS | Framing::CONTINUATION) {
                let is_whole = self.left == 0 && flags & Framing::END_HEADERS != 0;
                *head_since = (!is_whole).then(|| head_since.unwrap_or_else(Instant::now));
            }
            if self.left == 0 {
                self.filled = 0;
            }
        }
    }
}
