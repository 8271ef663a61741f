//! Finding out where busy fibers are. Only its own thread can look at a running fiber, so each answers at
//! its next heartbeat.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::runtime::{FiberId, WaiterId};
use crate::value::Place;
use crate::vm::Machine;

/// Hundreds of heartbeats.
const TIME_TO_ANSWER: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub(crate) struct StackSample {
    pub(crate) fiber: FiberId,
    pub(crate) began: Place,
    pub(crate) place: Place,
}

#[derive(Default)]
pub(crate) struct StackSampler {
    is_open: AtomicBool,
    caller: Mutex<()>,
    samples: Mutex<HashMap<WaiterId, StackSample>>,
}

impl StackSampler {
    /// Where the oldest of the fibers that compute during `running` is.
    pub(crate) async fn oldest_during(&self, running: impl Future) -> Option<Place> {
        self.samples.lock().clear();
        self.is_open.store(true, Relaxed);
        let _ = tokio::time::timeout(TIME_TO_ANSWER, running).await;
        self.is_open.store(false, Relaxed);
        let samples = std::mem::take(&mut *self.samples.lock()).into_values();
        samples.filter(|seen| seen.place.is_known()).min_by_key(|seen| seen.fiber).map(|seen| seen.place)
    }

    /// Blocks the thread for a moment.
    pub(crate) fn take(&self) -> HashMap<WaiterId, StackSample> {
        let _alone = self.caller.lock();
        self.samples.lock().clear();
        self.is_open.store(true, Relaxed);
        std::thread::sleep(TIME_TO_ANSWER);
        self.is_open.store(false, Relaxed);
        std::mem::take(&mut self.samples.lock())
    }
}

impl Machine {
    #[inline]
    pub(in crate::vm) fn give_stack_sample(&self) {
        let (core, stack_sampler) = (&self.core, &self.core.world.stack_sampler);
        if stack_sampler.is_open.load(Relaxed) {
            let place = core.trace(self.stack.calls()).next().unwrap_or(Place::NONE);
            let sample = StackSample { fiber: core.id, began: core.began, place };
            stack_sampler.samples.lock().insert(core.member.waiter.id(), sample);
        }
    }
}
