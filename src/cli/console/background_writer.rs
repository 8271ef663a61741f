//! Bytes on their way to a descriptor, written by a thread of their own.
//!
//! The thread writes as soon as there is anything, so a line arrives promptly, and lines that come faster than
//! system calls go out together. Those who write wait only for room, and that wait can be called off.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};
use rustix::io::Errno;
use tokio::runtime::{Handle, RuntimeFlavor};

/// How long lines gather while they come faster than they are written.
const GATHERING: Duration = Duration::from_millis(1);

/// How long the thread stays with nothing to write.
const LINGERING: Duration = Duration::from_secs(1);

/// A reader that takes nothing for this long has stalled.
const STALL: Duration = Duration::from_millis(50);

pub(in crate::cli) struct BackgroundWriter {
    target: Box<dyn AsFd + Send + Sync>,
    /// With this many bytes pending, a write waits.
    capacity: AtomicUsize,
    state: Mutex<State>,
    /// Wakes the thread.
    work: Condvar,
    /// Wakes those who wait for it.
    progress: Condvar,
}

#[derive(Default)]
struct State {
    pending: Vec<u8>,
    thread: Thread,
    /// Bytes that may still be written without the thread.
    direct: usize,
    /// Of an earlier write, and not yet reported.
    failure: Option<Errno>,
    /// The thread ends as soon as it has nothing to write.
    is_dismissed: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Thread {
    #[default]
    Absent,
    Idle,
    Gathering,
    Writing,
}

impl State {
    /// A closed pipe stays closed. A full disk may not stay full.
    fn check(&mut self) -> io::Result<()> {
        let failure = self.failure;
        self.failure = failure.filter(|cause| *cause == Errno::PIPE);
        failure.map_or(Ok(()), |cause| Err(cause.into()))
    }
}

impl BackgroundWriter {
    /// The first `direct` bytes are written by those who give them, for as long as the reader keeps up.
    pub(in crate::cli) fn new(
        target: impl AsFd + Send + Sync + 'static,
        direct: usize,
        capacity: usize,
    ) -> Arc<BackgroundWriter> {
        Arc::new(BackgroundWriter {
            target: Box::new(target),
            capacity: capacity.into(),
            state: Mutex::new(State { direct, ..State::default() }),
            work: Condvar::new(),
            progress: Condvar::new(),
        })
    }

    /// It never blocks, and reaches writes that are waiting already.
    pub(super) fn set_capacity(&self, bytes: usize) {
        self.capacity.store(bytes, Relaxed);
    }

    pub(in crate::cli) fn pending_bytes(&self) -> usize {
        self.state.lock().pending.len()
    }

    /// Takes `bytes` in one piece. An error may be that of an earlier write.
    pub(in crate::cli) fn write(self: &Arc<Self>, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.state.lock();
        if self.is_full(&state) {
            self.wait_for_room(&mut state);
        }
        state.check()?;
        // A pipe that has something in it may be full, and a write of our own could not be called off.
        if let Some(left) = state.direct.checked_sub(bytes.len())
            && !rustix::io::ioctl_fionread(self.target.as_fd()).is_ok_and(|unread| unread > 0)
        {
            state.direct = left;
            return Ok(self.write_all(bytes)?);
        }
        state.direct = 0;
        if state.thread == Thread::Absent {
            let writer = self.clone();
            if std::thread::Builder::new().name("output".into()).spawn(move || writer.forward()).is_err() {
                return Ok(self.write_all(bytes)?);
            }
            state.thread = Thread::Idle;
        }
        if state.thread == Thread::Idle && state.pending.is_empty() {
            self.work.notify_one();
        }
        state.pending.extend_from_slice(bytes);
        Ok(())
    }

    /// Waits until all that has been taken is written.
    pub(in crate::cli) fn flush(&self) -> io::Result<()> {
        let mut state = self.state.lock();
        while state.thread == Thread::Writing || !state.pending.is_empty() {
            self.work.notify_one();
            self.progress.wait(&mut state);
        }
        state.check()
    }

    /// Says that little more will come, so that a quick series of writers leaves no crowd of idle threads.
    pub(in crate::cli) fn dismiss(&self) {
        self.state.lock().is_dismissed = true;
        self.work.notify_one();
    }

    fn is_full(&self, state: &State) -> bool {
        state.pending.len() >= self.capacity.load(Relaxed)
    }

    fn wait_for_room(&self, state: &mut MutexGuard<State>) {
        self.work.notify_one();
        let mut has_stalled =
            || self.progress.wait_while_for(state, |state| self.is_full(state), STALL).timed_out();
        if !has_stalled() {
            return;
        }
        let mut wait = || while has_stalled() {};
        // Another thread takes over this worker's other tasks, so a server goes on answering.
        match Handle::try_current().map(|tokio| tokio.runtime_flavor()) {
            Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(wait),
            _ => wait(),
        }
    }

    fn forward(&self) {
        let mut state = self.state.lock();
        loop {
            self.work.wait_while_for(
                &mut state,
                |state| state.pending.is_empty() && !state.is_dismissed,
                LINGERING,
            );
            if state.pending.is_empty() {
                state.thread = Thread::Absent;
                return;
            }
            let batch = std::mem::take(&mut state.pending);
            state.thread = Thread::Writing;
            self.progress.notify_all();
            let written = MutexGuard::unlocked(&mut state, || self.write_all(&batch));
            state.failure = written.err().or(state.failure);
            state.thread = Thread::Gathering;
            self.progress.notify_all();
            if !state.pending.is_empty() && !self.is_full(&state) {
                self.work.wait_for(&mut state, GATHERING);
            }
            state.thread = Thread::Idle;
        }
    }

    fn write_all(&self, mut bytes: &[u8]) -> Result<(), Errno> {
        while !bytes.is_empty() {
            match rustix::io::write(self.target.as_fd(), bytes) {
                Ok(count) => bytes = &bytes[count..],
                Err(Errno::INTR) => {}
                // Another process that shares the descriptor has made it non-blocking.
                Err(Errno::AGAIN) => std::thread::sleep(GATHERING),
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }
}
