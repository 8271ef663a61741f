//! One request, from its head to the end of its response.
//!
//! hyper drops the future of a response, or its streamed body, when the client leaves. Whichever of them is
//! alive owns the [`Exchange`], and dropping that cancels the handler. So every ending is the same ending.

use std::io;

use futures::{StreamExt, stream};
use hyper::body::{Bytes, Incoming};
use hyper::header::CONTENT_TYPE;
use hyper::{Request, Response, StatusCode};

use super::compression::compress;
use super::connection::Answering;
use super::message::Content;
use super::request::{Feeder, Head, Received, as_last, receive};
use super::response::{Payload, Reply, plain, read_reply};
use super::server::{SERVE, Server};
use super::websocket::server::{Upgrade, agree};
use crate::library::support::data::data_of;
use crate::library::support::unfinished_io::warn_of_unfinished_io;
use crate::runtime::{Canceller, Channel, Event, Operation, TrappingForm, Waiter, consume_budget, wait_for};
use crate::value::{Error, Place, Value, to_json};
use crate::vm::HandlerCall;

pub(super) struct Exchange {
    pub(super) answering: Answering,
    pub(super) handler_call: HandlerCall,
    pub(super) head: Head,
    /// The channel that a streamed request's body goes to.
    upload: Option<Channel>,
    /// The channel that the response's body comes from.
    source: Option<Channel>,
    /// Its messages are bytes.
    is_binary: bool,
    /// The body is a stream of server-sent events, whose client expects it to end at any time.
    is_event_stream: bool,
}

pub(super) async fn answer(answering: Answering, request: Request<Incoming>) -> Response<Payload> {
    let Received { head, argument, stream } = match receive(&answering, request).await {
        Ok(received) => received,
        Err(refusal) => return *refusal,
    };
    let server = &answering.0.server;
    let handler_call = server.io_task.start_handler_call(server.handler.clone(), argument, server.place);
    let (upload, feeder) = stream.unzip();
    let exchange = Exchange {
        answering,
        handler_call,
        head,
        upload,
        source: None,
        is_binary: false,
        is_event_stream: false,
    };
    if !exchange.server().compresses {
        return exchange.respond(feeder).await;
    }
    // The connection is not idle while the response is compressed.
    let (_answering, head) = (exchange.answering.clone(), exchange.head.clone());
    Box::pin(compress(exchange.respond(feeder).await, &head)).await
}

/// The output of `future`, unless the request's body turns out to be faulty first.
async fn while_feeding<T>(
    feeder: &mut Option<Feeder>,
    future: impl Future<Output = T>,
) -> Result<T, Box<Response<Payload>>> {
    let Some(feeder) = feeder else { return Ok(future.await) };
    tokio::select! { biased; refusal = feeder => Err(refusal), output = future => Ok(output) }
}

impl Exchange {
    pub(super) fn server(&self) -> &Server {
        &self.answering.0.server
    }

    async fn respond(mut self, mut feeder: Option<Feeder>) -> Response<Payload> {
        let value = match while_feeding(&mut feeder, self.handler_call.value()).await {
            Ok(Some(value)) => value,
            Ok(None) if self.handler_call.thrown().is_some() => {
                return plain(StatusCode::INTERNAL_SERVER_ERROR);
            }
            Ok(None) => return plain(StatusCode::SERVICE_UNAVAILABLE),
            Err(refusal) => return *as_last(&self.answering, *refusal),
        };
        // Noted first, so that it is closed even if the rest of the response is malformed.
        self.source =
            ["bytes", "body"].iter().find_map(|key| match value.as_object()?.get_str(key)?.settled() {
                Value::Channel(channel) => Some(channel.clone()),
                _ => None,
            });
        let (mut parts, reply) = match read_reply(value, &self.server().io_task.world) {
            Ok(response) => response.into_parts(),
            Err(error) => {
                self.report_malformed(error);
                return plain(StatusCode::INTERNAL_SERVER_ERROR);
            }
        };
        let payload = match reply {
            Reply::Content(Content::Nothing) => self.finish(Bytes::new()),
            Reply::Content(Content::Whole(bytes)) => self.finish(bytes),
            Reply::Content(content) => {
                let kind = parts.headers.get(CONTENT_TYPE);
                self.is_event_stream =
                    kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream"));
                self.is_binary = matches!(content, Content::Data(_));
                self.stream(feeder)
            }
            Reply::File(wanted) => {
                self.warn_of_unfinished_io();
                return Box::pin(wanted.respond(parts, self)).await;
            }
            Reply::WebSocket(function) => {
                if let Err(refusal) = agree(&self.head, &mut parts) {
                    return *refusal;
                }
                self.handler_call.drop_value();
                self.answering.0.clone().upgrade_to(Upgrade { exchange: self, function });
                Payload::Whole(Bytes::new())
            }
        };
        Response::from_parts(parts, payload)
    }

    fn finish(self, body: Bytes) -> Payload {
        self.warn_of_unfinished_io();
        Payload::Whole(body)
    }

