//! The names of functions, and the calls that an error cuts short.
//!
//! The VM's own stack forgets tail calls, so a program with a `catch` keeps a trace of its own. Each `catch`
//! binds a dynamic variable to a new one. A function adds its name as it is entered, and a call that is not in
//! tail position takes off, as it returns, all the names that were added since it began.

use std::sync::{LazyLock, OnceLock};

use parking_lot::Mutex;

use super::errors::object;
use super::{handle, quick, resource};
use crate::runtime::{Context, DynamicId};
use crate::value::{Array, Resource, Text, Value};
use crate::vm::{Dynamic, Native};

/// Of a run of tail calls, at least so many of the last are kept, and at most twice as many.
const KEPT_TAIL_CALLS: usize = 32;

/// The variables that programs make are numbered from 1.
const TRACE: DynamicId = DynamicId(u64::MAX - 1);

pub(in crate::guest::kenpali) static VARIABLE: LazyLock<Value> =
    LazyLock::new(|| handle(Dynamic { id: TRACE, default: Value::Null }));

pub(super) static NATIVES: &[Native] = &[
    quick("%new-trace", 0, |_| Ok(handle(Trace::default()))),
    quick("%enter", 1, |call| {
        Ok(with_trace(|calls| calls.enter(call.take(0))).map_or(Value::Null, |()| Value::True))
    }),
    // Gives a mark, which `%call-ends` takes with the call's value.
    quick("%call-begins", 0, |_| {
        Ok(with_trace(|calls| std::mem::replace(&mut calls.floor, calls.names.len())).unwrap_or(0).into())
    }),
    quick("%call-ends", 2, |call| {
        let mark = call.integer(0)? as usize;
        with_trace(|calls| calls.names.truncate(std::mem::replace(&mut calls.floor, mark)));
        Ok(call.take(1))
    }),
];

/// Shares the name of the function around it, as long names can nest deeply.
pub(in crate::guest::kenpali) struct FunctionName {
    outer: Option<Value>,
    own: Text,
    whole: OnceLock<Value>,
}

#[derive(Default)]
struct Trace(Mutex<Calls>);

#[derive(Default)]
struct Calls {
    /// The innermost is last. A null stands for tail calls that were forgotten.
    names: Vec<Value>,
    /// Where the names begin of the innermost call that is not in tail position.
    floor: usize,
}

impl Resource for FunctionName {
    fn kind(&self) -> &'static str {
        "name"
    }

    fn is_state(&self) -> bool {
        false
    }
}

impl Resource for Trace {
    fn kind(&self) -> &'static str {
        "trace"
    }
}

impl FunctionName {
    pub(in crate::guest::kenpali) fn value(outer: Option<Value>, own: Text) -> Value {
        handle(FunctionName { outer, own: own.plain().clone(), whole: OnceLock::new() })
    }

    fn whole(&self) -> Value {
        let join = || {
            let parts = std::iter::successors(Some(self), |name| resource(name.outer.as_ref()?));
            let mut parts: Vec<_> = parts.map(|name| name.own.as_str()).collect();
            parts.reverse();
            parts.join("/").into()
        };
        self.whole.get_or_init(join).clone()
    }
}

/// The name that `Forms::named_function` has put at the end of a function's code.
pub(super) fn name_of_function(function: &Value) -> Option<Value> {
    fn last(form: &Value) -> Option<&Value> {
        form.as_array().and_then(|parts| parts.get(parts.len().checked_sub(1)?))
    }
    let Value::Function(function) = function.settled() else { return None };
    resource(last(last(function.code())?)?).map(FunctionName::whole)
}

impl Calls {
    fn enter(&mut self, name: Value) {
        if self.names.len() > self.floor + 2 * KEPT_TAIL_CALLS {
            self.names.splice(self.floor..=self.floor + KEPT_TAIL_CALLS, [Value::Null]);
        }
        self.names.push(name);
    }
}

/// None outside every `catch`.
fn with_trace<T>(change: impl FnOnce(&mut Calls) -> T) -> Option<T> {
    let context = Context::current();
    resource(context.dynamic(TRACE)?).map(|Trace(calls)| change(&mut calls.lock()))
}

/// The `calls` of the error that ended the `catch` of `trace`.
pub(super) fn calls_in(trace: &Value) -> Array {
    let names =
        resource(trace).map(|Trace(calls)| std::mem::take(&mut calls.lock().names)).unwrap_or_default();
    let entry = |name: &FunctionName| object([("function", name.whole())]).into();
    names.iter().rev().map_while(resource).map(entry).collect()
}
