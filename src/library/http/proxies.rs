//! What we add to reqwest's reading of `HTTP_PROXY` and the variables like it.

use std::net::IpAddr;
use std::sync::{LazyLock, Once};

use hyper::Uri;
use reqwest::Url;

use crate::library::io::warn;
use crate::library::support::listening::bare_host;
use crate::vm::IoTask;

/// reqwest takes `*` for every name, but for no address.
static EXCEPTS_ALL: LazyLock<bool> = LazyLock::new(|| {
    variable("NO_PROXY").is_some_and(|hosts| hosts.split(',').any(|host| host.trim() == "*"))
});

/// As reqwest does, it prefers the name in upper case.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).or_else(|_| std::env::var(name.to_lowercase())).ok()
}

/// Whether a request passes by every proxy. One could not reach this machine's loopback.
pub(super) fn is_direct(url: &Url) -> bool {
    is_loopback(url) || *EXCEPTS_ALL
}

/// reqwest ignores a variable that it cannot read. The warning leaves out the value, which may hold a password.
pub(super) fn warn_if_malformed(url: &Url, io_task: &IoTask) {
    static CHECKED: Once = Once::new();
    if is_direct(url) {
        return;
    }
    CHECKED.call_once(|| {
        for name in ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"] {
            if variable(name).is_some_and(|value| !value.is_empty() && !is_proxy(&value)) {
                let why = format!("{name} is not a URL such as http://user:password@host:3128");
                warn(io_task, "a proxy setting cannot be used", &why);
            }
        }
    });
}

fn is_proxy(value: &str) -> bool {
    let is_usable =
        |uri: Uri| uri.host().is_some() && matches!(uri.scheme_str(), None | Some("http" | "https"));
    value.parse().is_ok_and(is_usable)
}

fn is_loopback(url: &Url) -> bool {
    let host = bare_host(url.host_str().unwrap_or_default());
    match host.parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback() || address.is_unspecified(),
        // RFC 6761 reserves every name that ends so.
        Err(_) => host.trim_end_matches('.').rsplit('.').next() == Some("localhost"),
    }
}
