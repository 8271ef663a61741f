//! Describing an engine, and building it.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::Handle;

use super::bridge::Bridge;
use super::console::{Callback, Inherited};
use super::engine::Shared;
use super::function::{Body, contain_panic};
use super::{Engine, Error, Grant, Output, Result, Value};
use crate::compile::names::check_name;
use crate::engine::Confinement;
use crate::library::Grants;
use crate::module::Imports;
use crate::runtime::{Pool, Schedule, Scheduler, Seeded};
use crate::value::memory::Metered;
use crate::vm::{Console, Limits};

/// What an [`Engine`] may use. By default that is the standard library, and no I/O of any kind.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// let engine = jaspr::Engine::builder().inherit_console().seed(7).build()?;
/// engine.eval::<()>("(print! 'hello)").await?;
/// # Ok(()) }
/// ```
#[derive(Default)]
#[must_use]
pub struct Builder {
    names: Vec<(String, Provision)>,
    grants: Vec<Grant>,
    folders: Vec<PathBuf>,
    limits: Limits,
    console: Option<Box<dyn Console>>,
    seed: Option<u64>,
    grace: Option<Duration>,
}

enum Provision {
    Constant(Result<Value>),
    Function(Body),
}

impl Builder {
    /// Lets programs use one more part of the library that does I/O.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder().grant(jaspr::Grant::Os).build()?;
    /// assert_eq!(engine.eval::<Option<String>>("(jaspr.os.env! 'PATH)").await?, std::env::var("PATH").ok());
    /// # Ok(()) }
    /// ```
    pub fn grant(mut self, grant: Grant) -> Builder {
        self.grants.push(grant);
        self
    }

    /// Lets `$import` and `$include` name the files in and below one more folder. By default they can name none.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let folder = folder.path();
    /// std::fs::write(folder.join("units.jaspr"), "dozen: 12").unwrap();
    /// std::fs::write(folder.join("main.jaspr"), "$import: [\"./units.jaspr\"], gross: (* dozen dozen)").unwrap();
    /// let engine = jaspr::Engine::builder().imports_from(folder).build()?;
    /// assert_eq!(engine.load_file(folder.join("main.jaspr")).await?.get::<u8>("gross")?, 144);
    /// # Ok(()) }
    /// ```
    pub fn imports_from(mut self, folder: impl Into<PathBuf>) -> Builder {
        self.folders.push(folder.into());
        self
    }

    /// Ends with `LimitExceeded` an evaluation that runs while the whole engine has more fibers than this.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder().max_fibers(100).build()?;
    /// let runaway = "spawn: (fn (do (never) (spawn))), $main: (spawn)";
    /// assert_eq!(engine.eval::<()>(runaway).await.unwrap_err().name(), "LimitExceeded");
    /// # Ok(()) }
    /// ```
    pub fn max_fibers(mut self, count: u64) -> Builder {
        self.limits.fibers = count;
        self
    }

    /// Ends with `LimitExceeded` an evaluation that runs while the engine's fibers hold more bytes than this.
    /// The global allocator must be [`Metered`], or the engine is not built.
    ///
    /// ```standalone_crate
    /// #[global_allocator]
    /// static ALLOCATOR: jaspr::Metered = jaspr::Metered(std::alloc::System);
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder().max_memory(4 << 20).build()?;
    /// let runaway = "grow: (fn s (grow (str s s))), $main: (grow 'text)";
    /// assert_eq!(engine.eval::<()>(runaway).await.unwrap_err().name(), "LimitExceeded");
    /// assert_eq!(engine.eval::<u8>("(inc 1)").await?, 2);
    /// # Ok(()) }
    /// ```
    pub fn max_memory(mut self, bytes: usize) -> Builder {
        self.limits.memory = Some(bytes);
        self
    }

    /// Gives each evaluation this much real time, after which it ends with `LimitExceeded`. That holds also for
    /// the fibers that it leaves running. To limit only the wait for a value, use `tokio::time::timeout`.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder().time_limit(std::time::Duration::from_millis(10)).build()?;
    /// assert_eq!(engine.eval::<()>("(sleep 1e9)").await.unwrap_err().name(), "LimitExceeded");
    /// # Ok(()) }
    /// ```
    pub fn time_limit(mut self, limit: Duration) -> Builder {
        self.limits.time = Some(limit);
        self
    }

