//! Binding a TCP port, real or simulated, for `jaspr.net` and `jaspr.http`.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};

use super::descriptors::allow_many_descriptors;
use crate::library::io::Subject;
use crate::library::network::{self, Port};
use crate::runtime::Host;
use crate::value::{Error, ErrorKind};

/// Connections that the system may hold for us to accept. It lowers this to its own limit.
const BACKLOG: u32 = 16_384;

/// How long to leave a listener alone after an error. Without descriptors it fails at once, every time.
pub(in crate::library) const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub(in crate::library) enum Listener {
    Real(TcpListener),
    Simulated(network::Listener),
}

pub(in crate::library) enum Stream {
    Real(TcpStream),
    Simulated(network::Stream),
}

impl Listener {
    pub(in crate::library) async fn accept(&self) -> io::Result<(Stream, SocketAddr)> {
        Ok(match self {
            Listener::Real(listener) => {
                listener.accept().await.map(|(stream, peer)| (Stream::real(stream), peer))?
            }
            Listener::Simulated(listener) => {
                let (stream, peer) = listener.accept().await;
                (Stream::Simulated(stream), peer)
            }
        })
    }
}

impl Stream {
    pub(in crate::library) fn real(stream: TcpStream) -> Stream {
        // A message should not wait for the next. This fails only on a broken socket, which the first read finds out.
        let _ = stream.set_nodelay(true);
        Stream::Real(stream)
    }
}

/// Also gives the port that was bound. A simulated listener that `is_secure` only checks that clients ask for TLS; a real
/// one leaves all of TLS to the caller.
pub(in crate::library) async fn listen(
    host: &str,
    port: u16,
    is_secure: bool,
) -> Result<(Listener, u16), Error> {
    let bound = match Host::current() {
        None => bind(host, port).await,
        Some(machine) => {
            network::Listener::bind(&machine, host, Port::Tcp(port), is_secure).map(|listener| {
                let port = listener.port();
                (Listener::Simulated(listener), port)
            })
        }
    };
    bound.map_err(|cause| {
        let hint = match cause.kind() {
            io::ErrorKind::AddrInUse => "something else listens there; port 0 picks a free one",
            io::ErrorKind::PermissionDenied => "ports below 1024 need privileges",
            _ => "`host` must be an address of this machine, or \"0.0.0.0\" for all of them",
        };
        Subject::address(host, port).failed(ErrorKind::ReadFailed, "listen on", &cause).hint(hint)
    })
}

/// An IPv6 address may be written in brackets.
pub(in crate::library) fn bare_host(host: &str) -> &str {
    host.trim_matches(['[', ']'])
}

async fn bind(host: &str, port: u16) -> io::Result<(Listener, u16)> {
    allow_many_descriptors();
    // One address is bound, and more clients try IPv4.
    let address = lookup_host((bare_host(host), port)).await?.min_by_key(SocketAddr::is_ipv6);
    let address = address.ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // Or a restart would have to wait for the last run's connections to expire.
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    let port = socket.local_addr()?.port();
    Ok((Listener::Real(socket.listen(BACKLOG)?), port))
}
