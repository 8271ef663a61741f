//! The option `tls` of `jaspr.net`, on both sides. `no_security` stands in for this in a build without TLS.
//!
//! A simulated connection has no handshake: its network only checks that both sides want one, or neither.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, join, split};

use super::Subject;
use super::net::Socket;
use crate::library::support::options::Options;
use crate::library::support::tls::client::{Trust, connect};
use crate::library::support::tls::server::{Acceptor, Identity};
use crate::runtime::Simulation;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{IoTask, World};

/// A peer that never finishes its handshake would hold the connection for ever.
const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);

async fn shake_hands<S: AsyncRead + AsyncWrite + Send + 'static>(
    handshake: impl Future<Output = io::Result<S>>,
    peer: String,
) -> io::Result<Socket> {
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, "the TLS handshake took more than 10 seconds");
    let (input, output) = split(tokio::time::timeout(HANDSHAKE_PATIENCE, handshake).await.map_err(late)??);
    Ok(Socket { input: Box::new(input), output: Box::new(output), peer })
}

pub(super) struct ClientSecurity(Option<Trust>);

impl ClientSecurity {
    pub(super) fn of(options: &Options, function: &'static str, world: &World) -> Result<Self, Error> {
        Ok(ClientSecurity(match options.value("tls") {
            None | Some(Value::False) => None,
            Some(Value::True) => Some(Trust::System),
            Some(keys) if keys.as_object().is_some() => {
                Some(Trust::of(&Options::within(keys, function, "`tls` key", &["ca"])?, function, world)?)
            }
            Some(other) => return Err(options.expected("true, false or {ca}", "tls", other)),
        }))
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.0.is_some()
    }

    pub(super) async fn secure(self, socket: Socket, host: &str, server: &Subject) -> Result<Socket, Error> {
        let Some(trust) = self.0.filter(|_| Simulation::current().is_none()) else { return Ok(socket) };
        let handshake = connect(trust.configuration().await?, host, join(socket.input, socket.output));
        shake_hands(handshake, socket.peer).await.map_err(|cause| {
            let error = server.failed(ErrorKind::ReadFailed, "connect to", &cause);
            error.hint("the server must speak TLS, with a certificate for `host`; {tls: {ca}} names a private authority")
        })
    }
}

pub(super) struct ServerSecurity(Option<Identity>);

impl ServerSecurity {
    pub(super) fn of(options: &Options, function: &'static str, world: &World) -> Result<Self, Error> {
        Identity::of(options, function, world).map(ServerSecurity)
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.0.is_some()
    }

    /// Reads the files. None if clients come in without a handshake.
    pub(super) async fn guard(self) -> Result<Option<Guard>, Error> {
        let Some(identity) = self.0.filter(|_| Simulation::current().is_none()) else { return Ok(None) };
        Ok(Some(Guard(Arc::new(Acceptor::new(identity, &[]).await?))))
    }
}

#[derive(Clone)]
pub(super) struct Guard(Arc<Acceptor>);

impl Guard {
    pub(super) async fn admit(self, socket: Socket, io_task: &IoTask) -> io::Result<Socket> {
        shake_hands(self.0.accept(join(socket.input, socket.output), io_task), socket.peer).await
    }
}
