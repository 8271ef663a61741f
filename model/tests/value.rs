//! As much of a value as the runtime looks at.

#[path = "../../src/value/teardown.rs"]
pub(crate) mod teardown;

use std::fmt;

use crate::runtime::{Promise, Visitor};

/// No channel in a model refuses a message.
pub(crate) enum Error {}

/// No channel in a model has a name.
pub(crate) enum Text {}

impl Text {
    pub(crate) fn as_str(&self) -> &str {
        match *self {}
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Place;

impl Place {
    pub(crate) const NONE: Place = Place;
}

#[derive(Clone, Default)]
pub(crate) enum Value {
    #[default]
    Null,
    Integer(i64),
    Promise(Promise),
}

impl Value {
    pub(crate) fn take(&mut self) -> Value {
        std::mem::take(self)
    }

    pub(crate) fn is_plain(&self) -> bool {
        !self.is_counted()
    }

    pub(crate) fn may_close_cycle(&self) -> bool {
        self.is_counted()
    }

    pub(crate) fn show_to(&self, visitor: &mut Visitor) {
        if let Value::Promise(promise) = self {
            visitor.promise(promise);
        }
    }

    pub(crate) fn is_counted(&self) -> bool {
        matches!(self, Value::Promise(_))
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Value::Null => formatter.write_str("null"),
            Value::Integer(integer) => integer.fmt(formatter),
            Value::Promise(_) => formatter.write_str("a promise"),
        }
    }
}
