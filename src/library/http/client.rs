//! Making requests: from a program's options to its response, or to the error that says why there is none.

use std::error::Error as StdError;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use hyper::Method;
use hyper::header::{CONTENT_LENGTH, HeaderValue, TRANSFER_ENCODING};
use reqwest::{Body, Response, Url};

use super::decoding::{Decoded, decode_body, text_and_bytes};
use super::items::{Fault, Items};
use super::message::{Content, HeaderReader, outgoing, read_body};
use super::redirects::{MAX_REDIRECTS, Request, is_http};
use super::upload::Upload;
use super::{Reading, form, pools, proxies, time_limit};
use crate::library::io::streams::{Endpoint, Reporter, serve};
use crate::library::io::warn;
use crate::library::support::data::record;
use crate::library::support::options::Options;
use crate::library::support::tls::client::Trust;
use crate::runtime::Channel;
use crate::runtime::time::timeout;
use crate::value::memory::allowance;
use crate::value::{Error, ErrorKind, Object, Place, Value};
use crate::vm::{Call, IoTask, NativeResult};

pub(super) const REQUEST: &str = "jaspr.http.request!";

/// `peer` is ignored. It is here so that a request which a server was given can be passed on.
const OPTIONS: &[&str] = &[
    "url",
    "method",
    "headers",
    "body",
    "json",
    "bytes",
    "form",
    "binary",
    "stream",
    "ca",
    "timeout-ms",
    "max-body-bytes",
    "max-line-bytes",
    "follow-redirects",
    "peer",
];

/// A peer that has gone silent must not hold a fiber of a daemon for ever.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

const DEFAULT_BODY_BYTES: usize = 256 << 20;

pub(super) fn get(call: &mut Call) -> NativeResult {
    call.string(0)?;
    let options: Object = [("url".into(), call.argument(0).clone())].into_iter().collect();
    send(call, call.name(), &options.into())
}

/// Gives the response, or with `stream: true` `{opened}`, which has the argument for `%opened`.
pub(super) fn request(call: &mut Call) -> NativeResult {
    send(call, REQUEST, call.resolved(0)?)
}

fn send(call: &Call, function: &'static str, options: &Value) -> NativeResult {
    let options = Options::within(options, function, "option", OPTIONS)?;
    let mut reading = Reading::of(&options, DEFAULT_BODY_BYTES)?;
    if !reading.is_streamed {
        reading.body_bytes = reading.body_bytes.min(allowance());
    }
    let patience = time_limit(&options, "timeout-ms")?.unwrap_or(DEFAULT_TIMEOUT);
    let follows = options.boolean("follow-redirects")?.unwrap_or(true);
    let trust = Trust::of(&options, function, call.world())?;
    call.check_not_cancelled()?;
    let mut request = read_request(&options, call)?;

    let url = without_credentials(&request.url);
    let fetch = Fetch { function, url, reading, patience, io_task: call.io_task(), place: call.place() };
    Err(call.wait_outside(async move {
        let exchange = async {
            let response = follow(&mut request, follows, &trust, &fetch.io_task).await?;
            Ok(match response {
                Ok(response) => fetch.read(response, &mut request).await,
                Err(cause) => Err(Fault::Broken(cause)),
            })
        };
        let result: Result<_, Error> = timeout(patience, exchange).await.unwrap_or(Ok(Err(Fault::Silent)));
        let own_fault = || request.body.as_ref().and_then(Upload::fault);
        result?.map_err(|fault| own_fault().unwrap_or_else(|| fetch.failure(fault)))
    }))
}

fn read_request(options: &Options, call: &Call) -> Result<Request, Error> {
    let given = options.value("url").unwrap_or(&Value::Null);
    let url = given
        .as_str()
        .and_then(|url| Url::parse(url).ok())
        .filter(is_http)
        .ok_or_else(|| options.expected("a URL that begins with http:// or https://", "url", given))?;
    let method = options.get("method", "a method such as \"PUT\"", |method| {
        Method::from_bytes(method.as_str()?.to_ascii_uppercase().as_bytes()).ok()
    })?;
    let (mut headers, content) = match options.value("form") {
        Some(fields) => form::outgoing(fields, options)?,
        None => outgoing(options, REQUEST)?,
    };
    let body = match content {
        Content::Nothing => None,
        Content::Whole(bytes) => Some(Upload::Whole(bytes)),
        Content::Data(channel) => {
            // Without it, hyper would leave out the body of a GET.
            headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
            Some(Upload::of_channel(channel, &call.io_task()))
        }
        Content::Text(channel) => {
            let error = options.expected("a string", "body", &Value::Channel(channel));
            return Err(
                error.hint("`collect-string!` makes a string of a stream, and `bytes` takes a channel")
            );
        }
    };
    let method = method.unwrap_or(if body.is_some() { Method::POST } else { Method::GET });
    // Some servers refuse these without a length, even if there is no body.
    if body.as_ref().is_none_or(|body| matches!(body, Upload::Whole(bytes) if bytes.is_empty()))
        && [Method::POST, Method::PUT, Method::PATCH].contains(&method)
    {
        headers.insert(CONTENT_LENGTH, 0.into());
    }
    Ok(Request { method, url, headers, body })
}

