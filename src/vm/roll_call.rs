//! Finding out where busy fibers are. Only its own thread can look at a running fiber, so each answers at
//! its next heartbeat.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::Machine;
use crate::runtime::{FiberId, WaiterId};
use crate::value::Place;

/// Hundreds of heartbeats.
const TIME_TO_ANSWER: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the command line lists fibers"))]
pub(crate) struct Sighting {
    pub(crate) fiber: FiberId,
    pub(crate) began: Place,
    pub(crate) place: Place,
}

#[derive(Default)]
pub(crate) struct RollCall {
    is_open: AtomicBool,
    #[cfg(feature = "cli")]
    caller: Mutex<()>,
    answers: Mutex<HashMap<WaiterId, Sighting>>,
}

impl RollCall {
    /// Where the oldest of the fibers that compute during `running` is.
    pub(crate) async fn oldest_during(&self, running: impl Future) -> Option<Place> {
        self.answers.lock().clear();
        self.is_open.store(true, Relaxed);
        let _ = tokio::time::timeout(TIME_TO_ANSWER, running).await;
        self.is_open.store(false, Relaxed);
        let answers = std::mem::take(&mut *self.answers.lock()).into_values();
        answers.filter(|seen| seen.place.is_known()).min_by_key(|seen| seen.fiber).map(|seen| seen.place)
    }

    /// Blocks the thread for a moment.
    #[cfg(feature = "cli")]
    pub(crate) fn take(&self) -> HashMap<WaiterId, Sighting> {
        let _alone = self.caller.lock();
        self.answers.lock().clear();
        self.is_open.store(true, Relaxed);
        std::thread::sleep(TIME_TO_ANSWER);
        self.is_open.store(false, Relaxed);
        std::mem::take(&mut self.answers.lock())
    }
}

impl Machine {
    #[inline]
    pub(super) fn answer_roll_call(&self) {
        let (core, roll_call) = (&self.core, &self.core.world.roll_call);
        if roll_call.is_open.load(Relaxed) {
            let place = core.trace(self.stack.calls()).next().unwrap_or(Place::NONE);
            let sighting = Sighting { fiber: core.id, began: core.began, place };
            roll_call.answers.lock().insert(core.member.waiter.id(), sighting);
        }
    }
}
