//! Making requests: from a program's options to its response, or to the error that says why there is none.

use std::error::Error as StdError;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use hyper::Method;
use hyper::header::CONTENT_LENGTH;
use reqwest::Url;

use super::decoding::{Decoded, decode_body};
use super::message::{Content, HeaderReader, Unread, outgoing, read_body};
use super::redirects::{MAX_REDIRECTS, Request, is_http};
use super::{body_limit, pools, proxies, time_limit};
use crate::library::io::warn;
use crate::library::support::options::Options;
use crate::value::memory::allowance;
use crate::value::{Error, ErrorKind, Object, Value};
use crate::vm::{Call, IoTask, NativeResult};

const OPTIONS: &[&str] =
    &["url", "method", "headers", "body", "json", "timeout-ms", "max-body-bytes", "follow-redirects"];

/// A peer that has gone silent must not hold a fiber of a daemon for ever.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

const DEFAULT_BODY_BYTES: usize = 256 << 20;

pub(super) fn get(call: &mut Call) -> NativeResult {
    call.string(0)?;
    let options: Object = [("url".into(), call.argument(0).clone())].into_iter().collect();
    send(call, &options.into())
}

pub(super) fn request(call: &mut Call) -> NativeResult {
    send(call, call.resolved(0)?)
}

fn send(call: &Call, options: &Value) -> NativeResult {
    let function = call.name();
    let options = Options::within(options, function, "option", OPTIONS)?;
    let request = read_request(&options)?;
    let patience = time_limit(&options, "timeout-ms")?.unwrap_or(DEFAULT_TIMEOUT);
    let limit = body_limit(&options)?.unwrap_or(DEFAULT_BODY_BYTES).min(allowance());
    let follows = options.boolean("follow-redirects")?.unwrap_or(true);
    call.check_not_cancelled()?;

    let (io_task, url) = (call.io_task(), without_credentials(&request.url));
    let failure = move |kind: ErrorKind, cause: String| {
        kind.because(format!("`{function}` got no complete response from {url}: {cause}")).with("url", url)
    };
    Err(call.wait_outside(async move {
        match tokio::time::timeout(patience, exchange(request, follows, limit, &io_task)).await {
            Ok(Ok(response)) => Ok(response),
            Ok(Err(Unread::Broken(Cause { words, kind }))) => {
                Err(failure(ErrorKind::ReadFailed, words).with("cause", format!("{kind:?}")))
            }
            Ok(Err(Unread::TooLarge)) => {
                let cause = format!("its body has more than {limit} bytes");
                Err(failure(ErrorKind::LimitExceeded, cause).hint("`max-body-bytes` sets the limit"))
            }
            Err(_) => {
                let cause = format!("it took more than {} ms", patience.as_millis());
                Err(failure(ErrorKind::Timeout, cause).hint("`timeout-ms` sets the limit"))
            }
        }
    }))
}

fn read_request(options: &Options) -> Result<Request, Error> {
    let given = options.value("url").unwrap_or(&Value::Null);
    let url = given
        .as_str()
        .and_then(|url| Url::parse(url).ok())
        .filter(is_http)
        .ok_or_else(|| options.expected("a URL that begins with http:// or https://", "url", given))?;
    let method = options.get("method", "a method such as \"PUT\"", |method| {
        Method::from_bytes(method.as_str()?.to_ascii_uppercase().as_bytes()).ok()
    })?;
    let (mut headers, body) = match outgoing(options)? {
        (headers, Content::Nothing) => (headers, None),
        (headers, Content::Whole(bytes)) => (headers, Some(bytes)),
        (_, Content::Stream(channel)) => {
            let error = options.expected("a string", "body", &Value::Channel(channel));
            return Err(error.hint("`collect-string!` makes a string of a stream"));
        }
    };
    let method = method.unwrap_or(if body.is_some() { Method::POST } else { Method::GET });
    // Some servers refuse these without a length, even if there is no body.
    if body.as_ref().is_none_or(|bytes| bytes.is_empty())
        && [Method::POST, Method::PUT, Method::PATCH].contains(&method)
    {
        headers.insert(CONTENT_LENGTH, 0.into());
    }
    Ok(Request { method, url, headers, body })
}

async fn exchange(
    mut request: Request,
    follows_redirects: bool,
    limit: usize,
    io_task: &IoTask,
) -> Result<Value, Unread<Cause>> {
    let cause = |error: reqwest::Error| Cause::of(&error.without_url());
    let refuse = |words: String| Err(Unread::Broken(Cause { words, kind: io::ErrorKind::Other }));
    let (world, mut redirects) = (Arc::downgrade(&io_task.world), 0);
    let response = loop {
        proxies::warn_if_malformed(&request.url, io_task);
        let response = pools::send(&request, &world).await.map_err(cause).map_err(Unread::Broken)?;
        match request.redirection(&response).filter(|_| follows_redirects) {
            None => break response,
            Some(_) if redirects == MAX_REDIRECTS => return refuse("too many redirects".into()),
            Some(url) if !is_http(&url) => return refuse(format!("it redirects to a {}: URL", url.scheme())),
            Some(url) => request.redirect(response.status(), url),
        }
        redirects += 1;
    };
    let (mut head, body) = hyper::Response::from(response).into_parts();
    let body = read_body(body, limit).await.map_err(|unread| unread.map(cause))?;
    let decoded = decode_body(body, &mut head.headers, limit).await;
    let Decoded { text, unknown, replaced } =
        decoded.map_err(|unread| unread.map(|error| Cause::of(&error)))?;
    // A caller may want only the status, so a body that is not text is not refused.
    let doubt = unknown.map(|unknown| format!("it has {unknown}, which is not supported"));
    let doubts: Vec<_> =
        doubt.into_iter().chain(replaced.map(|why| why + ", so some bytes became U+FFFD")).collect();
    if !doubts.is_empty() {
        // The query is left out, since it often holds secrets.
        let (origin, path) = (request.url.origin().ascii_serialization(), request.url.path());
        warn(
            io_task,
            "the body of a response could not be decoded",
            &format!("{origin}{path}: {}", doubts.join("; ")),
        );
    }
    let (status, headers) = (i64::from(head.status.as_u16()), HeaderReader::default().read(&head.headers));
    let fields =
        [("status".into(), status.into()), ("headers".into(), headers), ("body".into(), text.into())];
    Ok(Object::from_iter(fields).into())
}

fn without_credentials(url: &Url) -> String {
    let mut url = url.clone();
    // These fail only for a URL that has no host.
    let _ = (url.set_username(""), url.set_password(None));
    url.into()
}

struct Cause {
    words: String,
    kind: io::ErrorKind,
}

impl Cause {
    fn of(error: &(dyn StdError + 'static)) -> Cause {
        // The outer causes only say which layer passed the failure on.
        let innermost = pools::causes(error).last().unwrap_or(error);
        let kind = innermost.downcast_ref().map_or(io::ErrorKind::Other, io::Error::kind);
        Cause { words: innermost.to_string(), kind }
    }
}
