//! Files, processes and sockets: `jaspr.file`, `jaspr.os` and `jaspr.net`.
//!
//! A native here either waits for one future, or starts a task that serves channels (see `streams`).
//! Both end with the scope of the fiber that called it.

mod attributes;
mod chunks;
pub(super) mod disk;
pub(super) mod file;
pub(super) mod follow;
pub(super) mod glob;
pub(super) mod input;
pub(super) mod lines;
pub(super) mod net;
pub(super) mod os;
pub(super) mod process;
pub(super) mod records;
pub(super) mod replace;
mod rotation;
#[cfg_attr(not(feature = "tls"), path = "no_security.rs")]
mod security;
mod sink;
pub(super) mod source;
pub(super) mod streams;
pub(super) mod watch;
pub(super) mod writing;

use std::io;
use std::path::Path;

use super::support::listening::bare_host;
use super::system::log::{Level, log};
use crate::value::{Error, ErrorKind};
use crate::vm::{Call, Effect, IoTask, Native, NativeResult};

pub(super) const fn operation(
    name: &'static str,
    fewest: usize,
    most: usize,
    run: fn(&mut Call) -> NativeResult,
) -> Native {
    Native::new(name, fewest, most, run).with_effect(Effect::Other).strict()
}

/// The warning for text from another program, which is passed on even if some of its bytes are not UTF-8.
const REPLACED: &str = "bytes that are not UTF-8 became U+FFFD";

pub(super) fn warn(io_task: &IoTask, message: &str, why: &str) {
    log(&io_task.world, &*io_task.scheduler, Level::Warn, message, [("why", why.into())]);
}

/// What an operation was for, as errors name it.
#[derive(Clone)]
pub(super) struct Subject {
    /// The key under which an error has the name.
    key: &'static str,
    name: String,
}

impl Subject {
    pub(super) fn new(key: &'static str, name: impl Into<String>) -> Subject {
        Subject { key, name: name.into() }
    }

    pub(super) fn address(host: &str, port: u16) -> Subject {
        let host = bare_host(host);
        Subject::new(
            "address",
            if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") },
        )
    }

    /// The path at `position` among the arguments of `function`.
    pub(super) fn path(call: &Call, function: &str, position: usize) -> NativeResult<Subject> {
        let argument = call.value(position)?;
        let path = argument.as_str().filter(|path| !path.is_empty()).ok_or_else(|| {
            ErrorKind::BadArgs.because(format!("`{function}` expected a path, found {}", argument.describe()))
        })?;
        Ok(Subject::new("path", path))
    }

    pub(super) fn as_path(&self) -> &Path {
        Path::new(&self.name)
    }

    fn error(&self, kind: ErrorKind, why: String) -> Error {
        kind.because(why).with(self.key, self.name.as_str())
    }

    /// `verb` is what could not be done, such as "connect to".
    pub(super) fn failed(&self, kind: ErrorKind, verb: &str, cause: &io::Error) -> Error {
        let words = cause.to_string();
        let words = words.split(" (os error").next().unwrap_or_default();
        let error = self.error(kind, format!("could not {verb} {}: {words}", self.name));
        error.with("cause", format!("{:?}", cause.kind()))
    }
}