/// The head of the last response, whose URL `request` then has. The outer error is about the file of `trust`.
pub(super) async fn follow(
    request: &mut Request,
    follows_redirects: bool,
    trust: &Trust,
    io_task: &IoTask,
) -> Result<Result<Response, pools::Failure>, Error> {
    let is_real = io_task.scheduler.simulation().is_none();
    let trust = match trust {
        Trust::File(_) if is_real => Some(trust.configuration().await?),
        _ => None,
    };
    let (world, mut redirects) = (Arc::downgrade(&io_task.world), 0);
    let why = loop {
        if is_real {
            proxies::warn_if_malformed(&request.url, io_task);
        }
        let response = match pools::send(request, trust.clone(), &world).await {
            Ok(response) => response,
            Err(error) => return Ok(Err(error)),
        };
        match request.redirection(&response).filter(|_| follows_redirects) {
            None => return Ok(Ok(response)),
            Some(_) if redirects == MAX_REDIRECTS => break "too many redirects".into(),
            Some(url) if !is_http(&url) => break format!("it redirects to a {}: URL", url.scheme()),
            Some(url) => request.redirect(response.status(), url),
        }
        match request.body {
            Some(Upload::Stream(_)) => break "it redirects, and a stream cannot be sent again".into(),
            _ => _ = request.headers.remove(TRANSFER_ENCODING),
        }
        redirects += 1;
    };
    Ok(Err(why.into()))
}

/// How one response is to be read.
struct Fetch {
    function: &'static str,
    /// The first, as errors name it.
    url: String,
    reading: Reading,
    patience: Duration,
    io_task: IoTask,
    place: Place,
}

impl Fetch {
    async fn read(&self, response: Response, request: &mut Request) -> Result<Value, Fault> {
        let url = &request.url;
        let (mut head, body) = hyper::Response::from(response).into_parts();
        let limit = self.reading.body_bytes;
        let mut stream = None;
        let [body, bytes] = if self.reading.is_streamed {
            let channel = Channel::to_outside("body".into(), 0, self.place);
            stream = Some((Items::new(body, &head.headers, self.reading, self.patience)?, channel.clone()));
            [(); 2].map(|()| Value::Channel(channel.clone()))
        } else if self.reading.is_binary {
            text_and_bytes(read_body(body, limit).await?, &head.headers, limit).await
        } else {
            let Decoded { text, unknown, replaced } =
                decode_body(read_body(body, limit).await?, &mut head.headers, limit).await?;
            let doubt = unknown.map(|unknown| format!("it has {unknown}, which is not supported"));
            let doubts: Vec<_> =
                doubt.into_iter().chain(replaced.map(|why| why + ", so some bytes became U+FFFD")).collect();
            if !doubts.is_empty() {
                self.warn_of_text(url, &doubts.join("; "));
            }
            [text.into(), Value::Null]
        };
        let (status, headers) =
            (i64::from(head.status.as_u16()), HeaderReader::default().read(&head.headers));
        let fields = [
            ("status", status.into()),
            ("headers", headers),
            ("body", body),
            ("url", without_credentials(url).into()),
        ];
        let fields = fields.into_iter().chain(self.reading.is_binary.then_some(("bytes", bytes)));
        let response = record(fields);

        let Some((items, channel)) = stream else { return Ok(response) };
        let (reporter, opened) = Reporter::new(response, self.io_task.sibling());
        let endpoint = Endpoint { channel, io_task: self.io_task.sibling() };
        let fetch = Fetch { url: self.url.clone(), io_task: self.io_task.sibling(), ..*self };
        // A server may answer while it reads, so an upload goes on until the response ends.
        let (passing_on, upload) =
            (fetch.pass_on(items, url.clone(), endpoint, reporter), request.body.take());
        serve(self.io_task.scheduler.clone(), async move {
            passing_on.await;
            drop(upload);
        });
        Ok(record([("opened", opened)]))
    }

