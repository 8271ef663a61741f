//! Compiling the library's definitions.
//!
//! A simulation is run thousands of times, each in a new engine, and compiling the same definitions would take a third
//! of each run. So each thread keeps a pattern of what it has compiled, of which a later engine gets a copy that is
//! linked to its own definitions. Only the command simulates, so all those engines have the same grants.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use triomphe::Arc;

use super::{Global, Modules};
use crate::compile::{compile_library_function, expand_library_form};
use crate::runtime::Simulation;
use crate::syntax::read_plain;
use crate::value::Function;
use crate::vm::{GlobalId, Prototype, World};

struct Pattern {
    /// It never runs. Its links are positions in `linked`.
    prototype: Arc<Prototype>,
    /// The name and the source of each.
    linked: Vec<(&'static str, &'static str)>,
    /// The serial numbers that expanding it took.
    serials: u64,
}

thread_local! {
    static PATTERNS: RefCell<HashMap<&'static str, Rc<Pattern>>> = RefCell::default();
}

impl Modules {
    pub(super) fn compile_from_library(
        &self,
        name: &'static str,
        source: &str,
        world: &World,
    ) -> Option<Function> {
        let expand = || expand_library_form(read_plain(source).ok()?, world);
        if Simulation::current().is_none() {
            return compile_library_function(name, &expand()?, world);
        }
        if let Some(pattern) = PATTERNS.with_borrow(|all| all.get(name).cloned()) {
            // Later numbers must not depend on whether this run is its thread's first.
            (0..pattern.serials).for_each(|_| _ = world.next_serial());
            let prototype = pattern.prototype.relinked(world.id, &mut |GlobalId(position)| {
                let (name, source) = pattern.linked[position as usize];
                self.library_global(name, source)
            });
            return Some(Function::new(prototype, Default::default()));
        }
        let (first, form, expanded) = (world.next_serial(), expand()?, world.next_serial());
        let function = compile_library_function(name, &form, world)?;
        // A syntax quote has taken a number, which is part of the code and means something only in this engine.
        let has_marks = world.next_serial() > expanded + 1;
        if !has_marks {
            let pattern = self.pattern_of(&function, expanded - first + 2, world);
            PATTERNS.with_borrow_mut(|all| all.insert(name, Rc::new(pattern)));
        }
        Some(function)
    }

    fn pattern_of(&self, function: &Function, serials: u64, world: &World) -> Pattern {
        let mut linked = Vec::new();
        let prototype = function.0.prototype.relinked(world.id, &mut |id| {
            let Global::Library { name, source, .. } = self.globals[id.0 as usize] else {
                unreachable!("the library uses no definition of a program")
            };
            linked.push((name, source));
            GlobalId(linked.len() as u32 - 1)
        });
        Pattern { prototype, linked, serials }
    }
}
