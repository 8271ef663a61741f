//! A module that the host has loaded.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::engine::{Owner, Shared};
use super::{Error, Result, Value, evaluation};
use crate::compile::names::nearest;
use crate::engine::job::{self, Gather};
use crate::module::Program;
use crate::runtime::Promise;
use crate::value::{self, Place};

/// The exports of a module whose definitions have been evaluated. It does not keep its engine alive.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// # let engine = jaspr::Engine::new()?;
/// let counter = engine.load("counter.jaspr", "count: (ref! 0), bump!: (fn (swap! inc count))").await?;
/// counter.call::<u8>("bump!", ()).await?;
/// assert_eq!(counter.call::<u8>("bump!", ()).await?, 2);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Module {
    exports: Arc<BTreeMap<String, value::Value>>,
    owner: Owner,
}

impl Module {
    pub(super) async fn load(shared: &Arc<Shared>, program: Program) -> Result<Module> {
        let engine = &shared.engine;
        let declared = engine.modules.declare(&program);
        let exports = engine.modules.exports(&program, declared.id).into_iter();
        let exports: BTreeMap<_, _> =
            exports.map(|(name, binding)| (name, engine.world.value_of(binding))).collect();
        let mut work: Vec<_> = declared.definitions.into_iter().map(job::definition).collect();
        let all = exports.values().cloned().collect::<Vec<_>>().into();
        work.push((Box::new(Gather(Some(all))), Place::NONE, Promise::pending()));
        let owner = evaluation::run(shared, work).await?.owner;
        Ok(Module { exports: Arc::new(exports), owner })
    }

    /// The names of the values that it exports, in order.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let module = engine.load("m.jaspr", "$export: [b a], a: 1, b: 2, hidden: 3").await?;
    /// assert!(module.exports().eq(["a", "b"]));
    /// # Ok(()) }
    /// ```
    pub fn exports(&self) -> impl Iterator<Item = &str> {
        self.exports.keys().map(String::as_str)
    }

    /// The value of an export. If there is none of that name, the error is a `NoBinding`.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let settings = engine.load("settings.jaspr", "port: (+ 8000 80)").await?;
    /// assert_eq!(settings.get::<u16>("port")?, 8080);
    /// # Ok(()) }
    /// ```
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let export = self.exports.get(name).ok_or_else(|| {
            let near = nearest(name, self.exports()).map(|near| format!("; did you mean `{near}`?"));
            Error::new(
                "NoBinding",
                format!("the module does not export `{name}`{}", near.unwrap_or_default()),
            )
        })?;
        Value::of_engine(export.clone(), &self.owner).to()
    }

    /// Calls an export, as [`Value::call`] does. Any number of calls can run at once.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let text = engine.load("text.jaspr", "greet: (fn name (str \"hello, \" name))").await?;
    /// assert_eq!(text.call::<String>("greet", ("you",)).await?, "hello, you");
    /// # Ok(()) }
    /// ```
    pub async fn call<T: DeserializeOwned>(&self, name: &str, arguments: impl Serialize) -> Result<T> {
        self.get::<Value>(name)?.call(arguments).await
    }
}

impl fmt::Debug for Module {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Module").field("exports", &self.exports.keys()).finish()
    }
}
