//! The host's engine, and the task that winds it up once the host has dropped it.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Weak};

use serde::de::DeserializeOwned;
use tokio::sync::oneshot;

use super::bridge::Bridge;
use super::{Builder, Channel, Error, ErrorKind, Module, Result, evaluation};
use crate::engine::job::{self, Work};
use crate::guest::{self, Purpose};
use crate::module::Program;
use crate::runtime::{self, Turn};
use crate::syntax::{Diagnostic, Source, lacks_braces, read};
use crate::value::{ModuleId, Place, Value};

/// A Jaspr runtime with modules and fibers of its own, on the host's tokio runtime.
///
/// Any number of evaluations can run at once, from any tasks; share an engine through an `Arc`. Dropping it
/// cancels all its fibers, lets their cleanups run in the background, and then frees its memory.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// let engine = jaspr::Engine::new()?;
/// assert_eq!(engine.eval::<Vec<u8>>("(map inc '[1 2 3])").await?, [2, 3, 4]);
/// # Ok(()) }
/// ```
pub struct Engine {
    shared: Arc<Shared>,
    /// The module that expressions are evaluated in. It has no definitions.
    scratch: ModuleId,
    /// Dropping it tells the keeper.
    _alive: oneshot::Sender<()>,
}

pub(super) struct Shared {
    pub(super) engine: crate::engine::Engine,
    pub(super) bridge: Arc<Bridge>,
}

/// Names an engine. It keeps the address taken, so a later engine is never mistaken for that one.
pub(super) type Owner = Weak<Shared>;

/// Belongs to a task, so it is dropped also when the tokio runtime ends before the engine does.
struct Keeper(Arc<Shared>);

impl Drop for Keeper {
    fn drop(&mut self) {
        self.0.bridge.end();
        self.0.engine.world.root.scope().dismantle();
    }
}

impl Engine {
    /// An engine with the standard library and no I/O. See [`Builder::build`] for when this fails.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::new()?;
    /// let refusal = engine.eval::<String>("(jaspr.file.read! 'secret)").await.unwrap_err();
    /// assert_eq!(refusal.name(), "NotAllowed");
    /// # Ok(()) }
    /// ```
    pub fn new() -> Result<Engine> {
        Engine::builder().build()
    }

    /// Begins to describe an engine.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// let engine = jaspr::Engine::builder().constant("answer", 42).build()?;
    /// assert_eq!(engine.eval::<u8>("answer").await?, 42);
    /// # Ok(()) }
    /// ```
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(super) fn start(shared: Arc<Shared>) -> Engine {
        let (keeper, (alive, dropped)) = (Keeper(shared.clone()), oneshot::channel());
        shared.bridge.runtime.spawn(async move {
            let _ = dropped.await;
            keeper.0.engine.shut_down().await;
            drop(keeper);
        });
        let scratch = shared.engine.modules.declare_script(Value::Null, Place::NONE).id;
        Engine { shared, scratch, _alive: alive }
    }

    /// Evaluates an expression, or a module's entries for the value of its `$main`, and converts the result.
    ///
    /// A throw, an `exit!` or a deadlock ends this evaluation alone. So does dropping the future, which cancels
    /// its fibers and the host futures that they await. Fibers that are left once it has a value go on.
    ///
    /// The engine keeps every source for its reports. For code that runs often, [`load`](Self::load) it once.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// assert_eq!(engine.eval::<f64>("(/ 1 4)").await?, 0.25);
    /// assert_eq!(engine.eval::<u8>("twice: (fn x (* 2 x)), $main: (twice 4)").await?, 8);
    /// # Ok(()) }
    /// ```
    pub async fn eval<T: DeserializeOwned>(&self, source: &str) -> Result<T> {
        let work = self.script(source).map_err(|error| self.bad_source(&error))?;
        evaluation::run(&self.shared, work).await?.to()
    }

    /// As [`eval`](Self::eval), for a program in the guest language that `jaspr --lang` calls `language`.
    ///
    /// Each guest is a Cargo feature. [`load`](Self::load) takes guest programs too, by the ending of their
    /// name, and exports the result as `value`.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// # #[cfg(feature = "kenpali")]
    /// assert_eq!(engine.eval_guest::<u8>("kenpali", r#"{"type": "literal", "value": 7}"#).await?, 7);
    /// # Ok(()) }
    /// ```
    pub async fn eval_guest<T: DeserializeOwned>(&self, language: &str, source: &str) -> Result<T> {
        let work = self.guest_script(language, source).map_err(|error| self.bad_source(&error))?;
        evaluation::run(&self.shared, vec![work]).await?.to()
    }

