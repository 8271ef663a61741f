//! All the children of this process, whichever engine started them, for what only the whole process can do:
//! reaping orphans, and ending the children before it dies of a signal.

use std::io;
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use rustix::process::{Pid, Signal, kill_process};
use slab::Slab;

use super::family::{Family, Grouping};

#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) id: Pid,
    pub(super) grouping: Grouping,
    /// The time between SIGTERM and SIGKILL.
    pub(super) grace: Duration,
    pub(super) is_reaped: bool,
    /// What a program must show, beside the id, to signal the child.
    pub(super) token: Option<usize>,
}

impl Record {
    pub(super) fn family(&self) -> Option<Family> {
        Family::of(self.id, self.grouping, self.is_reaped)
    }
}

static CHILDREN: Mutex<Slab<Record>> = Mutex::new(Slab::new());
static STARTING: RwLock<()> = RwLock::new(());
static REAPING: RwLock<()> = RwLock::new(());

/// To be held from before a child is started until it is registered, so that it is not taken for an orphan,
/// nor missed when all are ended.
pub(super) fn starting() -> RwLockReadGuard<'static, ()> {
    STARTING.read()
}

/// To be held from before a child is reaped until its record says so, so that its id is not signalled meanwhile.
pub(super) fn reaping() -> RwLockReadGuard<'static, ()> {
    REAPING.read()
}

pub(super) struct Registration(usize);

impl Registration {
    pub(super) fn new(record: Record) -> Registration {
        Registration(CHILDREN.lock().insert(record))
    }

    pub(super) fn update(&self, record: Record) {
        CHILDREN.lock()[self.0] = record;
    }
}

/// False if there is no such child any more. An id cannot pass to another process until the child is reaped.
pub(super) fn signal_child(id: Pid, token: usize, signal: Signal) -> io::Result<bool> {
    let (_no_reaping, children) = (REAPING.write(), CHILDREN.lock());
    let is_there = children.iter().any(|(_, it)| (it.id, it.token, it.is_reaped) == (id, Some(token), false));
    if is_there {
        kill_process(id, signal)?;
    }
    Ok(is_there)
}

impl Drop for Registration {
    fn drop(&mut self) {
        CHILDREN.lock().remove(self.0);
    }
}

/// How long a thread that waits for children pauses between two looks.
#[cfg(feature = "cli")]
const PAUSE: Duration = Duration::from_millis(5);

/// Reaps every child that has ended and that no program started. It blocks.
#[cfg(all(feature = "cli", target_os = "linux"))]
pub(crate) fn reap_orphans() {
    use rustix::process::{WaitOptions, waitpid};

    while let Some(ended) = first_zombie() {
        let no_starts = STARTING.write();
        if CHILDREN.lock().iter().any(|(_, child)| child.id == ended && !child.is_reaped) {
            // It hides the rest until its own task has taken its status.
            drop(no_starts);
            std::thread::sleep(PAUSE);
        } else {
            // This fails if it has been reaped meanwhile.
            let _ = waitpid(Some(ended), WaitOptions::NOHANG);
        }
    }
}

/// A child that has ended, which is left as it is. rustix's `waitid` does not tell which one it found.
#[cfg(all(feature = "cli", target_os = "linux"))]
fn first_zombie() -> Option<Pid> {
    // SAFETY: all zeros are a valid `siginfo_t`. `waitid` writes only to it, and leaves the id 0 if it finds none.
    Pid::from_raw(unsafe {
        let mut found: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_ALL, 0, &mut found, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT);
        found.si_pid()
    })
}

/// Ends every child as a cancellation would, and blocks meanwhile. The process must end next: the registry stays
/// locked, so that no program learns of these deaths and acts on them.
#[cfg(feature = "cli")]
pub(crate) fn end_all_children() {
    // A child may be well under way before it is registered, so starts in progress are waited for. No more follow.
    std::mem::forget(STARTING.write());
    let (children, began) = (CHILDREN.lock(), std::time::Instant::now());
    let mut left: Vec<_> =
        children.iter().filter_map(|(_, child)| Some((child.family()?, child.grace))).collect();
    std::mem::forget(children);
    left.iter().for_each(|(family, _)| family.ask_to_end());
    while !left.is_empty() {
        std::thread::sleep(PAUSE);
        left.retain(|(family, _)| family.is_running());
        left.extract_if(.., |(_, grace)| began.elapsed() >= *grace).for_each(|(family, _)| family.kill());
    }
}
