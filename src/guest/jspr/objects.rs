//! The values of jspr that are not JSON.

use super::builtins::Builtin;
use crate::guest::evaluator::{Environment, Opaque, Trace, Tracer, held};
use crate::value::{Array, Value};

/// What `lambda` or `macro` makes.
pub(super) struct Closure {
    /// An array of strings.
    pub(super) parameters: Array,
    pub(super) body: Value,
    pub(super) environment: Environment,
    pub(super) is_macro: bool,
}

impl Trace for Closure {
    fn trace(&self, tracer: &mut Tracer) {
        // A macro can put any value into code.
        self.body.trace(tracer);
        self.environment.trace(tracer);
    }
}

impl Opaque for Closure {
    fn kind(&self) -> &'static str {
        if self.is_macro { "macro" } else { "closure" }
    }

    fn is_callable(&self) -> bool {
        true
    }
}

/// What `__env__` gives.
pub(super) struct Captured(pub(super) Environment);

impl Trace for Captured {
    fn trace(&self, tracer: &mut Tracer) {
        self.0.trace(tracer);
    }
}

impl Opaque for Captured {
    fn kind(&self) -> &'static str {
        "environment"
    }

    fn is_callable(&self) -> bool {
        false
    }
}

impl Trace for &'static Builtin {
    fn trace(&self, _: &mut Tracer) {}
}

impl Opaque for &'static Builtin {
    fn kind(&self) -> &'static str {
        "built-in"
    }

    fn is_callable(&self) -> bool {
        true
    }
}

/// Something that can be applied.
pub(super) enum Callee {
    Builtin(&'static Builtin),
    /// Holds a [`Closure`].
    Closure(Value),
    /// A Jaspr function. One that is written as a map is only a map here.
    Foreign(Value),
}

impl Callee {
    /// Gives the value back if it is not applicable.
    pub(super) fn of(value: Value) -> Result<Callee, Value> {
        if held::<Closure>(&value).is_some() {
            Ok(Callee::Closure(value))
        } else if let Some(builtin) = held::<&Builtin>(&value) {
            Ok(Callee::Builtin(builtin))
        } else if matches!(value, Value::Function(_) | Value::Native(_)) {
            Ok(Callee::Foreign(value))
        } else {
            Err(value)
        }
    }
}