    /// Gives every module a function. The name may have a prefix, as in `app.total`, and hides the library's.
    ///
    /// Its arguments come fully resolved, as one tuple, or as a `Vec` to take any number. Those that do not
    /// convert throw `BadArgs`, an `Err` is thrown, and a panic throws `HostPanic`. It runs on a worker of the
    /// tokio runtime, so it must not block.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder()
    ///     .function("parse", |(text, radix): (String, u32)| {
    ///         i64::from_str_radix(&text, radix).map_err(|cause| jaspr::Error::new("BadNumber", cause))
    ///     })
    ///     .build()?;
    /// assert_eq!(engine.eval::<u8>("(parse 'ff 16)").await?, 255);
    /// assert_eq!(engine.eval::<String>("(try (parse 'ff 10) {err} err)").await?, "BadNumber");
    /// # Ok(()) }
    /// ```
    pub fn function<A: DeserializeOwned, R: Serialize>(
        self,
        name: &str,
        function: impl Fn(A) -> Result<R> + Send + Sync + 'static,
    ) -> Builder {
        self.provide(name, Provision::Function(Body::of_function(function)))
    }

    /// As [`function`](Self::function), for one that waits. Its future runs as a tokio task while other fibers
    /// go on, and is dropped if the calling fiber is cancelled.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder()
    ///     .async_function("stall", |()| std::future::pending::<jaspr::Result<String>>())
    ///     .build()?;
    /// assert_eq!(engine.eval::<String>("(choice (stall) (seq (sleep 1) 'late))").await?, "late");
    /// # Ok(()) }
    /// ```
    pub fn async_function<A: DeserializeOwned, R: Serialize, F>(
        self,
        name: &str,
        function: impl Fn(A) -> F + Send + Sync + 'static,
    ) -> Builder
    where
        F: Future<Output = Result<R>> + Send + 'static,
    {
        self.provide(name, Provision::Function(Body::of_async_function(function)))
    }

    /// Gives every module a name for some data.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder().constant("app.sizes", [1, 2, 3]).build()?;
    /// assert_eq!(engine.eval::<u8>("(len app.sizes)").await?, 3);
    /// # Ok(()) }
    /// ```
    pub fn constant(self, name: &str, value: impl Serialize) -> Builder {
        self.provide(name, Provision::Constant(Value::new(value)))
    }

    /// Hands each line that a program prints or logs to `console`, without its line end. By default lines
    /// are discarded. It must not block.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let (sender, lines) = std::sync::mpsc::channel();
    /// let engine = jaspr::Engine::builder().console(move |_, line| sender.send(line.to_owned()).unwrap()).build()?;
    /// engine.eval::<()>("(print! \"n = \" 3)").await?;
    /// assert_eq!(lines.try_recv().unwrap(), "n = 3");
    /// # Ok(()) }
    /// ```
    pub fn console(self, console: impl Fn(Output, &str) + Send + Sync + 'static) -> Builder {
        Builder { console: Some(Box::new(Callback(console))), ..self }
    }

    /// Lets programs print to the standard output and standard error of the process.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder().inherit_console().build()?;
    /// engine.eval::<()>("(eprint! 'ready)").await?;
    /// # Ok(()) }
    /// ```
    pub fn inherit_console(self) -> Builder {
        Builder { console: Some(Box::new(Inherited)), ..self }
    }

    /// Uses the deterministic scheduler, as `--seed` does: one fiber at a time, in an order that the seed
    /// decides, on a virtual clock. Fibers then run only while the host awaits an evaluation or a channel.
    ///
    /// A run replays if the host does the same things in the same order. While an async host function or
    /// other I/O is under way the clock follows real time, and the run may not.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// for seed in 0..10 {
    ///     let engine = jaspr::Engine::builder().seed(seed).build()?;
    ///     // A day passes at once.
    ///     assert!(engine.eval::<bool>("(seq (sleep 86400000) true)").await?);
    /// }
    /// # Ok(()) }
    /// ```
    pub fn seed(self, seed: u64) -> Builder {
        Builder { seed: Some(seed), ..self }
    }

