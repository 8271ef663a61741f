//! What the messages of a channel are written to, and how many of them it is sure to take at once.

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fd::AsFd;
use tokio::io::{AsyncWrite, WriteHalf};
use tokio::net::{tcp, unix};
use tokio::process::ChildStdin;

use crate::library::network;
use crate::value::{Value, View};

/// A pipe or a socket that is ready for writing has room for this much.
pub(super) const SURE_ROOM: usize = libc::PIPE_BUF;

/// A message that is nested more deeply is written alone.
const MEASURED_LEVELS: usize = 8;

/// The longest that a 64-bit number is written.
const NUMBER_BYTES: usize = 25;

pub(super) trait Sink: AsyncWrite + Send + Unpin {
    /// Whether [`SURE_ROOM`] bytes could be written now without a wait.
    fn has_room(&self) -> bool;
}

fn is_ready(descriptor: impl AsFd) -> bool {
    let mut watched = [PollFd::new(&descriptor, PollFlags::OUT)];
    poll(&mut watched, Some(&Timespec::default())).is_ok() && watched[0].revents() == PollFlags::OUT
}

impl Sink for ChildStdin {
    fn has_room(&self) -> bool {
        is_ready(self)
    }
}

impl Sink for tcp::OwnedWriteHalf {
    fn has_room(&self) -> bool {
        is_ready(self.as_ref())
    }
}

impl Sink for unix::OwnedWriteHalf {
    fn has_room(&self) -> bool {
        is_ready(self.as_ref())
    }
}

/// Each message is a write of its own, and so may be delayed or lost alone.
impl Sink for network::WriteHalf {
    fn has_room(&self) -> bool {
        false
    }
}

/// TLS, which hides its socket.
impl<S: AsyncWrite + Send> Sink for WriteHalf<S> {
    fn has_room(&self) -> bool {
        false
    }
}

/// The most bytes that `message` is written as, if that is within `room`. The work is bounded by `room`.
pub(super) fn written_size(message: &Value, room: usize) -> Option<usize> {
    let mut left = room;
    take_room(message, &mut left, MEASURED_LEVELS)?;
    Some(room - left)
}

/// Each value takes one more byte for the comma or the line end after it.
fn take_room(value: &Value, left: &mut usize, levels: usize) -> Option<()> {
    let own = match value.view() {
        View::String(text) => quoted_size(text, *left)?,
        View::Array(_) | View::Object(_) => "[]".len(),
        View::Double(_) if value.as_long_integer().is_some() => return None,
        View::Integer(0..=255) => "255".len(),
        _ => NUMBER_BYTES,
    };
    *left = left.checked_sub(own + 1)?;
    match value.view() {
        View::Array(array) => array.iter().try_for_each(|part| take_room(part, left, levels.checked_sub(1)?)),
        View::Object(object) => object.iter().try_for_each(|(key, part)| {
            *left = left.checked_sub(quoted_size(key.as_str(), *left)? + ":".len())?;
            take_room(part, left, levels.checked_sub(1)?)
        }),
        _ => Some(()),
    }
}

fn quoted_size(text: &str, room: usize) -> Option<usize> {
    let size = |byte| match byte {
        ..b' ' => r"\u0000".len(),
        b'"' | b'\\' => 2,
        _ => 1,
    };
    (text.len() <= room).then(|| text.bytes().map(size).sum::<usize>() + 2)
}
