//! The first fibers of a simulated host.

use crate::runtime::{Context, Host, Promise};
use crate::value::{Place, Value};
use crate::vm::machine::Machine;
use crate::vm::stack::Stack;
use crate::vm::{Call, ResolvedCall, Step, Work};

impl Call<'_> {
    /// Calls `function` on `host`, with the dynamic variables of `context`, and gives a promise of its value. What it
    /// throws ends the program, whatever handlers the caller has.
    pub(crate) fn start_on(&mut self, host: &Host, function: Value, context: &Context) -> Promise {
        let (world, result) = (&self.core.world, Promise::pending());
        let scope = host.scope().unwrap_or(world.root.scope()).clone();
        let context = host.adopt(&context.moved_to(scope, world.root.clone()));
        let stack = Stack::of_routine(Box::new(ResolvedCall::new(Step::call(function, [], Place::NONE))), 0);
        let origin = [self.place()].into_iter().collect();
        Machine::new(world, stack, context, origin, result.clone()).launch(None, self.turn);
        result
    }

    /// Starts a fiber for each piece of `work`, in `context`, and gives a promise of the last one's value.
    pub(crate) fn start_all(&mut self, work: Vec<Work>, context: &Context) -> Promise {
        let value = work.last().map(|(.., value)| value.clone()).unwrap_or_default();
        value.mark_as_needed();
        for (routine, place, result) in work {
            Machine::start(context.clone(), &self.core.world, routine, place, result, self.turn);
        }
        value
    }
}
