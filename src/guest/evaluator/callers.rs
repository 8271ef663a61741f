//! A throw whose trace has the guest's own calls, which the fiber's stack knows nothing of.

use crate::value::{Handle, Place, Resource, Value};
use crate::vm::{Interrupt, Native, Step};

/// As many as a trace has of Jaspr's calls.
const MAX_CALLERS: usize = 64;

struct Callers(Vec<Place>);

impl Resource for Callers {
    fn kind(&self) -> &'static str {
        "trace"
    }
}

/// Throws `error` at `place`. `callers` are as [`Evaluator::callers`](super::Evaluator::callers) gives them.
pub(super) fn throw(error: Value, place: Place, callers: impl Iterator<Item = Place>) -> Step {
    // One call may have many frames, and a function that fails at its own recursive call is not its own caller.
    let mut last = place;
    let distinct =
        callers.filter(|caller| caller.is_known() && std::mem::replace(&mut last, *caller) != *caller);
    let callers: Vec<_> = distinct.take(MAX_CALLERS).collect();
    if callers.is_empty() || !place.is_known() {
        return Step::throw(error, place);
    }
    Step::call(Value::Native(&THROW), [error, Value::Handle(Handle::new(Callers(callers)))], place)
}

static THROW: Native = Native::new("throw", 2, 2, |call| {
    let (Callers(callers), outer) = (call.resource(1, "a trace")?, call.trace());
    let trace = outer.iter().take(1).chain(callers).chain(outer.iter().skip(1)).copied().collect();
    Err(Interrupt::Rethrow(call.take(0), trace))
});
