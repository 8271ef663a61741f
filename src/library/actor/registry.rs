//! The actors of one engine: their names, and the list that an operator is shown.

use std::sync::{Arc, Weak};

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::circles::Calls;
use super::handle::{Actor, Identity};
use crate::runtime::{Channel, DynamicId, Promise, Ready, Tick};
use crate::value::{Text, Value};
use crate::vm::World;

/// Below so many names, those of actors that have ended are kept, so that `ended` can still tell how.
const NAMES_ALWAYS_KEPT: usize = 1024;

pub(super) struct Registry {
    /// Bound to a message's letter while its handler runs.
    pub(super) variable: DynamicId,
    pub(super) calls: Calls,
    names: Mutex<Names>,
    listings: Mutex<Vec<Weak<Listing>>>,
}

#[derive(Default)]
struct Names {
    entries: HashMap<Text, Name>,
    /// The entries that the last sweep left.
    survivors: usize,
}

#[derive(Default)]
struct Name {
    /// The actor that had it last, or null.
    holder: Value,
    /// Fulfilled when the next takes it. Those who wait hold it.
    successor: Weak<Promise>,
}

impl Name {
    fn is_held(&self) -> bool {
        Actor::of(&self.holder).is_some_and(|actor| actor.life().is_pending())
    }
}

impl Names {
    /// Once the table has doubled, this first takes out the names that are of no more use, into `swept`.
    fn entry(&mut self, name: &Text, swept: &mut Vec<(Text, Name)>) -> &mut Name {
        if self.entries.len() >= NAMES_ALWAYS_KEPT.max(2 * self.survivors) {
            swept.extend(
                self.entries.extract_if(|_, name| !name.is_held() && name.successor.strong_count() == 0),
            );
            self.survivors = self.entries.len();
        }
        self.entries.entry(name.clone()).or_default()
    }
}

/// Only the fiber that serves an actor holds its listing, so the list keeps no actor from being freed.
#[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the command shows the list"))]
pub(super) struct Listing {
    pub(super) identity: Arc<Identity>,
    pub(super) mailbox: Channel,
    pub(super) is_durable: bool,
    pub(super) workload: Mutex<Workload>,
}

#[derive(Default)]
pub(super) struct Workload {
    pub(super) handled: u64,
    /// When it took the message that it has in hand.
    pub(super) busy_since: Option<Tick>,
}

impl Registry {
    pub(super) fn of(world: &World) -> &Registry {
        world.parts.of_process_or(|| {
            let (calls, names, listings) = Default::default();
            Registry { variable: DynamicId(world.next_serial()), calls, names, listings }
        })
    }

    /// The actor that had `name` last, which may have ended.
    pub(super) fn latest(&self, name: &Text) -> Option<Value> {
        self.names
            .lock()
            .entries
            .get(name)
            .map(|name| name.holder.clone())
            .filter(|it| Actor::of(it).is_some())
    }

    /// The actor that takes messages under `name`, or else a promise that is fulfilled when another has the name.
    pub(super) fn recipient(&self, name: &Text) -> Result<Value, Arc<Promise>> {
        let mut swept = Vec::new();
        let mut names = self.names.lock();
        let holder = names.entries.get(name).map(|name| &name.holder);
        if let Some(holder) = holder.filter(|holder| Actor::of(holder).is_some_and(Actor::takes_messages)) {
            return Ok(holder.clone());
        }
        let entry = names.entry(name, &mut swept);
        let successor = entry.successor.upgrade().unwrap_or_default();
        entry.successor = Arc::downgrade(&successor);
        Err(successor)
    }

    /// False if a live actor has the name.
    pub(super) fn claim(&self, name: &Text, actor: &Value, ready: &mut Ready) -> bool {
        let mut swept = Vec::new();
        let mut names = self.names.lock();
        let entry = names.entry(name, &mut swept);
        if entry.is_held() {
            return false;
        }
        let former = std::mem::replace(entry, Name { holder: actor.clone(), successor: Weak::new() });
        drop(names);
        if let Some(successor) = former.successor.upgrade() {
            Promise::clone(&successor).fulfil(Value::Null, ready);
        }
        true
    }

    pub(super) fn list(&self, listing: &Arc<Listing>) {
        let listings = &mut *self.listings.lock();
        // Those that are gone are dropped before the list grows, at constant amortised cost.
        if listings.len() == listings.capacity() {
            listings.retain(|listing| listing.strong_count() > 0);
            listings.reserve(listings.len());
        }
        listings.push(Arc::downgrade(listing));
    }
}

/// What an onlooker can see of an actor.
#[cfg(feature = "cli")]
pub(crate) struct ActorReport {
    pub(crate) name: Option<Text>,
    pub(crate) place: crate::value::Place,
    /// For a durable actor of a program that can be reloaded, the calls that started it.
    pub(crate) trace: Vec<crate::value::Place>,
    pub(crate) waiting: usize,
    pub(crate) room: usize,
    pub(crate) handled: u64,
    pub(crate) busy_since: Option<Tick>,
    pub(crate) is_durable: bool,
    pub(crate) is_stopping: bool,
}

/// The live actors, in the order in which they were started.
#[cfg(feature = "cli")]
pub(crate) fn list_actors(world: &World) -> Vec<ActorReport> {
    let listings = Registry::of(world).listings.lock().clone();
    let report = |listing: Arc<Listing>| {
        let Listing { identity, mailbox, is_durable, workload } = &*listing;
        let Workload { handled, busy_since } = *workload.lock();
        ActorReport {
            name: identity.name.clone(),
            place: identity.place,
            trace: identity.trace.iter().map(|(place, _)| *place).collect(),
            waiting: mailbox.buffered(),
            room: mailbox.capacity(),
            handled,
            busy_since,
            is_durable: *is_durable,
            is_stopping: mailbox.is_closed(),
        }
    };
    listings.iter().filter_map(Weak::upgrade).map(report).collect()
}
