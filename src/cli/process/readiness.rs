//! Telling a service manager how the program is doing, by systemd's `sd_notify` protocol.

use std::ffi::OsStr;
use std::io;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use super::remark;
use crate::engine::Engine;

const VARIABLE: &str = "NOTIFY_SOCKET";

/// A program that computes without a pause counts as started after this long. systemd allows 90 seconds.
const LONGEST_START: Duration = Duration::from_secs(10);

pub(super) async fn report_when_ready(engine: &Engine) {
    if address().is_some() {
        let _ = tokio::time::timeout(LONGEST_START, engine.until_started()).await;
        report("READY=1");
    }
}

pub(super) fn report(state: &str) {
    if let Some(address) = address()
        && let Err(cause) = send(state, &address)
    {
        remark(&format!("could not send {state} to {VARIABLE}, {}: {cause}", address.display()));
    }
}

fn address() -> Option<std::ffi::OsString> {
    std::env::var_os(VARIABLE).filter(|address| !address.is_empty())
}

fn send(state: &str, address: &OsStr) -> io::Result<()> {
    let address = match address.as_encoded_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(address)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(Duration::from_secs(1)))?;
    socket.send_to_addr(state.as_bytes(), &address).map(drop)
}
