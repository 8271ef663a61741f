//! Collecting by the clock, since a program that waits has no heartbeats and may still have garbage or a stuck fiber.
//!
//! A patrol is a task that begins when fibers have run, and ends when none has since its last round. So an idle
//! program takes no processor time.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep};

use super::Pool;
use crate::runtime::collector::PATROL_INTERVAL;
use crate::runtime::{Outstanding, Scheduler, Tick, Turn};

/// How many times longer than it has worked a patrol rests: between full collections, and between the slices of one
/// while fibers are running.
const REST_PER_WORK: u32 = 64;

/// Called each time that a patrol ends, which is when a program has gone idle.
pub(crate) static ON_IDLE: OnceLock<fn()> = OnceLock::new();

#[derive(Default)]
pub(super) struct Patrol {
    has_activity: AtomicBool,
    is_out: AtomicBool,
    task: Mutex<Option<AbortHandle>>,
}

impl Drop for Patrol {
    fn drop(&mut self) {
        self.task.get_mut().iter().for_each(AbortHandle::abort);
    }
}

impl Patrol {
    pub(super) fn note_activity(pool: &Arc<Pool>) {
        let Patrol { has_activity, is_out, task } = &pool.patrol;
        if pool.collector.is_in_use() && !has_activity.load(Relaxed) {
            has_activity.store(true, SeqCst);
            if !is_out.swap(true, SeqCst) {
                *task.lock() = Some(pool.tokio.spawn(go_round(Arc::downgrade(pool))).abort_handle());
            }
        }
    }

    /// True if the task may end.
    fn goes_home(&self) -> bool {
        self.is_out.store(false, SeqCst);
        !self.has_activity.load(SeqCst) || self.is_out.swap(true, SeqCst)
    }
}

async fn go_round(pool: Weak<Pool>) -> Option<()> {
    let (mut next_round, mut next_full) = (Instant::now() + PATROL_INTERVAL, Instant::now());
    // What the full collection that is under way has taken so far.
    let mut spent: Option<Duration> = None;
    loop {
        if spent.is_none() {
            tokio::time::sleep_until(next_round).await;
        }
        let (began, pool) = (Instant::now(), pool.upgrade()?);
        let (scheduler, collector) = (pool.clone() as Arc<dyn Scheduler>, &pool.collector);
        // Remains are out of their place for a moment, and no deadlock may be reported then.
        let outstanding = Outstanding::new(&scheduler);
        if began >= next_round {
            next_round = began + PATROL_INTERVAL;
            let begins_full = spent.is_none() && began >= next_full;
            if begins_full {
                pool.patrol.has_activity.store(false, SeqCst);
                spent = Some(Duration::ZERO);
            }
            Turn::outside(&scheduler, |turn| collector.patrol(begins_full, true, &mut turn.ready));
        }
        let is_over = spent.is_some()
            && !Turn::outside(&scheduler, |turn| collector.finish_patrol(true, &mut turn.ready));
        let has_news = collector.announce(Tick::at(pool.now()));
        let (work, is_busy) = (began.elapsed(), pool.state.lock().carriers > 0);
        spent = spent.map(|spent| spent + work);
        if let Some(spent) = spent.take_if(|_| is_over) {
            next_full = began + spent * REST_PER_WORK / 2;
            if !has_news && !collector.needs_recount() && pool.patrol.goes_home() {
                drop((outstanding, scheduler, pool));
                ON_IDLE.get().inspect(|action| action());
                return None;
            }
        }
        drop((outstanding, scheduler, pool));
        match is_busy {
            true => sleep((work * REST_PER_WORK).min(PATROL_INTERVAL)).await,
            false => tokio::task::yield_now().await,
        }
    }
}
