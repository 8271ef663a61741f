//! Making requests. Each engine has its own pools of connections, which begin with its first request.

use std::error::Error as StdError;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use hyper::Method;
use hyper::header::CONTENT_LENGTH;
use parking_lot::Mutex;
use reqwest::redirect::Policy;
use reqwest::{Client, Request, Url};
use tokio::sync::OnceCell;

use super::message::{Content, HeaderReader, Unread, outgoing, read_body, text};
use super::{body_limit, time_limit};
use crate::library::support::options::Options;
use crate::syntax::decode;
use crate::value::{Error, ErrorKind, Object, Value};
use crate::vm::{Call, NativeResult, World};

const OPTIONS: &[&str] =
    &["url", "method", "headers", "body", "json", "timeout-ms", "max-body-bytes", "follow-redirects"];

/// A peer that has gone silent must not hold a fiber of a daemon for ever.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

const DEFAULT_BODY_BYTES: usize = 256 << 20;

/// Connections kept open to one host after a burst of requests.
const MAX_IDLE_CONNECTIONS: usize = 64;

/// What reqwest settles for a whole client, and we for each request.
#[derive(Clone, Copy, PartialEq)]
struct Manner {
    follows_redirects: bool,
    /// A proxy could not reach this machine's loopback.
    avoids_proxies: bool,
}

type SharedClient = Arc<OnceCell<Client>>;

/// A connection belongs to the tokio runtime that opened it, so engines cannot share one.
static CLIENTS: Mutex<Vec<(Weak<World>, Manner, SharedClient)>> = Mutex::new(Vec::new());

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
    let limit = body_limit(&options)?.unwrap_or(DEFAULT_BODY_BYTES);
    let follows = options.get("follow-redirects", "true or false", |value| {
        matches!(value, Value::True | Value::False).then(|| value.is_truthy())
    })?;
    let manner =
        Manner { follows_redirects: follows.unwrap_or(true), avoids_proxies: is_loopback(request.url()) };
    call.check_not_cancelled()?;

    let (client, url) = (shared_client(&call.io_task().world, manner), without_credentials(request.url()));
    let failure = move |kind: ErrorKind, cause: String| {
        kind.because(format!("`{function}` got no complete response from {url}: {cause}")).with("url", url)
    };
    Err(call.wait_outside(async move {
        match tokio::time::timeout(patience, exchange(client, manner, request, limit)).await {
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
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or_else(|| options.expected("a URL that begins with http:// or https://", "url", given))?;
    let method = options.get("method", "a method such as \"PUT\"", |method| {
        Method::from_bytes(method.as_str()?.to_ascii_uppercase().as_bytes()).ok()
    })?;
    let (headers, body) = match outgoing(options)? {
        (headers, Content::Nothing) => (headers, None),
        (headers, Content::Whole(bytes)) => (headers, Some(bytes.into())),
        (_, Content::Stream(channel)) => {
            let error = options.expected("a string", "body", &Value::Channel(channel));
            return Err(error.hint("`collect-string!` makes a string of a stream"));
        }
    };
    let mut request =
        Request::new(method.unwrap_or(if body.is_some() { Method::POST } else { Method::GET }), url);
    *request.headers_mut() = headers;
    // Some servers refuse these without a length, even if there is no body.
    if body.is_none() && [Method::POST, Method::PUT, Method::PATCH].contains(request.method()) {
        request.headers_mut().insert(CONTENT_LENGTH, 0.into());
    }
    *request.body_mut() = body;
    Ok(request)
}

async fn exchange(
    client: SharedClient,
    manner: Manner,
    mut request: Request,
    limit: usize,
) -> Result<Value, Unread<Cause>> {
    let broken = |error: reqwest::Error| Unread::Broken(Cause::of(&error.without_url()));
    let client = client.get_or_try_init(|| async {
        // Reading the system's certificates takes some milliseconds of file I/O.
        let built = tokio::task::spawn_blocking(move || build_client(manner)).await;
        built.map_err(|cause| Unread::Broken(Cause::of(&cause)))?.map_err(broken)
    });
    // Only a builder turns the credentials in a URL into a header.
    let mut builder = client.await?.request(request.method().clone(), request.url().clone());
    builder = builder.headers(std::mem::take(request.headers_mut()));
    if let Some(body) = request.body_mut().take() {
        builder = builder.body(body);
    }
    let (head, body) = hyper::Response::from(builder.send().await.map_err(broken)?).into_parts();
    let body = read_body(body, limit).await.map_err(|unread| match unread {
        Unread::TooLarge => Unread::TooLarge,
        Unread::Broken(error) => broken(error),
    })?;
    // A caller may want only the status, or a page in an old encoding, so no body is refused.
    let body = decode(&body).map_or_else(|_| text(&body), Value::from);
    let (status, headers) = (i64::from(head.status.as_u16()), HeaderReader::default().read(&head.headers));
    let fields = [("status".into(), status.into()), ("headers".into(), headers), ("body".into(), body)];
    Ok(Object::from_iter(fields).into())
}

fn shared_client(world: &Arc<World>, manner: Manner) -> SharedClient {
    let (mut clients, world) = (CLIENTS.lock(), Arc::downgrade(world));
    if let Some((_, _, client)) =
        clients.iter().find(|(owner, its, _)| owner.ptr_eq(&world) && *its == manner)
    {
        return client.clone();
    }
    clients.retain(|(owner, ..)| owner.strong_count() > 0);
    let client = SharedClient::default();
    clients.push((world, manner, client.clone()));
    client
}

fn build_client(manner: Manner) -> reqwest::Result<Client> {
    crate::library::support::tls::choose_cryptography();
    let builder = || {
        let builder = Client::builder()
            .user_agent(concat!("jaspr/", env!("CARGO_PKG_VERSION")))
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS)
            .redirect(if manner.follows_redirects { Policy::default() } else { Policy::none() });
        if manner.avoids_proxies { builder.no_proxy() } else { builder }
    };
    // A system without certificates can still speak plain HTTP. It then trusts no HTTPS server.
    builder().build().or_else(|_| builder().tls_certs_only([]).build())
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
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
        let innermost = std::iter::successors(Some(error), |cause| (*cause).source()).last().unwrap_or(error);
        let kind = innermost.downcast_ref().map_or(io::ErrorKind::Other, io::Error::kind);
        Cause { words: innermost.to_string(), kind }
    }
}
