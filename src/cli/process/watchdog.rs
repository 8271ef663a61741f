//! Keeping the limits while a thread is inside one long call of a native, where no fiber can be stopped.
//!
//! The engine nearly always ends the program first, with the place. Without a thread, that is all there is.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use super::last_resort::end_with_message;
use crate::cli::Status;
use crate::syntax::{Diagnostic, Sources};
use crate::value::Error;
use crate::value::memory::whole_process::count_whole_process;
use crate::value::memory::{out_of_memory, process_bytes};
use crate::vm::{Limits, out_of_time};

/// For the engine to find the place, run cleanups and report.
const TIME_TO_END: Duration = Duration::from_secs(2);

const MEMORY_POLL: Duration = Duration::from_millis(5);

/// A program at its limit may make one more value of that size, in a buffer that has just doubled.
const MEMORY_FACTOR: usize = 3;
const MEMORY_MARGIN: usize = 64 << 20;

fn end(error: Error) -> ! {
    let report =
        Diagnostic::of_thrown(&error.into()).note("it could not be stopped in time, so no cleanup has run");
    end_with_message(Status::Failure as u8, report.render(&Sources::default(), false))
}

/// Ends the process soon after the time limit, unless what this gives is dropped first.
pub(in crate::cli) fn watch_time(limits: &Limits) -> Option<Sender<()>> {
    let limit = limits.time?;
    let (guard, dropped) = mpsc::channel();
    let watch = move || {
        if dropped.recv_timeout(limit.saturating_add(TIME_TO_END)) == Err(RecvTimeoutError::Timeout) {
            end(out_of_time(limit));
        }
    };
    std::thread::Builder::new().spawn(watch).ok().map(|_| guard)
}

/// Begins to count memory, and ends the process if that goes far past `limit`.
pub(in crate::cli) fn watch_memory(limit: usize) {
    count_whole_process();
    let ceiling = limit.saturating_mul(MEMORY_FACTOR).saturating_add(MEMORY_MARGIN);
    let _ = std::thread::Builder::new().spawn(move || {
        while usize::try_from(process_bytes()).unwrap_or(0) <= ceiling {
            std::thread::sleep(MEMORY_POLL);
        }
        end(out_of_memory(limit))
    });
}
