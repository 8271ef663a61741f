//! The strategy that knows which operations conflict: partial-order sampling (Yuan, Yang and Gu, CAV 2018), by site.
//!
//! Steps that only compute conflict with nothing, so they run first, until every fiber stands before an effect. Effects
//! then run by random priority. Once one has run, those that conflict with it draw new priorities, and no others do, so
//! chance is spent only on orders that can matter.
//!
//! A priority belongs to a site and not to a fiber. So a hundred fibers that run the same code are all held back at one
//! operation as easily as one is, and the odd one out has the same chance whatever their number.

use fastrand::Rng;
use foldhash::fast::FixedState;
use indexmap::{IndexMap, IndexSet};

use crate::runtime::Intent;
use crate::runtime::wait_list::Serial;

/// The effects at one site that are compared with the effect that ran. It bounds the cost of a step.
const COMPARED: usize = 4;

pub(super) struct Sites {
    random: Rng,
    /// The chance that a conflict brings a new priority. The lower it is, the longer a site can be held back.
    restlessness: f32,
    computing: IndexSet<Serial, FixedState>,
    sites: IndexMap<u64, Site, FixedState>,
    /// The positions in `sites` of those that have an effect waiting.
    occupied: IndexSet<usize, FixedState>,
}

struct Site {
    /// Lower runs first.
    priority: u32,
    effects: IndexMap<Serial, Intent, FixedState>,
}

impl Sites {
    pub(super) fn new(random: Rng, restlessness: f32) -> Sites {
        let (computing, sites, occupied) = Default::default();
        Sites { random, restlessness, computing, sites, occupied }
    }

    pub(super) fn add(&mut self, serial: Serial, intent: Option<Intent>) {
        let Some(intent) = intent else {
            self.computing.insert(serial);
            return;
        };
        let entry = self.sites.entry(intent.site);
        self.occupied.insert(entry.index());
        let new = || Site { priority: self.random.u32(..), effects: IndexMap::default() };
        entry.or_insert_with(new).effects.insert(serial, intent);
    }

    pub(super) fn choose(&mut self) -> Option<Serial> {
        if !self.computing.is_empty() {
            return Some(self.computing[self.random.u32(..self.computing.len() as u32) as usize]);
        }
        let sites = self.occupied.iter().map(|&position| &self.sites[position]);
        let effects = &sites.min_by_key(|site| site.priority)?.effects;
        Some(*effects.get_index(self.random.u32(..effects.len() as u32) as usize)?.0)
    }

    /// Notes that an entry runs, whoever chose it.
    pub(super) fn remove(&mut self, serial: Serial, intent: Option<Intent>) {
        let Some((intent, own)) = intent.and_then(|it| Some((it, self.sites.get_index_of(&it.site)?))) else {
            self.computing.swap_remove(&serial);
            return;
        };
        for &position in self.occupied.iter().filter(|_| self.restlessness > 0.0) {
            let site = &mut self.sites[position];
            let conflicts = site.effects.values().take(COMPARED).any(|other| other.conflicts_with(&intent));
            if (position == own || conflicts) && self.random.f32() < self.restlessness {
                site.priority = self.random.u32(..);
            }
        }
        self.sites[own].effects.swap_remove(&serial);
        if self.sites[own].effects.is_empty() {
            self.occupied.swap_remove(&own);
        }
    }
}
