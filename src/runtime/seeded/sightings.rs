//! What the calls of `jaspr.sim.sometimes!` have seen, in one run or in many.

use std::collections::BTreeMap;

use crate::value::Place;

/// By label: the first place in the source that has it, and whether its value has been truthy.
#[derive(Default)]
pub(crate) struct Sightings(BTreeMap<String, (Place, bool)>);

impl Sightings {
    pub(crate) fn note(&mut self, label: &str, place: Place, holds: bool) {
        match self.0.get_mut(label) {
            Some(seen) => *seen = (seen.0.min(place), seen.1 || holds),
            None => drop(self.0.insert(label.to_owned(), (place, holds))),
        }
    }

    /// The order in which runs are added makes no difference.
    pub(crate) fn add(&mut self, other: &Sightings) {
        other.0.iter().for_each(|(label, (place, holds))| self.note(label, *place, *holds));
    }

    /// The labels whose value has never been truthy.
    pub(crate) fn missed(&self) -> impl Iterator<Item = (&str, Place)> {
        self.0.iter().filter(|(_, (_, holds))| !holds).map(|(label, (place, _))| (label.as_str(), *place))
    }
}
