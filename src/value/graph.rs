//! Values as a graph of counted references, for code that keeps objects of its own inside them.

use hashbrown::HashMap;

use super::walk::{self, Children, WORTH_REMEMBERING};
use super::{Object, Value};

/// The identity of an array, object or handle.
pub(crate) fn identity(value: &Value) -> Option<usize> {
    match value {
        Value::Handle(handle) => Some(handle.identity()),
        _ => Some(walk::identity(value)).filter(|identity| *identity != 0),
    }
}

/// The references that there are to a value that has an [`identity`].
pub(crate) fn holders(value: &Value) -> usize {
    match value {
        Value::Array(array) => array.ownership().0,
        Value::Object(object) => object.ownership().0,
        Value::Handle(handle) => handle.holders(),
        _ => 0,
    }
}

/// The children that a container counts as a holder of. One that shares its storage with others has none.
pub(crate) fn owned_children(value: &Value) -> impl Iterator<Item = &Value> {
    let is_owner = match value {
        Value::Array(array) => array.ownership().1,
        Value::Object(object) => object.ownership().1,
        _ => false,
    };
    is_owner.then(|| Children::of(value)).flatten().into_iter().flatten().map(|(_, child)| child)
}

/// A container that is being walked.
struct Open<'a> {
    container: &'a Value,
    children: Children<'a>,
    seen: usize,
    first_step: usize,
    /// The children so far, once one of them has changed.
    changed: Option<Vec<Value>>,
}

impl Open<'_> {
    fn add(&mut self, child: &Value, replacement: Option<Value>) {
        if replacement.is_some() && self.changed.is_none() {
            let before = Children::of(self.container).into_iter().flatten().take(self.seen);
            self.changed = Some(before.map(|(_, child)| child.clone()).collect());
        }
        if let Some(changed) = &mut self.changed {
            changed.push(replacement.unwrap_or_else(|| child.clone()));
        }
        self.seen += 1;
    }

    fn rebuilt(self) -> Option<Value> {
        self.changed.map(|children| match self.container {
            Value::Object(object) => {
                object.iter().map(|(key, _)| key.clone()).zip(children).collect::<Object>().into()
            }
            _ => children.into(),
        })
    }
}

/// A fully resolved value with each leaf that `replace` answers for replaced, and the steps that this took.
/// Parts that are unchanged are not copied, and large parts that were shared still are.
pub(crate) fn replace_leaves(
    root: &Value,
    mut replace: impl FnMut(&Value) -> Option<Value>,
) -> (Value, usize) {
    let root = root.settled();
    let open =
        |container, children, first_step| Open { container, children, seen: 0, first_step, changed: None };
    let Some(children) = Children::of(root) else {
        return (replace(root).unwrap_or_else(|| root.clone()), 1);
    };
    let (mut top, mut path, mut step) = (open(root, children, 0), Vec::new(), 0);
    let mut remembered: HashMap<usize, Option<Value>> = HashMap::new();
    loop {
        step += 1;
        let Some((_, child)) = top.children.next() else {
            let Some(parent) = path.pop() else {
                return (top.rebuilt().unwrap_or_else(|| root.clone()), step);
            };
            let finished = std::mem::replace(&mut top, parent);
            let (container, steps) = (finished.container, step - finished.first_step);
            let replacement = finished.rebuilt();
            if steps > WORTH_REMEMBERING {
                remembered.insert(walk::identity(container), replacement.clone());
            }
            top.add(container, replacement);
            continue;
        };
        match Children::of(child) {
            None => top.add(child, replace(child)),
            Some(children) => match remembered.get(&walk::identity(child)) {
                Some(replacement) => top.add(child, replacement.clone()),
                None => path.push(std::mem::replace(&mut top, open(child, children, step))),
            },
        }
    }
}
