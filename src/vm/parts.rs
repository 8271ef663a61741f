//! What the layers above the VM keep for each engine, by its type. A part costs nothing until it is first used.

use std::any::Any;

use parking_lot::Mutex;

use crate::runtime::Host;

#[derive(Default)]
pub(crate) struct Parts {
    /// Each with the [life](Host::life_number) that it belongs to. There are few, so a search beats a table.
    all: boxcar::Vec<(u64, Box<dyn Any + Send + Sync>)>,
    adding: Mutex<()>,
}

impl Parts {
    pub(crate) fn get_or<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> &T {
        self.of_life(0, make)
    }

    /// A part that a process would have to itself. Under `--simulate` each host has its own, and loses it in a crash.
    pub(crate) fn of_process_or<T: Any + Send + Sync>(&self, make: impl FnOnce() -> T) -> &T {
        self.of_life(Host::current().map_or(0, |host| host.life_number()), make)
    }

    fn of_life<T: Any + Send + Sync>(&self, life: u64, make: impl FnOnce() -> T) -> &T {
        let find =
            || self.all.iter().find_map(|(_, (owner, part))| part.downcast_ref().filter(|_| *owner == life));
        find().unwrap_or_else(|| {
            let _adding = self.adding.lock();
            find().unwrap_or_else(|| {
                self.all.push((life, Box::new(make())));
                find().expect("it was just added")
            })
        })
    }
}
