//! Names each public item, so that this stops compiling if one is removed or its signature changes.

use std::alloc::{GlobalAlloc, System};
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::time::Duration;

use futures::{Sink, Stream};
use jaspr::{Builder, Channel, Engine, Error, ErrorKind, Grant, Location, Metered, Module, Output, Result, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;

macro_rules! implements {
    ($type:ty: $($traits:tt)+) => {
        const _: fn() = || {
            fn check<T: $($traits)+>() {}
            check::<$type>();
        };
    };
}

implements!(Builder: Default + Debug + Send);
implements!(Engine: Debug + Send + Sync + Unpin);
implements!(Module: Clone + Debug + Send + Sync + Unpin);
implements!(Value: Clone + Default + PartialEq + Debug + Display + Serialize + DeserializeOwned + Send + Sync);
implements!(Channel<u8>: Stream<Item = Result<u8>> + Sink<u8, Error = Error> + Unpin + Send + Sync);
implements!(Channel<u8>: Clone + Debug + Serialize + DeserializeOwned);
implements!(Channel: Stream<Item = Result<Value>>);
implements!(Error: Clone + std::error::Error + Send + Sync + Unpin);
implements!(ErrorKind: Copy + Debug + Eq + Hash + Send + Sync);
implements!(Location: Clone + Debug + Display + Eq + Hash + Send + Sync);
implements!(Grant: Copy + Debug + Eq + Hash + Send + Sync);
implements!(Output: Copy + Debug + Eq + Hash + Send + Sync);
implements!(Metered: GlobalAlloc + Debug + Sync);

fn variants() {
    let _: [Grant; 6] = [Grant::File, Grant::Os, Grant::StandardInput, Grant::Net, Grant::Http, Grant::Nats];
    let _: [Output; 2] = [Output::Standard, Output::Error];
    let _: [ErrorKind; 7] = [
        ErrorKind::Throw,
        ErrorKind::Exit(0_u8),
        ErrorKind::Deadlock,
        ErrorKind::Source,
        ErrorKind::Conversion,
        ErrorKind::Closed,
        ErrorKind::Setup,
    ];
}

fn fields_and_aliases(location: Location, result: Result<u8>, other: Result<u8, String>) {
    let Location { file, line, column, .. } = location;
    let _: (String, usize, usize) = (file, line, column);
    let _: (std::result::Result<u8, Error>, std::result::Result<u8, String>) = (result, other);
    let _: Metered<System> = Metered(System);
}

fn plain_methods() {
    let _: fn() -> bool = Metered::is_installed;
    let _: fn() -> Result<Engine> = Engine::new;
    let _: fn() -> Builder = Engine::builder;
    let _: fn(&Engine, usize) -> Channel<u8> = Engine::channel::<u8>;
    let _: fn(Builder, Grant) -> Builder = Builder::grant;
    let _: fn(Builder, u64) -> Builder = Builder::max_fibers;
    let _: fn(Builder, usize) -> Builder = Builder::max_memory;
    let _: fn(Builder, Duration) -> Builder = Builder::time_limit;
    let _: fn(Builder) -> Builder = Builder::inherit_console;
    let _: fn(Builder, u64) -> Builder = Builder::seed;
    let _: fn(Builder, Duration) -> Builder = Builder::grace;
    let _: fn(Builder) -> Result<Engine> = Builder::build;
    let _: fn(Value) -> Error = Error::throw;
    let _: fn(&Error) -> ErrorKind = Error::kind;
    let _: fn(&Error) -> &str = Error::name;
    let _: fn(&Error) -> &str = Error::message;
    let _: fn(&Error) -> &Value = Error::value;
    let _: fn(&Error) -> Option<&Location> = Error::location;
    let _: fn(&Error) -> &str = Error::report;
}

/// The parameters have only the bounds that the release asked for.
fn generic_methods<A: DeserializeOwned, R: Serialize, F: Future<Output = Result<R>> + Send + 'static>(
    (name, module, value): (&str, &Module, &Value),
    (folder, message): (impl Into<PathBuf>, impl Display),
    (constant, data): (impl Serialize, impl Serialize),
    function: impl Fn(A) -> Result<R> + Send + Sync + 'static,
    async_function: impl Fn(A) -> F + Send + Sync + 'static,
    console: impl Fn(Output, &str) + Send + Sync + 'static,
) {
    let _: Builder = Builder::default()
        .imports_from(folder)
        .function::<A, R>(name, function)
        .async_function::<A, R, F>(name, async_function)
        .constant(name, constant)
        .console(console);
    let _: Error = Error::new(name, message);
    let _: Result<Value> = Value::new(data);
    let _: [Result<A>; 2] = [value.to::<A>(), module.get::<A>(name)];
    let _: Option<&str> = module.exports().next();
}

async fn async_methods<T: DeserializeOwned>(
    (engine, module, value, text): (Engine, &Module, &Value, &str),
    (path, arguments): (impl AsRef<Path>, impl Serialize),
) {
    let _: Result<T> = engine.eval::<T>(text).await;
    let _: Result<T> = engine.eval_guest::<T>(text, text).await;
    let _: Result<Module> = engine.load(text, text).await;
    let _: Result<Module> = engine.load_file(path).await;
    let _: Result<T> = module.call::<T>(text, &arguments).await;
    let _: Result<T> = value.call::<T>(arguments).await;
    let () = engine.shut_down().await;
}

fn futures_are_send(engine: Engine, module: &Module, value: &Value) -> impl Send {
    async_methods::<Value>((engine, module, value, ""), ("", ()))
}
