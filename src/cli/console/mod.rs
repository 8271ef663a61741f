//! The standard output and standard error of a running program.

mod background_writer;

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use rustix::fs::fstat;
use rustix::stdio::{stderr, stdout};

pub(super) use self::background_writer::BackgroundWriter;
use crate::library::Blocking;
use crate::vm::{Console, Stream};

/// An empty pipe has room for this much, and a script that prints no more starts no thread.
const DIRECT_BYTES: usize = 4 << 10;

const CAPACITY: usize = 64 << 10;

/// Enough for cleanups to print and finish though nobody reads.
const CAPACITY_WHEN_STOPPING: usize = 64 << 20;

static OUTPUT: LazyLock<Arc<BackgroundWriter>> =
    LazyLock::new(|| BackgroundWriter::new(stdout(), DIRECT_BYTES, CAPACITY));

/// Two streams that go to one place share a writer, which keeps their lines in order.
static ERRORS: LazyLock<Arc<BackgroundWriter>> = LazyLock::new(|| {
    let identity = |descriptor| fstat(descriptor).ok().map(|file| (file.st_dev, file.st_ino));
    if identity(stdout()) == identity(stderr()) {
        OUTPUT.clone()
    } else {
        BackgroundWriter::new(stderr(), DIRECT_BYTES, CAPACITY)
    }
});

static HAS_PRINTED: AtomicBool = AtomicBool::new(false);

/// Whether a program has written to standard output since this was last asked.
pub(super) fn take_has_printed() -> bool {
    HAS_PRINTED.swap(false, Relaxed)
}

fn writer(stream: Stream) -> &'static Arc<BackgroundWriter> {
    match stream {
        Stream::Output => &OUTPUT,
        Stream::Error => &ERRORS,
    }
}

/// What it takes must be [`flush`]ed before the process ends.
pub(super) struct Buffered;

impl Console for Buffered {
    fn is_terminal(&self, stream: Stream) -> bool {
        match stream {
            Stream::Output => stdout().is_terminal(),
            Stream::Error => stderr().is_terminal(),
        }
    }

    fn write_line(&self, stream: Stream, line: &str) -> io::Result<()> {
        // Reading first keeps threads that print from contending for the flag.
        if stream == Stream::Output && !HAS_PRINTED.load(Relaxed) {
            HAS_PRINTED.store(true, Relaxed);
        }
        writer(stream).write(line.as_bytes())
    }
}

pub(super) fn flush(stream: Stream) -> io::Result<()> {
    writer(stream).flush()
}

/// Lets fibers that are held up by a slow reader go on, so that they can be cancelled.
pub(super) fn release_writers() {
    [&OUTPUT, &ERRORS].into_iter().for_each(|writer| writer.set_capacity(CAPACITY_WHEN_STOPPING));
}

/// Writes at once, after whatever a program has printed to the same stream.
pub(super) struct Terminal;

impl Console for Terminal {
    fn is_terminal(&self, stream: Stream) -> bool {
        Buffered.is_terminal(stream)
    }

    fn write_line(&self, stream: Stream, line: &str) -> std::io::Result<()> {
        flush(stream)?;
        match stream {
            Stream::Output => Blocking(io::stdout().lock()).write_all(line.as_bytes()),
            Stream::Error => Blocking(io::stderr().lock()).write_all(line.as_bytes()),
        }
    }
}
