//! An open WebSocket: passing messages between its socket and its channels, watching the peer, and closing.
//!
//! All of it is one task, whose parts take turns with the socket. The writer only fills a buffer, which is flushed
//! once it waits for more, so messages that are sent together go out together.
//!
//! Invariant: a session holds each channel once, and once more while its offer on that channel stands. So it can
//! tell when the program has let go.

use std::convert::Infallible;
use std::future::{pending, poll_fn};
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Poll, ready};
use std::time::Duration;

use futures::{SinkExt, StreamExt};
use hyper::body::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncWriteExt;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::error::ProtocolError;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message};

use super::Settings;
use super::pulse::{Pulse, Signs};
use crate::library::http::connection::{LINGER, Transport};
use crate::runtime::time::{sleep, timeout};
use crate::runtime::{Channel, Event, Operation, Outstanding, Scheduler, Turn, Waiter, wait_for};
use crate::value::{Error, Value, to_json};

/// What an idle connection has allocated to read into. It grows to fit a message.
const READ_BUFFER_BYTES: usize = 4 << 10;

/// How much is gathered before it is written without waiting for a pause.
const WRITE_BATCH_BYTES: usize = 16 << 10;

/// A ping or a closing frame may be this long, whatever the limit on messages.
const MAX_CONTROL_BYTES: usize = 125;

/// How long a peer has to answer our closing frame.
const CLOSE_PATIENCE: Duration = Duration::from_secs(5);

/// A peer that sends pings and reads nothing would have the answers pile up, so reading waits after this many.
const MAX_UNSENT_PONGS: usize = 1024;

/// How soon, and then how seldom, it is looked into whether the program still has the channels.
const FIRST_LOOK: Duration = Duration::from_millis(20);

pub(super) enum Ending {
    /// We closed first, whether or not the peer answered.
    ByUs,
    ByPeer(Option<CloseFrame>),
    /// A message on `out` has no form in JSON.
    Unsendable(Error),
    TooLarge,
    /// The peer broke the protocol, and is told so with this code.
    Violation(CloseCode, String),
    Lost(io::Error),
}

pub(super) struct Session<'a, T> {
    socket: Mutex<WebSocketStream<Pulse<T>>>,
    incoming: &'a Channel,
    outgoing: &'a Channel,
    scheduler: &'a Arc<dyn Scheduler>,
    ping_interval: Duration,
    is_delivering: AtomicBool,
    is_receiving: AtomicBool,
    needs_flush: AtomicBool,
    /// A write has failed. What the peer sent before it left is still read.
    is_broken: AtomicBool,
    has_sent_close: AtomicBool,
}