    fn stream(mut self, feeder: Option<Feeder>) -> Payload {
        self.handler_call.drop_value();
        let chunks = stream::try_unfold((self, feeder), async |(exchange, mut feeder)| {
            let Some(channel) = &exchange.source else { return Ok(None) };
            let Server { unfinished_bodies, io_task, .. } = exchange.server();
            let chunk = tokio::select! {
                biased;
                chunk = while_feeding(&mut feeder, exchange.next_chunk(channel)) => {
                    chunk.map_err(|_| io::ErrorKind::InvalidData)??
                }
                never = unfinished_bodies.watch(channel, &exchange.head.path, io_task) => match never {},
            };
            Ok::<_, io::Error>(chunk.map(|chunk| (chunk, (exchange, feeder))))
        });
        Payload::Stream(chunks.boxed())
    }

    fn encode(&self, message: &Value) -> Result<Bytes, Error> {
        match message.as_str() {
            Some(text) => Ok(text.to_owned().into()),
            None if self.is_binary => data_of(SERVE, message),
            None => Ok((to_json(message)? + "\n").into()),
        }
    }

    /// An error makes hyper break the connection off, so the client cannot take a part for the whole.
    async fn next_chunk(&self, channel: &Channel) -> io::Result<Option<Bytes>> {
        // A channel that always has a message would otherwise keep this thread to itself.
        consume_budget().await;
        self.answering.note_stream();
        let io_task = &self.server().io_task;
        let stop = if self.is_event_stream { &io_task.world.draining } else { &io_task.world.hurrying };
        let operations = [
            Operation::Receive(channel.clone()),
            Operation::Await(self.handler_call.failure()),
            Operation::Await(stop.clone()),
        ];
        let event = match stop.is_pending() {
            true => wait_for(operations, &Waiter::default(), &io_task.scheduler).await.event,
            false => Event::Ready,
        };
        match event {
            Event::Received(message) => self.encode(&message).map(Some).map_err(|error| {
                self.report_malformed(error);
                io::ErrorKind::InvalidData.into()
            }),
            // A producer that throws or is cancelled may close its channel on the way out.
            Event::Closed if self.handler_call.thrown().is_none() && !io_task.context.scope().is_doomed() => {
                self.warn_of_unfinished_io();
                Ok(None)
            }
            Event::CutShort(canceller) if !io_task.context.scope().is_doomed() => {
                let error = canceller.error(&io_task.world).into();
                self.head.report(
                    self.server(),
                    "a streamed response was broken off",
                    &error,
                    &[canceller.place],
                );
                Err(io::ErrorKind::Interrupted.into())
            }
            Event::Ready if !stop.is_pending() && self.handler_call.thrown().is_none() => {
                if self.is_event_stream {
                    return Ok(None);
                }
                let why = "the program is stopping, and half of its grace period is over";
                self.head.report(self.server(), "a streamed response was broken off", &why.into(), &[]);
                Err(io::ErrorKind::Interrupted.into())
            }
            _ => Err(io::ErrorKind::Interrupted.into()),
        }
    }

    fn warn_of_unfinished_io(&self) {
        self.head.warn_of_unfinished_io(self.server(), &self.handler_call);
    }

    fn report_malformed(&self, error: Error) {
        self.head.report(self.server(), "a request handler gave a malformed response", &error.into(), &[]);
    }

    /// Cancels all that a call for this request has running, and logs what it threw.
    pub(super) fn end_call(&self, call: &HandlerCall, message: &'static str) {
        let server = &self.answering.0.server;
        let ending = call.cancel();
        if !self.head.report_throw(server, call, message)
            && let Some(ending) = ending
        {
            // A cleanup can still throw.
            let (head, owner) = (self.head.clone(), server.clone());
            server.spawn(async move { _ = head.report_throw(&owner, &ending.await, message) });
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.end_call(&self.handler_call, "a request handler threw");
        let Server { io_task, place, .. } = self.server();
        if let Some(channel) = self.upload.as_ref().filter(|channel| !channel.is_closed()) {
            self.answering.leave_input_unread();
            // Whoever reads it from outside the handler's scope must not take a part for the whole.
            let canceller = Canceller { place: *place, form: TrappingForm::Request };
            io_task.act(|turn| channel.cut_short(canceller, &mut turn.ready));
        }
        if let Some(channel) = &self.source {
            // Whoever feeds it from outside the handler's scope learns that nobody is listening.
            io_task.act(|turn| channel.close(&mut turn.ready));
        }
    }
}

/// Log lines about a request leave out its query, since that often holds secrets.
impl Head {
    /// False if there was none.
    fn report_throw(&self, server: &Server, call: &HandlerCall, message: &str) -> bool {
        call.thrown().map(|(thrown, trace)| self.report(server, message, thrown, trace)).is_some()
    }

    pub(super) fn report(&self, server: &Server, message: &str, error: &Value, trace: &[Place]) {
        let fields = [("method", &self.method), ("path", &self.path), ("error", error)];
        server.log(message, fields.map(|(key, value)| (key, value.clone())), trace);
    }

    pub(super) fn warn_of_unfinished_io(&self, server: &Server, call: &HandlerCall) {
        warn_of_unfinished_io(call, &server.io_task, &[("method", &self.method), ("path", &self.path)]);
    }
}
