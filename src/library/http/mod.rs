//! `jaspr.http`: a server on hyper, a client on reqwest, and WebSockets on tungstenite.
//!
//! `server` accepts, and `connection` drives one socket within its time limits, with `http2` for that protocol.
//! `exchange` takes one `request` through its handler to a `response`, which may be a `file` from a `folder`, and
//! may go through `compression`. `client` makes requests, with `redirects`, `pools` and `upload`, and under
//! `--simulate` with `simulated` in place of reqwest. Both sides share
//! `message`, `decoding`, `items`, `form` and `websocket`.

mod client;
mod compression;
mod connection;
mod decoding;
mod exchange;
mod file;
mod folder;
mod form;
mod http2;
mod items;
mod message;
mod pools;
mod proxies;
mod redirects;
mod request;
mod response;
mod server;
mod simulated;
mod unfinished;
mod upload;
mod websocket;

use std::time::Duration;

use super::io::operation;
use super::support::options::Options;
use crate::value::memory::allowance;
use crate::value::{Error, MAX_ARRAY_LENGTH, MAX_STRING_BYTES};
use crate::vm::Native;

/// Ten years, which is as good as never and cannot overflow a clock.
const LONGEST_MILLISECONDS: f64 = 10.0 * 365.0 * 86_400_000.0;

pub(super) static NATIVES: &[Native] = &[
    operation("%serve-http!", 2, 2, server::serve),
    operation("%stop-http!", 1, 1, server::stop),
    operation("%request-http!", 1, 1, client::request),
    operation("jaspr.http.get!", 1, 1, client::get),
    operation("%open-websocket!", 2, 2, websocket::client::open),
    operation("jaspr.http.form", 1, 1, form::read),
    operation("%find-file!", 2, 2, folder::find),
    Native::new("%check-folder", 1, 1, folder::check).strict(),
];

/// How a body that arrives is given to the program, by the options that both sides have.
#[derive(Clone, Copy)]
struct Reading {
    is_binary: bool,
    is_streamed: bool,
    body_bytes: usize,
    line_bytes: usize,
}

impl Reading {
    /// `usual_bytes` limits a body that is read whole. A stream takes no memory, so it has only a limit that is given.
    fn of(options: &Options, usual_bytes: usize) -> Result<Reading, Error> {
        let is_binary = options.boolean("binary")?.unwrap_or(false);
        let is_streamed = options.boolean("stream")?.unwrap_or(false);
        let (usual, most) = match (is_streamed, is_binary) {
            (true, _) => (usize::MAX, usize::MAX),
            (false, true) => (usual_bytes, MAX_ARRAY_LENGTH),
            (false, false) => (usual_bytes, MAX_STRING_BYTES),
        };
        let body_bytes = options.whole("max-body-bytes", 0..=most)?.unwrap_or(usual);
        let line_bytes = options.whole("max-line-bytes", 1..=MAX_STRING_BYTES)?.unwrap_or(1 << 20);
        Ok(Reading { is_binary, is_streamed, body_bytes, line_bytes: line_bytes.min(allowance()) })
    }
}

/// 0 is refused, since elsewhere it often means no limit.
fn time_limit(options: &Options, key: &str) -> Result<Option<Duration>, Error> {
    options.get(key, "a positive number of milliseconds", |value| {
        let milliseconds = value.as_double().filter(|milliseconds| *milliseconds > 0.0)?;
        Some(Duration::from_secs_f64(milliseconds.min(LONGEST_MILLISECONDS) / 1e3))
    })
}
