//! `jaspr.http`: an HTTP/1 server on hyper, and a client on reqwest.
//!
//! `server` accepts, `connection` drives one socket within its time limits, and `exchange` takes one
//! request through its handler. `client` makes requests, with `redirects` and `pools`. `message` and `decoding` have
//! what requests and responses share on both sides.

mod client;
mod connection;
mod decoding;
mod exchange;
mod message;
mod pools;
mod proxies;
mod redirects;
mod server;
mod unfinished;

use std::time::Duration;

use super::support::options::Options;
use crate::value::{Error, MAX_STRING_BYTES};
use crate::vm::{Effect, Native};

/// Ten years, which is as good as never and cannot overflow a clock.
const LONGEST_MILLISECONDS: f64 = 10.0 * 365.0 * 86_400_000.0;

pub(super) static NATIVES: &[Native] = &[
    Native::new("%serve-http!", 2, 2, server::serve).with_effect(Effect::Other).strict(),
    Native::new("%stop-http!", 1, 1, server::stop).with_effect(Effect::Other).strict(),
    Native::new("jaspr.http.request!", 1, 1, client::request).with_effect(Effect::Other).strict(),
    Native::new("jaspr.http.get!", 1, 1, client::get).with_effect(Effect::Other).strict(),
];

fn body_limit(options: &Options) -> Result<Option<usize>, Error> {
    options.whole("max-body-bytes", 0..=MAX_STRING_BYTES)
}

/// 0 is refused, since elsewhere it often means no limit.
fn time_limit(options: &Options, key: &str) -> Result<Option<Duration>, Error> {
    options.get(key, "a positive number of milliseconds", |value| {
        let milliseconds = value.as_double().filter(|milliseconds| *milliseconds > 0.0)?;
        Some(Duration::from_secs_f64(milliseconds.min(LONGEST_MILLISECONDS) / 1e3))
    })
}
