//! Runs a range of seeds on several threads.
//!
//! Seeds are handed out in order and none that has begun is abandoned, so every seed below the lowest
//! failing one has run. What is reported therefore does not depend on the threads' timing.

use std::io;
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};

/// As much as the main thread usually has, so that what runs under `--seed` runs here too.
const STACK_SIZE: usize = 8 << 20;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

pub(crate) struct Sweep {
    pub(crate) seeds: RangeInclusive<u64>,
    pub(crate) threads: usize,
}

/// All that a seeded run needs of tokio: real time limits and I/O, on the thread that polls it.
pub(crate) fn local_runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

impl Sweep {
    pub(crate) fn count(&self) -> u64 {
        (self.seeds.end() - self.seeds.start()).saturating_add(1)
    }

    /// The lowest seed for which `run` gives something, and what it gave. `progress` is told now and then
    /// how many seeds have begun.
    pub(crate) fn find<T: Send>(
        &self,
        run: impl Fn(u64, &Runtime) -> Option<T> + Sync,
        mut progress: impl FnMut(u64),
    ) -> io::Result<Option<(u64, T)>> {
        let (begun, is_over) = (AtomicU64::new(0), AtomicBool::new(false));
        let work = || {
            let runtime = local_runtime()?;
            while !is_over.load(Relaxed)
                && let offset = begun.fetch_add(1, Relaxed)
                && offset < self.count()
            {
                let seed = self.seeds.start() + offset;
                if let Some(found) = run(seed, &runtime) {
                    return Ok(Some((seed, found)));
                }
            }
            Ok(None)
        };
        let mut results: Vec<io::Result<_>> = Vec::new();
        std::thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            for _ in 0..self.count().min(self.threads as u64) {
                let (sender, work, is_over) = (sender.clone(), &work, &is_over);
                let thread =
                    std::thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, move || {
                        let result = work();
                        is_over.store(true, Relaxed);
                        sender.send(result).expect("the receiver outlives every sender");
                    });
                if let Err(cause) = thread {
                    is_over.store(true, Relaxed);
                    results.push(Err(cause));
                    break;
                }
            }
            drop(sender);
            loop {
                match receiver.recv_timeout(PROGRESS_INTERVAL) {
                    Ok(result) => results.push(result),
                    Err(RecvTimeoutError::Timeout) => progress(begun.load(Relaxed).min(self.count())),
                    Err(RecvTimeoutError::Disconnected) => break,
                }
            }
        });
        let found = results.into_iter().collect::<io::Result<Vec<_>>>()?;
        Ok(found.into_iter().flatten().min_by_key(|(seed, _)| *seed))
    }
}