impl<'a, T: Transport> Session<'a, T> {
    /// `read_ahead` is what came after the handshake, and has been taken from `stream` already.
    pub(super) async fn new(
        stream: T,
        read_ahead: Vec<u8>,
        role: Role,
        settings: Settings,
        [incoming, outgoing]: [&'a Channel; 2],
        scheduler: &'a Arc<dyn Scheduler>,
    ) -> Session<'a, T> {
        let configuration = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER_BYTES)
            .write_buffer_size(WRITE_BATCH_BYTES)
            .max_frame_size(Some(settings.message_bytes.max(MAX_CONTROL_BYTES)))
            .max_message_size(Some(settings.message_bytes));
        let stream = Pulse::new(stream, role == Role::Client && scheduler.simulation().is_some());
        let socket = WebSocketStream::from_partially_read(stream, read_ahead, role, Some(configuration));
        Session {
            socket: Mutex::new(socket.await),
            incoming,
            outgoing,
            scheduler,
            ping_interval: settings.ping_interval,
            is_delivering: false.into(),
            is_receiving: false.into(),
            needs_flush: false.into(),
            is_broken: false.into(),
            has_sent_close: false.into(),
        }
    }

    /// Runs until the connection is over, or `supervisor` ends. Once `out` is closed and all in it is sent, it
    /// closes the connection with `code`. It leaves `out` closed, and `in` to the caller.
    pub(super) async fn converse(
        &self,
        code: impl Fn() -> CloseCode,
        supervisor: impl Future<Output = ()>,
    ) -> Ending {
        let ending = tokio::select! {
            // The reader is last, since a flood would use up the task's turn.
            biased;
            () = supervisor => Ending::ByUs,
            ending = self.watch_peer() => ending,
            ending = self.write(code) => ending,
            never = self.flush_when_needed() => match never {},
            ending = self.read() => ending,
        };
        self.close(self.outgoing);
        match ending {
            Ending::ByPeer(_) | Ending::Lost(_) if self.has_sent_close.load(Relaxed) => Ending::ByUs,
            ending => ending,
        }
    }

    pub(super) fn close(&self, channel: &Channel) {
        Turn::outside(self.scheduler, |turn| channel.close(&mut turn.ready));
    }

    /// Closes `out` once the program can use neither channel, and then waits for ever.
    pub(super) async fn close_when_abandoned(&self) -> Infallible {
        for interval in looks().take_while(|_| !self.outgoing.is_closed()) {
            sleep(interval).await;
            if !self.is_input_wanted() && is_abandoned(self.outgoing, &self.is_receiving) {
                self.close(self.outgoing);
            }
        }
        pending().await
    }

    /// Closes `in` if the program has let go of it, so that the pings behind its messages are read.
    fn is_input_wanted(&self) -> bool {
        if is_abandoned(self.incoming, &self.is_delivering) {
            self.close(self.incoming);
        }
        !self.incoming.is_closed()
    }

    async fn read(&self) -> Ending {
        let (waiter, mut pings) = (Waiter::default(), 0_usize);
        loop {
            let message = match poll_fn(|context| self.socket.lock().poll_next_unpin(context)).await {
                Some(Ok(Message::Text(text))) => Value::from(text.as_str()),
                // Copied, or a few bytes could keep the whole buffer.
                Some(Ok(Message::Binary(bytes))) => Bytes::copy_from_slice(&bytes).into(),
                Some(Ok(Message::Close(frame))) => return Ending::ByPeer(frame),
                Some(Ok(Message::Ping(_))) => {
                    pings = (pings + 1) % MAX_UNSENT_PONGS;
                    if pings == 0 {
                        self.flush().await;
                    }
                    continue;
                }
                Some(Ok(_)) => continue,
                Some(Err(error)) => return error.into(),
                None => return Ending::ByPeer(None),
            };
            if self.is_input_wanted() {
                self.perform(Operation::Send(self.incoming.clone(), message), &self.is_delivering, &waiter)
                    .await;
            }
        }
    }

    async fn write(&self, code: impl Fn() -> CloseCode) -> Ending {
        let waiter = Waiter::default();
        let code = loop {
            let receive = Operation::Receive(self.outgoing.clone());
            let Event::Received(message) = self.perform(receive, &self.is_receiving, &waiter).await else {
                break code();
            };
            match frame_of(&message) {
                Ok(frame) => self.enqueue(frame),
                Err(error) => return Ending::Unsendable(error),
            }
            drop(message);
            // This waits while the socket has no room, and so in turn does the program.
            let room = poll_fn(|context| self.socket.lock().poll_ready_unpin(context)).await;
            self.note(room);
        };
        if self.is_broken.load(Relaxed) {
            return pending().await;
        }
        // A program that ends at once would reset the connection, and the peer might lose its last messages.
        let _until_answered = Outstanding::new(self.scheduler);
        self.has_sent_close.store(true, Relaxed);
        self.enqueue(closing(code));
        self.flush().await;
        sleep(CLOSE_PATIENCE).await;
        Ending::ByUs
    }

    async fn perform(&self, operation: Operation, is_standing: &AtomicBool, waiter: &Waiter) -> Event {
        is_standing.store(true, Relaxed);
        let event = wait_for([operation], waiter, self.scheduler).await.event;
        is_standing.store(false, Relaxed);
        event
    }

    fn enqueue(&self, frame: Message) {
        let result = self.socket.lock().start_send_unpin(frame);
        self.needs_flush.store(true, Relaxed);
        self.note(result);
    }

    fn note(&self, written: tungstenite::Result<()>) {
        if written.is_err() && !self.is_broken.swap(true, Relaxed) {
            self.close(self.outgoing);
        }
    }

    async fn flush(&self) {
        let result = poll_fn(|context| self.socket.lock().poll_flush_unpin(context)).await;
        self.note(result);
    }

    /// It needs no waking: it is polled right after all that can fill the buffer.
    async fn flush_when_needed(&self) -> Infallible {
        // The program does not end while the socket has yet to take what it sent.
        let mut in_hand = None;
        poll_fn(|context| {
            if self.needs_flush.load(Relaxed) {
                let result = self.socket.lock().poll_flush_unpin(context);
                if result.is_pending() {
                    in_hand.get_or_insert_with(|| Outstanding::new(self.scheduler));
                }
                self.note(ready!(result));
                self.needs_flush.store(false, Relaxed);
                in_hand = None;
            }
            Poll::Pending
        })
        .await
    }

    /// Pings a quiet peer, and gives up on one that has sent nothing, or taken nothing, for two intervals.
    async fn watch_peer(&self) -> Ending {
        let mut was_failing = false;
        loop {
            sleep(self.ping_interval).await;
            let Signs { has_read, has_written, is_blocked } = self.socket.lock().get_mut().take();
            // No answer is heard while the program is behind, or while our ping waits behind a long message.
            let is_behind =
                self.is_input_wanted() && self.is_delivering.load(Relaxed) && !self.is_broken.load(Relaxed);
            let is_failing = if is_blocked { !has_written } else { !has_read && !is_behind };
            if is_failing && was_failing {
                let why = if is_blocked {
                    "the peer has stopped reading"
                } else {
                    "the peer does not answer pings"
                };
                return Ending::Lost(io::Error::new(io::ErrorKind::TimedOut, why));
            }
            was_failing = is_failing;
            if !has_read && !is_blocked && !self.has_sent_close.load(Relaxed) {
                self.enqueue(Message::Ping(Bytes::new()));
            }
        }
    }

    /// Sends what is still owed to the peer, and closes the socket. It takes a short while at most.
    pub(super) fn hang_up(self, ending: &Ending) -> impl Future<Output = ()> + use<T> {
        let mut socket = self.socket.into_inner();
        let complaint = match ending {
            Ending::Unsendable(_) => Some(CloseCode::Error),
            Ending::TooLarge => Some(CloseCode::Size),
            Ending::Violation(code, _) => Some(*code),
            _ => None,
        };
        let is_lost = matches!(ending, Ending::Lost(_));
        let farewell = async move {
            if let Some(code) = complaint {
                socket.send(closing(code)).await.ok()?;
            }
            socket.flush().await.ok()?;
            socket.get_mut().shutdown().await.ok()?;
            // To close with input unread resets the connection, and the peer would never see the code.
            complaint?;
            tokio::io::copy(socket.get_mut(), &mut tokio::io::sink()).await.ok()
        };
        async move {
            if !is_lost {
                // However that ends, all that is left to do is to close the socket.
                let _ = timeout(LINGER, farewell).await;
            }
        }
    }
}

