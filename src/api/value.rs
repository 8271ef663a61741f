//! A Jaspr value in the host's hands, which remembers the engine that it came from.

use std::fmt;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::engine::Owner;
use super::{Error, Result, convert, evaluation};
use crate::runtime::Promise;
use crate::value::{self, Place, Progress, Resolution, equal, notation, preview};
use crate::vm::{ResolvedCall, Step};

/// Any Jaspr value. A clone is cheap, and the default is null.
///
/// Use it where no Rust type fits, alone or as a field. Plain data may go to any engine or serde format.
/// A function, channel or ref may go back only to the engine that it came from.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
/// # let engine = jaspr::Engine::new()?;
/// let (count, double): (u8, jaspr::Value) = engine.eval("([] 3 (fn x (* 2 x)))").await?;
/// assert_eq!(double.call::<u8>((count,)).await?, 6);
/// # Ok(()) }
/// ```
#[derive(Clone, Default)]
pub struct Value {
    pub(super) inner: value::Value,
    /// Of no engine only if `inner` is plain data, without places.
    pub(super) owner: Owner,
}

impl Value {
    /// Converts from Rust, with the shapes that serde_json would give.
    ///
    /// ```
    /// assert_eq!(jaspr::Value::new((1, "two", [3.5]))?.to_string(), "[1, two, [3.5]]");
    /// # Ok::<(), jaspr::Error>(())
    /// ```
    pub fn new(value: impl Serialize) -> Result<Value> {
        convert::to_value(&value)
    }

    /// Converts to Rust.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let value: jaspr::Value = engine.eval("(range 3)").await?;
    /// assert_eq!(value.to::<Vec<u8>>()?, [0, 1, 2]);
    /// assert!(value.to::<String>().is_err());
    /// # Ok(()) }
    /// ```
    pub fn to<T: DeserializeOwned>(&self) -> Result<T> {
        convert::from_value(self)
    }

    /// Calls a function in the engine that it came from, as [`Engine::eval`](crate::Engine::eval) evaluates.
    /// `arguments` is a tuple or another sequence: `()`, `(a,)`, `(a, b)`.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> jaspr::Result<()> {
    /// # let engine = jaspr::Engine::new()?;
    /// let add: jaspr::Value = engine.eval("+").await?;
    /// assert_eq!(add.call::<i64>((1, 2, 3)).await?, 6);
    /// # Ok(()) }
    /// ```
    pub async fn call<T: DeserializeOwned>(&self, arguments: impl Serialize) -> Result<T> {
        if !self.inner.is_function() {
            return Err(Error::conversion(format!("expected a function, found {}", self.inner.describe())));
        }
        let shared = self.owner.upgrade().ok_or_else(Error::closed)?;
        let (function, converted) =
            (self.enter(&self.owner)?, convert::into_engine(&arguments, &self.owner)?);
        // A channel among them would count as held by the host.
        drop(arguments);
        let arguments = match converted {
            value::Value::Null => value::Array::new(),
            value::Value::Array(array) => array,
            other => {
                let found = other.describe();
                return Err(Error::conversion(format!(
                    "expected a tuple of arguments, found {found}; write one as `(x,)`"
                )));
            }
        };
        let call = ResolvedCall::new(Step::Call { function, arguments, place: Place::NONE });
        evaluation::run(&shared, vec![(Box::new(call), Place::NONE, Promise::pending())]).await?.to()
    }

    pub(super) fn of_data(inner: value::Value) -> Value {
        Value { inner, owner: Owner::new() }
    }

    pub(super) fn of_engine(inner: value::Value, owner: &Owner) -> Value {
        Value { inner: inner.into_settled(), owner: owner.clone() }
    }

    /// The value, fully resolved, as the engine `owner` may have it.
    pub(super) fn enter(&self, owner: &Owner) -> Result<value::Value> {
        // Only a thrown value can be unresolved.
        if !matches!(Resolution::new(&self.inner).advance(), Progress::Done) {
            Err(Error::conversion("a part of this value was never computed, or it contains itself"))
        } else if self.owner.ptr_eq(owner) || self.owner.ptr_eq(&Owner::new()) {
            Ok(self.inner.clone())
        } else {
            convert::copy_data(&self.inner)
        }
    }
}

/// As Jaspr's `=`.
impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        equal(&self.inner, &other.inner)
    }
}

/// As `jaspr eval` prints it.
impl fmt::Display for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&notation(&self.inner).unwrap_or_else(|_| preview(&self.inner)))
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(formatter)
    }
}
