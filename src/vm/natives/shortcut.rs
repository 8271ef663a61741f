//! The usual case of a simple native, as a plain function of values.
//!
//! The interpreter tries it before it sets up a call, and on variables without copying them.

use crate::value::Value;
use crate::vm::interpreter::resolved;
use crate::vm::stack::assign;

/// It has no effect, takes constant time, and gives what the native would give or else `None`. Its
/// arguments are resolved at the top level.
#[derive(Clone, Copy)]
pub(crate) enum Shortcut {
    None,
    One(fn(&Value) -> Option<Value>),
    Two(fn(&Value, &Value) -> Option<Value>),
    Three(fn(&Value, &Value, &Value) -> Option<Value>),
}

impl Shortcut {
    #[inline(always)]
    pub(in crate::vm) fn of_one(self, argument: &Value) -> Option<Value> {
        if let Shortcut::One(compute) = self { compute(resolved(argument)?) } else { None }
    }

    #[inline(always)]
    pub(in crate::vm) fn of(self, arguments: &[Value]) -> Option<Value> {
        match (self, arguments) {
            (Shortcut::One(compute), [only]) => compute(resolved(only)?),
            (Shortcut::Two(compute), [first, second]) => compute(resolved(first)?, resolved(second)?),
            (Shortcut::Three(compute), [first, second, third]) => {
                compute(resolved(first)?, resolved(second)?, resolved(third)?)
            }
            _ => None,
        }
    }

    /// Lets go of the arguments if it gives a value.
    #[inline(always)]
    pub(in crate::vm) fn consume(self, arguments: &mut [Value]) -> Option<Value> {
        let value = self.of(arguments)?;
        for argument in arguments.iter_mut().filter(|argument| argument.is_counted()) {
            assign(argument, Value::Null);
        }
        Some(value)
    }
}
