//! The usual case of a simple native, as a plain function of values.
//!
//! The interpreter tries it before it sets up a call, and on variables without copying them.

use super::interpreter::resolved;
use super::stack::assign;
use crate::value::Value;

/// It has no effect, takes constant time, and gives what the native would give or else `None`. Its
/// arguments are resolved at the top level.
#[derive(Clone, Copy)]
pub(crate) enum Shortcut {
    None,
    One(fn(&Value) -> Option<Value>),
    Two(fn(&Value, &Value) -> Option<Value>),
}

impl Shortcut {
    #[inline(always)]
    pub(super) fn of_one(self, argument: &Value) -> Option<Value> {
        if let Shortcut::One(compute) = self { compute(resolved(argument)?) } else { None }
    }

    /// Lets go of the arguments if it gives a value.
    #[inline(always)]
    pub(super) fn consume(self, arguments: &mut [Value]) -> Option<Value> {
        match (self, arguments) {
            (Shortcut::One(_), [only]) => self.of_one(only).inspect(|_| assign(only, Value::Null)),
            (Shortcut::Two(compute), [left, right]) => {
                compute(resolved(left)?, resolved(right)?).inspect(|_| {
                    assign(left, Value::Null);
                    assign(right, Value::Null);
                })
            }
            _ => None,
        }
    }
}
