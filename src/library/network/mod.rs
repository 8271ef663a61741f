//! The network between simulated hosts: names, listeners, connections and partitions.
//!
//! It behaves as TCP does, seen from a program: bytes come in order or the connection breaks, and a partition holds them
//! back. `support::listening` is the seam between this and the real network. design/simulation.md has the overview.

mod frames;
mod link;
mod listener;
mod stream;
mod summary;

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use self::link::Link;
pub(super) use self::listener::{Listener, Port, connect};
#[cfg(feature = "http")]
pub(super) use self::stream::Line;
pub(super) use self::stream::{Stream, WriteHalf};
use super::support::listening::bare_host;
use crate::runtime::time::timeout;
use crate::runtime::{Host, HostPart, Moment};

/// The main host's. The other machines follow, in the order in which they first began.
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);

/// How long Linux tries to connect.
const CONNECT_PATIENCE: Duration = Duration::from_secs(127);

/// What lies between the machines. It is a part of the main host, which never crashes.
#[derive(Default)]
pub(super) struct Network {
    /// Since when each pair of machines has been cut off. The lower number is first.
    cuts: Mutex<BTreeMap<(u32, u32), Moment>>,
    /// The connections on which somebody waits for a cut to be mended.
    stalled: Mutex<Vec<Weak<Link>>>,
    healed: Notify,
}

impl HostPart for Network {}

fn pair(one: &Host, other: &Host) -> (u32, u32) {
    let (one, other) = (one.machine_number(), other.machine_number());
    (one.min(other), one.max(other))
}

impl Network {
    pub(super) fn of(host: &Host) -> Arc<Network> {
        host.simulation().main_host().part()
    }

    pub(super) fn partition(&self, one: &Host, other: &Host) {
        self.cuts.lock().entry(pair(one, other)).or_insert(one.simulation().now());
    }

    /// False if there was no cut.
    pub(super) fn heal(&self) -> bool {
        let (cuts, stalled) =
            (std::mem::take(&mut *self.cuts.lock()), std::mem::take(&mut *self.stalled.lock()));
        stalled.iter().filter_map(Weak::upgrade).for_each(|link| link.resume());
        self.healed.notify_waiters();
        !cuts.is_empty()
    }

    fn cut_since(&self, one: &Host, other: &Host) -> Option<Moment> {
        self.cuts.lock().get(&pair(one, other)).copied()
    }

    /// Waits for as long as an attempt to connect would get no answer.
    async fn reach(&self, from: &Host, to: &Host) -> io::Result<()> {
        from.sleep(from.choose_delay()).await;
        if self.cut_since(from, to).is_none() {
            return Ok(());
        }
        from.record_fault(|| format!("could not reach {}, which is cut off", to.name()));
        let mended = async {
            while self.cut_since(from, to).is_some() {
                self.healed.notified().await;
            }
        };
        timeout(CONNECT_PATIENCE, mended).await.map_err(|_| system_error(libc::ETIMEDOUT))
    }
}

/// An error with the kind and the words that a real socket would give.
fn system_error(code: i32) -> io::Error {
    io::Error::from_raw_os_error(code)
}

/// The machine that `name` stands for on the host `from`.
fn resolve(name: &str, from: &Host) -> io::Result<Host> {
    let (name, simulation) = (bare_host(name).trim_end_matches('.').to_ascii_lowercase(), from.simulation());
    match name.parse().map(|address: IpAddr| address.to_canonical()) {
        Ok(address) if address.is_loopback() || address.is_unspecified() => Ok(from.clone()),
        Ok(address) => {
            let found = simulation.hosts().into_iter().find(|host| address_of(host) == address);
            found.ok_or_else(|| system_error(libc::EHOSTUNREACH))
        }
        Err(_) if name.rsplit('.').next() == Some("localhost") => Ok(from.clone()),
        Err(_) => simulation.host(&name).ok_or_else(|| {
            // A failed lookup has the kind that the standard library gives to any code it does not know.
            io::Error::new(system_error(i32::MAX).kind(), format!("no simulated host is named {name:?}"))
        }),
    }
}

fn address_of(host: &Host) -> Ipv4Addr {
    Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits().wrapping_add(host.machine_number()))
}

/// Where a connection from `port` of `from` comes from, as `to` sees it.
fn origin(from: &Host, port: u16, to: &Host) -> SocketAddr {
    let is_local = from.machine_number() == to.machine_number();
    (if is_local { Ipv4Addr::LOCALHOST } else { address_of(from) }, port).into()
}
