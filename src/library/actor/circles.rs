//! Which actors are waiting for which, so that a call which would close a circle is refused.
//!
//! Only a call that is made for a message in hand is noted, so calls from other fibers take no lock here.
//!
//! Invariant: the calls that still hold their actors up form no circle.

use std::sync::Arc;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use parking_lot::Mutex;
use slab::Slab;

use super::handle::Identity;
use super::letter::Letter;
use crate::runtime::Promise;

struct Edge {
    /// The message whose handler made the call.
    in_hand: Letter,
    call: Letter,
    life_of_callee: Promise,
}

impl Edge {
    /// An edge is removed only when its caller next runs, which may be after it has stopped mattering.
    fn holds_up(&self) -> bool {
        !self.in_hand.is_handled() && !self.call.is_handled() && self.life_of_callee.is_pending()
    }
}

/// By the serial number of the actor that calls.
type Edges = HashMap<u64, Slab<Edge>>;

/// The actors of a circle in the order of their calls, with the first again at the end.
pub(super) type Circle = Vec<Arc<Identity>>;

#[derive(Clone, Default)]
pub(super) struct Calls(Arc<Mutex<Edges>>);

/// Keeps a call noted until it is dropped, as it is with the stack of a caller that is cancelled.
pub(super) struct Noted {
    calls: Calls,
    caller: u64,
    key: usize,
}

impl Drop for Noted {
    fn drop(&mut self) {
        let mut edges = self.calls.0.lock();
        let Entry::Occupied(mut own) = edges.entry(self.caller) else { return };
        let removed = own.get_mut().try_remove(self.key);
        if own.get().is_empty() {
            own.remove();
        }
        // A letter holds a reply, which may hold anything.
        drop(edges);
        drop(removed);
    }
}

impl Calls {
    /// The circle that there would be if the handler of `in_hand` waited for `callee`.
    pub(super) fn circle(&self, in_hand: &Letter, callee: &Arc<Identity>) -> Option<Circle> {
        search(&self.0.lock(), &in_hand.recipient, callee)
    }

    /// Looks and notes in one step, so that of two actors which call each other at once, exactly one is refused.
    pub(super) fn note(
        &self,
        in_hand: Letter,
        call: Letter,
        life_of_callee: Promise,
    ) -> Result<Noted, Circle> {
        let mut edges = self.0.lock();
        if let Some(circle) = search(&edges, &in_hand.recipient, &call.recipient) {
            return Err(circle);
        }
        let caller = in_hand.recipient.serial;
        let key = edges.entry(caller).or_default().insert(Edge { in_hand, call, life_of_callee });
        Ok(Noted { calls: self.clone(), caller, key })
    }
}

fn search(edges: &Edges, caller: &Arc<Identity>, callee: &Arc<Identity>) -> Option<Circle> {
    // Each actor that has been reached, with the one that calls it.
    let (mut reached_from, mut unvisited) = (HashMap::new(), Vec::new());
    let mut actor = callee;
    while actor.serial != caller.serial {
        for (_, edge) in edges.get(&actor.serial).into_iter().flatten().filter(|(_, edge)| edge.holds_up()) {
            if let Entry::Vacant(unreached) = reached_from.entry(edge.call.recipient.serial) {
                unreached.insert(actor);
                unvisited.push(&edge.call.recipient);
            }
        }
        actor = unvisited.pop()?;
    }
    let step_back = |actor: &&Arc<Identity>| {
        reached_from.get(&actor.serial).copied().filter(|_| actor.serial != callee.serial)
    };
    let mut circle: Circle =
        std::iter::successors(Some(caller), step_back).chain([caller]).cloned().collect();
    circle.reverse();
    Some(circle)
}
