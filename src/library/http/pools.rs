//! Sending one request over a connection. Each engine has its own pools, which begin with its first request.

use std::cell::Cell;
use std::error::Error as StdError;
use std::io;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use reqwest::redirect::Policy;
use reqwest::{Client, Response};
use rustls::ClientConfig;
use tokio::sync::OnceCell;
use tower::util::MapResponseLayer;

use super::redirects::Request;
use super::upload::Upload;
use super::{proxies, simulated};
use crate::library::io::file::blocking;
use crate::runtime::Host;
use crate::vm::World;

/// Connections kept open to one host after a burst of requests.
pub(super) const MAX_IDLE_CONNECTIONS: usize = 64;

pub(super) const AGENT: &str = concat!("jaspr/", env!("CARGO_PKG_VERSION"));

/// Why no response came. It does not name the URL, which may hold a password.
pub(super) type Failure = Box<dyn StdError + Send + Sync>;

/// What reqwest settles for a whole client, and we for each request.
#[derive(Clone)]
struct Manner {
    keeps_connections: bool,
    avoids_proxies: bool,
    /// None for the system's authorities.
    trust: Option<Arc<ClientConfig>>,
}

impl PartialEq for Manner {
    fn eq(&self, other: &Manner) -> bool {
        let key = |it: &Manner| (it.keeps_connections, it.avoids_proxies, it.trust.as_ref().map(Arc::as_ptr));
        key(self) == key(other)
    }
}

type SharedClient = Arc<OnceCell<Client>>;

/// A connection belongs to the tokio runtime that opened it, so engines cannot share one.
static CLIENTS: Mutex<Vec<(Weak<World>, Manner, SharedClient)>> = Mutex::new(Vec::new());

tokio::task_local! {
    /// Whether the request that this task is sending has opened a connection. hyper finishes one that it turns
    /// out not to need in another task.
    static HAS_CONNECTED: Cell<bool>;
}

/// A server may close a kept connection just as it is used. If that happens to a request that is safe to
/// repeat, it is sent once more, on a new connection: the other kept ones may be as stale.
pub(super) async fn send(
    request: &Request,
    trust: Option<Arc<ClientConfig>>,
    world: &Weak<World>,
) -> Result<Response, Failure> {
    let manner = Manner { keeps_connections: true, avoids_proxies: proxies::is_direct(&request.url), trust };
    // A stream cannot be sent twice.
    if matches!(request.body, Some(Upload::Stream(_))) {
        return send_once(request, world, Manner { keeps_connections: false, ..manner }).await;
    }
    let first = async { (send_once(request, world, manner.clone()).await, HAS_CONNECTED.with(Cell::get)) };
    match HAS_CONNECTED.scope(Cell::new(false), first).await {
        (Err(error), false) if request.method.is_idempotent() && is_hang_up(&*error) => {
            send_once(request, world, Manner { keeps_connections: false, ..manner }).await
        }
        (result, _) => result,
    }
}

async fn send_once(request: &Request, world: &Weak<World>, manner: Manner) -> Result<Response, Failure> {
    if let Some(host) = Host::current() {
        // Boxed, so that a real request does not have room for it.
        return Box::pin(simulated::send(request, host, manner.keeps_connections)).await;
    }
    let client = shared_client(world, &manner);
    // Reading the system's certificates takes some milliseconds of file I/O.
    let client = client.get_or_try_init(|| blocking(move || build_client(manner))).await?;
    // Only a builder turns the credentials in a URL into a header.
    let mut builder =
        client.request(request.method.clone(), request.url.clone()).headers(request.headers.clone());
    if let Some(body) = &request.body {
        builder = builder.body(body.to_body());
    }
    Ok(builder.send().await.map_err(reqwest::Error::without_url)?)
}

/// `error`, and then each cause behind it.
pub(super) fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |cause| (*cause).source())
}

fn is_hang_up(error: &(dyn StdError + 'static)) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};

    let of_hyper =
        |error: &hyper::Error| error.is_incomplete_message() || error.is_canceled() || error.is_closed();
    let of_socket = |error: &io::Error| {
        matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof)
    };
    !error.downcast_ref().is_some_and(reqwest::Error::is_connect)
        && causes(error).any(|cause| {
            cause.downcast_ref().is_some_and(of_hyper) || cause.downcast_ref().is_some_and(of_socket)
        })
}

fn shared_client(world: &Weak<World>, manner: &Manner) -> SharedClient {
    let mut clients = CLIENTS.lock();
    if let Some((_, _, client)) = clients.iter().find(|(owner, its, _)| owner.ptr_eq(world) && its == manner)
    {
        return client.clone();
    }
    // Authorities that nothing else remembers are those of a file that has changed since.
    let trusts: Vec<_> =
        clients.iter().filter_map(|(_, its, _)| its.trust.as_ref().map(Arc::as_ptr)).collect();
    let is_current = |trust: &Arc<ClientConfig>| {
        Arc::strong_count(trust) > trusts.iter().filter(|other| **other == Arc::as_ptr(trust)).count()
    };
    clients.retain(|(owner, its, _)| owner.strong_count() > 0 && its.trust.as_ref().is_none_or(is_current));
    let client = SharedClient::default();
    clients.push((world.clone(), manner.clone(), client.clone()));
    client
}

pub(super) fn note_connection<C>(connection: C) -> C {
    let _ = HAS_CONNECTED.try_with(|has_connected| has_connected.set(true));
    connection
}

fn build_client(manner: Manner) -> reqwest::Result<Client> {
    crate::library::support::tls::choose_cryptography();
    let builder = || {
        let builder = Client::builder()
            .user_agent(AGENT)
            .pool_max_idle_per_host(if manner.keeps_connections { MAX_IDLE_CONNECTIONS } else { 0 })
            .connector_layer(MapResponseLayer::new(note_connection))
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .redirect(Policy::none());
        if manner.avoids_proxies { builder.no_proxy() } else { builder }
    };
    if let Some(trust) = &manner.trust {
        return builder().tls_backend_preconfigured(ClientConfig::clone(trust)).build();
    }
    // A system without certificates can still speak plain HTTP. It then trusts no HTTPS server.
    builder().build().or_else(|_| builder().tls_certs_only([]).build())
}
