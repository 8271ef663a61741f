//! Listening on a simulated host, and connecting to one.
//!
//! A listener takes connections from every host, whichever of its machine's addresses it names. So a service that binds
//! the loopback address, as the library does by default, can be tested unchanged.

use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::task::{Poll, Waker};

use parking_lot::Mutex;

use super::{Network, Stream, origin, resolve, system_error};
use crate::runtime::{Host, HostPart};

/// The ports that are given out, as on Linux.
const FREE_PORTS: RangeInclusive<u16> = 32768..=60999;

/// Connections that wait to be accepted. Any more are refused.
const BACKLOG: usize = 16_384;

/// What a machine can listen on.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::library) enum Port {
    Tcp(u16),
    /// It is no file on the disk.
    Unix(String),
}

#[derive(Default)]
struct Interface(Mutex<Ports>);

/// A listener leaves as its task is dropped, so a crash needs nothing more.
impl HostPart for Interface {}

#[derive(Default)]
struct Ports {
    listening: BTreeMap<Port, Backlog>,
    /// How many have been given out.
    given: usize,
}

struct Backlog {
    host: Host,
    is_secure: bool,
    waiting: VecDeque<(Stream, SocketAddr)>,
    acceptor: Option<Waker>,
}

impl Ports {
    fn free_port(&mut self) -> io::Result<u16> {
        for _ in FREE_PORTS {
            let port = FREE_PORTS.start() + (self.given % FREE_PORTS.len()) as u16;
            self.given += 1;
            if !self.listening.contains_key(&Port::Tcp(port)) {
                return Ok(port);
            }
        }
        Err(system_error(libc::EADDRINUSE))
    }
}

pub(in crate::library) struct Listener {
    interface: Arc<Interface>,
    port: Port,
}

impl Listener {
    /// `name` must stand for the machine of `host`. One that `is_secure` stands for a listener that speaks TLS.
    pub(in crate::library) fn bind(
        host: &Host,
        name: &str,
        port: Port,
        is_secure: bool,
    ) -> io::Result<Listener> {
        match resolve(name, host) {
            Ok(named) if named.machine_number() == host.machine_number() => {}
            Err(cause) if cause.raw_os_error().is_none() => return Err(cause),
            _ => return Err(system_error(libc::EADDRNOTAVAIL)),
        }
        let interface = host.part::<Interface>();
        let mut ports = interface.0.lock();
        let port = if port == Port::Tcp(0) { Port::Tcp(ports.free_port()?) } else { port };
        if ports.listening.contains_key(&port) {
            return Err(system_error(libc::EADDRINUSE));
        }
        let backlog = Backlog { host: host.clone(), is_secure, waiting: VecDeque::new(), acceptor: None };
        ports.listening.insert(port.clone(), backlog);
        drop(ports);
        Ok(Listener { interface, port })
    }

    /// 0 for a Unix socket.
    pub(in crate::library) fn port(&self) -> u16 {
        if let Port::Tcp(port) = self.port { port } else { 0 }
    }

    pub(in crate::library) async fn accept(&self) -> (Stream, SocketAddr) {
        poll_fn(|context| {
            let mut ports = self.interface.0.lock();
            let Some(backlog) = ports.listening.get_mut(&self.port) else { return Poll::Pending };
            backlog.acceptor = Some(context.waker().clone());
            backlog.waiting.pop_front().map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let backlog = self.interface.0.lock().listening.remove(&self.port);
        backlog.into_iter().flat_map(|backlog| backlog.waiting).for_each(|(stream, _)| stream.reset());
    }
}

/// Connects `from` to a port of the machine that `name` stands for.
pub(in crate::library) async fn connect(
    from: &Host,
    name: &str,
    port: Port,
    is_secure: bool,
) -> io::Result<Stream> {
    let (to, network) = (resolve(name, from)?, Network::of(from));
    network.reach(from, &to).await?;
    let address = origin(from, from.part::<Interface>().0.lock().free_port()?, &to);
    let interface = to.part::<Interface>();
    let mut ports = interface.0.lock();
    let Some(backlog) = ports.listening.get_mut(&port).filter(|backlog| backlog.waiting.len() < BACKLOG)
    else {
        let Port::Tcp(port) = port else { return Err(system_error(libc::ENOENT)) };
        from.record_io(|| format!("was refused by {}:{port}", to.name()));
        return Err(system_error(libc::ECONNREFUSED));
    };
    if is_secure && !backlog.is_secure {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "the server does not speak TLS"));
    }
    let [near, far] = Stream::pair([from.clone(), backlog.host.clone()], network);
    if backlog.is_secure && !is_secure {
        far.reset();
    } else {
        backlog.waiting.push_back((far, address));
        backlog.acceptor.take().into_iter().for_each(Waker::wake);
    }
    Ok(near)
}
