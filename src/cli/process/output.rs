//! The standard output and standard error of a running program.

use std::io::{self, IsTerminal};
use std::sync::{Arc, LazyLock};

use rustix::fs::fstat;
use rustix::stdio::{stderr, stdout};

use super::Outlet;
use crate::vm::{Console, Stream};

/// An empty pipe has room for this much, and a script that prints no more starts no thread.
const DIRECT_BYTES: usize = 4 << 10;

const CAPACITY: usize = 64 << 10;

/// Enough for cleanups to print and finish though nobody reads.
const CAPACITY_WHEN_STOPPING: usize = 64 << 20;

static OUTPUT: LazyLock<Arc<Outlet>> = LazyLock::new(|| Outlet::new(stdout(), DIRECT_BYTES, CAPACITY));

/// Two streams that go to one place share an outlet, which keeps their lines in order.
static ERRORS: LazyLock<Arc<Outlet>> = LazyLock::new(|| {
    let identity = |descriptor| fstat(descriptor).ok().map(|file| (file.st_dev, file.st_ino));
    if identity(stdout()) == identity(stderr()) {
        OUTPUT.clone()
    } else {
        Outlet::new(stderr(), DIRECT_BYTES, CAPACITY)
    }
});

fn outlet(stream: Stream) -> &'static Arc<Outlet> {
    match stream {
        Stream::Output => &OUTPUT,
        Stream::Error => &ERRORS,
    }
}

/// What it takes must be [`flush`]ed before the process ends.
pub(in crate::cli) struct Buffered;

impl Console for Buffered {
    fn is_terminal(&self, stream: Stream) -> bool {
        match stream {
            Stream::Output => stdout().is_terminal(),
            Stream::Error => stderr().is_terminal(),
        }
    }

    fn write_line(&self, stream: Stream, line: &str) -> io::Result<()> {
        outlet(stream).write(line.as_bytes())
    }
}

pub(in crate::cli) fn flush(stream: Stream) -> io::Result<()> {
    outlet(stream).flush()
}

/// Lets fibers that are held up by a slow reader go on, so that they can be cancelled.
pub(super) fn release_writers() {
    [&OUTPUT, &ERRORS].into_iter().for_each(|outlet| outlet.set_capacity(CAPACITY_WHEN_STOPPING));
}
