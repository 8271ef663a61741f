//! Messages that `send!` accepted and that may have gone nowhere. No call is left to throw for them, so the
//! process's exit status tells.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

static UNCONFIRMED: AtomicUsize = AtomicUsize::new(0);

/// Counts as a loss unless it is confirmed, so a wait that is cut short counts too.
#[cfg(feature = "nats")]
pub(in crate::library) struct Unconfirmed(());

#[cfg(feature = "nats")]
impl Unconfirmed {
    pub(in crate::library) fn begin() -> Unconfirmed {
        UNCONFIRMED.fetch_add(1, SeqCst);
        Unconfirmed(())
    }

    pub(in crate::library) fn confirm(self) {
        UNCONFIRMED.fetch_sub(1, SeqCst);
    }
}

#[cfg(feature = "cli")]
pub(crate) fn may_have_lost_messages() -> bool {
    UNCONFIRMED.load(SeqCst) > 0
}
