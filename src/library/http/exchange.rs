//! One request, from its head to the end of its response.
//!
//! hyper drops the future of a response, or its streamed body, when the client leaves. Whichever of them is
//! alive owns the [`Exchange`], and dropping that cancels the handler. So every ending is the same ending.

use std::io;

use futures::stream;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Either, Full, StreamBody};
use hyper::body::{Bytes, Frame, Incoming};
use hyper::header::{CONNECTION, CONTENT_TYPE, HOST, HeaderValue, TRANSFER_ENCODING};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use hyper::{Method, Request, Response, StatusCode, Version};
use percent_encoding::percent_decode_str;

use super::connection::Answering;
use super::decoding::{Decoded, Listed, decode_body, listed_in};
use super::message::{Content, PLAIN_TEXT, Unread, outgoing, read_body};
use super::server::{SERVE, Server};
use crate::library::support::options::Options;
use crate::library::support::unfinished_io::warn_of_unfinished_io;
use crate::runtime::{Channel, Event, Operation, Waiter, wait_for};
use crate::value::{Error, Object, Place, Value, to_json};
use crate::vm::HandlerCall;

type Body = Either<Full<Bytes>, UnsyncBoxBody<Bytes, io::Error>>;

struct Exchange {
    answering: Answering,
    handler_call: HandlerCall,
    subject: Subject,
    /// The channel that the body comes from.
    source: Option<Channel>,
    /// The body is a stream of server-sent events, whose client expects it to end at any time.
    is_event_stream: bool,
}

/// Which request a log line is about. The query is left out, since it often holds secrets.
#[derive(Clone)]
struct Subject {
    method: Value,
    path: Value,
}

pub(super) async fn answer(answering: Answering, request: Request<Incoming>) -> Response<Body> {
    let (mut head, body) = request.into_parts();
    if let Err(why) = check_head(&mut head) {
        return as_last(&answering, explained(StatusCode::BAD_REQUEST, why));
    }
    if let Err((status, why)) = check_transfer_codings(&head) {
        return as_last(&answering, explained(status, why));
    }
    let server = &answering.0.server;
    let body = tokio::time::timeout(server.limits.body_time, read_body(body, server.limits.body_bytes));
    let body = match body.await {
        Ok(Ok(bytes)) => bytes,
        Ok(Err(Unread::TooLarge)) => return as_last(&answering, plain(StatusCode::PAYLOAD_TOO_LARGE)),
        Ok(Err(Unread::Broken(_))) => return as_last(&answering, plain(StatusCode::BAD_REQUEST)),
        Err(_) => return as_last(&answering, plain(StatusCode::REQUEST_TIMEOUT)),
    };
    let unreadable = |status, why: String| explained(status, &format!("The body is unreadable: {why}"));
    let body = match decode_body(body, &mut head.headers, server.limits.body_bytes).await {
        Ok(Decoded { text, replaced: None, .. }) => Value::from(text),
        Ok(Decoded { unknown: Some(unknown), .. }) => {
            return unreadable(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("{unknown} is not supported"));
        }
        Ok(Decoded { replaced: Some(why), .. }) => return unreadable(StatusCode::BAD_REQUEST, why),
        Err(Unread::Broken(cause)) => return unreadable(StatusCode::BAD_REQUEST, cause.to_string()),
        Err(Unread::TooLarge) => return plain(StatusCode::PAYLOAD_TOO_LARGE),
    };
    let path = percent_decode_str(head.uri.path()).decode_utf8_lossy();
    let subject = Subject { method: head.method.as_str().into(), path: path.as_ref().into() };
    let query: Object = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
        .map(|(name, value)| (name.as_ref().into(), value.as_ref().into()))
        .collect();
    let headers = answering.0.headers.lock().read(&head.headers);
    // hyper can use its read buffer again once nothing points into it.
    drop(head);

    let mut fields = [subject.method.clone(), subject.path.clone(), query.into(), headers, body];
    let request = Object::take_from(&server.request_layout, &mut fields);
    let handler_call =
        server.io_task.start_handler_call(server.handler.clone(), request.into(), server.place);
    Exchange { answering, handler_call, subject, source: None, is_event_stream: false }.respond().await
}