    /// Dropping `items` before their end closes the connection.
    async fn pass_on(self, mut items: Items<Body>, url: Url, endpoint: Endpoint, reporter: Reporter) {
        let mut has_warned = false;
        let fault = loop {
            let next = async {
                tokio::select! { biased; item = items.next() => item, () = endpoint.abandoned() => Ok(None) }
            };
            let item = match endpoint.while_open(next).await {
                Some(Ok(Some(item))) => item,
                Some(Err(fault)) => break fault,
                _ => return,
            };
            if items.has_replaced() && !std::mem::replace(&mut has_warned, true) {
                self.warn_of_text(&url, "it is not valid text, so some bytes became U+FFFD");
            }
            if endpoint.send(&item).await.is_err() {
                return;
            }
        };
        drop(items);
        endpoint.channel.note_failure();
        if endpoint.until_asked().await.is_ok() {
            reporter.report(self.failure(fault), &endpoint.io_task).await;
        }
    }

    /// A caller may want only the status, so a body that is not text is not refused.
    fn warn_of_text(&self, url: &Url, why: &str) {
        // The query is left out, since it often holds secrets.
        let (origin, path) = (url.origin().ascii_serialization(), url.path());
        warn(&self.io_task, "the body of a response could not be decoded", &format!("{origin}{path}: {why}"));
    }

    fn failure(&self, fault: Fault) -> Error {
        let Fetch { function, url, reading, .. } = self;
        let failure = |kind: ErrorKind, cause: String| {
            let why = format!("`{function}` got no complete response from {url}: {cause}");
            kind.because(why).with("url", url.as_str())
        };
        match fault {
            Fault::Broken(cause) => {
                let Cause { words, kind, hint } = Cause::of(&*cause);
                let error = failure(ErrorKind::ReadFailed, words).with("cause", format!("{kind:?}"));
                hint.into_iter().fold(error, Error::hint)
            }
            Fault::Unsupported(why) => failure(ErrorKind::ReadFailed, why)
                .with("cause", "Unsupported")
                .hint("`binary: true` gives the bytes as they are"),
            Fault::TooLarge => {
                let cause = format!("its body has more than {} bytes", reading.body_bytes);
                failure(ErrorKind::LimitExceeded, cause).hint("`max-body-bytes` sets the limit")
            }
            Fault::LongLine => {
                let cause = format!("a line has more than {} bytes", reading.line_bytes);
                failure(ErrorKind::LimitExceeded, cause).hint("`max-line-bytes` sets the limit")
            }
            Fault::Silent => {
                let cause = format!("it took more than {} ms", self.patience.as_millis());
                failure(ErrorKind::Timeout, cause).hint("`timeout-ms` sets the limit")
            }
        }
    }
}

pub(super) fn without_credentials(url: &Url) -> String {
    let mut url = url.clone();
    // These fail only for a URL that has no host.
    let _ = (url.set_username(""), url.set_password(None));
    url.into()
}

pub(super) struct Cause {
    pub(super) words: String,
    pub(super) kind: io::ErrorKind,
    pub(super) hint: Option<&'static str>,
}

impl Cause {
    pub(super) fn of(error: &(dyn StdError + 'static)) -> Cause {
        // The outer causes only say which layer passed the failure on.
        let innermost = pools::causes(error).last().unwrap_or(error);
        let kind = innermost.downcast_ref().map_or(io::ErrorKind::Other, io::Error::kind);
        // An `io::Error` does not give what it wraps as its source.
        let wrapped = std::iter::successors(Some(innermost), |error| {
            error.downcast_ref::<io::Error>()?.get_ref().map(|inner| inner as &(dyn StdError + 'static))
        });
        let hint = match wrapped.last().and_then(|error| error.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(_)) => Some(
                "the certificate must name this host; to trust one of your own, give its PEM file as `ca`",
            ),
            Some(rustls::Error::InvalidMessage(_)) => {
                Some("the server may not speak TLS; try without the `s`")
            }
            _ => None,
        };
        Cause { words: innermost.to_string(), kind, hint }
    }
}
