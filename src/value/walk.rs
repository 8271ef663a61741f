//! What the iterative walks over nested values have in common.
//!
//! A value of a few nodes can stand for an exponentially large tree, because parts are shared. A walk
//! stays linear by remembering each part that took it more than [`WORTH_REMEMBERING`] steps.

use hashbrown::HashMap;

use super::{Text, Value, array, object};

/// Below this many steps, walking a part again is cheaper than keeping a table of such parts.
pub(super) const WORTH_REMEMBERING: usize = 64;

/// The contents of an array or object, in order. Those of an array have no key.
pub(super) enum Children<'a> {
    Elements(array::Iter<'a>),
    Entries(object::Iter<'a>),
}

impl<'a> Children<'a> {
    #[inline]
    pub(super) fn of(value: &'a Value) -> Option<Children<'a>> {
        match value {
            Value::Array(array) => Some(Children::Elements(array.iter())),
            Value::Object(object) => Some(Children::Entries(object.iter())),
            _ => None,
        }
    }
}

impl<'a> Iterator for Children<'a> {
    type Item = (Option<&'a Text>, &'a Value);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        match self {
            Children::Elements(elements) => elements.next().map(|element| (None, element)),
            Children::Entries(entries) => entries.next().map(|(key, value)| (Some(key), value)),
        }
    }
}

/// The identity of an array or object, and 0 for anything else.
#[inline]
pub(super) fn identity(value: &Value) -> usize {
    match value {
        Value::Array(array) => array.identity(),
        Value::Object(object) => object.identity(),
        _ => 0,
    }
}

/// Whether entering `next` shows that a depth-first walk is going round a cycle.
///
/// The path of such a walk repeats for ever, so sooner or later its end equals its middle (Floyd).
#[inline]
pub(super) fn closes_cycle<F>(path: &[F], next: &Value, container: impl Fn(&F) -> &Value) -> bool {
    path.get(path.len() / 2).is_some_and(|middle| identity(container(middle)) == identity(next))
}

/// Sums a value up in one number, or gives `None` if it contains itself.
///
/// `start` gives the number of a leaf or an empty container, and `absorb` adds a child to a container's.
pub(super) fn summarize(
    root: &Value,
    mut start: impl FnMut(&Value) -> u64,
    absorb: impl Fn(u64, Option<&Text>, u64) -> u64,
) -> Option<u64> {
    struct Frame<'a> {
        key: Option<&'a Text>,
        container: &'a Value,
        children: Children<'a>,
        summary: u64,
        first_step: usize,
    }

    let root = root.settled();
    let summary = start(root);
    let Some(children) = Children::of(root) else { return Some(summary) };
    let mut frame = Frame { key: None, container: root, children, summary, first_step: 0 };
    let mut path: Vec<Frame> = Vec::new();
    let mut remembered = HashMap::new();
    let mut step = 0;
    loop {
        step += 1;
        let Some((key, child)) = frame.children.next() else {
            let Some(parent) = path.pop() else { return Some(frame.summary) };
            let finished = std::mem::replace(&mut frame, parent);
            if step - finished.first_step > WORTH_REMEMBERING {
                remembered.insert(identity(finished.container), finished.summary);
            }
            frame.summary = absorb(frame.summary, finished.key, finished.summary);
            continue;
        };
        let Some(children) = Children::of(child) else {
            frame.summary = absorb(frame.summary, key, start(child));
            continue;
        };
        if let Some(&summary) = remembered.get(&identity(child)) {
            frame.summary = absorb(frame.summary, key, summary);
        } else if closes_cycle(&path, child, |frame| frame.container) {
            return None;
        } else {
            let entered = Frame { key, container: child, children, summary: start(child), first_step: step };
            path.push(std::mem::replace(&mut frame, entered));
        }
    }
}
