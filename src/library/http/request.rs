//! A request that has come to the server: checking its head, reading its body, and the object for its handler.

use std::future::pending;

use futures::future::BoxFuture;
use headers::Header;
use hyper::body::Incoming;
use hyper::header::{CONNECTION, CONTENT_TYPE, HOST, HeaderValue, TRANSFER_ENCODING};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use hyper::{Method, Request, Response, StatusCode, Version};
use percent_encoding::percent_decode_str;

use super::connection::Answering;
use super::decoding::{Decoded, Listed, decode_body, listed_in, text_and_bytes};
use super::items::{Fault, Items};
use super::message::{Unread, header_in, read_body};
use super::response::{Payload, explained, plain};
use crate::runtime::time::timeout;
use crate::runtime::{Channel, Event, Operation, Waiter, wait_for};
use crate::value::{Object, Value};

type Refusal = Box<Response<Payload>>;

/// Passes a streamed body to its channel. It ends only if the body is faulty, and leaves the channel open then.
pub(super) type Feeder = BoxFuture<'static, Refusal>;

/// What the response depends on.
#[derive(Clone)]
pub(super) struct Head {
    pub(super) method: Value,
    pub(super) path: Value,
    pub(super) version: Version,
    headers: Value,
}

impl Head {
    pub(super) fn has_method(&self, method: &str) -> bool {
        self.method.as_str() == Some(method)
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        header_in(&self.headers, name)
    }

    /// None if it is missing or malformed.
    pub(super) fn typed<H: Header>(&self) -> Option<H> {
        H::decode(&mut std::iter::once(&self.header(H::name().as_str())?.parse().ok()?)).ok()
    }
}

pub(super) struct Received {
    pub(super) head: Head,
    /// For the handler.
    pub(super) argument: Value,
    pub(super) stream: Option<(Channel, Feeder)>,
}

pub(super) async fn receive(answering: &Answering, request: Request<Incoming>) -> Result<Received, Refusal> {
    let (mut parts, body) = request.into_parts();
    check_head(&mut parts).map_err(|why| as_last(answering, explained(StatusCode::BAD_REQUEST, why)))?;
    check_transfer_codings(&parts).map_err(|(status, why)| as_last(answering, explained(status, why)))?;
    let server = &answering.0.server;
    let ([body, bytes], stream) = if server.reading.is_streamed {
        let (channel, feeder) = stream(answering, &parts, body)?;
        ([(); 2].map(|()| Value::Channel(channel.clone())), Some((channel, feeder)))
    } else {
        (whole(answering, &mut parts, body).await?, None)
    };
    let path = percent_decode_str(parts.uri.path()).decode_utf8_lossy();
    let query: Object = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes())
        .map(|(name, value)| (name.as_ref().into(), value.as_ref().into()))
        .collect();
    let (method, path) = (Value::from(parts.method.as_str()), Value::from(path.as_ref()));
    let headers = answering.0.headers.lock().read(&parts.headers);
    let head =
        Head { method: method.clone(), path: path.clone(), version: parts.version, headers: headers.clone() };

    let mut fields = [method, path, query.into(), headers, body, answering.0.peer.clone(), bytes];
    let count = fields.len() - usize::from(!server.reading.is_binary);
    Ok(Received {
        head,
        argument: Object::take_from(&server.request_layout, &mut fields[..count]).into(),
        stream,
    })
}

/// `body` and `bytes`.
async fn whole(answering: &Answering, parts: &mut Parts, body: Incoming) -> Result<[Value; 2], Refusal> {
    let server = &answering.0.server;
    let limit = server.reading.body_bytes;
    let bytes = match timeout(server.limits.body_time, read_body(body, limit)).await {
        Ok(Ok(bytes)) => bytes,
        Ok(Err(Unread::TooLarge)) => return Err(as_last(answering, plain(StatusCode::PAYLOAD_TOO_LARGE))),
        Ok(Err(Unread::Broken(_))) => return Err(as_last(answering, plain(StatusCode::BAD_REQUEST))),
        Err(_) => return Err(as_last(answering, plain(StatusCode::REQUEST_TIMEOUT))),
    };
    if server.reading.is_binary {
        return Ok(text_and_bytes(bytes, &parts.headers, limit).await);
    }
    Err(Box::new(match decode_body(bytes, &mut parts.headers, limit).await {
        Ok(Decoded { text, replaced: None, .. }) => return Ok([text.into(), Value::Null]),
        Ok(Decoded { unknown: Some(unknown), .. }) => {
            unreadable(StatusCode::UNSUPPORTED_MEDIA_TYPE, &format!("{unknown} is not supported"))
        }
        Ok(Decoded { replaced: Some(why), .. }) if is_of_files(parts) => {
            unreadable(StatusCode::BAD_REQUEST, &format!("{why}\n{ONLY_TEXT}"))
        }
        Ok(Decoded { replaced: Some(why), .. }) => unreadable(StatusCode::BAD_REQUEST, &why),
        Err(Unread::Broken(cause)) => unreadable(StatusCode::BAD_REQUEST, &cause.to_string()),
        Err(Unread::TooLarge) => plain(StatusCode::PAYLOAD_TOO_LARGE),
    }))
}

