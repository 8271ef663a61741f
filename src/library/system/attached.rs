//! The mark on fibers that someone has started inside a running program, by attaching to it.

use std::sync::Arc;

use crate::runtime::{Context, DynamicId};
use crate::value::Handle;
use crate::value::{Resource, Value};
use crate::vm::Console;

/// A program's own variables are numbered upwards from 1.
const ATTACHED: DynamicId = DynamicId(u64::MAX);

/// Such fibers print to their own console, and cannot call `exit!`.
pub(crate) struct AttachedConsole {
    pub(crate) console: Arc<dyn Console>,
}

impl Resource for AttachedConsole {
    fn kind(&self) -> &'static str {
        "attached console"
    }
}

impl AttachedConsole {
    pub(crate) fn within(self, context: &Context) -> Context {
        context.with_dynamic(ATTACHED, Value::Handle(Handle::new(self)))
    }

    pub(in crate::library) fn of(context: &Context) -> Option<&AttachedConsole> {
        if let Value::Handle(handle) = context.dynamic(ATTACHED)? { handle.get() } else { None }
    }
}
