//! Making the process fit to work in, whatever state its parent left it in.

use std::sync::Arc;

use signal_hook::consts::{SIGCHLD, SIGXFSZ};

use crate::cli::console::flush;
use crate::library::set_console_flush;
use crate::runtime::ON_IDLE;
use crate::vm::{has_default_action, unblock_signals};

/// It must come before any thread starts.
pub(in crate::cli) fn settle_in() {
    unblock_signals();
    // While this is ignored, the system throws away the status of every child.
    // SAFETY: the default action runs no code of ours.
    unsafe { libc::signal(SIGCHLD, libc::SIG_DFL) };
    // A write past the limit on a file's size then fails like any other. Children would inherit its being
    // ignored, but not a handler.
    if has_default_action(SIGXFSZ) {
        let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
    }
    set_console_flush(flush);
    // The allocator gives free pages back to the system only while it is in use, so an idle program would keep them.
    // SAFETY: it may be called from any thread, and frees nothing that is allocated.
    ON_IDLE.get_or_init(|| || unsafe { libmimalloc_sys::mi_collect(true) });
    #[cfg(target_os = "linux")]
    adopt_orphans();
}

/// Orphans become the children of PID 1 or of a subreaper, and a shell that runs us by `exec` leaves us its own.
#[cfg(target_os = "linux")]
fn adopt_orphans() {
    use rustix::process::{WaitId, WaitIdOptions, child_subreaper, waitid};

    let has_children =
        || waitid(WaitId::All, WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT).is_ok();
    if std::process::id() != 1 && !matches!(child_subreaper(), Ok(Some(_))) && !has_children() {
        return;
    }
    // Without the listener or the thread, only the groups of cancelled children are reaped.
    let Ok(endings) = crate::vm::SignalListener::new(&[SIGCHLD]) else { return };
    let _ = std::thread::Builder::new().name("orphans".into()).spawn(move || {
        loop {
            crate::library::reap_orphans();
            futures::executor::block_on(endings.next());
        }
    });
}
