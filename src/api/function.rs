//! Host functions. Each is a compiled Jaspr function that hands a handle on the Rust closure, with its
//! arguments, to one static native. So the closure is freed with the last value that holds it.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use futures::FutureExt;
use futures::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::engine::Owner;
use super::{Error, Result, Value, convert};
use crate::compile::compile_data;
use crate::value::{self, Array, ErrorKind, Handle, Object, Resource};
use crate::vm::{Call, Effect, Interrupt, Native, NativeResult, World};

/// Takes an array of arguments, and fails if they are not what the closure takes.
pub(super) struct Body(Box<dyn Fn(Value) -> Result<Reply> + Send + Sync>);

enum Reply {
    Now(Result<value::Value>),
    Later(BoxFuture<'static, Result<value::Value>>),
}

struct HostFunction {
    name: String,
    body: Body,
    owner: Owner,
}

impl Resource for HostFunction {
    fn kind(&self) -> &'static str {
        "callback"
    }
}

impl Body {
    pub(super) fn of_function<A: DeserializeOwned, R: Serialize>(
        function: impl Fn(A) -> Result<R> + Send + Sync + 'static,
    ) -> Body {
        Body(Box::new(move |arguments| {
            let result = function(parameters(&arguments)?);
            Ok(Reply::Now(result.and_then(|result| convert::into_engine(&result, &arguments.owner))))
        }))
    }

    pub(super) fn of_async_function<A: DeserializeOwned, R: Serialize, F>(
        function: impl Fn(A) -> F + Send + Sync + 'static,
    ) -> Body
    where
        F: Future<Output = Result<R>> + Send + 'static,
    {
        Body(Box::new(move |arguments| {
            let (future, owner) = (function(parameters(&arguments)?), arguments.owner);
            Ok(Reply::Later(future.map(move |result| convert::into_engine(&result?, &owner)).boxed()))
        }))
    }

    pub(super) fn compile(self, name: &str, owner: &Owner, world: &World) -> value::Value {
        let object = |entries: [(&str, value::Value); 2]| {
            entries.into_iter().map(|(key, value)| (key.into(), value)).collect::<Object>()
        };
        let function = Handle::new(HostFunction { name: name.to_owned(), body: self, owner: owner.clone() });
        let scope =
            object([("invoke", value::Value::Native(&INVOKE)), ("callback", value::Value::Handle(function))]);
        let contexts: Object = [("value".into(), scope.into())].into_iter().collect();
        let code: Array = ["invoke", "callback", "$args"].into_iter().map(value::Value::from).collect();
        let compiled = compile_data(&object([("$closure", contexts.into()), ("$code", code.into())]), world);
        value::Value::Function(compiled.expect("its scope is an object of objects"))
    }
}

/// serde takes `()` to be null, and not an empty sequence.
fn parameters<A: DeserializeOwned>(arguments: &Value) -> Result<A> {
    arguments.to().or_else(|error| match arguments.inner.as_array().is_some_and(Array::is_empty) {
        true => Value::default().to().map_err(|_| error),
        false => Err(error),
    })
}

static INVOKE: Native = Native::new("invoke", 2, 2, invoke).with_effect(Effect::Other).strict();

fn invoke(call: &mut Call) -> NativeResult {
    let arguments = call.resolved(1)?.clone();
    let HostFunction { name, body, owner } = call.resource(0, "a host function")?;
    call.check_not_cancelled()?;
    let reply = contain_panic(|| body.0(Value::of_engine(arguments, owner)))
        .map_err(|message| Interrupt::Throw(panicked(name, &message)))?
        .map_err(|error| {
            ErrorKind::BadArgs.because(format!("`{name}` cannot take these arguments: {}", error.message()))
        })?;
    match reply {
        Reply::Now(result) => result.map_err(|error| Interrupt::Throw(thrown(&error, owner))),
        Reply::Later(future) => {
            let (name, owner) = (name.clone(), owner.clone());
            Err(call.wait_for_value_or_throw(AssertUnwindSafe(future).catch_unwind().map(move |result| {
                result
                    .map_err(|payload| panicked(&name, &panic_message(&*payload)))?
                    .map_err(|error| thrown(&error, &owner))
            })))
        }
    }
}

/// An error that holds what this engine must not have is thrown as its name and message alone.
fn thrown(error: &Error, owner: &Owner) -> value::Value {
    error
        .value()
        .enter(owner)
        .unwrap_or_else(|_| Error::new(error.name(), error.message()).value().inner.clone())
}

fn panicked(name: &str, message: &str) -> value::Value {
    Error::new("HostPanic", format!("the host function `{name}` panicked: {message}")).value().inner.clone()
}

/// Gives the message of a panic in `action`. No state of an engine is part way changed while host code runs.
pub(super) fn contain_panic<T>(action: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(action)).map_err(|payload| panic_message(&*payload))
}

fn panic_message(payload: &(dyn Any + Send)) -> String {
    let text =
        payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
    text.unwrap_or("it gave no message").to_owned()
}