    /// How long the `finally` cleanups of cancelled fibers may take. The default is 10 seconds.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder().grace(std::time::Duration::from_millis(5)).build()?;
    /// engine.eval::<u8>("(do (finally (never) (sleep 1e9)) 1)").await?;
    /// engine.shut_down().await;
    /// # Ok(()) }
    /// ```
    pub fn grace(self, grace: Duration) -> Builder {
        Builder { grace: Some(grace), ..self }
    }

    /// Builds the engine on the current tokio runtime, which may be of either flavour.
    ///
    /// It fails outside a runtime, on one that lacks timers or the I/O that a grant needs, and for a name,
    /// constant, folder or limit that cannot be used. tokio tells what it lacks only by a panic, which is caught,
    /// though the panic hook sees it.
    ///
    /// ```
    /// assert_eq!(jaspr::Engine::builder().build().unwrap_err().kind(), jaspr::ErrorKind::Setup);
    /// ```
    pub fn build(self) -> Result<Engine> {
        let runtime = Handle::try_current().map_err(|_| {
            Error::setup("an engine needs a tokio runtime; build it in async code, or under `Runtime::enter`")
        })?;
        contain_panic(|| drop(tokio::time::sleep(Duration::ZERO))).map_err(|_| {
            Error::setup("an engine needs tokio's timers; build the runtime with `enable_all`")
        })?;
        if self.grants.iter().any(|grant| grant.needs_io_driver()) {
            contain_panic(|| drop(tokio::net::UnixStream::pair())).map_err(|_| {
                Error::setup("sockets and processes need tokio's I/O; build the runtime with `enable_all`")
            })?;
        }
        let confinement = self.confinement()?;
        let scheduler: Arc<dyn Scheduler> = match self.seed {
            Some(seed) => Seeded::new(&Schedule::of_seed(seed)),
            None => Pool::new(runtime.clone()),
        };
        let console = self.console.unwrap_or_else(|| Box::new(Callback(|_, _: &str| {})));
        let mut engine =
            crate::engine::Engine::with_sources(scheduler.clone(), console, Arc::default(), confinement);
        engine.make_jobs_programs();
        engine.grace = self.grace.unwrap_or(engine.grace);
        let shared =
            Arc::new(Shared { engine, bridge: Bridge::new(runtime, scheduler, self.seed.is_some()) });

        let (owner, mut provided) = (Arc::downgrade(&shared), HashMap::new());
        for (name, provision) in self.names {
            let refusal = |reason: &str| Error::setup(format!("`{name}` cannot be provided: {reason}"));
            check_provided_name(&name).map_err(refusal)?;
            let value = match provision {
                Provision::Function(body) => body.compile(&name, &owner, &shared.engine.world),
                Provision::Constant(value) => {
                    value.and_then(|value| value.enter(&owner)).map_err(|error| refusal(error.message()))?
                }
            };
            if provided.insert(name.clone(), value).is_some() {
                return Err(refusal("it is given twice"));
            }
        }
        shared.engine.modules.provided.get_or_init(|| provided);
        Ok(Engine::start(shared))
    }

    fn confinement(&self) -> Result<Confinement> {
        if self.limits.memory.is_some() && !Metered::is_installed() {
            return Err(Error::setup("`max_memory` needs `jaspr::Metered` as the global allocator"));
        }
        let canonical = |folder: &PathBuf| {
            let refusal = |cause| Error::setup(format!("cannot import from `{}`: {cause}", folder.display()));
            folder.canonicalize().map_err(refusal)
        };
        Ok(Confinement {
            grants: self.grants.iter().fold(Grants::NONE, |grants, grant| grants.with(*grant)),
            imports: Imports {
                folders: Some(self.folders.iter().map(canonical).collect::<Result<_>>()?),
                translator: crate::guest::as_module,
                unsaved: None,
            },
            limits: self.limits,
        })
    }

    fn provide(mut self, name: &str, provision: Provision) -> Builder {
        self.names.push((name.to_owned(), provision));
        self
    }
}

fn check_provided_name(name: &str) -> Result<(), &'static str> {
    match name.split_once('.') {
        Some(("value" | "macro" | "check" | "jaspr", _)) => Err("its prefix is reserved"),
        _ if crate::library::is_private(name) => Err("names that begin with `%` are reserved"),
        _ => name.split('.').try_for_each(check_name),
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Builder").field("seed", &self.seed).finish_non_exhaustive()
    }
}
