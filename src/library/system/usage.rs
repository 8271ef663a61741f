//! What the process uses of the machine, as far as the system says.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

use crate::library::{Grant, Grants};
use crate::vm::Call;

pub(crate) struct Usage {
    pub(crate) processor_time: Duration,
    pub(crate) resident_bytes: Option<u64>,
    pub(crate) threads: Option<u64>,
    pub(crate) descriptors: Option<usize>,
}

impl Usage {
    pub(crate) fn read() -> Usage {
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let number = |field: &str| {
            status
                .lines()
                .find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse::<u64>().ok())
        };
        Usage {
            processor_time: clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default(),
            resident_bytes: number("VmRSS:").map(|kibibytes| kibibytes * 1024),
            threads: number("Threads:"),
            // Listing them takes one.
            descriptors: std::fs::read_dir("/proc/self/fd").ok().map(|open| open.count().saturating_sub(1)),
        }
    }

    /// A seeded run must replay, and a confined one learns nothing of the process around it.
    pub(in crate::library) fn is_visible_to(call: &Call) -> bool {
        !call.turn.scheduler.is_seeded() && Grants::of(call.world()).has(Grant::Os)
    }
}
