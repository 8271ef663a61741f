//! Bytecode and its interpreter.

use crate::value::Value;

pub(crate) struct Prototype {
    pub(crate) source: Value,
}

pub(crate) struct Native {
    pub(crate) name: &'static str,
}
