//! The server's responses: what a handler's value says to send, and the body as hyper takes it.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures::StreamExt;
use futures::stream::BoxStream;
use hyper::body::{Body, Bytes, Frame, SizeHint};
use hyper::header::CONTENT_TYPE;
use hyper::{Response, StatusCode};

use super::file::WantedFile;
use super::message::{Content, PLAIN_TEXT, check_only, outgoing, outgoing_headers};
use super::server::SERVE;
use crate::library::support::options::Options;
use crate::value::{Error, Value};
use crate::vm::World;

/// `url` is ignored. It is here so that a response which the client got can be passed on.
const KEYS: &[&str] = &["status", "headers", "body", "json", "bytes", "file", "folder", "websocket", "url"];

pub(super) enum Reply {
    Content(Content),
    File(WantedFile),
    /// The function to call with it.
    WebSocket(Value),
}

pub(super) fn read_reply(value: &Value, world: &World) -> Result<Response<Reply>, Error> {
    let fields = Options::within(value, SERVE, "response key", KEYS)?;
    let status = fields.whole("status", 200..=599)?.and_then(|code| StatusCode::from_u16(code as u16).ok());
    let (headers, reply) = if let Some(wanted) = WantedFile::of(&fields, world)? {
        check_only(&fields, &["file"])?;
        (outgoing_headers(&fields)?, Reply::File(wanted))
    } else if let Some(function) =
        fields.get("websocket", "a function", |it| it.is_function().then_some(it))?
    {
        check_only(&fields, &["websocket"])?;
        if let Some(status) = fields.value("status") {
            return Err(fields.expected("nothing, beside `websocket`,", "status", status));
        }
        (outgoing_headers(&fields)?, Reply::WebSocket(function.clone()))
    } else {
        outgoing(&fields, SERVE).map(|(headers, content)| (headers, Reply::Content(content)))?
    };
    let is_bare = matches!(status, Some(StatusCode::RESET_CONTENT));
    // The body of a 204 and a 304 is left out as they are sent.
    let mut response = Response::new(if is_bare { Reply::Content(Content::Nothing) } else { reply });
    *response.status_mut() = status.unwrap_or(StatusCode::OK);
    *response.headers_mut() = headers;
    Ok(response)
}

pub(super) fn plain(status: StatusCode) -> Response<Payload> {
    explained(status, status.canonical_reason().unwrap_or_default())
}

pub(super) fn explained(status: StatusCode, reason: &str) -> Response<Payload> {
    let mut response = Response::new(Payload::Whole(format!("{reason}\n").into()));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, PLAIN_TEXT);
    response
}

pub(super) enum Payload {
    Whole(Bytes),
    /// An error makes hyper break the response off.
    Stream(BoxStream<'static, io::Result<Bytes>>),
}

impl Body for Payload {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(self: Pin<&mut Self>, context: &mut Context) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        match self.get_mut() {
            Payload::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Payload::Whole(bytes) => Poll::Ready(Some(Ok(Frame::data(std::mem::take(bytes))))),
            Payload::Stream(chunks) => chunks.poll_next_unpin(context).map_ok(Frame::data),
        }
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Payload::Whole(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Payload::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Payload::Stream(_) => SizeHint::new(),
        }
    }
}