const ONLY_TEXT: &str = "This server takes only text, since it was started without `binary: true`";

/// Whether the client says that the body need not be text.
fn is_of_files(parts: &Parts) -> bool {
    let kind = parts.headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok());
    kind.is_some_and(|kind| {
        !kind.starts_with("text/") && !kind.contains("charset=") && !kind.contains("json")
    })
}

fn stream(answering: &Answering, parts: &Parts, body: Incoming) -> Result<(Channel, Feeder), Refusal> {
    let server = &answering.0.server;
    let mut items = Items::new(body, &parts.headers, server.reading, server.limits.body_time)
        .map_err(|fault| as_last(answering, refusal_of(&fault)))?;
    let channel = Channel::to_outside("body".into(), 0, server.place);
    let (server, fed) = (server.clone(), channel.clone());
    let feeder = async move {
        let waiter = Waiter::default();
        loop {
            let item = match items.next().await {
                _ if items.has_replaced() => {
                    let why = format!("it is not valid text\n{ONLY_TEXT}");
                    return Box::new(unreadable(StatusCode::BAD_REQUEST, &why));
                }
                Ok(Some(item)) => item,
                Ok(None) => break,
                Err(fault) => return Box::new(refusal_of(&fault)),
            };
            let offer = [Operation::Send(fed.clone(), item)];
            if !matches!(wait_for(offer, &waiter, &server.io_task.scheduler).await.event, Event::Sent) {
                break;
            }
        }
        server.io_task.act(|turn| fed.close(&mut turn.ready));
        drop((items, fed));
        pending().await
    };
    Ok((channel, Box::pin(feeder)))
}

fn refusal_of(fault: &Fault) -> Response<Payload> {
    match fault {
        Fault::TooLarge | Fault::LongLine => plain(StatusCode::PAYLOAD_TOO_LARGE),
        Fault::Silent => plain(StatusCode::REQUEST_TIMEOUT),
        Fault::Unsupported(why) => unreadable(StatusCode::UNSUPPORTED_MEDIA_TYPE, why),
        Fault::Broken(_) => plain(StatusCode::BAD_REQUEST),
    }
}

fn unreadable(status: StatusCode, why: &str) -> Response<Payload> {
    explained(status, &format!("The body is unreadable: {why}"))
}

/// The last response of an HTTP/1 connection whose request was not read to its end.
pub(super) fn as_last(answering: &Answering, mut response: Response<Payload>) -> Refusal {
    answering.leave_input_unread();
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    Box::new(response)
}

/// The error says what is wrong, for the client. RFC 9112, section 3.2, has the rules for `host`.
fn check_head(head: &mut Parts) -> Result<(), &'static str> {
    let needs_host = match head.version {
        Version::HTTP_2 => head.uri.authority().is_none(),
        version => version != Version::HTTP_10,
    };
    let mut hosts = head.headers.get_all(HOST).iter();
    match (hosts.next(), hosts.next()) {
        (None, _) if needs_host => return Err("The request has no Host header"),
        (_, Some(_)) => return Err("The request has more than one Host header"),
        (Some(host), _) if !is_host(host.as_bytes()) => return Err("The Host header is not a host and port"),
        _ => {}
    }
    let has_target = head.uri.path().starts_with('/')
        || head.method == if head.uri.path() == "*" { Method::OPTIONS } else { Method::CONNECT };
    if !has_target {
        return Err("The path does not begin with /");
    }
    // A whole URL in the request line, or the authority of HTTP/2, overrules the header.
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
