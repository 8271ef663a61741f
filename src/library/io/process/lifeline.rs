//! Having the kernel kill a child's group when this process dies, however it dies.
//!
//! We hold both ends of a pipe, and each is set to send SIGKILL to the group when the other is closed. Unlike a
//! parent-death signal, this reaches grandchildren, and does not depend on the thread that started the child.
//! The kernel holds the group itself and not its number, so it never hits a later one. Only Linux can do this.

use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::{AsRawFd, RawFd};

use rustix::process::Pid;

/// To drop it kills whoever it is tied to.
pub(super) struct Lifeline(PipeReader, PipeWriter);

impl Lifeline {
    pub(super) fn new() -> io::Result<Lifeline> {
        io::pipe().map(|(reader, writer)| Lifeline(reader, writer))
    }

    /// Descriptors are given out lowest first, so at least this many are open.
    pub(super) fn descriptor(&self) -> RawFd {
        self.1.as_raw_fd()
    }

    pub(super) fn tie(&self, child: Pid, leads_group: bool) {
        self.set_owner(if leads_group { -child.as_raw_pid() } else { child.as_raw_pid() });
    }

    pub(super) fn untie(self) {
        self.set_owner(0);
    }

    fn set_owner(&self, owner: libc::pid_t) {
        /// Linux's number for the command, which the `libc` crate lacks.
        const F_SETSIG: libc::c_int = 10;
        if !cfg!(target_os = "linux") {
            return;
        }
        for end in [self.0.as_raw_fd(), self.1.as_raw_fd()] {
            // SAFETY: `end` is ours and open, and these commands take plain integers. They fail only for a
            // child that has gone.
            unsafe {
                libc::fcntl(end, F_SETSIG, libc::SIGKILL);
                libc::fcntl(end, libc::F_SETOWN, owner);
                libc::fcntl(end, libc::F_SETFL, libc::O_ASYNC);
            }
        }
    }
}
