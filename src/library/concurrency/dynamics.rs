//! Dynamic variables. `let-dynamic` is a special form.

use crate::runtime::{Context, DynamicId};
use crate::value::{Handle, Value};
use crate::vm::{Dynamic, Native};

pub(in crate::library) static NATIVES: &[Native] = &[
    Native::new("dynamic!", 1, 1, |call| {
        let id = DynamicId(call.world().next_serial());
        Ok(Value::Handle(Handle::new(Dynamic { id, default: call.take(0) })))
    })
    .quick(),
    Native::new("dynamic?", 1, 1, |call| {
        Ok(matches!(call.value(0)?, Value::Handle(handle) if handle.get::<Dynamic>().is_some()).into())
    })
    .strict()
    .quick(),
    Native::new("get-dynamic", 1, 1, |call| {
        let variable: &Dynamic = call.resource(0, "a dynamic variable")?;
        Ok(Context::current().dynamic(variable.id).unwrap_or(&variable.default).clone())
    })
    .strict()
    .quick(),
];
