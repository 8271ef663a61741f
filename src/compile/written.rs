//! The calls of a program as they were written, carried through expansion for `jaspr check`.
//!
//! Only expansion sees a macro's call, and only analysis knows the locals around it. So the expander wraps
//! what a call became as `[label, expansion]`. The label is a handle, which no source can spell, and the
//! analyzer sees through it.

use crate::value::{Array, Handle, Place, Resource, Text, Value};

pub(super) struct WrittenCall {
    pub(super) head: Text,
    /// With its head, and its arguments unexpanded.
    pub(super) form: Array,
    pub(super) place: Place,
    pub(super) is_macro: bool,
}

/// The calls that became one form.
struct Label(Vec<WrittenCall>);

impl Resource for Label {
    fn kind(&self) -> &'static str {
        "label"
    }
}

/// The calls that are being expanded, each with the number of forms around it.
#[derive(Default)]
pub(super) struct OpenCalls(Vec<(usize, WrittenCall)>);

impl OpenCalls {
    pub(super) fn begin(&mut self, depth: usize, call: WrittenCall) {
        if !call.head.as_str().starts_with('$') {
            self.0.push((depth, call));
        }
    }

    /// `form`, with the calls that became it. If a special form may need it as it is, they go to the next.
    pub(super) fn label(&mut self, depth: usize, form: Value) -> Value {
        let first = self.0.partition_point(|(around, _)| *around < depth);
        if first == self.0.len() || (depth > 0 && may_be_syntax(&form)) {
            self.0[first..].iter_mut().for_each(|(around, _)| *around = depth);
            return form;
        }
        let label = Label(self.0.drain(first..).map(|(_, call)| call).collect());
        vec![Value::Handle(Handle::new(label)), form].into()
    }
}

/// Bindings, a quoted pattern, the clauses of a function, or the name of a primitive.
fn may_be_syntax(form: &Value) -> bool {
    let head = form.as_array().and_then(|call| call.get(0)?.as_str());
    form.as_object().is_some()
        || matches!(head, Some("" | "$clauses"))
        || form.as_str().is_some_and(|name| name.starts_with('$'))
}

/// The calls and their expansion, if these are the parts of a labelled form.
pub(super) fn labelled(parts: &[Value]) -> Option<(&[WrittenCall], &Value)> {
    let [Value::Handle(handle), form] = parts else { return None };
    Some((&handle.get::<Label>()?.0, form))
}
