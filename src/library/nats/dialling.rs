//! Making the first connection, and teaching the client the rest of its cluster.
//!
//! Under TLS the client ignores the list of servers in a server's greeting, which comes before the handshake and
//! so could be forged. Servers older than 2.12 send no other list until the cluster changes. We use that list, but
//! a server on it must show a certificate for the host in the URL, or one from the program's own authority.

use std::error::Error as _;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use async_nats::{Client, ConnectError, ConnectErrorKind, ConnectOptions, ServerAddr};

use super::connection::{Connection, Events};
use crate::library::support::listening::bare_host;

pub(super) struct Dialler<E> {
    pub(super) servers: Vec<ServerAddr>,
    pub(super) settings: ConnectOptions,
    /// Whether the TLS handshake comes before the server's greeting. None if that is to be found out.
    pub(super) is_tls_first: Option<bool>,
    pub(super) asks_for_tls: bool,
    /// Whether certificates must come from an authority that the program named.
    pub(super) has_own_authority: bool,
    /// Makes what hears one client.
    pub(super) events: E,
    /// Files that must stay open for as long as the client lives.
    pub(super) files: Arc<Vec<std::fs::File>>,
}

fn is_address(server: &ServerAddr) -> bool {
    bare_host(server.host()).parse::<IpAddr>().is_ok()
}

impl<E: Fn() -> Arc<Events>> Dialler<E> {
    pub(super) async fn connect(mut self) -> Result<Connection, ConnectError> {
        if self.has_own_authority && self.servers.iter().all(is_address) {
            // There is no name that a server which joins later could be held to.
            self.settings = self.settings.verify_discovered_servers_by_ip();
        }
        let mut connection = self.greet().await?;
        let peers = self.unknown_peers(&connection.client).await;
        let ([first], false) = (&self.servers[..], peers.is_empty()) else { return Ok(connection) };
        if !self.has_own_authority || peers.iter().any(|peer| is_address(peer) != is_address(first)) {
            self.settings = self.settings.tls_server_name(bare_host(first.host()));
            connection = self.dial().await?;
        }
        // This fails only if the client has shut down.
        let _ = connection.client.set_server_pool([self.servers, peers].concat()).await;
        Ok(connection)
    }

    /// A server that wants the handshake first says nothing, and may hang up.
    async fn greet(&mut self) -> Result<Connection, ConnectError> {
        let silence = match self.dial().await {
            Err(error) if self.is_tls_first.is_none() && may_be_silence(&error) => error,
            result => return result,
        };
        self.is_tls_first = Some(true);
        self.dial().await.map_err(|error| {
            let has_spoken_tls = !matches!(error.kind(), ConnectErrorKind::TimedOut | ConnectErrorKind::Io)
                || error.to_string().contains("certificate");
            if has_spoken_tls { error } else { silence }
        })
    }

    async fn dial(&self) -> Result<Connection, ConnectError> {
        let (events, files) = ((self.events)(), self.files.clone());
        let listener = events.clone();
        let mut settings = self.settings.clone().event_callback(move |event| {
            let _kept_with_the_client = &files;
            listener.hear(event);
            async {}
        });
        if self.is_tls_first == Some(true) {
            settings = settings.tls_first();
        }
        Ok(Connection::new(settings.connect(self.servers.clone()).await?, events))
    }

    /// The servers of the greeting that the client would not turn to.
    async fn unknown_peers(&self, client: &Client) -> Vec<ServerAddr> {
        let greeting = client.server_info();
        if !(self.asks_for_tls || greeting.tls_required || self.is_tls_first == Some(true)) {
            return Vec::new();
        }
        let pool = client.server_pool().await.unwrap_or_default();
        // The client passes over an address that it has no name for.
        let is_usable = self.has_own_authority || !self.servers.iter().all(is_address);
        let known: Vec<_> = pool.iter().filter(|server| is_usable || !server.is_discovered).collect();
        let is_known = |peer: &ServerAddr| {
            known.iter().any(|server| (server.addr.host(), server.addr.port()) == (peer.host(), peer.port()))
        };
        let listed =
            greeting.connect_urls.iter().filter_map(|address| format!("tls://{address}").parse().ok());
        let listed: Vec<ServerAddr> = listed.collect();
        if listed.iter().all(is_known) { Vec::new() } else { listed }
    }
}

fn may_be_silence(error: &ConnectError) -> bool {
    let kind = error.source().and_then(|source| source.downcast_ref()).map(io::Error::kind);
    error.kind() == ConnectErrorKind::TimedOut
        || kind == Some(io::ErrorKind::ConnectionReset)
        || error.to_string().contains("expected INFO")
}
