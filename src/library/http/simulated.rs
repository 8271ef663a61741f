//! Sending one request over the simulated network.
//!
//! reqwest can be given no other transport, so this does the little that we ask of it: it adds the usual headers and
//! keeps connections. The protocol is hyper's, as it is under reqwest.

use std::collections::BTreeMap;
use std::time::Duration;

use headers::{Authorization, HeaderMapExt};
use hyper::client::conn::http1::{Builder, SendRequest};
use hyper::header::{ACCEPT, AUTHORIZATION, HOST, HeaderValue, USER_AGENT};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use reqwest::{Body, Response};

use super::pools::{AGENT, Failure, MAX_IDLE_CONNECTIONS, note_connection};
use super::redirects::Request;
use super::upload::Upload;
use crate::library::network::{self, Line, Port};
use crate::runtime::time::Instant;
use crate::runtime::{Host, HostPart};

/// How long reqwest keeps a connection that is not used.
const IDLE_TIME: Duration = Duration::from_secs(90);

/// A host name, a port, and whether the scheme is `https`.
type Origin = (String, u16, bool);

/// The latest connection to each origin is last. Some may still be bringing a body.
#[derive(Default)]
struct Pool(Mutex<BTreeMap<Origin, Vec<Connection>>>);

impl HostPart for Pool {
    fn crash(&self, _: &Host) {
        self.0.lock().clear();
    }
}

struct Connection {
    sender: SendRequest<Body>,
    line: Line,
    used_at: Instant,
}

impl Pool {
    fn take(&self, origin: &Origin) -> Option<Connection> {
        let mut pool = self.0.lock();
        let kept = pool.get_mut(origin)?;
        kept.retain(|it| !it.sender.is_closed() && it.used_at.elapsed() < IDLE_TIME);
        // The line is asked too, since the connection's task may not have had its turn since the server left.
        let position = kept.iter().rposition(|it| it.sender.is_ready() && it.line.is_quiet())?;
        Some(kept.remove(position))
    }

    fn keep(&self, origin: Origin, connection: Connection) {
        let mut pool = self.0.lock();
        let kept = pool.entry(origin).or_default();
        kept.extend((kept.len() < MAX_IDLE_CONNECTIONS).then_some(connection));
    }
}

pub(super) async fn send(
    request: &Request,
    host: Host,
    keeps_connections: bool,
) -> Result<Response, Failure> {
    let (url, message, pool) = (&request.url, message_of(request)?, host.part::<Pool>());
    let (name, port) = (url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or_default());
    let origin = (name.to_owned(), port, url.scheme() == "https");
    let mut connection = match keeps_connections.then(|| pool.take(&origin)).flatten() {
        Some(kept) => kept,
        None => connect(&origin, &host).await?,
    };
    connection.line.take_over();
    let response = connection.sender.send_request(message).await?;
    if keeps_connections {
        pool.keep(origin, Connection { used_at: Instant::now(), ..connection });
    }
    Ok(response.map(Body::wrap).into())
}

async fn connect((name, port, is_secure): &Origin, host: &Host) -> Result<Connection, Failure> {
    note_connection(());
    let stream = network::connect(host, name, Port::Tcp(*port), *is_secure).await?;
    let line = stream.line().clone();
    let handshake =
        Builder::new().allow_obsolete_multiline_headers_in_responses(true).handshake(TokioIo::new(stream));
    let (sender, protocol) = handshake.await?;
    // Whoever waits for a response or a body is told of a failure.
    host.spawn(async { _ = protocol.with_upgrades().await });
    Ok(Connection { sender, line, used_at: Instant::now() })
}

fn message_of(Request { method, url, headers, body }: &Request) -> Result<hyper::Request<Body>, Failure> {
    let target = url.query().map_or_else(|| url.path().to_owned(), |query| format!("{}?{query}", url.path()));
    let body = body.as_ref().map(Upload::to_body).unwrap_or_default();
    let mut message = hyper::Request::builder().method(method).uri(target).body(body)?;
    let all = message.headers_mut();
    if !headers.contains_key(AUTHORIZATION) && (!url.username().is_empty() || url.password().is_some()) {
        let [user, password] = [url.username(), url.password().unwrap_or_default()]
            .map(|it| percent_decode_str(it).decode_utf8_lossy());
        all.typed_insert(Authorization::basic(&user, &password));
    }
    all.extend(headers.clone());
    all.entry(ACCEPT).or_insert(HeaderValue::from_static("*/*"));
    all.entry(USER_AGENT).or_insert(HeaderValue::from_static(AGENT));
    all.entry(HOST).or_insert(url.authority().rsplit('@').next().unwrap_or_default().parse()?);
    Ok(message)
}
