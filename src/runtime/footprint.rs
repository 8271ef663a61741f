//! What a fiber tells a seeded scheduler of its effects, so that the scheduler knows which steps conflict.
//!
//! Two steps *conflict* if their order could matter. A [`Footprint`] may name too much, which only costs schedules. If
//! it names too little, an exhaustive search claims a proof that it does not have.

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use super::Channel;

/// The effect that a fiber has yielded before.
#[derive(Clone, Copy, Default)]
pub(crate) struct Intent {
    /// A hash of its place and its callers. Fibers that run the same code have the same site.
    pub(crate) site: u64,
    /// The identity of its ref or channel, or 0. It is only compared, since addresses differ from run to run.
    pub(crate) object: usize,
    pub(crate) only_reads: bool,
}

impl Intent {
    pub(super) fn conflicts_with(&self, other: &Intent) -> bool {
        self.object == other.object && !(self.only_reads && other.only_reads)
    }
}

/// What passes between an interleaving scheduler and the fiber of one step.
#[derive(Default)]
pub(crate) struct StepNotes {
    pub(crate) intent: Intent,
    /// Only in an exhaustive search.
    pub(crate) touches: Option<Touches>,
}

/// A ref or a channel, numbered in the order in which a run met them.
type Object = u32;

const CONSOLE: Object = 0;

/// Stands for every timer whose fiber also waits for something else.
const TIMERS: Object = 1;

const FIRST_OBJECT: Object = 2;

/// All that one step used and that another step could use too. Waiting for a promise is no use of it, since the
/// result is the same whenever it is fulfilled.
#[derive(Clone, Default)]
pub(crate) struct Footprint {
    /// It conflicts with every step, even with one that only computes.
    is_everything: bool,
    /// Each with whether it was changed.
    objects: SmallVec<[(Object, bool); 2]>,
}

impl Footprint {
    pub(crate) fn is_everything(&self) -> bool {
        self.is_everything
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.is_everything && self.objects.is_empty()
    }

    /// For two steps of one run.
    pub(crate) fn conflicts_with(&self, other: &Footprint) -> bool {
        self.conflicts_across_runs(other, Object::MAX)
    }

    /// For steps of two runs that had met the same `known` objects when they parted. Any two later ones may be the same.
    pub(crate) fn conflicts_across_runs(&self, other: &Footprint, known: u32) -> bool {
        let clashes = |&(object, writes): &(Object, bool)| {
            other
                .objects
                .iter()
                .any(|&(it, changes)| it.min(known) == object.min(known) && (writes || changes))
        };
        self.is_everything || other.is_everything || self.objects.iter().any(clashes)
    }

    pub(crate) fn absorb(&mut self, other: &Footprint) {
        self.is_everything |= other.is_everything;
        other.objects.iter().for_each(|&(object, writes)| self.add(object, writes));
    }

    fn add(&mut self, object: Object, writes: bool) {
        if !self.objects.contains(&(object, writes)) {
            self.objects.push((object, writes));
        }
    }
}

/// Gathers the footprint of each step of a run.
#[derive(Default)]
pub(crate) struct Touches {
    pub(super) step: Footprint,
    /// By identity. Each is kept alive, so that no other gets its address.
    numbers: HashMap<usize, (Object, Box<dyn Send>)>,
    /// The channels on which an exchange may decide a race, and so cancel fibers or void offers elsewhere.
    racing: HashSet<Object>,
    /// The program has read the time of day, which is in whole milliseconds.
    pub(super) has_read_date: bool,
    /// The run did something that footprints cannot describe.
    pub(super) is_indescribable: bool,
}

impl Touches {
    /// The objects that have numbers.
    pub(super) fn known(&self) -> u32 {
        FIRST_OBJECT + self.numbers.len() as u32
    }

    /// Numbers the ref or the channel that `holder` holds. The earlier that is done, the more runs agree on the number.
    pub(crate) fn meet(&mut self, identity: usize, holder: &(impl Clone + Send + 'static)) -> u32 {
        let next = self.known();
        self.numbers.entry(identity).or_insert_with(|| (next, Box::new(holder.clone()))).0
    }

    pub(crate) fn object(&mut self, identity: usize, holder: &(impl Clone + Send + 'static), writes: bool) {
        let object = self.meet(identity, holder);
        self.step.add(object, writes);
        self.step.is_everything |= self.racing.contains(&object);
    }

    pub(crate) fn channel(&mut self, channel: &Channel) {
        self.object(channel.identity(), channel, true);
    }

    /// For the channel of an operation that must win a race to take effect, now or after a wait.
    pub(crate) fn racing(&mut self, identity: usize, holder: &(impl Clone + Send + 'static)) {
        let object = self.meet(identity, holder);
        self.racing.insert(object);
    }

    pub(crate) fn console(&mut self) {
        self.step.add(CONSOLE, true);
    }

    pub(super) fn timers(&mut self, writes: bool) {
        self.step.add(TIMERS, writes);
    }

    pub(crate) fn everything(&mut self) {
        self.step.is_everything = true;
    }

    pub(crate) fn date(&mut self) {
        self.has_read_date = true;
    }

    /// Says that no two orders of this run's steps are sure to be alike.
    pub(crate) fn indescribable(&mut self) {
        self.is_indescribable = true;
    }
}
