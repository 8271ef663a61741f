//! Computations in Rust that may take long, such as hashing or parsing a large text.
//!
//! A native cannot be preempted, so large work goes to one of tokio's blocking threads while the fiber waits. A
//! seeded run does it on the spot, since waiting for a real thread would let the schedule depend on the machine.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::io::file::blocking;
use crate::value::{Error, ErrorKind, Value};
use crate::vm::{Call, NativeResult};

/// So many bytes take a millisecond or two, which is far more than it costs to hand them to a thread.
const PIECE_BYTES: usize = 64 << 10;

/// Tells work whether its result is still wanted.
#[derive(Clone, Default)]
pub(super) struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    pub(super) fn check(&self) -> Result<(), Error> {
        match self.0.load(Relaxed) {
            true => Err(ErrorKind::Cancelled.because("the fiber that wanted this value was cancelled")),
            false => Ok(()),
        }
    }

    /// Passes `bytes` to `take` in pieces, for as long as the result is wanted.
    pub(super) fn in_pieces(
        &self,
        bytes: &[u8],
        mut take: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        bytes.chunks(PIECE_BYTES).try_for_each(|piece| self.check().and_then(|()| take(piece)))
    }
}

struct CancelOnDrop(Cancellation);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.0.store(true, Relaxed);
    }
}

/// Makes the native's result that of `work`, which goes through about so many `bytes`.
pub(super) fn compute(
    call: &mut Call,
    bytes: usize,
    work: impl FnOnce(&Cancellation) -> Result<Value, Error> + Send + 'static,
) -> NativeResult {
    let cancellation = Cancellation::default();
    if bytes <= PIECE_BYTES || call.turn.scheduler.is_seeded() {
        return Ok(work(&cancellation)?);
    }
    call.check_not_cancelled()?;
    let profiled = call.profiled_elsewhere();
    Err(call.wait_outside(async move {
        let _until_dropped = CancelOnDrop(cancellation.clone());
        blocking(move || profiled.time(|| work(&cancellation))).await
    }))
}
