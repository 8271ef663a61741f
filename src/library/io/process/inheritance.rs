//! Keeping this process's own settings from a child.
//!
//! Our descriptors close on `exec`, and signal handlers do not survive it. The standard library restores SIGPIPE.
//! That leaves the limit on descriptors, and signals that a host program has blocked.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::process::Command;

use crate::vm::{has_blocked_signals, unblock_signals};

/// `first_limit` is the soft limit on descriptors, if we have raised it. Programs that use `select` break
/// above 1,024, and those that close every possible descriptor take minutes.
pub(super) fn withhold_own_state(command: &mut Command, first_limit: Option<u64>) {
    // With code to run in it, a child is started by `fork`, which takes time in proportion to our memory.
    if first_limit.is_none() && !has_blocked_signals() {
        return;
    }
    let limit = first_limit.map(|soft| Rlimit { current: Some(soft), ..getrlimit(Resource::Nofile) });
    let restore = move || {
        unblock_signals();
        Ok(limit.map_or(Ok(()), |limit| setrlimit(Resource::Nofile, limit))?)
    };
    // SAFETY: `restore` makes only system calls. It neither allocates nor takes a lock.
    unsafe { command.pre_exec(restore) };
}
