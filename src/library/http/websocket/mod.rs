//! WebSockets (RFC 6455) as two channels. `server` and `client` each shake hands, and then run a `session`.

pub(super) mod client;
mod masks;
mod pulse;
pub(super) mod server;
mod session;

use std::time::Duration;

use super::time_limit;
use crate::library::support::options::Options;
use crate::runtime::Channel;
use crate::value::memory::allowance;
use crate::value::{Error, MAX_ARRAY_LENGTH, Place};

const VERSION: &str = "13";

/// The messages that each channel holds. With some room, a burst takes one system call, and a ping is answered
/// while the program is busy with the message before it.
const CHANNEL_CAPACITY: usize = 16;

#[derive(Clone, Copy)]
pub(super) struct Settings {
    message_bytes: usize,
    ping_interval: Duration,
}

impl Settings {
    pub(super) fn of(options: &Options) -> Result<Settings, Error> {
        let message_bytes = options.whole("max-message-bytes", 1..=MAX_ARRAY_LENGTH)?.unwrap_or(1 << 20);
        let ping_interval = time_limit(options, "ping-interval-ms")?.unwrap_or(Duration::from_secs(30));
        Ok(Settings { message_bytes: message_bytes.min(allowance()), ping_interval })
    }
}

/// `in` and `out`.
fn channels(place: Place) -> [Channel; 2] {
    ["in", "out"].map(|name| Channel::to_outside(name.into(), CHANNEL_CAPACITY, place))
}
