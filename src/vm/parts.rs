//! What the layers above the VM keep for each engine, by its type. A part costs nothing until it is first used.

use std::any::Any;

use parking_lot::Mutex;

#[derive(Default)]
pub(crate) struct Parts {
    /// There are few, so a search beats a table.
    all: boxcar::Vec<Box<dyn Any + Send + Sync>>,
    adding: Mutex<()>,
}

impl Parts {
    pub(crate) fn get<T: Any + Send + Sync + Default>(&self) -> &T {
        self.get_or(T::default)
    }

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
}