/// The error says what is wrong, for the client. RFC 9112, section 3.2, has the rules for `host`.
fn check_head(head: &mut Parts) -> Result<(), &'static str> {
    let mut hosts = head.headers.get_all(HOST).iter();
    match (hosts.next(), hosts.next()) {
        (None, _) if head.version != Version::HTTP_10 => return Err("The request has no Host header"),
        (_, Some(_)) => return Err("The request has more than one Host header"),
        (Some(host), _) if !is_host(host.as_bytes()) => return Err("The Host header is not a host and port"),
        _ => {}
    }
    let has_target = head.uri.path().starts_with('/')
        || head.method == if head.uri.path() == "*" { Method::OPTIONS } else { Method::CONNECT };
    if !has_target {
        return Err("The path does not begin with /");
    }
    // A whole URL in the request line overrules the header.
    let named =
        head.uri.authority().and_then(|authority| authority.as_str().rsplit('@').next()?.parse().ok());
    if let Some(host) = named {
        head.headers.insert(HOST, host);
    }
    let target = head.uri.path_and_query().map_or("", |target| target.as_str());
    percent_decode_str(target).decode_utf8().map(drop).map_err(|_| "The path or the query is not valid UTF-8")
}

/// hyper checks only that the last is `chunked`. RFC 9112, section 6.1, has the rules for the others.
fn check_transfer_codings(head: &Parts) -> Result<(), (StatusCode, &'static str)> {
    listed_in(&head.headers, TRANSFER_ENCODING).rev().skip(1).try_for_each(|listed| match listed {
        Listed::Identity | Listed::Compression(_) => Ok(()),
        Listed::Chunked => Err((StatusCode::BAD_REQUEST, "The body is chunked more than once")),
        Listed::Unknown(_) => Err((StatusCode::NOT_IMPLEMENTED, "The transfer coding is not supported")),
    })
}

/// It is empty for a target that has no host.
fn is_host(text: &[u8]) -> bool {
    let has_only_port = |authority: Authority| match authority.as_str().strip_prefix(authority.host()) {
        Some(rest) => {
            rest.is_empty()
                || rest.strip_prefix(':').is_some_and(|port| port.bytes().all(|byte| byte.is_ascii_digit()))
        }
        None => false,
    };
    text.is_empty() || Authority::try_from(text).is_ok_and(has_only_port)
}

fn plain(status: StatusCode) -> Response<Body> {
    explained(status, status.canonical_reason().unwrap_or_default())
}

