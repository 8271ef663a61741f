//! Bytes on their way to a descriptor, written by a thread of their own.
//!
//! The thread writes as soon as there is anything, so a line arrives promptly. In a flood it lets lines gather for
//! a moment, since to be woken for each would cost more than they do. Those who write wait only for room, and that wait can be called off.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};
use rustix::io::Errno;
use tokio::runtime::{Handle, RuntimeFlavor};

/// How long lines gather in a flood.
const GATHERING: Duration = Duration::from_millis(1);

/// So many lines in one gathering are a flood. Fewer may be an answer, whose reader waits for it before asking again.
const FLOOD_LINES: usize = 8;

/// The most writes between two gatherings that find no flood, which bounds what those cost a dialogue.
const MAX_WRITES_AT_ONCE: u32 = 512;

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
    /// The calls of `write` that made it.
    pending_lines: usize,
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
        state.pending_lines += 1;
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
        // Each gathering that finds no flood doubles the writes that go without one.
        let (mut writes_at_once, mut penalty) = (0_u32, 0);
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
            (state.thread, state.pending_lines) = (Thread::Writing, 0);
            self.progress.notify_all();
            let written = MutexGuard::unlocked(&mut state, || self.write_all(&batch));
            state.failure = written.err().or(state.failure);
            state.thread = Thread::Gathering;
            self.progress.notify_all();
            writes_at_once = writes_at_once.saturating_sub(1);
            if (writes_at_once == 0 || !state.pending.is_empty()) && !self.is_full(&state) {
                self.work.wait_for(&mut state, GATHERING);
                let is_flood = state.pending_lines >= FLOOD_LINES;
                penalty = if is_flood { 0 } else { MAX_WRITES_AT_ONCE.min(2 * penalty + 1) };
                writes_at_once = penalty;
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
