//! Whether a value is one that a reload must not make again.

use hashbrown::HashSet;

use crate::value::{Value, View};

/// Why a definition keeps its value.
#[derive(Clone, Copy)]
pub(crate) enum Reason {
    /// A channel, or a handle of this kind.
    Holds(&'static str),
    /// To evaluate it again would leave two at work.
    Unfinished,
    /// The same, for fibers or I/O that have outlived the evaluation.
    Running,
    Main,
}

/// Looks at every depth, and through closures. What a function reaches by a top-level name it does not hold.
pub(super) fn reason_to_keep(value: &Value) -> Option<Reason> {
    let (mut values, mut prototypes, mut seen) = (vec![value], Vec::new(), HashSet::new());
    let mut is_unfinished = false;
    loop {
        while let Some(value) = values.pop().map(Value::settled) {
            match value.view() {
                _ if value.is_plain() => {}
                View::Channel(_) => return Some(Reason::Holds("channel")),
                View::Handle(handle) if handle.is_state() => return Some(Reason::Holds(handle.kind())),
                View::Unresolved(promise) => is_unfinished |= !promise.is_cancelled(),
                View::Array(array) if seen.insert(array.identity()) => values.extend(array.iter()),
                View::Object(object) if seen.insert(object.identity()) => {
                    values.extend(object.iter().map(|(_, value)| value));
                }
                View::Function(function)
                    if function.as_forwarder().is_none() && seen.insert(function.leader().identity().0) =>
                {
                    values.extend(&function.leader().0.captures);
                    prototypes.push(&function.leader().0.prototype);
                }
                _ => {}
            }
        }
        // Code that was compiled while the program ran has the locals around it as constants.
        let Some(prototype) = prototypes.pop() else { return is_unfinished.then_some(Reason::Unfinished) };
        if seen.insert(prototype.as_ptr().addr()) {
            values.extend(prototype.tables.constants.iter());
            prototypes.extend(prototype.tables.children.iter().chain(prototype.tables.followers.iter()));
        }
    }
}
