//! Which top-level definitions each job has asked for, so that a test can tell those that it depends on.
//!
//! Code asks for a definition only until that has a value. So every use of one that never gets a value is seen, and
//! of the others at least the first.

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;

use crate::runtime::{Context, Promise, Trap};

/// From the identity of a job's trap to those of the definitions' promises.
#[derive(Default)]
pub(crate) struct Uses(Mutex<HashMap<usize, HashSet<usize>>>);

impl Uses {
    pub(super) fn note(&self, definition: &Promise) {
        let job = Context::current().outermost_trap().identity();
        self.0.lock().entry(job).or_default().insert(definition.identity());
    }

    /// The identities of the promises that the job with this trap has asked for.
    pub(crate) fn of(&self, job: &Trap) -> Vec<usize> {
        self.0.lock().get(&job.identity()).into_iter().flatten().copied().collect()
    }
}
