//! The mark on fibers that someone has started inside a running program, by attaching to it.

use std::sync::Arc;

use crate::runtime::{Context, DynamicId};
#[cfg(feature = "cli")]
use crate::value::Handle;
use crate::value::{Resource, Value};
use crate::vm::Console;

/// A program's own variables are numbered upwards from 1.
const VISITOR: DynamicId = DynamicId(u64::MAX);

/// Such fibers print to their own console, and cannot call `exit!`.
pub(crate) struct Visitor {
    pub(crate) console: Arc<dyn Console>,
}

impl Resource for Visitor {
    fn kind(&self) -> &'static str {
        "visitor"
    }
}

impl Visitor {
    #[cfg(feature = "cli")]
    pub(crate) fn within(self, context: &Context) -> Context {
        context.with_dynamic(VISITOR, Value::Handle(Handle::new(self)))
    }

    pub(super) fn of(context: &Context) -> Option<&Visitor> {
        if let Value::Handle(handle) = context.dynamic(VISITOR)? { handle.get() } else { None }
    }
}
