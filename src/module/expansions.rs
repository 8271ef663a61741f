//! The library's definitions, read and expanded.
//!
//! A simulation is run thousands of times, each in a new engine, and reading and expanding the same definitions would
//! take a fifth of each run. An expanded form is plain data, so the runs on one thread share it.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::compile::expand_library_form;
use crate::runtime::Simulation;
use crate::syntax::read_plain;
use crate::value::Value;
use crate::vm::World;

thread_local! {
    /// By name, with the serial numbers that expanding it took.
    static EXPANDED: RefCell<BTreeMap<&'static str, (Value, u64)>> = const { RefCell::new(BTreeMap::new()) };
}

pub(super) fn of(name: &'static str, source: &str, world: &World) -> Option<Value> {
    let expand = || expand_library_form(read_plain(source).ok()?, world);
    if Simulation::current().is_none() {
        return expand();
    }
    // Later numbers must not depend on whether this run is its thread's first.
    if let Some((form, serials)) = EXPANDED.with_borrow(|all| all.get(name).cloned()) {
        (0..serials).for_each(|_| _ = world.next_serial());
        return Some(form);
    }
    let (first, form) = (world.next_serial(), expand()?);
    let serials = world.next_serial() - first + 1;
    EXPANDED.with_borrow_mut(|all| all.insert(name, (form.clone(), serials)));
    Some(form)
}