fn explained(status: StatusCode, reason: &str) -> Response<Body> {
    let mut response = Response::new(Either::Left(format!("{reason}\n").into()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, PLAIN_TEXT);
    response
}

/// The last response of a connection whose request was not read to its end.
fn as_last(answering: &Answering, mut response: Response<Body>) -> Response<Body> {
    answering.leave_input_unread();
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    response
}

fn read_response(value: &Value) -> Result<Response<Content>, Error> {
    let fields = Options::within(value, SERVE, "response key", &["status", "headers", "body", "json"])?;
    let status = fields.whole("status", 200..=599)?.and_then(|code| StatusCode::from_u16(code as u16).ok());
    let (headers, content) = outgoing(&fields)?;
    // hyper itself leaves out the body of a 204 and a 304.
    let mut response =
        Response::new(if status == Some(StatusCode::RESET_CONTENT) { Content::Nothing } else { content });
    *response.status_mut() = status.unwrap_or(StatusCode::OK);
    *response.headers_mut() = headers;
    Ok(response)
}

impl Exchange {
    fn server(&self) -> &Server {
        &self.answering.0.server
    }

    async fn respond(mut self) -> Response<Body> {
        let Some(value) = self.handler_call.value().await else {
            let has_thrown = self.handler_call.thrown().is_some();
            return plain(if has_thrown {
                StatusCode::INTERNAL_SERVER_ERROR
            } else {
                StatusCode::SERVICE_UNAVAILABLE
            });
        };
        // Noted first, so that it is closed even if the rest of the response is malformed.
        if let Some(Value::Channel(channel)) =
            value.as_object().and_then(|fields| fields.get_str("body")).map(Value::settled)
        {
            self.source = Some(channel.clone());
        }
        let response = read_response(value);
        let content_type = response.as_ref().ok().and_then(|response| response.headers().get(CONTENT_TYPE));
        self.is_event_stream =
            content_type.is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream"));
        if response.as_ref().is_ok_and(|response| !matches!(response.body(), Content::Stream(_))) {
            self.warn_of_unfinished_io();
        }
        match response {
            Ok(response) => response.map(|content| match content {
                Content::Nothing => Either::Left(Full::default()),
                Content::Whole(bytes) => Either::Left(Full::new(bytes)),
                Content::Stream(_) => Either::Right(self.stream()),
            }),
            Err(error) => {
                self.report_malformed(error);
                plain(StatusCode::INTERNAL_SERVER_ERROR)
            }
        }
    }

    fn stream(mut self) -> UnsyncBoxBody<Bytes, io::Error> {
        self.handler_call.drop_value();
        let frames = stream::try_unfold(self, async |exchange| {
            let Some(channel) = &exchange.source else { return Ok(None) };
            let Server { unfinished_bodies, io_task, .. } = exchange.server();
            let chunk = tokio::select! {
                biased;
                chunk = exchange.next_chunk(channel) => chunk?,
                never = unfinished_bodies.watch(channel, &exchange.subject.path, io_task) => match never {},
            };
            Ok::<_, io::Error>(chunk.map(|chunk| (Frame::data(chunk), exchange)))
        });
        StreamBody::new(frames).boxed_unsync()
    }

    /// An error makes hyper break the connection off, so the client cannot take a part for the whole.
    async fn next_chunk(&self, channel: &Channel) -> io::Result<Option<Bytes>> {
        // A channel that always has a message would otherwise keep this thread to itself.
        tokio::task::consume_budget().await;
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
            Event::Received(message) => match message.as_str() {
                Some(text) => Ok(Some(text.to_owned().into())),
                None => to_json(&message).map(|json| Some((json + "\n").into())).map_err(|error| {
                    self.report_malformed(error);
                    io::ErrorKind::InvalidData.into()
                }),
            },
            // A producer that throws or is cancelled may close its channel on the way out.
            Event::Closed if self.handler_call.thrown().is_none() && !io_task.context.scope().is_doomed() => {
                self.warn_of_unfinished_io();
                Ok(None)
            }
            Event::CutShort(canceller) if !io_task.context.scope().is_doomed() => {
                let error = canceller.error(&io_task.world).into();
                self.subject.report(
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
                self.subject.report(self.server(), "a streamed response was broken off", &why.into(), &[]);
                Err(io::ErrorKind::Interrupted.into())
            }
            _ => Err(io::ErrorKind::Interrupted.into()),
        }
    }

    fn warn_of_unfinished_io(&self) {
        let fields = [("method", &self.subject.method), ("path", &self.subject.path)];
        warn_of_unfinished_io(&self.handler_call, &self.server().io_task, &fields);
    }

    fn report_malformed(&self, error: Error) {
        self.subject.report(self.server(), "a request handler gave a malformed response", &error.into(), &[]);
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        let server = &self.answering.0.server;
        let ending = self.handler_call.cancel();
        if let Some(channel) = &self.source {
            // Whoever feeds it from outside the handler's scope learns that nobody is listening.
            server.io_task.act(|turn| channel.close(&mut turn.ready));
        }
        if !self.subject.report_throw(server, &self.handler_call)
            && let Some(ending) = ending
        {
            // A cleanup can still throw.
            let (subject, owner) = (self.subject.clone(), server.clone());
            server.tokio.spawn(async move { subject.report_throw(&owner, &ending.await) });
        }
    }
}

impl Subject {
    /// False if there was none.
    fn report_throw(&self, server: &Server, handler_call: &HandlerCall) -> bool {
        let report = |(thrown, trace)| self.report(server, "a request handler threw", thrown, trace);
        handler_call.thrown().map(report).is_some()
    }

    fn report(&self, server: &Server, message: &str, error: &Value, trace: &[Place]) {
        let fields = [("method", &self.method), ("path", &self.path), ("error", error)];
        server.log(message, fields.map(|(key, value)| (key, value.clone())), trace);
    }
}
