//! `jaspr.file.follow!`: lines from the bytes that `rotation` finds.
//!
//! Invariant: once it has begun, nothing that happens to the file ends the stream or throws. It is logged instead.

use std::collections::BTreeMap;
use std::future::pending;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;

use super::file::blocking;
use super::lines::{ByteSource, Fault, LineReader};
use super::rotation::{Generation, News, Rotation};
use super::streams::{Endpoint, Messages, serve};
use super::watch::interval;
use super::{Subject, operation, warn};
use crate::library::support::options::Options;
use crate::runtime::Host;
use crate::runtime::time::sleep;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, IoTask, Native, NativeResult};

pub(in crate::library) static NATIVES: &[Native] = &[operation("jaspr.file.follow!", 1, 2, follow)];

/// A file that has just grown is looked at again this soon, and then less and less often.
const FIRST_LOOK: Duration = Duration::from_millis(5);

fn follow(call: &mut Call) -> NativeResult {
    let file = Subject::path(call, call.name(), 0)?;
    let options = Options::of(call, call.name(), 1, &["from", "interval-ms"])?;
    let from = options
        .get("from", "\"start\" or \"end\"", |it| it.as_str().filter(|it| ["start", "end"].contains(it)))?;
    let (from_start, interval) = (from == Some("start"), interval(&options)?);
    call.check_not_cancelled()?;
    let (endpoint, stream) = Endpoint::new(&file.name, call.place(), call.io_task());
    Err(call.wait_outside(async move {
        let path = PathBuf::from(&file.name);
        let rotation = blocking(move || Rotation::open(path, from_start)).await;
        let rotation = rotation.map_err(|cause| file.failed(ErrorKind::ReadFailed, "follow", &cause))?;
        serve(endpoint.io_task.scheduler.clone(), async move {
            let (rotation, io_task) = (Arc::new(Mutex::new(rotation)), &endpoint.io_task);
            let (readers, current, is_failing) = Default::default();
            let mut follower = Follower { file, rotation, interval, io_task, readers, current, is_failing };
            // A follower gives no faults.
            let _ = endpoint.read_lines(&mut follower).await;
        });
        Ok(stream)
    }))
}

/// The bytes of one generation that its reader has not taken yet.
#[derive(Default)]
struct Inbox {
    bytes: Vec<u8>,
    has_ended: bool,
}

impl ByteSource for Inbox {
    /// Whoever polls this fills the inbox too, and so needs no waking.
    async fn read_more(&mut self, bytes: &mut Vec<u8>) -> io::Result<usize> {
        if self.bytes.is_empty() && !self.has_ended {
            pending::<()>().await;
        }
        bytes.extend_from_slice(&self.bytes);
        Ok(std::mem::take(&mut self.bytes).len())
    }
}

struct Follower<'a> {
    file: Subject,
    rotation: Arc<Mutex<Rotation>>,
    interval: Duration,
    io_task: &'a IoTask,
    /// One for each generation, so that half a line of one is never joined to another's.
    readers: BTreeMap<Generation, LineReader<Inbox>>,
    /// The only one that may have whole lines.
    current: Generation,
    /// A trouble that lasts is logged once.
    is_failing: bool,
}

impl Follower<'_> {
    async fn news(&mut self) -> News {
        let mut pause = FIRST_LOOK.min(self.interval);
        loop {
            let rotation = self.rotation.clone();
            let (looked, read) = blocking(move || {
                let mut rotation = rotation.lock();
                (rotation.look_at_path(), rotation.read())
            })
            .await;
            let trouble = looked.as_ref().err().or(read.as_ref().err());
            if !std::mem::replace(&mut self.is_failing, trouble.is_some())
                && let Some(cause) = trouble
            {
                let error = self.file.failed(ErrorKind::ReadFailed, "follow", cause);
                warn(self.io_task, "a followed file cannot be read, and is tried again", error.why());
            }
            if let Ok(Some(news)) = read {
                return news;
            }
            // A simulation takes a long series of plain sleeps for idleness.
            match Host::current().filter(|_| self.rotation.lock().is_lingering()) {
                Some(host) => host.sleep(pause).await,
                None => sleep(pause).await,
            }
            pause = pause.saturating_mul(2).min(self.interval);
        }
    }
}

impl Messages for Follower<'_> {
    async fn next(&mut self) -> Result<Option<Value>, Fault> {
        loop {
            if let Some(line) = self.next_if_read() {
                return line.map(Some);
            }
            let (generation, bytes) = match self.news().await {
                News::Bytes(generation, bytes) => (generation, Some(bytes)),
                News::End(generation) => (generation, None),
            };
            let new_reader = || LineReader::of_log(Inbox::default(), self.file.clone());
            let reader = self.readers.entry(generation).or_insert_with(new_reader);
            reader.source = Inbox { has_ended: bytes.is_none(), bytes: bytes.unwrap_or_default() };
            self.current = generation;
        }
    }

    fn next_if_read(&mut self) -> Option<Result<Value, Fault>> {
        let reader = self.readers.get_mut(&self.current)?;
        loop {
            match reader.next().now_or_never()? {
                Ok(Some(line)) => return Some(Ok(line)),
                // A reader that has given up stays, to drop the rest of its generation.
                Ok(None) if !reader.source.has_ended => return None,
                Ok(None) => break,
                Err(Fault { error, ends_source: false }) => warn(self.io_task, "skipped a line", error.why()),
                Err(Fault { error, ends_source: true }) => {
                    warn(self.io_task, "a followed file is skipped until it is rotated", error.why())
                }
            }
        }
        self.readers.remove(&self.current);
        None
    }

    fn take_replaced(&mut self) -> Option<Error> {
        self.readers.get_mut(&self.current)?.take_replaced()
    }
}
