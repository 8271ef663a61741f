//! The operations of translated code and of core.jaspr that are written in Rust.
//!
//! No argument is ever pending, so all are strict and none waits.

mod access;
mod border;
mod collections;
pub(super) mod errors;
mod instances;
mod numbers;
mod strings;
mod types;

use crate::vm::{Call, Native, NativeResult};

pub(super) fn named(name: &str) -> &'static Native {
    let tables = [
        numbers::NATIVES,
        access::NATIVES,
        types::NATIVES,
        instances::NATIVES,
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