/// The waits between looks, without end.
pub(super) fn looks() -> impl Iterator<Item = Duration> {
    crate::library::io::streams::looks(FIRST_LOOK)
}

fn is_abandoned(channel: &Channel, is_offer_standing: &AtomicBool) -> bool {
    channel.holder_count() <= 1 + usize::from(is_offer_standing.load(Relaxed))
}

fn closing(code: CloseCode) -> Message {
    Message::Close(Some(CloseFrame { code, reason: "".into() }))
}

fn frame_of(message: &Value) -> Result<Message, Error> {
    Ok(match (message.as_str(), message.as_array().map(|array| array.to_bytes())) {
        (Some(text), _) => Message::text(text),
        (_, Some(Ok(bytes))) => Message::Binary(bytes),
        _ => Message::text(to_json(message)?),
    })
}

impl From<tungstenite::Error> for Ending {
    fn from(error: tungstenite::Error) -> Ending {
        match error {
            tungstenite::Error::Io(cause) => Ending::Lost(cause),
            tungstenite::Error::Protocol(ProtocolError::ResetWithoutClosingHandshake) => {
                Ending::Lost(io::Error::new(io::ErrorKind::UnexpectedEof, "the peer left without closing it"))
            }
            tungstenite::Error::Capacity(_) => Ending::TooLarge,
            tungstenite::Error::Utf8(_) => {
                Ending::Violation(CloseCode::Invalid, "a text is not valid UTF-8".into())
            }
            other => Ending::Violation(CloseCode::Protocol, other.to_string()),
        }
    }
}
