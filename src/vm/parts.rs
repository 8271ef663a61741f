//! What the layers above the VM keep for each engine, by its type. A part costs nothing until it is first used.

use std::any::{Any, TypeId};
use std::sync::OnceLock;

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::runtime::Host;

type Part = Box<dyn Any + Send + Sync>;

#[derive(Default)]
pub(crate) struct Parts {
    /// There are few, so a search beats a table.
    all: boxcar::Vec<Part>,
    adding: Mutex<()>,
    /// Those of simulated hosts, of which there are more with each restart.
    hosted: OnceLock<Box<boxcar::Vec<Part>>>,
    /// Where each is in `hosted`, by its host's [life](Host::life_number).
    positions: Mutex<HashMap<(u64, TypeId), usize>>,
}

impl Parts {
    pub(crate) fn get_or<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> &T {
        let find = || self.all.iter().find_map(|(_, part)| part.downcast_ref());
        find().unwrap_or_else(|| {
            let _adding = self.adding.lock();
            find().unwrap_or_else(|| {
                self.all.push(Box::new(make()));
                find().expect("it was just added")
            })
        })
    }

    /// A part that a process would have to itself. Under `--simulate` each host has its own, and loses it in a crash.
    pub(crate) fn of_process_or<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> &T {
        let Some(life @ 1..) = Host::current().map(|host| host.life_number()) else {
            return self.get_or(make);
        };
        let (hosted, key) = (self.hosted.get_or_init(Box::default), (life, TypeId::of::<T>()));
        let position = *self.positions.lock().entry(key).or_insert_with(|| hosted.push(Box::new(make())));
        hosted[position].downcast_ref().expect("its type is in its key")
    }
}
