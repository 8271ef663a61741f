//! A database under `--simulate`. The same jobs run on the same SQLite, but in a task of the host, and on copies in
//! memory of files on its disk (`images`).
//!
//! SQLite cannot be suspended, and nothing else runs while it does. So a job that must wait is *set back*: it fails
//! in a way that leaves no trace, virtual time passes, and it is tried again from its last finished statement.

mod functions;
mod images;
mod oversight;
mod wal;

use std::sync::Arc;
use std::time::Duration;

pub(super) use self::images::Images;
pub(super) use self::oversight::Oversight;
use self::oversight::Setback;
use super::queue::{Job, Queue, Work};
use super::worker::{LONGEST_NAP, Worker};
use crate::library::io::disk::simulated::Disk;
use crate::runtime::time::Instant;
use crate::runtime::{Host, yield_now};
use crate::value::{Error, Value};

/// The looks that a job gets at its first try. Each try that needs more gets four times as many.
const FIRST_LOOKS: u32 = 1000;

/// The virtual time between two looks, which is about what SQLite takes.
const TIME_PER_LOOK: Duration = Duration::from_micros(10);

/// Closes the queue however the task ends, as by a crash.
struct Retiring(Arc<Queue>);

impl Drop for Retiring {
    fn drop(&mut self) {
        self.0.retire();
    }
}

struct Server {
    worker: Worker,
    oversight: Arc<Oversight>,
    host: Host,
}

pub(super) fn spawn(worker: Worker, oversight: Arc<Oversight>, queue: Arc<Queue>, host: Host) {
    let (mut server, retiring) = (Server { worker, oversight, host: host.clone() }, Retiring(queue));
    host.spawn(async move { server.serve(&retiring.0).await });
}

impl Server {
    async fn serve(&mut self, queue: &Queue) {
        loop {
            queue.until_there_is_work().await;
            let Some((Job { mut work, asker }, depth)) = queue.take() else { continue };
            let is_last = matches!(work, Work::Close);
            self.worker.note_asker(asker.as_ref());
            let result = self.see_through(&mut work, depth).await;
            // A crash here leaves a commit that nobody has heard of. A group has given its replies already.
            if self.oversight.take_has_stored() && !matches!(work, Work::Grouped(_)) {
                self.wait_for_disk().await;
            }
            drop(work);
            self.worker.answer(asker, result);
            self.worker.deliver();
            if is_last {
                return;
            } else if queue.has_work() {
                yield_now().await;
            }
        }
    }

    async fn wait_for_disk(&mut self) {
        if let Some(disk) = Disk::current().filter(|_| self.worker.images().is_some_and(Images::has_file)) {
            disk.slow_step().await;
        }
    }

    async fn see_through(&mut self, work: &mut Work, depth: usize) -> Result<Value, Error> {
        if let Work::Grouped(_) = work {
            self.wait_for_disk().await;
        }
        if depth == 0 && matches!(work, Work::Grouped(_) | Work::Begin(_)) {
            self.wait_for_lock().await;
        }
        let mut looks = FIRST_LOOKS;
        loop {
            self.oversight.begin_try(looks, depth);
            let result = self.worker.perform(work, depth);
            let setback =
                self.oversight.take_setback().filter(|_| result.is_err() && matches!(work, Work::Run(_)));
            let goes_on = match setback {
                None => false,
                Some(Setback::Errand) => true,
                Some(Setback::Lock) => self.wait_for_lock().await,
                Some(Setback::Length) => {
                    let time = TIME_PER_LOOK * looks;
                    looks = looks.saturating_mul(4);
                    self.nap_while(time, |_| true).await;
                    true
                }
            };
            if !goes_on || self.worker.is_unwanted() {
                return result;
            }
        }
    }

    /// Whether no other connection holds a lock by the end.
    async fn wait_for_lock(&mut self) -> bool {
        let is_locked_out = |worker: &Worker| worker.images().is_some_and(Images::is_locked_out);
        self.nap_while(self.worker.patience(), is_locked_out).await;
        !is_locked_out(&self.worker)
    }

    /// For no longer than `time`, and only while the job is wanted.
    async fn nap_while(&mut self, time: Duration, condition: fn(&Worker) -> bool) {
        let (began, mut nap) = (Instant::now(), Duration::ZERO);
        while condition(&self.worker) && !self.worker.is_unwanted() && began.elapsed() < time {
            nap = LONGEST_NAP.min(nap + Duration::from_millis(1));
            self.host.sleep(nap.min(time - began.elapsed())).await;
        }
    }
}
