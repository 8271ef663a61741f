//! The operations of translated code and of core.jaspr that are written in Rust.
//!
//! No argument is ever pending, so all are strict and none waits.

mod access;
mod border;
mod collections;
mod containers;
pub(super) mod display;
pub(super) mod errors;
pub(super) mod instances;
mod numbers;
mod schemas;
mod streams;
mod strings;
pub(super) mod traces;
pub(super) mod types;

use crate::value::{Handle, Resource, Value};
use crate::vm::{Call, Native, NativeResult};

pub(super) fn named(name: &str) -> &'static Native {
    let tables = [
        numbers::NATIVES,
        access::NATIVES,
        types::NATIVES,
        streams::NATIVES,
        instances::NATIVES,
        containers::NATIVES,
        traces::NATIVES,
        schemas::NATIVES,
        collections::NATIVES,
        strings::NATIVES,
        border::NATIVES,
    ];
    tables.into_iter().flatten().find(|native| native.name == name).expect("the translator names a native")
}

/// A native that is charged by the size of its arguments and result.
const fn sized(name: &'static str, count: usize, run: fn(&mut Call) -> NativeResult) -> Native {
    Native::new(name, count, count, run).strict()
}

const fn quick(name: &'static str, count: usize, run: fn(&mut Call) -> NativeResult) -> Native {
    sized(name, count, run).quick()
}

fn resource<T: Resource>(value: &Value) -> Option<&T> {
    if let Value::Handle(handle) = value.settled() { handle.get() } else { None }
}

fn handle(resource: impl Resource) -> Value {
    Value::Handle(Handle::new(resource))
}