    /// Evaluates the definitions of a module, and waits for those that it exports. Its `$main` does not run.
    ///
    /// `name` is for reports. If it ends in `.md`, the source is literate Jaspr.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let module = engine.load("maths.jaspr", "square: (fn x (* x x))").await?;
    /// assert_eq!(module.call::<u8>("square", (9,)).await?, 81);
    /// # Ok(()) }
    /// ```
    pub async fn load(&self, name: &str, source: &str) -> Result<Module> {
        self.load_source(self.shared.engine.sources().add(name, source.to_owned()), None).await
    }

    /// As [`load`](Self::load), from a file, to which its imports are then relative. The file itself needs
    /// no grant, but they need [`Builder::imports_from`].
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("settings.jaspr");
    /// std::fs::write(&path, "port: 8080").unwrap();
    /// assert_eq!(engine.load_file(&path).await?.get::<u16>("port")?, 8080);
    /// # Ok(()) }
    /// ```
    pub async fn load_file(&self, path: impl AsRef<Path>) -> Result<Module> {
        let path = path.as_ref();
        let name = path.display().to_string();
        let source = (self.shared.bridge.within_runtime(tokio::fs::read(path)).await)
            .map_err(|cause| Diagnostic::new("ReadFailed", format!("could not read `{name}`: {cause}")))
            .and_then(|bytes| self.shared.engine.sources().add_bytes(&name, &bytes));
        self.load_source(source, Some(path)).await
    }

    /// A new channel that buffers `capacity` messages. With 0, sender and receiver meet.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// use futures::SinkExt;
    /// let mut numbers = engine.channel::<u8>(1);
    /// numbers.send(7).await?;
    /// let take: jaspr::Value = engine.eval("(fn c (inc (recv! c)))").await?;
    /// assert_eq!(take.call::<u8>((&numbers,)).await?, 8);
    /// # Ok(()) }
    /// ```
    pub fn channel<T>(&self, capacity: usize) -> Channel<T> {
        let channel = runtime::Channel::new(None, capacity, Place::NONE);
        Channel::new(self.shared.bridge.hold(channel), Arc::downgrade(&self.shared))
    }

    /// Drops the engine, and waits until its fibers' cleanups have run or used up their [grace](Builder::grace).
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let function: jaspr::Value = engine.eval("(do (never) inc)").await?;
    /// engine.shut_down().await;
    /// assert_eq!(function.call::<u8>((1,)).await.unwrap_err().kind(), jaspr::ErrorKind::Closed);
    /// # Ok(()) }
    /// ```
    pub async fn shut_down(self) {
        let mut changes = self.shared.bridge.watch();
        drop(self);
        let _ = changes.wait_for(|holdings| holdings.is_over).await;
    }

    fn script(&self, text: &str) -> Result<Vec<Work>, Diagnostic> {
        let engine = &self.shared.engine;
        let source = engine.sources().add("<eval>", text.to_owned())?;
        let form = read(&source)?;
        if form.as_object().is_none() || !lacks_braces(source.text()) {
            return Ok(vec![job::expression(form, source.place(0), self.scratch)]);
        }
        let declared = engine.modules.declare(&self.link(source, None)?);
        let (form, place) = declared.main.unwrap_or_default();
        let mut all: Vec<_> = declared.definitions.into_iter().map(job::definition).collect();
        all.push(job::expression(form, place, declared.id));
        Ok(all)
    }

    fn guest_script(&self, language: &str, text: &str) -> Result<Work, Diagnostic> {
        let guest = guest::named(language).ok_or_else(|| {
            Diagnostic::new("BadArgs", format!("this build has no guest language `{language}`"))
                .hint("each guest is a Cargo feature of the same name")
        })?;
        let source = self.shared.engine.sources().add("<eval>", text.to_owned())?;
        let form = guest::as_form(guest, &source, Purpose::Value)?;
        Ok(job::expression(form, Place::NONE, self.scratch))
    }

    async fn load_source(
        &self,
        source: Result<Arc<Source>, Diagnostic>,
        path: Option<&Path>,
    ) -> Result<Module> {
        let program =
            source.and_then(|source| self.link(source, path)).map_err(|error| self.bad_source(&error))?;
        Module::load(&self.shared, program).await
    }

    fn link(&self, source: Arc<Source>, path: Option<&Path>) -> Result<Program, Diagnostic> {
        let modules = &self.shared.engine.modules;
        Program::link(source, path, &modules.sources, &modules.imports)
    }

    fn bad_source(&self, diagnostic: &Diagnostic) -> Error {
        Error::reported(ErrorKind::Source, diagnostic, self.shared.engine.sources())
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        // Here and not only in the keeper, so that no fiber has an effect after the drop but its cleanups.
        let Shared { engine, bridge } = &*self.shared;
        bridge.act(|_| {
            Turn::outside(&engine.scheduler, |turn| engine.world.root.scope().cancel(&mut turn.ready))
        });
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Engine").finish_non_exhaustive()
    }
}
